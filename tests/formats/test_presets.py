"""The same events give the same result in every layout."""

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.nanoevents import DelphesSchema

from inomass import InputError, run
from inomass.output.reading import StoredRun
from samples import (
    analyse,
    assert_same_histograms,
    counts,
    delphes_columns,
    describe,
    isolation,
    own_runner,
    random_columns,
    without,
    write_tree,
)

NANO = {name: ak.values_astype(each, np.float64) for name, each in random_columns(2000).items()}
MET, MET_PHI, WEIGHT = NANO["MET_pt"], NANO["MET_phi"], NANO["genWeight"]


def atlas(weight=WEIGHT):
    flavours = [
        ak.with_field(NANO[n], code, "type") for n, code in (("Muon", 13), ("Electron", 11))
    ]
    both = ak.concatenate(flavours, axis=1)
    in_gev = zip(("pt", "ptcone30", "etcone20"), (both.pt, *isolation(both)), strict=True)
    fields = {name: both[name] for name in ("eta", "phi", "charge", "type")}
    fields |= {name: 1000 * values for name, values in in_gev}
    return {"lep": ak.zip(fields), "met_et": 1000 * MET, "met_phi": MET_PHI, "mcWeight": weight}


def assert_like_nanoaod(folder, columns, tree, config=None, nano_config=None, **options):
    path = write_tree(folder / "in.root", columns, tree=tree)
    summary = run(path, folder / "out", config=config, **options)
    assert min(counts(summary)) > 0
    own, expected = StoredRun(folder / "out").tally("input"), analyse(NANO, nano_config)
    assert expected["cutflow"].items() <= own.cutflow.items()
    assert_same_histograms(own.histograms, expected["histograms"])
    return summary


def test_atlas_open_data(tmp_path):
    (file,) = assert_like_nanoaod(tmp_path, atlas(), "mini")["datasets"]["input"]["files"]
    assert file["isolation"]["muon"] == "lep_ptcone30 < 1 GeV and lep_etcone20 < 3 GeV"


def test_recorded_atlas_data_has_zero_weights_and_counts_once_each(tmp_path):
    path = write_tree(tmp_path / "in.root", atlas(0 * WEIGHT), tree="mini")
    record = run(path, tmp_path / "out")["datasets"]["input"]
    assert record["weighted_cutflow"] == record["cutflow"]


def test_delphes(tmp_path):
    summary = assert_like_nanoaod(
        tmp_path, delphes_columns(NANO), "Delphes", selection=lambda e: e["MissingET.MET"][:, 0] > 0
    )
    assert summary["datasets"]["input"]["files"][0]["preset"] == "delphes"


def test_delphes_through_its_schema(tmp_path):
    """As Delphes writes them, a collection's branches lie below it, beside their count."""
    columns = {
        f"{name.partition('.')[0]}/{name}": each for name, each in delphes_columns(NANO).items()
    }
    columns |= {"MissingET/MissingET.Eta": ak.singletons(0 * MET)}
    columns |= {f"{name.partition('/')[0]}_size": ak.num(each) for name, each in columns.items()}
    path = tmp_path / "in.root"
    with uproot.recreate(path) as file:
        types = {name: ak.type(each).content for name, each in columns.items()}
        file.mktree("Delphes", types, counter_name=lambda n: f"{n.partition('/')[0]}_size").extend(
            columns
        )
    summary = own_runner(path, "Delphes", DelphesSchema, tmp_path / "out")
    assert summary["datasets"]["input"]["cutflow"] == analyse(NANO)["cutflow"]


def test_a_cut_on_a_real_delphes_file(tmp_path, data):
    path = data / "validation/delphes_paper.root"
    summary = run(path, tmp_path, selection=lambda events: events.MissingET.MET > 50)
    assert counts(summary)[0] < 13_571
    assert counts(summary)[1] == 2_432


def test_a_mapping_with_cartesian_momenta_and_no_isolation(tmp_path):
    columns = {"mx": MET * np.cos(MET_PHI), "my": MET * np.sin(MET_PHI), "w": WEIGHT}
    mapping = {"tree": "ntuple/t", "met_px": "mx", "met_py": "my", "weight": "w"}
    for flavour in ("electron", "muon"):
        p = NANO[flavour.title()]
        values = p.pt * np.cos(p.phi), p.pt * np.sin(p.phi), p.pt * np.sinh(p.eta), p.charge
        columns[flavour] = ak.zip(dict(zip(("px", "py", "pz", "charge"), values, strict=True)))
        mapping[flavour] = {name: f"{flavour}_{name}" for name in columns[flavour].fields}
    not_isolated = {flavour: {"isolated": False} for flavour in ("electron", "muon")}
    config = {"input": {"mapping": mapping}}
    summary = assert_like_nanoaod(tmp_path, columns, "ntuple/t", config, not_isolated)
    assert "no muon isolation is stored, so none was required" in summary["warnings"]


def test_cms_tutorial(tmp_path):
    columns = {"MET_px": MET * np.cos(MET_PHI), "MET_py": MET * np.sin(MET_PHI)}
    for name in ("Electron", "Muon"):
        p = NANO[name]
        track, neutral = isolation(p)
        one_sum = ak.where((track < 1) & (neutral < 3), 3.9, 4.1)  # It is cut at 1 + 3 GeV.
        values = p.pt * np.cos(p.phi), p.pt * np.sin(p.phi), p.pt * np.sinh(p.eta)
        fields = dict(zip(("Px", "Py", "Pz"), values, strict=True))
        columns[name] = ak.zip(fields | {"Charge": p.charge, "Iso": one_sum})
    summary = assert_like_nanoaod(tmp_path, columns | {"EventWeight": WEIGHT}, "events")
    assert summary["datasets"]["input"]["files"][0]["preset"] == "cms_tutorial"


@pytest.mark.parametrize(("met", "used"), [(None, "PFMET"), ("PuppiMET", "PuppiMET")])
def test_missing_momentum_of_later_nanoaod(tmp_path, met, used):
    """Only the one that should be used has the events' MET."""
    columns = without(NANO, "MET_pt", "MET_phi")
    for name in ("PFMET", "PuppiMET"):
        columns |= {f"{name}_pt": MET * (name == used), f"{name}_phi": MET_PHI}
    summary = assert_like_nanoaod(tmp_path, columns, "Events", {"input": {"met": met}})
    assert summary["datasets"]["input"]["files"][0]["met"] == f"{used}_pt"


def test_a_wrong_preset_says_what_is_missing(tmp_path):
    path = write_tree(tmp_path / "in.root", NANO)
    with pytest.raises(InputError, match=r"in\.root: read as delphes: no Electron collection"):
        run(path, tmp_path / "out", config={"input": {"preset": "delphes"}})


def test_cms_tutorial_files_are_normalised_and_peak_at_the_z(tmp_path, data):
    cross_sections = {"wz": 18.2, "zz": 5.9, "ww": 43.0}
    tables = {
        name: {"role": "background", "cross_section": value, "files": [data / f"real/{name}.root"]}
        for name, value in cross_sections.items()
    }
    summary = run(describe(tmp_path / "sets.toml", tables, 2.0), tmp_path / "out")
    for name, value in cross_sections.items():
        assert summary["datasets"][name]["weighted_cutflow"]["events"] == pytest.approx(
            2000 * value
        )
    mass = StoredRun(tmp_path / "out").total(tables).histograms["dilepton_mass_mumu"][0, ::4j]
    assert mass.axes[0].centers[mass.values().argmax()] == pytest.approx(91, abs=1)
