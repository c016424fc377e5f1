"""What the calibration knows from Pythia: how electroweakino pairs and dibosons are produced.

`python -m inomass.simulation.bank` remakes both files.
"""

from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from inomass.kinematics.arrays import Floats, Integers, as_vectors
from inomass.output.summary import FORMAT, check_format
from inomass.simulation.cascades import Truth
from inomass.simulation.processes import four_lepton_zz, photon_enhancement, wz_in_mass_range
from inomass.simulation.pythia import electroweakino_pairs
from inomass.simulation.spectrum import Spectrum

PRODUCTION_PATH = Path(__file__).parent.parent / "data" / "production.npz"
DIBOSON_PATH = PRODUCTION_PATH.with_name("dibosons.npz")

# The standard normal deviates at which the production curves are tabulated.
DEVIATES = np.linspace(-4, 4, 41)
MOST_LEPTONS = 4

# In GeV. The curves are interpolated in ln(mass), and are nearly linear in it from 60 GeV up.
_PARENT_MASSES = (40.0, 60.0, 90.0, 135.0, 200.0, 300.0, 450.0)
# So many pairs a mass give a quantile of the recoil to about a percent. The energy is in TeV.
_PAIRS, _ENERGY, _SEED, _BATCH = 120_000, 14.0, 20_080_626, 20_000
# The width in rapidity follows ln(√s / (this × mass)), within 2% of Pythia's from 8 to 27 TeV.
_REACH = 4.5
# The ranges of the neutral boson's mass in GeV. Each is generated apart, to fill the Z's tail.
_MASS_RANGES = (1.2, 2.5, 5, 10, 20, 35, 55, 72, 84, 1000)
# How many events are kept: in each range below the Z, on it, and of ZZ.
_KEPT_BELOW, _KEPT_ON_PEAK, _KEPT_ZZ = 2500, 12_000, 5000


class DibosonBank(NamedTuple):
    """WZ, Wγ* and ZZ events before the detector.

    Attributes
    ----------
    momenta
        (px, py, pz) of the leptons in GeV, shape (events, 4, 3).
    pdg_id
        Shape (events, 4). It is 0 where an event has no fourth lepton.
    invisible
        (px, py) of the neutrino in GeV, shape (events, 2).
    cross_sections
        What each event stands for as WZ, as Wγ* with its interference, and as ZZ, in fb.
        Shape (events, 3).
    """

    momenta: Floats
    pdg_id: Integers
    invisible: Floats
    cross_sections: Floats


def production_curves(mass: float, energy: float | None = None) -> Floats:
    """The motion of a pair of parents, as functions of three independent normal deviates.

    With deviates a, b and c, the pair's transverse momentum is exp(curve₀(a)), and each parent's
    momentum in the pair's frame is exp(curve₁(a) + curve₂(a) · curve₃(b)). Both are in units of
    `mass`, and so change only slowly with it. The rapidity is curve₄(a) · curve₅(b) · curve₆(c).

    Parameters
    ----------
    mass
        The mean mass of the two parents in GeV.
    energy
        Of the collisions in TeV, by default 14. It sets the width in rapidity.

    Returns
    -------
    The seven curves at `DEVIATES`, shape (7, deviates).
    """
    nodes, curves = _production()
    position = np.interp(np.log(mass), np.log(nodes), np.arange(len(nodes)))
    shares = np.maximum(1 - np.abs(position - np.arange(len(nodes))), 0)
    curves = np.tensordot(shares, curves, 1)
    asked, tabulated = np.log(1000 * np.array([energy or _ENERGY, _ENERGY]) / (_REACH * mass))
    curves[4] *= asked / tabulated
    return curves


@cache
def diboson_bank() -> DibosonBank:
    """The shipped diboson events."""
    with np.load(DIBOSON_PATH) as file:
        check_format(int(file["format"]), DIBOSON_PATH)
        momenta, pdg_id, invisible, cross_sections = (
            np.ascontiguousarray(file[name].T, kind)
            for name, kind in zip(DibosonBank._fields, "dldd", strict=True)
        )
    return DibosonBank(momenta, pdg_id, invisible, cross_sections)


def describe_pairs(neutralinos: Floats, charginos: Floats, mass: float) -> Floats:
    """The recoil, the momentum in the pair's frame and the rapidity of each pair.

    Parameters
    ----------
    neutralinos, charginos
        (px, py, pz, E) in GeV, shape (pairs, 4).
    mass
        The unit of the first two results, in GeV.

    Returns
    -------
    Shape (3, pairs).
    """
    pair = as_vectors(neutralinos + charginos)
    return np.array(
        [pair.rho / mass, as_vectors(neutralinos).boostCM_of_p4(pair).mag / mass, pair.rapidity]
    )


