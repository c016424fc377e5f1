"""The calibration's compiled detector and selection give what the plain ones give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inomass import processor
from inomass.config.analysis import LeptonCuts, Selection
from inomass.events import leptons
from inomass.masses.fastsim.event_source import EventSource
from inomass.masses.fastsim.reweighting import WeightFactors, detector
from inomass.masses.trileptons import Trileptons
from inomass.simulation import selection
from inomass.simulation.cascades import Particles, Truth
from inomass.simulation.detector import measure_leptons, observe
from inomass.simulation.selection import is_trilepton

MASSES, TRIES = (100, 140, 150), 3000
NO_CUTS = {
    "electron": {"min_pt": 0, "max_abs_eta": 10},
    "muon": {"min_pt": 0, "max_abs_eta": 10},
    "selection": {"min_met": 0},
}
LEPTON_CUTS = {"min_pt": st.floats(0, 15), "max_abs_eta": st.floats(1, 3)}
WITHOUT_EFFECT = {"isolated": st.booleans(), "max_track_isolation": st.floats(0.1, 5)}
CUTS = st.fixed_dictionaries(
    {
        "electron": st.fixed_dictionaries(
            LEPTON_CUTS, optional=WITHOUT_EFFECT | {"min_muon_distance": st.floats(0, 1.5)}
        ),
        "muon": st.fixed_dictionaries(LEPTON_CUTS, optional=WITHOUT_EFFECT),
        "selection": st.fixed_dictionaries(
            {"min_met": st.floats(0, 120)},
            optional={
                "min_dilepton_met": st.floats(0, 200),
                "max_lepton_met_ratio": st.floats(0.3, 2),
                "min_lepton_distance": st.floats(0, 1),
                "min_trilepton_pt_over_mass": st.floats(0, 0.3),
                "cut": st.just("events.MET.pt < 200"),
            },
        ),
    }
)
RESPONSE = st.fixed_dictionaries(
    {"resolution": st.floats(0, 0.15), "forward_resolution": st.floats(0.5, 1.5)}
)
DETECTORS = st.fixed_dictionaries(
    {"electron": RESPONSE, "muon": RESPONSE, "lepton_scale": st.floats(0.7, 1.4)}
)


def source_with(model_at, tables, component="signal"):
    config, hypothesis = model_at(MASSES, tables)
    return EventSource(component, hypothesis, config)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(cuts=CUTS, measured=DETECTORS)
def test_it_selects_the_events_that_the_processor_selects(model_at, cuts, measured):
    source = source_with(model_at, cuts | {"detector": measured})
    everything = source_with(model_at, NO_CUTS | {"detector": measured}).simulate(0, TRIES)
    passed = is_trilepton(everything.events.as_events(), source.config)
    selected = source.simulate(0, TRIES)
    assert np.array_equal(selected.number, everything.number[passed])
    assert np.array_equal(selected.events.met, everything.events.met[:, passed])
    assert passed.any()


@pytest.mark.parametrize("component", ["signal", "heavier_neutralino", "cascades", "dibosons"])
def test_the_default_selection_needs_no_second_one(model_at, component):
    assert not source_with(model_at, None, component).tuned()[0].has_further_cuts


def test_the_cuts_of_a_soft_lepton_search_need_no_second_one(model_at):
    cuts = {"min_met": 150, "max_lepton_met_ratio": 0.3, "min_lepton_distance": 0.3}
    source, _ = source_with(
        model_at, {"selection": cuts | {"b_jet_veto": {}, "min_trilepton_pt_over_mass": 0.1}}
    ).tuned()
    assert not source.has_further_cuts


def test_a_met_trigger_weights_each_event(model_at):
    plain, triggered = (
        source_with(model_at, {"weights": {"met_trigger": table}}).simulate(0, TRIES).events
        for table in ([], [[60, 0.1], [140, 0.9]])
    )
    efficiency = (np.hypot(*plain.met) / 100 - 0.5).clip(0.1, 0.9)
    assert triggered.weight == pytest.approx(efficiency * plain.weight, rel=1e-5)


def test_a_fourth_lepton_is_missed_as_often_as_its_turn_on_says(model_at):
    def rate(table):
        tables = {"detector": {name: {"turn_on": table} for name in ("electron", "muon")}}
        source = source_with(model_at, tables, "heavier_neutralino")
        weight = source._select(source._generate(0, TRIES)).weight
        return weight[weight != 1].mean()

    assert rate([[0, 0.8]]) == pytest.approx(4 * 0.2)
    assert 4 * 0.25 < rate([[5, 0.2], [30, 0.8]]) < 4 * 0.7


def test_a_key_that_it_does_not_know_takes_the_processors_code(model_at):
    class Longer(Selection):
        max_met: float = np.inf

    config, hypothesis = model_at(MASSES)
    for table, further in ((Longer(), False), (Longer(max_met=5000), True)):
        source = EventSource("signal", hypothesis, config.model_copy(update={"selection": table}))
        assert source.has_further_cuts == further


def test_a_new_cut_on_leptons_reaches_the_calibration(model_at, monkeypatch):
    def outside_the_crack(columns, cuts: LeptonCuts, passes=leptons.passes):
        return passes(columns, cuts) & (abs(abs(columns["eta"]) - 1.5) > 0.07)

    def nearest():
        events = source_with(model_at, None).tuned()[0].simulate(0, TRIES).events
        return abs(abs(events.eta) - 1.5).min()

    assert nearest() < 0.01
    monkeypatch.setattr(leptons, "passes", outside_the_crack)
    assert nearest() > 0.07


def test_a_new_cut_on_events_reaches_the_calibration(model_at, monkeypatch):
    def with_ceiling(leptons, met, config):
        cuts = processor.channel_cuts(leptons, met, config)
        cuts.add("low_met", np.asarray(met["pt"]) < 150)
        return cuts

    monkeypatch.setattr(selection, "channel_cuts", with_ceiling)
    monkeypatch.setitem(processor.STEPS, "trilepton", [*processor.STEPS["trilepton"], "low_met"])
    events = source_with(model_at, None).tuned()[0].simulate(0, TRIES).events
    assert 145 < np.hypot(*events.met).max() < 150


class Lucky:
    """Random numbers with which every lepton is found, and nothing is smeared."""

    def random(self, size):
        return np.zeros(size)

    def normal(self, mean=0.0, width=1.0, size=None):
        return np.full(size or np.shape(width), float(mean))


def test_its_detector_is_that_of_simulate(model_at):
    """The smearing is one piece of code. All else is compared here, event by event."""
    lepton = {"resolution": 0, "soft_inefficiency": 0.3, "forward_inefficiency": 0.2}
    described = {
        "electron": lepton | {"efficiency": 0.8, "turn_on": [[5, 0.3], [30, 0.9]], "min_pt": 12},
        "muon": lepton | {"soft_inefficiency": 0.1, "max_abs_eta": 2.1},
        "recoil": dict.fromkeys(("variance_along", "variance_across", "tail_fraction"), 0)
        | {"response": 0.95, "soft_loss": 0.3, "medium_loss": 0.1},
        "isolation": {"recoil": 1.0, "photons": 0.6, "leptons": 2.0},
        "lepton_scale": 1.03,
        "met_scale": 0.9,
        "met_resolution": 0,
    }
    config, hypothesis = model_at(MASSES, {"detector": described})
    source = EventSource("signal", hypothesis | {"log_met_resolution": -20}, config)
    generated = source._generate(0, TRIES)
    size, momenta = len(generated.number), generated.momenta[:, :3].reshape(-1, 3)
    particles = Particles(
        np.repeat(np.arange(size), 3),
        generated.pdg_id[:, :3].ravel(),
        np.column_stack([momenta, np.linalg.norm(momenta, axis=1)]),
    )
    truth = Truth([], particles, generated.invisible, generated.radiated[:, :3].ravel())
    observed = observe(truth, config.detector, Lucky())
    pt, chance = (
        each.reshape(size, 3) for each in measure_leptons(truth, config.detector, Lucky())
    )

    selected = source._select(generated)
    events = Trileptons(selected.momenta, selected.pdg_id, selected.met, selected.weight)
    weights = WeightFactors(hypothesis, selected.weight, scores=False)
    detector(weights, events, selected, config.detector, source._recoil_model)
    rows = np.flatnonzero(is_trilepton(observed, config))
    assert np.array_equal(selected.row, rows)
    assert len(rows) > 100
    assert np.sort(events.pt.T) == pytest.approx(np.sort(pt[rows]), rel=1e-5)
    met = np.array([observed.met.px, observed.met.py])[:, rows]
    assert events.met == pytest.approx(met, abs=1e-3)
    assert weights.total() == pytest.approx(chance[rows].prod(axis=1), rel=1e-4)
