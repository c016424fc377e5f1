import json
import shutil
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea import util

from inomass import InputError, fit, merge, run, solve_masses
from inomass.config.fingerprints import table_digests
from inomass.output.reading import StoredRun
from samples import assert_same_histograms, counts, random_columns, write_tree

FORMAT_1 = Path(__file__).parent / "format_1"


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    return write_tree(tmp_path_factory.mktemp("events") / "in.root", random_columns(3000))


@pytest.fixture(scope="module")
def output(tmp_path_factory, events):
    folder = tmp_path_factory.mktemp("output")
    run(events, folder, config={"variations": {"met_scale": 0.1}})
    return folder


def test_root_and_coffea_files_hold_the_same_histograms(output):
    histograms = util.load(output / "output.coffea")["input"]["histograms"]
    assert_same_histograms(histograms, StoredRun(output).tally("input").histograms)
    with uproot.open(output / "histograms.root") as file:
        classes = file["input"].classnames(cycle=False)
    assert (classes["dalitz"], classes["dilepton_met__met_scaleUp"]) == ("TH2D", "TH1D")
    assert len(classes) == 3 * len(histograms)


def test_stored_solutions_follow_from_the_stored_momenta(output):
    rows = ak.from_parquet(output / "candidates.parquet")
    summary = json.loads((output / "summary.json").read_text())
    assert len(set(rows.event.tolist())) == counts(summary)[1] < len(rows)
    again = solve_masses(rows.plus, rows.minus, rows.third, rows.met)
    np.testing.assert_allclose(ak.ravel(rows.solutions), ak.ravel(again))


def test_an_empty_input_writes_every_output(tmp_path):
    run(write_tree(tmp_path / "in.root", random_columns(0)), tmp_path)
    assert {"weight", "solutions"} <= set(ak.from_parquet(tmp_path / "candidates.parquet").fields)
    assert StoredRun(tmp_path).tally("input").histograms["dalitz"].sum().value == 0


def test_a_newer_format_is_refused(tmp_path, output):
    folder = shutil.copytree(output, tmp_path / "out")
    (folder / "summary.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match=r"summary\.json: has format 2.*upgrade inomass"):
        fit(folder)


@pytest.mark.parametrize("name", ["summary.json", "histograms.root", "candidates.parquet"])
def test_a_damaged_output_is_named(tmp_path, output, name):
    path = shutil.copytree(output, tmp_path / "out") / name
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match=name):
        fit(path.parent)


def test_format_1_still_opens_and_its_pickle_is_not_needed(tmp_path, cli):
    folder = shutil.copytree(FORMAT_1, tmp_path / "old")
    stored = util.load(folder / "output.coffea")["signal"]["histograms"]
    (folder / "output.coffea").write_text("not a pickle")

    summary = merge([folder], tmp_path / "merged")
    assert counts(summary, "signal") == (519, 227, 0)
    merged = StoredRun(tmp_path / "merged").tally("signal").histograms
    assert_same_histograms(stored, {name: merged[name] for name in stored})
    assert table_digests(StoredRun(folder).config) == summary["config_digests"]
    assert cli("export", folder).status == 0
    edge = fit(folder)["edge"]
    assert edge["value"] == pytest.approx(38.8, abs=2.5 * edge["error"])
