"""Top-like events, fake-factor estimates and variations in the mass fit."""

from dataclasses import replace

import numpy as np
import pytest

from inomass.masses.non_prompt import relabelled
from inomass.masses.problem import NON_PROMPT, Background
from inomass.masses.trileptons import Trileptons

SEEDS = range(4)


def top_like(size, seed):
    """Those of so many events with an OSSF pair, and the others. The soft lepton prefers muons."""
    rng = np.random.default_rng(seed)
    # The lepton of the odd charge comes first, and the non-prompt one is either of the others.
    soft = np.arange(3)[:, None] == rng.integers(1, 3, size)
    pt = 10 + rng.exponential(np.where(soft, 6, 35))
    eta, phi = rng.uniform(-2, 2, (3, size)), rng.uniform(-np.pi, np.pi, (4, size))
    momenta = np.stack([np.cos(phi[:3]), np.sin(phi[:3]), np.sinh(eta), np.cosh(eta)], axis=1)
    flavour = np.where(rng.random((3, size)) < np.where(soft, 0.7, 0.5), 13, 11)
    pdg_id = flavour * rng.choice([-1, 1], size) * [[1], [-1], [-1]]
    met = (50 + rng.exponential(40, size)) * np.array([np.cos(phi[3]), np.sin(phi[3])])
    events = Trileptons(pt[:, None] * momenta, pdg_id, met, np.ones(size))
    first, second = flavour[1:] == flavour[0]
    swapped = events[second & ~first]
    swapped = replace(swapped, momenta=swapped.momenta[[0, 2, 1]], pdg_id=swapped.pdg_id[[0, 2, 1]])
    return Trileptons.concatenate([events[first], swapped]), events[~first & ~second]


def with_top(experiment, seed, **changes):
    paired, unpaired = top_like(1200, seed)
    events = Trileptons.concatenate([experiment.problem.events, paired])
    return experiment.measure(**{"events": events, "no_ossf": unpaired} | changes)


def assert_like_the_signal_alone(measurements, experiment):
    """The background adds its own scatter to m₁, and nothing else."""
    alone = experiment.measure()
    pulls = [
        (each.values[0] - alone.values[0]) / np.sqrt(each.total[0] ** 2 - alone.total[0] ** 2)
        for each in measurements
    ]
    assert abs(np.mean(pulls)) < 3 / np.sqrt(len(pulls))
    assert min(each.goodness_of_fit.p_value for each in measurements) > 0.002
    assert max(each.total[0] for each in measurements) < 1.35 * alone.total[0]


def test_an_event_without_an_ossf_pair_stands_for_three_with_one(experiment):
    paired, unpaired = top_like(100_000, 1)
    predicted, counted = map(experiment.problem.counts, (relabelled(unpaired), paired))
    assert np.all(abs(predicted - counted) < 3 * np.sqrt(4 * counted))
    assert np.all(relabelled(unpaired).pdg_id[:2].sum(axis=0) == 0)


def test_top_like_events_are_described_without_simulation(experiment):
    assert_like_the_signal_alone([with_top(experiment, seed) for seed in SEEDS], experiment)
    assert with_top(experiment, 0, no_ossf=None).goodness_of_fit.p_value < 1e-6


@pytest.mark.parametrize(("described", "low", "high"), [(1.0, 0, 0.3), (0.3, 0.9, 1)])
def test_what_a_dataset_describes_is_not_counted_twice(experiment, described, low, high):
    paired, unpaired = (each.scaled(described / 10) for each in top_like(12_000, 9))
    dataset = Background("top", 0.1, {"nominal": paired}, no_ossf=unpaired)
    measurement = with_top(experiment, 1, backgrounds=[dataset])
    problem = measurement.problem
    assert low <= problem.data_driven_share <= high
    assert sum(each.weight.sum() for each in problem.predictions.values()) == pytest.approx(
        900, rel=0.15
    )
    assert_like_the_signal_alone([measurement], experiment)


def test_a_fake_factor_estimate_with_negative_weights_is_a_background(experiment, unweighted):
    """Prompt leptons leak into its loose events, and events of negative weight take them out."""
    config, centre = experiment.problem.config, experiment.calibration.centre
    prompt = unweighted(config, centre, 2000, np.random.default_rng(2)).scaled(0.2)
    measurements = []
    for seed in SEEDS:
        loose = top_like(6000, 10 + seed)[0].scaled(0.2)
        estimate = Trileptons.concatenate([loose, prompt[:1000], prompt[1000:].scaled(-1)])
        dataset = Background("fakes", 0.3, {"nominal": estimate})
        measurements.append(with_top(experiment, seed, backgrounds=[dataset]))
    assert_like_the_signal_alone(measurements, experiment)
    rates = [each.fit["dataset:fakes"][0] for each in measurements]
    assert np.mean(rates) == pytest.approx(1, abs=0.1)
    assert NON_PROMPT not in measurements[0].problem.predictions


@pytest.mark.parametrize("true_shift", [-1, 1])
def test_a_variation_is_fitted(experiment, true_shift):
    """The template is right only if its variation, a slope in the MET, is shifted by 1σ."""
    paired, _ = top_like(30_000, 9)
    slope = 0.6 * np.tanh((np.hypot(*paired.met) - 80) / 30)
    varied = {
        label: replace(paired, weight=(1 + (shift - true_shift) * slope) / 25)
        for label, shift in (("nominal", 0), ("tiltUp", 1), ("tiltDown", -1))
    }
    measurement = with_top(experiment, 1, backgrounds=[Background("top", 0.3, varied)])
    value, error = measurement.fit["variation:tilt"]
    assert error < 0.2
    assert value == pytest.approx(true_shift, abs=3 * error)
    assert measurement.systematics["variation tilt"][0] > 0
