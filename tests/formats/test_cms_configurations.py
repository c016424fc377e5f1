"""What the shipped CMS selections do to events that are made to pass them."""

import pytest

from inomass import InputError
from inomass.config import load_config
from samples import PROJECT, analyse, columns_of, event, lepton, without

# CMS's list for the legacy reconstruction of 2017 and 2018.
FILTERS = [
    f"Flag_{name}"
    for name in (
        *("goodVertices", "globalSuperTightHalo2016Filter", "HBHENoiseFilter"),
        *("HBHENoiseIsoFilter", "EcalDeadCellTriggerPrimitiveFilter", "BadPFMuonFilter"),
        *("BadPFMuonDzFilter", "eeBadScFilter", "ecalBadCalibFilter"),
    )
]
TRIGGERS = ["HLT_Ele23_Ele12_CaloIdL_TrackIdL_IsoVL", "HLT_PFMETNoMu120_PFMHTNoMu120_IDTight"]


@pytest.fixture(params=["cms", "soft_leptons"])
def config(request):
    return PROJECT / "datasets" / f"{request.param}.toml"


def dimuon(electron_eta=0.01, **flags):
    """One of its muons is also stored as an electron, unless that is moved away."""
    muons = [lepton(charge, mediumId=True, softId=True) for charge in (+1, -1)]
    jets = [{"pt": 40.0, "eta": 1.0, "phi": 1.0, "btagDeepFlavB": 0.0}]
    others = dict.fromkeys(FILTERS + TRIGGERS, True) | flags | {"genWeight": 1.0, "Jet": jets}
    others |= {f"MET_MetUnclustEnUpDelta{axis}": 0.0 for axis in "XY"}
    return event([lepton(+1, eta=electron_eta, cutBased=4)], muons, met=200.0, **others)


def test_each_filter_rejects_and_a_muon_counts_once(config):
    events = [dimuon(), dimuon(electron_eta=0.1), *(dimuon(**{name: False}) for name in FILTERS)]
    flow = analyse(columns_of(events), config)["cutflow"]
    assert (flow["filters"], flow["dilepton"], flow["trilepton"]) == (2, 1, 1)


def test_only_a_filter_of_later_nanoaod_versions_may_be_missing(config):
    columns = columns_of([dimuon()])
    output = analyse(without(columns, "Flag_BadPFMuonDzFilter"), config)
    assert output["cutflow"]["dilepton"] == 1
    assert "the filter Flag_BadPFMuonDzFilter is missing and counts as passed" in output["warnings"]
    with pytest.raises(InputError, match="no branch Flag_goodVertices"):
        analyse(without(columns, "Flag_goodVertices"), config)


def test_fast_simulation_may_lack_every_filter(config):
    waived = load_config({"input": {"waive_triggers": True}}, base=load_config(config))
    output = analyse(without(columns_of([dimuon()]), *FILTERS, *TRIGGERS), waived)
    assert output["cutflow"]["dilepton"] == 1
    assert sum("counts as passed" in text for text in output["warnings"]) == len(FILTERS)
