"""From trilepton events and an edge to three masses, or to the reason why there are none."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inomass.kinematics.arrays import Floats
from inomass.masses.anchors import Anchor, anchored
from inomass.masses.best_fit import best_fit
from inomass.masses.calibration import TooFewEventsError
from inomass.masses.moment_likelihood import REACH, STATISTICAL, MassFit
from inomass.masses.moments import INGREDIENT_OF, INGREDIENTS, SIGNAL_REGION, Kinematics
from inomass.masses.parameters import LSP_RANGE, SPLITTING_RANGE, MassPoint
from inomass.masses.priors import DETECTOR_GROUPS
from inomass.masses.problem import MassProblem

FEWEST_EVENTS = 100
# Below this p-value a fit gets a warning, and above this χ² for each degree of freedom no masses.
_POOR_FIT, _HOPELESS_CHI2_PER_DEGREE = 0.001, 3.0
# With twenty detector parameters, one fit in a hundred has a pull this large by chance.
_CONTRADICTING_PULL = 3.5


class NoMeasurementError(Exception):
    """The data do not support a measurement. `bounds` holds any limits on m₁ that they give."""

    def __init__(self, reason: str, bounds: dict[str, float] | None = None) -> None:
        super().__init__(reason)
        self.bounds = bounds or {}


@dataclass(frozen=True)
class MassMeasurement:
    """Arrays are in the order m₁, m₂, m_C, in GeV."""

    problem: MassProblem
    fit: MassFit

    @cached_property
    def point(self) -> MassPoint:
        """The best fit."""
        return MassPoint.at(self.fit.parameters)

    @property
    def values(self) -> Floats:
        """The best masses."""
        return self.point.masses

    @cached_property
    def covariance(self) -> Floats:
        """With every nuisance parameter profiled, in GeV²."""
        return self._in_masses(self.fit.covariance[:3, :3])

    @property
    def total(self) -> Floats:
        """The total errors."""
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def stat(self) -> Floats:
        """The errors with every nuisance parameter fixed."""
        return np.sqrt(self._variances([]))

    @property
    def syst(self) -> Floats:
        """What the total errors have beyond `stat`, in quadrature."""
        return np.sqrt(np.maximum(self.total**2 - self.stat**2, 0))

    @cached_property
    def systematics(self) -> dict[str, Floats]:
        """By source. They add up to `syst` in quadrature.

        Sources are set free one after another, and each is given the variance that it adds. As that
        depends on the order, it is averaged with the reverse order.
        """
        listed = [*self.fit.likelihood.prior.groups[3:], *self.fit.noise]
        sources = [name for name in dict.fromkeys(listed) if name != STATISTICAL]
        added = [
            np.diff([self._variances(order[:n]) for n in range(len(order) + 1)], axis=0)
            for order in (sources, sources[::-1])
        ]
        errors = np.sqrt(np.maximum((added[0] + added[1][::-1]) / 2, 0))
        return dict(zip(sources, errors, strict=True))

    @property
    def correlation(self) -> Floats:
        """Shape (3, 3)."""
        return self.covariance / np.outer(self.total, self.total)

    @property
    def warnings(self) -> list[str]:
        """Where the events and the model disagree."""
        warnings, prior = [], self.fit.likelihood.prior
        chi2, ndf, p_value = self.fit.goodness_of_fit
        if p_value < _POOR_FIT:
            warnings.append(
                f"The model fits poorly (χ² = {chi2:.0f} for {ndf:.0f} degrees of freedom), and "
                "the errors do not allow for that. Check the backgrounds and the detector."
            )
        # A pull's own spread is what the events add to the prior, but at least half its width.
        spread = np.sqrt(np.maximum(prior.widths**2 - self.fit.errors**2, prior.widths**2 / 4))
        far = np.abs(self.fit.parameters - prior.means) > _CONTRADICTING_PULL * spread
        findings = [
            f"{prior.names[i]} = {self.fit.parameters[i]:.3g} ± {self.fit.errors[i]:.2g}, "
            f"not {prior.means[i]:.3g}"
            for i in np.flatnonzero(far & np.isin(prior.groups, DETECTOR_GROUPS))
        ]
        if findings:
            warnings.append(
                f"The data contradict the detector description: they prefer {'; '.join(findings)}. "
                "The fit follows the data. Correct [detector], or add a control dataset."
            )
        return warnings

    def delta_chi2(self, lsp: float, chargino: float) -> float:
        """The profile likelihood at m₁ and m_C in GeV, or NaN beyond the calibration's reach."""
        if not 0 < lsp < chargino:
            return np.nan
        coordinates = MassPoint(lsp, chargino - lsp, 1).coordinates[:2]
        if np.any(np.abs(coordinates - self.fit.parameters[:2]) > list(REACH.values())[:2]):
            return np.nan
        return self.fit.profile(*coordinates)

    def intervals(self, sigmas: float) -> Floats:
        """Shape (3, 2). They are symmetric in the mass coordinates, as the likelihood is."""
        covariance, best, rows = self.fit.covariance[:3, :3], self.fit.parameters[:3], []
        for index, gradient in enumerate(self.point.gradients):
            step = sigmas * covariance @ gradient / np.sqrt(gradient @ covariance @ gradient)
            rows.append([MassPoint.at(best + sign * step).masses[index] for sign in (-1, 1)])
        return np.array(rows)

    def ingredients(self) -> dict[str, Floats]:
        """The total errors as each kind of information is added to the ones before it."""
        covariances = {
            name: self.fit.mass_covariance(moments=level >= INGREDIENT_OF)
            for level, name in enumerate(INGREDIENTS)
        }
        return {name: np.diag(self._in_masses(each)) ** 0.5 for name, each in covariances.items()}

    def _variances(self, sources: Sequence[str]) -> Floats:
        return np.diag(self._in_masses(self.fit.mass_covariance(set(sources))))

    def _in_masses(self, covariance: Floats) -> Floats:
        return self.point.gradients @ covariance @ self.point.gradients.T


