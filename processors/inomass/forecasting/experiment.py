"""The simulated datasets of an output folder, as what an experiment expects for each fb⁻¹."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from inomass.config import Config
from inomass.errors import InputError, refuse
from inomass.events.weights import NOMINAL
from inomass.masses.detector.learning import DetectorKind
from inomass.masses.measurement import NoMeasurementError
from inomass.masses.non_prompt import no_ossf_trileptons
from inomass.masses.samples import detector_kind
from inomass.masses.trileptons import Trileptons
from inomass.output.histograms import Histograms
from inomass.output.reading import StoredRun


class Noise(NamedTuple):
    """The variance that one dataset's finite size gives to a forecast, over its value squared."""

    dataset: str
    relative_variance: float


@dataclass(frozen=True)
class Experiment:
    """One `signal` of a run, with all of the run's backgrounds."""

    run: StoredRun
    config: Config
    signal: str

    @cached_property
    def backgrounds(self) -> list[str]:
        return self.run.with_role("background")

    @property
    def datasets(self) -> list[str]:
        """The signal, and then the backgrounds."""
        return [self.signal, *self.backgrounds]

    @property
    def detector_kind(self) -> DetectorKind:
        return detector_kind(self.run, self.datasets)

    def uncertainty(self, background: str) -> float:
        """The relative uncertainty of its rate."""
        return self.run.uncertainty(background, self.config.fit.background_uncertainty)

    def histograms(self, dataset: str) -> Histograms:
        """For 1 fb⁻¹."""
        scale = self.scale(dataset)
        return {name: each * scale for name, each in self.run.tally(dataset).histograms.items()}

    def trileptons(self, dataset: str, systematic: str = NOMINAL) -> Trileptons:
        """With the weights of 1 fb⁻¹."""
        events = Trileptons.from_candidates(self.run.candidates([dataset], systematic))
        return events.scaled(self.scale(dataset))

    def no_ossf(self, dataset: str) -> Trileptons | None:
        """The trilepton events without an OSSF pair for 1 fb⁻¹, if the folder has them."""
        stored = self.run.no_ossf_events([dataset])
        return None if stored is None else no_ossf_trileptons(stored).scaled(self.scale(dataset))

    def mean_weight(self, dataset: str) -> float:
        """How many events in 1 fb⁻¹ each of its own stands for."""
        record = self.run.summary.datasets[dataset]
        total = record.weighted_cutflow.get("events", 0.0)
        return total * self.scale(dataset) / max(record.events, 1)

    def scale(self, dataset: str) -> float:
        """From its stored weights to those of 1 fb⁻¹."""
        luminosity = self.run.summary.datasets[dataset].sample.luminosity
        return 1 / (luminosity or declared_luminosity(self.run))


def forecast_signals(run: StoredRun) -> list[str]:
    """The signal datasets, if the folder has all that a forecast needs.

    Raises
    ------
    InputError
        If there is no signal, or a dataset has no cross-section.
    """
    if not (signals := run.with_role("signal")):
        raise InputError(
            f"{run.folder}: has no signal to forecast. Give `inomass run` a description (.toml) "
            'in which a dataset has role = "signal" and a cross_section'
        )
    samples = {name: each.sample for name, each in run.summary.datasets.items()}
    # A fake-factor estimate is recorded, and has the luminosity of the run as it is.
    simulated = [name for name in run.with_role("background") if not samples[name].weight_branch]
    refuse(
        f"{run.folder}: dataset {name!r} has no cross-section. Give it a cross_section in pb, "
        "and the description a luminosity, and repeat `inomass run`"
        for name in signals + simulated
        if not samples[name].luminosity
    )
    return signals


def declared_luminosity(run: StoredRun) -> float:
    """In fb⁻¹: that to which the run scaled its first signal."""
    luminosity = run.summary.datasets[run.with_role("signal")[0]].sample.luminosity
    assert luminosity
    return luminosity


def size_advice(run: StoredRun, dataset: str, factor: float) -> str:
    """For a dataset that should be `factor` times as large."""
    size = run.summary.datasets[dataset].events
    wanted = float(f"{max(factor, 1.5) * max(size, 1):.2g}")
    return f"About {wanted:,.0f} events would do, in place of its {size:,}"


class TooSmallError(NoMeasurementError):
    """The signal `lacks` the events for a forecast, and should be `factor` times as large."""

    def __init__(self, experiment: Experiment, lacks: str, factor: float) -> None:
        advice = size_advice(experiment.run, experiment.signal, factor)
        super().__init__(f"dataset {experiment.signal!r} is too small: it {lacks}. {advice}")
