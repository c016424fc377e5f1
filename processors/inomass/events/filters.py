"""The cuts on whole events: certified luminosity, filters, triggers and the b-jet veto."""

from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import vector

from inomass.config import Config
from inomass.config.analysis import BJetVeto
from inomass.documents import read_json
from inomass.errors import InputError
from inomass.events.branches import Branches, list_offsets, per_event, per_object
from inomass.events.objects import Events
from inomass.events.plan import Plan
from inomass.kinematics.arrays import Floats, Integers, Mask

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
    branches: Branches, plan: Plan, events: Events, config: Config, lumi_mask: LumiMask | None
) -> dict[str, Mask]:
    """The configured cuts, in order. A cut that does not apply to this file passes everything."""
    selection, cuts = config.selection, {}
    if lumi_mask:
        cuts["certified"] = np.ones(len(events), bool)
        if plan.recorded:
            ids = plan.layout.run, plan.layout.luminosity_block
            cuts["certified"] = lumi_mask(*(per_event(branches, str(n), np.int64) for n in ids))

    def flags(names: tuple[str, ...]) -> list[Mask]:
        return [per_event(branches, name, bool) for name in names]

    if selection.filters:
        cuts["filters"] = np.all(flags(selection.filters), axis=0)
    if plan.triggers:
        cuts["trigger"] = np.any(flags(plan.triggers), axis=0)
    if selection.primary_datasets:
        nothing = np.zeros(len(events), bool)
        cuts["no_overlap"] = ~np.any([nothing, *flags(plan.vetoed_triggers)], axis=0)
    if selection.b_jet_veto:
        cuts["b_jet_veto"] = _no_b_jet(branches, events, config, selection.b_jet_veto)
    return cuts


def _no_b_jet(branches: Branches, events: Events, config: Config, veto: BJetVeto) -> Mask:
    offsets = list_offsets(branches, "Jet_pt")
    pt, eta, phi, score = (
        per_object(branches, f"Jet_{name}", offsets) for name in ("pt", "eta", "phi", veto.tagger)
    )
    tagged = (pt > veto.min_pt) & (np.abs(eta) < veto.max_abs_eta) & (score > veto.threshold)
    jets = _directions(offsets, eta, phi, tagged)
    for leptons, cuts in ((events.electrons, config.electron), (events.muons, config.muon)):
        good = _directions(leptons.offsets, leptons.eta, leptons.phi, leptons.passing(cuts))
        jet, lepton = ak.unzip(ak.cartesian([jets, good], nested=True))
        with np.errstate(invalid="ignore"):
            jets = jets[ak.all(jet.deltaR(lepton) > _LEPTON_CONE, axis=2)]
    return np.asarray(ak.num(jets) == 0)


def _directions(offsets: Integers, eta: Floats, phi: Floats, keep: Mask) -> Any:
    counts = np.diff(np.concatenate([[0], np.cumsum(keep)])[offsets])
    flat = vector.zip({"pt": np.ones(keep.sum()), "eta": eta[keep], "phi": phi[keep]})
    return ak.unflatten(flat, counts)
