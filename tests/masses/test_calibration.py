"""The calibration's sums, their sampling, and their independence of the cores."""

import loky
import numpy as np
import pytest

from inomass.masses.calibration import TooFewEventsError, calibrate
from inomass.masses.fastsim.dibosons import diboson_bank
from inomass.masses.fastsim.event_source import EventSource
from inomass.masses.moments import MomentBasis
from inomass.masses.parameters import COMPONENTS, MassPoint

COMPRESSED = {"electron": {"min_pt": 5}, "muon": {"min_pt": 3.5}, "selection": {"min_met": 125}}


def mean_and_covariance(basis, events):
    """Of the first-order moments of the signal region."""
    _, members, values = basis(events)[0]
    values, weight = values[1:27], events.weight[members] / events.weight.sum()
    mean = values @ weight
    deviations = (values - mean[:, None]) * weight
    return mean, deviations @ deviations.T


def test_no_digit_depends_on_the_number_of_cores(model_at, monkeypatch):
    config, centre = model_at((100, 140, 150))
    basis, results = MomentBasis(44.0, MassPoint.of(centre)), []
    for cores in (1, 3):
        monkeypatch.setattr(loky, "cpu_count", lambda cores=cores: cores)
        results.append(calibrate(centre, basis, config, dict.fromkeys(COMPONENTS, 2000)))
    for name in COMPONENTS:
        for one, other in zip(*(each.components[name] for each in results), strict=True):
            assert np.array_equal(one, other)


def test_the_quick_sums_are_those_of_the_moments(model_at):
    config, centre = model_at((100, 140, 150))
    basis = MomentBasis(44.0, MassPoint.of(centre))
    events, _, number = EventSource("dibosons", centre, config).simulate(0, 5000)
    assert all(len(region.events) for region in basis(events))
    for part, sums in enumerate(basis.sums_by_part(events, number % 3, 3)):
        weight = events.weight * (number % 3 == part)
        plain = np.concatenate([each.values @ weight[each.events] for each in basis(events)])
        assert sums == pytest.approx(plain, abs=1e-5 * weight.sum())


def test_importance_sampling_changes_only_the_noise(model_at):
    config, centre = model_at((238, 250, 250), COMPRESSED)
    basis, even = MomentBasis(13.0, MassPoint.of(centre)), EventSource("signal", centre, config)
    tuned, (_, effective) = even.tuned()
    few, many = tuned.simulate(0, 100_000).events, even.simulate(10**6, 1_000_000).events
    assert few.weight.sum() / 100_000 == pytest.approx(many.weight.sum() / 1_000_000, rel=0.06)
    (one, noise), (other, more) = (mean_and_covariance(basis, each) for each in (few, many))
    assert np.all(abs(one - other) < 4 * np.sqrt(np.diag(noise + more)))
    assert effective > 4 * many.weight.sum() / many.typical_weight / 1_000_000


def test_favouring_some_of_the_banks_dibosons_changes_only_the_noise(model_at):
    cuts = {"min_met": 250, "max_lepton_met_ratio": 0.6}  # The bank itself favours 125 GeV.
    config, centre = model_at((238, 250, 250), COMPRESSED | {"selection": cuts})
    favouring, even = (EventSource("dibosons", centre, config) for _ in range(2))
    size = len(diboson_bank().pdg_id)
    even.__dict__["_bank_chances"] = np.full(size, 1 / size), np.arange(1, size + 1) / size
    few, many = favouring.simulate(0, 30_000).events, even.simulate(0, 300_000).events
    noise = np.hypot(*(np.linalg.norm(each.weight) / each.weight.sum() for each in (few, many)))
    assert few.weight.sum() / many.weight.sum() == pytest.approx(0.1, rel=3 * noise)
    basis = MomentBasis(80.0, MassPoint.of(centre))
    (one, noise), (other, more) = (mean_and_covariance(basis, each) for each in (few, many))
    assert np.all(abs(one - other) < 4 * np.sqrt(np.diag(noise + more)))
    assert few.typical_weight < many.typical_weight / 2


def test_the_slopes_and_the_curvature_predict_independent_samples(model_at):
    config, centre = model_at((100, 140, 150))
    basis = MomentBasis(44.0, MassPoint.of(centre))
    model = calibrate(centre, basis, config, {"signal": 100_000}).components["signal"]
    metric = np.linalg.inv(model.outer_moment + 1e-5 * np.eye(len(model.mean)))
    for step in np.array([[0.4, 0.0], [0.0, -0.3], [0.3, 0.2]]):
        there = centre | {name: centre[name] + s for name, s in zip(centre, step, strict=False)}
        source, _ = EventSource("signal", there, config).tuned()
        events = source.simulate(10**8, 300_000, scores=False).events
        change = basis.sums(events) / events.weight.sum() - model.mean
        missed = change - model.slopes[:, :2] @ step - model.curvature @ step @ step / 2
        # What is left is the noise of both samples.
        assert missed @ metric @ missed < 0.2 * change @ metric @ change


@pytest.mark.parametrize("cuts", [{"min_met": 1e5}, {"cut": "events.MET.pt < 0"}])
def test_a_selection_that_nothing_passes_is_refused(model_at, cuts):
    config, centre = model_at((100, 140, 150), {"selection": cuts})
    basis = MomentBasis(44.0, MassPoint.of(centre))
    with pytest.raises(TooFewEventsError):
        calibrate(centre, basis, config, dict.fromkeys(COMPONENTS, 200))
