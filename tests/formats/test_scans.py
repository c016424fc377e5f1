"""A file with many mass points becomes one dataset for each."""

import numpy as np
import pytest

from inomass import InputError, merge, run
from inomass.formats.scans import point_masses
from inomass.output.reading import StoredRun
from samples import assert_same_histograms, describe, random_columns, rows_of, write_tree

COLUMNS = random_columns(600)
FIRST, SECOND = "TChiWZ_ZToLL_200_180", "TChiWZ_ZToLL_400_392p5"
IS_FIRST = np.arange(600) % 3 == 0
TRIGGERS = {"selection": {"triggers": ["HLT_A"]}}


@pytest.fixture
def scan(tmp_path):
    """The second file has the first point only in `Runs`: a skim has left none of its events."""
    marks = {f"GenModel_{FIRST}": IS_FIRST, f"GenModel_{SECOND}": ~IS_FIRST}
    runs = {f"genEventSumw_{FIRST}": [100.0, 150.0], f"genEventSumw_{SECOND}": [400.0, 0.0]}
    other = random_columns(50, 2) | {f"GenModel_{SECOND}": np.ones(50, bool)}
    return [
        write_tree(tmp_path / "1.root", COLUMNS | marks, runs=runs | {"genEventSumw": [650.0, 0]}),
        write_tree(tmp_path / "2.root", other, runs=runs),
    ]


def test_each_point_has_its_events_and_its_masses_and_needs_no_trigger(tmp_path, scan):
    summary = run(scan, tmp_path / "out", config=TRIGGERS, chunksize=400)
    found = {
        n: (d["events"], d["sample"]["role"], d["sample"]["masses"])
        for n, d in summary["datasets"].items()
    }
    assert found == {
        FIRST: (200, "signal", [180, 200, 200]),
        SECOND: (450, "signal", [392.5, 400, 400]),
    }
    assert "none of the triggers" in summary["warnings"][0]
    run(write_tree(tmp_path / "first.root", rows_of(COLUMNS, IS_FIRST)), tmp_path / "alone")
    own, alone = (
        StoredRun(tmp_path / "out").tally(FIRST),
        StoredRun(tmp_path / "alone").tally("input"),
    )
    assert_same_histograms(own.histograms, alone.histograms)


def test_each_point_has_its_own_sum_of_weights_and_cross_section(tmp_path, scan):
    table = {
        "role": "signal",
        "files": scan,
        "cross_sections": [[100, 4.0], [300, 1.0], [400, 0.2]],
    }
    datasets = run(describe(tmp_path / "sets.toml", {"scan": table}), tmp_path / "out")["datasets"]
    scales = {name: each["scale"] for name, each in datasets.items()}
    assert scales == pytest.approx({f"scan_{FIRST}": 2000 / 500, f"scan_{SECOND}": 200 / 800})


def test_other_simulation_without_triggers_needs_the_waiver(tmp_path):
    path = write_tree(tmp_path / "in.root", COLUMNS)
    with pytest.raises(InputError, match=r"input\.waive_triggers"):
        run(path, tmp_path / "out", config=TRIGGERS)
    summary = run(path, tmp_path / "out", config=TRIGGERS | {"input": {"waive_triggers": True}})
    assert summary["datasets"]["input"]["cutflow"]["trigger"] == 600


@pytest.mark.parametrize(
    ("label", "masses"),
    [
        ("SMS_N2N1_103_100p00", (100, 103, 101.5)),
        ("SMS_N2C1_higgsino_103_101p50", (100, 103, 101.5)),
        ("SMS_C1N1_higgsino_110_100", (100, 120, 110)),
        ("SMS_N2C1_higgsino_200_90", None),
        ("MSSM_higgsino_240_200", None),
        ("TChiWZ_300_280_250", (250, 300, 280)),
        ("TChiWZ_mC1-150_mN1-130", (130, 150, 150)),
        ("TChiWZ_100_120", None),
        ("tune_CP5", None),
    ],
)
def test_masses_from_a_label(label, masses):
    assert point_masses(label) == masses


def test_only_points_with_events_are_analysed_and_printed(tmp_path, cli):
    marks = {f"GenModel_TChiWZ_{mass}_50": np.zeros(600, bool) for mass in range(100, 150)}
    path = write_tree(
        tmp_path / "in.root",
        COLUMNS | marks | {f"GenModel_{FIRST}": ~marks["GenModel_TChiWZ_100_50"]},
    )
    table = {"role": "signal", "files": [path], "cross_sections": [[100, 4.0], [300, 1.0]]}
    for command in (["run", "-o", tmp_path / "out"], ["inspect"]):
        status, out, err = cli(*command, describe(tmp_path / "sets.toml", {"scan": table}))
        assert (status, FIRST in out, "_50" in out) == (0, True, False)
        assert len((out + err).splitlines()) < 40
    assert list(StoredRun(tmp_path / "out").summary.datasets) == [f"scan_{FIRST}"]


def test_a_point_keeps_the_weights_of_chunks_files_and_jobs_that_lack_its_events(tmp_path, scan):
    runs = {f"genEventSumw_{FIRST}": [500.0], f"genEventSumw_{SECOND}": [200.0]}
    marks = {f"GenModel_{FIRST}": np.arange(600) < 10, f"GenModel_{SECOND}": np.arange(600) >= 10}
    files = [
        write_tree(tmp_path / "early.root", COLUMNS | marks, runs=runs),
        scan[1],
        write_tree(tmp_path / "empty.root", rows_of(COLUMNS | marks, slice(0)), runs=runs),
    ]

    def job(name, *own):
        table = {"role": "signal", "cross_section": 2.0, "files": own}
        return run(
            describe(tmp_path / "sets.toml", {"scan": table}), tmp_path / name, chunksize=400
        )

    job("first", files[0]), job("rest", *files[1:])
    merged = merge([tmp_path / "first", tmp_path / "rest"], tmp_path / "merged")
    for summary in (job("whole", *files), merged):
        scales = {name: each["scale"] for name, each in summary["datasets"].items()}
        assert scales == pytest.approx({f"scan_{FIRST}": 2000 / 1250, f"scan_{SECOND}": 2000 / 800})


def test_a_points_filter_efficiency_and_branching_ratio(tmp_path, scan):
    metadata = {"cross_section": 2.0, "luminosity": 1.0, "point_factors": {FIRST: 0.05}}
    summary = run({"scan": {"files": scan, "metadata": metadata}}, tmp_path / "out")
    scales = {name: each["scale"] for name, each in summary["datasets"].items()}
    assert scales == pytest.approx({f"scan_{FIRST}": 100 / 500, f"scan_{SECOND}": 1})
    assert f"'scan_{SECOND}' has no cross-section and is not scaled" in summary["warnings"][0]
