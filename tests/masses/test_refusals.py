"""A fit that the events do not support gives a reason, a status and no number."""

from dataclasses import replace

import numpy as np
import pytest

from inomass.masses import measurement as masses
from inomass.masses.measurement import MassMeasurement, NoMeasurementError
from inomass.masses.objective import Objective
from inomass.masses.parameters import MassPoint
from inomass.masses.priors import physical_range
from inomass.masses.trileptons import Trileptons


@pytest.fixture(scope="module")
def good(experiment):
    return experiment.measure()


def refusal(check, *arguments):
    with pytest.raises(NoMeasurementError) as caught:
        check(*arguments)
    return caught.value


def moved_to(measurement, lsp, chargino_splitting):
    """The same likelihood and errors, with the fit and its calibration at other masses."""
    fit, point = measurement.fit, MassPoint(lsp, chargino_splitting, 40).hypothesis
    calibration = replace(
        fit.likelihood.calibration, centre=fit.likelihood.calibration.centre | point
    )
    objective = Objective.at(replace(fit.likelihood, calibration=calibration), fit.values | point)
    return MassMeasurement(measurement.problem, objective.result(converged=True))


def test_an_ordinary_fit_passes_every_check(good):
    masses.require_events(good.problem)
    masses.require_fit(*good.goodness_of_fit)
    masses.require_minimum(good.fit)
    masses.require_range(good)


def test_too_few_events(good):
    few = replace(good.problem, events=good.problem.events[:90].scaled(50))
    assert "at least 100 are needed" in str(refusal(masses.measure_masses, few))


@pytest.mark.slow
def test_a_selection_that_no_simulated_signal_passes(good):
    config = good.problem.config
    config = config.replace(selection=config.selection.replace(min_met=20_000))
    reason = refusal(masses.measure_masses, replace(good.problem, config=config))
    assert "almost no simulated signal" in str(reason)


def test_events_that_contradict_the_model(experiment):
    events = Trileptons.concatenate([experiment.problem.events] * 2)
    # No detector accepts only the events whose third lepton is near the pair in η.
    narrow = experiment.measure(events=events[abs(events.eta[2] - events.eta[:2].mean(0)) < 0.3])
    assert refusal(masses.require_fit, *narrow.goodness_of_fit).status == "rejected"


@pytest.mark.parametrize(
    ("lsp", "splitting", "words", "bound"),
    [
        (380, 50, "the data lie above", "lower"),
        (15, 50, "the data lie below", "upper"),
        (100, 110, "outside the calibrated 3 to 100 GeV", None),
    ],
)
def test_masses_beyond_the_calibration(good, lsp, splitting, words, bound):
    reason = refusal(masses.require_range, moved_to(good, lsp, splitting))
    assert (reason.status, next(iter(reason.bounds), None)) == ("out_of_range", bound)
    assert words in str(reason)
    assert all(20 <= each <= 360 for each in reason.bounds.values())


def test_an_error_that_reaches_beyond_the_calibration(good):
    at_the_reach = replace(good.fit, values=good.fit.values | {"lsp": good.fit["lsp"][0] + 0.49})
    measurement = MassMeasurement(good.problem, at_the_reach)
    assert "too few to confine" in str(refusal(masses.require_range, measurement))


def test_a_fit_that_did_not_converge(good):
    reason = refusal(masses.require_minimum, replace(good.fit, converged=False))
    assert reason.status == "not_converged"


def test_a_recoil_that_no_detector_measures_is_held_at_its_limit_and_refused(experiment):
    events = experiment.problem.events
    leptons = events.momenta[:, :2].sum(axis=0)
    recoil = events.met + leptons
    response = 1 + 3 * np.exp(-np.hypot(*recoil) / 60)
    events = replace(events, met=response * recoil - leptons)
    fit = experiment.measure(events=events).fit
    for name, value in fit.values.items():
        assert physical_range(name)[0] <= value <= physical_range(name)[1]
    assert refusal(masses.require_minimum, fit).status == "unphysical"
