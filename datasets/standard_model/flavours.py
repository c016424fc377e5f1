"""From showered events to final ones: the Ws of top pairs decay, and leptons get flavours."""

from typing import Any, NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats, Integers, Mask, as_vectors
from inomass.kinematics.constants import ELECTRON, MUON, TAU_TO_LEPTON
from inomass.simulation.search_signals import hadron_share, lepton_share
from inomass.simulation.three_body import radiate
from standard_model.phase_space import isotropic, two_body
from standard_model.showering import TOP, Showered

_TAU, _QUARKS, _TAU_MASS = 15, 1, 1.777
# How often each flavour is drawn, and how often a tau then gives a lepton. Weights undo both.
_FLAVOURS = {ELECTRON: 0.27, MUON: 0.27, _TAU: 0.46}
_TOP_FLAVOURS = {ELECTRON: 0.24, MUON: 0.24, _TAU: 0.4, _QUARKS: 0.12}
_LEPTONIC_TAUS = 0.7
_QUARKS_OVER_LEPTON = 6.25  # A W's branching ratios.
_LEFT_HANDED = 0.57  # The share of a Z's τ⁻.
# The leptons of a top pair, each in its top's frame, open by an angle with the density 1 − D cos φ.
# This is the Standard Model's D at the LHC.
_SPIN_CORRELATION = -0.24
# In GeV. A softer lepton is part of the recoil, and so is a softer jet.
_LEAST_LEPTON_PT, _LEAST_JET_PT = 2.5, 12.0
_MOST_LEPTON_ETA, _MOST_JET_ETA = 4.0, 4.5
_ISOLATION_CONE = 0.3
# A photon within about 0.1 rad joins an electron's shower or spoils a muon's isolation. So leptons
# radiate as if their mass were this share of their boson's, which leaves only the wider angles.
_COLLINEAR = 0.05


class Final(NamedTuple):
    """As `StoredEvents`, but padded: `codes` and `flavours` are 0 and −1 where there is nothing."""

    leptons: Floats
    codes: Integers
    jets: Floats
    flavours: Integers
    invisible: Floats
    weight: Floats
    slope: Floats
    from_tau: Mask


def decayed(events: Showered, rng: np.random.Generator) -> Final:
    """The weights add up to the cross-section of all flavours."""
    chances = _FLAVOURS
    if events.codes[0, 0] == TOP:
        events, chances = _with_ws_decayed(events, rng), _TOP_FLAVOURS
    count, charged = len(events.weight), np.abs(events.codes[0]) % 2 == 1
    weight = events.weight / (2 if charged.sum() == 4 else 1)  # The two pairs are alike.
    leptons, codes, hadrons = [], [], []
    invisible, from_tau = np.zeros((count, 4)), np.zeros(count, bool)
    for first in range(0, len(charged), 2):
        pair = events.momenta[:, first : first + 2]
        if not charged[first]:
            invisible, weight = invisible + pair.sum(axis=1), 3 * weight
            continue
        choice = rng.choice(len(chances), count, p=list(chances.values()))
        flavour, mass = np.array(list(chances))[choice], as_vectors(pair.sum(axis=1)).tau
        tau, quarks = flavour == _TAU, flavour == _QUARKS
        weight = weight * np.where(quarks, _QUARKS_OVER_LEPTON, 1)
        weight = weight / np.array(list(chances.values()))[choice]
        helicity: Any = -1
        if charged[first + 1]:
            speed = np.sqrt(np.maximum(1 - (2 * _TAU_MASS / mass) ** 2, 0))
            weight = weight * np.where(tau, speed * (3 - speed**2) / 2, 1)
            helicity = np.where(rng.random(count) < _LEFT_HANDED, -1, 1)
        else:
            invisible = invisible + pair[:, 1] * ~quarks[:, None]
            hadrons.append(pair[:, 1] * quarks[:, None])
        for slot in range(1 + charged[first + 1]):
            share, leptonic, factor = _tau_decay(count, helicity, rng)
            visible = pair[:, slot] * np.where(tau, share, 1)[:, None]
            invisible, weight = (
                invisible + pair[:, slot] - visible,
                weight * np.where(tau, factor, 1),
            )
            hadronic, from_tau = quarks | (tau & ~leptonic), from_tau | (tau & leptonic)
            light = np.where(tau, rng.choice([ELECTRON, MUON], count), flavour)
            hadrons.append(visible * hadronic[:, None])
            leptons.append(
                np.where(tau[:, None], visible, radiate(visible, mass, _COLLINEAR * mass, rng))
            )
            codes.append(light * np.sign(events.codes[:, first + slot]) * ~hadronic)

    jets = np.concatenate([events.jets, *(each[:, None] for each in hadrons)], axis=1)
    flavours = np.pad(events.flavours, ((0, 0), (0, len(hadrons))))
    padding = 4 - len(leptons)
    return _observable(
        Final(
            np.stack(leptons + padding * [np.zeros((count, 4))], axis=1),
            np.column_stack(codes + padding * [np.zeros(count, np.int64)]),
            np.pad(jets, ((0, 0), (0, 4 - len(hadrons)), (0, 0))),
            np.pad(flavours, ((0, 0), (0, 4 - len(hadrons)))),
            invisible[:, :2],
            weight,
            events.slope,
            from_tau,
        )
    )


