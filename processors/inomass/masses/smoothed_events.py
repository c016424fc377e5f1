"""Many background events that are distributed like a few.

The mass fit weighs some 300 moments by their covariance. A few hundred simulated events leave most
combinations of them without any background, and the fit would take what it finds there for signal.
So each event is replaced by copies that are scattered around it: a smoothed bootstrap.
"""

from dataclasses import replace

import numpy as np
from scipy.stats import norm

from inomass.kinematics.arrays import Floats
from inomass.masses.moments import REGIONS, Kinematics
from inomass.masses.trileptons import Trileptons

# So many events fill a region's covariance: twenty for each moment.
_ENOUGH = dict(zip(REGIONS, (5000, 1000, 1000, 200), strict=True))
# With this many events, about one for each moment, half of a copy's variance is drawn anew.
_HALF_SMOOTHED = 250
# Correlations from fewer events than there are coordinates are mostly noise, and are damped.
_COORDINATES = 10


def smoothed(events: Trileptons, cut: float, rng: np.random.Generator) -> Trileptons:
    """Events with the same sum of weights in each region, and the same marginal distributions.

    Parameters
    ----------
    events
        Of one background.
    cut
        Where the signal region ends, in GeV.
    rng
        Scatters the copies.
    """
    kinematics = Kinematics(events, cut)
    # With the pair that the fit chooses as leptons 0 and 1.
    order = np.where(
        kinematics.of_third(np.arange(3.0)[:, None]) == 1, [[0], [2], [1]], [[0], [1], [2]]
    )
    momenta = np.take_along_axis(events.momenta, order[:, None], axis=0)
    events = Trileptons(momenta, events.pdg_id, events.met, events.weight)
    parts = []
    for region in REGIONS:
        own = events[kinematics.region == region]
        if (effective := _effective(own.weight)) > _ENOUGH[region]:
            own = resampled(own, min(len(own), 4 * _ENOUGH[region]))
        elif own.weight.sum() > 0:
            copies = _scattered(own, effective, _ENOUGH[region], rng)
            copies = copies[Kinematics(copies, cut).region == region]
            if (total := copies.weight.sum()) > 0:
                own = copies.scaled(own.weight.sum() / total)
        parts.append(own)
    return Trileptons.concatenate(parts)


def resampled(events: Trileptons, size: int) -> Trileptons:
    """So many events of equal |weight|, with the same sum. They are drawn at even steps."""
    below = np.cumsum(np.abs(events.weight))
    if not (size and len(events) and below[-1]):
        return events[:0]
    drawn = events[np.searchsorted(below, (np.arange(size) + 0.5) * below[-1] / size)]
    signs = np.sign(drawn.weight)
    return replace(drawn, weight=signs * events.weight.sum() / (signs.sum() or size))


def _effective(weight: Floats) -> float:
    return float(np.abs(weight).sum() ** 2 / (weight @ weight)) if weight.any() else 0.0


def _scattered(
    events: Trileptons, effective: float, wanted: int, rng: np.random.Generator
) -> Trileptons:
    """Each coordinate is mapped to a normal variable by its rank, scattered, and mapped back.

    That keeps every threshold of the selection, and the correlations between the coordinates.
    """
    values, size = _coordinates(events), np.abs(events.weight)
    order = np.argsort(values, axis=1)
    ranked = size[order] / size.sum()
    ascending = norm.ppf((np.cumsum(ranked, axis=1) - ranked / 2).clip(1e-9, 1 - 1e-9))
    scores = np.empty_like(values)
    np.put_along_axis(scores, order, ascending, axis=1)
    measured = (scores * size) @ scores.T
    measured /= np.sqrt(np.outer(*[np.diag(measured) + 1e-12] * 2))
    trust = effective / (effective + _COORDINATES)
    correlation = np.where(np.eye(_COORDINATES), 1, trust * measured)

    copies = np.ceil(size / size.sum() * wanted).astype(int)
    origin = np.repeat(np.arange(len(events)), copies)
    random = _HALF_SMOOTHED / (_HALF_SMOOTHED + effective)
    noise = np.linalg.cholesky(correlation) @ rng.standard_normal((_COORDINATES, len(origin)))
    moved = np.sqrt(1 - random) * scores[:, origin] + np.sqrt(random) * noise
    sorted_values = np.take_along_axis(values, order, axis=1)
    scattered = np.array(list(map(np.interp, moved, ascending, sorted_values)))
    momenta, met = _momenta(scattered, events[origin])
    return Trileptons(
        momenta, events.pdg_id[:, origin], met, (events.weight / copies.clip(1))[origin]
    )


def _coordinates(events: Trileptons) -> Floats:
    """The ten numbers that fix an event up to reflections and a rotation. Shape (10, events)."""
    pt, eta, turn = events.pt, events.eta, _azimuths(events)
    met, mass = np.hypot(*events.met), events.pair_masses[2]
    pair_eta = (eta[0] + eta[1]) / 2
    # m²/(4 pT pT′) = sin²(Δφ/2) + sinh²(Δη/2). This is how far Δφ goes toward its limit.
    limit = np.minimum(mass / np.sqrt(4 * pt[0] * pt[1]), 1) + 1e-12
    opening = _wrapped(turn[0] - turn[1])
    return np.array(
        [
            mass,
            np.maximum(pt[0], pt[1]),
            np.minimum(pt[0], pt[1]),
            np.minimum(np.abs(np.sin(opening / 2)) / limit, 1),
            np.abs(pair_eta),
            np.abs(_wrapped(turn[0] - opening / 2)),
            pt[2],
            np.sign(pair_eta) * eta[2],
            2 * np.sqrt(pt[2] * met) * np.abs(np.sin(turn[2] / 2)),
            met,
        ]
    )


def _momenta(coordinates: Floats, like: Trileptons) -> tuple[Floats, Floats]:
    """The inverse of `_coordinates`, with the signs of `like`, and the MET along x."""
    mass, hard, soft, share, pair_eta, to_met, third_pt, third_eta, transverse_mass, met = (
        coordinates
    )
    turn, eta = _azimuths(like), like.eta
    opening, side = _wrapped(turn[0] - turn[1]), np.sign(eta[0] + eta[1])
    distance = mass / np.sqrt(4 * hard * soft)
    sine = share * np.minimum(distance, 1)
    half_phi = np.copysign(np.arcsin(sine), opening)
    half_eta = np.copysign(np.arcsinh(np.sqrt(distance**2 - sine**2)), eta[0] - eta[1])
    middle = np.copysign(to_met, _wrapped(turn[0] - opening / 2))
    third_sine = np.minimum(transverse_mass / (2 * np.sqrt(third_pt * met)), 1)

    pt = np.vstack([np.where(like.pt[0] > like.pt[1], [hard, soft], [soft, hard]), third_pt])
    phi = np.array(
        [middle + half_phi, middle - half_phi, np.copysign(2 * np.arcsin(third_sine), turn[2])]
    )
    eta = np.array([side * pair_eta + half_eta, side * pair_eta - half_eta, side * third_eta])
    directions = np.stack([np.cos(phi), np.sin(phi), np.sinh(eta), np.cosh(eta)], axis=1)
    return pt[:, None] * directions, np.array([met, np.zeros_like(met)])


def _azimuths(events: Trileptons) -> Floats:
    """Of each lepton, from the direction of the MET."""
    phi = np.arctan2(events.momenta[:, 1], events.momenta[:, 0])
    return _wrapped(phi - np.arctan2(events.met[1], events.met[0]))


def _wrapped(angle: Floats) -> Floats:
    return np.asarray((angle + np.pi) % (2 * np.pi) - np.pi)