@cache
def _production() -> tuple[Floats, Floats]:
    with np.load(PRODUCTION_PATH) as file:
        check_format(int(file["format"]), PRODUCTION_PATH)
        return file["masses"], file["curves"]


def _fit_curves(recoil: Floats, momentum: Floats, rapidity: Floats) -> Floats:
    """The inverse of `production_curves`, for the rows of `describe_pairs`."""

    def deviate(values: Floats) -> Floats:
        return np.asarray(ndtri(rankdata(values) / (len(values) + 1)))

    def trend(x: Floats, y: Floats) -> np.polynomial.Polynomial:
        return np.polynomial.Polynomial.fit(x, y, 4)

    a = deviate(recoil)
    shift = trend(a, np.log(momentum))
    width = trend(a, np.abs(np.log(momentum) - shift(a)))
    spread = (np.log(momentum) - shift(a)) / width(a)
    b = deviate(spread)
    by_recoil = trend(a, np.abs(rapidity))
    by_momentum = trend(b, np.abs(rapidity) / by_recoil(a))
    shape = rapidity / by_recoil(a) / by_momentum(b)
    levels = ndtr(DEVIATES)
    return np.array(
        [
            np.quantile(np.log(np.maximum(recoil, 1e-3)), levels),
            shift(DEVIATES),
            width(DEVIATES),
            np.quantile(spread, levels),
            by_recoil(DEVIATES),
            by_momentum(DEVIATES),
            np.quantile(np.concatenate([shape, -shape]), levels),
        ]
    )


def _remake_production() -> None:
    rng, curves = np.random.default_rng(_SEED), []
    for mass in _PARENT_MASSES:
        spectrum = Spectrum.from_masses(mass / 2, mass, mass)
        batches = (
            electroweakino_pairs(spectrum, _BATCH, _ENERGY, rng)[0] for _ in range(_PAIRS // _BATCH)
        )
        parents = [[group.momenta for group in batch if len(group.event)] for batch in batches]
        curves.append(_fit_curves(*np.hstack([describe_pairs(n, c, mass) for n, c in parents])))
    np.savez_compressed(PRODUCTION_PATH, format=FORMAT, masses=_PARENT_MASSES, curves=curves)


def _thinned(
    truth: Truth, cross_sections: Floats, kept: int, rng: np.random.Generator
) -> DibosonBank:
    """About `kept` events that a detector could select, favouring missing momentum."""
    event, pdg_id, momenta = truth.leptons.take(np.argsort(truth.leptons.event, kind="stable"))
    events, slot = len(truth.invisible), np.arange(len(event)) - np.searchsorted(event, event)
    padded, ids = np.zeros((events, MOST_LEPTONS, 3)), np.zeros((events, MOST_LEPTONS), np.int64)
    padded[event, slot], ids[event, slot] = momenta[:, :3], pdg_id

    # The acceptance is wider than any detector's. The favour for MET is undone by the weights.
    leptons = as_vectors(momenta)
    visible = np.bincount(event, (leptons.rho > 3) & (np.abs(leptons.eta) < 2.8), events)
    wanted = np.abs(cross_sections).sum(axis=1) * (visible >= 3)
    wanted *= np.clip((np.hypot(*truth.invisible.T) / 50) ** 2, 0.2, 1)
    chance = np.minimum(kept * wanted / wanted.sum(), 1)
    rows = np.flatnonzero(rng.random(events) < chance)
    return DibosonBank(
        padded[rows], ids[rows], truth.invisible[rows], cross_sections[rows] / chance[rows, None]
    )


def _remake_dibosons() -> None:
    rng, parts = np.random.default_rng(_SEED), []
    for low, high in pairwise(_MASS_RANGES):
        kept = _KEPT_ON_PEAK if high == _MASS_RANGES[-1] else _KEPT_BELOW
        events = 3 * _BATCH if high == _MASS_RANGES[-1] else _BATCH
        truth, mass, picobarns = wz_in_mass_range(low, high, events, _ENERGY, rng)
        shares = np.column_stack([1 + 0 * mass, photon_enhancement(mass) - 1, 0 * mass])
        parts.append(_thinned(truth, 1000 * picobarns / events * shares, kept, rng))
    batch = four_lepton_zz(_BATCH, _ENERGY, rng)
    shares = np.outer(batch.weight / len(batch.weight), [0, 0, 1])
    parts.append(_thinned(batch.truth, 1000 * batch.cross_section * shares, _KEPT_ZZ, rng))
    columns = map(np.concatenate, zip(*parts, strict=True))
    arrays = {
        name: np.ascontiguousarray(column.T, kind)
        for name, column, kind in zip(DibosonBank._fields, columns, "ebee", strict=True)
    }
    np.savez_compressed(DIBOSON_PATH, allow_pickle=False, format=FORMAT, **arrays)


if __name__ == "__main__":
    _remake_production()
    _remake_dibosons()