def _observable(events: Final) -> Final:
    """Without what is too soft or too forward, and without the leptons that lie in a jet."""
    with np.errstate(all="ignore"):  # The padding has no direction.
        leptons, jets = as_vectors(events.leptons), as_vectors(events.jets)
        lepton_eta, jet_eta, lepton_phi, jet_phi = leptons.eta, jets.eta, leptons.phi, jets.phi
        is_jet = (jets.rho > _LEAST_JET_PT) & (np.abs(jet_eta) < _MOST_JET_ETA)
        seen = (leptons.rho > _LEAST_LEPTON_PT) & (np.abs(lepton_eta) < _MOST_LEPTON_ETA)
    event, slot = np.nonzero(seen)
    turn = np.abs(lepton_phi[event, slot, None] - jet_phi[event])
    along = lepton_eta[event, slot, None] - jet_eta[event]
    near = along**2 + np.minimum(turn, 2 * np.pi - turn) ** 2 < _ISOLATION_CONE**2
    seen[event, slot] = ~(near & is_jet[event]).any(axis=1)
    flavours = np.where(is_jet, events.flavours, -1)
    return events._replace(codes=events.codes * seen, flavours=flavours)


def _tau_decay(count: int, helicity: Any, rng: np.random.Generator) -> tuple[Floats, Any, Floats]:
    """The visible share of a fast tau's momentum, whether that is a lepton, and the weight."""
    leptonic, x = rng.random(count) < _LEPTONIC_TAUS, lepton_share(count, rng)
    polarised = 1 + helicity * (1 + x - 8 * x**2) / (5 + 5 * x - 4 * x**2)
    weights = polarised * TAU_TO_LEPTON / _LEPTONIC_TAUS, (1 - TAU_TO_LEPTON) / (1 - _LEPTONIC_TAUS)
    return np.where(leptonic, x, hadron_share(count, rng)), leptonic, np.where(leptonic, *weights)


def _with_ws_decayed(events: Showered, rng: np.random.Generator) -> Showered:
    """By V − A, and with the correlation of two tops' spins. A W beside one top is unpolarised."""
    count, weight, directions = len(events.weight), events.weight, []
    tops, ws = events.momenta[:, :-2], events.momenta[:, -2:]
    products = [two_body(ws[:, side], 0, 0, isotropic(count, rng)) for side in (0, 1)]
    for side in range(tops.shape[1]):
        top, w, lepton, neutrino = map(as_vectors, (tops[:, side], ws[:, side], *products[side]))
        b = top - w
        mean = (2 * top.dot(w) * b.dot(w) + w.tau2 * top.dot(b)) / 12
        weight = weight * np.maximum(top.dot(lepton) * b.dot(neutrino) / mean, 0)
        if tops.shape[1] == 2:
            pair = as_vectors(tops.sum(axis=1))
            at_rest = lepton.boostCM_of_p4(pair).boostCM_of_p4(top.boostCM_of_p4(pair))
            directions.append(at_rest.to_Vector3D().unit())
    if directions:
        weight = weight * (1 - _SPIN_CORRELATION * directions[0].dot(directions[1]))
    codes = np.tile([-ELECTRON, 12, ELECTRON, -12], (count, 1))
    momenta = np.stack([*products[0], *products[1]], axis=1)
    return events._replace(momenta=momenta, codes=codes, weight=weight)
