"""The two descriptions of non-prompt leptons: events without an OSSF pair, and fake factors."""

import json
import shutil

import awkward as ak
import numpy as np
import pytest

from inomass import InputError, merge, run
from inomass.output.reading import StoredRun
from samples import (
    analyse,
    columns_of,
    describe,
    event,
    lepton,
    random_columns,
    recorded_columns,
    rows_of,
    write_tree,
)

SOFT, HARD, ODD = lepton(+1, 20, 0.5, 1.0), lepton(+1, 40, -1.0, 2.0), lepton(-1, 30, 0.0, -2.0)


def mass(first, second):
    """Of two massless leptons."""
    gaps = np.cosh(first["eta"] - second["eta"]) - np.cos(first["phi"] - second["phi"])
    return np.sqrt(2 * first["pt"] * second["pt"] * gaps)


def test_events_without_an_ossf_pair_are_kept(tmp_path):
    flipped = [each | {"charge": -each["charge"]} for each in (SOFT, HARD, ODD)]
    events = [
        event([SOFT, HARD], [ODD]),
        event(flipped[2:], flipped[:2]),
        event([SOFT, HARD], [ODD], met=50.0),
        event([SOFT, HARD], [flipped[2]]),  # Three positive charges.
        event([SOFT, ODD], [HARD]),
    ]
    summary = run(write_tree(tmp_path / "in.root", columns_of(events)), tmp_path / "out")
    flow = summary["datasets"]["input"]["cutflow"]
    assert (flow["no_ossf"], flow["trilepton"]) == (2, 1)

    stored = StoredRun(tmp_path / "out")
    kept = stored.no_ossf_events(["input"])
    assert (kept.event_number.tolist(), kept.odd_pdg_id.tolist()) == ([0, 1], [13, -11])
    for rows, pt in ((kept.leading, 40), (kept.subleading, 20), (kept.odd, 30), (kept.met, 60)):
        np.testing.assert_allclose(np.hypot(rows[:, 0], rows[:, 1]), pt)
    pairings, masses = kept.pairings().candidates, [mass(HARD, ODD), mass(SOFT, ODD)] * 2
    np.testing.assert_allclose(pairings.dilepton_mass, masses, rtol=1e-4)
    np.testing.assert_allclose(np.hypot(*pairings.minus[:, :2].T), [30, 30, 40, 20])
    assert pairings.third_pdg_id.tolist() == [-11, -11, 13, 13]
    histogram = stored.tally("input").histograms["no_ossf_pair_mass"][0, :]
    np.testing.assert_array_equal(
        histogram.values(), np.histogram(masses, histogram.axes[0].edges)[0]
    )


def test_none_passed_differs_from_not_stored(tmp_path):
    run(write_tree(tmp_path / "in.root", columns_of([event([HARD, ODD])])), tmp_path / "new")
    assert len(StoredRun(tmp_path / "new").no_ossf_events(["input"])) == 0
    old = StoredRun(as_of_release_2(tmp_path / "new"))
    assert old.no_ossf_events(["input"]) is None
    assert "no_ossf_pair_mass" not in old.total(["input"]).histograms


def as_of_release_2(folder):
    summary = json.loads((folder / "summary.json").read_text())
    for record in summary["datasets"].values():
        del record["cutflow"]["no_ossf"], record["weighted_cutflow"]["no_ossf"]
    (folder / "summary.json").write_text(json.dumps(summary))
    (folder / "no_ossf.parquet").unlink()
    return folder


def test_a_merge_with_an_old_folder_stores_no_partial_sample(tmp_path):
    def job(name, **seeds):
        tables = {
            dataset: {
                "role": "signal",
                "files": [write_tree(tmp_path / f"{n}.root", random_columns(300, n))],
            }
            for dataset, n in seeds.items()
        }
        run(describe(tmp_path / "sets.toml", tables), tmp_path / name)
        return tmp_path / name

    folders = [as_of_release_2(job("old", mixed=1)), job("new", mixed=2, whole=3)]
    summary = merge(folders, tmp_path / "merged")
    assert any("'mixed'" in text and "without an OSSF pair" in text for text in summary["warnings"])
    merge(shutil.copytree(tmp_path / "merged", tmp_path / "again"), tmp_path / "merged")
    merged = StoredRun(tmp_path / "merged")
    assert merged.no_ossf_events(["mixed"]) is merged.no_ossf_events(["mixed", "whole"]) is None
    assert "no_ossf_pair_mass" not in merged.tally("mixed").histograms
    assert set(ak.from_parquet(tmp_path / "merged/no_ossf.parquet").dataset) == {"whole"}
    assert (
        len(merged.no_ossf_events(["whole"])) == summary["datasets"]["whole"]["cutflow"]["no_ossf"]
    )


