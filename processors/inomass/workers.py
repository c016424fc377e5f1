"""Worker processes that use one core each, and end with the process that started them."""

import ctypes
import gc
import os
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import cloudpickle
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


def collect_garbage() -> None:
    """Free a finished chunk: NanoEvents refer to themselves, and would outlive it.

    Searching the libraries' objects each time would take a sixth of a job, so they are set aside.
    """
    gc.collect()
    _set_aside()


def restore_collector() -> None:
    """Undo what `collect_garbage` did to this process."""
    if _set_aside.cache_info().currsize:
        _set_aside.cache_clear()
        gc.unfreeze()


@cache
def _set_aside() -> None:
    gc.freeze()


@contextmanager
def process_pool(workers: int | None) -> Iterator[Any]:
    """A `concurrent.futures` executor, by default with one worker for each core."""
    with tempfile.TemporaryDirectory(prefix="inomass-") as folder:
        pool = _Pool(workers, folder)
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


class _Pool(loky.ProcessPoolExecutor):  # type: ignore[misc]
    """Results come back through files in `folder`, and only their names through the pool's pipe.

    A pipe takes a large message in parts. If its worker is killed between two, the pool waits for
    the rest for ever.
    """

    def __init__(self, workers: int | None, folder: str) -> None:
        super().__init__(
            workers, initializer=_leave_with, initargs=(os.getpid(),), env=WORKER_ENVIRONMENT
        )
        self._folder = folder

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        return super().submit(_to_file, partial(function, *arguments, **options), self._folder)


class _InFile(NamedTuple):
    path: Path

    def __reduce__(self) -> tuple[Any, ...]:
        """It arrives as the file's content."""
        return _from_file, (self.path,)


def _to_file(task: Callable[[], Any], folder: str) -> Any:
    result, path = task(), Path(folder, uuid.uuid4().hex)
    try:
        with path.open("wb") as file:
            cloudpickle.dump(result, file)
    except OSError:  # A full temporary folder is no reason to fail.
        path.unlink(missing_ok=True)
        return result
    return _InFile(path)


def _from_file(path: Path) -> Any:
    content = path.read_bytes()
    path.unlink()
    return cloudpickle.loads(content)


def _leave_with(driver: int) -> None:
    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
