"""`--skip-bad-files` passes over the faults of files, and never over those of the configuration."""

import awkward as ak
import numpy as np
import pytest

from inomass import InputError, run
from samples import describe, random_columns, without, write_tree

COLUMNS = random_columns(20)
MUONS = {name: f"Muon_{name}" for name in ("pt", "eta", "phi", "charge")}
MAPPING = {"muon": MUONS, "met_pt": "MET_pt", "met_phi": "MET_phi", "weight": "genWeight"}


def two_datasets(folder, columns=COLUMNS, **table):
    good = write_tree(folder / "good.root", COLUMNS)
    other = write_tree(folder / "other.root", columns)
    tables = {"A": {"files": [good]}, "B": {"files": [other]} | table}
    return describe(folder / "sets.toml", {n: t | {"role": "signal"} for n, t in tables.items()})


@pytest.mark.parametrize("tree", ["Event", "Delphes"])
def test_a_tree_that_no_file_of_a_dataset_has(tmp_path, tree):
    with pytest.raises(InputError, match=rf"other\.root: no tree named {tree} \(it has: Events"):
        run(two_datasets(tmp_path, tree=tree), tmp_path / "out", skip_bad_files=True)


def test_a_mapping_that_fits_no_file_of_a_dataset(tmp_path):
    description = two_datasets(tmp_path, without(COLUMNS, "genWeight"))
    options = {"config": {"input": {"mapping": MAPPING}}, "skip_bad_files": True}
    with pytest.raises(InputError, match=r"other\.root: read as mapping: no branch genWeight"):
        run(description, tmp_path / "out", **options)
    # Beside a file that it fits, the other one is at fault.
    summary = run([tmp_path / "good.root", tmp_path / "other.root"], tmp_path / "out", **options)
    assert len(summary["skipped_files"]) == 1


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"selection": {"filters": ["Muon_pt"]}}, "Muon_pt has up to . values an event, not one"),
        ({"selection": {"triggers": ["Muon_pt"]}}, "Muon_pt has up to . values an event, not one"),
        ({"input": {"mapping": MAPPING | {"weight": "Muon_pt"}}}, "Muon_pt has up to"),
        (
            {"input": {"mapping": MAPPING | {"muon": MUONS | {"eta": "Electron_eta"}}}},
            "Electron_eta",
        ),
        ({"input": {"mapping": MAPPING | {"muon": MUONS | {"eta": "MET_pt"}}}}, "MET_pt must hold"),
    ],
)
def test_a_configured_branch_of_the_wrong_shape(tmp_path, config, message):
    with pytest.raises(InputError, match=rf"good\.root: .*the branch {message}"):
        run(two_datasets(tmp_path), tmp_path / "out", config=config, skip_bad_files=True)


def test_a_file_whose_own_branch_has_the_wrong_shape_is_skipped(tmp_path):
    lists = ak.unflatten(np.ones(40), 2)
    description = two_datasets(tmp_path, COLUMNS | {"MET_pt": ak.from_regular(lists)})
    (skipped,) = run(description, tmp_path / "out", skip_bad_files=True)["skipped_files"]
    assert skipped["reason"] == "the branch MET_pt has up to 2 values an event, not one"
