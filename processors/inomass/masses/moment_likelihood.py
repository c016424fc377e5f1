"""The likelihood of the summed moments, as `docs/mass_likelihood.md` writes it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, solve_triangular
from scipy.optimize import least_squares
from scipy.stats import chi2

from inomass.kinematics.arrays import Floats, Mask
from inomass.masses.calibration import Calibration
from inomass.masses.moments import MOMENTS, RegionMoments, outer_moment
from inomass.masses.parameters import CASCADES, DIBOSONS, HEAVIER_NEUTRALINO, SIGNAL
from inomass.masses.priors import (
    BACKGROUNDS,
    DETECTOR_GROUPS,
    DETECTOR_RANGES,
    HEAVIER_STATES,
    REACHED_LIMITS,
    JointPrior,
    physical_range,
)

STATISTICAL, CALIBRATION, ACCURACY = "statistical", "calibration statistics", "model accuracy"

# The model is approximate, and with enough events its faults would outweigh their statistics. So a
# component's mean moments get the covariance of a sample of this many events, which is listed under
# this source. The dibosons' is their bank before cuts. The others are a judgement: 0.2% of each
# moment's spread for the signal, and more for the heavier states, whose decays are simplified.
# With 3,000 signal events that adds 1% to the variance of the sums, and with 300,000 it doubles it.
_MODEL_ACCURACY = {
    SIGNAL: (300_000, ACCURACY),
    HEAVIER_NEUTRALINO: (100_000, HEAVIER_STATES),
    CASCADES: (100_000, HEAVIER_STATES),
    DIBOSONS: (20_000, BACKGROUNDS),
}
# An empty region still has the variance of this many events of each component, and every moment
# at least this variance for each event. The first keeps the covariance invertible, and the
# second damps combinations that hold more of the simulation's noise than information.
_FEWEST_EVENTS, _LEAST_VARIANCE = 3.0, 1e-5
# The detector's priors have the tails of Student's t, so that the events overrule a wrong one.
# With six degrees of freedom, a pull of 5σ costs as much as one of 3σ would without the tails.
TAIL_FREEDOM = 6.0
# A fit is repeated until −2 ln L falls by less than this, but at most so many times.
_SETTLED, _MOST_ROUNDS = 0.1, 12
# If the last gain exceeds this, the result still moves by its error, and has not converged.
_UNSETTLED = 1.0
# The priors of exact values are narrower than this.
_EXACT_WIDTH = 1e-3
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
# How far one calibration is followed from its centre: two to four of the steps with which its
# slopes were taken.
REACH = {"lsp": 0.5, "chargino_splitting": 0.4, "heavier_gap": 1.0, "cascade_gap": 0.6}


class Template(NamedTuple):
    """The summed moments of a background dataset, for a normalisation of 1.

    Attributes
    ----------
    sums
        Shape (moments,).
    in_data, own_noise
        The covariance that its events add to the data's sums, and that of `sums` itself.
    shifts
        For each variation, half the difference of `sums` between up and down.
    """

    sums: Floats
    in_data: Floats
    own_noise: Floats
    shifts: Mapping[str, Floats]


class Discrepancy(NamedTuple):
    """What the user's signal samples add to the mean moments of one signal event.

    `variance` is that of `offset`, in units of the signal's second moment. `shifts` is as in a
    `Template`.
    """

    offset: Floats
    variance: float
    shifts: Mapping[str, Floats]


NO_DISCREPANCY = Discrepancy(np.zeros(MOMENTS), 0.0, {})


class Observed(NamedTuple):
    """The measured events. `signal_weight` is Σw²/Σw of those that no template stands for."""

    regions: list[RegionMoments]
    weight: Floats
    signal_weight: float

    @property
    def sums(self) -> Floats:
        """Σ weight × moment, shape (moments,)."""
        return np.concatenate([each.values @ self.weight[each.events] for each in self.regions])


@dataclass(frozen=True)
class Likelihood:
    """A parameter vector is in the order of `prior.names`, which begin with the calibration's."""

    calibration: Calibration
    observed: Observed
    prior: JointPrior
    templates: Mapping[str, Template]
    discrepancy: Discrepancy

    def expected(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The expected sums, and their derivatives with shape (moments, parameters)."""
        size, index = len(self._centre), self._index
        step = parameters[:size] - self._centre
        # The moments are linear in the MET's variance, and not in the logarithm of its width.
        stretch, resolution = np.ones(size), index["log_met_resolution"]
        stretch[resolution] = np.exp(2 * min(step[resolution], 3))
        step[resolution] = (stretch[resolution] - 1) / 2

        sums, jacobian = np.zeros(MOMENTS), np.zeros((MOMENTS, len(parameters)))
        for name, model in self.calibration.components.items():
            bend, events = model.curvature @ step[:2], parameters[index[f"yield:{name}"]]
            mean = model.mean + model.slopes @ step + bend @ step[:2] / 2
            jacobian[:, :size] += events * stretch * model.slopes
            jacobian[:, :2] += events * bend
            sums += self._add(f"yield:{name}", mean, {}, parameters, jacobian)
        offset, _, shifts = self.discrepancy
        sums += self._add(f"yield:{SIGNAL}", offset, shifts, parameters, jacobian)
        for name, template in self.templates.items():
            sums += self._add(
                f"dataset:{name}", template.sums, template.shifts, parameters, jacobian
            )
        return sums, jacobian

    def offsets(self, parameters: Floats) -> Floats:
        """From the calibration's centre, and 0 for the parameters that it does not have."""
        size = len(self._centre)
        return np.append(parameters[:size] - self._centre, np.zeros(len(parameters) - size))

    def slope_noise(self, parameters: Floats) -> Floats:
        """That of the components, for the derivatives of the expected sums."""
        parts = [
            parameters[self._index[f"yield:{name}"]] * each.slope_noise
            for name, each in self.calibration.components.items()
        ]
        noise = np.sum(parts, axis=0)
        return np.pad(noise, ((0, 0), (0, 0), (0, len(parameters) - noise.shape[2])))

    def noise(self, parameters: Floats) -> dict[str, Floats]:
        """The covariance of the observed less the expected sums, by source."""
        weight, counting = self.observed.signal_weight, np.zeros((MOMENTS, MOMENTS))
        for name, model in self.calibration.components.items():
            events = parameters[self._index[f"yield:{name}"]]
            counting += weight * (max(events, 0) + _FEWEST_EVENTS * weight) * model.outer_moment
        for name, template in self.templates.items():
            counting += max(parameters[self._index[f"dataset:{name}"]], 0.1) * template.in_data
        for rows, *_ in self.observed.regions:
            events = counting[rows.start, rows.start] + weight**2  # The first moment counts them.
            counting[rows, rows] += _LEAST_VARIANCE * events * np.eye(rows.stop - rows.start)
        parts = {STATISTICAL: counting}
        for index, source, covariance in self.shape_noise:
            parts[source] = parts.get(source, 0) + parameters[index] ** 2 * covariance
        return parts

    @cached_property
    def shape_noise(self) -> list[tuple[int, str, Floats]]:
        """The doubt in each shape: the parameter that scales it, the source, and its covariance."""
        terms = []
        for name, model in self.calibration.components.items():
            index, (trusted, source) = self._index[f"yield:{name}"], _MODEL_ACCURACY[name]
            doubt = 1 / trusted + (self.discrepancy.variance if name == SIGNAL else 0)
            terms.append((index, CALIBRATION, model.outer_moment / model.effective_events))
            terms.append((index, source, doubt * model.outer_moment))
        for name, template in self.templates.items():
            terms.append((self._index[f"dataset:{name}"], BACKGROUNDS, template.own_noise))
        return terms

    def constraints(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The priors as residuals of unit variance, and their derivatives by the parameters."""
        pulls = self._prior_whitening @ (parameters - self.prior.means)
        squared = np.where(self._heavy_tailed, pulls**2 / TAIL_FREEDOM, 0) + 1e-12
        softening = np.sqrt(np.log1p(squared) / squared)
        return pulls * softening, self._prior_whitening / (softening * (1 + squared))[:, None]

    def maximise(self, start: Floats) -> "MassFit":
        """The noise depends on the result, so the fit is repeated with that of the last one."""
        ranges, means = np.transpose(list(map(physical_range, self.prior.names))), self.prior.means
        # What the user states is allowed, and a value that is known exactly needs no limit.
        limits = np.array([np.minimum(ranges[0], means), np.maximum(ranges[1], means)])
        limits[:, self._heavy_tailed & (self.prior.widths < _EXACT_WIDTH)] = [[-np.inf], [np.inf]]
        for name, reach in REACH.items():
            limits[:, self._index[name]] = self.calibration.centre[name] + np.array([-reach, reach])
        fit = MassFit(self, start.clip(*limits))
        for repetition in range(_MOST_ROUNDS):
            best = least_squares(
                fit.residuals,
                fit.parameters,
                fit.jacobian,
                bounds=limits,
                x_scale="jac",
                ftol=1e-4,
                max_nfev=15,
            )
            gain = np.sum(fit.residuals(fit.parameters) ** 2) - 2 * best.cost
            if gain < _SETTLED:
                return MassFit(self, best.x)
            # Whole steps can swing between two results, each with the other's noise.
            fit = MassFit(self, best.x if repetition < 2 else (best.x + fit.parameters) / 2)
        return replace(fit, converged=gain < _UNSETTLED)

    def _add(
        self,
        scale: str,
        nominal: Floats,
        shifts: Mapping[str, Floats],
        parameters: Floats,
        jacobian: Floats,
    ) -> Floats:
        """One term of the expected sums. Its derivatives are added to `jacobian`."""
        factor = parameters[self._index[scale]]
        for name, shift in shifts.items():
            nominal = nominal + parameters[self._index[f"variation:{name}"]] * shift
            jacobian[:, self._index[f"variation:{name}"]] += factor * shift
        jacobian[:, self._index[scale]] += nominal
        return np.asarray(factor * nominal)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.prior.names)}

    @cached_property
    def _centre(self) -> Floats:
        return np.array(list(self.calibration.centre.values()))

    @cached_property
    def _heavy_tailed(self) -> Mask:
        return np.isin(self.prior.groups, DETECTOR_GROUPS)

    @cached_property
    def _prior_whitening(self) -> Floats:
        whitening = _whitening(self.prior.covariance)
        # The edge is seen through the lepton scale, so its prior is on their sum.
        scale, splitting = self.prior.indices(["lepton_scale", "neutralino_splitting"])
        whitening[:, scale] += whitening[:, splitting]
        return whitening


class GoodnessOfFit(NamedTuple):
    """`ndf` is the mean of χ² if the model is right."""

    chi2: float
    ndf: float
    p_value: float


@dataclass(frozen=True)
class MassFit:
    """A likelihood near `parameters`, with the noise that it has there."""

    likelihood: Likelihood
    parameters: Floats
    converged: bool = True

    def __getitem__(self, name: str) -> tuple[float, float]:
        """A parameter's value and error."""
        index = self.likelihood.prior.names.index(name)
        return float(self.parameters[index]), float(self.errors[index])

    @property
    def hypothesis(self) -> dict[str, float]:
        """The parameters by name."""
        return dict(zip(self.likelihood.prior.names, self.parameters.tolist(), strict=True))

    @cached_property
    def cost(self) -> float:
        """−2 ln L."""
        return float(np.sum(self.residuals(self.parameters) ** 2))

    @cached_property
    def contradicted(self) -> list[str]:
        """The detector's parameters that the events pull far from their priors."""
        prior = self.likelihood.prior
        far = np.abs(self.parameters - prior.means) > _CONTRADICTING_PULL * prior.widths
        return [
            prior.names[i] for i in np.flatnonzero(far & np.isin(prior.groups, DETECTOR_GROUPS))
        ]

    @cached_property
    def unphysical(self) -> list[str]:
        """The parameters that the events have driven to a limit that no detector reaches.

        A limit of zero is an ideal detector's, and so is not among those.
        """
        pressing = np.abs(self._jacobian.T @ self.residuals(self.parameters)) * self.errors
        found = []
        for name, (low, high) in DETECTOR_RANGES.items():
            position = (self[name][0] - low) / (high - low)
            at_limit = position > 0.99 or (low != 0 and position < 0.01)
            index = self.likelihood.prior.names.index(name)
            driven = name in self.contradicted or pressing[index] > _PRESSING
            if at_limit and driven and name not in REACHED_LIMITS:
                found.append(name)
        return found

    def residuals(self, parameters: Floats) -> Floats:
        """Those of the moments and then of the priors. Their squares add up to −2 ln L."""
        difference = self._observed - self.likelihood.expected(parameters)[0]
        difference += self._slope_errors @ self.likelihood.offsets(parameters)
        difference -= self._shape_errors @ (parameters - self.parameters)
        of_priors = self.likelihood.constraints(parameters)[0]
        return np.concatenate([self._whitening @ difference, of_priors])

    def jacobian(self, parameters: Floats) -> Floats:
        """The derivatives of `residuals`, shape (residuals, parameters)."""
        of_priors = self.likelihood.constraints(parameters)[1]
        return np.vstack([-self._whitening @ self._slopes(parameters), of_priors])

    @cached_property
    def noise(self) -> dict[str, Floats]:
        """See `Likelihood.noise`."""
        return self.likelihood.noise(self.parameters)

    @cached_property
    def covariance(self) -> Floats:
        """Of the parameters."""
        return _inverse(self._jacobian.T @ self._jacobian)

    @cached_property
    def errors(self) -> Floats:
        """Of the parameters, each with all others profiled."""
        return np.sqrt(np.diag(self.covariance))

    def mass_covariance(
        self, sources: set[str] | None = None, moments: Mask | None = None
    ) -> Floats:
        """The covariance of the mass coordinates, shape (3, 3).

        Parameters
        ----------
        sources
            If given, only these sources of error count, besides the events' own statistics. The
            parameters of all others are fixed, and their noise is left out.
        moments
            If given, which of them are used.
        """
        used = np.ones(MOMENTS, bool) if moments is None else moments
        groups = self.likelihood.prior.groups
        free = [i for i, group in enumerate(groups) if i < 3 or sources is None or group in sources]
        counted = self.noise if sources is None else {STATISTICAL, *sources}
        noise = np.sum([each for name, each in self.noise.items() if name in counted], axis=0)
        slopes = _whitening(noise[np.ix_(used, used)]) @ self._slopes(self.parameters)[used]
        jacobian = np.vstack([slopes, self._jacobian[MOMENTS:]])[:, free]
        return _inverse(jacobian.T @ jacobian)[:3, :3]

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
        statistic = float(np.sum((left_over @ (loosened * self.residuals(self.parameters))) ** 2))
        scale = variance / (2 * mean)
        p_value = chi2.sf(statistic / scale, mean / scale)
        return GoodnessOfFit(statistic, float(mean), float(p_value))

    def profile(self, lsp: float, chargino_splitting: float) -> float:
        """The rise of −2 ln L at these mass coordinates. The rest act almost linearly."""
        point = self.parameters.copy()
        point[:2] = lsp, chargino_splitting
        for _ in range(2):
            point[2:] -= self._nuisance_gain @ (self.residuals(point) - self._held_back)
        return float(np.sum((self.residuals(point) - self._held_back) ** 2)) - self._free_cost

    @cached_property
    def _held_back(self) -> Floats:
        """The part of the residuals that only the parameters' limits keep the fit from removing."""
        gradient = self._jacobian.T @ self.residuals(self.parameters)
        return self._jacobian @ self.covariance @ gradient

    @cached_property
    def _free_cost(self) -> float:
        return self.cost - float(self._held_back @ self._held_back)

    @cached_property
    def _observed(self) -> Floats:
        return self.likelihood.observed.sums

    @cached_property
    def _whitening(self) -> Floats:
        return _whitening(np.sum(list(self.noise.values()), axis=0))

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
        difference = self._observed - self.likelihood.expected(self.parameters)[0]
        difference += self._slope_errors @ self.likelihood.offsets(self.parameters)
        weighted = self._whitening.T @ (self._whitening @ difference)
        errors = np.zeros((MOMENTS, len(self.parameters)))
        for index, _, covariance in self.likelihood.shape_noise:
            errors[:, index] += self.parameters[index] * covariance @ weighted
        return errors

    @cached_property
    def _jacobian(self) -> Floats:
        return self.jacobian(self.parameters)

    @cached_property
    def _nuisance_gain(self) -> Floats:
        nuisances = self._jacobian[:, 2:]
        return _inverse(nuisances.T @ nuisances) @ nuisances.T


def _whitening(covariance: Floats) -> Floats:
    """The matrix that turns variables of this covariance into independent ones of variance 1."""
    return np.asarray(
        solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True)
    )


def _inverse(matrix: Floats) -> Floats:
    """Of a positive matrix whose rows have very different units."""
    scale = np.outer(*[np.diag(matrix) ** -0.5] * 2)
    return np.asarray(np.linalg.inv(matrix * scale) * scale)
