"""A cut that removes nearly everything, or nothing, is named with its branch and its values."""

import awkward as ak
import numpy as np
import pytest

from inomass import InputError, run
from inomass.events.cut_checks import suspect_cuts
from inomass.studies.inspection import inspect
from samples import analyse, random_columns, rows_of, write_tree

SIZE = 400
COLUMNS = random_columns(SIZE)
MUONS, RARE = COLUMNS["Muon"], np.arange(SIZE) % 50 == 0
VETO = {"selection": {"b_jet_veto": {"tagger": "btagDeepFlavB", "threshold": 0.3}}}
SEARCH = {
    "search": {
        "regions": {"R": {"cuts": {"veto": "n_b_jets == 0"}, "channels": {"all": "met > 0"}}}
    }
}


def muons(**fields):
    changed = MUONS
    for name, values in fields.items():
        changed = ak.with_field(changed, values, name)
    return {"Muon": changed}


def jets(**tags):
    flat = {"pt": 50.0, "eta": 2.0, "phi": 0.0, "mass": 5.0} | tags
    flat = {name: np.broadcast_to(each, SIZE).astype(float) for name, each in flat.items()}
    return {"Jet": ak.unflatten(ak.zip(flat), np.ones(SIZE, int))}


SCORES = np.random.default_rng(1).random(SIZE)


@pytest.mark.parametrize(
    ("columns", "config", "words"),
    [
        (
            muons(pfRelIso03_all=MUONS.pfRelIso03_all + 2),
            {},
            ["muon neutral isolation below 3 GeV passes 0", "Muon_pfRelIso03_all is typically 2.0"],
        ),
        (
            muons(pfRelIso03_chg=ak.where(MUONS.phi < 2.8, -999.0, 0.0)),
            {},
            ["muon track isolation", "Muon_pfRelIso03_chg is typically -999, from -999 to 0"],
        ),
        (
            muons(quality=1 * (MUONS.phi > 0)),
            {"muon": {"id": {"quality": 3}}},
            ["muon.id.quality = 3", "passes 0 of", "Muon_quality is typically", "from 0 to 1"],
        ),
        (muons(pt=MUONS.pt / 1000), {}, ["muon.min_pt = 8 GeV", "Muon_pt is typically 0.02"]),
        ({"HLT_A": RARE}, {"selection": {"triggers": ["HLT_A"]}}, ["the trigger", "HLT_A is typ"]),
        ({"Flag_A": RARE}, {"selection": {"filters": ["Flag_A"]}}, ["passes 8 of the first 400"]),
        (jets(btagDeepFlavB=0.0), VETO, ["b-jet veto", "Jet_btagDeepFlavB is always 0"]),
        (jets(btagDeepFlavB=100 * SCORES), VETO, ["b-jet veto above 0.3 passes", "to 99"]),
        (jets(btagDeepFlavB=0.0), SEARCH, ["search's b jets", "Jet_btagDeepFlavB is always 0"]),
    ],
)
def test_the_processor_and_inspect_name_the_cut(tmp_path, columns, config, words):
    path = write_tree(tmp_path / "in.root", COLUMNS | columns)
    (warning,) = inspect([path], config, 1).warnings
    assert [each for each in words if each not in warning] == []
    (chunk,) = analyse(COLUMNS | columns, config)["chunks"]
    assert suspect_cuts("input", [("", chunk.checks)]) == [warning]


def test_one_odd_file_among_good_ones_is_named(tmp_path):
    good = write_tree(tmp_path / "good.root", random_columns(SIZE, 2))
    odd = write_tree(tmp_path / "odd.root", COLUMNS | muons(pfRelIso03_all=MUONS.pt))
    (warning,) = run([good, odd], tmp_path / "out", chunksize=250)["warnings"]
    assert warning.startswith(f"{odd}: the muon neutral isolation")


def test_cuts_that_do_their_job_raise_no_warning(tmp_path):
    columns = COLUMNS | jets(btagDeepFlavB=SCORES) | {"HLT_A": SCORES < 0.4}
    config = {"selection": VETO["selection"] | {"triggers": ["HLT_A"]}}
    assert inspect([write_tree(tmp_path / "in.root", columns)], config, 1).warnings == []


def test_a_tagger_that_was_never_filled_gives_way_or_is_refused():
    columns = COLUMNS | jets(btagDeepFlavB=-3000.0, btagDeepB=-1.0, btagCSVV2=SCORES)
    output = analyse(columns, SEARCH)
    alone = analyse(COLUMNS | jets(btagCSVV2=SCORES), SEARCH)["histograms"]["region_yields"]
    untagged = analyse(COLUMNS | jets(btagCSVV2=0.0), SEARCH)["histograms"]["region_yields"]
    assert output["histograms"]["region_yields"] == alone != untagged
    assert "b jets are those with Jet_btagCSVV2 above 0.8838" in " ".join(output["warnings"])
    with pytest.raises(InputError, match=r"DeepFlavB was never filled .*-3000.*set Jet_btagCSVV2"):
        analyse(columns, VETO)
    with pytest.raises(InputError, match="DeepFlavB was never filled"):
        analyse(rows_of(columns, slice(3)), VETO)


def test_the_real_file_with_unfilled_taggers(tmp_path, data):
    with pytest.raises(InputError, match="set Jet_btagCSVV2 as the tagger"):
        run(data / "real/nanoAOD_2015_CMS_Open_Data_ttbar.root", tmp_path, config=VETO)
