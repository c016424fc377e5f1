"""What differs from one Delphes card or generator run to the next."""

import gzip

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.nanoevents import BaseSchema

from inomass import InputError, merge, run
from inomass.formats.delphes import find_collections
from inomass.studies.inspection import inspect
from samples import (
    analyse,
    counts,
    delphes_columns,
    describe,
    own_runner,
    random_columns,
    rows_of,
    slow,
    write_tree,
)

NANO = {name: ak.values_astype(each, np.float64) for name, each in random_columns(400).items()}
COLUMNS = delphes_columns(NANO)
NOT_ISOLATED = {flavour: {"isolated": False} for flavour in ("electron", "muon")}


def expected(config=None):
    return counts({"datasets": {"input": analyse(NANO, config)["cutflow"]}})


def write(path, columns=COLUMNS):
    return write_tree(path, columns, tree="Delphes")


def renamed(old, new, columns=COLUMNS):
    return {name.replace(f"{old}.", f"{new}."): each for name, each in columns.items()}


def with_cross_section(value, columns=COLUMNS):
    """A generator's running estimate starts far from its final value."""
    estimate = np.geomspace(5 * value, value, len(columns["Event.Weight"]))
    return columns | {"Event.CrossSection": ak.singletons(estimate)}


@pytest.mark.parametrize("value", [-999.0, slow(np.nan)])
def test_isolation_that_a_whole_file_lacks_is_not_required(tmp_path, value):
    columns = {n: ak.full_like(c, value) if "SumPt" in n else c for n, c in COLUMNS.items()}
    path = write(tmp_path / "in.root", columns)
    for summary in (
        run(path, tmp_path / "out", chunksize=150),
        own_runner(path, "Delphes", BaseSchema, tmp_path / "own"),
    ):
        assert counts(summary) == expected(NOT_ISOLATED) != expected()
        assert "Muon.SumPtCharged, Muon.SumPtNeutral was never filled" in summary["warnings"][1]
        assert summary["datasets"]["input"]["files"][0]["isolation"]["muon"] == "none"


def test_the_sum_that_is_filled_is_still_required(tmp_path):
    columns = {n: ak.full_like(c, -999) if "Neutral" in n else c for n, c in COLUMNS.items()}
    tracks_only = {flavour: {"max_neutral_isolation": 1e9} for flavour in NOT_ISOLATED}
    summary = run(write(tmp_path / "in.root", columns), tmp_path / "out")
    assert counts(summary) == expected(tracks_only) != expected(NOT_ISOLATED)
    assert len(summary["warnings"]) == 2


@pytest.mark.parametrize(("by_area", "charged"), [(True, 0.0), (True, 12.0), (False, 30.0)])
def test_pile_up_is_subtracted_as_the_card_did(by_area, charged):
    """15 GeV of neutral pile-up. Without ρ, Delphes stores the plain sum as corrected by area."""
    columns = dict(COLUMNS)
    for name in ("Electron", "Muon"):
        pt, track, clean = (COLUMNS[f"{name}.{x}"] for x in ("PT", "SumPtCharged", "SumPtNeutral"))
        total = track + clean + 15 * (not by_area)
        columns[f"{name}.SumPtNeutral"] = clean + 15
        columns[f"{name}.SumPtChargedPU"] = ak.full_like(pt, charged)
        columns[f"{name}.IsolationVarRhoCorr"] = ak.values_astype(total / pt, np.float32)
    assert analyse(columns)["cutflow"] == analyse(NANO)["cutflow"]


def test_collections_of_other_names_are_found_and_recorded(tmp_path):
    no_muons = {name: each[:, :0] for name, each in COLUMNS.items() if name.startswith("Muon")}
    columns = renamed("Muon", "MuonTight", renamed("MissingET", "PuppiMissingET"))
    columns |= renamed("Muon", "MuonLoose", no_muons)
    columns |= {"GenMissingET.MET": 0 * COLUMNS["MissingET.MET"]}
    path = write(tmp_path / "in.root", columns)

    summary = run(path, tmp_path / "out")
    assert counts(summary) == expected()
    read = summary["datasets"]["input"]["files"][0]["collections"]
    assert (read["muon"], read["met"]) == ("MuonTight", "PuppiMissingET")
    assert "MuonTight was read, and not MuonLoose" in summary["warnings"][0]

    loose = analyse(columns, {"input": {"collections": {"muon": "MuonLoose"}}})
    assert loose["cutflow"] == analyse(COLUMNS | no_muons)["cutflow"]
    assert not loose["warnings"]
    with pytest.raises(InputError, match="the file has MuonTight or MuonLoose"):
        analyse(columns, {"input": {"collections": {"muon": "MuonMedium"}}})


def test_a_collection_is_known_by_its_class_or_else_by_its_members():
    members = {
        "first": ("PT", "Charge", "IsolationVar", "EhadOverEem"),
        "second": ("PT", "Charge", "IsolationVar"),
        "third": ("PT", "Charge"),
        "EFlowMuon": ("PT", "Charge", "PID"),
        "Photon": ("PT", "IsolationVar", "EhadOverEem"),
        "JetPUPPIAK8": ("PT", "Charge", "BTag", "EhadOverEem"),
        "JetPUPPI": ("PT", "Charge", "BTag", "EhadOverEem"),
        "CaloMissingET": ("MET",),
        "PFMissingET": ("MET",),
    }
    names = [f"{name}.{member}" for name, each in members.items() for member in each]
    assert find_collections(names, {"third": "Muon"}) == {
        "electron": ["first"],
        "muon": ["third", "second"],
        "jet": ["JetPUPPI", "JetPUPPIAK8"],
        "met": ["PFMissingET", "CaloMissingET"],
    }


