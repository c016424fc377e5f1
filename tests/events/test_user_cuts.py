"""A user's cut is recorded, and reaches the calibration or is said not to."""

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.nanoevents import NanoEventsFactory

from inomass import InputError, load_config, run
from inomass.events.expressions import evaluate
from inomass.events.user_cuts import apply_cut, describe
from inomass.formats.chunks import Chunk
from inomass.formats.objects import read_events
from inomass.simulation.selection import trilepton_candidates, why_not_simulated
from samples import counts, fitted, random_columns, write_tree

COLUMNS = random_columns(1000)
THRESHOLD = np.float32(30)


def in_steps(events):
    hard = events.Muon[events.Muon.pt > THRESHOLD]
    keep = (ak.num(hard) >= 1) & ~(abs(events.MET.phi) > 2.5)
    return keep | (ak.sum(events["Electron", "pt"][:, :2], axis=1) ** 2 / 2 > 5e3)


CUTS = [
    lambda events: events.MET.pt > 80,
    lambda events: ak.firsts(events.Muon).pt > 25,
    lambda events: ak.all(np.cos(events.Muon.delta_phi(ak.firsts(events.Muon))) > -0.5, axis=-1),
    in_steps,
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_tree(tmp_path_factory.mktemp("events") / "in.root", COLUMNS)


@pytest.fixture(scope="module")
def events(path):
    with uproot.open(path) as file:
        return ak.materialize(NanoEventsFactory.from_root(file, treepath="Events").events())


@pytest.mark.parametrize("cut", CUTS)
def test_the_record_selects_what_the_function_does(events, cut):
    passed = apply_cut(cut, events)
    assert 0 < passed.sum() < len(events)
    np.testing.assert_array_equal(apply_cut(describe(cut), events), passed)


@pytest.mark.parametrize("cut", CUTS[:2])
def test_the_calibration_selects_what_the_run_does(tmp_path, path, events, cut):
    summary = run(path, tmp_path, selection=cut)
    config = load_config(summary["config"])
    assert why_not_simulated(config) is None
    chunk = Chunk.of(events, config)
    candidates = trilepton_candidates(read_events(chunk.branches, chunk.plan, config), config)
    if cut is CUTS[0]:
        assert len(set(candidates.event)) == counts(summary)[1]
    assert len(candidates) < len(
        trilepton_candidates(read_events(chunk.branches, chunk.plan, config), load_config())
    )


@pytest.mark.parametrize(
    ("cut", "reason"),
    [
        (lambda events: events.run > 0, "needs more than the simulated leptons and MET"),
        (lambda events: np.asarray(events.MET.pt) > 60, "could not be recorded as an expression"),
    ],
)
def test_the_fit_says_why_it_cannot_apply_a_cut(tmp_path, path, cut, reason):
    run(path, tmp_path, selection=cut)
    result = fitted(tmp_path)
    assert result["masses"] is None
    assert reason in result["reasons"]["masses"]


def test_functions_that_differ_only_in_a_value_have_different_records():
    def above(limit):
        return lambda events: np.asarray(events.MET.pt) > limit

    assert describe(above(1)) == describe(above(1)) != describe(above(2))


def test_a_cut_can_be_given_as_text(tmp_path, path):
    config = {"selection": {"cut": "60 < events.MET.pt < 90 and ak.num(events.Muon) > 0"}}
    expected = (abs(COLUMNS["MET_pt"] - 75) < 15) & (ak.num(COLUMNS["Muon"]) > 0)
    assert run(path, tmp_path, config=config)["datasets"]["input"]["cutflow"]["user"] == sum(
        expected
    )


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        (lambda e: e.Tau.pt > 1, "selection raised AttributeError"),
        (lambda e: e.Muon.pt > 1, "one boolean"),
    ],
)
def test_a_wrong_cut_is_no_bad_file(tmp_path, path, cut, message):
    with pytest.raises(InputError, match=message):
        run(path, tmp_path, selection=cut, skip_bad_files=True)


@pytest.mark.parametrize(
    "text",
    [
        "open('x')",
        "x.__class__",
        "x.layout",
        "x.show()",
        "np.load('x')",
        "[y for y in x]",
        "lambda: 1",
        "y",
    ],
)
def test_an_expression_can_only_compute_arrays(text):
    with pytest.raises(InputError, match="cannot be evaluated"):
        evaluate(text, {"x": ak.Array([1])})
