"""A stored run whose dilepton mass spectra are given as numbers, for the tests of a search."""

from types import SimpleNamespace

import numpy as np

from inomass import load_config
from inomass.config.datasets import Sample
from inomass.forecasting.experiment import Experiment
from inomass.output.histograms import book
from inomass.output.reading import StoredRun
from inomass.workspaces.templates import REGIONS

MASS = np.arange(0.125, 200, 0.25)


def dataset(role="background", size=1e12, rng=None, uncertainty=None, **regions):
    """`regions` have the events in each stored bin for 1 fb⁻¹, from `size` simulated ones each.

    They fluctuate only if there is an `rng`.
    """
    histograms = book(load_config())
    for region, events in regions.items():
        weight = events.sum() / size
        values = weight * rng.poisson(events / weight) if rng else events
        view = histograms[REGIONS[region][0]].view()
        view.value[0], view.variance[0] = values, weight * values
    sample = Sample(role=role, luminosity=1.0, cross_section=2.0, uncertainty=uncertainty)
    return SimpleNamespace(sample=sample, histograms=histograms, events=int(size))


class ExpectedRun(StoredRun):
    def __init__(self, datasets, config=None):
        self.config, self.summary = load_config(config), SimpleNamespace(datasets=datasets)

    def tally(self, dataset):
        return self.summary.datasets[dataset]


def experiment(config=None, **datasets):
    run = ExpectedRun(datasets, config)
    return Experiment(run, run.config, "signal")


def edge(events, end=20.0):
    shape = MASS * np.sqrt((end**2 - MASS**2).clip(0)) * (MASS > 1)
    return events * shape / shape.sum()


def continuum(events, scale=15.0):
    shape = MASS * np.exp(-MASS / scale) * (MASS > 1)
    return events * shape / shape.sum()
