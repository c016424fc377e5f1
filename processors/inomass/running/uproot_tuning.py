"""Two changes to uproot while it reads for us. Neither alters what is read."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any

import uproot

_LONGEST_CLASS_NAME = 4096
_usual_classname = uproot.source.cursor.Cursor.classname


def _classname(cursor: Any, chunk: Any, context: Any, move: bool = True) -> Any:
    """uproot copies the rest of the tree's header for each name: seconds, with 1,500 branches."""
    ahead = chunk.remainder(cursor.index, cursor, context)[:_LONGEST_CLASS_NAME]
    short = uproot.source.chunk.Chunk.wrap(chunk.source, ahead, cursor.index)
    return _usual_classname(cursor, short, context, move)


# libdeflate inflates twice as fast as zlib. Setting it on `uproot.ZLIB` affects writing alone.
_CHANGES: list[tuple[Any, str, Any]] = [
    *((base, "library", "deflate") for base in uproot.ZLIB.__mro__ if "library" in vars(base)),
    (uproot.source.cursor.Cursor, "classname", _classname),
]
_lock = Lock()
_readers: list[list[Any]] = []


@contextmanager
def tuned_uproot() -> Iterator[None]:
    """The last thread to leave restores what the first one found."""
    with _lock:
        _readers.append([getattr(owner, name) for owner, name, _ in _CHANGES])
        for change in _CHANGES:
            setattr(*change)
    try:
        yield
    finally:
        with _lock:
            for (owner, name, _), before in zip(_CHANGES, _readers.pop(), strict=True):
                setattr(owner, name, before)
