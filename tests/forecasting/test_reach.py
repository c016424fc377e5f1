"""The limit and the significance of a search, on spectra that are known exactly."""

import numpy as np
import pyhf
import pytest
from scipy.stats import norm

from expected_runs import MASS, continuum, dataset, edge, experiment
from inomass.forecasting.reach import forecast_reach
from inomass.forecasting.search_templates import SearchTemplates


def search(signal_size=1e12, size=1e12, rng=None, shape=0.1, uncertainty=0.3, config=None):
    """A signal that is a tenth of the background below its edge."""
    signal = dataset("signal", signal_size, rng, same_flavour=edge(0.4), trilepton=edge(0.06))
    backgrounds = {
        name: dataset(
            size=size,
            rng=rng,
            uncertainty=uncertainty,
            same_flavour=continuum(2.5, scale),
            emu_control=continuum(2, scale),
            trilepton=continuum(0.3, scale),
        )
        for name, scale in (("hard", 25), ("soft", 8))
    }
    config = {"forecast": {"shape_uncertainty": shape}} | (config or {})
    return SearchTemplates(experiment(config, signal=signal, **backgrounds))


def test_pyhf_finds_the_same_limit_and_significance():
    templates = search(size=120)  # Few bins, since pyhf's own minimiser is slow.
    reach = forecast_reach(templates, 1000)
    workspace = pyhf.Workspace(templates.workspace(1000))
    model = workspace.model()
    cls = pyhf.infer.hypotest(reach.expected_limit, workspace.data(model), model)
    assert cls == pytest.approx(0.05, rel=0.01)
    with_signal = model.expected_data(model.config.suggested_init())
    p0 = pyhf.infer.hypotest(0.0, with_signal, model, test_stat="q0")
    assert reach.discovery_significance == pytest.approx(norm.isf(p0), rel=0.002)


def test_without_systematics_the_significance_is_that_of_counting():
    """Each bin's background is still estimated, with 0.28 of the data's variance."""
    templates = search(shape=0.0, uncertainty=0.0)
    total = 0
    for region in templates.regions:
        signal, *backgrounds = (each[0, 0] for each in region.contents.values())
        total += np.sum(3000 * signal**2 / (1.28 * sum(backgrounds)))
    reach = forecast_reach(templates, 3000)
    # These are the limits for a small signal, which s/b = 0.2 misses by a few per cent.
    assert reach.discovery_significance == pytest.approx(np.sqrt(total), rel=0.04)
    assert reach.expected_limit == pytest.approx(1.96 / np.sqrt(total), rel=0.02)


def test_an_uncertain_shape_costs_more_the_more_events_there_are():
    early, late = (
        forecast_reach(search(), each).discovery_significance
        / forecast_reach(search(shape=0.0), each).discovery_significance
        for each in (10, 3000)
    )
    assert 0.9 < early < 1
    assert late < 0.6


@pytest.mark.parametrize("sizes", [(1e12, 500), (300, 1e12)])
def test_noise_does_not_pass_for_sensitivity_and_is_stated(sizes):
    rng = np.random.default_rng(1)
    exact = forecast_reach(search(), 3000).discovery_significance
    reaches = [forecast_reach(search(*sizes, rng), 3000) for _ in range(6)]
    found = np.array([each.discovery_significance for each in reaches])
    assert 0.85 < found.mean() / exact < 1.15
    stated = np.mean([np.sqrt(sum(n.relative_variance for n in each.noise)) for each in reaches])
    assert 0.4 < found.std(ddof=1) / found.mean() / stated < 2


def test_no_simulated_background_under_the_signal_is_not_taken_for_none():
    signal = dataset("signal", same_flavour=edge(1), trilepton=edge(1))
    background = dataset(size=1000, same_flavour=continuum(5) * (MASS > 40))
    templates = SearchTemplates(experiment(signal=signal, background=background))
    (region,) = templates.regions
    assert region.name == "same_flavour"
    assert region.edges[1] > 40
    assert forecast_reach(templates, 10).discovery_significance < 10


def test_no_limit_is_below_three_events():
    assert forecast_reach(search(), 1e-3).expected_limit == pytest.approx(3 / 0.46e-3, rel=0.01)


def test_an_excluded_range_is_not_searched():
    without = search(config={"fit": {"exclude": [[0.0, 19.0]]}})
    assert forecast_reach(without, 100).expected_limit > 3 * forecast_reach(search(), 100)[0]


@pytest.mark.parametrize(
    ("templates", "reason"),
    [
        (lambda: search(size=3), "fewer than 10 effective events"),
        (lambda: search(signal_size=3), "dataset 'signal' has only 4 effective events"),
        (
            lambda: SearchTemplates(experiment(signal=dataset("signal", trilepton=edge(1)))),
            "there is no background dataset",
        ),
    ],
)
def test_a_search_without_support_gives_its_reason_and_no_number(templates, reason):
    reach = forecast_reach(templates(), 300)
    assert reach.expected_limit is reach.discovery_significance is None
    assert reason in reach.reason
