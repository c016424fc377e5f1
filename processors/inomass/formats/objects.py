"""Leptons, jets and missing momentum in GeV and float64, the same for every file format."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np
import vector

from inomass.config import Config
from inomass.config.analysis import LeptonCuts
from inomass.config.inputs import LeptonBranches
from inomass.errors import FileError
from inomass.formats.branches import Branches
from inomass.formats.jets import read_jets
from inomass.formats.plan import Plan
from inomass.kinematics.arrays import Floats, Integers, momenta
from inomass.kinematics.constants import ELECTRON, MUON

MAX_LEPTONS = 1000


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
        adds its `b_score`, and a search `mass` and the flag `b_tagged`.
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
    layout = plan.layout
    unit = 1e-3 if layout.unit == "MeV" else 1.0
    if layout.met_pt and layout.met_phi:
        pt, phi = branches.per_event(layout.met_pt), branches.per_event(layout.met_phi)
    else:
        x, y = branches.per_event(str(layout.met_px)), branches.per_event(str(layout.met_py))
        pt, phi = np.hypot(x, y), np.arctan2(y, x)
    return Events(
        electrons=_read_leptons(branches, layout.electron, config.electron, ELECTRON, unit),
        muons=_read_leptons(branches, layout.muon, config.muon, MUON, unit),
        met=momenta({"pt": _times(pt, unit), "phi": phi}),
        jets=collection(*read_jets(branches, layout.jet, config, unit)) if layout.jet else None,
    )


def _read_leptons(
    branches: Branches, names: LeptonBranches | None, cuts: LeptonCuts, flavour: int, unit: float
) -> ak.Array:
    if names is None:
        nothing = dict.fromkeys(("pt", "eta", "phi", "charge"), np.empty(0))
        return collection(np.zeros(branches.size, np.int64), nothing)
    counts = branches.counts(names.charge)
    if (most := counts.max(initial=0)) > MAX_LEPTONS:
        raise FileError(
            f"an event has {most} entries in {names.charge}; the limit is {MAX_LEPTONS}"
        )
    total = int(counts.sum())

    def column(name: str | None, factor: Floats | float = 1.0) -> Floats:
        return _times(branches.per_object(str(name), total), factor)

    if names.pt:
        pt, eta, phi = column(names.pt, unit), column(names.eta), column(names.phi)
    else:
        flat = vector.array({x: column(getattr(names, x), unit) for x in ("px", "py", "pz")})
        pt, eta, phi = flat.pt, flat.eta, flat.phi
    columns: dict[str, Any] = {"pt": pt, "eta": eta, "phi": phi, "charge": column(names.charge)}

    for field in ("track_isolation", "neutral_isolation", "total_isolation"):
        if name := getattr(names, field):
            columns[field] = column(name, pt if names.relative_isolation else unit)
    if names.track_isolation and names.total_isolation:
        rest = columns.pop("total_isolation") - columns["track_isolation"]
        columns.setdefault("neutral_isolation", rest)

    requirements = [np.abs(column(names.type)) == flavour] if names.type else []
    for name, required in cuts.id.items():
        values = column(names.prefix + name)
        requirements.append(
            (values != 0) == required if isinstance(required, bool) else values >= required
        )
    if requirements:
        columns["identified"] = np.all(requirements, axis=0)
    return collection(counts, columns)


def _times(values: Floats, factor: Floats | float) -> Floats:
    return values if isinstance(factor, float) and factor == 1 else values * factor
