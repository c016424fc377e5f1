"""A first pass over a generator's file, which finds its format and whether it is complete."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from inomass.errors import InputError, cause
from inomass.progress import progress_bar

BLOCK = 2**16  # Bytes. With larger blocks, gzip spends half of its time on allocating them.
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_READ_ERRORS = (OSError, zlib.error, lzma.LZMAError)


class Format(NamedTuple):
    """What a file has near its start, once for each event, and near its end."""

    name: str
    opening: bytes
    event: bytes
    closing: bytes


LHE = Format("LHE", b"<LesHouchesEvents", b"</event>", b"</LesHouchesEvents>")
HEPMC2 = Format("HepMC", b"HepMC::IO_GenEvent-START", b"\nE ", b"END_EVENT_LISTING")
HEPMC3 = HEPMC2._replace(opening=b"HepMC::Asciiv3-START")


class GeneratorFile(NamedTuple):
    path: Path
    format: Format
    events: int


@contextmanager
def decompressed(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The content of a file, and the file as it is stored."""
    with path.open("rb") as stored:
        start = stored.peek(8)
        opener = next((each for key, each in _DECOMPRESSORS.items() if start.startswith(key)), None)
        if not opener and path.suffix.lower() in (".gz", ".bz2", ".xz") and start:
            raise InputError(f"{path}: not compressed, though its name ends in {path.suffix}")
        with opener(stored) if opener else stored as content:
            yield content, stored


def survey(path: Path) -> GeneratorFile:
    """Count the events without parsing them, so that a broken file is refused before the work."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a regular file; name the LHE or HepMC files themselves")
    events, complete, kind = 0, False, None
    try:
        with (
            decompressed(path) as (content, stored),
            progress_bar("Checking", path.stat().st_size) as advance,
        ):
            kind, tail, position = _format(path, content.read(4096)), b"", 0
            content.seek(0)
            # `read1` hands over all that precedes the place where a compressed file ends.
            while block := content.read1(BLOCK):  # type: ignore[attr-defined]
                events += (tail[1 - len(kind.event) :] + block).count(kind.event)
                tail = (tail + block[-4096:])[-4096:]
                advance(stored.tell() - position)
                position = stored.tell()
            complete = tail.rfind(kind.closing) > tail.rfind(kind.event)
    except EOFError:
        pass
    except _READ_ERRORS as error:
        raise InputError(f"{path}: {cause(error)}") from None
    if not (complete and kind):
        last = events + (kind is LHE)  # LHE's mark is at the end of an event.
        raise InputError(
            f"{path}: the file is cut short, "
            + (f"at event {last}" if last else "before its first event")
            + ". Copy it again, or let the generator finish"
        )
    if not events:
        raise InputError(f"{path}: the file has no events")
    return GeneratorFile(path, kind, events)


def _format(path: Path, start: bytes) -> Format:
    found = next((each for each in (LHE, HEPMC2, HEPMC3) if each.opening in start), None)
    if not found:
        hint = "; give a ROOT file to `inomass run`" if start.startswith(b"root") else ""
        raise InputError(f"{path}: neither an LHE file nor HepMC 2 or 3 as text{hint}")
    named = re.findall(r"\.(lhe|hepmc)", path.name.lower())
    if named and named[-1] != found.name.lower():
        raise InputError(f"{path}: holds {found.name} events, which is not what its name says")
    return found
