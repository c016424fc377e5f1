"""Where a file's bytes come from, and why they sometimes do not."""

import queue
import threading
import time
from collections import UserDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Self, TypeVar

import fsspec
import uproot
from uproot.source.chunk import Chunk, Source
from uproot.source.fsspec import FSSpecSource

from inomass.errors import FileError, InputError, cause, causes

Result = TypeVar("Result")

_REMOTE_ATTEMPTS = 3
_EXTRAS = {"root": "xrootd", "roots": "xrootd", "s3": "s3"}


def is_remote(path: str) -> bool:
    return "://" in path


def require_client(url: str) -> None:
    """Refuse a URL that no installed package can read."""
    protocol = url.partition("://")[0].rpartition("::")[2]
    try:
        fsspec.get_filesystem_class(protocol)
    except (ImportError, ValueError) as error:
        extra = _EXTRAS.get(protocol)
        remedy = f'install inomass with its extra "{extra}"' if extra else cause(error)
        raise InputError(f"{url}: no client for {protocol}:// is installed: {remedy}") from None


@contextmanager
def open_bytes(path: str) -> Iterator[BinaryIO]:
    # fsspec would read "*" or "::" in a local name as syntax.
    with fsspec.open(path, block_size=2**16) if is_remote(path) else Path(path).open("rb") as file:
        yield file


def stamp(path: str) -> tuple[int, ...]:
    """The size and time of a local file, which change whenever the file does."""
    if is_remote(path):
        return ()
    with explained():
        status = Path(path).stat()
    return status.st_size, status.st_mtime_ns


@contextmanager
def explained() -> Iterator[None]:
    """A damaged file can fail anywhere in a decoder, with any kind of exception."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise file_error(error) from error


def file_error(error: BaseException) -> FileError:
    """The true cause: fsspec reports every failed HTTP request as a missing file."""
    *_, first = causes(error)
    status = getattr(first, "status", None)
    if status == 404 or isinstance(first, FileNotFoundError):
        return FileError("no such file")
    if isinstance(status, int):
        return FileError(f"the server answered {status} {getattr(first, 'message', '')}".strip())
    return FileError(f"cannot be read: {cause(first)}")


def with_retries(path: str, read: Callable[[], Result]) -> Result:
    """A server that fails is given time to recover."""
    for attempt in range(1, _REMOTE_ATTEMPTS if is_remote(path) else 1):
        try:
            return read()
        except FileError:
            last_file.forget()
            time.sleep(attempt)
    return read()


def uproot_options(path: str) -> dict[str, Any]:
    """With these, every chunk of a file finds its tree already opened."""
    return {
        "handler": _RemoteSource if is_remote(path) else _LocalSource,
        "object_cache": last_file,
    }


class _LastFile(UserDict[str, Any]):
    """uproot's object cache for the file that this thread is reading.

    coffea opens a file anew for each chunk, and parsing a NanoAOD tree costs as much as analysing
    half a million events. uproot keys the cache by UUID, which a changed copy shares, so it is
    emptied whenever the reading turns to another file.
    """

    _thread = threading.local()

    def __init__(self) -> None:
        pass

    @property
    def data(self) -> dict[str, Any]:  # type: ignore[override]
        objects: dict[str, Any] = vars(self._thread).setdefault("objects", {})
        return objects

    def turn_to(self, key: str) -> None:
        """`key` names a file in one state."""
        if vars(self._thread).get("key") != key:
            self.forget()
        self.keep_for(key)

    def keep_for(self, key: str) -> None:
        self._thread.key = key

    def forget(self) -> None:
        vars(self._thread).clear()


last_file = _LastFile()


class _NeverClosed:
    """A source that holds nothing open, so that a cached tree can outlive its file object."""

    closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass


class _RemoteSource(_NeverClosed, FSSpecSource):  # type: ignore[misc]
    pass


class _LocalSource(_NeverClosed, Source):  # type: ignore[misc]
    def __init__(self, file_path: str, **_: Any) -> None:
        super().__init__()
        self._path = Path(file_path)

    @property
    def file_path(self) -> str:
        return str(self._path)

    @property
    def num_bytes(self) -> int:
        return self._path.stat().st_size

    def chunk(self, start: int, stop: int) -> Any:
        return self.chunks([(start, stop)], queue.Queue())[0]

    def chunks(self, ranges: list[tuple[int, int]], notifications: Any, **_: Any) -> list[Any]:
        chunks = []
        with self._path.open("rb", buffering=0) as file:
            for start, stop in ranges:
                file.seek(start)
                content = uproot.source.futures.TrivialFuture(file.read(stop - start))
                chunks.append(Chunk(self, start, stop, content))
                notifications.put(chunks[-1])
        return chunks
