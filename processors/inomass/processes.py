"""Worker processes that use one core each, and end with the process that started them."""

import ctypes
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import loky

from inomass.errors import RunError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each chunk reuses the last one's memory. glibc would hand it back, and take twice as long.
# These are its settings by name, each with its code for `mallopt` and its value in bytes.
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": (-1, 2**30), "MALLOC_MMAP_THRESHOLD_": (-3, 2**25)}
WORKER_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    **{name: str(size) for name, (_, size) in _MALLOC.items()},
    # loky would take a large chunk or a cache for a leak, and restart the worker with a warning.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "4e9",
}


def keep_freed_memory() -> None:
    """Set up this process's allocator like a worker's, where it is glibc's."""
    with suppress(AttributeError, OSError, TypeError):
        for code, size in _MALLOC.values():
            ctypes.CDLL(None).mallopt(code, size)


@contextmanager
def process_pool(workers: int | None) -> Iterator[Any]:
    """A `concurrent.futures` executor, by default with one worker for each core."""
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_leave_with, initargs=(os.getpid(),), env=WORKER_ENVIRONMENT
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def in_processes(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None
) -> Generator[Result, None, None]:
    """`map` over worker processes, in order. One worker is this process itself."""
    if (workers := workers or loky.cpu_count()) == 1:
        yield from map(function, items)
        return
    with process_pool(workers) as pool:
        try:
            yield from pool.map(function, items)
        except BrokenExecutor:
            raise RunError("a worker process died, perhaps for lack of memory") from None


def _leave_with(driver: int) -> None:
    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
