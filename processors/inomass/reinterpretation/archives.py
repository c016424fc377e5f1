"""Text files, alone or in the archives that HEPData and other sites serve. Nothing is extracted.

A file in an archive is named as if the archive were a folder: `models.tar.gz/bkgonly.json`.
"""

import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from inomass.documents import decoded, read_bytes
from inomass.errors import InputError, cause

_MAX_BYTES = 2**30  # Room for a patch set, which is far larger than its workspace.
_TEXT_SUFFIXES = {".json", ".csv", ".tsv", ".txt"}
_ARCHIVE_SUFFIXES = {".tar", ".tgz", ".zip"}
# A whole HEPData record is an archive of archives, some of which pack each workspace once more.
_DEEPEST = 3
_MOST_LISTED = 30
# A spreadsheet's plain "CSV" is in Windows's code page. Its digits and separators are the same in
# all of them.
_SPREADSHEET_ENCODING = "cp1252"
# zipfile raises a RuntimeError for a password, or for a compression that it does not know.
_DAMAGE = (
    OSError,
    RuntimeError,
    EOFError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


class TextFile(NamedTuple):
    """A file's name, which may lead through an archive, and its content."""

    path: Path
    text: str


def text_files(path: Path) -> Iterator[TextFile]:
    """The file `path`, or else the JSON files and tables in that archive or folder."""
    on_disk = next((each for each in path.parents if each.is_file()), path)
    wanted = path.relative_to(on_disk).parts
    found, passed_over = False, []
    try:
        for name, raw in _on_disk(on_disk):
            # The folders in between may be left out.
            if not wanted or _holds(name.relative_to(on_disk).parts, wanted):
                yield TextFile(name, decoded(raw, name, otherwise=_SPREADSHEET_ENCODING))
                found = True
            else:
                passed_over.append(TextFile(name, ""))
    except _DAMAGE as error:
        raise InputError(f"{on_disk}: {cause(error)}") from None
    if wanted and not found:
        raise InputError(f"{path}: no such file in the archive, which holds:{listed(passed_over)}")


def listed(files: Iterable[TextFile]) -> str:
    """The files' names for a message, each on a line of its own."""
    names = sorted(str(each.path) for each in files)
    more = [f"and {len(names) - _MOST_LISTED} more"] * (len(names) > _MOST_LISTED)
    return "".join(f"\n  {name}" for name in [*names[:_MOST_LISTED], *more])


def _holds(parts: tuple[str, ...], wanted: tuple[str, ...]) -> bool:
    return any(parts[start : start + len(wanted)] == wanted for start in range(len(parts)))


def _on_disk(path: Path) -> Iterator[tuple[Path, bytes]]:
    for each in sorted(path.iterdir()) if path.is_dir() else [path]:
        if each == path or (each.is_file() and _is_wanted(each.name, _TEXT_SUFFIXES)):
            with each.open("rb") as file:
                # A pipe cannot be read twice.
                seekable = file if file.seekable() else io.BytesIO(file.read(_MAX_BYTES + 1))
                yield from _unpacked(each, seekable, 0)


def _unpacked(path: Path, file: IO[bytes], depth: int) -> Iterator[tuple[Path, bytes]]:
    if depth < _DEEPEST and (members := _members(path, file)):
        for name, member in members:
            if _is_wanted(name, _TEXT_SUFFIXES | _ARCHIVE_SUFFIXES):
                inside = path / name.lstrip("/")
                content = io.BytesIO(read_bytes(member, inside, _MAX_BYTES))
                yield from _unpacked(inside, content, depth + 1)
        return
    file.seek(0)
    raw = read_bytes(file, path, _MAX_BYTES)
    if depth < _DEEPEST and raw.startswith(b"\x1f\x8b"):  # A server gzipped it once more.
        yield from _unpacked(path, io.BytesIO(raw), depth + 1)
    else:
        yield path, raw


def _members(path: Path, file: IO[bytes]) -> Iterator[tuple[str, IO[bytes]]] | None:
    """An archive's files by name, or None if this is no archive."""
    if file.read(4) == b"PK\x03\x04":
        zipped = zipfile.ZipFile(file)
        if {"[Content_Types].xml", "mimetype"} & set(zipped.namelist()):
            raise InputError(f"{path}: is a spreadsheet's own format; save the table as CSV")
        return ((each, zipped.open(each)) for each in zipped.namelist())
    file.seek(0)
    try:
        tarred = tarfile.open(fileobj=file)  # noqa: SIM115  The caller closes the file.
    except (tarfile.ReadError, EOFError):
        return None
    members = ((each.name, each.isfile() and tarred.extractfile(each)) for each in tarred)
    return ((name, member) for name, member in members if member)


def _is_wanted(name: str, suffixes: set[str]) -> bool:
    """macOS packs a hidden ._NAME beside each file."""
    file = PurePosixPath(name.lower().removesuffix(".gz"))
    return file.suffix in suffixes and not file.name.startswith(".")
