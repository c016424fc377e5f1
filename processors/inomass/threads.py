"""Spreading a fit's heavy loops over the cores."""

import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import TypeVar

import loky
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Beyond this many, threads mostly wait for the interpreter's lock.
_MOST_CORES = 8
# Finding the loaded libraries takes longer than many a task.
_blas = cache(ThreadpoolController)


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> Generator[Result, None, None]:
    """`map` for kernels and NumPy, which release the interpreter's lock and so use every core."""
    pool = ThreadPoolExecutor(workers or _cores())
    try:
        with _blas().limit(limits=1):
            yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


def in_forks(task: Callable[[Item], object], items: Sequence[Item]) -> None:
    """For pure Python that only writes files: this process and copies of it share the items.

    A copy needs no time to start, and there are at most 256 items. If one fails, this process does
    the work again, and so raises the error itself.
    """
    queue, feed = os.pipe()
    os.write(feed, bytes(range(len(items))))
    os.close(feed)
    left = set(range(len(items)))

    def work() -> None:
        while turn := os.read(queue, 1):
            task(items[turn[0]])
            left.remove(turn[0])

    def work_in_copy() -> None:
        try:
            work()
        except BaseException:
            os._exit(1)

    copies = []
    try:
        # Only Linux forks safely. Python and JAX warn of threads, which a copy never calls on.
        with suppress(OSError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork")
            for _ in range(min(_cores(), len(items)) - 1 if sys.platform == "linux" else 0):
                copy = multiprocessing.get_context("fork").Process(target=work_in_copy)
                copy.start()
                copies.append(copy)
        work()
        for copy in copies:
            copy.join()
    finally:
        os.close(queue)
        for copy in copies:
            copy.kill()
            copy.join()
    if any(copy.exitcode for copy in copies):
        for turn in sorted(left):
            task(items[turn])


def _cores() -> int:
    """A worker process has one, since the others have workers of their own."""
    return 1 if multiprocessing.parent_process() else min(int(loky.cpu_count()), _MOST_CORES)
