"""Leptons and missing momentum in GeV and float64, the same for every file format."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import vector

from inomass.config import Config
from inomass.config.analysis import LeptonCuts
from inomass.config.inputs import LeptonBranches
from inomass.errors import InputError
from inomass.events.branches import Branches, list_offsets, per_event, per_object
from inomass.events.plan import Plan
from inomass.kinematics.arrays import Floats, Integers, Mask
from inomass.kinematics.constants import ELECTRON, MUON

MAX_LEPTONS = 1000


@dataclass(frozen=True)
class Leptons:
    """One flavour, flat: event i has the leptons `offsets[i]:offsets[i + 1]`.

    Isolation sums are in GeV. A sum that the file does not have is a plain zero.
    """

    offsets: Integers
    pt: Floats
    eta: Floats
    phi: Floats
    charge: Floats
    track_isolation: Floats | float = 0.0
    neutral_isolation: Floats | float = 0.0
    total_isolation: Floats | float = 0.0
    identified: Mask | bool = True

    def passing(self, cuts: LeptonCuts) -> Mask:
        """The paper's hard and isolated leptons."""
        good: Mask = (self.pt > cuts.min_pt) & (np.abs(self.eta) < cuts.max_abs_eta)
        if cuts.isolated:
            good &= self.track_isolation < cuts.max_track_isolation
            good &= self.neutral_isolation < cuts.max_neutral_isolation
            good &= self.total_isolation < cuts.max_track_isolation + cuts.max_neutral_isolation
        return good & self.identified

    def event_of(self, lepton: Integers) -> Integers:
        return np.searchsorted(self.offsets, lepton, side="right") - 1


@dataclass(frozen=True)
class Events:
    electrons: Leptons
    muons: Leptons
    met_pt: Floats
    met_phi: Floats

    def __len__(self) -> int:
        return len(self.met_pt)

    def scaled(self, *, leptons: float = 1.0, met: float = 1.0) -> Self:
        return replace(
            self,
            electrons=replace(self.electrons, pt=self.electrons.pt * leptons),
            muons=replace(self.muons, pt=self.muons.pt * leptons),
            met_pt=self.met_pt * met,
        )


def read_events(branches: Branches, plan: Plan, config: Config) -> tuple[Events, Mask]:
    """The events, and for each whether all its momenta and isolation sums are finite."""
    layout = plan.layout
    unit = 1e-3 if layout.unit == "MeV" else 1.0
    with np.errstate(all="ignore"):
        if layout.met_pt and layout.met_phi:
            met_pt, met_phi = (
                per_event(branches, layout.met_pt),
                per_event(branches, layout.met_phi),
            )
        else:
            x, y = per_event(branches, str(layout.met_px)), per_event(branches, str(layout.met_py))
            met_pt, met_phi = np.hypot(x, y), np.arctan2(y, x)
        finite = np.isfinite(met_pt + met_phi)
        electrons = _read_leptons(
            branches, layout.electron, config.electron, ELECTRON, unit, finite
        )
        muons = _read_leptons(branches, layout.muon, config.muon, MUON, unit, finite)
    return Events(electrons, muons, met_pt * unit, met_phi), finite


def _read_leptons(
    branches: Branches,
    names: LeptonBranches | None,
    cuts: LeptonCuts,
    flavour: int,
    unit: float,
    finite: Mask,
) -> Leptons:
    """Read one flavour, and clear `finite` for the events in which it has a NaN or an infinity."""
    if names is None:
        nothing = np.empty(0)
        return Leptons(np.zeros(len(finite) + 1, np.int64), nothing, nothing, nothing, nothing)
    offsets = list_offsets(branches, names.charge)
    if (most := np.diff(offsets).max(initial=0)) > MAX_LEPTONS:
        raise InputError(
            f"an event has {most} entries in {names.charge}; the limit is {MAX_LEPTONS}"
        )
    all_finite = np.ones(offsets[-1], bool)

    def column(name: str | None, factor: Floats | float = 1.0) -> Floats:
        values = per_object(branches, str(name), offsets)
        np.logical_and(all_finite, np.isfinite(values), out=all_finite)
        return values if isinstance(factor, float) and factor == 1 else values * factor

    if names.pt:
        pt, eta, phi = column(names.pt, unit), column(names.eta), column(names.phi)
    else:
        momenta = vector.array({x: column(getattr(names, x), unit) for x in ("px", "py", "pz")})
        pt, eta, phi = momenta.pt, momenta.eta, momenta.phi

    to_gev = pt if names.relative_isolation else unit
    track, neutral, total = (
        column(name, to_gev) if name else 0.0
        for name in (names.track_isolation, names.neutral_isolation, names.total_isolation)
    )
    if names.track_isolation and names.total_isolation:
        neutral, total = neutral if names.neutral_isolation else total - track, 0.0

    identified: Mask | bool = np.abs(column(names.type)) == flavour if names.type else True
    for name, required in cuts.id.items():
        values = per_object(branches, names.prefix + name, offsets)
        passed = (values != 0) == required if isinstance(required, bool) else values >= required
        identified = identified & passed

    charge = column(names.charge)
    leptons = Leptons(offsets, pt, eta, phi, charge, track, neutral, total, identified)
    finite[leptons.event_of(np.flatnonzero(~all_finite))] = False
    return leptons
