"""From trilepton events and an edge to three masses, or to the reason why there are none."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np
from scipy.stats import chi2

from inomass.kinematics.arrays import Floats
from inomass.masses.anchors import Anchor
from inomass.masses.calibration import Calibration, TooFewEventsError, calibrate
from inomass.masses.hypotheses import LSP_RANGE, SPLITTING_RANGE, Point, Window
from inomass.masses.likelihood import STATISTICAL, Fit, Likelihood
from inomass.masses.model import Inputs, build_likelihood
from inomass.masses.observables import INGREDIENTS, observables

FEWEST_EVENTS = 100
_MOST_WINDOWS = 3
_POOR_FIT, _HOPELESS_CHI2_PER_DEGREE = 0.001, 4.0
# A false alarm only frees two parameters, so the test is a sensitive one.
_CONTRADICTED = 0.02
_DETECTOR_PARAMETERS = ("met_resolution", "met_scale")
_ANCHOR_MARGIN = 0.15


class NoMeasurementError(Exception):
    """The data do not support a measurement. `bounds` holds any limits on m₁ that they give."""

    def __init__(self, reason: str, bounds: dict[str, float] | None = None) -> None:
        super().__init__(reason)
        self.bounds = bounds or {}


@dataclass(frozen=True)
class Measurement:
    """Arrays are in the order m₁, m₂, m_C, in GeV."""

    values: Floats
    covariances: dict[str, Floats]
    fit: Fit
    inflation: float = 1.0
    warnings: list[str] = field(default_factory=list)

    @property
    def covariance(self) -> Floats:
        return sum(self.covariances.values(), np.zeros((3, 3)))

    @property
    def total(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def stat(self) -> Floats:
        return np.sqrt(np.diag(self.covariances[STATISTICAL]))

    @property
    def systematics(self) -> dict[str, Floats]:
        parts = {name: each for name, each in self.covariances.items() if name != STATISTICAL}
        return {name: np.sqrt(np.diag(each)) for name, each in parts.items()}

    @property
    def syst(self) -> Floats:
        return np.sqrt(self.total**2 - self.stat**2)

    @property
    def correlation(self) -> Floats:
        return self.covariance / np.outer(self.total, self.total)

    @property
    def calibration(self) -> Calibration:
        return self.fit.likelihood.calibration

    def delta_chi2(self, lsp: float, chargino: float) -> float:
        """The profile likelihood, or NaN outside the calibrated window."""
        if not 0 < lsp < chargino:
            return np.nan
        window, coordinates = self.calibration.window, Point(lsp, chargino - lsp, 1).coordinates[:2]
        if np.any(np.abs(coordinates - window.centre[:2]) > window.half_widths[:2]):
            return np.nan
        return self.fit.profile(*coordinates) / self.inflation

    def intervals(self, sigmas: float) -> Floats:
        """Symmetric in the coordinates of the fit, in which the likelihood is close to Gaussian."""
        covariance = self.fit.covariance[:3, :3] * self.inflation
        best, rows = self.fit.parameters[:3], []
        for index, gradient in enumerate(_mass_gradients(best)):
            step = sigmas * covariance @ gradient / np.sqrt(gradient @ covariance @ gradient)
            rows.append([Point.at(best + sign * step).masses[index] for sign in (-1, 1)])
        return np.array(rows)

    def ingredients(self) -> dict[str, Floats]:
        """The total errors as each kind of information is added to the ones before it."""
        errors = {}
        stops = [*accumulate(INGREDIENTS.values()), None]
        for name, stop in zip([*INGREDIENTS, "learned scores"], stops, strict=True):
            partial = replace(self.fit.likelihood, used=slice(stop)).at(self.fit.parameters)
            gradients = _mass_gradients(partial.parameters)
            errors[name] = np.sqrt(
                self.inflation * np.diag(gradients @ partial.covariance[:3, :3] @ gradients.T)
            )
        return errors


def measure_masses(inputs: Inputs, hint: Calibration | None = None) -> Measurement:
    """Scan the whole range, then calibrate finely around the best point and fit again.

    `hint` is a calibration to try first, made for similar data with the same configuration.
    """
    if not inputs.edges:
        raise NoMeasurementError("there is no significant edge")
    _require_events(inputs)
    try:
        fit, warnings = _converge(inputs, hint)
    except TooFewEventsError:
        raise NoMeasurementError(
            "almost no simulated signal passes this selection and detector"
        ) from None

    gradients = _mass_gradients(fit.parameters)
    covariances = {
        name: gradients @ each[:3, :3] @ gradients.T
        for name, each in fit.covariance_by_origin().items()
    }
    inflation = 1.0
    if fit.p_value < _POOR_FIT:
        inflation = fit.chi2 / fit.degrees_of_freedom
        quality = f"χ² = {fit.chi2:.0f} for {fit.degrees_of_freedom} degrees of freedom"
        if inflation > _HOPELESS_CHI2_PER_DEGREE:
            raise NoMeasurementError(
                f"the data contradict the model ({quality}); "
                "check the detector description and the backgrounds"
            )
        warnings.append(
            f"The model fits poorly ({quality}), so the errors were widened by "
            f"{np.sqrt(inflation):.2f}. Check the detector description and the backgrounds."
        )
        covariances["poor fit"] = (inflation - 1) * np.sum(list(covariances.values()), axis=0)
    measurement = Measurement(
        Point.at(fit.parameters).masses, covariances, fit, inflation, warnings
    )
    _require_range(measurement, inputs.anchors)
    return measurement


def _require_events(inputs: Inputs) -> None:
    weight = observables(inputs.data.candidates, inputs.data.weight, inputs.whole_range.cut).weight
    effective = max(weight.sum(), 0) ** 2 / (weight @ weight) if weight.any() else 0
    if effective < FEWEST_EVENTS:
        raise NoMeasurementError(
            f"only {effective:.0f} trilepton events lie below the edge, "
            f"and at least {FEWEST_EVENTS} are needed"
        )


def _converge(inputs: Inputs, hint: Calibration | None) -> tuple[Fit, list[str]]:
    whole = inputs.whole_range
    if (
        hint
        and hint.window.heavier == whole.heavier
        and abs(hint.window.centre[2] - np.log(inputs.edges[0].value)) < 0.03
    ):
        fit, warnings = _fit_detector(build_likelihood(inputs, hint))
        if hint.window.holds(fit.parameters, fit.errors):
            return fit, warnings

    likelihood = build_likelihood(inputs, calibrate(whole, inputs.config))
    starts = (
        whole.centre[:2]
        + np.array([[0, 0], [-0.6, -0.5], [-0.6, 0.5], [0.6, -0.5], [0.6, 0.5]])
        * whole.half_widths[:2]
    )
    fit = min((likelihood.fit(start) for start in starts), key=lambda each: each.chi2)
    tried: list[Window] = []
    while (window := whole.around(fit.parameters, fit.errors)) not in tried and len(
        tried
    ) < _MOST_WINDOWS:
        tried.append(window)
        fit, warnings = _fit_detector(build_likelihood(inputs, calibrate(window, inputs.config)))
        point = Point.at(fit.parameters)
        if window.holds(fit.parameters, fit.errors) or not LSP_RANGE[0] < point.lsp < LSP_RANGE[1]:
            break
    return fit, warnings


def _fit_detector(likelihood: Likelihood) -> tuple[Fit, list[str]]:
    """Fit with the described detector, unless the data prefer another one significantly."""
    window, priors = likelihood.calibration.window, likelihood.priors
    described = likelihood.fit()
    loose = {
        name: priors[name]._replace(width=max(window.continuous[name][1], priors[name].width))
        for name in _DETECTOR_PARAMETERS
    }
    free = likelihood.with_priors(loose).fit(described.parameters)
    if chi2.sf(described.chi2 - free.chi2, len(loose)) > _CONTRADICTED:
        return described, []
    (resolution, resolution_error), (scale, scale_error) = (
        free[name] for name in _DETECTOR_PARAMETERS
    )
    finding = (
        f"they prefer a MET resolution of {resolution:.1f} ± {resolution_error:.1f} GeV "
        f"to the configured {priors['met_resolution'].mean:g}, "
        f"and a MET scale off by {scale:+.1%} ± {scale_error:.1%}"
    )
    if any(
        abs(free[name][0] - window.continuous[name][0]) > 1.2 * window.continuous[name][1]
        for name in loose
    ):
        raise NoMeasurementError(
            "the data contradict the detector description, by more than the calibration covers: "
            f"{finding}; correct [detector] and fit again"
        )
    return free, [
        f"The data contradict the detector description: {finding}. "
        "Both were left free, which widens the errors. Correct [detector] and fit again."
    ]


def _require_range(measurement: Measurement, anchors: Sequence[Anchor]) -> None:
    """Nothing is extrapolated: beyond the calibration, the result is a bound or nothing."""
    fit, window = measurement.fit, measurement.calibration.window
    point = Point.at(fit.parameters)
    lowest, highest = LSP_RANGE
    if anchors:
        points = np.array([anchor.point for anchor in anchors])
        lowest, highest = max(points[:, 0].min(), lowest), min(points[:, 0].max(), highest)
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
    distance = np.abs(fit.parameters[:2] - window.centre[:2]) + fit.errors[:2]
    if np.any(distance > window.half_widths[:2]) or not lowest <= point.lsp <= highest:
        raise NoMeasurementError(
            "the events are too few to confine the masses to a calibrated range"
        )
    if anchors:
        low, high = points[:, 1:].min(axis=0), points[:, 1:].max(axis=0)
        if np.any(
            (point[1:] < low * (1 - _ANCHOR_MARGIN)) | (point[1:] > high * (1 + _ANCHOR_MARGIN))
        ):
            raise NoMeasurementError("the mass splittings lie outside those of the signal samples")


def _mass_gradients(coordinates: Floats) -> Floats:
    """d(m₁, m₂, m_C) / d(coordinates)."""
    lsp, chargino, neutralino = np.exp(coordinates[:3])
    return np.array([[lsp, 0, 0], [lsp, 0, neutralino], [lsp, chargino, 0]])
