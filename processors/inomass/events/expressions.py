"""Cuts written as text, such as `events.MET.pt > 80`. Evaluating one can only compute arrays."""

import ast
from collections.abc import Mapping
from functools import reduce
from typing import Any

import awkward as ak
import numpy as np

from inomass.errors import InputError, cause, suggestion

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.true_divide,
    ast.FloorDiv: np.floor_divide, ast.Mod: np.remainder, ast.Pow: np.power,
    ast.BitAnd: np.bitwise_and, ast.BitOr: np.bitwise_or, ast.BitXor: np.bitwise_xor,
    ast.And: np.logical_and, ast.Or: np.logical_or, ast.Not: np.logical_not,
    ast.USub: np.negative, ast.UAdd: np.positive, ast.Invert: np.invert,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip
_AWKWARD = (
    "all any argmax argmin argsort cartesian combinations concatenate count count_nonzero "
    "drop_none fill_none firsts flatten is_none local_index mask max mean min num ones_like "
    "pad_none prod sort sum values_astype where zeros_like"
)
FUNCTIONS: dict[str, Any] = {
    **{"abs": np.absolute, "min": np.minimum, "max": np.maximum},
    **{f"np.{name}": each for name, each in vars(np).items() if isinstance(each, np.ufunc)},
    **{f"ak.{name}": getattr(ak, name) for name in _AWKWARD.split()},
}
_METHODS = {"deltaR", "deltaeta", "deltaphi", "delta_r", "delta_phi", "metric_table", "nearest"}


def evaluate(text: str, names: Mapping[str, Any]) -> Any:
    """The value of an expression in Python's syntax.

    It may hold numbers, the given `names`, their fields and slices, operators, `abs`, `min` and
    `max`, NumPy's ufuncs as `np.…` and awkward's reducers as `ak.…`. `and`, `or`, `not` and
    chained comparisons act on each element.

    >>> evaluate("1 < m_ll < 60 and not m_ll == 3", {"m_ll": np.array([3, 5, 70])}).tolist()
    [False, True, False]
    """
    try:
        return _value(ast.parse(text.strip(), mode="eval").body, names)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The libraries have no common type for a wrong argument.
        raise InputError(f"{text!r} cannot be evaluated: {cause(error)}") from error


def _value(node: ast.expr | None, names: Mapping[str, Any]) -> Any:
    def value(child: ast.expr | None) -> Any:
        return _value(child, names)

    match node:
        case None:
            return None
        case ast.Constant(constant):
            return constant
        case ast.Name(name):
            if name not in names:
                raise NameError(f"there is no {name}{suggestion(name, names)}")
            return names[name]
        case ast.Attribute(ast.Name("np"), "pi" | "inf" as name):
            return getattr(np, name)
        case ast.Attribute(parent, name) if not name.startswith("_"):
            array = value(parent)
            if isinstance(array, ak.Array) and isinstance(field := getattr(array, name), ak.Array):
                return field
        case ast.Subscript(parent, index):
            return value(parent)[value(index)]
        case ast.Slice(lower, upper, step):
            return slice(value(lower), value(upper), value(step))
        case ast.Tuple(items):
            return tuple(map(value, items))
        case ast.List(items):
            return list(map(value, items))
        case ast.UnaryOp(operator, operand):
            return _OPERATORS[type(operator)](value(operand))
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](value(left), value(right))
        case ast.BoolOp(operator, operands):
            return reduce(_OPERATORS[type(operator)], map(value, operands))
        case ast.Compare(left, operators, rest) if {*map(type, operators)} <= _OPERATORS.keys():
            terms = [value(left), *map(value, rest)]
            steps = (_OPERATORS[type(o)](*terms[i : i + 2]) for i, o in enumerate(operators))
            return reduce(np.logical_and, steps)
        case ast.Call(called, arguments, keywords):
            function = FUNCTIONS.get(ast.unparse(called))
            if isinstance(called, ast.Attribute) and called.attr in _METHODS:
                function = getattr(ak.Array(value(called.value)), called.attr)
            if function:
                options = {str(each.arg): value(each.value) for each in keywords}
                return function(*map(value, arguments), **options)
    raise SyntaxError(f"{ast.unparse(node)} is not allowed in a cut")
