"""A user's own cut, recorded as text so that the mass fit can apply it to its calibration."""

import hashlib
import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import awkward as ak
import cloudpickle
import numpy as np

from inomass.errors import FileError, InputError, cause
from inomass.events.expressions import FUNCTIONS, evaluate
from inomass.kinematics.arrays import Mask

EventFunction = Callable[[Any], Any]

# What stands in `selection.cut` for a cut that is no expression starts with this.
OPAQUE = "<"
MASKED_BEFORE = "<a mask applied before the processor>"
_LONGEST_EXPRESSION = 10_000
_INFIX = {
    **{"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="},
    **{"equal": "==", "not_equal": "!=", "bitwise_and": "&", "bitwise_or": "|"},
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "remainder": "%"},
}


def describe(function: EventFunction) -> str:
    """The expression that a function of `events` computes, or else its name and a digest.

    >>> describe(lambda events: ak.all(events.Muon.pt < 100, axis=1))
    'ak.all((events.Muon.pt < 100), axis=1)'
    """
    with suppress(Exception):  # Whatever a stand-in for the events cannot do.
        if isinstance(traced := function(_Traced("events")), _Traced):
            return str(traced)
    name = getattr(function, "__name__", type(function).__name__).strip("<>")
    return f"<the Python function {name}, {_digest(function)}>"


def both(first: str | None, second: str | None) -> str | None:
    """The record of two cuts together."""
    if not (first and second):
        return first or second
    opaque = first.startswith(OPAQUE) or second.startswith(OPAQUE)
    return f"<{first.strip('<>')}; {second.strip('<>')}>" if opaque else f"({first}) & ({second})"


def apply_cut(cut: str | EventFunction, events: ak.Array) -> Mask:
    """Which events pass an expression or a function. A missing value fails."""
    if isinstance(cut, str):
        if cut.startswith(OPAQUE):
            raise InputError(f"selection.cut is {cut}, which cannot be applied from its record")
        result = evaluate(cut, {"events": events})
    else:
        result = call(cut, events, "selection")
    with suppress(ValueError, TypeError):
        passed: Mask = np.asarray(ak.fill_none(result, False))
        if passed.dtype == bool and passed.shape == (len(events),):
            return passed
    raise InputError("selection must return one boolean for each event")


def call(function: EventFunction, events: ak.Array, name: str) -> Any:
    """A user's function of the events. Its failure is no fault of the file."""
    try:
        return function(events)
    except (FileError, MemoryError, OSError):
        raise
    except Exception as error:
        raise InputError(f"{name} raised {type(error).__name__}: {cause(error)}") from error


def _digest(function: EventFunction) -> str:
    """Of the code and the values that it uses. Pickling a module's function keeps only a name."""
    parts: Any = function
    with suppress(OSError, TypeError):
        used = inspect.getclosurevars(function)
        values = {**used.nonlocals, **used.globals}
        helpers = [inspect.getsource(v) for v in values.values() if inspect.isfunction(v)]
        parts = inspect.getsource(function), function.__defaults__, values, helpers
    try:
        content = cloudpickle.dumps(parts)
    except (TypeError, cloudpickle.pickle.PicklingError):
        content = repr(function).encode()  # Holds an address, so it equals no other run's.
    return hashlib.sha256(content).hexdigest()[:16]


class _Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for an array, and writes down what is done to it."""

    def __init__(self, text: str) -> None:
        if len(text) > _LONGEST_EXPRESSION:
            raise ValueError("the expression is too long")
        self._text = text

    def __str__(self) -> str:
        return self._text

    def __getattr__(self, name: str) -> "_Traced":
        if name.startswith("_") or name in ("metadata", "layout", "attrs", "fields"):
            raise AttributeError(name)
        return _Traced(f"{self}.{name}")

    def __getitem__(self, index: Any) -> "_Traced":
        items = index if isinstance(index, tuple) else (index,)
        return _Traced(f"{self}[{', '.join(map(_written, items))}]")

    def __call__(self, *arguments: Any, **options: Any) -> "_Traced":
        written = [*map(_written, arguments), *(f"{k}={_written(v)}" for k, v in options.items())]
        return _Traced(f"{self}({', '.join(written)})")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc.__name__ in _INFIX:
            return _Traced(f"({f' {_INFIX[ufunc.__name__]} '.join(map(_written, inputs))})")
        return _Traced(f"np.{ufunc.__name__}")(*inputs)

    def __awkward_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if (name := f"ak.{function.__name__}") not in FUNCTIONS:
            raise TypeError(name)
        return _Traced(name)(*arguments, **options)

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("this depends on the values")

    __bool__ = __iter__ = __len__ = __array__ = _refuse


def _written(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, _Traced):
        return str(value)
    if isinstance(value, slice):
        parts = value.start, value.stop, value.step
        return ":".join("" if part is None else _written(part) for part in parts).removesuffix(":")
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value).replace("inf", "np.inf")
    if value is None or isinstance(value, int | float | str):
        return repr(value)
    raise TypeError(f"{type(value).__name__} cannot be written in a cut")
