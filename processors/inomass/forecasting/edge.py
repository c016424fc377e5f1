"""The median result of the edge fit at one luminosity."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.stats import ncx2

from inomass.edge.finding import Edge, EdgeTest, find_edges, significance_of
from inomass.edge.spectrum_likelihood import SpectrumFit
from inomass.forecasting.expected_spectra import ExpectedSpectra, rebinned
from inomass.forecasting.experiment import Noise

# Fitted to real data, an edge also gains from their fluctuations: with its two yields, its
# position and its shape. The gain is then a non-central χ² with so many degrees of freedom.
_FITTED_PARAMETERS = 4
# All but the shape are parameters of one fit.
_LOCATING_PARAMETERS = 3
# Where `significance_of` saturates.
_LARGEST_GAIN = 1200.0


class EdgeForecast(NamedTuple):
    """What the edge fit gives on the expected spectra.

    Attributes
    ----------
    gain
        The fall of −2 ln L that the edge brings there, which is its non-centrality in real data.
    edge, reason
        The lowest edge, if more than half of all experiments find it, and otherwise why not.
    noise
        Of `gain`. There is none where the significance has saturated.
    """

    gain: float
    edge: Edge | None
    reason: str | None
    noise: list[Noise]

    @property
    def significance(self) -> float:
        """The median in σ, with the look-elsewhere effect."""
        return median_significance(self.gain)


def forecast_edge(spectra: ExpectedSpectra, luminosity: float) -> EdgeForecast:
    """Run the edge fit on the Asimov data of so many fb⁻¹."""
    config, (histograms, backgrounds) = spectra.fit_config, spectra.asimov(luminosity)
    required = config.fit.min_significance
    # The Asimov data have no fluctuations to gain from, so less is required of them.
    lowered = max(significance_of(gain_for(required)), 1e-6)
    config = config.replace(fit=config.fit.replace(min_significance=lowered))
    search = find_edges(histograms, config, backgrounds)
    if not (test := search.test):
        reason = search.reason if not search.spectra else _insignificant(0, required)
        return EdgeForecast(0.0, None, reason, [])
    gain = _gain(test)
    noise = _noise(spectra, test, luminosity) if gain < _LARGEST_GAIN else []
    if (significance := median_significance(gain)) < required:
        return EdgeForecast(gain, None, _insignificant(significance, required), noise)
    return EdgeForecast(gain, next(iter(search.edges), None), search.reason, noise)


def median_significance(gain: float) -> float:
    """In σ, over experiments whose expectation has this `gain`.

    Examples
    --------
    >>> round(median_significance(gain_for(5.0)), 3), median_significance(0.0)
    (5.0, 0.0)
    """
    median = ncx2.median(_FITTED_PARAMETERS, min(gain, _LARGEST_GAIN)) if gain > 0 else 0.0
    return max(significance_of(float(median)), 0.0) + 0.0


def gain_for(significance: float) -> float:
    """The inverse of `median_significance`."""
    if significance >= median_significance(_LARGEST_GAIN):
        return np.inf
    return float(brentq(lambda gain: median_significance(gain) - significance, 0, _LARGEST_GAIN))


def _gain(test: EdgeTest) -> float:
    """Less what the fluctuations of real data take from it."""
    fit, expected = test.with_edge, test.with_edge.model.expected
    # Without an edge, the continuum grows to stand in for it, and can then follow more of them.
    freed = _freedom(test.without_edge) - (_freedom(fit) - _LOCATING_PARAMETERS)
    gain = test.without_edge.cost - fit.cost - max(freed, 0)
    # `fit` divides the gain by the χ² for each bin.
    chi2 = fit.model.deviance + np.minimum(expected, 1).sum() - _freedom(fit)
    return float(max(gain, 0) / max(chi2 / len(expected), 1))


def _freedom(fit: SpectrumFit) -> float:
    """The effective number of parameters: each lowers −2 ln L by one on data that fluctuate."""
    return float(len(fit.theta) - np.trace(fit.covariance))


def _insignificant(significance: float, required: float) -> str:
    shown = min(significance, required - 0.1)  # Rounding must not reach the requirement.
    return f"the edge is expected at {shown:.1f}σ, and the fit requires {required:g}σ"


def _noise(spectra: ExpectedSpectra, test: EdgeTest, luminosity: float) -> list[Noise]:
    """Each dataset's statistical errors, propagated to the gain to first order.

    With the excess r over a background model ν in a bin, the gain is Σ r²/ν. A signal event adds to
    r, and a background event only to ν, since the experiment's own simulation describes it.
    """
    experiment, likelihood = spectra.experiment, test.with_edge.likelihood
    variances = dict.fromkeys(experiment.datasets, 0.0)
    for spectrum in likelihood.spectra:
        rows, bins = likelihood.rows[spectrum.name], spectrum.bins
        ratio = test.with_edge.model.expected[rows] / test.without_edge.model.expected[rows]
        by_background = 2 * (np.log(ratio) + 1 / ratio - 1) / spectrum.unit
        for name in experiment.datasets:
            simulated = spectra.reader.variance(spectra.simulated[name], spectrum.name)
            simulated = rebinned(simulated, spectra.reader.bins, bins.low, bins.high)
            if name == experiment.signal:
                slope = 2 * np.log(ratio) / spectrum.unit
            else:
                slope = by_background
                # No event in the sample does not mean none in the data: allow for one.
                at_edge = np.average(slope, weights=slope * spectrum.count + 1e-300)
                variances[name] += float(at_edge * luminosity * experiment.mean_weight(name)) ** 2
            variances[name] += luminosity**2 * float(slope**2 @ simulated)
    return [Noise(name, each / max(test.gain, 1e-9) ** 2) for name, each in variances.items()]
