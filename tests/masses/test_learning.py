"""What Z events and the measured events teach about the detector."""

import tomllib
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest

from inomass import load_config
from inomass.config.measurement import Estimate
from inomass.events.candidates import ControlPairs
from inomass.masses.detector.control import control_warnings, fit_control
from inomass.masses.detector.learning import complete_detector, detector_toml
from inomass.masses.fastsim.event_source import EventSource
from inomass.simulation.response import RecoilModel, recoil_log_density

RECOIL = RecoilModel(0.98, 0.2, 0.15, 14.0, 1.5, 0.4, 0.05)
SCALE, RESOLUTION = 1.004, 0.02


def z_events(size, seed):
    """Z bosons at rest along the beam. The pair's direction, which no fit reads, is kept simple."""
    rng = np.random.default_rng(seed)
    mass = 91.1876 + 2.4952 / 2 * np.tan(rng.uniform(-1.54, 1.54, size))
    mass *= SCALE * rng.normal(1, RESOLUTION / np.sqrt(2), size)
    pt, turn = rng.exponential(50, size), np.exp(1j * rng.uniform(0, 2 * np.pi, size))
    wider = np.where(rng.random(size) < RECOIL.tail_fraction, 2.5, 1)
    along = pt * (0.98 - 0.2 * np.exp(-pt / 15) - 0.15 * np.exp(-pt / 60))
    along += wider * rng.normal(0, np.sqrt(14**2 + 1.5 * pt))
    across = wider * rng.normal(0, np.sqrt(14**2 + 0.4 * pt))
    pair, met = SCALE * pt * turn, (along + 1j * across - SCALE * pt) * turn
    half = np.column_stack([pair.real, pair.imag, 0 * pt, np.hypot(abs(pair), mass)]) / 2
    met = np.column_stack([met.real, met.imag])
    return ControlPairs(half, half, met, rng.choice([11, 13], size), np.ones(size))


@pytest.fixture(scope="module")
def events(model_at):
    config, hypothesis = model_at((100, 140, 150))
    return EventSource("signal", hypothesis, config).simulate(0, 20_000).events


def test_the_control_fit_recovers_the_recoil_and_the_leptons():
    fits = [fit_control(z_events(15_000, seed)) for seed in range(8)]
    pulls = np.array([np.subtract(each.recoil.model, RECOIL) / each.recoil.errors for each in fits])
    assert np.all(abs(pulls.mean(axis=0)) < 3 / np.sqrt(len(fits)))
    assert pulls.std() == pytest.approx(1, abs=0.3)
    peaks = [peak for each in fits for peak in each.peaks.values()]
    assert np.mean([each.scale.value for each in peaks]) == pytest.approx(SCALE, abs=5e-4)
    assert np.mean([each.resolution.value for each in peaks]) == pytest.approx(RESOLUTION, rel=0.1)


def test_too_few_z_events_give_no_fit():
    assert fit_control(z_events(150, 1)) is None


@pytest.mark.parametrize("name", RecoilModel._fields)
def test_the_recoils_scores_are_derivatives(name):
    true, along, across = np.random.default_rng(1).uniform(1, 150, (3, 50))
    up, down = (
        recoil_log_density(
            RECOIL._replace(**{name: getattr(RECOIL, name) + step}), true, along, across
        )[0]
        for step in (1e-6, -1e-6)
    )
    score = getattr(recoil_log_density(RECOIL, true, along, across)[1], name)
    assert score == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-6)


def test_thresholds_and_acceptance_are_read_off_the_events(events):
    config = load_config(None)
    uncut = complete_detector(config, "generic", events, None)
    assert (uncut.muon.min_pt, uncut.electron.max_abs_eta) == (3, 2.5)
    narrow = events[np.all((events.pt > 12) & (abs(events.eta) < 2.1), axis=0)]
    learnt = complete_detector(config, "generic", narrow, None)
    for flavour in (learnt.electron, learnt.muon):
        assert (flavour.min_pt, flavour.max_abs_eta) == pytest.approx((12, 2.1), abs=0.06)


def test_what_the_user_states_is_kept(events):
    config = load_config({"detector": {"met_resolution": 20, "isolation": {"recoil": [0.1, 0.05]}}})
    learnt = complete_detector(config, "delphes", events, None)
    assert (learnt.met_resolution, learnt.isolation.recoil) == (20, (0.1, 0.05))


def test_the_learnt_detector_can_be_reused(tmp_path, events):
    learnt = complete_detector(load_config(None), "generic", events, fit_control(z_events(9000, 1)))
    assert learnt.met_resolution == pytest.approx(14, rel=0.05)
    (tmp_path / "detector.toml").write_text(detector_toml(learnt))
    again = complete_detector(load_config(tmp_path / "detector.toml"), "generic", events, None)
    assert detector_toml(again) == detector_toml(learnt)


@pytest.mark.parametrize(
    "key",
    ["met_resolution", "met_resolution_uncertainty", "electron.resolution", "muon.resolution"],
)
def test_a_stated_value_that_equals_the_default_is_kept(events, key):
    value_of = attrgetter(key)
    default = value_of(load_config(None).detector)
    config = load_config(tomllib.loads(f"detector.{key} = {default}"))
    assert value_of(complete_detector(config, "delphes", events, None)) == default
    assert value_of(complete_detector(load_config(None), "delphes", events, None)) != default


def test_pile_up_changes_the_priors_of_a_delphes_file(events):
    def learnt(resolution):
        return complete_detector(
            load_config(None), "delphes", events, None, Estimate(resolution, 0.1)
        )

    assert learnt(5) == complete_detector(load_config(None), "delphes", events, None)
    assert learnt(35).met_resolution == 35
    assert learnt(35).recoil.tail_fraction.value < learnt(5).recoil.tail_fraction.value


def test_a_control_fit_that_fails_gives_no_number(events):
    pairs = z_events(3000, 1)
    # A MET that is stored in the wrong unit.
    control = fit_control(replace(pairs, met=30 * pairs.met))
    assert (control.recoil, control.statuses["electron_peak"]) == (None, "converged")
    (warning,) = control_warnings(control)
    assert "control fit of the recoil" in warning
    learnt = complete_detector(load_config(None), "generic", events, control)
    assert learnt.recoil == complete_detector(load_config(None), "generic", events, None).recoil


def test_a_spectrum_without_a_z_peak_gives_no_lepton_scale():
    pairs = z_events(6000, 1)
    mass = np.random.default_rng(1).uniform(70, 110, 6000)
    half = np.column_stack([pairs.plus[:, :3], np.hypot(np.hypot(*pairs.plus.T[:2]), mass / 2)])
    control = fit_control(replace(pairs, plus=half, minus=half))
    assert control.peaks == {}
    assert len(control_warnings(control)) == 2