def scaled(folder, name, *files, **table):
    table = {"role": "signal", "masses": [175, 200, 200], "files": files} | table
    return run(describe(folder / "sets.toml", {"wz": table}, 139), folder / name)


def test_the_files_cross_section_is_used_unless_one_is_given(tmp_path):
    path = write(tmp_path / "in.root", with_cross_section(0.5))
    for table, cross_section in (({}, 0.5), ({"cross_section": 2.0}, 2.0)):
        summary = scaled(tmp_path, "out", path, **table)
        record = summary["datasets"]["wz"]
        assert record["weighted_cutflow"]["events"] == pytest.approx(cross_section * 139_000)
        assert (record["sample"]["cross_section"], summary["warnings"]) == (cross_section, [])
    facts = inspect(
        [describe(tmp_path / "2.toml", {"wz": {"role": "signal", "files": [path]}})], None, 1
    )
    assert facts.datasets["wz"]["cross-section"] == "0.5 pb, as the files store it, at 1 fb⁻¹"


def test_files_of_one_process_share_their_mean_cross_section_in_one_job_or_two(tmp_path):
    files = [
        write(tmp_path / f"{value}.root", with_cross_section(value, rows_of(COLUMNS, rows)))
        for value, rows in ((0.48, slice(100)), (0.52, slice(100, None)))
    ]
    for file in files:
        scaled(tmp_path, file.stem, file)
    merged = merge([tmp_path / file.stem for file in files], tmp_path / "merged")
    for summary in (merged, scaled(tmp_path, "whole", *files)):
        total = summary["datasets"]["wz"]["weighted_cutflow"]["events"]
        assert total == pytest.approx(0.51 * 139_000)


@pytest.mark.parametrize(
    ("values", "cause"),
    [([np.inf], "has no cross-section"), ([0.5, 3.0], "cross-sections from 0.5 to 3 pb")],
)
def test_a_luminosity_that_cannot_be_applied_is_a_warning(tmp_path, values, cause):
    stored = ({"Event.CrossSection": ak.singletons(np.full(400, value))} for value in values)
    files = [write(tmp_path / f"{n}.root", COLUMNS | each) for n, each in enumerate(stored)]
    summary = scaled(tmp_path, "out", *files)
    (warning,) = summary["warnings"]
    assert "is not scaled to the luminosity of 139 fb⁻¹" in warning
    assert cause in warning
    assert summary["datasets"]["wz"]["scale"] == 1


def test_bare_simulation_says_that_it_takes_no_luminosity(tmp_path):
    path, config = write_tree(tmp_path / "in.root", NANO), {"weights": {"luminosity": 139.0}}
    (warning,) = inspect([path], config, 1).warnings
    assert "is measured as data, so it is not scaled to the luminosity" in warning


def test_a_generators_folder_has_other_root_files(tmp_path):
    folder = tmp_path / "run_01"
    folder.mkdir()
    write(folder / "tag_1_delphes_events.root")
    write_tree(folder / "unweighted_events.root", {"Event.Weight": np.ones(3)}, tree="LHEF")
    write_tree(folder / "events.root", {"DJR1": np.ones(3)}, tree="events")
    with uproot.recreate(folder / "plots.root") as file:
        file["pt"] = np.histogram([1.0, 2.0])
    summary = run(folder, tmp_path / "out")
    assert counts(summary) == expected()
    (warning,) = summary["warnings"]
    assert all(f"/{name}.root" in warning for name in ("unweighted_events", "events", "plots"))

    # Named by the user, or left by a job that failed, a file without events is a fault.
    uproot.recreate(folder / "crashed.root").close()
    with pytest.raises(InputError, match=r"(?s)2 problems.*crashed\.root.*plots\.root"):
        run([folder, folder / "plots.root"], tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("unweighted_events.lhe.gz", gzip.compress(b'<LesHouchesEvents version="3.0">'), "an LHE"),
        ("events.out", b"\nHepMC::Version 2.06.09\n", "a HepMC"),
        ("events.hepmc3.xz", b"\xfd7zXZ", "a HepMC"),
    ],
    ids=["lhe", "hepmc", "xz"],
)
def test_a_generator_file_gets_the_command_that_takes_it(tmp_path, cli, name, content, kind):
    (tmp_path / name).write_bytes(content)
    status, _, err = cli("run", tmp_path / name, "-o", tmp_path / "out")
    assert status == 2
    assert f"is {kind} file" in err
    assert f"`inomass simulate --input {tmp_path / name} " in err


def test_a_folder_of_generator_files_gets_it_too(tmp_path):
    (tmp_path / "tag_1_pythia8_events.hepmc.gz").write_bytes(b"")
    with pytest.raises(InputError, match=r"inomass simulate --input \S+pythia8_events\.hepmc\.gz"):
        run(tmp_path, tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "right"),
    [("delphes_without_isolation/noiso.root", (92, 44)), ("delphes_phase2_names", (40, 15))],
)
def test_real_files_of_other_cards(tmp_path, data, name, right):
    assert counts(run(data / "awkward" / name, tmp_path))[:2] == right


def test_a_real_files_cross_section(tmp_path, data):
    summary = run(data / "awkward/delphes_luminosity_ignored/xs.toml", tmp_path)
    assert summary["datasets"]["wz"]["weighted_cutflow"]["dilepton"] == pytest.approx(17_201, abs=1)
