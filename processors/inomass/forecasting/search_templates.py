"""The templates of a search for one signal, with the uncertainties of a real experiment.

They are those of `export`, but for their bins and the freedom of the backgrounds.
`docs/forecast_method.md` gives the reasons.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from inomass.events.variations import variation_sources
from inomass.forecasting.experiment import Experiment
from inomass.kinematics.arrays import Floats
from inomass.workspaces.exporting import workspace
from inomass.workspaces.templates import (
    REGIONS,
    ExportedProcess,
    ExportedRegion,
    stored_content,
    stored_edges,
    varied_templates,
)

# In GeV. The searches start here, and so does the simulation of virtual photons.
_LOWEST_MASS = 1.0
# In GeV. Beyond the Z there is no edge to find, so one bin takes the rest.
_LAST_BIN = 110.0
# In ln m. The narrowest bin still shows an edge, and the widest is one of ATLAS's.
_NARROWEST_BIN, _OCTAVE = 0.15, math.log(2)
# With so many effective events in each bin, a template's noise adds 2% to Σ s²/b.
_EVENTS_IN_A_BIN = 50
# Most of a signal lies within this range of ln m below its edge.
_SIGNAL_RANGE = 2.0
# With fewer effective events, a region's background is not known to a third.
FEWEST_EVENTS = 10
# The statistical variance of an experiment's background estimate, over that of its data. This is
# the ratio in the signal regions of ATLAS's two soft-lepton searches together.
_ESTIMATE_VARIANCE = 0.28
# Each bin is also uncertain on its own, by this share of the shape's uncertainty. By default that
# is the 1% to which the edge fit trusts a smooth curve.
_ROUGHNESS = 0.1
# In σ. At pyhf's usual bound of 5, a background could not follow a strong signal any further.
_LARGEST_PULL = 100
# A change of shape that moves no bin by this share of the shape's uncertainty is left out.
_NEGLIGIBLE = 0.05


@dataclass(frozen=True)
class SearchRegion:
    """One spectrum for 1 fb⁻¹.

    Attributes
    ----------
    contents
        By dataset: [values or variances, systematic, bin].
    shapes
        The relative change of the background in each bin, for each of its changes of shape, at a
        shape uncertainty of one.
    """

    name: str
    edges: Floats
    contents: dict[str, Floats]
    shapes: Floats


@dataclass(frozen=True)
class SearchTemplates:
    """The dilepton and trilepton spectra of an `experiment`."""

    experiment: Experiment

    @cached_property
    def regions(self) -> list[SearchRegion]:
        """Those whose background has enough simulated events to be known."""
        return [region for name in REGIONS if (region := self._region(name))]

    def workspace(self, luminosity: float) -> dict[str, Any]:
        """For so many fb⁻¹, as pyhf's JSON. The observation is the expected background."""
        spec = workspace([self._exported(region, luminosity) for region in self.regions])
        systematics = set()
        for channel in spec["channels"]:
            for sample in channel["samples"]:
                sample["modifiers"] = list(_modifiers(channel["name"], sample))
                systematics |= {m["name"] for m in sample["modifiers"] if m["type"].endswith("sys")}
        bounds = [
            {"name": name, "bounds": [[-_LARGEST_PULL, _LARGEST_PULL]]}
            for name in sorted(systematics)
        ]
        spec["measurements"][0]["config"]["parameters"] = bounds
        return spec

    def _region(self, name: str) -> SearchRegion | None:
        experiment, edges = self.experiment, stored_edges(self.experiment.run)
        used = edges[:-1] >= _LOWEST_MASS
        for start, stop in experiment.config.fit.exclude:
            used &= (edges[1:] <= start) | (edges[:-1] >= stop)
        stored = {}
        for dataset in experiment.datasets:
            scale = experiment.scale(dataset) ** np.array([1, 2])[:, None, None]
            stored[dataset] = scale * stored_content(experiment.run, dataset, name)[..., used]
        signal, *backgrounds = (each[:, 0] for each in stored.values())
        background = sum(backgrounds, np.zeros_like(signal))
        if effective_events(background) < FEWEST_EVENTS:
            return None
        low, high = edges[:-1][used], edges[1:][used]
        width = _SIGNAL_RANGE * _EVENTS_IN_A_BIN / max(effective_events(signal), 1)
        starts = _bin_starts(np.log(low), background, np.clip(width, _NARROWEST_BIN, _OCTAVE))
        return SearchRegion(
            name,
            np.append(low[starts], high[-1]),
            {dataset: np.add.reduceat(each, starts, axis=2) for dataset, each in stored.items()},
            _shapes(np.log((low + high) / 2), background[0].clip(0), starts),
        )

    def _exported(self, region: SearchRegion, luminosity: float) -> ExportedRegion:
        experiment, run = self.experiment, self.experiment.run
        parameters = {source: f"varied_{source}" for source in variation_sources(run.config)}
        size = experiment.config.forecast.shape_uncertainty
        templates = {
            dataset: varied_templates(run, luminosity * content[0], parameters)
            for dataset, content in region.contents.items()
        }
        signal, changed = templates.pop(experiment.signal)
        uncertainty = run.uncertainty(experiment.signal, 0.0)
        processes = [ExportedProcess("signal", True, uncertainty, signal, 0 * signal, changed)]
        total: Floats = np.add.reduce([values for values, _ in templates.values()])
        variance_ratio = _ESTIMATE_VARIANCE + (_ROUGHNESS * size) ** 2 * total
        for index, (dataset, (values, changed)) in enumerate(templates.items()):
            for number, shape in enumerate(size * region.shapes if size else []):
                pair = values * (1 + shape), values * (1 - shape)
                changed[f"shape_{region.name}_{number}"] = pair
            name, uncertainty = f"background_{index}", experiment.uncertainty(dataset)
            variances = variance_ratio * values
            processes.append(ExportedProcess(name, False, uncertainty, values, variances, changed))
        processes = [each for each in processes if each.values.any()]
        return ExportedRegion(region.name, region.edges, total, processes)


