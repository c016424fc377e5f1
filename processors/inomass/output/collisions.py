"""Counting each recorded collision once, however many files and jobs hold it.

Each selected collision gets a row in the table `collisions`, with the bins and the steps of the cut
flow that it entered. A repeated one can then be taken out again, without its event file.
"""

import math
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from inomass.formats.chunks import Chunk
from inomass.formats.objects import read_met
from inomass.kinematics.arrays import Integers, Mask, records
from inomass.output.histograms import Histogram
from inomass.output.tally import Tally

KEY_COLUMNS = ("run", "luminosityBlock", "event", "fingerprint")
# So many keys are sorted at once: about 100 MB.
_KEYS_IN_MEMORY = 1_000_000
_STEP = "cutflow/"


class Ledger:
    """What each event of a chunk enters, as codes: a name's checksum, then a bin's index."""

    def __init__(self, chunk: Chunk) -> None:
        self._chunk = chunk
        self._events: list[Integers] = [np.empty(0, np.int64)]
        self._codes: list[Integers] = [np.empty(0, np.int64)]

    def counted(self, steps: Mapping[str, Mask]) -> None:
        """The steps before the lepton cuts count all that was read: they are not corrected."""
        names = list(steps)
        for name in names[names.index("two_leptons") :]:
            event = np.flatnonzero(steps[name])
            self._add(_STEP + name, event, np.zeros(len(event), np.int64))

    def filled(self, name: str, histogram: Histogram, event: Integers, values: list[Any]) -> None:
        axes = histogram.axes[1:]
        if not len(event) or any(axis.traits.growth for axis in axes):
            return
        bins = [a.index(each) + a.traits.underflow for a, each in zip(axes, values, strict=True)]
        shape = [axis.extent for axis in axes]
        inside = np.all([(b >= 0) & (b < n) for b, n in zip(bins, shape, strict=True)], axis=0)
        self._add(name, event[inside], np.ravel_multi_index([b[inside] for b in bins], shape))

    def table(self) -> ak.Array:
        event, codes = np.concatenate(self._events), np.concatenate(self._codes)
        counts = np.bincount(event)
        selected = np.flatnonzero(counts)
        columns = {name: each[selected] for name, each in self._chunk.identifiers.items()}
        # No real run has the number 1. Simulation that lacks weights does, and repeats its event
        # numbers, so there the missing momentum has to agree too.
        columns["fingerprint"] = np.zeros(len(selected), np.uint32)
        if np.any(doubtful := columns["run"] <= 1):
            met = read_met(self._chunk.branches, self._chunk.plan)[0][selected].astype(np.float32)
            columns["fingerprint"] = met.view(np.uint32) * doubtful
        entered = ak.unflatten(codes[np.argsort(event, kind="stable")], counts[selected])
        return ak.Array(records(columns | {"entered": entered}).layout)

    def _add(self, name: str, event: Integers, bins: Integers) -> None:
        self._events.append(event)
        self._codes.append(_checksum(name) << 32 | bins)


def find_repeats(batches: Iterable[tuple[int, Any]], rows: int, work: Path) -> Mask:
    """For each row, whether an earlier one of its pool is the same collision.

    The keys go to one file for each range of their hash, so memory stays bounded.

    Parameters
    ----------
    batches
        The number of a pool, and an Arrow table with `KEY_COLUMNS`.
    rows
        How many rows the batches have in all.
    work
        A folder for temporary files, in which the result lives too.
    """
    repeats: Mask = np.memmap(work / "repeats", bool, "w+", shape=(rows or 1,))
    paths = [work / f"keys{n}" for n in range(math.ceil(rows / _KEYS_IN_MEMORY))]
    for path in paths:
        path.write_bytes(b"")
    first = 0
    for pool, table in batches:
        run, block, event, fingerprint = (
            table[n].to_numpy().astype(np.uint64) for n in KEY_COLUMNS
        )
        position = np.arange(first, first := first + len(table), dtype=np.uint64)
        keys = np.column_stack([event, run << 32 | block, pool << 32 | fingerprint, position])
        share = (_mixed(event, keys[:, 1], keys[:, 2]) >> 32) % max(len(paths), 1)
        for number in np.unique(share):
            with paths[number].open("ab") as file:
                file.write(keys[share == number].tobytes())
    for path in paths:
        keys = np.fromfile(path, np.uint64).reshape(-1, 4)
        path.unlink()
        keys = keys[np.lexsort(keys[:, :3].T)]  # Stable, so the first of equal keys stays first.
        repeats[keys[1:, 3][np.all(keys[1:, :3] == keys[:-1, :3], axis=1)]] = True
    return repeats


def entered_by(collisions: Any, like: Tally) -> Tally:
    """What the rows of an Arrow table added to the histograms and the cut flow."""
    codes, counts = np.unique(ak.flatten(ak.from_arrow(collisions["entered"])), return_counts=True)
    codes, counts = np.asarray(codes), np.asarray(counts)
    tally = Tally({name: each.copy().reset() for name, each in like.histograms.items()})
    for name, histogram in tally.histograms.items():
        own = codes >> 32 == _checksum(name)
        view = np.asarray(histogram.view(flow=True))[0]
        bins = np.unravel_index(codes[own] & 0xFFFFFFFF, view.shape)
        view["value"][bins] = view["variance"][bins] = counts[own]
    for step in like.cutflow:
        count = int(counts[codes >> 32 == _checksum(_STEP + step)].sum())
        tally.cutflow[step], tally.weighted_cutflow[step] = count, float(count)
    return tally


def row_keys(table: Any) -> Any:
    """One number for each row of any table, the same for the rows of one event of one file."""
    return _mixed(*(table[name].to_numpy().astype(np.uint64) for name in ("event", "run", "entry")))


def _mixed(*columns: Any) -> Any:
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed = (mixed ^ column) * np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing.
        mixed ^= mixed >> 29
    return mixed


def _checksum(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace")) >> 1
