"""Toy experiments of signal and dibosons, all fitted with one calibration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest

from inomass.masses.calibration import calibrate
from inomass.masses.fastsim.event_source import EventSource
from inomass.masses.measurement import MassMeasurement
from inomass.masses.moment_likelihood import STATISTICAL
from inomass.masses.moments import MomentBasis, signal_region_end
from inomass.masses.parameters import COMPONENTS, MassPoint
from inomass.masses.problem import EdgeConstraint, MassProblem

MASSES, TOYS = (100, 140, 150), 30
EVENTS = {"signal": 2500, "dibosons": 1000}


@pytest.fixture(scope="module")
def toys(model_at):
    config, centre = model_at(MASSES)
    rng, basis = (
        np.random.default_rng(1),
        MomentBasis(signal_region_end(40), MassPoint.of(centre)),
    )
    sizes = dict.fromkeys(COMPONENTS, 4000) | {"signal": 300_000, "dibosons": 60_000}
    calibration = calibrate(centre, basis, config, sizes)
    other = config.replace(fit=config.fit.replace(calibration_seed=2))
    pools = {
        name: EventSource(name, centre, other).simulate(0, tries).events
        for name, tries in (("signal", 3_000_000), ("dibosons", 300_000))
    }

    def toy():
        parts = []
        for name, pool in pools.items():
            chance = pool.weight.clip(min=0) / pool.weight.clip(min=0).sum()
            parts.append(pool[rng.choice(len(pool), rng.poisson(EVENTS[name]), p=chance)])
        columns = {
            name: np.concatenate([getattr(each, name) for each in parts], -1)
            for name in ("momenta", "pdg_id", "met")
        }
        events = replace(parts[0], **columns, weight=np.ones(sum(map(len, parts))))
        inputs = MassProblem(events, EdgeConstraint(rng.normal(40, 0.1), 0.1), config)
        start = inputs.prior.means.copy()
        start[:2] = MassPoint.of(centre).coordinates[:2]
        return MassMeasurement(inputs, inputs.likelihood(calibration).maximise(start))

    return [toy() for _ in range(TOYS)]


def test_the_masses_scatter_about_the_truth_within_their_errors(toys):
    offsets = np.array([each.values - MASSES for each in toys])
    stat, total = (np.mean([getattr(each, name) for each in toys], 0) for name in ("stat", "total"))
    assert np.all(abs(offsets.mean(axis=0)) < 3 * total / np.sqrt(TOYS))
    # The true nuisance parameters do not vary here, so the scatter lies between the two errors.
    assert np.all((0.75 * stat < offsets.std(axis=0)) & (offsets.std(axis=0) < 1.25 * total))
    assert np.all(total < 7)


def test_the_goodness_of_fit_is_uniform_with_dibosons_mixed_in(toys):
    assert kstest([each.fit.goodness_of_fit.p_value for each in toys], "uniform").pvalue > 0.01
    assert sum(bool(each.warnings) for each in toys) == 0


def test_the_dibosons_are_counted(toys):
    value, error = np.transpose([each.fit["yield:dibosons"] for each in toys])
    pulls = (value - EVENTS["dibosons"]) / error
    assert (pulls.mean(), pulls.std()) == pytest.approx((0, 1), abs=0.5)


def test_stat_is_the_error_with_every_nuisance_parameter_fixed(toys):
    measurement, fit = toys[0], toys[0].fit
    steps = 1e-4 * np.eye(len(fit.parameters))[:3]
    sums = [fit.likelihood.expected(fit.parameters + step)[0] for step in (*steps, *-steps)]
    slopes = np.subtract(sums[:3], sums[3:]) / 2e-4
    information = slopes @ np.linalg.solve(fit.noise[STATISTICAL], slopes.T)
    information[2, 2] += (40 / 0.1) ** 2  # The edge.
    gradients = measurement.point.gradients
    expected = np.diag(gradients @ np.linalg.inv(information) @ gradients.T) ** 0.5
    # The fit's slopes are these less their noise, and so a little flatter.
    assert measurement.stat == pytest.approx(1.05 * expected, rel=0.07)


def test_the_sources_add_up_and_the_calibration_is_a_small_one(toys):
    measurement = toys[0]
    sources = measurement.systematics
    assert np.linalg.norm(list(sources.values()), axis=0) == pytest.approx(measurement.syst)
    assert np.all(sources["calibration statistics"] < measurement.stat / 3)
