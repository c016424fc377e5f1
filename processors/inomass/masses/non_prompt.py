"""Flavour subtraction for three leptons: the top-like background, from the measured events.

In top pairs with a non-prompt lepton, the three flavours are independent. Of the eight ways to
assign them, two have no OSSF pair. So each event without one stands for three with one, which have
its momenta and one lepton of the other flavour. That stays true if one of the leptons prefers a
flavour, as a non-prompt one does. It holds for χ̃₂⁰ → ττχ̃₁⁰ too, which the calibration leaves out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.masses.moments import MOMENTS, MomentBasis
from inomass.masses.trileptons import Trileptons
from inomass.output.reading import NoOssfEvents

# The rate of three leptons of one flavour is too low by r + 1/r − 2 if the efficiencies have the
# ratio r. For r = 1.7, as between the softest muons and electrons, that is 10% of the whole.
FLAVOUR_UNCERTAINTY = 0.1
RELABELLINGS = 3
# So many smeared events fill the covariance of the moments. They are smeared by this much in η and
# φ, and by half of it in ln pT, which is small beside the widths of those distributions.
_COPIES, _SMEARING = 6000, 0.3


class TopLike(NamedTuple):
    """The summed moments and their two covariances, as in a `Template`."""

    sums: Floats
    in_data: Floats
    own_noise: Floats


def no_ossf_trileptons(stored: NoOssfEvents) -> Trileptons:
    """With the lepton of the odd flavour first. They have no pairing until `relabelled`."""
    odd = stored.odd_pdg_id.astype(np.int64)
    like_sign = -_other_flavour(odd)
    momenta = np.array([stored.odd.T, stored.leading.T, stored.subleading.T])
    return Trileptons(momenta, np.array([odd, like_sign, like_sign]), stored.met.T, stored.weight)


def relabelled(events: Trileptons) -> Trileptons:
    """The three events with an OSSF pair for which each of `events` stands, in three blocks."""
    blocks = []
    for changed, order in enumerate(([0, 1, 2], [0, 1, 2], [0, 2, 1])):
        pdg_id = events.pdg_id.copy()
        pdg_id[changed] = _other_flavour(pdg_id[changed])
        blocks.append(Trileptons(events.momenta[order], pdg_id[order], events.met, events.weight))
    return Trileptons.concatenate(blocks)


def top_like_template(basis: MomentBasis, events: Trileptons) -> TopLike:
    """The moments of the `relabelled` events.

    Their covariances come from smeared copies. The few events themselves would give the smallest
    variance where they happen to be lacking, and the fit would overestimate the background.
    """
    copies = _smeared(events)
    moments = np.zeros((MOMENTS, RELABELLINGS * len(copies)), np.float32)
    for rows, members, values in basis(relabelled(copies)):
        moments[rows, members] = values
    weighted = moments.reshape(MOMENTS, RELABELLINGS, -1) * copies.weight.astype(np.float32)
    # The three relabellings of one event fluctuate together, but the events they stand for do not.
    apart, together = weighted.reshape(MOMENTS, -1).astype(float), weighted.sum(axis=1, dtype=float)
    share = len(events) / len(copies)
    return TopLike(
        basis.sums(relabelled(events)), share * apart @ apart.T, share * together @ together.T
    )


def _smeared(events: Trileptons) -> Trileptons:
    """About `_COPIES` events, each with the weight of its original."""
    rng = np.random.default_rng(len(events))
    rows = np.arange(len(events) * max(_COPIES // len(events), 1)) % len(events)
    copies = events[rows if len(rows) <= 2 * _COPIES else rng.choice(rows, _COPIES, replace=False)]
    px, py = (
        np.vstack([copies.momenta[:, 0], copies.met[:1]]),
        np.vstack([copies.momenta[:, 1], copies.met[1:]]),
    )
    steps = rng.normal(0, _SMEARING, (3, 4, len(copies)))
    transverse = (px + 1j * py) * np.exp(steps[0] / 2 + 1j * steps[1])
    leptons, met, eta = transverse[:3], transverse[3], copies.eta + steps[2, :3]
    momenta = [leptons.real, leptons.imag, abs(leptons) * np.sinh(eta), abs(leptons) * np.cosh(eta)]
    return replace(copies, momenta=np.stack(momenta, axis=1), met=np.array([met.real, met.imag]))


def _other_flavour(pdg_id: Integers) -> Integers:
    return np.asarray(np.sign(pdg_id) * (ELECTRON + MUON) - pdg_id)
