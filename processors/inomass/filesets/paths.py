"""The event files behind a name: a file, a glob, a folder, a list in a text file or a URL."""

import glob
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlparse

from inomass.documents import read_text
from inomass.errors import InputError
from inomass.filenames import EVENT_LIKE_OUTPUTS, SUMMARY
from inomass.formats.files import PARQUET_MAGIC, ROOT_MAGIC
from inomass.formats.foreign import GENERATOR_FILE, needs_detector
from inomass.formats.remote import is_remote, require_client

_LIST_SUFFIXES = (".txt", ".list", ".lst", ".dat", ".filelist")
# A grid download adds a number to the name.
_EVENT_NAME = re.compile(r".*\.(?:root|parquet)(?:\.\d+)?", re.IGNORECASE)
_WITH_TREE = re.compile(rf"({_EVENT_NAME.pattern}):([^:]+)", re.IGNORECASE)


class Location(NamedTuple):
    """An absolute path or a URL. `steps` are the entries to read, if not all.

    A file that was `found` in a folder may turn out to hold something else than events.
    """

    path: str
    tree: str | None = None
    steps: list[tuple[int, int]] | None = None
    found: bool = False


def expand(name: str, folder: Path, *, lists: bool = True) -> list[Location]:
    """The files behind a name, each with its tree if the name ends in `:tree`.

    A name that exists is never read as a pattern, whatever characters it holds.
    """
    if name.startswith("file://"):
        name = unquote(urlparse(name).path)
    tree = None
    if (match := _WITH_TREE.fullmatch(name)) and not os.path.exists(folder / name):  # noqa: PTH110
        name, tree = match.groups()
    if is_remote(name):
        require_client(name)
        return [Location(name, tree)]

    paths = _matches(name, folder)
    if not paths:
        raise InputError(f"{folder / name}: no file matches")
    files = []
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112
            found = _event_files(path, set())
            files += [Location(str(each.absolute()), tree, found=True) for each in found]
        elif lists and path.suffix.lower() in _LIST_SUFFIXES and not _holds_events(path):
            files += _listed(path)
        else:
            files.append(Location(str(path.absolute()), tree))
    if not files:
        below = (each for path in paths for each in sorted(path.rglob("*")))
        generated = next((each for each in below if GENERATOR_FILE.fullmatch(each.name)), None)
        remedy = f", but {generated.name}; {needs_detector(str(generated))}" if generated else ""
        raise InputError(f"{folder / name}: holds no ROOT or Parquet file{remedy}")
    return files


def folder_of(names: list[str], beside: Path) -> Path:
    """coffea takes relative names from the working folder; fall back on that of their list."""
    relative = (name for name in names if not (is_remote(name) or Path(name).is_absolute()))
    bare = (match[1] if (match := _WITH_TREE.fullmatch(name)) else name for name in relative)
    here = any(os.path.exists(path) for name in bare for path in _matches(name, Path()))  # noqa: PTH110
    return Path() if here else beside


def _matches(name: str, folder: Path) -> list[Path]:
    name = os.path.expanduser(name)  # noqa: PTH111
    if os.path.exists(folder / name) or not glob.has_magic(name):  # noqa: PTH110
        return [folder / name]
    return [folder / each for each in sorted(glob.glob(name, root_dir=folder, recursive=True))]  # noqa: PTH207


def _listed(path: Path) -> list[Location]:
    """One name on each line. Empty lines and those that start with # are passed over."""
    lines = (line.strip().removesuffix(",").strip("\"'") for line in read_text(path).splitlines())
    names = [line for line in lines if line and not line.startswith("#")]
    folder = folder_of(names, path.parent)
    return [file for name in names for file in expand(name, folder, lists=False)]


def _holds_events(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(5)
            # A text may begin with "root://". In a ROOT file, a version of three bytes follows.
            return start == ROOT_MAGIC + b"\0" or start.startswith(PARQUET_MAGIC)
    return False


def _event_files(folder: Path, visited: set[Path]) -> Iterator[Path]:
    """Everything below a folder, except hidden files and the outputs of earlier runs.

    A file with the name of an event file counts even without the content, to be reported as bad.
    """
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    own = EVENT_LIKE_OUTPUTS if (folder / SUMMARY).exists() else ()
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name in own:
            continue
        if path.is_dir():
            yield from _event_files(path, visited)
        elif _EVENT_NAME.fullmatch(path.name) or _holds_events(path):
            yield path
