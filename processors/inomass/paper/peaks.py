"""The peak of a histogram of solved masses, as the paper fits it, if there is one."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from iminuit import Minuit
from scipy.special import ndtr, xlogy

from inomass.kinematics.arrays import Floats

BIN_WIDTH = 5.0
_FEWEST_SOLUTIONS = 20
# What a Gaussian must gain in −2 ln L over a falling exponential: about 3σ, wherever it sits.
_SIGNIFICANT_GAIN = 16.0
_WIDEST_RELATIVE = 0.3

Status = Literal["peak", "on_bound", "no_peak", "too_few"]


@dataclass(frozen=True)
class Peak:
    """In GeV. `gaussian` is (mean, error on the mean, width), and exists only for a real peak."""

    status: Status
    solutions: int
    edges: Floats
    counts: Floats
    variances: Floats
    quartiles: tuple[float, ...] | None = None
    gaussian: tuple[float, float, float] | None = None
    curve: Floats | None = None

    @property
    def estimate(self) -> float | None:
        """The peak where there is one, and otherwise the median."""
        if self.gaussian:
            return self.gaussian[0]
        return self.quartiles[1] if self.quartiles else None


def find_peak(masses: Floats, weight: Floats, lowest: float, highest: float) -> Peak:
    """Fit a Gaussian over an exponential to the solutions between the two limits."""
    inside = (masses >= lowest) & (masses < highest)
    masses, weight = masses[inside], weight[inside]
    edges = np.arange(lowest, max(highest, lowest + 2 * BIN_WIDTH) + 1e-9, BIN_WIDTH)
    counts, variances = (np.histogram(masses, edges, weights=weight**n)[0] for n in (1, 2))
    histogram = len(masses), edges, counts, variances
    if counts.sum() <= 0 or counts.sum() ** 2 < _FEWEST_SOLUTIONS * variances.sum():
        return Peak("too_few", *histogram)

    order = np.argsort(masses)
    cumulative = np.maximum.accumulate(np.cumsum(weight[order])) / weight.sum()
    quartiles = tuple(map(float, np.interp([0.25, 0.5, 0.75], cumulative, masses[order])))
    unit = variances.sum() / counts.sum()
    observed, span = np.maximum(counts, 0) / unit, edges[-1] - lowest

    def expected(fraction: float, mean: float, width: float, slope: float) -> Floats:
        gaussian = np.diff(ndtr((edges - mean) / width)) + 1e-12
        smooth = np.exp(slope * (edges[1:] - lowest) / span)
        shape = fraction * gaussian / gaussian.sum() + (1 - fraction) * smooth / smooth.sum()
        return np.asarray(shape * observed.sum())

    def cost(fraction: float, mean: float, width: float, slope: float) -> float:
        return -2 * float(xlogy(observed, expected(fraction, mean, width, slope) + 1e-12).sum())

    def fit(fraction: float, mean: float) -> Minuit:
        minuit = Minuit(cost, fraction=fraction, mean=mean, width=2 * BIN_WIDTH, slope=-2)
        minuit.limits = [(0, 1), (lowest, edges[-1]), (BIN_WIDTH / 2, span / 2), (-15, 5)]
        minuit.fixed["fraction", "mean", "width"] = fraction == 0
        return minuit.migrad()

    tallest = edges[np.argmax(np.convolve(observed, np.ones(3), "same"))] + BIN_WIDTH / 2
    best = min((fit(0.3, start) for start in (tallest, quartiles[1])), key=lambda each: each.fval)
    mean, width = best.values["mean"], best.values["width"]
    significant = fit(0, tallest).fval - best.fval > _SIGNIFICANT_GAIN
    if (
        significant
        and lowest + width < mean < edges[-1] - width
        and width < _WIDEST_RELATIVE * mean
    ):
        gaussian = mean, best.errors["mean"], width
        return Peak("peak", *histogram, quartiles, gaussian, unit * expected(*best.values))
    on_bound = lowest > 0 and (
        mean - lowest <= width if significant else tallest - lowest < 3 * BIN_WIDTH
    )
    return Peak("on_bound" if on_bound else "no_peak", *histogram, quartiles)