def measure_masses(problem: MassProblem, anchors: Sequence[Anchor] = ()) -> MassMeasurement:
    """Fit the masses, with the user's own signal samples if there are any.

    Raises
    ------
    NoMeasurementError
        With the reason.
    """
    below = problem.events[Kinematics(problem.events, problem.cut).region == SIGNAL_REGION]
    if (effective := max(below.weight.sum(), 0) / below.typical_weight) < FEWEST_EVENTS:
        raise NoMeasurementError(
            f"only {effective:.0f} trilepton events lie below the edge, "
            f"and at least {FEWEST_EVENTS} are needed"
        )
    try:
        if anchors:
            near = MassPoint.at(best_fit(problem, rough=True).parameters)
            problem = anchored(problem, anchors, near)
        measurement = MassMeasurement(problem, best_fit(problem))
    except TooFewEventsError:
        raise NoMeasurementError(
            "almost no simulated signal passes this selection and detector"
        ) from None

    chi2, ndf, p_value = measurement.fit.goodness_of_fit
    if chi2 > _HOPELESS_CHI2_PER_DEGREE * ndf and p_value < _POOR_FIT:
        raise NoMeasurementError(
            f"the data contradict the model (χ² = {chi2:.0f} for {ndf:.0f} degrees of freedom); "
            "check the backgrounds and the detector description"
        )
    _require_range(measurement)
    return measurement


def _require_range(measurement: MassMeasurement) -> None:
    """Nothing is extrapolated: beyond the calibration, the result is a bound or nothing."""
    fit, point, (lowest, highest) = measurement.fit, measurement.point, LSP_RANGE
    low, high = measurement.intervals(1.645)[0]
    covered = f"the calibration covers m₁ from {lowest:g} to {highest:g} GeV"
    if point.lsp > highest and (bound := min(low, highest)) > lowest:
        raise NoMeasurementError(
            f"{covered}, and the data lie above: m₁ > {bound:.0f} GeV at 95% confidence",
            {"lower": bound},
        )
    if point.lsp < lowest and (bound := max(high, lowest)) < highest:
        raise NoMeasurementError(
            f"{covered}, and the data lie below: m₁ < {bound:.0f} GeV at 95% confidence",
            {"upper": bound},
        )
    if not SPLITTING_RANGE[0] < point.chargino_splitting < SPLITTING_RANGE[1]:
        raise NoMeasurementError(
            "m_C − m₁ lies outside the calibrated {:g} to {:g} GeV".format(*SPLITTING_RANGE)
        )
    centre = MassPoint.of(fit.likelihood.calibration.centre).coordinates
    distance = np.abs(fit.parameters[:2] - centre[:2]) + fit.errors[:2]
    if np.any(distance > list(REACH.values())[:2]) or not lowest <= point.lsp <= highest:
        raise NoMeasurementError(
            "the events are too few to confine the masses to a calibrated range"
        )
