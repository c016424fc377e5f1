"""The one way in which this package calls numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and cache the result on disk wherever that is possible.

    Give each kernel one set of argument types only. Workers that race to fill numba's cache then
    all write the same content, and it does not matter which of them wins.
    """
    kernel = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # Neither the installation nor the home folder is writable.
        kernel.enable_caching()
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """A helper of a kernel that takes arrays, and would pay to count their references."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
