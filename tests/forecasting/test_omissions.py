import pytest

from expected_runs import ExpectedRun, dataset
from inomass.config.datasets import Coverage, Sample
from inomass.forecasting.omissions import background_class, omissions

CLASSES = ("diboson", "top", "z_tautau", "fakes")
NAMES = {
    "diboson": "diboson wz WZTo3LNu ww ZZTo4L wgamma WGToLNuG VVTo2L2Nu",
    "top": "top ttbar TTTo2L2Nu TTJets_DiLept ST_tW_antitop single-top",
    "z_tautau": "z_tautau DYJetsToTauTau Ztautau DYJetsToLL_M-50 DYto2L-4Jets",
    "fakes": "fakes WJets W2JetsToLNu ttbar_non_prompt NonPrompt",
    None: "mine stop ttH z_jet drell_yan",
}
COVERED = Coverage(min_dilepton_met=120.0, min_met=50.0, min_lepton_pt=3.0)


def lacks(names, covers=None, signal=None, muon_pt=3.0, **selection):
    datasets = {name: dataset() for name in names} | {"signal": signal or dataset("signal")}
    for name in names:
        datasets[name].sample = datasets[name].sample.replace(covers=covers)
    selection = {"min_dilepton_met": 120} | selection
    return omissions(ExpectedRun(datasets, {"selection": selection, "muon": {"min_pt": muon_pt}}))


@pytest.mark.parametrize(("process", "names"), NAMES.items())
def test_usual_names_are_recognised(process, names):
    found = {name: background_class(name, Sample(role="background")) for name in names.split()}
    assert found == dict.fromkeys(found, process)


def test_a_stated_class_and_fake_factors_come_before_the_name():
    assert background_class("wz", Sample(role="background", process="top")) == "top"
    assert background_class("wz", Sample(role="background", weight_branch="w")) == "fakes"
    reweighted = Sample(role="background", weight_branch="w", luminosity=1.0)
    assert background_class("wz", reweighted) == "diboson"


def test_complete_backgrounds_lack_nothing():
    assert lacks(CLASSES, COVERED) == []


def test_absent_classes_and_unknown_names_are_named():
    (text,) = lacks(["wz", "ttbar", "mine"])
    assert "lack Z → ττ and fake or non-prompt leptons" in text
    assert "--processes standard_model" in text
    assert "'mine' was not recognised" in text


def test_dileptons_without_met_need_drell_yan():
    for names in (CLASSES, [*CLASSES, "DYJetsToTauTau"]):
        (text,) = lacks(names, min_dilepton_met=0)
        assert "with no MET cut, and the backgrounds lack Drell–Yan" in text
    assert lacks([*CLASSES, "DYJetsToLL"], min_dilepton_met=0) == []


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"min_dilepton_met": 110}, "Raise selection.min_dilepton_met to 120."),
        ({"min_met": 30}, "Raise selection.min_met to 50."),
        ({"muon_pt": 2.0}, "Raise electron.min_pt and muon.min_pt to 3."),
    ],
)
def test_a_selection_below_what_the_datasets_cover(change, advice):
    (text,) = lacks(CLASSES, COVERED, **change)
    assert "'diboson', 'top', 'z_tautau' and 'fakes' lack events" in text
    assert text.endswith(advice)


@pytest.mark.parametrize(("lowest_met", "sentences"), [(201.0, 0), (21.0, 2)])
def test_a_met_cut_of_the_users_own_counts(lowest_met, sentences):
    signal = dataset("signal")
    signal.histograms["dilepton_met"].fill("nominal", [lowest_met, 300])
    signal.histograms["trilepton_met"].fill("nominal", [300])
    assert len(lacks(CLASSES, COVERED, signal, min_dilepton_met=0, cut="mine")) == sentences
