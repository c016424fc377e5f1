"""A key of [detector] counts as stated even where its value is the default."""

import json

import pytest

from inomass import Config, load_config, run
from inomass.output.reading import StoredRun
from samples import PROJECT, random_columns, write_tree

STATED = {"detector": {"met_resolution": 12.0, "muon": {"resolution": 0.015}}}
KEYS = "met_resolution", "muon.resolution", "electron.resolution", "lepton_scale"


def stated(config):
    return [key for key in KEYS if config.detector.states(key)]


@pytest.mark.parametrize("make", [load_config, lambda table: Config(**table)])
def test_it_is_remembered_and_survives_a_dump(make):
    config = make(STATED)
    assert stated(config) == ["met_resolution", "muon.resolution"]
    assert load_config(config.model_dump()) == config
    assert stated(load_config(Config().model_dump())) == []


def test_the_run_stores_it_and_the_fits_configuration_adds_to_it(tmp_path):
    run(write_tree(tmp_path / "in.root", random_columns(10)), tmp_path, config=STATED)
    config = load_config({"detector": {"lepton_scale": 1.0}}, base=StoredRun(tmp_path).config)
    assert stated(config) == ["met_resolution", "muon.resolution", "lepton_scale"]


def test_in_an_earlier_releases_folder_only_changed_keys_are_stated():
    folder = PROJECT / "tests" / "output" / "format_1"
    assert stated(StoredRun(folder).config) == []
    table = json.loads((folder / "summary.json").read_text())["config"]
    table["detector"]["met_resolution"] = 7.0
    assert stated(load_config(table)) == ["met_resolution"]
