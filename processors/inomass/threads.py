"""Spreading a fit's heavy loops over the cores."""

import multiprocessing
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import loky
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# Beyond this many, threads mostly wait for the interpreter's lock.
_MOST_THREADS = 8


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> Generator[Result, None, None]:
    """The kernels and NumPy release the interpreter's lock, so threads use every core.

    In a worker process there is one thread, since the other cores have workers of their own.
    """
    cores = 1 if multiprocessing.parent_process() else min(loky.cpu_count(), _MOST_THREADS)
    pool = ThreadPoolExecutor(workers or cores)
    try:
        with threadpool_limits(1):
            yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)
