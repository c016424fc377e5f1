"""From trilepton events and an edge to three masses, or to the reason why there are none."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from inomass.config import Config
from inomass.config.measurement import Estimate
from inomass.edge.finding import Edge
from inomass.kinematics.arrays import Floats
from inomass.masses.anchors import Anchor, anchored
from inomass.masses.best_fit import GAPS, best_fit
from inomass.masses.calibration import TooFewEventsError
from inomass.masses.detector.control import ControlFit
from inomass.masses.detector.learning import ANY_RESOLUTION, DetectorKind, complete_detector
from inomass.masses.moment_likelihood import REACH, STATISTICAL
from inomass.masses.moments import INGREDIENT_OF, INGREDIENTS, SIGNAL_REGION, Kinematics
from inomass.masses.objective import POOR_FIT, GoodnessOfFit, MassFit, Objective
from inomass.masses.parameters import (
    FREE_MASSES,
    LSP_RANGE,
    MASS_COORDINATES,
    SPLITTING_RANGE,
    MassPoint,
)
from inomass.masses.priors import MASSES
from inomass.masses.problem import MassProblem
from inomass.simulation.selection import why_not_simulated

# With fewer events below the edge, the sums of their moments are far from normal.
FEWEST_EVENTS = 100
# Above this χ² for each degree of freedom, the model's faults would outweigh the quoted errors.
_HOPELESS_CHI2_PER_DEGREE = 3.0

Status = Literal["converged", "not_run", "not_converged", "unphysical", "rejected", "out_of_range"]


class NoMeasurementError(Exception):
    """The data do not support a measurement.

    `bounds` holds any limits on m₁ that they give, and `status` says how the fit ended.
    """

    def __init__(
        self, reason: str, bounds: dict[str, float] | None = None, status: Status = "not_run"
    ) -> None:
        super().__init__(reason)
        self.bounds, self.status = bounds or {}, status


@dataclass(frozen=True)
class MassMeasurement:
    """Arrays are in the order m₁, m₂, m_C, in GeV."""

    problem: MassProblem
    fit: MassFit

    @cached_property
    def point(self) -> MassPoint:
        """The best fit."""
        return MassPoint.of(self.fit.values)

    @cached_property
    def objective(self) -> Objective:
        """−2 ln L around the best fit."""
        return Objective.at(self.fit.likelihood, self.fit.values)

    @property
    def goodness_of_fit(self) -> GoodnessOfFit:
        """Of the best fit."""
        return self.objective.goodness_of_fit

    @property
    def values(self) -> Floats:
        """The best masses."""
        return self.point.masses

    @cached_property
    def covariance(self) -> Floats:
        """With every nuisance parameter profiled, in GeV²."""
        return self._in_masses(self.fit.covariance_of(MASS_COORDINATES))

    @property
    def total(self) -> Floats:
        """The total errors."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def scatter(self) -> Floats:
        """How far the masses would move from one sample of events to the next."""
        return np.sqrt(np.diag(self._in_masses(self.objective.scatter)))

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
        listed = [*self.fit.likelihood.prior.groups, *self.objective.noise]
        sources = [name for name in dict.fromkeys(listed) if name not in (MASSES, STATISTICAL)]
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
        chi2, ndf, p_value = self.goodness_of_fit
        if p_value < POOR_FIT:
            warnings.append(
                f"The model fits poorly (χ² = {chi2:.0f} for {ndf:.0f} degrees of freedom), and "
                "the errors do not allow for that. Check the backgrounds and the detector."
            )
        findings = [
            "{} = {:.3g} ± {:.2g}, not {:.3g}".format(name, *self.fit[name], mean)
            for name, mean in zip(prior.names, prior.means, strict=True)
            if name in self.fit.contradicted
        ]
        if findings:
            warnings.append(
                f"The data contradict the detector description: they prefer {'; '.join(findings)}. "
                "The fit follows the data. Correct [detector], or add a control dataset."
            )
        return warnings

    @cached_property
    def impacts(self) -> dict[str, float]:
        """How far m₁ moves, in GeV, when a nuisance parameter is raised by its fitted error."""
        fit, prior = self.fit, self.fit.likelihood.prior
        with_lsp = prior.named(fit.covariance[prior.names.index("lsp")])
        return {
            name: float(self.point.gradients[0, 0] * with_lsp[name] / fit.errors[name])
            for name in prior.names
            if name not in MASS_COORDINATES
        }

    def delta_chi2(self, lsp: float, chargino: float) -> float:
        """The profile likelihood at m₁ and m_C in GeV, or NaN beyond the calibration's reach."""
        if not 0 < lsp < chargino:
            return np.nan
        masses = MassPoint(lsp, chargino - lsp, 1).hypothesis
        if any(abs(masses[name] - self.fit.values[name]) > REACH[name] for name in FREE_MASSES):
            return np.nan
        return self.objective.profile(masses)

    def intervals(self, sigmas: float) -> Floats:
        """Shape (3, 2). They are symmetric in the mass coordinates, as the likelihood is."""
        covariance = self.fit.covariance_of(MASS_COORDINATES)
        best, rows = self.point.coordinates, []
        for index, gradient in enumerate(self.point.gradients):
            step = sigmas * covariance @ gradient / np.sqrt(gradient @ covariance @ gradient)
            rows.append([MassPoint.at(best + sign * step).masses[index] for sign in (-1, 1)])
        return np.array(rows)

    def ingredients(self) -> dict[str, Floats]:
        """The total errors as each kind of information is added to the ones before it."""
        covariances = {
            name: self.objective.mass_covariance(moments=level >= INGREDIENT_OF)
            for level, name in enumerate(INGREDIENTS)
        }
        return {name: np.diag(self._in_masses(each)) ** 0.5 for name, each in covariances.items()}

    def _variances(self, sources: Sequence[str]) -> Floats:
        return np.diag(self._in_masses(self.objective.mass_covariance(set(sources))))

    def _in_masses(self, covariance: Floats) -> Floats:
        return self.point.gradients @ covariance @ self.point.gradients.T


