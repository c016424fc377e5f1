"""−2 ln L as a sum of squares near one point: its minimum, its errors and its goodness of fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import least_squares
from scipy.stats import chi2

from inomass.kinematics.arrays import Floats, Mask
from inomass.masses.moment_likelihood import ACCURACY, STATISTICAL, Likelihood, whitening
from inomass.masses.moments import MOMENTS, outer_moment
from inomass.masses.parameters import FREE_MASSES, MASS_COORDINATES, Hypothesis
from inomass.masses.priors import DETECTOR_GROUPS, DETECTOR_RANGES, MASSES, REACHED_LIMITS

# A fit is repeated until −2 ln L falls by less than this, but at most so many times.
_SETTLED, _MOST_ROUNDS = 0.1, 12
# If the last gain exceeds this, the result still moves by its error, and has not converged.
_UNSETTLED = 1.0
# No slope is shrunk to nothing, which would leave a mass without any constraint.
_MOST_SHRINKING = 0.8
# The goodness of fit is taken with priors this much wider. Most are cautious, and a truth near
# their centres would otherwise make every fit look too good.
_LOOSENING = 3.0
# A correct model fits worse than this p-value in one case of a thousand.
POOR_FIT = 0.001
# In widths of the prior. If twenty detector parameters were all measured, one fit in twenty would
# have a pull this large by chance. Most stay near their priors, so it is far rarer.
_CONTRADICTING_PULL = 3.0
# A parameter at a limit is unphysical if the fit would carry it so many of its errors beyond.
_PRESSING = 2.0


class GoodnessOfFit(NamedTuple):
    """`ndf` is the mean of χ² if the model is right."""

    chi2: float
    ndf: float
    p_value: float


@dataclass(frozen=True)
class MassFit:
    """Where a `likelihood` has its maximum.

    Attributes
    ----------
    values, errors
        Of each parameter. An error is with all other parameters profiled.
    covariance
        In the order of `values`.
    cost
        −2 ln L.
    contradicted
        The detector's parameters that the events pull far from their priors.
    unphysical
        The parameters that the events have driven to a limit that no detector reaches.
    """

    likelihood: Likelihood
    values: dict[str, float]
    errors: dict[str, float]
    covariance: Floats
    cost: float
    converged: bool
    contradicted: list[str]
    unphysical: list[str]

    def __getitem__(self, name: str) -> tuple[float, float]:
        """A parameter's value and error."""
        return self.values[name], self.errors[name]

    def covariance_of(self, names: Sequence[str]) -> Floats:
        """Of these parameters, in this order."""
        rows = self.likelihood.prior.indices(names)
        return self.covariance[np.ix_(rows, rows)]


def maximise(likelihood: Likelihood, start: Hypothesis) -> MassFit:
    """A parameter that `start` lacks begins at its prior's mean.

    The noise depends on the result, so the fit is repeated with that of the last one.
    """
    limits = likelihood.limits
    objective = Objective(likelihood, likelihood.prior.vector(start).clip(*limits))
    for repetition in range(_MOST_ROUNDS):
        best = least_squares(
            objective.residuals,
            objective.parameters,
            objective.jacobian,
            bounds=limits,
            x_scale="jac",
            ftol=1e-4,
            max_nfev=15,
        )
        gain = objective.cost - 2 * best.cost
        if gain < _SETTLED:
            return Objective(likelihood, best.x).result(converged=True)
        # Whole steps can swing between two results, each with the other's noise.
        halfway = (best.x + objective.parameters) / 2
        objective = Objective(likelihood, best.x if repetition < 2 else halfway)
    return objective.result(converged=gain < _UNSETTLED)


