"""A parametrised detector: acceptance, efficiency, resolution, isolation and missing momentum."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np

from inomass.config.measurement import Detector, LeptonResponse
from inomass.formats.objects import Events, collection
from inomass.kinematics.arrays import Floats, Integers, momenta
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.simulation import response
from inomass.simulation.cascades import Truth
from inomass.simulation.response import RecoilModel, stated


def observe(
    truth: Truth,
    detector: Detector,
    rng: np.random.Generator,
    columns: Mapping[str, Any] | None = None,
) -> Events:
    """The events as they would be read from a file.

    MET is the measured recoil less the measured leptons. A lepton that is not found is part of
    the recoil. Transverse vectors are complex numbers here.

    `columns` has further fields, with a value for each of `truth.leptons`. A cone sum among them is
    added to the detector's own.
    """
    order = np.argsort(truth.leptons.event, kind="stable")
    event, pdg_id, true = truth.leptons.take(order)
    transverse, eta, phi = _directions(true)
    pt, chance = (each[order] for each in measure_leptons(truth, detector, rng))
    found, events = rng.random(len(pt)) < chance, len(truth.invisible)

    recoil = truth.invisible @ [1, 1j] + _summed(transverse * found, event, events)
    along, across = response.measured_recoil(
        RecoilModel.of(detector), np.abs(recoil), rng.random(events), *rng.normal(size=(2, events))
    )
    seen = _summed(found * pt * np.exp(1j * phi), event, events)
    met = detector.met_scale * ((along + 1j * across) * np.exp(1j * np.angle(recoil)) - seen)

    def leptons(flavour: int) -> ak.Array:
        rows = np.flatnonzero(found & (np.abs(pdg_id) == flavour))
        fields = {
            "pt": pt[rows],
            "eta": eta[rows],
            "phi": phi[rows],
            "charge": -np.sign(pdg_id[rows]).astype(float),
        }
        fields |= _cone_sums(len(rows), detector, rng)
        for name, values in (columns or {}).items():
            own = values[order[rows]]
            fields[name] = fields[name] + own if name in fields else own
        return collection(np.bincount(event[rows], minlength=events), fields)

    return Events(
        leptons(ELECTRON), leptons(MUON), momenta({"pt": np.abs(met), "phi": np.angle(met)})
    )


def measure_leptons(
    truth: Truth, detector: Detector, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The measured pT of each of `truth.leptons` in GeV, and the chance that it is found."""
    event, pdg_id, true = truth.leptons
    transverse, eta, phi = _directions(true)
    recoil = (truth.invisible @ [1, 1j] + _summed(transverse, event, len(truth.invisible)))[event]
    near_jets = response.near_recoil(np.abs(recoil), -np.cos(phi - np.angle(recoil)))
    chance = np.exp(
        -stated(detector.isolation.recoil) * near_jets
        - stated(detector.isolation.leptons) * _leptons_nearby(event, eta, phi)
    )
    if truth.radiated is not None:
        chance *= 1 - stated(detector.isolation.photons) * response.near_photon(truth.radiated)
    pt = np.abs(transverse)
    for flavour, settings in ((ELECTRON, detector.electron), (MUON, detector.muon)):
        rows = np.abs(pdg_id) == flavour
        pt[rows], efficiency = _measure_flavour(
            detector.lepton_scale * pt[rows], eta[rows], settings, rng
        )
        chance[rows] *= efficiency
    return pt, chance


def _directions(momenta: Floats) -> tuple[Any, Floats, Floats]:
    """px + i py, η and φ."""
    transverse = momenta[:, 0] + 1j * momenta[:, 1]
    return transverse, np.arcsinh(momenta[:, 2] / np.abs(transverse)), np.angle(transverse)


def _summed(vectors: Any, event: Integers, events: int) -> Any:
    return np.bincount(event, vectors.real, events) + 1j * np.bincount(event, vectors.imag, events)


def _measure_flavour(
    pt: Floats, eta: Floats, settings: LeptonResponse, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The measured pT of leptons of one flavour, and the chance that each is found."""
    forward = np.abs(eta) > response.FORWARD_ETA
    resolution = response.lepton_resolution(
        settings.resolution, settings.resolution_slope, settings.forward_resolution, pt, forward
    )
    pt = pt * rng.normal(1, resolution)
    loss = stated(settings.soft_inefficiency) * response.SOFT_PT / np.abs(pt)
    loss += stated(settings.forward_inefficiency) * forward
    accepted = (pt > settings.min_pt) & (np.abs(eta) < settings.max_abs_eta)
    return pt, accepted * settings.efficiency * response.turn_on(settings, pt) * np.exp(-loss)


def _leptons_nearby(event: Integers, eta: Floats, phi: Floats) -> Floats:
    """How many other leptons lie in each one's cone."""
    nearby, order = np.zeros(len(event)), np.argsort(event, kind="stable")
    for step in range(1, np.bincount(event).max(initial=0)):
        together = np.flatnonzero(event[order[step:]] == event[order[:-step]])
        first, second = order[together], order[together + step]
        close = response.near_lepton(eta[first] - eta[second], np.cos(phi[first] - phi[second]))
        nearby[first] += close
        nearby[second] += close
    return nearby


def _cone_sums(leptons: int, detector: Detector, rng: np.random.Generator) -> dict[str, Floats]:
    """The pT of tracks and of the rest in each lepton's cone, in GeV, unrelated to the event."""
    sums = {}
    if detector.track_probability:  # A track is seen from 1 GeV, and has a falling spectrum.
        has_track = rng.random(leptons) < detector.track_probability
        sums["track_isolation"] = has_track * (1 + rng.standard_exponential(leptons))
    if detector.neutral_energy:
        sums["neutral_isolation"] = rng.exponential(detector.neutral_energy, leptons)
    return sums