def measure_masses(problem: MassProblem, anchors: Sequence[Anchor] = ()) -> MassMeasurement:
    """Fit the masses, with the user's own signal samples if there are any.

    Raises
    ------
    NoMeasurementError
        With the reason.
    """
    require_events(problem)
    with _refusing_empty_calibrations():
        if anchors:
            near = MassPoint.of(best_fit(problem, rough=True).values)
            problem = anchored(problem, anchors, near)
        measurement = MassMeasurement(problem, best_fit(problem))
    require_fit(*measurement.goodness_of_fit)
    require_minimum(measurement.fit)
    require_range(measurement)
    return measurement


def with_observed_resolution(
    problem: MassProblem, stated: Config, kind: DetectorKind, control: ControlFit | None
) -> MassProblem:
    """`problem`, with the starting point and the detector's priors that its own events suggest.

    A rough fit, in which the MET's resolution is nearly free, shows how much pile-up there is.

    Parameters
    ----------
    stated, kind, control
        The arguments of `complete_detector`. If they give the resolution, nothing is changed.
    """
    if stated.detector.states("met_resolution") or (control and control.recoil):
        return problem

    def expecting(resolution: Estimate) -> MassProblem:
        detector = complete_detector(stated, kind, problem.events, control, resolution)
        return replace(problem, config=problem.config.replace(detector=detector))

    with _refusing_empty_calibrations():
        survey = best_fit(expecting(ANY_RESOLUTION), rough=True)
    logarithm, error = survey["log_met_resolution"]
    # A prior twice as wide as the measurement adds little to it, so the events count only once.
    observed = expecting(Estimate(math.exp(logarithm), min(2 * error, ANY_RESOLUTION.uncertainty)))
    names = (*FREE_MASSES, *GAPS)
    return replace(observed, start={name: survey[name][0] for name in names})


@contextmanager
def _refusing_empty_calibrations() -> Iterator[None]:
    try:
        yield
    except TooFewEventsError:
        raise NoMeasurementError(
            "almost no simulated signal passes this selection and detector"
        ) from None


