"""Filesets and lists of files, as the frameworks and the grid write them."""

import gzip
import json

import awkward as ak
import numpy as np
import pytest
import uproot

from inomass import InputError, run
from inomass.studies.inspection import inspect
from samples import counts, random_columns, recorded_columns, rows_of, write_tree

COLUMNS = random_columns(200)
LUMINOSITY = {"weights": {"luminosity": 1.0}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    write_tree(folder / "data.root", recorded_columns(100))
    write_tree(folder / "mc.root", COLUMNS, runs={"genEventSumw": [500.0]})
    return folder


def foreseen(folder, data, simulation):
    """What `inspect` says of a fileset with these metadata."""
    given = {"data": data, "mc": simulation}
    fileset = {
        name: {"files": [str(folder / f"{name}.root")], "metadata": metadata}
        for name, metadata in given.items()
        if metadata is not None
    }
    return inspect([fileset], LUMINOSITY, 1)


@pytest.mark.parametrize(
    ("data", "simulation", "scale"),
    [
        ({"is_mc": False}, {"is_mc": True}, 1),
        ({"isMC": "False", "xsec": 1}, {"isMC": "True", "xsec": "2.0"}, 4),
        ({"isData": 1, "xsec": -1}, {"isData": "false", "xsec": 2, "sum_genweights": "2e3"}, 1),
        ({"xsec": 1.0, "year": 2018}, {"cross_section": 2, "sumw": 1000}, 2),
        ({}, {"xsec": None}, 1),
    ],
)
def test_roles_follow_the_metadata_and_else_the_files(folder, data, simulation, scale):
    found = foreseen(folder, data, simulation)
    assert not found.problems
    outcome = [
        (each["role"].split(":")[0], float(each["scale"])) for each in found.datasets.values()
    ]
    assert outcome == [("data", 1), ("background", scale)]


def test_simulation_alone_is_signal(folder):
    assert foreseen(folder, None, {}).datasets["mc"]["role"].startswith("signal: simulation, and")


@pytest.mark.parametrize(
    ("data", "simulation", "message"),
    [
        ({"is_mc": True}, {}, "is marked as simulation, but"),
        ({}, {"isData": "yes"}, "is marked as data, but"),
        ({"isMC": True, "isData": True}, {}, "isMC and isData contradict each other"),
        ({"isMC": "perhaps"}, {}, "isMC must be true or false"),
        ({}, {"xsec": "2 pb"}, "cross_section: Input should be a valid number"),
    ],
)
def test_a_contradiction_is_an_error(folder, data, simulation, message):
    assert message in " ".join(foreseen(folder, data, simulation).problems)


def test_the_run_does_what_inspect_foresaw(tmp_path, folder):
    fileset = {
        "data": [folder / "data.root"],
        "mc": {"files": [folder / "mc.root"], "metadata": {"xs": "2"}},
    }
    records = run(fileset, tmp_path, config=LUMINOSITY)["datasets"].values()
    assert [(each["sample"]["role"], each["scale"]) for each in records] == [
        ("data", 1),
        ("background", 4),
    ]


def test_the_usual_ways_to_list_files(tmp_path):
    (tmp_path / "grid").mkdir()
    for name in ("a.pool.root.1", "no_suffix"):
        write_tree(tmp_path / "grid" / name, COLUMNS, tree="sub/Mine")
    (tmp_path / "grid" / "log.txt").write_text("root://not an event file")
    lines = "# From the grid\r\n\r\n grid/a.pool.root.1:sub/Mine \r\n"
    (tmp_path / "files.txt").write_text(lines, encoding="utf-16")
    fileset = {"input": {"files": ["grid"], "treename": "sub/Mine"}}
    (tmp_path / "set.json.gz").write_bytes(gzip.compress(json.dumps(fileset).encode()))
    ways = {"files.txt": "200", "set.json.gz": "400", "grid/*.root.1:sub/Mine": "200"}
    for name, events in ways.items():
        found = inspect([tmp_path / name], None, 1)
        assert (found.problems, found.datasets["input"]["events"]) == ([], events)


@pytest.mark.parametrize("steps", [[[0, 30], [30, 50], [150, 900]], [100, 150, 200]])
def test_steps_are_read_and_get_their_share_of_the_weights(tmp_path, folder, steps):
    files = {str(folder / "mc.root"): {"object_path": "Events", "steps": steps}}
    summary = run({"mc": {"files": files, "metadata": {"xsec": 1}}}, tmp_path, config=LUMINOSITY)
    rows = np.r_[100:200] if steps[0] == 100 else np.r_[:50, 150:200]
    record = summary["datasets"]["mc"]
    assert (record["events"], record["scale"]) == (100, 4)
    assert record["weighted_cutflow"]["events"] == pytest.approx(
        4 * COLUMNS["genWeight"][rows].sum()
    )


def test_a_sum_of_weights_spelt_two_ways_in_one_merged_file(tmp_path):
    runs = {"genEventSumw": [300.0, 0.0, 5.0], "genEventSumw_": [0.0, 700.0, 5.0]}
    found = inspect([write_tree(tmp_path / "in.root", COLUMNS, runs=runs)], None, 1)
    assert found.datasets["input"]["sum of weights"] == "1005, from Runs"


def test_an_empty_file_needs_no_branches_and_keeps_its_sum_of_weights(tmp_path, folder):
    empty = write_tree(
        tmp_path / "empty.root", {"run": np.empty(0)}, runs={"genEventSumw": [500.0]}
    )
    fileset = {"mc": {"files": [empty, folder / "mc.root"], "metadata": {"xsec": 1}}}
    record = run(fileset, tmp_path / "out", config=LUMINOSITY)["datasets"]["mc"]
    assert (record["events"], record["scale"]) == (200, 1)


@pytest.mark.parametrize("container", ["root", "parquet"])
def test_nested_fields_are_mapped_as_in_a_tree(tmp_path, container):
    columns = {
        "Muons": COLUMNS["Muon"],
        "met": ak.zip({n: COLUMNS[f"MET_{n}"] for n in ("pt", "phi")}),
    }
    path = tmp_path / f"in.{container}"
    if container == "root":
        with uproot.recreate(path) as file:
            file.mkrntuple("Events", columns)
    else:
        ak.to_parquet(ak.Array(columns | {"note": ["text"] * 200}), path)
    muon = {name: f"Muons.{name}" for name in ("pt", "eta", "phi", "charge")}
    mapping = {"muon": muon, "met_pt": "met.pt", "met_phi": "met.phi"}
    own = run(path, tmp_path / "own", config={"input": {"mapping": mapping}}, chunksize=120)
    muons_only = {"electron": {"min_pt": 1e9}, "muon": {"isolated": False}}
    expected = run(
        write_tree(tmp_path / "tree.root", COLUMNS), tmp_path / "tree", config=muons_only
    )
    assert counts(own) == counts(expected) != (0, 0, 0)


def test_a_fault_of_the_configuration_is_no_bad_file(tmp_path, folder):
    flagged = write_tree(
        tmp_path / "in.root", rows_of(COLUMNS, slice(9)) | {"Flag_a": np.ones(9, bool)}
    )
    config = {"selection": {"filters": ["Flag_a"]}}
    with pytest.raises(InputError, match=r"mc\.root: read as nanoaod: no branch Flag_a"):
        run([flagged, folder / "mc.root"], tmp_path / "out", config=config, skip_bad_files=True)


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("duplicate_collisions", "crab", (492, 236)),
        ("numbered_suffix", "download", (492, 236)),
        ("text_file_list", "files.txt", (492, 236)),
        ("empty_file_without_branches", "good.root empty.root", (492, 236)),
        ("nested_rntuple", "events.root --config config.toml", (371, 56)),
        ("muon_also_an_electron", "events.root --config config.toml", (93, 0)),
        ("simulation_pooled_with_data", "fileset.json", (492, 236)),
    ],
)
def test_inputs_from_bug_reports(tmp_path, monkeypatch, cli, data, name, arguments, expected):
    monkeypatch.chdir(data / "awkward" / name)
    assert cli("run", *arguments.split(), "-o", tmp_path).status == 0
    datasets = json.loads((tmp_path / "summary.json").read_text())["datasets"].values()
    (measured,) = (each for each in datasets if each["sample"]["role"] == "data")
    assert (measured["dilepton"], measured["trilepton"]) == expected


@pytest.mark.parametrize("name", ["xsec_as_text", "pocketcoffea_skim"])
def test_scales_from_bug_reports(data, name):
    folder = data / "awkward" / name
    assert (
        inspect([folder / "fileset.json"], folder / "config.toml", 1).datasets["WZ_2018"]["scale"]
        == "1"
    )
