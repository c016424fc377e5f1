"""The likelihood's profile in the splitting m₂ − m₁, with m₂ and the signal strength free."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from inomass.kinematics.arrays import Floats
from inomass.kinematics.line_shapes import NeutralinoDecay, dilepton_line_shape
from inomass.reinterpretation.atlas import mass_bin
from inomass.reinterpretation.points import SignalPoint, Yields

# How far q₀ has fallen at the ends of the two intervals, by Wilks's theorem.
_ONE_SIGMA, _NINETY_FIVE = 1.0, float(chi2.ppf(0.95, 1))
# Each gap of the grid is cut into so many steps, and those near the maximum are halved so often:
# 0.08 GeV at the finest, for the 20 GeV between ATLAS's coarsest points.
_FIRST_STEPS, _HALVINGS = 4, 6
# A step is halved if q₀ changes along it by more than this, plus half its depth below the maximum.
_FINEST_CHANGE = 0.2
# Keeps the correction finite in bins beyond the edge, which only resolution fills.
_LEAKAGE = 0.002
# The first lies between the others, and so is taken if the grid cannot tell.
_DECAYS: tuple[NeutralinoDecay, ...] = ("phase_space", "same_sign", "opposite_sign")


class SplittingProfile(NamedTuple):
    """The greatest q₀ at each of some ascending splittings, in GeV. Both have shape (n,)."""

    splittings: Floats
    q0: Floats

    @property
    def best(self) -> float:
        """The splitting with the greatest q₀."""
        return float(self.splittings[np.argmax(self.q0)])

    @property
    def interval_68(self) -> tuple[float, float]:
        """The lowest and the highest splitting that are allowed at 68% confidence."""
        return self._interval(_ONE_SIGMA)

    @property
    def interval_95(self) -> tuple[float, float]:
        """The same at 95%."""
        return self._interval(_NINETY_FIVE)

    def _interval(self, fall: float) -> tuple[float, float]:
        """The outermost splittings at which q₀ is `fall` below its maximum, or the grid's ends."""
        level = self.q0.max() - fall
        first, last = np.flatnonzero(self.q0 >= level)[[0, -1]]
        sides = [max(first - 1, 0), first], [min(last + 1, len(self.q0) - 1), last]
        low, high = (float(np.interp(level, self.q0[i], self.splittings[i])) for i in sides)
        return low, high


def profile_splitting(
    points: Sequence[SignalPoint],
    q0_of: Callable[[list[Yields]], list[float]],
) -> SplittingProfile:
    """Scan the splitting from the grid's smallest to its largest.

    Between two splittings of the grid, the signal is interpolated from the best point of each to
    the point of the other that is nearest in m₂.

    Parameters
    ----------
    points
        The grid of signals, each with some events.
    q0_of
        Fits each of a list of signals, and returns their q₀.
    """
    rows: dict[float, list[SignalPoint]] = {}
    q0: dict[float, float] = {}
    q0_at_points = q0_of([point.yields for point in points])
    for value, point in sorted(zip(q0_at_points, points, strict=True), key=lambda each: -each[0]):
        rows.setdefault(point.splitting, []).append(point)
        q0.setdefault(point.splitting, value)
    grid = sorted(rows)

    def nearest(row: list[SignalPoint], to: SignalPoint) -> SignalPoint:
        return min(row, key=lambda point: abs(point.neutralino2 - to.neutralino2))

    decay = likeliest_decay(
        [
            (nearest(rows[low], point), point, nearest(rows[high], point))
            for low, middle, high in zip(grid, grid[1:], grid[2:], strict=False)
            for point in rows[middle]
        ]
    )

    def signals_at(splitting: float) -> list[Yields]:
        index = int(np.searchsorted(grid, splitting))
        below, above = rows[grid[index - 1]], rows[grid[index]]
        links = (below[0], nearest(above, below[0])), (nearest(below, above[0]), above[0])
        return [interpolated(*link, splitting, decay) for link in dict.fromkeys(links)]

    def too_coarse(low: float, high: float) -> bool:
        depth = max(q0.values()) - max(q0[low], q0[high])
        return depth < 2 * _NINETY_FIVE and abs(q0[low] - q0[high]) > _FINEST_CHANGE + depth / 2

    wanted = [
        float(each) for gap in pairwise(grid) for each in np.linspace(*gap, _FIRST_STEPS + 1)[1:-1]
    ]
    for _round in range(_HALVINGS + 1):
        trials = [(splitting, signal) for splitting in wanted for signal in signals_at(splitting)]
        for (splitting, _), value in zip(trials, q0_of([each for _, each in trials]), strict=True):
            q0[splitting] = max(value, q0.get(splitting, 0.0))
        wanted = [sum(step) / 2 for step in pairwise(sorted(q0)) if too_coarse(*step)]
    return SplittingProfile(*np.transpose(sorted(q0.items())))


def likeliest_decay(triples: Sequence[tuple[SignalPoint, ...]]) -> NeutralinoDecay:
    """The line shape with which the middle point of each triple is best interpolated from its ends.

    It stands for the decay and the acceptance together. One that is too soft puts the splitting
    too high, by up to a tenth.
    """

    def distance(decay: NeutralinoDecay, triple: tuple[SignalPoint, ...]) -> float:
        """Hellinger's, squared: it weighs the channels as counting would."""
        below, point, above = triple
        shares = interpolated(below, above, point.splitting, decay)
        overlap = sum(np.sqrt(shares[c] * point.yields.get(c, 0.0)).sum() for c in shares)
        return float(1 - overlap / np.sqrt(point.events * sum(map(np.sum, shares.values()))))

    return min(_DECAYS, key=lambda decay: sum(distance(decay, each) for each in triples))


def interpolated(
    below: SignalPoint, above: SignalPoint, splitting: float, decay: NeutralinoDecay
) -> Yields:
    """The shares of a signal in each channel, at a `splitting` (GeV) between those of two others.

    A straight line between the two would put events beyond the edge. So a bin of the dilepton
    mass is corrected by how far the `decay`'s share of it lies from that straight line.
    """
    step = (splitting - below.splitting) / (above.splitting - below.splitting)
    ends = (1 - step, below), (step, above)
    shares: Yields = {}
    for weight, point in ends:
        for channel, each in point.yields.items():
            shares[channel] = shares.get(channel, 0) + weight * each / point.events

    neutralino1 = sum(weight * point.neutralino1 for weight, point in ends)
    exact = _mass_distribution(neutralino1, splitting, decay)
    at_ends = [
        (weight, _mass_distribution(p.neutralino1, p.splitting, decay)) for weight, p in ends
    ]
    for channel in shares:
        if masses := mass_bin(channel):
            straight = sum(weight * share(*masses[1:]) for weight, share in at_ends)
            shares[channel] *= (exact(*masses[1:]) + _LEAKAGE) / (straight + _LEAKAGE)
    return shares


def _mass_distribution(
    neutralino1: float, splitting: float, decay: NeutralinoDecay
) -> Callable[[float, float], float]:
    """The share of decays between two dilepton masses. Only its ratios are used."""
    masses = np.linspace(0, splitting, 201)
    centres = (masses[1:] + masses[:-1]) / 2
    density = dilepton_line_shape(centres, neutralino1, neutralino1 + splitting, decay)
    cumulative = np.concatenate([[0], np.cumsum(density / density.sum())])
    return lambda low, high: float(np.ptp(np.interp([low, high], masses, cumulative)))
