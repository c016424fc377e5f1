"""The one way in which this package calls numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Starting numba takes a second even with a warm cache. This many events take Python far less.
FEW_EVENTS = 100


def compiled(function: Function) -> Function:
    """Compile on first use, and cache the result on disk wherever that is possible.

    Give each kernel one set of argument types only. Workers that race to fill numba's cache then
    all write the same content, and it does not matter which of them wins.
    """
    if numba.config.DISABLE_JIT:
        return function
    kernel = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # Neither the installation nor the home folder is writable.
        kernel.enable_caching()
    return cast(Function, kernel)


def compiled_for_many(function: Function) -> Function:
    """Like `compiled`, but left to Python if its first argument has few events."""
    kernel: Any = compiled(function)

    @wraps(function)
    def either(*arguments: Any) -> Any:
        if len(arguments[0]) <= FEW_EVENTS and not getattr(kernel, "signatures", None):
            # Python raises where the kernel would carry on with a NaN.
            with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
                return function(*arguments)
        return kernel(*arguments)

    return cast(Function, either)


def helper(function: Function) -> Function:
    """A plain function that kernels can call too."""
    return cast(
        Function, numba.extending.register_jitable(forceinline=True, error_model="numpy")(function)
    )
