"""Calibration from the user's own signal samples, at one mass point or more.

A sample is fitted like data, but with its masses known. That measures the detector, in just the
combinations that would otherwise move the masses. What the model still fails to describe in the
nearest sample is carried over to the data as it is.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inomass.events.weights import NOMINAL
from inomass.masses.best_fit import best_fit
from inomass.masses.moment_likelihood import Discrepancy
from inomass.masses.objective import MassFit, Objective
from inomass.masses.parameters import MASS_COORDINATES, SIGNAL, MassPoint
from inomass.masses.priors import DETECTOR_GROUPS, JointPrior
from inomass.masses.problem import EdgeConstraint, MassProblem, half_differences
from inomass.masses.trileptons import Trileptons

# As for the measured events: with fewer, the sums of the moments are far from normal.
FEWEST_EVENTS = 100
# Each costs a calibration, and further ones would add little.
_NEAREST = 4
# The distance in the mass coordinates over which a discrepancy is taken to keep its form: a factor
# of e in a mass or a splitting, which changes the leptons' spectra altogether.
_CORRELATION_LENGTH = 1.0
# The width that stands for a known mass coordinate, as a prior must be invertible.
_EXACT = 1e-4


class Anchor(NamedTuple):
    """A signal sample at known masses, which reads its events under each variation on demand."""

    name: str
    point: MassPoint
    events: Callable[[], Mapping[str, Trileptons]]


def anchored(problem: MassProblem, anchors: Sequence[Anchor], near: MassPoint) -> MassProblem:
    """`problem`, with what the samples nearest to a first estimate of the masses teach."""

    def distance(anchor: Anchor) -> float:
        return float(np.linalg.norm(anchor.point.coordinates - near.coordinates))

    names = [
        name
        for name, group in zip(problem.prior.names, problem.prior.groups, strict=True)
        if group in DETECTOR_GROUPS
    ]
    detector = problem.prior.restricted(names)
    for anchor in reversed(sorted(anchors, key=distance)[:_NEAREST]):
        fit = _fit_anchor(anchor, problem, detector)
        means = detector.vector(fit.values)
        detector = replace(detector, means=means, covariance=fit.covariance_of(names))
    correlation = math.exp(-((distance(anchor) / _CORRELATION_LENGTH) ** 2) / 2)
    return replace(problem, known=[detector], discrepancy=_discrepancy(anchor, fit, correlation))


def _fit_anchor(anchor: Anchor, problem: MassProblem, detector: JointPrior) -> MassFit:
    events, splitting = anchor.events()[NOMINAL], anchor.point.neutralino_splitting
    masses = replace(
        problem.prior.restricted(MASS_COORDINATES),
        means=anchor.point.coordinates,
        covariance=_EXACT**2 * np.eye(3),
    )
    edge = EdgeConstraint(splitting, _EXACT * splitting)
    weight, known = events.typical_weight, [masses, detector]
    return best_fit(MassProblem(events, edge, problem.config, signal_weight=weight, known=known))


def _discrepancy(anchor: Anchor, fit: MassFit, correlation: float) -> Discrepancy:
    """The sample's residuals, as far as they exceed chance: their size is taken from its χ²."""
    likelihood, (events, _) = fit.likelihood, fit[f"yield:{SIGNAL}"]
    objective = Objective.at(likelihood, fit.values)
    chi2, ndf, _ = objective.goodness_of_fit
    excess = max(chi2 / ndf - 1, 0)
    real = excess / (1 + excess)
    residuals = (likelihood.observed.sums - likelihood.expected(objective.parameters)[0]) / events
    variance = excess * likelihood.observed.signal_weight / events * (1 - correlation**2 * real)
    sums = {
        label: likelihood.calibration.basis.sums(each) / events
        for label, each in anchor.events().items()
    }
    return Discrepancy(correlation * real * residuals, variance, half_differences(sums))
