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
    events = len(truth.invisible)
    order = np.argsort(truth.leptons.event, kind="stable")
    event, pdg_id, true = truth.leptons.take(order)
    transverse = true[:, 0] + 1j * true[:, 1]
    true_pt = np.abs(transverse)
    eta, phi = np.arcsinh(true[:, 2] / true_pt), np.angle(transverse)

    def summed(vectors: Any) -> Any:
        x, y = (np.bincount(event, each, events) for each in (vectors.real, vectors.imag))
        return x + 1j * y

    invisible = truth.invisible @ [1, 1j]
    recoil = invisible + summed(transverse)
    chance = np.exp(
        -stated(detector.isolation.recoil)
        * response.near_recoil(np.abs(recoil)[event], -np.cos(phi - np.angle(recoil)[event]))
        - stated(detector.isolation.leptons) * _leptons_nearby(event, eta, phi)
    )
    if truth.radiated is not None:
        spoilt = response.near_photon(truth.radiated[order])
        chance *= 1 - stated(detector.isolation.photons) * spoilt

    pt = detector.lepton_scale * true_pt
    for flavour, settings in ((ELECTRON, detector.electron), (MUON, detector.muon)):
        rows = np.abs(pdg_id) == flavour
        pt[rows], efficiency = _measure_leptons(pt[rows], eta[rows], settings, rng)
        chance[rows] *= efficiency
    found = rng.random(len(pt)) < chance

    measured = _measure_recoil(
        invisible + summed(transverse * found), RecoilModel.of(detector), rng
    )
    met = detector.met_scale * (measured - summed(transverse * found * pt / true_pt))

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


def _measure_leptons(
    pt: Floats, eta: Floats, settings: LeptonResponse, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The measured pT of leptons of one flavour, and the chance that each is found."""
    forward = np.abs(eta) > response.FORWARD_ETA
    resolution = response.lepton_resolution(
        settings.resolution, settings.resolution_slope, settings.forward_resolution, pt, forward
    )
    loss = stated(settings.soft_inefficiency) * response.SOFT_PT / pt
    loss += stated(settings.forward_inefficiency) * forward
    pt = pt * rng.normal(1, resolution)
    accepted = (pt > settings.min_pt) & (np.abs(eta) < settings.max_abs_eta)
    return pt, accepted * settings.efficiency * response.turn_on(settings, pt) * np.exp(-loss)


def _measure_recoil(recoil: Any, model: RecoilModel, rng: np.random.Generator) -> Any:
    size = np.abs(recoil)
    width = np.where(rng.random(len(size)) < model.tail_fraction, response.TAIL_WIDTH, 1)
    along, across = rng.normal(0, width * np.sqrt(response.recoil_variances(model, size)))
    along += response.recoil_response(model, size) * size
    return (along + 1j * across) * np.exp(1j * np.angle(recoil))


def _leptons_nearby(event: Integers, eta: Floats, phi: Floats) -> Floats:
    """How many other leptons lie in each one's cone. An event's leptons are adjacent."""
    nearby = np.zeros(len(event))
    for step in range(1, np.bincount(event).max(initial=0)):
        first = np.flatnonzero(event[step:] == event[:-step])
        second = first + step
        azimuth = (phi[first] - phi[second] + np.pi) % (2 * np.pi) - np.pi
        close = response.near_lepton((eta[first] - eta[second]) ** 2 + azimuth**2)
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
