"""A yield is mcWeight × scale factors × σ × L / Σw, in the releases of 2020 and 2025."""

import awkward as ak
import numpy as np
import pytest

from inomass import InputError, run
from inomass.output.reading import StoredRun
from samples import analyse, describe, write_tree

WEIGHTS = np.array([2.0, -1.0, 3.0])
FACTORS = {"PILEUP": 1.1, "ELE": 0.9, "MUON": 0.95, "LepTRIGGER": 0.8}
CORRECTED = WEIGHTS.sum() * np.prod(list(FACTORS.values()))


def dimuons(release, cross_section=6.0, sum_of_weights=400.0, **others):
    """Three of them. The b-tag's scale factor is for analyses that use the tag."""
    unit, track, neutral, met, factor = {
        2020: (1000, "ptcone30", "etcone20", "met_et", "scaleFactor_"),
        2025: (1, "ptvarcone30", "topoetcone20", "met", "ScaleFactor_"),
    }[release]
    leptons = {"pt": [30.0 * unit] * 2, "eta": [0.0] * 2, "phi": [0.0, 3.0], "charge": [1, -1]}
    leptons |= {"type": [13, 13], track: [0.5 * unit] * 2, neutral: [2.0 * unit] * 2}
    numbers = {factor + name: value for name, value in (FACTORS | {"BTAG": 0.5}).items()}
    numbers |= {met: 60.0 * unit, "met_phi": 0.0, "mcWeight": WEIGHTS}
    numbers |= {"channelNumber": 363491, "runNumber": 284500}
    if release == 2020:
        numbers |= {"XSection": cross_section, "SumWeights": sum_of_weights}
    else:
        numbers |= {"xsec": cross_section / 0.6, "filteff": 0.5, "kfac": 1.2}
        numbers |= {"sum_of_weights": sum_of_weights}
    columns = {name: np.zeros(3) + value for name, value in (numbers | others).items()}
    return columns | {f"lep_{name}": ak.Array([values] * 3) for name, values in leptons.items()}


def write(path, release, *normalisation, **others):
    tree = "mini" if release == 2020 else "analysis"
    return write_tree(path, dimuons(release, *normalisation, **others), tree=tree)


@pytest.mark.parametrize("release", [2020, 2025])
def test_normalisation(tmp_path, cli, release):
    first, second = (write(tmp_path / f"{name}.root", release) for name in "ab")
    other = write(tmp_path / "other.root", release, 1.0, 50.0)
    cases = {
        "one file": ({"files": [first]}, 6 / 400),
        "one process in two files": ({"files": [first, second]}, 2 * 6 / 400),
        "two processes": ({"files": [first, other]}, 6 / 400 + 1 / 50),
        "own cross-section": ({"files": [first, second], "cross_section": 3.0}, 2 * 3 / 400),
        "own sum": ({"files": [first], "sum_of_weights": 100.0}, 6 / 100),
    }
    tables = {name: table | {"role": "background"} for name, (table, _) in cases.items()}
    description = describe(tmp_path / "sets.toml", tables, luminosity=10.0)
    summary = run(description, tmp_path / "out")
    for name, (_, picobarns) in cases.items():
        total = summary["datasets"][name]["weighted_cutflow"]["dilepton"]
        assert total == pytest.approx(CORRECTED * picobarns * 10_000), name
    assert not [text for text in summary["warnings"] if "both were read" not in text]

    shown = " ".join(cli("inspect", description).out.split())
    assert "400, as the files store it cross-section 6 pb, as the files store it, at 10" in shown
    assert "scale 200 and 150" in shown


def test_jobs_that_split_a_process_merge_to_the_whole(tmp_path, cli):
    path = write(tmp_path / "in.root", 2025)
    for job, steps in enumerate([[[0, 1]], [[1, 3]]]):
        fileset = {"WZ": {"files": {str(path): {"steps": steps}}}}
        run(fileset, tmp_path / str(job), config={"weights": {"luminosity": 1.0}})
    assert cli("merge", tmp_path / "0", tmp_path / "1", "-o", tmp_path / "sum").status == 0
    flow = StoredRun(tmp_path / "sum").summary.datasets["WZ"].weighted_cutflow
    assert flow["dilepton"] == pytest.approx(CORRECTED * 6000 / 400)


def test_without_a_luminosity_only_scale_factors_apply(tmp_path):
    summary = run({"WZ": [write(tmp_path / "in.root", 2020)]}, tmp_path / "out")
    assert summary["datasets"]["WZ"]["weighted_cutflow"]["dilepton"] == pytest.approx(CORRECTED)
    assert "its files store: set weights.luminosity" in summary["warnings"][0]


def test_a_skipped_file_still_counts_in_the_stored_sum_with_a_warning(tmp_path):
    files = [write(tmp_path / "a.root", 2020), tmp_path / "gone.root"]
    config = {"weights": {"luminosity": 1.0}}
    summary = run({"WZ": files}, tmp_path / "out", config=config, skip_bad_files=True)
    assert "'WZ' may be scaled too low" in summary["warnings"][0]


def test_a_dataset_cannot_mix_files_with_and_without_a_cross_section(tmp_path):
    files = [write(tmp_path / "a.root", 2020), write(tmp_path / "b.root", 2020, 0.0, 0.0)]
    with pytest.raises(InputError, match=r"store their sum of weights, but \S+b\.root does not"):
        run({"WZ": files}, tmp_path / "out", config={"weights": {"luminosity": 1.0}})


@pytest.mark.parametrize("release", [2020, 2025])
@pytest.mark.parametrize("marks", [{"mcWeight": 0}, {"mcWeight": 1, "channelNumber": 0}])
def test_recorded_data_takes_no_weight(release, marks):
    output = analyse(dimuons(release, **marks), {"weights": {"luminosity": 10.0}})
    assert output["weighted_cutflow"]["dilepton"] == 3
