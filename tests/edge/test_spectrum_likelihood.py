import numpy as np
import pytest
from iminuit import Minuit

from inomass.edge import components
from inomass.edge.acceptance import CollimatedLoss
from inomass.edge.lines import Line, LineResponse
from inomass.edge.spectra import SpectrumReader
from inomass.edge.spectrum_likelihood import EdgeLikelihood
from pair_spectra import CONFIGS, USUAL, edge, histograms, turning_on

CONFIG = CONFIGS[USUAL]
READER = SpectrumReader(CONFIG)


def test_a_folded_peak_agrees_with_photons_and_errors_drawn_one_by_one():
    rng, size, bins = np.random.default_rng(1), 400_000, READER.bins
    line = Line.narrow("peak", {60.0: 1.0}, (0.03, 0.01), LineResponse())
    # Photons that take more than 10⁻⁶ of a lepton's energy, from (1 + z²) / 2(1 − z).
    photons = rng.poisson(2 * line.strength * np.log(1e6), size)
    lost = 1e-6 ** rng.random(photons.sum())
    lost *= rng.random(len(lost)) < (1 + (1 - lost) ** 2) / 2
    radiated = np.bincount(np.repeat(np.arange(size), photons), np.log1p(-lost) / 2, size)
    width = rng.choice([0.03, 0.01], size) * rng.choice([1, 2.5], size, p=[0.95, 0.05]) / 2**0.5
    mass = 60 * np.exp(radiated + rng.normal(0, np.hypot(width, 0.003)))
    counts = np.histogram(mass, np.append(bins.low, bins.high[-1]))[0]
    expected = size * line.fold(bins)[0]
    filled = expected > 20
    assert np.mean((counts - expected)[filled] ** 2 / expected[filled]) < 1.4


@pytest.fixture(scope="module")
def likelihood():
    sample = histograms(1, trilepton=3000 * (edge(43.0) + turning_on(USUAL, 30)))
    (spectrum,) = READER.measured(sample)
    loss = CollimatedLoss(0.1, 8.0)
    line = components.edge_line("edge", 43.5, "same_sign", CONFIG.detector, loss, shift=0.05)
    signal = components.edge(spectrum, line, "same_sign", CONFIG)
    return EdgeLikelihood([components.continuum(spectrum, CONFIG), signal])


def test_the_derivatives_are_those_of_the_prediction(likelihood):
    theta = np.random.default_rng(1).normal(0, 0.2, likelihood.size)
    for analytic, step in zip(
        likelihood.predict(theta).jacobian.T, 1e-5 * np.eye(len(theta)), strict=True
    ):
        up, down = (likelihood.predict(theta + each).expected for each in (step, -step))
        np.testing.assert_allclose(analytic, (up - down) / 2e-5, atol=1e-4 * np.abs(analytic).max())


def test_minuit_finds_no_better_minimum_and_the_same_error(likelihood):
    fit = likelihood.fit()

    def gradient(theta):
        model = likelihood.predict(theta)
        return 2 * (theta + model.jacobian.T @ (1 - likelihood.count / model.expected))

    minuit = Minuit(lambda theta: likelihood.predict(theta).cost, fit.theta, grad=gradient)
    minuit.strategy = 0
    minuit.migrad().hesse()
    shift = likelihood.columns["edge"].start
    assert fit.converged
    assert minuit.fval == pytest.approx(fit.cost, abs=0.1)
    assert minuit.errors[shift] == pytest.approx(fit.covariance[shift, shift] ** 0.5, rel=0.25)
