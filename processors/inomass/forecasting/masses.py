"""The median result of the mass fit at one luminosity.

The signal sample is fitted once, alone. That model of it, and the backgrounds, give the expected
moments. The likelihood of `fit` is then maximised on those, with the priors of the experiment.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inomass.config import Config
from inomass.edge.finding import Edge
from inomass.events.variations import systematics
from inomass.events.weights import NOMINAL
from inomass.forecasting.experiment import Experiment, Noise, TooSmallError
from inomass.kinematics.arrays import Floats
from inomass.masses.best_fit import best_fit, calibration_sizes
from inomass.masses.calibration import Calibration, TooFewEventsError
from inomass.masses.detector.control import ControlFit
from inomass.masses.measurement import (
    FEWEST_EVENTS,
    MassMeasurement,
    NoMeasurementError,
    require_fit,
    require_minimum,
    require_range,
    with_observed_resolution,
)
from inomass.masses.moment_likelihood import Likelihood, Observed
from inomass.masses.moments import SIGNAL_REGION, Kinematics, signal_region_end
from inomass.masses.objective import Objective, maximise
from inomass.masses.parameters import Hypothesis, is_calibrated
from inomass.masses.problem import NON_PROMPT, Background, EdgeConstraint, MassProblem
from inomass.masses.smoothed_events import resampled
from inomass.masses.trileptons import Trileptons

# One calibration serves every luminosity. It is no larger than this, and is corrected for its size.
_CALIBRATION_EVENTS = 200_000
# Fewer signal events below the edge give even their own rate to less than 20%.
_FEWEST_SIGNAL_EVENTS = 25
# The errors grow with m₁ + 40 GeV. A sample must fix that to the first share, or they would be
# those of another mass. The advice is for the second.
_MOST_MASS_NOISE, _ADVISED_MASS_NOISE = 0.15, 0.05
# The step in a rate that shows how the errors depend on it.
_RATE_STEP = 0.2
# So many events without an OSSF pair are enough to give their distribution.
_MOST_COUNTED = 2000


@dataclass(frozen=True)
class MassForecaster:
    """`edge` is that of the signal sample alone, and `config` has the completed detector."""

    experiment: Experiment
    config: Config
    control: ControlFit | None
    edge: Edge

    def at(self, luminosity: float, edge_error: float) -> MassMeasurement:
        """For so many fb⁻¹, with this error in GeV on the edge, less the lepton scale's.

        Raises
        ------
        NoMeasurementError
            If `fit` would give no masses, or the signal sample is too small to tell.
        """
        if (events := luminosity * sum(map(np.sum, self._below_edge.values()))) < FEWEST_EVENTS:
            raise NoMeasurementError(
                f"only {events:.0f} trilepton events are expected below the edge, "
                f"and at least {FEWEST_EVENTS} are needed"
            )
        chi2, ndf, p_value = self.sample.goodness_of_fit
        # What the model fails to describe in the sample grows with the number of events.
        require_fit(ndf + (chi2 - ndf) * luminosity / self._sample_luminosity, ndf, p_value)
        problem = self._problem(luminosity, edge_error)
        truth = self._truth(problem, luminosity)
        fit = maximise(_asimov(self._likelihood(problem, truth), truth), truth)
        require_minimum(fit)
        require_range(measurement := MassMeasurement(problem, fit))
        return measurement

    def error_noise(self, measurement: MassMeasurement) -> list[Noise]:
        """Of the error on m₁: from the rates below the edge, and from m₁, with which it grows."""
        fit, step = measurement.fit, 1 + _RATE_STEP

        def error(values: Hypothesis) -> float:
            objective = Objective.at(_asimov(fit.likelihood, values), values)
            return objective.result(converged=True).errors["lsp"]

        def elasticity(prefix: str) -> float:
            """d ln(error) / d ln(rate), for the rates whose names begin so."""
            raised = {name: step * x for name, x in fit.values.items() if name.startswith(prefix)}
            return float(np.log(error(fit.values | raised) / nominal) / np.log(step))

        nominal = error(fit.values)
        by_signal, by_background = elasticity("yield:"), elasticity("dataset:")
        signal, *backgrounds = self.experiment.datasets
        total = max(sum(self._below_edge[name].sum() for name in backgrounds), 1e-300)
        own = by_signal**2 / self._sample_events + _relative_scatter(self.sample) ** 2
        noise = [Noise(signal, own)]
        for name in backgrounds:
            variance = float(np.sum(self._below_edge[name] ** 2))
            # No event in the sample does not mean none in the data: allow for one.
            variance += self.experiment.mean_weight(name) ** 2
            noise.append(Noise(name, by_background**2 * variance / total**2))
        return noise

    @property
    def mass_noise(self) -> Floats:
        """How far the signal sample's own fluctuations move m₁, m₂ and m_C, in GeV."""
        return self.sample.scatter

    @cached_property
    def _below_edge(self) -> dict[str, Floats]:
        """For each dataset, the weights for 1 fb⁻¹ of its events in the signal region."""
        return {
            name: events.weight[Kinematics(events, self._cut).region == SIGNAL_REGION]
            for name, events in self._events.items()
        }

    @property
    def sample(self) -> MassMeasurement:
        """The fit of the signal sample alone, with weights of about one."""
        if isinstance(self._sample, NoMeasurementError):
            raise self._sample
        return self._sample

    @cached_property
    def _sample(self) -> MassMeasurement | NoMeasurementError:
        signal = self.experiment.signal
        too_small = TooSmallError(
            self.experiment,
            f"has only {self._sample_events:.0f} effective trilepton events below the edge",
            2 * FEWEST_EVENTS / max(self._sample_events, 1),
        )
        if self._sample_events < _FEWEST_SIGNAL_EVENTS:
            return too_small
        most = min(self.config.fit.calibration_events, _CALIBRATION_EVENTS)
        config = self.config.replace(fit=self.config.fit.replace(calibration_events=most))
        events = self._events[signal].scaled(self._sample_luminosity)
        no_ossf = self._no_ossf[signal].scaled(self._sample_luminosity) if self._no_ossf else None
        problem = MassProblem(events, EdgeConstraint.of(self.edge), config, no_ossf=no_ossf)
        try:
            stated, kind = self.experiment.config, self.experiment.detector_kind
            problem = with_observed_resolution(problem, stated, kind, self.control)
            measurement = MassMeasurement(problem, best_fit(problem))
            require_minimum(measurement.fit)
            require_range(measurement)
        except TooFewEventsError:
            return NoMeasurementError("almost no simulated signal passes this selection")
        except NoMeasurementError as refusal:
            return too_small if self._sample_events < FEWEST_EVENTS else refusal
        if (noise := _relative_scatter(measurement)) > _MOST_MASS_NOISE:
            lacks = f"gives m₁ only to {measurement.scatter[0]:.0f} GeV"
            return TooSmallError(self.experiment, lacks, (noise / _ADVISED_MASS_NOISE) ** 2)
        return measurement

    @cached_property
    def _cut(self) -> float:
        return signal_region_end(self.edge.value)

    @cached_property
    def _events(self) -> dict[str, Trileptons]:
        return {name: self.experiment.trileptons(name) for name in self.experiment.datasets}

    @cached_property
    def _no_ossf(self) -> dict[str, Trileptons] | None:
        """None for a folder that did not store them."""
        stored = {name: self.experiment.no_ossf(name) for name in self.experiment.datasets}
        complete = {name: each for name, each in stored.items() if each is not None}
        return complete if len(complete) == len(stored) else None

    @cached_property
    def _sample_luminosity(self) -> float:
        """The luminosity in fb⁻¹ whose statistical errors the signal sample has."""
        return 1 / self._events[self.experiment.signal].typical_weight

    @cached_property
    def _sample_events(self) -> float:
        return float(self._below_edge[self.experiment.signal].sum()) * self._sample_luminosity

    @cached_property
    def _backgrounds(self) -> list[Background]:
        """For 1 fb⁻¹."""
        experiment = self.experiment
        varied = [label for label in systematics(self.config) if label != NOMINAL]
        return [
            Background(
                name,
                experiment.uncertainty(name),
                {NOMINAL: self._events[name]}
                | {label: experiment.trileptons(name, label) for label in varied},
            )
            for name in experiment.backgrounds
        ]

    def _problem(self, luminosity: float, edge_error: float) -> MassProblem:
        """Its events only set the priors."""
        no_ossf = {
            name: _counted(each.scaled(luminosity)) for name, each in (self._no_ossf or {}).items()
        }
        backgrounds = [
            each._replace(
                events={label: part.scaled(luminosity) for label, part in each.events.items()},
                no_ossf=no_ossf.get(each.name),
            )
            for each in self._backgrounds
        ]
        parts = [self._events[self.experiment.signal].scaled(luminosity)]
        parts += [each.events[NOMINAL] for each in backgrounds]
        return MassProblem(
            Trileptons.concatenate(parts),
            EdgeConstraint(self.edge.value, edge_error),
            self.config.replace(detector=self.sample.problem.config.detector),
            backgrounds,
            no_ossf=Trileptons.concatenate(list(no_ossf.values())) if no_ossf else None,
        )

    def _truth(self, problem: MassProblem, luminosity: float) -> Hypothesis:
        """The parameters that describe the sample, with its yields for so many fb⁻¹."""
        truth = problem.prior.named(problem.prior.means)
        for name, value in self.sample.fit.values.items():
            if name.startswith("yield:"):
                truth[name] = value * luminosity / self._sample_luminosity
            elif is_calibrated(name) and name != "three_ws":
                truth[name] = value
        return truth

    def _likelihood(self, problem: MassProblem, truth: Hypothesis) -> Likelihood:
        """With the errors of the experiment's own calibration and background samples."""
        sample = self.sample
        made = calibration_sizes(sample.problem, sample.fit.values)
        wanted = calibration_sizes(problem, truth)
        likelihood = problem.likelihood(_resized(sample.fit.likelihood.calibration, made, wanted))
        # The experiment simulates as many events of each background as it records.
        templates = {
            name: each._replace(own_noise=each.in_data)
            for name, each in likelihood.templates.items()
        }
        if (top_like := likelihood.templates.get(NON_PROMPT)) and problem.no_ossf:
            weight = problem.no_ossf.typical_weight
            templates[NON_PROMPT] = top_like._replace(
                in_data=top_like.in_data / weight, own_noise=top_like.own_noise / weight
            )
        return replace(likelihood, templates=templates)


