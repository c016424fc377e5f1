"""Expected dilepton mass spectra from a simulation that shares only line shapes with the fit.

Its detector has turn-on curves, a resolution that worsens with |η| and has tails, and is never
described to the fit.
"""

from collections import Counter
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import chi2

from inomass import load_config
from inomass.kinematics import dilepton_line_shape
from inomass.output.histograms import book

USUAL, SOFT = (10.0, 8.0), (5.0, 3.5)
CONFIGS = {
    cuts: load_config({"electron": {"min_pt": cuts[0]}, "muon": {"min_pt": cuts[1]}})
    for cuts in (USUAL, SOFT)
}
BOUNDS = np.linspace(0, 200, 801)
MASS = BOUNDS[1:] - 0.125
SEEDS = range(3)
_PAIRS = 200_000


def assert_pulls(edges, true, largest_error):
    """One edge from each of several seeds: together they pass a χ² test at p = 0.003.

    Wide errors would pass any such test, so `largest_error` bounds them, in GeV.
    """
    values, errors = np.array([(each.value, each.error) for each in edges]).T
    assert np.sum(((values - true) / errors) ** 2) < chi2.isf(0.003, len(values))
    assert errors.max() < largest_error


def assert_calibrated(edges, true):
    """For about twenty seeds, which give a mean pull to 0.22 and a width to 16%. It prints them."""
    values, errors = np.array([(each.value, each.error) for each in edges]).T
    pulls, origins = (values - true) / errors, Counter(each.origin for each in edges)
    print(
        f"found {len(edges)}, bias {values.mean() - true:+.3f}, error {np.median(errors):.3f}, "
        f"pull {pulls.mean():+.2f}, width {pulls.std(ddof=1):.2f}, {dict(origins)}"
    )
    assert abs(pulls.mean()) < 0.8
    assert pulls.std(ddof=1) < 1.5
    # The full error also covers a lepton scale and another decay, which these events do not have.
    assert np.std((values - true) / [each.fit_error for each in edges], ddof=1) > 0.5


def histograms(
    seed, same_flavour=0, symmetric=0, trilepton=0, *, same_sign=0, no_ossf=0, weights=(1.0,)
):
    """Poisson samples of expected spectra. `symmetric` pairs are as often eμ as ee or μμ.

    Without a `seed`, they are the expectation itself: the Asimov data set.
    """
    rng, filled = np.random.default_rng(seed), book(CONFIGS[USUAL])
    expected = {
        "dilepton_mass_ee": (same_flavour + symmetric) / 2,
        "dilepton_mass_mumu": (same_flavour + symmetric) / 2,
        "dilepton_mass_emu": symmetric,
        "trilepton_pair_mass": trilepton,
        "same_sign_mass_ee": same_sign,
        "no_ossf_pair_mass": no_ossf,
    }
    for name, each in expected.items():
        mean = np.broadcast_to(each / len(weights), (len(weights), len(MASS)))
        counts = mean if seed is None else rng.poisson(mean)
        filled[name].view().value = [weights @ counts]
        filled[name].view().variance = [np.square(weights) @ counts]
    return filled


def experiment(seed, signal, cuts=USUAL, *, background=1.0, extra=0, wrong=None, **options):
    """A signal, mostly in dilepton events, over Drell–Yan, WZ and a symmetric continuum."""
    wz = background * 2000 * wz_and_w_gamma(cuts)
    wrong = signal.sum() / 2 * (turning_on(cuts, 15) if wrong is None else wrong)
    return histograms(
        seed,
        2 * signal + wz + background * 10_000 * drell_yan(cuts) + extra,
        2 * wrong + background * 20_000 * turning_on(cuts, 35),
        signal + wrong + wz + wz.sum() / 2 * turning_on(cuts, 30) + extra / 10,
        **options,
    )


@cache
def edge(position, decay="same_sign", cuts=USUAL, lsp=150.0):
    rng, parent = np.random.default_rng(1), lsp + position
    grid = np.linspace(0, position, 4001)[1:] - position / 8000
    mass = _drawn(rng, grid, dilepton_line_shape(grid, lsp, parent, decay))
    energy = (parent**2 - lsp**2 + mass**2) / (2 * parent)
    at_rest = np.vstack([np.sqrt(np.maximum(energy**2 - mass**2, 0)) * _direction(rng), energy])
    pair = _boost(at_rest, _moving(rng, parent, parent * rng.gamma(2, 0.5, _PAIRS)))
    return _observed(rng, mass, pair, cuts)


@cache
def through_slepton(lsp, slepton, parent, cuts=USUAL):
    """χ̃₂⁰ → ℓℓ̃ → ℓℓχ̃₁⁰: the true edge, its pairs, and the wrong pairings.

    The third lepton comes from a chargino of the same mass, as χ̃₁± → νℓ̃ → νℓχ̃₁⁰.
    """
    rng = np.random.default_rng(5)

    def leptons(moving):
        near = _boost(_massless(rng, (parent**2 - slepton**2) / (2 * parent)), moving)
        return near, _boost(_massless(rng, (slepton**2 - lsp**2) / (2 * slepton)), moving - near)

    pt = parent * rng.gamma(2, 0.5, _PAIRS)
    (near, far), (_, third) = leptons(_moving(rng, parent, pt)), leptons(_moving(rng, parent, -pt))
    true = np.sqrt((parent**2 - slepton**2) * (slepton**2 - lsp**2)) / slepton
    right, *wrong = (
        _detected(rng, _mass(sum(pair)), pair, cuts)
        for pair in ((near, far), (near, third), (far, third))
    )
    return true, right, sum(wrong) / 2


