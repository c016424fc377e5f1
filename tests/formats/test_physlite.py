"""PHYSLITE, from the command and through coffea's schema."""

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.nanoevents import PHYSLITESchema

from inomass import InputError, run
from inomass.formats.branches import Branches
from inomass.formats.physlite import rebuild_met
from samples import analyse, as_events, counts, own_runner, write_tree

SOFT = "MET_Core_AnalysisMETAuxDyn."
NOT_ISOLATED = {flavour: {"isolated": False} for flavour in ("electron", "muon")}


def physlite(size=1):
    """Objects are (pT in GeV, η, φ, charge or jet flag), and lie along x or y."""
    up = np.pi / 2
    objects = {
        "Electrons": [(40, 0, 0, 1), (30, 1, up, -1), (4, -1, 0, 1)],
        "Muons": [(20, 2, np.pi, 1)],
        # The first two are the electrons, the third holds the soft one, and the last two drop out.
        "Jets": [(45, 0, 0.05, 1), (36, 1, up, 1), (80, -1, 0, 1), (25, 2, up, 0), (15, 3, 0, 1)],
    }
    columns = {}
    for name, rows in objects.items():
        fields = "pt", "eta", "phi", "NNJvtPass" if name == "Jets" else "charge"
        values = np.transpose(rows) * [[1000], [1], [1], [1]]
        columns |= {f"Analysis{name}AuxDyn.{f}": v for f, v in zip(fields, values, strict=True)}
    for name in ("Electrons", "Muons"):
        columns[f"Analysis{name}AuxDyn.ptvarcone30"] = [0.0] * len(objects[name])
        columns[f"Analysis{name}AuxDyn.topoetcone20"] = [-1500.0] * len(objects[name])
    columns |= {
        SOFT + "mpx": [9e4, 3e3],
        SOFT + "mpy": [9e4, -5e3],
        SOFT + "source": [69664, 81952],
    }
    columns["EventInfoAuxDyn.mcEventWeights"] = [2.0, 7.0, 9.0]
    columns = {name: ak.Array([list(values)] * size) for name, values in columns.items()}
    ids = {"runNumber": 300000, "eventNumber": np.arange(size), "eventTypeBitmask": 1}
    return columns | {f"EventInfoAuxDyn.{n}": np.zeros(size, int) + v for n, v in ids.items()}


def test_met_is_rebuilt_from_each_object_once_and_the_track_soft_term(tmp_path):
    path = write_tree(tmp_path / "in.root", physlite(3), tree="CollectionTree")
    parquet = tmp_path / "in.parquet"
    ak.to_parquet(as_events(physlite(3)), parquet)
    summaries = {
        "parquet": run(parquet, tmp_path / "parquet", selection=lambda e: ak.num(e.Muons.pt) == 1),
        "command": run(path, tmp_path / "command"),
        "cut": run(path, tmp_path / "cut", selection=lambda e: ak.num(e.Muons.pt) == 1),
        "runner": own_runner(path, "CollectionTree", PHYSLITESchema, tmp_path / "runner"),
    }
    for name, summary in summaries.items():
        assert summary["datasets"]["input"]["weighted_cutflow"]["trilepton"] == 3 * 2
        assert any("MET" in text and "approximate" in text for text in summary["warnings"])
        met = ak.from_parquet(tmp_path / name / "candidates.parquet").met[0]
        assert (met.px, met.py) == pytest.approx((3 - 40 - 80 + 20, -5 - 30))


def test_recorded_physlite_is_not_weighted():
    output = analyse(physlite(2) | {"EventInfoAuxDyn.eventTypeBitmask": np.zeros(2, int)})
    assert output["weighted_cutflow"]["trilepton"] == 2


def test_a_soft_term_mapped_as_the_met_is_refused_before_the_run(tmp_path):
    path = write_tree(tmp_path / "in.root", physlite(), tree="CollectionTree")
    muons = {name: f"AnalysisMuonsAuxDyn.{name}" for name in ("pt", "eta", "phi", "charge")}
    mapping = {"tree": "CollectionTree", "muon": muons, "met_px": SOFT + "mpx"}
    config = {"input": {"mapping": mapping | {"met_py": SOFT + "mpy"}}}
    with pytest.raises(
        InputError, match=r"in\.root: the branch \S+mpx has up to 2 values an event"
    ):
        run(path, tmp_path / "out", config=config, skip_bad_files=True)
    assert not (tmp_path / "out").exists()


def test_the_real_file(tmp_path, data):
    path = data / "real/PHYSLITE_example.root"
    summary = run(path, tmp_path, config=NOT_ISOLATED, selection=lambda e: ak.num(e.Jets.pt) >= 0)
    assert counts(summary)[0] == 40


def test_the_rebuilt_met_of_the_real_file_is_near_the_true_one(data):
    with uproot.open(data / "real/PHYSLITE_example.root") as file:
        wanted = (
            r"/(Analysis(Electrons|Muons|Jets)|MET_\w+)AuxDyn\.(pt|eta|phi|mp.|source|NNJ\w+)$/"
        )
        events = file["CollectionTree"].arrays(filter_name=wanted)
    truth = [np.asarray(events[f"MET_TruthAuxDyn.mp{axis}"][:, 0]) for axis in "xy"]
    residuals = (np.array(rebuild_met(Branches(events))) - truth) / 1000
    assert np.sqrt(np.mean(residuals**2)) == pytest.approx(30, abs=1)  # As the manual says.


def test_a_lepton_in_the_cone_does_not_spoil_the_isolation():
    columns = physlite()
    for name in ("ptvarcone30", "topoetcone20"):
        branch = f"AnalysisElectronsAuxDyn.{name}"
        columns |= {branch + "_CloseByCorr": columns[branch], branch: columns[branch] + 30_000}
    assert analyse(columns)["cutflow"]["trilepton"] == 1
