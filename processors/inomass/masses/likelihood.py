"""The Gaussian likelihood of the summed summaries, with a prior on each nuisance parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares
from scipy.stats import chi2

from inomass.events.weights import NOMINAL
from inomass.kinematics.arrays import Floats
from inomass.masses.anchors import Correction
from inomass.masses.calibration import Calibration, Summarised

# The bank's finite size as an equivalent number of events. The first scan only has to come close.
_MODEL_EVENTS, _COARSE_MODEL_EVENTS = 100_000, 3000
# The data's own covariance is blended with this many events' worth of the simulation's.
_COVARIANCE_PRIOR_EVENTS = 500

STATISTICAL, CALIBRATION, BACKGROUNDS = "statistical", "calibration statistics", "backgrounds"


class Prior(NamedTuple):
    """`group` is the systematic under which its effect is listed."""

    mean: float
    width: float
    group: str


class Template(NamedTuple):
    """Events that are not signal, under each variation. A parameter scales their weights."""

    name: str
    events: Mapping[str, Summarised]
    prior: Prior


class Sums(NamedTuple):
    summaries: Floats
    knots: Floats

    @classmethod
    def of(cls, events: Summarised) -> Self:
        return cls(events.weight @ events.summaries, events.weight @ events.knots)


@dataclass(frozen=True)
class Likelihood:
    """The parameters are the calibration's, then a factor for each template, then each variation.

    Conditioning on the recoil means that the expectation is taken at the data's own knot sums.
    """

    calibration: Calibration
    data: Summarised
    priors: Mapping[str, Prior]
    templates: Sequence[Template] = ()
    correction: Correction | None = None
    used: slice = field(default_factory=lambda: slice(None))

    @cached_property
    def sources(self) -> list[str]:
        """The variations that some simulated input has."""
        labels = [label for template in self.templates for label in template.events]
        labels += self.correction.differences if self.correction else []
        return sorted({label.removesuffix("Up") for label in labels if label.endswith("Up")})

    @cached_property
    def all_priors(self) -> dict[str, Prior]:
        priors = {name: self.priors[name] for name in self.calibration.names}
        priors |= {f"template:{template.name}": template.prior for template in self.templates}
        return priors | {
            f"variation:{name}": Prior(0, 1, f"variation {name}") for name in self.sources
        }

    def with_priors(self, changes: Mapping[str, Prior]) -> Self:
        return replace(self, priors={**self.priors, **changes})

    def fit(self, start: Floats | None = None) -> "Fit":
        """The noise depends a little on the result, so the fit is done twice."""
        best = np.array([prior.mean for prior in self.all_priors.values()])
        if start is not None:
            best[: len(start)] = start
        for _ in range(2):
            objective = _Objective(self, best)
            best, _ = objective.minimise(best)
        return Fit(self, objective, best)

    def at(self, parameters: Floats) -> "Fit":
        """The errors and χ² at given parameters, without minimising."""
        return Fit(self, _Objective(self, parameters), parameters)

    def signal_sums(self, parameters: Floats, systematic: str = NOMINAL) -> Sums:
        """The data less the templates."""
        factors = parameters[len(self.calibration.names) :][: len(self.templates)]
        summaries, knots = self._data_sums
        for factor, sums in zip(factors, self._template_sums, strict=True):
            each = sums.get(systematic, sums[NOMINAL])
            summaries, knots = summaries - factor * each.summaries, knots - factor * each.knots
        return Sums(summaries, knots)

    def difference(self, parameters: Floats, systematic: str = NOMINAL) -> Floats:
        """The observed less the expected sum of each summary."""
        summaries, knots = self.signal_sums(parameters, systematic)
        hypothesis = parameters[: len(self.calibration.names)]
        difference = summaries - knots @ self.calibration.means(hypothesis)
        if self.correction:
            difference -= knots.sum() * self.correction(hypothesis, systematic)
        return difference

    def noise(self, parameters: Floats) -> dict[str, Floats]:
        """The covariance of `difference`, by origin."""
        calibration = self.calibration
        hypothesis = parameters[: len(calibration.names)]
        means = calibration.means(hypothesis)

        def scatter(events: Summarised, *, centred: bool) -> Floats:
            residuals = events.summaries - events.knots @ means
            if centred:
                residuals -= np.average(residuals, axis=0, weights=events.weight**2)
            weighted = residuals * events.weight[:, None]
            return weighted.T @ weighted

        squares = self.data.weight**2
        trust = 1 / (1 + _COVARIANCE_PRIOR_EVENTS * (squares @ squares) / squares.sum() ** 2)
        own = (
            trust * scatter(self.data, centred=True)
            + (1 - trust) * squares.sum() * calibration.covariance
        )

        knots = self.signal_sums(parameters).knots
        relative = 1 / (_COARSE_MODEL_EVENTS if calibration.window.coarse else _MODEL_EVENTS)
        relative += self.correction.variance(hypothesis) if self.correction else 0
        model = calibration.leverage(hypothesis, knots) + relative * knots.sum() ** 2
        templates = 0 * own
        for template in self.templates:
            templates += template.prior.mean**2 * scatter(template.events[NOMINAL], centred=False)
        simulation = model * calibration.covariance + knots.sum() ** 2 * calibration.misfit
        return {STATISTICAL: own, CALIBRATION: simulation, BACKGROUNDS: templates}

    @cached_property
    def _data_sums(self) -> Sums:
        return Sums.of(self.data)

    @cached_property
    def _template_sums(self) -> list[dict[str, Sums]]:
        return [{label: Sums.of(each) for label, each in t.events.items()} for t in self.templates]


class _Objective:
    """Residuals of unit variance, with the noise and the variations' effects held fixed."""

    def __init__(self, likelihood: Likelihood, near: Floats) -> None:
        self._likelihood = likelihood
        used, window = likelihood.used, likelihood.calibration.window
        noise = {name: each[used, used] for name, each in likelihood.noise(near).items()}
        total = sum(noise.values()) + 1e-8 * np.diag(np.diag(noise[STATISTICAL]) + 1e-6)
        self._whiten = solve_triangular(np.linalg.cholesky(total), np.eye(len(total)), lower=True)
        self.noise = {name: self._whiten @ each @ self._whiten.T for name, each in noise.items()}
        shifts = [
            (likelihood.difference(near, f"{name}Up") - likelihood.difference(near, f"{name}Down"))
            / 2
            for name in likelihood.sources
        ]
        self._shifts = np.reshape(shifts, (len(shifts), len(likelihood.calibration.covariance)))
        self._means, self._widths = np.array(
            [prior[:2] for prior in likelihood.all_priors.values()]
        ).T
        self._lepton_scale = window.names.index("lepton_scale")
        self.limits = np.full((2, len(near)), np.inf) * [[-1], [1]]
        self.limits[:, :2] = window.centre[:2] + np.outer([-1, 1], window.half_widths[:2])

    def __call__(self, parameters: Floats) -> Floats:
        varied = parameters[len(parameters) - len(self._shifts) :] @ self._shifts
        difference = self._likelihood.difference(parameters) + varied
        offsets = parameters - self._means
        offsets[2] += parameters[self._lepton_scale]  # The edge is seen through the lepton scale.
        return np.concatenate(
            [self._whiten @ difference[self._likelihood.used], offsets / self._widths]
        )

    def minimise(self, start: Floats) -> tuple[Floats, float]:
        result = least_squares(
            self, start.clip(*self.limits), bounds=self.limits, x_scale="jac", ftol=1e-6
        )
        return result.x, 2 * float(result.cost)

    def jacobian(self, parameters: Floats) -> Floats:
        steps = 1e-5 * np.eye(len(parameters))
        return (
            np.array([self(parameters + step) - self(parameters - step) for step in steps]).T / 2e-5
        )


