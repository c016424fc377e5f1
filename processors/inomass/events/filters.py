"""The cuts on whole events: certified luminosity, filters, triggers and the b-jet veto."""

from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from inomass.config.analysis import Selection
from inomass.documents import read_json
from inomass.errors import InputError
from inomass.events.leptons import is_apart
from inomass.formats.chunks import Chunk
from inomass.formats.objects import Events
from inomass.kinematics.arrays import Integers, Mask

# A jet this close to a selected lepton is that lepton.
_LEPTON_CONE = 0.4


class LumiMask:
    """A CMS list of certified luminosity blocks.

    coffea's own takes seconds to import in each worker and reads only plain UTF-8.
    """

    def __init__(self, path: Path) -> None:
        table = read_json(path)
        if not isinstance(table, dict) or not table:
            raise InputError(f'{path}: expected {{"run": [[first block, last block], ...]}}')
        ranges = [(-1, -1)]
        for run, blocks in table.items():
            if not (run.strip().isdecimal() and int(run) < 2**31 and _are_ranges(blocks)):
                raise InputError(f"{path}: run {run!r} is not a number with [first, last] blocks")
            ranges += [(int(run) << 32 | first, int(run) << 32 | last) for first, last in blocks]
        self._starts, ends = np.array(sorted(ranges)).T
        self._ends = np.maximum.accumulate(ends)

    def __call__(self, run: Integers, block: Integers) -> Mask:
        key = run << 32 | block
        certified: Mask = key <= self._ends[np.searchsorted(self._starts, key, side="right") - 1]
        return certified


def _are_ranges(blocks: Any) -> bool:
    return isinstance(blocks, list) and all(
        isinstance(each, list)
        and [type(end) for end in each] == [int, int]
        and 0 <= each[0] <= each[1] < 2**32
        for each in blocks
    )


def event_cuts(
    chunk: Chunk,
    events: Events,
    leptons: ak.Array,
    selection: Selection,
    lumi_mask: LumiMask | None,
) -> dict[str, Mask]:
    """The configured cuts, in order. A cut that does not apply to this file passes everything."""
    plan, cuts = chunk.plan, {}
    everything = np.ones(len(events), bool)

    def flags(names: tuple[str, ...]) -> list[Mask]:
        return [chunk.branches.per_event(name, bool) for name in names]

    if lumi_mask:
        ids = (chunk.identifiers[name].astype(np.int64) for name in ("run", "luminosityBlock"))
        cuts["certified"] = lumi_mask(*ids) if plan.recorded else everything
    if selection.filters:
        cuts["filters"] = np.all(flags(plan.filters) or [everything], axis=0)
    if selection.triggers or selection.primary_datasets:
        cuts["trigger"] = np.any(flags(plan.triggers) or [everything], axis=0)
    if selection.primary_datasets:
        cuts["no_overlap"] = ~np.any([~everything, *flags(plan.vetoed_triggers)], axis=0)
    if (veto := selection.b_jet_veto) and (jets := events.jets) is not None:
        visible = (jets.pt > veto.min_pt) & (abs(jets.eta) < veto.max_abs_eta)
        tagged = jets[visible & jets.vetoes]
        cuts["b_jet_veto"] = np.asarray(~ak.any(is_apart(tagged, leptons, _LEPTON_CONE), axis=1))
    return cuts
