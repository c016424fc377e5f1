"""From a generator's whole event record to what a detector can see of it."""

from functools import cache
from typing import NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats, Integers, Mask
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.simulation.cascades import Particles, Truth, joined, transverse_sum

# NanoAOD's codes for a lepton's origin. A hadron's is its heaviest quark: 5, 4, or else 3.
PROMPT, _FROM_TAU = 1, 15
_LIGHT, _CHARM, _BOTTOM, _TAU, _PROTON = 3, 4, 5, 15, 2212
_NEUTRINOS = (12, 14, 16)
_CONE = 0.3  # That of NanoAOD's `pfRelIso03`.
_TRACK_PT = 1.0  # In GeV, as in the paper. A softer charged particle counts with the neutral ones.
_LEPTON_PT = 0.5  # In GeV. No detector identifies a softer lepton.
_MOST_GENERATIONS = 100  # Some records have loops.


class Record(NamedTuple):
    """All particles of some events, in the order of those, and each event's weight.

    `mother` is the row of a particle's first mother, or −1. Masses are in GeV.
    """

    particles: Particles
    final: Mask
    mother: Integers
    mass: Floats
    weight: Floats


class FinalState(NamedTuple):
    """`lepton_columns` have a value for each of the truth's leptons.

    `heavy_flavour` are the b and c hadrons and quarks, with the code 5 or 4, that label jets.
    """

    truth: Truth
    lepton_columns: dict[str, Floats]
    heavy_flavour: Particles


class Species(NamedTuple):
    """For each particle: whether it is charged, whether it is new, and a hadron's flavour."""

    charged: Mask
    new: Mask
    flavour: Integers


def species(pdg_id: Integers) -> Species:
    codes = np.unique(pdg_id)
    table = np.array([_properties(abs(int(each))) for each in codes], np.int8).reshape(-1, 3)
    charged, new, flavour = table.T.take(np.searchsorted(codes, pdg_id), axis=1)
    return Species(charged > 0, new > 0, flavour.astype(np.int64))


def is_new(code: int) -> bool:
    """Beyond the Standard Model. From 9,000,000 on, models share their codes with rare mesons."""
    if code < 1_000_000:
        return code in (7, 8, 17, 18) or 25 < code <= 80
    return code < 9_000_000 or (code < 10**9 and code % 10_000 < 100)


def final_state(record: Record, kinds: Species, decayed: Truth | None = None) -> FinalState:
    """Sort the final particles into leptons, invisible ones and the rest.

    `decayed` holds the products of the particles that we decayed, which are no longer final.
    """
    everything, events = record.particles, len(record.weight)
    rows = np.flatnonzero(record.final)
    codes = np.abs(everything.pdg_id[rows])
    unseen = np.isin(codes, _NEUTRINOS) | kinds.new[rows]
    lepton = (codes == ELECTRON) | (codes == MUON)
    lepton[lepton] = np.hypot(*everything.momenta[rows[lepton], :2].T) > _LEPTON_PT
    leptons, others = everything.take(rows[lepton]), everything.take(rows[~unseen & ~lepton])
    charged = kinds.charged[rows[~unseen & ~lepton]]
    invisible = transverse_sum([everything.take(rows[unseen])], events)
    origin = _origins(record, kinds, rows[lepton])
    in_jets = leptons.take(np.flatnonzero((origin != PROMPT) & (origin != _FROM_TAU)))
    radiated = np.zeros(len(origin))

    if decayed:
        assert decayed.radiated is not None
        quarks = joined(decayed.partons)
        leptons, others = joined([leptons, decayed.leptons]), joined([others, quarks])
        charged = np.concatenate([charged, np.ones(len(quarks.event), bool)])
        invisible = invisible + decayed.invisible
        origin = np.concatenate([origin, np.full(len(decayed.radiated), PROMPT)])
        radiated = np.concatenate([radiated, decayed.radiated])

    tracks, rest = _cone_sums(leptons, others, charged)
    columns = {"track_isolation": tracks, "neutral_isolation": rest + radiated, "origin": origin}
    heavy = np.flatnonzero(kinds.flavour >= _CHARM)
    hadrons = everything.take(heavy)._replace(pdg_id=kinds.flavour[heavy])
    quarks = others.take(np.flatnonzero(np.isin(np.abs(others.pdg_id), (_CHARM, _BOTTOM))))
    parents = everything.take(last_copies(record, kinds.new))
    truth = Truth([parents], leptons, invisible, partons=[others, in_jets])
    return FinalState(truth, columns, joined([hadrons, quarks]))


def last_copies(record: Record, wanted: Mask) -> Integers:
    """The rows of the wanted particles as they decay or leave, after any recoil."""
    rows = np.flatnonzero(wanted)
    mothers = record.mother[rows]
    return np.setdiff1d(
        rows, mothers[record.particles.pdg_id[mothers] == record.particles.pdg_id[rows]]
    )


@cache
def _properties(code: int) -> tuple[bool, bool, int]:
    from particle import pdgid

    flavour = 0
    if pdgid.is_hadron(code) and code != _PROTON:  # Every particle descends from a beam's proton.
        flavour = _BOTTOM if pdgid.has_bottom(code) else _CHARM if pdgid.has_charm(code) else _LIGHT
    return bool(pdgid.three_charge(code)), is_new(code), flavour


def _origins(record: Record, kinds: Species, leptons: Integers) -> Floats:
    """Whether each lepton has a hadron among its ancestors, or else a tau."""
    flavour, from_tau = np.zeros(len(leptons), np.int64), np.zeros(len(leptons), bool)
    climbing, rows = np.arange(len(leptons)), leptons
    for _ in range(_MOST_GENERATIONS):
        rows = record.mother[rows]
        climbing, rows = climbing[rows >= 0], rows[rows >= 0]
        if not len(rows):
            break
        flavour[climbing] = np.maximum(flavour[climbing], kinds.flavour[rows])
        from_tau[climbing] |= np.abs(record.particles.pdg_id[rows]) == _TAU
    return np.select([flavour > 0, from_tau], [flavour, _FROM_TAU], PROMPT).astype(float)


def _cone_sums(leptons: Particles, others: Particles, charged: Mask) -> tuple[Floats, Floats]:
    """The pT of tracks, and of everything else but leptons, around each lepton, in GeV."""
    order = np.argsort(others.event, kind="stable")
    (_, lepton_eta, lepton_phi), (pt, eta, phi) = _polar(leptons), _polar(others.take(order))
    first, last = (
        np.searchsorted(others.event[order], leptons.event, s) for s in ("left", "right")
    )
    # Each lepton is paired with all the others of its event.
    lepton = np.repeat(np.arange(len(first)), last - first)
    other = np.arange(len(lepton)) + (last - np.cumsum(last - first))[lepton]
    near = np.flatnonzero(np.abs(eta[other] - lepton_eta[lepton]) < _CONE)
    lepton, other = lepton[near], other[near]
    azimuth = (phi[other] - lepton_phi[lepton] + np.pi) % (2 * np.pi) - np.pi
    inside = pt[other] * (np.hypot(eta[other] - lepton_eta[lepton], azimuth) < _CONE)
    track = charged[order[other]] & (pt[other] > _TRACK_PT)
    tracks, rest = (np.bincount(lepton, inside * each, len(first)) for each in (track, ~track))
    return tracks.astype(float), rest.astype(float)


def _polar(particles: Particles) -> tuple[Floats, Floats, Floats]:
    px, py, pz, _ = particles.momenta.T
    pt = np.sqrt(px**2 + py**2)
    return pt, np.arcsinh(pz / np.maximum(pt, 1e-9)), np.arctan2(py, px)
