"""The likelihood of the summed moments, as `docs/mass_likelihood.md` writes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from inomass.kinematics.arrays import Floats, Mask
from inomass.masses.calibration import Calibration
from inomass.masses.moments import MOMENTS, RegionMoments
from inomass.masses.parameters import CASCADES, DIBOSONS, FREE_MASSES, HEAVIER_NEUTRALINO, SIGNAL
from inomass.masses.priors import (
    BACKGROUNDS,
    DETECTOR_GROUPS,
    HEAVIER_STATES,
    JointPrior,
    physical_range,
)

STATISTICAL, CALIBRATION, ACCURACY = "statistical", "calibration statistics", "model accuracy"

# The model is approximate, and with enough events its faults would outweigh their statistics. So a
# component's mean moments get the covariance of a sample of this many events, which is listed under
# this source. The dibosons' is what their bank is worth after the usual cuts. The others are a
# judgement: 0.2% of each moment's spread for the signal, and more for the heavier states, whose
# decays are simplified.
# With 3,000 signal events that adds 1% to the variance of the sums, and with 300,000 it doubles it.
_MODEL_ACCURACY = {
    SIGNAL: (300_000, ACCURACY),
    HEAVIER_NEUTRALINO: (100_000, HEAVIER_STATES),
    CASCADES: (100_000, HEAVIER_STATES),
    DIBOSONS: (10_000, BACKGROUNDS),
}
# An empty region still has the variance of this many events of each component, and every moment
# at least this variance for each event. The first keeps the covariance invertible, and the
# second damps combinations that hold more of the simulation's noise than information.
_FEWEST_EVENTS, _LEAST_VARIANCE = 3.0, 1e-5
# The detector's priors have the tails of Student's t, so that the events overrule a wrong one.
# With six degrees of freedom, a pull of 5σ costs as much as one of 3σ would without the tails.
TAIL_FREEDOM = 6.0
# The priors of exact values are narrower than this.
_EXACT_WIDTH = 1e-3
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
    """A parameter vector is in the order of `prior.names`."""

    calibration: Calibration
    observed: Observed
    prior: JointPrior
    templates: Mapping[str, Template]
    discrepancy: Discrepancy

    def expected(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The expected sums, and their derivatives with shape (moments, parameters)."""
        step, index = self.offsets(parameters), self._index
        masses, resolution = self.prior.indices(FREE_MASSES), index["log_met_resolution"]
        # The moments are linear in the MET's variance, and not in the logarithm of its width.
        stretch = np.ones(len(step))
        stretch[resolution] = np.exp(2 * min(step[resolution], 3))
        step[resolution] = (stretch[resolution] - 1) / 2

        sums, jacobian = np.zeros(MOMENTS), np.zeros((MOMENTS, len(parameters)))
        for name, model in self.calibration.components.items():
            bend, events = model.curvature @ step[masses], parameters[index[f"yield:{name}"]]
            mean = model.mean + self._slopes[name] @ step + bend @ step[masses] / 2
            jacobian += events * stretch * self._slopes[name]
            jacobian[:, masses] += events * bend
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
        return np.asarray((parameters - self._centre) * self._calibrated)

    def slope_noise(self, parameters: Floats) -> Floats:
        """That of the components, for the derivatives of the expected sums."""
        parts = [
            parameters[self._index[f"yield:{name}"]] * each.slope_noise
            for name, each in self.calibration.components.items()
        ]
        return self._widened(np.sum(parts, axis=0))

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

    @cached_property
    def limits(self) -> Floats:
        """The lowest and the highest value of each parameter, shape (2, parameters)."""
        ranges, means = np.transpose(list(map(physical_range, self.prior.names))), self.prior.means
        # What the user states is allowed, and a value that is known exactly needs no limit.
        limits = np.array([np.minimum(ranges[0], means), np.maximum(ranges[1], means)])
        limits[:, self._heavy_tailed & (self.prior.widths < _EXACT_WIDTH)] = [[-np.inf], [np.inf]]
        for name, reach in REACH.items():
            limits[:, self._index[name]] = self.calibration.centre[name] + np.array([-reach, reach])
        return limits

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
        return self.prior.vector(self.calibration.centre)

    @cached_property
    def _calibrated(self) -> Mask:
        return np.isin(self.prior.names, list(self.calibration.centre))

    @cached_property
    def _slopes(self) -> dict[str, Floats]:
        components = self.calibration.components
        return {name: self._widened(model.slopes) for name, model in components.items()}

    def _widened(self, slopes: Floats) -> Floats:
        """From a column for each of the calibration's parameters, to one for each of all."""
        widened = np.zeros((*slopes.shape[:-1], len(self.prior.names)))
        widened[..., self.prior.indices(list(self.calibration.centre))] = slopes
        return widened

    @cached_property
    def _heavy_tailed(self) -> Mask:
        return np.isin(self.prior.groups, DETECTOR_GROUPS)

    @cached_property
    def _prior_whitening(self) -> Floats:
        matrix = whitening(self.prior.covariance)
        # The edge is seen through the lepton scale, so its prior is on their sum.
        scale, splitting = self.prior.indices(["lepton_scale", "neutralino_splitting"])
        matrix[:, scale] += matrix[:, splitting]
        return matrix


def whitening(covariance: Floats) -> Floats:
    """The matrix that turns variables of this covariance into independent ones of variance 1."""
    return np.asarray(
        solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True)
    )
