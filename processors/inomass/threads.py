"""Spreading a fit's heavy loops over the cores."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import loky
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> Iterator[Result]:
    """The kernels and NumPy release the interpreter's lock, so threads use every core."""
    pool = ThreadPoolExecutor(workers or min(loky.cpu_count(), _MOST_THREADS))
    try:
        with threadpool_limits(1):
            yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)