def test_a_repeated_collision_without_an_ossf_pair_counts_once(tmp_path):
    columns = recorded_columns(400)
    path = write_tree(tmp_path / "in.root", rows_of(columns, np.arange(700) % 400))
    flow = run(path, tmp_path / "out", chunksize=400)["datasets"]["input"]["cutflow"]
    stored, once = StoredRun(tmp_path / "out"), analyse(columns)
    assert (
        len(stored.no_ossf_events(["input"])) == flow["no_ossf"] == once["cutflow"]["no_ossf"] > 0
    )
    histograms = stored.tally("input").histograms
    assert histograms["no_ossf_pair_mass"] == once["histograms"]["no_ossf_pair_mass"]


@pytest.fixture
def with_fake_weights(tmp_path):
    """One tight event, and three with loose leptons of which two are the same collision."""
    loose = ODD | {"pfRelIso03_chg": 1.0, "pfRelIso03_all": 1.0}
    events = [event([HARD, ODD], [SOFT], fake=0.0)]
    events += [event([HARD, loose], [SOFT], fake=weight) for weight in (0.5, 0.25, -0.125)]
    ids = {"run": np.full(4, 300_000, np.uint32), "event": np.array([1, 2, 2, 3], np.uint64)}
    path = write_tree(tmp_path / "in.root", columns_of(events) | ids)
    fakes = {"role": "background", "weight_branch": "fake", "loose_leptons": True}
    return {"data": {"role": "data", "files": [path]}, "fakes": fakes | {"files": [path]}}


def test_a_fake_factor_estimate_from_the_files_of_the_data(tmp_path, with_fake_weights):
    def job(name, *datasets):
        tables = {each: with_fake_weights[each] for each in datasets}
        return run(describe(tmp_path / "sets.toml", tables, 139), tmp_path / name)

    job("data", "data"), job("fakes", "fakes")
    summaries = {
        "both": job("both", "data", "fakes"),
        "merged": merge([tmp_path / "data", tmp_path / "fakes"], tmp_path / "merged"),
    }
    for name, summary in summaries.items():
        assert [each["duplicates"] for each in summary["datasets"].values()] == [1, 0]
        assert len(summary["warnings"]) == 1
        stored = StoredRun(tmp_path / name)
        assert stored.candidates(["data"]).weight.tolist() == [1]
        assert stored.candidates(["fakes"]).weight.tolist() == [0.5, 0.25, -0.125]
        total = stored.tally("fakes").histograms["trilepton_pair_mass"].sum()
        assert (total.value, total.variance) == (0.625, 0.5**2 + 0.25**2 + 0.125**2)


def test_a_weight_branch_leaves_the_normalisation_of_simulation_alone(tmp_path):
    path = write_tree(tmp_path / "in.root", random_columns(50) | {"prompt": np.full(50, -0.5)})
    table = {"role": "background", "cross_section": 2, "weight_branch": "prompt", "files": [path]}
    record = run(describe(tmp_path / "sets.toml", {"mc": table}), tmp_path)["datasets"]["mc"]
    assert record["weighted_cutflow"]["events"] == pytest.approx(-1000)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight_branch": "fakes"}, "did you mean fake"),
        ({"role": "data"}, "takes no weight_branch"),
    ],
)
def test_a_wrong_fake_factor_estimate_is_refused(tmp_path, with_fake_weights, change, message):
    path = describe(tmp_path / "sets.toml", {"fakes": with_fake_weights["fakes"] | change})
    with pytest.raises(InputError, match=message):
        run(path, tmp_path / "out", skip_bad_files=True)
