"""Files that lie among event files, or are taken for them, but hold something else."""

import re
import shlex
import zlib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import pyarrow.parquet as pq
import uproot

GENERATOR_FILE = re.compile(r".*\.(lhef?|hepmc[23]?)(\.(gz|bz2|xz|zst))?", re.IGNORECASE)
_MARKS = {b"<LesHouchesEvents": "an LHE", b"HepMC::": "a HepMC"}
_LEPTONS = re.compile(r"electron|muon|^lep_", re.IGNORECASE)


def generator_format(path: str, handle: BinaryIO) -> str | None:
    """Whether this is "an LHE" or "a HepMC" file, by its first lines or else its name."""
    handle.seek(0)
    start = handle.read(2**16)
    with suppress(zlib.error):
        start = zlib.decompressobj(wbits=31).decompress(start, 2**16)  # gzip
    if found := next((name for mark, name in _MARKS.items() if mark in start), None):
        return found
    if match := GENERATOR_FILE.fullmatch(path):
        return "an LHE" if match[1].lower().startswith("lhe") else "a HepMC"
    return None


def needs_detector(path: str) -> str:
    """What to do with a generator's events."""
    return (
        f"its events need a detector first: run `inomass simulate --input {shlex.quote(path)} "
        "-o simulated`, and then `inomass run simulated/datasets.toml -o out`"
    )


def is_foreign(path: str, trees: Collection[str | None]) -> bool:
    """Whether a local file is intact and holds other things than reconstructed leptons.

    A file with nothing in it, with NanoAOD's `Runs` or with one of the `trees` that the user names
    was meant to hold events.
    """
    with suppress(Exception), Path(path).open("rb") as handle:  # A damaged file is not foreign.
        if handle.read(4) != b"root":
            return not (any(trees) or any(map(_LEPTONS.search, pq.read_schema(handle).names)))
        with uproot.open(handle) as file:
            keys = file.classnames(cycle=False)
            content = {name for name, kind in keys.items() if kind != "TProcessID"}
            tables = (file[name] for name, kind in keys.items() if re.search("Tree|Tuple", kind))
            return (
                Path(path).stat().st_size >= file.file.fEND
                and bool(content)
                and not content & {"Runs", *trees}
                and not any(_LEPTONS.search(name) for table in tables for name in table.keys())  # noqa: SIM118
            )
    return False
