"""Leptons, jets and missing momentum in GeV and float64, the same for every file format."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from inomass.config import Config
from inomass.config.analysis import LeptonCuts
from inomass.config.inputs import LeptonBranches
from inomass.errors import FileError
from inomass.formats import physlite
from inomass.formats.branches import Branches, times
from inomass.formats.jets import read_jets
from inomass.formats.plan import Plan, lepton_cuts
from inomass.formats.survey import PLACEHOLDERS
from inomass.kinematics.arrays import Floats, Integers, Mask, momenta
from inomass.kinematics.constants import ELECTRON, MUON

MAX_LEPTONS = 1000
# The prefix of a lepton's fields that are branches of its collection, read for a correction.
STORED = "stored_"

# Subtracting pile-up or the lepton's own shower can overshoot, but not by 10 GeV and a tenth of pT.
_MOST_SUBTRACTED, _MOST_SUBTRACTED_SHARE = 10.0, 0.1
# Delphes's Δβ correction: pile-up has half as much neutral momentum as charged.
_NEUTRAL_PER_CHARGED = 0.5
# Sums that agree to this fraction are the same but for their rounding to float32.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Events:
    """The reconstructed objects of N events.

    Attributes
    ----------
    electrons, muons
        `N * var * Momentum3D` with `pt`, `eta`, `phi` and `charge`. Where they are known, also
        the sums `track_isolation`, `neutral_isolation` and `total_isolation`, and the flag
        `identified`.
    met
        `N * Momentum2D` with `pt` and `phi`.
    jets
        `N * var * Momentum` with `pt`, `eta` and `phi`, if the analysis needs them. A b-jet veto
        adds the flag `vetoes`, and a search `mass` and the flag `b_tagged`.
    """

    electrons: ak.Array
    muons: ak.Array
    met: ak.Array
    jets: ak.Array | None = None

    def __len__(self) -> int:
        return len(self.met)


def collection(counts: Integers, columns: Mapping[str, Any]) -> ak.Array:
    """Lists of `vector` momenta from flat columns, with `counts` of them for each event."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return in_lists(offsets, momenta(columns))


def in_lists(offsets: Integers, flat: ak.Array) -> ak.Array:
    """Event i gets the objects `offsets[i]:offsets[i + 1]`."""
    lists = ak.contents.ListOffsetArray(ak.index.Index64(offsets), flat.layout)
    return ak.Array(lists, behavior=flat.behavior)


def read_events(branches: Branches, plan: Plan, config: Config) -> Events:
    layout, unit, config = plan.layout, plan.unit, lepton_cuts(config, plan.loose_leptons)
    pt, phi = read_met(branches, plan)
    return Events(
        electrons=_leptons(branches, plan, "electron", config.electron),
        muons=_leptons(branches, plan, "muon", config.muon),
        met=momenta({"pt": pt, "phi": phi}),
        jets=collection(*read_jets(branches, layout.jet, config, unit)) if layout.jet else None,
    )


def read_met(branches: Branches, plan: Plan) -> tuple[Floats, Floats]:
    """The pT in GeV and the φ of the missing momentum."""
    layout = plan.layout
    if layout.met_pt and layout.met_phi:
        pt, phi = branches.per_event(layout.met_pt), branches.per_event(layout.met_phi)
    else:
        components = (branches.per_event(str(name)) for name in (layout.met_px, layout.met_py))
        x, y = physlite.rebuild_met(branches) if plan.preset == "physlite" else components
        pt, phi = np.hypot(x, y), np.arctan2(y, x)
    return times(pt, plan.unit), phi


def _leptons(branches: Branches, plan: Plan, flavour: str, cuts: LeptonCuts) -> ak.Array:
    counts, columns, requirements = read_leptons(branches, plan, flavour, cuts)
    if requirements:
        columns["identified"] = np.all(list(requirements.values()), axis=0)
    return collection(counts, columns)


def read_leptons(
    branches: Branches, plan: Plan, flavour: str, cuts: LeptonCuts
) -> tuple[Integers, dict[str, Any], dict[str, Mask]]:
    """How many leptons each event has, their columns, and which pass what a branch requires."""
    names: LeptonBranches | None = getattr(plan.layout, flavour)
    unit, code = plan.unit, ELECTRON if flavour == "electron" else MUON
    if names is None:
        nothing = dict.fromkeys(("pt", "eta", "phi", "charge"), np.empty(0))
        return np.zeros(branches.size, np.int64), nothing, {}
    counts = branches.counts(names.charge)
    if (most := counts.max(initial=0)) > MAX_LEPTONS:
        raise FileError(
            f"an event has {most} entries in {names.charge}; the limit is {MAX_LEPTONS}"
        )
    total = int(counts.sum())

    def column(name: str | None, factor: Floats | float = 1.0) -> Floats:
        return times(branches.per_object(str(name), total), factor)

    pt, eta, phi = branches.polar(names, total, unit)
    columns: dict[str, Any] = {"pt": pt, "eta": eta, "phi": phi, "charge": column(names.charge)}

    columns |= {STORED + name: column(names.prefix + name) for name in plan.lepton_inputs[flavour]}
    requirements = {names.type: np.abs(column(names.type)) == code} if names.type else {}

    scale = pt if names.relative_isolation else unit
    for field in ("track_isolation", "neutral_isolation", "total_isolation"):
        if name := getattr(names, field):
            columns[field] = times(stored := column(name), scale)
            if not stored.min(initial=0) >= 0:
                requirements[name] = ~_is_placeholder(stored, columns[field], pt)
    if names.track_isolation and names.total_isolation:
        rest = columns.pop("total_isolation") - columns["track_isolation"]
        columns.setdefault("neutral_isolation", rest)
    pileup = column(names.pileup_isolation, scale) if names.pileup_isolation else None
    by_area = column(area, pt) if (area := names.area_corrected_isolation) else None
    _subtract_pileup(columns, pileup, by_area)

    for name, required in cuts.id.items():
        values = column(names.prefix + name)
        passed = (values != 0) == required if isinstance(required, bool) else values >= required
        requirements[names.prefix + name] = passed & requirements.get(names.prefix + name, True)
    return counts, columns, requirements


def _subtract_pileup(
    columns: dict[str, Any], charged: Floats | None, by_area: Floats | None
) -> None:
    """As Delphes does: by area where the card measures ρ, and else by the `charged` pile-up.

    `by_area` is the total isolation after that correction. Without ρ it is the plain sum.
    """
    if "neutral_isolation" not in columns:
        if by_area is not None and "total_isolation" in columns:
            total = columns["total_isolation"]
            columns["total_isolation"] = np.where(by_area >= 0, np.minimum(total, by_area), total)
        return
    neutral = plain = columns["neutral_isolation"]
    if charged is not None:
        neutral = np.maximum(plain - _NEUTRAL_PER_CHARGED * charged, 0)
    if by_area is not None:
        rest = by_area - columns.get("track_isolation", 0)
        corrected = (by_area >= 0) & (rest < plain - _ROUNDING * by_area)
        neutral = np.where(corrected, np.maximum(rest, 0), neutral)
    columns["neutral_isolation"] = neutral


def _is_placeholder(stored: Floats, isolation: Floats, pt: Floats) -> Mask:
    """Which isolations, as stored and in GeV, stand for "not computed" and so fail the cut."""
    lowest = -np.maximum(_MOST_SUBTRACTED, _MOST_SUBTRACTED_SHARE * pt)
    return np.isin(stored, PLACEHOLDERS) | (np.isfinite(stored) & (isolation <= lowest))
