"""What a file's values say about how to read it, where the names of its branches do not."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, Self

import awkward as ak
import numpy as np
from pydantic import BaseModel, ConfigDict

from inomass.config import Config
from inomass.formats import delphes
from inomass.formats.jets import tagger_candidates
from inomass.formats.presets import choose_layout, preset_of
from inomass.kinematics.arrays import Floats

# What files store for an isolation that was not computed.
PLACEHOLDERS = (-1, -9, -99, -999, -9999)
# So many equal values are no chance: half of the jets in a real file may lack a b tag.
ENOUGH_VALUES = 20
# No tagger gives a jet so low a score, not even as its default.
_NO_SCORE = -999
# A branch that has held one value this often, or for this many events, is not read any further.
_MOST_VALUES, _MOST_ENTRIES = 1000, 1_000_000
# Delphes leaves the cross-section of an LHE event unset. No process is this rare, in pb.
_LEAST_CROSS_SECTION = 1e-20

# Returns the entries `start` to `stop` of a branch.
RangeReader = Callable[[str, int, int], ak.Array]


class Survey(BaseModel):
    """It is made once for a file, so that all its chunks are read alike.

    `collections` are those of `delphes.find_collections`, and `cross_section` is Delphes's, in pb.
    `constant` has the isolations and b tags that hold one value only, and `unfilled` those among
    them whose value means "not computed".
    """

    model_config = ConfigDict(defer_build=True, frozen=True)

    collections: dict[str, list[str]] = {}
    cross_section: float | None = None
    constant: tuple[str, ...] = ()
    unfilled: dict[str, str] = {}

    @classmethod
    def of(
        cls,
        names: Collection[str],
        read: RangeReader,
        entries: int,
        config: Config,
        classes: Mapping[str, str] | None = None,
    ) -> Self:
        """`classes` are those of a Delphes file's collections."""
        if not entries:
            return cls()
        collections, cross_section = {}, None
        if preset_of(names, config.input) == "delphes":
            collections = delphes.find_collections(names, classes or {})
            if delphes.CROSS_SECTION in names:  # A generator's estimate improves with each event.
                last = _numbers(read(delphes.CROSS_SECTION, entries - 1, entries))
                known = len(last) and _LEAST_CROSS_SECTION < last[0] < math.inf
                cross_section = float(f"{last[0]:.7g}") if known else None
        _, layout = choose_layout(names, config.input, collections)

        def first_values(branches: list[str]) -> dict[str, Floats]:
            found = {name: _first_values(name, read, entries) for name in branches if name in names}
            return {name: values for name, values in found.items() if len(values)}

        isolations = first_values(
            [
                name
                for flavour in ("electron", "muon")
                if (leptons := getattr(layout, flavour) or layout.lepton)
                if getattr(config, flavour).isolated
                for name in leptons.isolations.values()
            ]
        )
        surveyed = isolations | first_values(tagger_candidates(layout, config))
        constant = {
            name: values[0]
            for name, values in surveyed.items()
            if (len(values) >= ENOUGH_VALUES or (name not in isolations and values[0] <= _NO_SCORE))
            and not _varies(values)
        }
        unfilled = {name: value for name, value in constant.items() if not value >= 0}
        if all(np.isin(values, PLACEHOLDERS).all() for values in isolations.values()):
            unfilled |= {name: values[0] for name, values in isolations.items()}
        return cls(
            collections=collections,
            cross_section=cross_section,
            constant=tuple(constant),
            unfilled={name: f"{value:g}" for name, value in unfilled.items()},
        )


def _first_values(name: str, read: RangeReader, entries: int) -> Floats:
    """Enough of a branch's values to tell whether it varies."""
    stop, end = _MOST_VALUES, min(entries, _MOST_ENTRIES)
    while True:
        values = _numbers(read(name, 0, min(stop, end)))
        if stop >= end or len(values) >= _MOST_VALUES or _varies(values):
            return values
        stop *= 10


def _varies(values: Floats) -> bool:
    return len(np.unique(values, equal_nan=True)) > 1


def _numbers(array: ak.Array) -> Floats:
    """Nothing for a branch of the wrong type, which is reported when it is read."""
    values: Any = np.asarray(ak.flatten(array, axis=None)) if not array.fields else np.empty(0)
    return np.asarray(values if values.dtype.kind in "biuf" else [], np.float64)
