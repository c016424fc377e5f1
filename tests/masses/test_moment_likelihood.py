"""Toy experiments of signal and dibosons, with several calibrations and pools of events.

As the auxiliary measurements are drawn anew for each toy, the pulls must have a width of 1. Bounds
on a mean or a width are three of its standard errors.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from inomass.masses.calibration import calibrate
from inomass.masses.fastsim.event_source import EventSource
from inomass.masses.measurement import MassMeasurement
from inomass.masses.moment_likelihood import CALIBRATION, STATISTICAL
from inomass.masses.moments import MomentBasis, signal_region_end
from inomass.masses.objective import maximise
from inomass.masses.parameters import COMPONENTS, MassPoint
from inomass.masses.priors import MET_SCALE, RADIATION
from inomass.masses.problem import EdgeConstraint, MassProblem
from inomass.masses.trileptons import Trileptons
from samples import slow

MASSES, TOYS_PER_SEED = (100, 140, 150), 20
EVENTS = {"signal": 2500, "dibosons": 1000}


def measured(problem, calibration):
    return MassMeasurement(problem, maximise(problem.likelihood(calibration), calibration.centre))


def toys_of(seed, config, centre):
    def seeded(number):
        return config.replace(fit=config.fit.replace(calibration_seed=number))

    rng = np.random.default_rng(seed)
    basis = MomentBasis(signal_region_end(40), MassPoint.of(centre))
    sizes = dict.fromkeys(COMPONENTS, 4000) | {"signal": 200_000, "dibosons": 40_000}
    calibration = calibrate(centre, basis, seeded(2 * seed), sizes)
    pools = {
        name: EventSource(name, centre, seeded(2 * seed + 1)).simulate(0, tries, scores=False)[0]
        for name, tries in (("signal", 3_000_000), ("dibosons", 300_000))
    }
    for _ in range(TOYS_PER_SEED):
        parts = []
        for name, pool in pools.items():
            chance = pool.weight.clip(min=0).astype(float)
            parts.append(
                pool[rng.choice(len(pool), rng.poisson(EVENTS[name]), p=chance / chance.sum())]
            )
        events = Trileptons.concatenate(parts)
        events = replace(events, weight=np.ones(len(events)))
        problem = MassProblem(events, EdgeConstraint(rng.normal(40, 0.1), 0.1), config)
        prior = problem.prior.restricted(list(centre)[3:])
        auxiliary = replace(prior, means=rng.multivariate_normal(prior.means, prior.covariance))
        yield measured(replace(problem, known=[auxiliary]), calibration)


@pytest.fixture(scope="module", params=[range(2), slow(range(2, 10))], ids=["few", "many"])
def toys(request, model_at):
    return [toy for seed in request.param for toy in toys_of(seed, *model_at(MASSES))]


def assert_standard_normal(pulls):
    assert np.mean(pulls) == pytest.approx(0, abs=3 / np.sqrt(len(pulls)))
    assert np.std(pulls, ddof=1) == pytest.approx(1, abs=3 / np.sqrt(2 * len(pulls)))


@pytest.mark.parametrize("weights", [(1, 0, 0), (-1, 0, 1)], ids=["m1", "mC - m1"])
def test_the_masses_scatter_about_the_truth_by_their_errors(toys, weights):
    assert_standard_normal(
        [(t.values - MASSES) @ weights / np.sqrt(weights @ t.covariance @ weights) for t in toys]
    )


def test_the_intervals_cover(toys):
    covered = sum(low < MASSES[0] < high for low, high in (t.intervals(1)[0] for t in toys))
    fewest, most = binom.interval(0.997, len(toys), 0.683)
    assert fewest <= covered <= most


def test_the_dibosons_are_counted(toys):
    value, error = np.transpose([each.fit["yield:dibosons"] for each in toys])
    assert_standard_normal((value - EVENTS["dibosons"]) / error)


def test_the_goodness_of_fit_errs_only_a_little_on_the_safe_side(toys):
    """Over many seeds χ² is 3% below its expected mean, as the manual says."""
    chi2, ndf, p_value = np.transpose([each.goodness_of_fit for each in toys])
    chance = 3 * np.sqrt(2 / ndf.sum())
    assert 0.97 - chance < chi2.sum() / ndf.sum() < 1 + chance
    assert np.sum(p_value < 0.05) <= binom.isf(0.003, len(toys), 0.05)


def test_stat_is_the_error_with_every_nuisance_parameter_fixed(toys):
    for measurement in toys[::TOYS_PER_SEED]:
        fit = measurement.objective
        steps = 1e-4 * np.eye(len(fit.parameters))[:3]
        sums = [fit.likelihood.expected(fit.parameters + step)[0] for step in (*steps, *-steps)]
        slopes = np.subtract(sums[:3], sums[3:]) / 2e-4
        information = slopes @ np.linalg.solve(fit.noise[STATISTICAL], slopes.T)
        information[2, 2] += (40 / 0.1) ** 2  # The edge.
        gradients = measurement.point.gradients
        expected = np.diag(gradients @ np.linalg.inv(information) @ gradients.T) ** 0.5
        # The fit's slopes are these less their noise, and so a little flatter.
        assert np.all((expected < measurement.stat) & (measurement.stat < 1.12 * expected))
        assert np.all(measurement.systematics[CALIBRATION] < measurement.stat / 3)


@pytest.mark.parametrize("source", [RADIATION, MET_SCALE])
def test_a_source_is_what_knowing_its_parameters_would_save(toys, source):
    for free in toys[::TOYS_PER_SEED]:
        problem, prior = free.problem, free.problem.prior
        own = [
            name for name, group in zip(prior.names, prior.groups, strict=True) if group == source
        ]
        exact = replace(
            prior.restricted(own),
            means=np.array([free.fit.values[name] for name in own]),
            covariance=1e-8 * np.eye(len(own)),
        )
        problem = replace(problem, known=[*problem.known, exact])
        fixed = measured(problem, free.fit.likelihood.calibration)
        assert fixed.systematics[source][0] < 0.02
        saved = np.sqrt(free.total[0] ** 2 - fixed.total[0] ** 2)
        # Sources that the events confuse share their effect, so this holds only roughly.
        assert 1 / 1.6 < free.systematics[source][0] / saved < 1.6
