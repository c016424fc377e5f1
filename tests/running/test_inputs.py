import json
import shutil

import awkward as ak
import pytest
import uproot

from inomass import InputError, run
from samples import (
    assert_same_outputs,
    counts,
    describe,
    histogram,
    random_columns,
    slow,
    without,
    write_tree,
)

COLUMNS = random_columns(200)
RUNS = {"genEventSumw": [300.0, 700.0]}


def simulated(*files, **others):
    return {"mc": {"role": "background", "cross_section": 2.0, "files": files} | others}


@pytest.mark.parametrize(
    ("name", "events", "expected"),
    [
        ("validation/paper_point.root", 100_000, (25_759, 11_290, 2)),
        ("validation/compressed.root", 100_000, (24_902, 7_354, 1)),
        ("validation/light_chargino.root", 100_000, (28_859, 15_531, 2)),
        ("validation/dibosons.root", 100_000, (51_360, 1_761, 6)),
        ("real/nano_dy.root", 40, (5, 0, 0)),
        ("real/nano_dimuon.root", 40, (4, 0, 0)),
        ("real/nano_dy_empty.root", 0, (0, 0, 0)),
    ],
)
def test_published_counts(tmp_path, data, name, events, expected):
    summary = run(data / name, tmp_path)
    assert (summary["datasets"]["input"]["events"], counts(summary)) == (events, expected)


@pytest.mark.parametrize("name", ["nanoAOD_2015_CMS_Open_Data_ttbar", "missing_luminosityBlock"])
def test_unusual_nanoaod_is_read_whole(tmp_path, data, name):
    path = data / f"real/{name}.root"
    with uproot.open(path) as file:
        assert run(path, tmp_path)["datasets"]["input"]["events"] == file["Events"].num_entries


@pytest.mark.parametrize("name", [slow("nano_dy_rntuple.root"), "nano_dy.parquet"])
def test_real_rntuple_and_parquet_equal_the_tree(tmp_path, data, name):
    run(data / "real/nano_dy.root", tmp_path / "tree")
    run(data / "real" / name, tmp_path / "other", chunksize=17)
    assert_same_outputs(tmp_path / "tree", tmp_path / "other")


@pytest.mark.parametrize("container", ["RNTuple", "Parquet"])
def test_another_container_gives_what_the_tree_gives(tmp_path, container):
    """The Parquet file has several row groups, and no chunk ends where one does."""
    flat = {
        f"{name}_{field}": COLUMNS[name][field]
        for name in ("Electron", "Muon")
        for field in COLUMNS[name].fields
    }
    columns, path = without(COLUMNS, "Electron", "Muon") | flat, tmp_path / "events"
    if container == "Parquet":
        ak.to_parquet(ak.Array(columns), path, row_group_size=70)
    else:
        with uproot.recreate(path) as file:
            file.mkrntuple("Events", columns)
    run(write_tree(tmp_path / "in.root", COLUMNS), tmp_path / "tree")
    run(path, tmp_path / "other", chunksize=50)
    assert_same_outputs(tmp_path / "tree", tmp_path / "other")


def test_nanoaod_without_luminosity_blocks_is_read_whole(tmp_path):
    path = write_tree(tmp_path / "in.root", without(COLUMNS, "luminosityBlock", "genWeight"))
    assert run(path, tmp_path / "out")["datasets"]["input"]["events"] == 200


@pytest.mark.parametrize("name", ["with space", "a:b", "données χ", "[1]*", "a::b", "100%25"])
def test_odd_names_of_files_and_folders(tmp_path, name):
    path = write_tree(tmp_path / f"{name}.root", COLUMNS)
    assert run(path, tmp_path / name)["datasets"]["input"]["events"] == 200
    assert histogram(tmp_path / name, "dilepton_met").sum().value > 0


def test_globs_folders_and_filesets(tmp_path):
    (tmp_path / "in" / "deep").mkdir(parents=True)
    paths = [write_tree(tmp_path / "in" / name, COLUMNS) for name in ("a.root", "deep/b.root")]
    filesets = [
        {"input": ["in/a.root", "in/deep/b.root"]},
        {"input": {"files": {str(path): "Events" for path in paths}}},
    ]
    for number, fileset in enumerate(filesets):
        (tmp_path / f"{number}.json").write_text(json.dumps(fileset), encoding="utf-8-sig")
    for argument in ("in/**/*.root", "0.json", "1.json", "in", "in"):
        summary = run(tmp_path / argument, tmp_path / "in" / "out")
        assert summary["datasets"]["input"]["events"] == 400


def test_one_file_under_two_spellings_is_read_once(tmp_path):
    path = write_tree(tmp_path / "in.root", COLUMNS)
    (tmp_path / "link.root").symlink_to(path)
    summary = run([path, path, tmp_path / "link.root", path.as_uri()], tmp_path / "out")
    assert summary["datasets"]["input"]["events"] == 200
    assert "listed twice" in summary["warnings"][0]


