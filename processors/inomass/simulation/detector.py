"""A parametrised detector: acceptance, efficiency, resolution, isolation and missing momentum."""

import math

import numpy as np

from inomass.config.measurement import Detector, LeptonResponse
from inomass.events.objects import Events, Leptons
from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.compiled import compiled
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.simulation.cascades import Particles, Truth


def observe(truth: Truth, detector: Detector, rng: np.random.Generator) -> Events:
    """The events as they would be read from a file."""
    events = len(truth.invisible)
    x, y = (detector.met_scale * rng.normal(truth.invisible, detector.met_resolution)).T
    return Events(
        electrons=_observe(truth.leptons, events, ELECTRON, detector.electron, detector, rng),
        muons=_observe(truth.leptons, events, MUON, detector.muon, detector, rng),
        met_pt=np.sqrt(x**2 + y**2),
        met_phi=np.arctan2(y, x),
    )


def _observe(
    leptons: Particles,
    events: int,
    flavour: int,
    response: LeptonResponse,
    detector: Detector,
    rng: np.random.Generator,
) -> Leptons:
    event, pdg_id, momenta = leptons.take(np.flatnonzero(np.abs(leptons.pdg_id) == flavour))
    true_pt = np.sqrt(momenta[:, 0] ** 2 + momenta[:, 1] ** 2)
    pt = true_pt * detector.lepton_scale * rng.normal(1, response.resolution, len(event))
    seen = (pt > response.min_pt) & (
        np.abs(momenta[:, 2]) < true_pt * math.sinh(response.max_abs_eta)
    )
    if response.efficiency < 1 or response.turn_on:
        turn_on = np.interp(pt, *np.transpose(response.turn_on)) if response.turn_on else 1.0
        seen &= rng.random(len(pt)) < response.efficiency * turn_on

    rows = np.flatnonzero(seen)
    offsets, order = _group_by_event(event[rows], events)
    rows = rows[order]
    px, py, pz, _ = momenta.take(rows, axis=0).T
    track: Floats | float = 0.0
    neutral: Floats | float = 0.0
    if detector.track_probability:  # A track is seen from 1 GeV, and has a falling spectrum.
        found = rng.random(len(rows)) < detector.track_probability
        track = found * (1 + rng.standard_exponential(len(rows)))
    if detector.neutral_energy:
        neutral = rng.exponential(detector.neutral_energy, len(rows))
    eta, phi = np.arcsinh(pz / true_pt[rows]), np.arctan2(py, px)
    return Leptons(
        offsets, pt[rows], eta, phi, -np.sign(pdg_id[rows]).astype(float), track, neutral
    )


@compiled
def _group_by_event(event: Integers, events: int) -> tuple[Integers, Integers]:
    """A counting sort: the offsets of each event, and the order that puts the rows there."""
    offsets = np.zeros(events + 1, np.int64)
    for each in event:
        offsets[each + 1] += 1
    offsets = np.cumsum(offsets)
    free, order = offsets.copy(), np.empty(len(event), np.int64)
    for row, each in enumerate(event):
        order[free[each]] = row
        free[each] += 1
    return offsets, order
