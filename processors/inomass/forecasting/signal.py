"""One signal's forecast: at the luminosities asked for, and as curves against the luminosity."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

from inomass.config import Config
from inomass.edge.finding import Edge
from inomass.edge.spectra import MEASURED
from inomass.errors import RunError
from inomass.forecasting.edge import EdgeForecast, forecast_edge, gain_for
from inomass.forecasting.expected_spectra import ExpectedSpectra
from inomass.forecasting.experiment import Experiment, Noise, TooSmallError, declared_luminosity
from inomass.forecasting.masses import MassForecaster
from inomass.masses.detector.control import ControlFit
from inomass.masses.detector.learning import complete_detector
from inomass.masses.measurement import MassMeasurement, NoMeasurementError, require_applicable
from inomass.masses.problem import EdgeConstraint
from inomass.masses.trileptons import Trileptons

# In fb⁻¹. The curves reach at least a step beyond the HL-LHC's 3,000, and at most two.
_USUAL_END, HIGHEST_LUMINOSITY = 10_000.0, 30_000.0
# The curves start below this significance in σ.
_LOWEST_SIGNIFICANCE = 2.5
# So many halvings of a step of the curves locate a threshold to 2%.
_BISECTIONS = 5
# Edges closer than this in ln m are one, as in the search.
_SAME_EDGE = 0.15
# Without any background, this many pairs show even the softest edge.
_PAIRS_FOR_AN_EDGE = 2000


class Outlook(NamedTuple):
    """What `fit` would report at a `luminosity` in fb⁻¹: `masses`, or else why there are none."""

    luminosity: float
    edge: EdgeForecast
    masses: MassMeasurement | NoMeasurementError


@dataclass(frozen=True)
class SignalForecast:
    """The forecast of an `experiment`, which may have a fit of `control` events."""

    experiment: Experiment
    control: ControlFit | None
    _outlooks: dict[float, Outlook] = field(default_factory=dict, init=False)
    _error_noise: dict[float, list[Noise]] = field(default_factory=dict, init=False)

    @cached_property
    def config(self) -> Config:
        """With the detector as the experiment would know it, which is not from the signal alone."""
        experiment, config = self.experiment, self.experiment.config
        kind = experiment.detector_kind
        events = Trileptons.concatenate(list(map(experiment.trileptons, experiment.datasets)))
        return config.replace(detector=complete_detector(config, kind, events, self.control))

    @cached_property
    def spectra(self) -> ExpectedSpectra:
        return ExpectedSpectra(self.experiment, self.config)

    @property
    def own_edges(self) -> list[Edge]:
        """Those of the signal sample alone."""
        return self.spectra.signal_alone.edges

    @cached_property
    def masses(self) -> MassForecaster:
        return MassForecaster(self.experiment, self.config, self.control, self.own_edges[0])

    def require_sample(self) -> None:
        """Raise a `TooSmallError` if the signal sample may have an edge that it cannot show."""
        if self.own_edges:
            return
        if (search := self.spectra.signal_alone).status == "not_converged":
            raise RunError(f"in the signal sample alone, {search.reason}")
        signal, reader = self.experiment.signal, self.spectra.reader
        total, variance = (
            sum(read(self.spectra.simulated[signal], name).sum() for name in MEASURED)
            for read in (reader.content, reader.variance)
        )
        if (pairs := total**2 / variance if total > 0 else 0) < _PAIRS_FOR_AN_EDGE:
            lacks = f"has {pairs:.0f} effective lepton pairs, which show no edge"
            raise TooSmallError(self.experiment, lacks, _PAIRS_FOR_AN_EDGE / max(pairs, 1))

    def at(self, luminosity: float) -> Outlook:
        """For so many fb⁻¹."""
        if luminosity not in self._outlooks:
            edge = forecast_edge(self.spectra, luminosity)
            if edge.edge and (own := self._own_edge(edge.edge)):
                # Without fluctuations, the fit can slide a soft edge along a flat likelihood.
                found = replace(edge.edge, value=own.value)
                # Scaled up, a small sample's chance likeness to a triangle would become certain.
                if found.origin == "two_body" and own.origin != "two_body":
                    found = replace(
                        found, decays=own.decays, origin=own.origin, meaning=own.meaning
                    )
                edge = edge._replace(edge=found)
            masses = self._masses(luminosity, edge.edge)
            self._outlooks[luminosity] = Outlook(luminosity, edge, masses)
        return self._outlooks[luminosity]

    def error_noise(self, luminosity: float) -> list[Noise]:
        """Of the error on m₁, at a luminosity that gives masses."""
        if luminosity not in self._error_noise:
            measurement = self.at(luminosity).masses
            assert isinstance(measurement, MassMeasurement)
            self._error_noise[luminosity] = self.masses.error_noise(measurement)
        return self._error_noise[luminosity]

    @cached_property
    def curve(self) -> list[Outlook]:
        """At 1, 3, 10… fb⁻¹, from where nothing is seen until every threshold is passed."""
        start = round(2 * math.log10(min(declared_luminosity(self.experiment.run), _USUAL_END)))
        outlooks: list[Outlook] = []
        for luminosity in _steps(start, -1):
            outlooks.insert(0, self.at(luminosity))
            if outlooks[0].edge.significance < _LOWEST_SIGNIFICANCE and not outlooks[0].edge.edge:
                break
        for luminosity in _steps(start + 1, 1):
            last = outlooks[-1]
            measured = (
                isinstance(last.masses, MassMeasurement) or not self.config.fit.measure_masses
            )
            done = measured and last.edge.significance >= 5
            if luminosity > (_USUAL_END if done else HIGHEST_LUMINOSITY):
                break
            outlooks.append(self.at(luminosity))
        return outlooks

    def luminosity_for(self, significance: float) -> float | None:
        """In fb⁻¹, or None if the curve does not reach so many σ."""
        wanted = gain_for(significance)
        reached = [index for index, each in enumerate(self.curve) if each.edge.gain >= wanted]
        if not reached:
            return None
        above, below = self.curve[reached[0]], self.curve[max(reached[0] - 1, 0)]
        # The gain is a power of the luminosity: the first, until systematic errors set in.
        power = 1.0
        if 0 < below.edge.gain < wanted:
            power = math.log(above.edge.gain / below.edge.gain, above.luminosity / below.luminosity)
        return float(above.luminosity * (wanted / above.edge.gain) ** (1 / power))

    @cached_property
    def luminosity_for_masses(self) -> float | None:
        """In fb⁻¹: from where `fit` gives masses more often than not."""
        first = next(
            (each for each in self.curve if isinstance(each.masses, MassMeasurement)), None
        )
        if not (first and (edge := first.edge.edge)):
            return None

        def measured(luminosity: float) -> bool:
            error = EdgeConstraint.of(edge).error * math.sqrt(first.luminosity / luminosity)
            try:
                self.masses.at(luminosity, error)
            except NoMeasurementError:
                return False
            return True

        found = self.luminosity_for(self.config.fit.min_significance) or first.luminosity
        before = max(each.luminosity for each in self.curve if each.luminosity < first.luminosity)
        low, high = max(found, before), first.luminosity
        if measured(low):
            return low
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if measured(middle) else (middle, high)
        return math.sqrt(low * high)

    def _own_edge(self, edge: Edge) -> Edge | None:
        """The same edge in the signal sample alone, if it has one."""
        near = (own for own in self.own_edges if abs(math.log(edge.value / own.value)) < _SAME_EDGE)
        return next(near, None)

    def _masses(self, luminosity: float, edge: Edge | None) -> MassMeasurement | NoMeasurementError:
        try:
            require_applicable(self.config, edge)
            assert edge
            if not self.own_edges or self._own_edge(edge) is not self.own_edges[0]:
                raise NoMeasurementError(
                    f"the edge at {edge.value:.1f} GeV is not the signal's lowest, m₂ − m₁"
                )
            require_applicable(self.config, self.own_edges[0])  # Its shape is the clearer.
            return self.masses.at(luminosity, EdgeConstraint.of(edge).error)
        except NoMeasurementError as refusal:
            return NoMeasurementError(str(refusal))  # Its traceback would keep this forecast alive.


def _steps(first: int, direction: int) -> Iterator[float]:
    """Luminosities in fb⁻¹, half a decade apart. Step 0 is 1, and step 1 is 3."""
    for step in count(first, direction):
        yield float(f"{(1, 3)[step % 2]}e{step // 2}")
