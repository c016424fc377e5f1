"""What the calibration knows from Pythia: how electroweakino pairs are produced.

`python -m inomass.simulation.production` remakes the file.
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from inomass.kinematics.arrays import Floats, as_vectors
from inomass.output.summary import FORMAT, check_format
from inomass.simulation.pythia import electroweakino_pairs
from inomass.simulation.spectrum import Spectrum

PRODUCTION_PATH = Path(__file__).parent.parent / "data" / "production.npz"

# The standard normal deviates at which the production curves are tabulated.
DEVIATES = np.linspace(-4, 4, 41)

# In GeV. The curves are interpolated in ln(mass), and are nearly linear in it from 60 GeV up.
_PARENT_MASSES = (40.0, 60.0, 90.0, 135.0, 200.0, 300.0, 450.0)
# So many pairs a mass give a quantile of the recoil to about a percent. The energy is in TeV.
_PAIRS, _ENERGY, _SEED, _BATCH = 120_000, 14.0, 20_080_626, 20_000
# The width in rapidity follows ln(√s / (this × mass)), within 2% of Pythia's from 8 to 27 TeV.
_REACH = 4.5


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


if __name__ == "__main__":
    _remake_production()
