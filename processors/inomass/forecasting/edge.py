"""The median result of the edge fit at one luminosity."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.stats import ncx2

from inomass.edge.finding import Edge, EdgeTest, Status, find_edges, significance_of
from inomass.forecasting.expected_spectra import ExpectedSpectra, rebinned
from inomass.forecasting.experiment import Noise

# Fitted to real data, an edge also gains from their fluctuations: with its two yields, its
# position and its shape. The gain is then a non-central χ² with so many degrees of freedom.
_FITTED_PARAMETERS = 4
# All but the shape are parameters of one fit.
_LOCATING_PARAMETERS = 3


class EdgeForecast(NamedTuple):
    """What the edge fit gives on the expected spectra.

    Attributes
    ----------
    status
        That of the search. With "not_converged", the gain of zero is only a placeholder.
    gain
        The fall of −2 ln L that the edge brings there, which is its non-centrality in real data.
    edge, reason
        The lowest edge, if more than half of all experiments find it, and otherwise why not.
    noise
        Of `gain`.
    """

    status: Status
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
    # The Asimov data have no fluctuations to gain from, so a weaker edge must be measured too.
    config = config.replace(fit=config.fit.replace(min_significance=required / 2))
    search = find_edges(histograms, config, backgrounds)
    test = search.test
    gain = expected_gain(test) if test else 0.0
    significance = median_significance(gain)
    # Only the test must have converged: `fit` would not try to measure so weak an edge.
    tested = test.without_edge.converged if test else search.status == "not_significant"
    status, reason, edge = search.status, search.reason, next(iter(search.edges), None)
    if tested and significance < required:
        shown = min(significance, required - 0.1)  # Rounding must not reach the requirement.
        reason = f"the edge is expected at {shown:.1f}σ, and the fit requires {required:g}σ"
        status, edge = "not_significant", None
    if not test or status == "not_converged":
        return EdgeForecast(status, 0.0, None, reason, [])
    return EdgeForecast(status, gain, edge, reason, _noise(spectra, test, luminosity))


def median_significance(gain: float) -> float:
    """In σ, over experiments whose expectation has this `gain`.

    Examples
    --------
    >>> round(median_significance(gain_for(5.0)), 3), median_significance(0.0)
    (5.0, 0.0)
    """
    return significance_of(float(ncx2.median(_FITTED_PARAMETERS, gain))) if gain > 0 else 0.0


def gain_for(significance: float) -> float:
    """The inverse of `median_significance`."""
    highest = (significance + 5) ** 2  # The look-elsewhere effect takes less than 5σ.
    return float(brentq(lambda gain: median_significance(gain) - significance, 0, highest))


def expected_gain(test: EdgeTest) -> float:
    """The gain of an edge in Asimov data, less what the fluctuations of real data take from it."""
    # Without an edge, the continuum grows to stand in for it, and can then follow more of them.
    freed = test.without_edge.freedom - (test.edge.fit.freedom - _LOCATING_PARAMETERS)
    return max(test.gain - freed, 0.0)


def _noise(spectra: ExpectedSpectra, test: EdgeTest, luminosity: float) -> list[Noise]:
    """Each dataset's statistical errors, propagated to the gain to first order.

    With the excess r over a background model ν in a bin, the gain is Σ r²/ν. A signal event adds to
    r, and a background event only to ν, since the experiment's own simulation describes it.
    """
    experiment, likelihood = spectra.experiment, test.edge.fit.likelihood
    variances = dict.fromkeys(experiment.datasets, 0.0)
    for spectrum in likelihood.spectra:
        rows, bins = likelihood.rows[spectrum.name], spectrum.bins
        ratio = test.edge.fit.model.expected[rows] / test.without_edge.model.expected[rows]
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