def _relative_scatter(measurement: MassMeasurement) -> float:
    """That of m₁ + 40 GeV, with which the errors grow."""
    return float(measurement.scatter[0] / measurement.point.gradients[0, 0])


def _asimov(likelihood: Likelihood, truth: Hypothesis) -> Likelihood:
    """With the moments that `truth` predicts in place of the observed ones."""
    sums = likelihood.expected(likelihood.prior.vector(truth))[0]
    # One event in each region carries its whole expectation.
    regions = [
        each._replace(events=np.zeros(1, int), values=sums[each.rows, None])
        for each in likelihood.observed.regions
    ]
    return replace(likelihood, observed=Observed(regions, np.ones(1), 1.0))


def _counted(events: Trileptons) -> Trileptons:
    """As many events as their weights add up to, so that Σw² is the variance of a count.

    Very many are thinned, which leaves them a larger weight.
    """
    total = float(events.weight.sum())
    return resampled(events, min(max(round(total), 0), _MOST_COUNTED))


def _resized(
    calibration: Calibration, made: Mapping[str, int], wanted: Mapping[str, int]
) -> Calibration:
    """With the errors that a calibration of the `wanted` numbers of events would give.

    If a share s of a slope's square is noise, the fit shrinks that square by 1 − s twice: once to
    remove the noise, and once to allow for it. Only the second changes with the size.
    """
    components = {}
    for name, model in calibration.components.items():
        ratio = made[name] / wanted[name]
        components[name] = model._replace(
            slope_noise=model.slope_noise * np.sqrt((1 + ratio) / 2),
            effective_events=model.effective_events / ratio,
        )
    return replace(calibration, components=components)
