"""The processor in a user's own coffea Runner."""

import awkward as ak
import hist
import pytest
import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema, NanoAODSchema, NanoEventsFactory

import inomass
from inomass import InoMassProcessor, solve_masses
from samples import assert_same_histograms, random_columns, write_tree

COLUMNS = random_columns(3000)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_tree(tmp_path_factory.mktemp("events") / "in.root", COLUMNS)


def in_runner(path, instance, schema=NanoAODSchema):
    executor = processor.IterativeExecutor(status=False, retries=0)
    runner = processor.Runner(executor, schema=schema, chunksize=1500, metadata_cache={})
    return runner({"mine": [str(path)]}, instance, treename="Events")["mine"]


@pytest.mark.parametrize("schema", [NanoAODSchema, BaseSchema])
def test_the_output_keeps_its_layout(path, schema):
    output = in_runner(path, InoMassProcessor(), schema)
    assert output["sum_of_weights"] == pytest.approx(COLUMNS["genWeight"].sum())
    assert (output["met"], output["warnings"]) == ({"MET_pt"}, set())
    assert len(set(ak.concatenate(output["candidates"]).event)) == output["cutflow"]["trilepton"]


@pytest.mark.parametrize("part", [COLUMNS["MET_pt"] > 70, slice(100, 900), slice(0, 0)])
def test_another_processor_can_pass_on_some_events(path, part):
    with uproot.open(path) as file:
        events = NanoEventsFactory.from_root(file, treepath="Events").events()
        (own,) = InoMassProcessor().process(events[part]).values()
    (expected,) = InoMassProcessor().process(ak.zip(COLUMNS, depth_limit=1)[part]).values()
    assert own["cutflow"] == expected["cutflow"]
    assert own["cutflow"]["events"] == len(COLUMNS["event"][part])
    assert_same_histograms(own["histograms"], expected["histograms"])


@pytest.mark.parametrize(("name", "dileptons"), [("nano_dy", 5), ("nano_dimuon", 4)])
def test_real_files_in_a_runner(data, name, dileptons):
    output = in_runner(data / f"real/{name}.root", InoMassProcessor())
    assert output["cutflow"]["dilepton"] == dileptons


def test_only_the_needed_branches_are_read(tmp_path):
    log, unused = [], {"Jet": COLUMNS["Muon"], "HLT_Path": COLUMNS["run"]}
    with uproot.open(write_tree(tmp_path / "in.root", COLUMNS | unused)) as file:
        events = NanoEventsFactory.from_root(file, treepath="Events", access_log=log).events()
        InoMassProcessor().process(events)
    read = {access.branch for access in log}
    assert "Muon_pt" in read
    assert not [name for name in read if "Jet" in name or name.endswith(("Path", "mass"))]


def test_a_users_own_cut_and_histograms(path):
    axis = hist.axis.Regular(10, 0, 200)
    instance = InoMassProcessor(
        selection=lambda events: events.MET.pt > 100,
        histograms={
            "own_met": ("trilepton", axis, lambda events: events.MET.pt),
            "muons": ("dilepton", axis, lambda events: events.Muon.pt),
            "leading": ("dilepton", axis, lambda events: ak.firsts(events.Muon.pt)),
        },
    )
    output = in_runner(path, instance)
    totals = {name: each.sum(flow=True).value for name, each in output["histograms"].items()}
    assert output["cutflow"]["user"] == ak.sum(COLUMNS["MET_pt"] > 100)
    assert totals["own_met"] == pytest.approx(output["weighted_cutflow"]["trilepton"])
    assert not output["histograms"]["own_met"][0, :100j].values().any()
    assert totals["muons"] > output["weighted_cutflow"]["dilepton"] > totals["leading"] > 0


@pytest.mark.parametrize(
    ("name", "channel", "message"), [("dalitz", "trilepton", "taken"), ("x", "five", "channel")]
)
def test_a_wrong_histogram_is_refused_at_once(name, channel, message):
    with pytest.raises(ValueError, match=message):
        InoMassProcessor(histograms={name: (channel, hist.axis.Regular(1, 0, 1), len)})


def test_the_solver_takes_coffea_candidates(path):
    with uproot.open(path) as file:
        events = NanoEventsFactory.from_root(file, treepath="Events", entry_stop=2000).events()
        events = events[ak.num(events.Muon) == 3]
        muons = [events.Muon[:, i] for i in range(3)]
        solutions = solve_masses(*muons, events.MET)
        pair_mass = (muons[0] + muons[1]).mass
    assert ak.sum(ak.num(solutions)) > 50
    assert ak.all(abs(solutions.neutralino2 - solutions.neutralino1 - pair_mass) < 0.05)


def test_public_names():
    assert all(getattr(inomass, name) for name in inomass.__all__)
    assert isinstance(InoMassProcessor(), processor.ProcessorABC)