@pytest.mark.parametrize("runs", [RUNS, {"genEventSumw_": [1000.0]}])
def test_normalisation_sums_runs_once_a_file_even_for_an_empty_skim(tmp_path, runs):
    full = write_tree(tmp_path / "full.root", COLUMNS, runs=runs)
    empty = write_tree(tmp_path / "empty.root", random_columns(0), runs=runs)
    description = describe(tmp_path / "sets.toml", simulated(full, empty), luminosity=3.0)
    record = run(description, tmp_path / "out", chunksize=60)["datasets"]["mc"]
    assert record["scale"] == pytest.approx(2 * 1000 * 3 / 2000)
    assert record["weighted_cutflow"]["events"] == pytest.approx(3 * COLUMNS["genWeight"].sum())


def test_a_real_skim_is_normalised_by_runs(tmp_path, data):
    description = describe(tmp_path / "sets.toml", simulated(data / "real/nano_dy.root"))
    record = run(description, tmp_path / "out")["datasets"]["mc"]
    assert record["weighted_cutflow"]["events"] == pytest.approx(
        2000 * 5.788e5 / 1.517e10, rel=1e-3
    )


def test_without_runs_the_events_weights_are_used_and_that_is_said(tmp_path):
    tables = simulated(write_tree(tmp_path / "in.root", COLUMNS))
    summary = run(describe(tmp_path / "sets.toml", tables), tmp_path / "out")
    assert summary["datasets"]["mc"]["weighted_cutflow"]["events"] == pytest.approx(2000)
    assert "no sum of weights in a Runs tree" in summary["warnings"][0]


def test_recorded_data_is_never_scaled(tmp_path):
    tables = simulated(write_tree(tmp_path / "in.root", without(COLUMNS, "genWeight")))
    summary = run(describe(tmp_path / "sets.toml", tables), tmp_path / "out")
    assert summary["datasets"]["mc"]["weighted_cutflow"]["events"] == 200
    assert "is recorded data" in summary["warnings"][0]


@pytest.fixture
def bad_files(tmp_path):
    content = write_tree(tmp_path / "good.root", COLUMNS, runs=RUNS).read_bytes()
    (tmp_path / "cut.root").write_bytes(content[: len(content) // 2])
    (tmp_path / "text.root").write_text("<html>")
    (tmp_path / "zero.root").touch()
    write_tree(tmp_path / "tree.root", COLUMNS, tree="other")
    write_tree(tmp_path / "muon.root", without(COLUMNS, "Muon"), runs=RUNS)
    return {
        "cut.root": "truncated",
        "text.root": "not a ROOT or Parquet file",
        "zero.root": "the file is empty",
        "tree.root": "no tree named Events",
        "muon.root": "read as nanoaod: no Muon collection",
        "absent.root": "no such file",
    }


def test_every_bad_file_is_reported_at_once_before_the_run(tmp_path, bad_files):
    with pytest.raises(InputError, match="7 problems") as raised:
        run([tmp_path / name for name in ("good.root", "*.none", *bad_files)], tmp_path / "out")
    assert all(f"{name}: {reason}" in str(raised.value) for name, reason in bad_files.items())
    assert not (tmp_path / "out").exists()


def test_skipped_files_are_listed_and_left_out_of_the_normalisation(tmp_path, bad_files):
    description = describe(tmp_path / "sets.toml", simulated("good.root", *bad_files))
    summary = run(description, tmp_path / "out", skip_bad_files=True)
    assert [each["path"] for each in summary["skipped_files"]] == [
        str(tmp_path / name) for name in bad_files
    ]
    assert summary["datasets"]["mc"]["scale"] == pytest.approx(2000 / 1000)


@pytest.mark.parametrize("name", ["scouting_nano.root", "nano_dy_malformed.parquet"])
def test_unusable_real_files_are_refused(tmp_path, data, name):
    with pytest.raises(InputError, match=name):
        run(data / "real" / name, tmp_path)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"role": "data", "cross_section": 1.0}, "data is never scaled"),
        ({"role": "signal", "masses": [100, 90, 120]}, "the lightest first"),
        ({"role": "signal", "crosssection": 1.0}, "did you mean cross_section"),
        ({}, "role: Field required"),
    ],
)
def test_a_wrong_description_is_refused(tmp_path, table, message):
    description = describe(tmp_path / "sets.toml", {"x": table | {"files": ["in.root"]}})
    with pytest.raises(InputError, match=rf"sets\.toml: .*{message}"):
        run(description, tmp_path / "out")


def test_a_copy_is_read_again_with_a_warning(tmp_path):
    path = write_tree(tmp_path / "in.root", COLUMNS)
    summary = run([path, shutil.copy(path, tmp_path / "copy.root")], tmp_path / "out")
    assert summary["datasets"]["input"]["events"] == 400
    assert "both were read" in summary["warnings"][0]
