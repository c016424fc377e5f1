"""What stands for "not computed" fails the cut, and pile-up is subtracted as each format does."""

import awkward as ak
import numpy as np
import pytest

from inomass import run
from samples import analyse, columns_of, counts, describe, event, lepton, write_tree

PT = 30.0


def pairs(prefix, names, isolation, unit=1.0):
    """For each value of the isolations, a pair of leptons that both have it."""
    size = len(next(iter(isolation.values())))
    values = [[PT * unit] * 2, [0.0] * 2, [0.0, 3.0], [1, -1]]
    columns = {name: [each] * size for name, each in zip(names, values, strict=True)}
    columns |= {name: [[float(v)] * 2 for v in each] for name, each in isolation.items()}
    return {prefix + name: ak.Array(each) for name, each in columns.items()}


def selected(columns, met, config=None):
    """The indices of the events with a selected pair. The other flavour's lists are empty."""
    size = len(next(iter(columns.values())))
    empty = {n.replace("Muon", "Electron"): c[:, :0] for n, c in columns.items() if "Muon" in n}
    events = columns | empty | {name: np.ones(size) for name in met[:2]}
    flow = analyse(events | {met[2]: 2.0 ** np.arange(size)}, config)["weighted_cutflow"]
    assert flow["finite"] == flow["events"]
    return [index for index in range(size) if int(flow["dilepton"]) >> index & 1]


NANOAOD = ("pt", "eta", "phi", "charge"), ("MET_pt", "MET_phi", "genWeight")
DELPHES = ("PT", "Eta", "Phi", "Charge"), ("MissingET.MET", "MissingET.Phi", "Event.Weight")


@pytest.mark.parametrize("sums", [["all"], ["chg", "all"]])
def test_placeholders_in_relative_isolation(sums):
    values = [0, -0.01, -999, -1, -10, -99.9]
    isolation = {f"pfRelIso03_{name}": values for name in sums}
    assert selected(pairs("Muon_", NANOAOD[0], isolation), NANOAOD[1]) == [0, 1]


@pytest.mark.parametrize(("field", "other"), [("ptcone30", "etcone20"), ("etcone20", "ptcone30")])
def test_placeholders_in_mev_are_told_from_subtracted_pile_up(field, other):
    values = [0, -998.5, -2400, -999, -1, -9999, -999_000]
    isolation = {field: values, other: [0] * 7, "type": [13] * 7}
    columns = pairs("lep_", NANOAOD[0], isolation, unit=1000)
    assert selected(columns, ("met_et", "met_phi", "mcWeight")) == [0, 1, 2]


def test_a_placeholder_does_not_matter_without_the_cut():
    columns = pairs("Muon_", NANOAOD[0], {"pfRelIso03_all": [-999]})
    assert selected(columns, NANOAOD[1], {"muon": {"isolated": False}}) == [0]


def test_delphes_subtracts_half_of_the_charged_pile_up():
    isolation = {
        "SumPtCharged": [0, 0, 0, 1.5, 0, -999],
        "SumPtNeutral": [2.9, 7.9, 8.1, 0, -999, 0],
        "SumPtChargedPU": [0, 10, 10, 10, 10, 0],
    }
    assert selected(pairs("Muon.", DELPHES[0], isolation), DELPHES[1]) == [0, 1]


def test_outreach_nanoaod_has_one_sum_and_no_weights(tmp_path):
    def muons(total):
        both = [lepton(charge, neutral=total) for charge in (+1, -1)]
        return event(muons=both, GenPart=[{"pdgId": 23}])

    columns = columns_of([muons(3.9), muons(4.1), muons(-999 * PT), muons(0)])
    for name in ("Electron", "Muon"):
        columns[name] = ak.without_field(columns[name], "pfRelIso03_chg")
    path = write_tree(tmp_path / "in.root", columns, tree="aod2nanoaod/Events")
    table = {"Z": {"role": "background", "cross_section": 2.0, "files": [path]}}
    record = run(describe(tmp_path / "sets.toml", table), tmp_path / "out")["datasets"]["Z"]
    assert (record["dilepton"], record["weighted_cutflow"]["dilepton"]) == (2, 1000)
    assert record["files"][0]["isolation"]["muon"] == "Muon_pfRelIso03_all × pT < 4 GeV"


@pytest.mark.parametrize(
    ("name", "expected"),
    [("real/outreach.root", (0, 0)), ("awkward/outreach_2012/outreach.root", (492, 236))],
)
def test_real_outreach_files(tmp_path, data, name, expected):
    assert counts(run(data / name, tmp_path))[:2] == expected
