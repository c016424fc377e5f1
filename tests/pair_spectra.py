"""Expected dilepton mass spectra from a simulation that shares only line shapes with the fit.

Its detector has turn-on curves, a resolution that worsens with |η| and has tails, and is never
described to the fit.
"""

from collections import Counter
from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import chi2

from inomass import load_config
from inomass.edge import finding
from inomass.edge.acceptance import CollimatedLoss
from inomass.edge.backgrounds import background_model
from inomass.edge.spectra import SpectrumReader
from inomass.edge.spectrum_likelihood import EdgeLikelihood
from inomass.forecasting.expected_spectra import ExpectedSpectra
from inomass.kinematics import dilepton_line_shape
from inomass.output.histograms import book

USUAL, SOFT, SOFTEST = (10.0, 8.0), (5.0, 3.5), (4.5, 3.0)
CONFIGS = {
    cuts: load_config({"electron": {"min_pt": cuts[0]}, "muon": {"min_pt": cuts[1]}})
    for cuts in (USUAL, SOFT, SOFTEST)
}
BOUNDS = np.linspace(0, 200, 801)
MASS = BOUNDS[1:] - 0.125
SEEDS = range(3)
_PAIRS = 200_000
# The isolation cones that can be simulated.
_CONES = np.linspace(0, 0.5, 11)


def assert_pulls(edges, true, largest_error, of="error"):
    """One edge from each of several seeds: together they pass a χ² test at p = 0.003.

    Wide errors would pass any such test, so `largest_error` bounds them, in GeV. Where the
    events cannot tell the decay, it is that `of` "fit_error", as the whole error covers a slepton.
    """
    values, errors = np.array([(each.value, each.error) for each in edges]).T
    assert np.sum(((values - true) / errors) ** 2) < chi2.isf(0.003, len(values))
    assert max(getattr(each, of) for each in edges) < largest_error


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


def experiment(
    seed, signal, cuts=USUAL, *, background=1.0, extra=0, wrong=None, cone=0, batches=1, **options
):
    """A signal, mostly in dilepton events, over Drell–Yan, WZ and a symmetric continuum."""
    wz = background * 2000 * wz_and_w_gamma(cuts, cone, batches)
    wrong = signal.sum() / 2 * (turning_on(cuts, 15, cone) if wrong is None else wrong)
    return histograms(
        seed,
        2 * signal + wz + background * 10_000 * drell_yan(cuts, cone, batches) + extra,
        2 * wrong + background * 20_000 * turning_on(cuts, 35, cone),
        signal + wrong + wz + wz.sum() / 2 * turning_on(cuts, 30, cone) + extra / 10,
        **options,
    )


def soft_search(seed, signal, mixed=30_000, *, imbalance=0.3, cone=0, batches=1):
    """A search with a hard MET cut: `mixed` eμ pairs, about as many ee and μμ, and γ* pairs.

    Soft electrons are found less often than muons, so that the lightest ee and μμ pairs outnumber
    the eμ pairs by the share `imbalance`. Non-prompt leptons can make it negative.
    """
    symmetric = mixed * (turning_on(SOFTEST, 7, cone) + turning_on(SOFTEST, 30, cone)) / 2
    gamma = mixed / 10 * wz_and_w_gamma(SOFTEST, cone, batches)
    left = imbalance * np.exp(-MASS / 15) * symmetric
    wrong = (signal.sum() / 12 + mixed / 50) * turning_on(SOFTEST, 20, cone)
    return histograms(seed, signal + gamma + left, symmetric, signal / 6 + gamma / 2 + wrong)


def expected_spectra(config, signal, mixed, **options):
    """A forecast's view of `soft_search` in 1 fb⁻¹: through samples that are ten times as large."""
    sizes = {"signal": (10 * signal, 0), "background": (0 * signal, 10 * mixed)}
    samples = {name: soft_search(7, *each, **options) for name, each in sizes.items()}
    experiment = SimpleNamespace(
        signal="signal",
        backgrounds=["background"],
        datasets=list(samples),
        histograms=lambda name: {key: each * 0.1 for key, each in samples[name].items()},
        trileptons=lambda name: SimpleNamespace(momenta=np.ones((3, 4, 0))),
        uncertainty=lambda name: 0.3,
        mean_weight=lambda name: 0.1,
    )
    return ExpectedSpectra(experiment, config)


