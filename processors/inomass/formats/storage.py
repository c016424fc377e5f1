"""Where a file's bytes come from."""

import queue
import threading
from collections import UserDict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Self

import fsspec
import uproot
from uproot.source.chunk import Chunk, Source
from uproot.source.fsspec import FSSpecSource

from inomass.errors import InputError
from inomass.formats.remote import client_options, file_error, is_remote


@contextmanager
def open_bytes(path: str) -> Iterator[BinaryIO]:
    if not is_remote(path):  # fsspec would read "*" or "::" in a local name as syntax.
        with Path(path).open("rb") as file:
            yield file
        return
    filesystem, name = fsspec.url_to_fs(path, **client_options(path))
    with filesystem.open(name, block_size=2**16) as file:
        # Only a read past the start shows whether the server sends parts of a file.
        if getattr(file, "size", 0) or file.read(1):
            file.seek(1)
            file.read(1)
            file.seek(0)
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
    """A failed request is known as such, even where it surfaces in a user's own code."""

    def __init__(self, file_path: str, **options: Any) -> None:
        options.pop("timeout", None)  # coffea's own, which s3fs does not take.
        super().__init__(file_path, **options | client_options(file_path))

    def chunk(self, start: int, stop: int) -> Any:
        with explained():
            return super().chunk(start, stop)

    def chunks(self, ranges: list[tuple[int, int]], notifications: Any, **options: Any) -> Any:
        with explained():
            chunks = super().chunks(ranges, queue.Queue(), **options)
            for chunk in chunks:
                chunk.wait(insist=False)
                notifications.put(chunk)
        return chunks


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
