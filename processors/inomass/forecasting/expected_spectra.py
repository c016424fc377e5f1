"""The expected dilepton mass spectra, without the fluctuations of a finite simulation.

Scaled to a larger luminosity, those would pass for structure. So the signal is replaced by the
edge fit's own description of it, and the backgrounds by a smooth curve with their peaks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inomass.config import Config
from inomass.edge.acceptance import with_seen_cone
from inomass.edge.backgrounds import (
    SHARE_BINS,
    SimulatedBackground,
    added,
    presence,
    smoothed_fit,
    smoothed_shares,
)
from inomass.edge.components import OFFSET
from inomass.edge.finding import EdgeSearch, find_edges
from inomass.edge.spectra import SOURCES, TRILEPTON, Bins, PairSpectrum, SpectrumReader
from inomass.events.variations import systematics
from inomass.forecasting.experiment import Experiment
from inomass.kinematics.arrays import Floats
from inomass.output.histograms import Histogram, Histograms

# Events in each of the fit's bins for 1 fb⁻¹, with a row for each systematic variation.
Contents = dict[str, Floats]


class Asimov(NamedTuple):
    """The arguments of `find_edges` for data that equal their expectation."""

    histograms: Histograms
    backgrounds: list[SimulatedBackground]


@dataclass(frozen=True)
class ExpectedSpectra:
    """The smooth spectra of an `experiment`, whose detector `config` describes."""

    experiment: Experiment
    config: Config

    @cached_property
    def simulated(self) -> dict[str, Histograms]:
        """Each dataset's own histograms for 1 fb⁻¹, as far as all datasets have them."""
        stored = {name: self.experiment.histograms(name) for name in self.experiment.datasets}
        names = [name for sources in SOURCES.values() for name in sources]
        common = [name for name in names if all(name in each for each in stored.values())]
        return {dataset: {name: each[name] for name in common} for dataset, each in stored.items()}

    @cached_property
    def reader(self) -> SpectrumReader:
        """Its bins leave out the ranges that a cut has emptied."""
        return SpectrumReader(self.config, added(list(self.simulated.values()), self._names))

    @cached_property
    def fit_config(self) -> Config:
        """With those ranges excluded, since a smooth curve would fill them, and the cone seen."""
        low, high = np.append(0, self.reader.bins.high), np.append(self.reader.bins.low, np.inf)
        gaps = tuple(zip(low[low < high].tolist(), high[low < high].tolist(), strict=True))
        config = with_seen_cone(
            self.config, self.experiment.trileptons(self.experiment.signal).momenta
        )
        return config.replace(fit=config.fit.replace(exclude=gaps))

    @cached_property
    def signal_alone(self) -> EdgeSearch:
        """The edges that the signal sample shows without any background."""
        usual = type(self.config.fit)().min_significance
        config = self.fit_config.replace(fit=self.fit_config.fit.replace(min_significance=usual))
        return find_edges(self.simulated[self.experiment.signal], config)

    @cached_property
    def contents(self) -> dict[str, Contents]:
        """By dataset, and by the name of the histogram."""
        bins, fitted = self.reader.bins, {}
        for spectrum, others, edges, _ in self.signal_alone.spectra:
            total = edges + sum(part for name, part in others.items() if name != OFFSET)
            fitted[spectrum.name] = rebinned(total, spectrum.bins, bins.low, bins.high)
        signal = self._smoothed([self.experiment.signal], fitted)
        return signal | self._smoothed(self.experiment.backgrounds, {})

    def asimov(self, luminosity: float) -> Asimov:
        """The data of so many fb⁻¹, and simulated backgrounds with as many events."""
        scaled = {
            dataset: {name: luminosity * each for name, each in contents.items()}
            for dataset, contents in self.contents.items()
        }
        # Recorded events have no variations.
        data = {
            name: np.sum([each[name][0] for each in scaled.values()], 0) for name in self._names
        }
        backgrounds = []
        for dataset in self.experiment.backgrounds:
            whole = self._histograms(scaled[dataset])
            backgrounds.append(
                SimulatedBackground.of(whole, self.reader, self.experiment.uncertainty(dataset))
            )
        return Asimov(self._histograms(data), backgrounds)

    def in_spectrum(self, datasets: Sequence[str], spectrum: str) -> tuple[Floats, Floats]:
        """For 1 fb⁻¹, in each bin: what is left after flavour subtraction, and the eμ pairs."""
        left, subtracted = np.zeros((2, len(self.reader.bins.low)))
        ratio = self.config.selection.efficiency_ratio
        for dataset in datasets:
            first, *others = (self.contents[dataset][name][0] for name in SOURCES[spectrum])
            left += ratio * first + others[0] / ratio - others[1] if others else first
            subtracted += others[1] if others else 0
        return left, subtracted

    @property
    def _names(self) -> list[str]:
        return list(self.simulated[self.experiment.signal])

    def _shown(self, datasets: Sequence[str], spectrum: str) -> dict[str, Histograms]:
        """Of a dataset such as WW, flavour subtraction leaves nothing but noise."""
        shown = {}
        for dataset in datasets:
            own, subtracted = self.simulated[dataset], len(SOURCES[spectrum]) > 1
            if weight := presence(self.reader.read(own, spectrum)) if subtracted else 1.0:
                shown[dataset] = {name: own[name] * weight for name in SOURCES[spectrum]}
        return shown

    def _smoothed(
        self, datasets: Sequence[str], fitted: Mapping[str, Floats]
    ) -> dict[str, Contents]:
        """`fitted` has the spectra that are smooth already."""
        contents: dict[str, Contents] = {name: {} for name in datasets}
        for spectrum, sources in SOURCES.items():
            if sources[0] not in self._names:
                continue
            left = self._shared(self._shown(datasets, spectrum), spectrum, fitted.get(spectrum))
            if len(sources) == 1:
                for name in datasets:
                    contents[name][sources[0]] = left[name]
                continue
            # Smoothing ee + μμ and eμ apart would leave a false difference between them.
            alone = {name: _as_spectrum(self.simulated[name][sources[2]]) for name in datasets}
            mixed = self._shared(alone, TRILEPTON)
            ratio = self.config.selection.efficiency_ratio
            for name in datasets:
                same_flavour = left.get(name, 0) + mixed[name]
                halves = same_flavour / (2 * ratio), same_flavour * ratio / 2
                contents[name] |= zip(sources, (*halves, mixed[name]), strict=True)
        return contents

    def _shared(
        self, parts: Mapping[str, Histograms], spectrum: str, total: Floats | None = None
    ) -> Contents:
        """The smooth sum of the datasets, shared out among them.

        One dataset may end where another begins, as Wγ* and WZ do, so only their sum is smooth.
        """
        if not parts:
            return {}
        bins, summed = self.reader.bins, added(list(parts.values()), SOURCES[spectrum])
        if total is None:
            total = self._smooth_curve(self.reader.read(summed, spectrum))
        if total is None:  # Too few entries for a fit.
            total = bins.smooth(self.reader.content(summed, spectrum), SHARE_BINS)
        shares = smoothed_shares(
            self.reader, list(parts.values()), spectrum, systematics(self.config)
        )
        return dict(zip(parts, total.clip(0) * shares, strict=True))

    def _smooth_curve(self, spectrum: PairSpectrum | None) -> Floats | None:
        if not spectrum:
            return None
        fit = smoothed_fit(spectrum, self.fit_config)
        parts = [each.key for each in fit.likelihood.components if each.name != OFFSET]
        return np.asarray(sum(fit.contents[key] for key in parts))

    def _histograms(self, contents: Contents) -> Histograms:
        """In the stored binning, with the variances of Poisson counts."""
        bins, histograms = self.reader.bins, {}
        for name, rows in contents.items():
            histogram = histograms[name] = self.simulated[self.experiment.signal][name].copy()
            histogram.reset()
            view, bounds = histogram.view(), histogram.axes[1].edges
            for index, row in enumerate(np.broadcast_to(rows, (len(view), len(bins.low)))):
                stored = rebinned(row, bins, bounds[:-1], bounds[1:])
                view.value[index], view.variance[index] = stored, stored
        return histograms


def rebinned(content: Floats, bins: Bins, low: Floats, high: Floats) -> Floats:
    """The part of `content`, which is even within each of its `bins`, from each `low` to `high`."""
    below = np.cumsum(content)
    bounds = np.column_stack([bins.low, bins.high]).ravel()
    steps = np.column_stack([below - content, below]).ravel()
    start, stop = (np.interp(each, bounds, steps) for each in (low, high))
    return np.asarray(stop - start).clip(0)


def _as_spectrum(histogram: Histogram) -> Histograms:
    """So that the reader takes it as it is, without a subtraction."""
    return {SOURCES[TRILEPTON][0]: histogram}
