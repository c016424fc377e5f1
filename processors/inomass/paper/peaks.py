"""The peak of a histogram of solved masses, as the paper fits it, if there is one.

`docs/method.md` writes out the likelihood.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from iminuit import Minuit
from scipy.special import ndtr, xlogy

from inomass.kinematics.arrays import Floats

# In GeV: narrower than the peaks that the paper shows.
BIN_WIDTH = 5.0
# Fewer cannot fix the four parameters of the fit.
_FEWEST_SOLUTIONS = 20
# What a Gaussian must gain in −2 ln L over a falling exponential: about 3σ, wherever it sits.
_SIGNIFICANT_GAIN = 16.0
# A Gaussian wider than this fraction of its mean describes the whole distribution, not a peak.
_WIDEST_RELATIVE = 0.3
# The smooth part's logarithm changes by this over the range: from a steep fall to a gentle rise.
_SLOPE_LIMITS = (-15, 5)
# Without a significant Gaussian, a maximum within so many bins of a bound is a pile-up on it.
_PILE_UP_BINS = 3

PeakStatus = Literal["peak", "on_bound", "no_peak", "too_few", "not_converged"]


class Gaussian(NamedTuple):
    """In GeV. `error` is that of the mean."""

    mean: float
    error: float
    width: float


@dataclass(frozen=True)
class Peak:
    """A histogram of solved masses and what was found in it. Masses are in GeV.

    Attributes
    ----------
    status
        "peak", or why there is none.
    solutions
        How many there are, unweighted.
    bin_edges, values, variances
        The histogram: Σw and Σw² in each bin.
    quartiles
        Of the weighted solutions, unless they are too few.
    gaussian, curve
        The peak and the fitted content of each bin, only if `status` is "peak".
    """

    status: PeakStatus
    solutions: int
    bin_edges: Floats
    values: Floats
    variances: Floats
    quartiles: tuple[float, ...] | None = None
    gaussian: Gaussian | None = None
    curve: Floats | None = None

    @property
    def estimate(self) -> float | None:
        """The peak where there is one, and otherwise the median."""
        if self.gaussian:
            return self.gaussian.mean
        return self.quartiles[1] if self.quartiles else None


def find_peak(masses: Floats, weight: Floats, lowest: float, highest: float) -> Peak:
    """Fit a Gaussian over an exponential to the solutions between two limits.

    Parameters
    ----------
    masses, weight
        One for each solution; the masses in GeV.
    lowest, highest
        The range in GeV. A `lowest` above zero is a bound on which solutions may pile up.

    Returns
    -------
    Peak
        The histogram, and either the Gaussian or the reason for none.
    """
    inside = (masses >= lowest) & (masses < highest)
    masses, weight = masses[inside], weight[inside]
    bounds = np.arange(lowest, max(highest, lowest + 2 * BIN_WIDTH) + 1e-9, BIN_WIDTH)
    values, variances = (np.histogram(masses, bounds, weights=weight**n)[0] for n in (1, 2))
    histogram = len(masses), bounds, values, variances
    if values.sum() <= 0 or values.sum() ** 2 < _FEWEST_SOLUTIONS * variances.sum():
        return Peak("too_few", *histogram)

    order = np.argsort(masses)
    cumulative = np.maximum.accumulate(np.cumsum(weight[order])) / weight.sum()
    quartiles = tuple(map(float, np.interp([0.25, 0.5, 0.75], cumulative, masses[order])))
    unit = variances.sum() / values.sum()
    count, span = np.maximum(values, 0) / unit, bounds[-1] - lowest

    def expected(fraction: float, mean: float, width: float, slope: float) -> Floats:
        gaussian = np.diff(ndtr((bounds - mean) / width)) + 1e-12
        smooth = np.exp(slope * (bounds[1:] - lowest) / span)
        shape = fraction * gaussian / gaussian.sum() + (1 - fraction) * smooth / smooth.sum()
        return np.asarray(shape * count.sum())

    def cost(fraction: float, mean: float, width: float, slope: float) -> float:
        return -2 * float(xlogy(count, expected(fraction, mean, width, slope) + 1e-12).sum())

    def fit(fraction: float, mean: float) -> Minuit:
        """From these starting values. A fraction of zero is the fit without a Gaussian."""
        minuit = Minuit(cost, fraction=fraction, mean=mean, width=2 * BIN_WIDTH, slope=-2)
        minuit.limits = [(0, 1), (lowest, bounds[-1]), (BIN_WIDTH / 2, span / 2), _SLOPE_LIMITS]
        minuit.fixed["fraction", "mean", "width"] = fraction == 0
        return minuit.migrad()

    tallest = bounds[np.argmax(np.convolve(count, np.ones(3), "same"))] + BIN_WIDTH / 2
    best = min((fit(0.3, start) for start in (tallest, quartiles[1])), key=lambda each: each.fval)
    mean, width = best.values["mean"], best.values["width"]
    significant = fit(0, tallest).fval - best.fval > _SIGNIFICANT_GAIN
    if (
        significant
        and lowest + width < mean < bounds[-1] - width
        and width < _WIDEST_RELATIVE * mean
    ):
        if not best.valid:
            return Peak("not_converged", *histogram, quartiles)
        gaussian = Gaussian(mean, best.errors["mean"], width)
        return Peak("peak", *histogram, quartiles, gaussian, unit * expected(*best.values))
    on_bound = lowest > 0 and (
        mean - lowest <= width if significant else tallest - lowest < _PILE_UP_BINS * BIN_WIDTH
    )
    return Peak("on_bound" if on_bound else "no_peak", *histogram, quartiles)