@dataclass(frozen=True)
class Fit:
    likelihood: Likelihood
    objective: _Objective
    parameters: Floats

    def __getitem__(self, name: str) -> tuple[float, float]:
        """A parameter's value and error."""
        index = list(self.likelihood.all_priors).index(name)
        return float(self.parameters[index]), float(self.errors[index])

    @cached_property
    def chi2(self) -> float:
        return float(np.sum(self.objective(self.parameters) ** 2))

    @property
    def degrees_of_freedom(self) -> int:
        """Every parameter but m₁ and m_C has a prior, which counts as a measurement."""
        return len(self._jacobian) - len(self.parameters) - 2

    @property
    def p_value(self) -> float:
        return float(chi2.sf(self.chi2, self.degrees_of_freedom))

    @cached_property
    def covariance(self) -> Floats:
        return np.asarray(np.linalg.inv(self._jacobian.T @ self._jacobian), float)

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def covariance_by_origin(self) -> dict[str, Floats]:
        """What the scatter of each input does to the result. The parts add up to `covariance`."""
        gain = self.covariance @ self._jacobian.T
        from_data, from_priors = np.hsplit(gain, [gain.shape[1] - len(self.parameters)])
        parts = {
            name: from_data @ noise @ from_data.T for name, noise in self.objective.noise.items()
        }
        for column, prior in zip(from_priors.T, self.likelihood.all_priors.values(), strict=True):
            parts[prior.group] = parts.get(prior.group, 0) + np.outer(column, column)
        return parts

    def profile(self, lsp: float, chargino_splitting: float) -> float:
        """Δχ² at given mass coordinates. The other parameters act almost linearly."""
        point = self.parameters.copy()
        point[:2] = lsp, chargino_splitting
        for _ in range(2):
            point[2:] -= self._nuisance_gain @ self.objective(point)
        return float(np.sum(self.objective(point) ** 2)) - self.chi2

    @cached_property
    def _jacobian(self) -> Floats:
        return self.objective.jacobian(self.parameters)

    @cached_property
    def _nuisance_gain(self) -> Floats:
        return np.asarray(np.linalg.pinv(self._jacobian[:, 2:]), float)
