"""A parametrised detector: acceptance, efficiency, resolution, isolation and missing momentum."""

import math

import awkward as ak
import numpy as np

from inomass.config.measurement import Detector, LeptonResponse
from inomass.formats.objects import Events, collection
from inomass.kinematics.arrays import Integers, momenta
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
        met=momenta({"pt": np.sqrt(x**2 + y**2), "phi": np.arctan2(y, x)}),
    )


def _observe(
    leptons: Particles,
    events: int,
    flavour: int,
    response: LeptonResponse,
    detector: Detector,
    rng: np.random.Generator,
) -> ak.Array:
    event, pdg_id, true = leptons.take(np.flatnonzero(np.abs(leptons.pdg_id) == flavour))
    true_pt = np.sqrt(true[:, 0] ** 2 + true[:, 1] ** 2)
    pt = true_pt * detector.lepton_scale * rng.normal(1, response.resolution, len(event))
    seen = (pt > response.min_pt) & (np.abs(true[:, 2]) < true_pt * math.sinh(response.max_abs_eta))
    if response.efficiency < 1 or response.turn_on:
        turn_on = np.interp(pt, *np.transpose(response.turn_on)) if response.turn_on else 1.0
        seen &= rng.random(len(pt)) < response.efficiency * turn_on

    rows = np.flatnonzero(seen)
    offsets, order = _group_by_event(event[rows], events)
    rows = rows[order]
    px, py, pz, _ = true.take(rows, axis=0).T
    columns = {"pt": pt[rows], "eta": np.arcsinh(pz / true_pt[rows]), "phi": np.arctan2(py, px)}
    columns["charge"] = -np.sign(pdg_id[rows]).astype(float)
    if detector.track_probability:  # A track is seen from 1 GeV, and has a falling spectrum.
        found = rng.random(len(rows)) < detector.track_probability
        columns["track_isolation"] = found * (1 + rng.standard_exponential(len(rows)))
    if detector.neutral_energy:
        columns["neutral_isolation"] = rng.exponential(detector.neutral_energy, len(rows))
    return collection(np.diff(offsets), columns)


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