def _modifiers(region: str, sample: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Those of `export`, less two that tie together what an experiment knows apart."""
    for modifier in sample["modifiers"]:
        if sample["name"] == "signal" and modifier["type"] == "staterror":
            continue  # It is the error of the background's estimate.
        if sample["name"] != "signal" and modifier["type"] == "normsys" and region == "trilepton":
            # A process gives two leptons and three by different routes, such as a lost lepton.
            modifier = modifier | {"name": f"{modifier['name']}_trilepton"}
        yield modifier


def effective_events(content: Floats) -> float:
    """(Σw)² / Σw² of [values or variances, bin], or 0 if the sum is not positive."""
    total, variance = content.sum(axis=1)
    return float(total**2 / variance) if total > 0 else 0.0


def _bin_starts(log_low: Floats, background: Floats, width: float) -> list[int]:
    """Bins at least `width` wide in ln m, each with enough events of the `background`."""
    starts = [0]
    for start in range(1, np.searchsorted(log_low, math.log(_LAST_BIN))):
        sides = background[:, starts[-1] : start], background[:, start:]
        wide = log_low[start] - log_low[starts[-1]] >= width
        if wide and min(map(effective_events, sides)) >= _EVENTS_IN_A_BIN:
            starts.append(start)
    return starts


def _shapes(log_mass: Floats, background: Floats, starts: list[int]) -> Floats:
    """Gaussian bumps in ln m, an octave apart, whose squares add up to one at every mass."""
    log_mass = log_mass.clip(max=math.log(_LAST_BIN))
    centres = np.arange(math.log(_LOWEST_MASS), log_mass[-1] + _OCTAVE / 2, _OCTAVE)
    bumps = np.exp(-2 * ((log_mass - centres[:, None]) / _OCTAVE) ** 2)
    bumps /= np.linalg.norm(bumps, axis=0)
    shapes: Floats = np.add.reduceat(bumps * background, starts, axis=1)
    shapes /= np.add.reduceat(background, starts)
    return shapes.compress(shapes.max(axis=1) > _NEGLIGIBLE, axis=0)