def highest_gains(sample, config, size):
    """The search's best gain in `size` experiments whose background is drawn from the fit's priors.

    Each trial's significance is linear in the counts, so Gaussian noise gives their maximum.
    """
    reader, rng = SpectrumReader(config), np.random.default_rng(1)
    fit = EdgeLikelihood(
        background_model(reader, reader.measured(sample), sample, config, [])
    ).fit()
    bins = tuple(reader.bins.low), tuple(reader.bins.high)
    _, shapes = finding._trials(*bins, CollimatedLoss.of(config))
    roots = []
    for rows in fit.likelihood.rows.values():
        weighted = shapes / fit.model.expected[rows]
        overlap = weighted @ fit.model.jacobian[rows]
        covariance = weighted @ shapes.T - overlap @ fit.covariance @ overlap.T
        variances, modes = np.linalg.eigh(covariance)
        root = modes * np.sqrt(variances.clip(0)) / np.sqrt(np.diag(covariance))[:, None]
        roots.append(root[:, -len(reader.bins.low) :].astype(np.float32))

    def batch():
        scores = (each @ rng.standard_normal((each.shape[1], 10_000), np.float32) for each in roots)
        return sum(each.clip(0) ** 2 for each in scores).max(axis=0)

    return np.concatenate([batch() for _ in range(size // 10_000)])


def stating(cone, cuts=USUAL):
    """The configuration of an analysis that cuts on the leptons' distance."""
    config = CONFIGS[cuts]
    return config.replace(selection=config.selection.replace(min_lepton_distance=cone))


def edge(position, decay="same_sign", cuts=USUAL, cone=0, batches=1, boost=1.0):
    """The share of the pairs in each bin. Each of the `batches` is worth about 50,000 pairs.

    `boost` is the mean pT of χ̃₂⁰ over its mass.
    """
    return _outside(cone, batches, _edge, position, decay, cuts, boost)


def drell_yan(cuts=USUAL, cone=0, batches=1):
    return _outside(cone, batches, _drell_yan, cuts)


def wz_and_w_gamma(cuts=USUAL, cone=0, batches=1):
    return _outside(cone, batches, _wz_and_w_gamma, cuts)


def _outside(cone, batches, source, *arguments):
    """The normalised spectrum of the pairs whose leptons are at least `cone` apart."""
    by_distance = sum(source(batch, *arguments) for batch in range(batches))
    (first,) = np.flatnonzero(np.isclose(_CONES, cone))
    spectrum = by_distance[first:].sum(axis=0)
    return spectrum / spectrum.sum()


@cache
def _edge(batch, position, decay, cuts, boost, lsp=150.0):
    rng, parent = np.random.default_rng([1, batch]), lsp + position
    if decay == "two_body":  # With the slepton at the geometric mean, the edge is m₂ − m₁.
        moving = _moving(rng, parent, parent * rng.gamma(2, boost / 2, _PAIRS))
        leptons = _cascade(rng, lsp, np.sqrt(lsp * parent), parent, moving)
        return _detected(rng, _mass(sum(leptons)), leptons, cuts)
    grid = np.linspace(0, position, 4001)[1:] - position / 8000
    mass = _drawn(rng, grid, dilepton_line_shape(grid, lsp, parent, decay))
    energy = (parent**2 - lsp**2 + mass**2) / (2 * parent)
    at_rest = np.vstack([np.sqrt(np.maximum(energy**2 - mass**2, 0)) * _direction(rng), energy])
    first = _boost(_massless(rng, mass / 2), at_rest)
    leptons, weight = (first, at_rest - first), 1.0
    if decay != "phase_space":
        # The matrix element over its mean at this mass. Light pairs share their energy evenly.
        rest = (1 if decay == "same_sign" else -1) * lsp * mass**2
        squares = sum(each[3] ** 2 for each in leptons), energy**2 / 2 + (energy**2 - mass**2) / 6
        own, mean = (energy * (parent**2 - lsp**2) - 2 * parent * each + rest for each in squares)
        weight = own / mean
    moving = _moving(rng, parent, parent * rng.gamma(2, boost / 2, _PAIRS))
    return _detected(rng, mass, [_boost(each, moving) for each in leptons], cuts, weight)


@cache
def through_slepton(lsp, slepton, parent, cuts=USUAL):
    """χ̃₂⁰ → ℓℓ̃ → ℓℓχ̃₁⁰: the true edge, its pairs, and the wrong pairings.

    The third lepton comes from a chargino of the same mass, as χ̃₁± → νℓ̃ → νℓχ̃₁⁰.
    """
    rng = np.random.default_rng(5)
    pt = parent * rng.gamma(2, 0.5, _PAIRS)
    (near, far), (_, third) = (
        _cascade(rng, lsp, slepton, parent, _moving(rng, parent, each)) for each in (pt, -pt)
    )
    true = np.sqrt((parent**2 - slepton**2) * (slepton**2 - lsp**2)) / slepton
    right, *wrong = (
        _detected(rng, _mass(sum(pair)), pair, cuts).sum(axis=0)
        for pair in ((near, far), (near, third), (far, third))
    )
    return true, right / right.sum(), sum(each / each.sum() for each in wrong) / 2


@cache
def _drell_yan(batch, cuts):
    rng = np.random.default_rng([2, batch])
    mass, weight = _z_and_photon(rng, slope=-2)
    pair = _moving(rng, mass, rng.gamma(0.8, 2 + mass / 10))
    return _observed(rng, mass, pair, cuts, weight, smooth=True)


@cache
def _wz_and_w_gamma(batch, cuts):
    rng = np.random.default_rng([3, batch])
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
        seen = _observed(rng, mass, _moving(rng, mass, rng.gamma(2, 10, _PAIRS)), cuts)
        spectrum += share * seen.sum(axis=0) / seen.sum()
    return spectrum


def turning_on(cuts, scale, cone=0):
    """Pairs of unrelated leptons."""
    density = MASS * np.exp(-MASS / scale) * (0.2 + 1 / (1 + (sum(cuts) / MASS) ** 8))
    density /= 1 + (cone * sum(cuts) / MASS) ** 4
    return density / density.sum()


def _cascade(rng, lsp, slepton, parent, moving):
    near = _boost(_massless(rng, (parent**2 - slepton**2) / (2 * parent)), moving)
    return near, _boost(_massless(rng, (slepton**2 - lsp**2) / (2 * slepton)), moving - near)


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
    """The spectrum of the pairs whose distance lies from each of `_CONES` to the next."""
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
    etas = [np.arcsinh(each[2] / np.hypot(*each[:2])) for each in leptons]
    one, other = (each[0] + 1j * each[1] for each in leptons)
    distance = np.hypot(etas[0] - etas[1], np.angle(one / other))
    spectrum = np.histogram2d(distance, mass, (np.append(_CONES, np.inf), BOUNDS), weights=weight)[
        0
    ]
    if smooth:  # Large weights would leave structure that is only noise.
        low = gaussian_filter1d(spectrum * MASS, 2, mode="nearest") / MASS
        spectrum = np.where(MASS < 30, low, gaussian_filter1d(spectrum, 3))
    return spectrum