@dataclass(frozen=True)
class Objective:
    """A likelihood near `parameters`, with the noise that it has there."""

    likelihood: Likelihood
    parameters: Floats

    @classmethod
    def at(cls, likelihood: Likelihood, values: Hypothesis) -> Self:
        """From the parameters by name."""
        return cls(likelihood, likelihood.prior.vector(values))

    def residuals(self, parameters: Floats) -> Floats:
        """Those of the moments and then of the priors. Their squares add up to −2 ln L."""
        difference = self._difference(parameters)
        difference -= self._shape_errors @ (parameters - self.parameters)
        of_priors = self.likelihood.constraints(parameters)[0]
        return np.concatenate([self._whitening @ difference, of_priors])

    def jacobian(self, parameters: Floats) -> Floats:
        """The derivatives of `residuals`, shape (residuals, parameters)."""
        of_priors = self.likelihood.constraints(parameters)[1]
        return np.vstack([-self._whitening @ self._slopes(parameters), of_priors])

    @cached_property
    def cost(self) -> float:
        """−2 ln L."""
        return float(self._residuals @ self._residuals)

    @cached_property
    def noise(self) -> dict[str, Floats]:
        """See `Likelihood.noise`."""
        return self.likelihood.noise(self.parameters)

    @cached_property
    def covariance(self) -> Floats:
        """Of the parameters."""
        return _inverse(self._jacobian.T @ self._jacobian)

    def result(self, *, converged: bool) -> MassFit:
        """The record of a fit that ends here."""
        prior, errors = self.likelihood.prior, np.sqrt(np.diag(self.covariance))
        values = prior.named(self.parameters)
        far = np.abs(self.parameters - prior.means) > _CONTRADICTING_PULL * prior.widths
        far &= np.isin(prior.groups, DETECTOR_GROUPS)
        pressing = np.abs(self._jacobian.T @ self._residuals) * errors > _PRESSING
        contradicted, driven = (np.array(prior.names)[each] for each in (far, far | pressing))
        unphysical = [
            name for name in DETECTOR_RANGES if name in driven and _is_at_limit(name, values[name])
        ]
        return MassFit(
            self.likelihood,
            values,
            prior.named(errors),
            self.covariance,
            self.cost,
            converged,
            contradicted.tolist(),
            unphysical,
        )

    def mass_covariance(
        self, sources: set[str] | None = None, moments: Mask | None = None
    ) -> Floats:
        """The covariance of the `MASS_COORDINATES`, shape (3, 3).

        Parameters
        ----------
        sources
            If given, only these sources of error count, besides the events' own statistics. The
            parameters of all others are fixed, and their noise is left out.
        moments
            If given, which of them are used.
        """
        prior, used = self.likelihood.prior, np.ones(MOMENTS, bool) if moments is None else moments
        sources = {*self.noise, *prior.groups} if sources is None else sources
        counted = {STATISTICAL, MASSES, *sources}
        free = [row for row, group in enumerate(prior.groups) if group in counted]
        noise = np.sum([each for name, each in self.noise.items() if name in counted], axis=0)
        slopes = whitening(noise[np.ix_(used, used)]) @ self._slopes(self.parameters)[used]
        jacobian = np.vstack([slopes, self._jacobian[MOMENTS:]])[:, free]
        rows = list(map(free.index, prior.indices(MASS_COORDINATES)))
        return _inverse(jacobian.T @ jacobian)[np.ix_(rows, rows)]

    @cached_property
    def scatter(self) -> Floats:
        """The covariance of the `MASS_COORDINATES` from one sample of events to the next."""
        rows = self.likelihood.prior.indices(MASS_COORDINATES)
        response = self.covariance[rows] @ self._jacobian[:MOMENTS].T
        return response @ response.T

    @cached_property
    def goodness_of_fit(self) -> GoodnessOfFit:
        """The p-value is that of a scaled χ² with the right mean and variance (Satterthwaite).

        Both follow from the measured events themselves. Counting moments would not do: an empty
        region adds nothing to χ², and one rare event adds much.
        """
        observed = self.likelihood.observed
        loosened = np.where(np.arange(len(self._jacobian)) < MOMENTS, 1, 1 / _LOOSENING)
        jacobian = loosened[:, None] * self._jacobian
        left_over = np.eye(len(jacobian)) - jacobian @ _inverse(jacobian.T @ jacobian) @ jacobian.T
        noise = outer_moment(observed.regions, observed.weight**2)
        noise += sum(
            each for source, each in self.noise.items() if source not in (STATISTICAL, ACCURACY)
        )
        scatter = np.diag(loosened**2)
        scatter[:MOMENTS, :MOMENTS] = self._whitening @ noise @ self._whitening.T
        product = left_over @ scatter
        mean, variance = np.trace(product), 2 * np.sum(product * product.T)
        metric = self._whitening.T @ left_over[:MOMENTS, :MOMENTS] @ self._whitening
        for rows, events, values in observed.regions:  # What an event adds alone is in the mean.
            leverage = np.sum(values * (metric[rows, rows] @ values), axis=0)
            variance -= 2 * np.sum((observed.weight[events] ** 2 * leverage) ** 2)
        statistic = float(np.sum((left_over @ (loosened * self._residuals)) ** 2))
        scale = variance / (2 * mean)
        p_value = chi2.sf(statistic / scale, mean / scale)
        return GoodnessOfFit(statistic, float(mean), float(p_value))

    def profile(self, masses: Hypothesis) -> float:
        """The rise of −2 ln L at these `FREE_MASSES`. The rest act almost linearly."""
        point = self.parameters.copy()
        point[self.likelihood.prior.indices(FREE_MASSES)] = [masses[name] for name in FREE_MASSES]
        for _ in range(2):
            point -= self._nuisance_gain @ (self.residuals(point) - self._held_back)
        least = self.cost - self._held_back @ self._held_back
        return float(np.sum((self.residuals(point) - self._held_back) ** 2) - least)

    @cached_property
    def _held_back(self) -> Floats:
        """The part of the residuals that only the parameters' limits keep the fit from removing."""
        return self._jacobian @ (self.covariance @ (self._jacobian.T @ self._residuals))

    @cached_property
    def _nuisance_gain(self) -> Floats:
        """From residuals to the step that removes most of them at fixed `FREE_MASSES`."""
        free = ~np.isin(self.likelihood.prior.names, FREE_MASSES)
        gain, nuisances = np.zeros_like(self._jacobian.T), self._jacobian[:, free]
        gain[free] = _inverse(nuisances.T @ nuisances) @ nuisances.T
        return gain

    @cached_property
    def _residuals(self) -> Floats:
        return self.residuals(self.parameters)

    @cached_property
    def _jacobian(self) -> Floats:
        return self.jacobian(self.parameters)

    @cached_property
    def _observed(self) -> Floats:
        return self.likelihood.observed.sums

    @cached_property
    def _whitening(self) -> Floats:
        return whitening(np.sum(list(self.noise.values()), axis=0))

    def _difference(self, parameters: Floats) -> Floats:
        """The observed less the expected sums."""
        difference = self._observed - self.likelihood.expected(parameters)[0]
        return difference + self._slope_errors @ self.likelihood.offsets(parameters)

    def _slopes(self, parameters: Floats) -> Floats:
        return self.likelihood.expected(parameters)[1] + self._shape_errors - self._slope_errors

    @cached_property
    def _slope_errors(self) -> Floats:
        """The likeliest error of the slopes, shape (moments, parameters).

        Noise in a slope looks like information. It would hold the fit near the calibration's centre
        and make its errors too small, so each combination of slopes is shrunk by the share of it
        that is noise. This is regression calibration.
        """
        slopes = self.likelihood.expected(self.parameters)[1]
        whitened = self._whitening @ slopes
        unit = np.linalg.norm(whitened, axis=0) + 1e-12
        parts = self._whitening @ self.likelihood.slope_noise(self.parameters)
        noise = np.vstack(list(parts)) / unit
        information = (whitened / unit).T @ (whitened / unit) + 1e-9 * np.eye(len(unit))
        shares, directions = eigh(noise.T @ noise, information)
        shrunk = directions * shares.clip(0, _MOST_SHRINKING) @ directions.T @ information
        return np.asarray(slopes / unit @ shrunk * unit)

    @cached_property
    def _shape_errors(self) -> Floats:
        """The likeliest error of each shape, in the column of the parameter that scales it.

        With it, the fit follows how the noise grows with that parameter, as in the method of Barlow
        and Beeston. Without it, a template of few events would be fitted too small.
        """
        weighted = self._whitening.T @ (self._whitening @ self._difference(self.parameters))
        errors = np.zeros((MOMENTS, len(self.parameters)))
        for index, _, covariance in self.likelihood.shape_noise:
            errors[:, index] += self.parameters[index] * (covariance @ weighted)
        return errors


def _is_at_limit(name: str, value: float) -> bool:
    """Of a detector. A limit of zero is an ideal detector's, and so does not count."""
    low, high = DETECTOR_RANGES[name]
    position = (value - low) / (high - low)
    return name not in REACHED_LIMITS and (position > 0.99 or (low != 0 and position < 0.01))


def _inverse(matrix: Floats) -> Floats:
    """Of a positive matrix whose rows have very different units."""
    scale = np.outer(*[np.diag(matrix) ** -0.5] * 2)
    return np.asarray(np.linalg.inv(matrix * scale) * scale)