def require_applicable(config: Config, edge: Edge | None) -> None:
    """Refuse what no fit could measure. `edge` is the lowest significant one."""
    if not config.fit.measure_masses:
        raise NoMeasurementError("fit.measure_masses is off")
    if edge and edge.origin == "two_body":
        raise NoMeasurementError(edge.meaning[0].lower() + edge.meaning[1:].removesuffix("."))
    if obstacle := why_not_simulated(config):
        raise NoMeasurementError(f"{obstacle}; give --calibration samples with the same cut")
    if not edge:
        raise NoMeasurementError("there is no significant edge")


def require_events(problem: MassProblem) -> None:
    """Refuse a signal region whose sums are too far from normal."""
    below = problem.events[Kinematics(problem.events, problem.cut).region == SIGNAL_REGION]
    if (effective := max(below.weight.sum(), 0) / below.typical_weight) < FEWEST_EVENTS:
        raise NoMeasurementError(
            f"only {effective:.0f} trilepton events lie below the edge, "
            f"and at least {FEWEST_EVENTS} are needed"
        )


def require_fit(chi2: float, ndf: float, p_value: float) -> None:
    """Refuse a model that the events contradict."""
    if chi2 > _HOPELESS_CHI2_PER_DEGREE * ndf and p_value < POOR_FIT:
        raise NoMeasurementError(
            f"the data contradict the model (χ² = {chi2:.0f} for {ndf:.0f} degrees of freedom); "
            "check the backgrounds and the detector description",
            status="rejected",
        )


def require_three_body(measurement: MassMeasurement, edge: Edge) -> None:
    """Refuse a poor fit if the edge's shape, too, favours a decay through a slepton."""
    if edge.decays["two_body"] > 0.5 and measurement.goodness_of_fit.p_value < POOR_FIT:
        raise NoMeasurementError(
            "three-body decays fit the events poorly, and the edge's shape favours a decay through "
            "a slepton, whose edge is not m₂ − m₁",
            status="rejected",
        )


def require_minimum(fit: MassFit) -> None:
    """Refuse a fit that ended at a limit that no detector reaches, or not at a minimum."""
    if fit.unphysical:
        found = ", ".join(f"{name} = {fit[name][0]:.3g}" for name in fit.unphysical)
        raise NoMeasurementError(
            f"the best fit is unphysical ({found}); describe the detector or add a control dataset",
            status="unphysical",
        )
    if not fit.converged:
        raise NoMeasurementError("the mass fit did not converge", status="not_converged")


def require_range(measurement: MassMeasurement) -> None:
    """Nothing is extrapolated: beyond the calibration, the result is a bound or nothing."""
    fit, point, (lowest, highest) = measurement.fit, measurement.point, LSP_RANGE
    low, high = measurement.intervals(1.645)[0]
    covered = f"the calibration covers m₁ from {lowest:g} to {highest:g} GeV"
    if point.lsp > highest and (bound := min(low, highest)) > lowest:
        raise NoMeasurementError(
            f"{covered}, and the data lie above: m₁ > {bound:.0f} GeV at 95% confidence",
            {"lower": bound},
            "out_of_range",
        )
    if point.lsp < lowest and (bound := max(high, lowest)) < highest:
        raise NoMeasurementError(
            f"{covered}, and the data lie below: m₁ < {bound:.0f} GeV at 95% confidence",
            {"upper": bound},
            "out_of_range",
        )
    if not SPLITTING_RANGE[0] < point.chargino_splitting < SPLITTING_RANGE[1]:
        raise NoMeasurementError(
            "m_C − m₁ lies outside the calibrated {:g} to {:g} GeV".format(*SPLITTING_RANGE),
            status="out_of_range",
        )
    centre = fit.likelihood.calibration.centre
    confined = all(
        abs(fit.values[name] - centre[name]) + fit.errors[name] <= REACH[name]
        for name in FREE_MASSES
    )
    if not (confined and lowest <= point.lsp <= highest):
        raise NoMeasurementError(
            "the events are too few to confine the masses to a calibrated range",
            status="out_of_range",
        )
