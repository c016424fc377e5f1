"""A recorded collision counts once, wherever its copies are."""

import hist
import numpy as np
import pyarrow as pa
import pytest

from inomass import merge, run
from inomass.output import collisions
from inomass.output.reading import StoredRun
from samples import (
    assert_same_histograms,
    counts,
    random_columns,
    recorded_columns,
    rows_of,
    without,
    write_tree,
)

RECORDED = recorded_columns(1500)
OPTIONS = {
    "config": {"variations": {"met_scale": 0.1}, "selection": {"efficiency_ratio": 2.0}},
    "histograms": {"own": ("dilepton", hist.axis.Regular(5, 0, 50), lambda events: events.Muon.pt)},
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    rows = {"first": np.r_[:1000], "second": np.r_[500:1500], "twice": np.r_[:1500, 200:700]}
    paths = {n: write_tree(folder / f"{n}.root", rows_of(RECORDED, r)) for n, r in rows.items()}
    run(write_tree(folder / "once.root", RECORDED), folder / "once", **OPTIONS)
    return paths | {"once": folder / "once"}


def assert_counted_once(folder, files):
    own, expected = StoredRun(folder), StoredRun(files["once"])
    names = list(own.summary.datasets)
    total, once = own.total(names), expected.total(["input"])
    assert_same_histograms(total.histograms, once.histograms)
    assert without(total.cutflow, "events", "finite") == without(once.cutflow, "events", "finite")
    for label in ("nominal", "met_scaleUp"):
        numbers = (
            each.event_number
            for each in (own.candidates(names, label), expected.candidates(["input"], label))
        )
        np.testing.assert_array_equal(*numbers)
    assert len(own.double_pairs(names)[1]) == len(expected.double_pairs(["input"])[1]) > 0
    assert sum("duplicates" in text for text in own.summary.warnings) == 1


@pytest.mark.parametrize(("names", "chunksize"), [("first second", 600), ("twice", None)])
def test_in_two_files_or_twice_in_one(tmp_path, files, names, chunksize):
    run([files[name] for name in names.split()], tmp_path, chunksize=chunksize, **OPTIONS)
    assert_counted_once(tmp_path, files)


def test_in_two_primary_datasets(tmp_path, files):
    run({name: [files[name]] for name in ("first", "second")}, tmp_path, **OPTIONS)
    assert_counted_once(tmp_path, files)


def test_in_two_jobs(tmp_path, files):
    for name in ("first", "second"):
        run(files[name], tmp_path / name, **OPTIONS)
    merge([tmp_path / "first", tmp_path / "second"], tmp_path / "merged")
    assert_counted_once(tmp_path / "merged", files)


@pytest.mark.parametrize("weighted", [True, False])
def test_simulation_repeats_its_event_numbers_and_keeps_all(tmp_path, weighted):
    samples = [random_columns(400, seed) | {"event": np.arange(400)} for seed in (1, 2)]
    samples = [samples[0]] * 2 if weighted else [without(each, "genWeight") for each in samples]
    paths = [write_tree(tmp_path / f"{n}.root", each) for n, each in enumerate(samples)]
    summary = run(paths, tmp_path / "out")
    assert (summary["datasets"]["input"]["duplicates"], summary["warnings"]) == (0, [])
    assert counts(summary)[0] > 0


def test_the_search_in_many_passes_equals_a_set(tmp_path, monkeypatch):
    monkeypatch.setattr(collisions, "_KEYS_IN_MEMORY", 100)
    keys = np.random.default_rng(1).integers(0, 5, (3000, 5))
    batches = [
        (pool, pa.table(dict(zip(collisions.KEY_COLUMNS, block[:, 1:].T, strict=True))))
        for pool, block in zip([0, 1, 0], np.split(keys, 3), strict=True)
    ]
    keys[:, 0] = np.repeat([0, 1, 0], 1000)
    seen = set()
    expected = [key in seen or bool(seen.add(key)) for key in map(tuple, keys)]
    assert collisions.find_repeats(batches, 3000, tmp_path).tolist() == expected