@cache
def drell_yan(cuts=USUAL):
    rng = np.random.default_rng(2)
    mass, weight = _z_and_photon(rng, slope=-2)
    pair = _moving(rng, mass, rng.gamma(0.8, 2 + mass / 10))
    return _observed(rng, mass, pair, cuts, weight, smooth=True)


@cache
def wz_and_w_gamma(cuts=USUAL):
    rng = np.random.default_rng(3)
    mass, weight = _z_and_photon(rng, slope=0)
    pair = _moving(rng, mass, rng.gamma(1.6, 14 + mass / 4))
    return _observed(rng, mass, pair, cuts, weight, smooth=True)


@cache
def quarkonia(cuts=USUAL):
    """For each Υ there are five ψ."""
    spectrum = 0
    for states, share in (({3.097: 0.95, 3.686: 0.05}, 5), ({9.46: 6, 10.023: 2, 10.355: 1}, 1)):
        rng = np.random.default_rng(4)
        mass = _drawn(rng, np.array(list(states)), np.array(list(states.values())))
        spectrum += share * _observed(rng, mass, _moving(rng, mass, rng.gamma(2, 10, _PAIRS)), cuts)
    return spectrum


def turning_on(cuts, scale):
    """Pairs of unrelated leptons."""
    density = MASS * np.exp(-MASS / scale) * (0.2 + 1 / (1 + (sum(cuts) / MASS) ** 8))
    return density / density.sum()


def _z_and_photon(rng, slope):
    grid = np.geomspace(1, 200, 20_000)
    z = 0.25 / (grid**2 - 91.188**2 + 91.188j * 2.4955)
    density = grid ** (4 + slope) * (np.abs(z) ** 2 + (0.231 / grid**2) ** 2)
    sampled = 1 + 30 * np.abs(z) / np.abs(z).max() + 2 * (grid > 7)
    mass = _drawn(rng, grid, sampled)
    return mass, np.interp(mass, grid, density / sampled)


def _drawn(rng, values, density):
    return rng.choice(values, _PAIRS, p=density / density.sum())


def _direction(rng):
    direction = rng.standard_normal((3, _PAIRS))
    return direction / np.linalg.norm(direction, axis=0)


def _moving(rng, mass, pt):
    rapidity, transverse = rng.normal(0, 1.3, _PAIRS), np.hypot(mass, pt)
    return np.array([pt, 0 * pt, transverse * np.sinh(rapidity), transverse * np.cosh(rapidity)])


def _mass(momentum):
    return np.sqrt(np.maximum(momentum[3] ** 2 - np.sum(momentum[:3] ** 2, axis=0), 1e-12))


def _boost(momentum, frame):
    energy = np.sum(momentum * frame, axis=0) / _mass(frame)
    along = (momentum[3] + energy) / (frame[3] + _mass(frame))
    return np.vstack([momentum[:3] + along * frame[:3], energy])


def _massless(rng, energy):
    return np.vstack([_direction(rng), np.ones(_PAIRS)]) * energy


def _observed(rng, mass, pair, cuts, weight=1.0, *, smooth=False):
    first = _boost(_massless(rng, mass / 2), pair)
    return _detected(rng, mass, (first, pair - first), cuts, weight, smooth=smooth)


def _detected(rng, mass, leptons, cuts, weight=1.0, *, smooth=False):
    muon = rng.random(_PAIRS) < 0.5
    logarithm = 2 * np.log(np.maximum(mass / np.where(muon, 0.1057, 0.000511), 2))
    for lepton in leptons:
        lost = np.exp(np.maximum(np.log(rng.random(_PAIRS)) * 430 / (logarithm - 1), -50))
        lost *= rng.random(_PAIRS) < (1 + (1 - lost) ** 2) / 2
        pt = np.hypot(*lepton[:2])
        eta = np.abs(np.arcsinh(lepton[2] / pt))
        resolution = np.where(muon, 0.009, 0.018) * (1 + eta**2 / 3)
        resolution *= np.where(rng.random(_PAIRS) < 0.04, 2.2, 1)
        factor = (1 - lost) * np.abs(rng.normal(1, resolution))
        mass, pt = mass * np.sqrt(factor), pt * factor
        electrons = np.interp(pt, [4.5, 10, 40], [0.2, 0.6, 0.9]) * (pt > cuts[0])
        muons = np.interp(pt, [3, 10, 20], [0.5, 0.85, 0.95]) * (pt > cuts[1])
        weight = weight * np.where(muon, muons, electrons) * (eta < 2.5)
    spectrum = np.histogram(mass, BOUNDS, weights=weight)[0]
    if smooth:  # Large weights would leave structure that is only noise.
        low = gaussian_filter1d(spectrum * MASS, 2, mode="nearest") / MASS
        spectrum = np.where(MASS < 30, low, gaussian_filter1d(spectrum, 3))
    return spectrum / spectrum.sum()
