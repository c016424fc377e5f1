"""The calibration's compiled simulation, against Pythia, the detector and the processor."""

import numpy as np
import pytest

from inomass.masses.fastsim.chains import TAUS, tag_counts
from inomass.masses.fastsim.event_source import EventSource
from inomass.masses.moments import SIDEBAND, Z_PEAK, Kinematics
from inomass.masses.parameters import CASCADES
from inomass.masses.trileptons import Trileptons
from inomass.output.reading import WeightedCandidates
from inomass.simulation.detector import observe
from inomass.simulation.processes import Signal, background
from inomass.simulation.production import DEVIATES, describe_pairs, production_curves
from inomass.simulation.pythia import electroweakino_pairs
from inomass.simulation.selection import trilepton_candidates
from inomass.simulation.spectrum import Spectrum

MASSES = 100, 140, 150
DETECTOR = {"detector": {"met_resolution": 15.0}}


def through_the_processor(batch, config, rng):
    candidates = trilepton_candidates(observe(batch.truth, config.detector, rng), config)
    stored = WeightedCandidates(candidates, batch.weight[candidates.event], candidates.event)
    return Trileptons.from_candidates(stored)


def mean_and_variance(values, weight):
    mean = np.average(values, -1, weight)
    return mean, (values - mean[:, None]) ** 2 @ weight**2 / weight.sum() ** 2


def test_the_signal_agrees_with_pythias(model_at):
    config, hypothesis = model_at(MASSES, DETECTOR)
    plain = {name: 0.0 for name in hypothesis if ":" in name or name in ("taus", "shower_cutoff")}
    rng = np.random.default_rng(1)
    batch = Signal.simplified(MASSES, "same_sign", "vector").generate(30_000, 14.0, rng)
    source, _ = EventSource("signal", hypothesis | plain, config).tuned()

    def moments(events):
        each = Kinematics(events, 45.0)
        share = each.turned[0].sum(axis=0) / (each.recoil + 20)
        scales = np.log1p([each.pair_mass, each.third_pt, each.recoil, np.hypot(*events.met)])
        return mean_and_variance(np.vstack([scales, share, abs(events.eta[0])]), events.weight)

    ours, our_variance = moments(source.simulate(0, 200_000).events)
    theirs, their_variance = moments(through_the_processor(batch, config, rng))
    assert np.all(abs(ours - theirs) < 3.5 * np.sqrt(our_variance + their_variance))
    assert np.all(their_variance < 0.03**2)


@pytest.mark.slow
def test_the_dibosons_have_the_tail_of_pythias_z(model_at):
    config, hypothesis = model_at(MASSES, DETECTOR)
    rng = np.random.default_rng(1)
    source = EventSource("dibosons", hypothesis | {"virtual_photons": 1.0, "zz": 0.0}, config)

    def tail_over_peak(events):
        region = Kinematics(events, 68.0).region
        return events.weight[region == SIDEBAND].sum() / events.weight[region == Z_PEAK].sum()

    pythias = through_the_processor(background("wz", 20_000, 14.0, rng), config, rng)
    ours = tail_over_peak(source.simulate(0, 100_000).events)
    assert ours == pytest.approx(tail_over_peak(pythias), rel=0.3)


@pytest.mark.parametrize("component", ["signal", "heavier_neutralino", "cascades", "dibosons"])
def test_a_score_is_the_derivative_of_the_log_weight(model_at, component):
    config, hypothesis = model_at(MASSES)
    source, step = EventSource(component, hypothesis, config), 1e-4
    events, scores, _ = source.simulate(0, 2000)
    # The recoil's parameters and the channels' rates change the events themselves.
    drawn = ("recoil.", "log_met", *(tag_counts(CASCADES).keys() - {TAUS}), "neutralino_pairs")
    weighting = [name for name in scores if not name.startswith(drawn)]
    assert min(len(events), len(weighting)) > 10
    for name in weighting:
        up, down = (source.moved(**{name: s}).simulate(0, 2000).events for s in (step, -step))
        slope = (up.weight - down.weight) / (2 * step)
        floor = 0.01 * events.weight.mean()
        assert slope == pytest.approx(scores[name] * events.weight, rel=0.02, abs=floor), name


@pytest.mark.parametrize(
    ("component", "name"),
    [("heavier_neutralino", "neutralino_pairs"), (CASCADES, "through_z"), (CASCADES, "to_lsp")],
)
def test_drawing_channels_at_another_rate_equals_weighting_by_the_score(model_at, component, name):
    config, hypothesis = model_at(MASSES)
    source = EventSource(component, hypothesis, config)
    (events, scores, _), (moved, moved_scores, _) = (
        each.simulate(0, 60_000) for each in (source, source.moved(**{name: 1.0}))
    )
    weighted = np.average(scores[name], weights=events.weight * np.exp(scores[name]))
    assert np.average(moved_scores[name], weights=moved.weight) == pytest.approx(weighted, rel=0.06)
    assert weighted > 1.5 * np.average(scores[name], weights=events.weight)


def test_the_users_cut_is_applied(model_at):
    def met(settings):
        config, hypothesis = model_at(MASSES, settings)
        return np.hypot(*EventSource("signal", hypothesis, config).simulate(0, 5000).events.met)

    uncut, cut = met(None), met({"selection": {"cut": "events.MET.pt > 120"}})
    assert len(uncut) > len(cut) > 100
    assert cut == pytest.approx(uncut[uncut > 120])


def test_the_rapidity_follows_pythia_between_masses_and_at_another_energy():
    rng, spectrum = np.random.default_rng(1), Spectrum.from_masses(80, 160, 160)
    groups = electroweakino_pairs(spectrum, 6000, 8.0, rng)[0]
    pythias = describe_pairs(*(each.momenta for each in groups if len(each.event)), 160)[2]
    curves, deviates = production_curves(160, 8.0)[4:], rng.normal(size=(3, 100_000))
    ours = np.prod(
        [np.interp(x, DEVIATES, y) for x, y in zip(deviates, curves, strict=True)], axis=0
    )
    assert ours.std() == pytest.approx(pythias.std(), rel=0.035)
