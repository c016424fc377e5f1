import numpy as np
import pytest

from inomass import InputError, load_config, run
from samples import analyse, columns_of, counts, describe, event, lepton, write_tree

JET = {"pt": 150.0, "eta": 0.0, "phi": np.pi, "btagDeepFlavB": 0.0}


def pair(pt=10.0, opening=1.0, centre=0.0):
    """Two leptons about the azimuth `centre`, the first a little harder. The MET is along 0."""
    return [
        lepton(+1, pt + 1e-3, phi=centre + opening / 2),
        lepton(-1, pt, phi=centre - opening / 2),
    ]


def passes(selection, muons, electrons=(), met=200.0, jet=None):
    columns = columns_of([event(electrons, muons, met, Jet=[JET | (jet or {})])])
    flow = analyse(columns, {"selection": selection})["cutflow"]
    return bool(flow["dilepton"] + flow["trilepton"])


def collinear_taus(mass, share=0.1):
    """Leptons that each have this share of a tau's momentum, and the MET of the neutrinos."""
    tau = mass / (2 * np.sin(0.5))
    return {"muons": pair(share * tau), "met": 2 * (1 - share) * tau * np.cos(0.5)}


THIRD = [lepton(+1, 20.0, eta=1.0, phi=0.0)]
# The pair's pT is 2 pT cos(opening / 2).
CASES = [
    ({"min_lepton_distance": 0.4}, {"muons": pair(opening=0.41)}, {"muons": pair(opening=0.39)}),
    (
        {"min_lepton_distance": 1.1},
        {"muons": pair(opening=1.2), "electrons": THIRD},
        {"muons": pair(opening=1.2, centre=0.5), "electrons": THIRD},
    ),
    ({"max_lepton_met_ratio": 0.3}, {"muons": pair(34.0)}, {"muons": pair(34.4)}),
    (
        {"max_lepton_met_ratio": 0.3},
        {"muons": pair(34.4, centre=np.pi), "electrons": THIRD},
        {"muons": pair(34.0), "electrons": THIRD},
    ),
    ({"tau_tau_veto": [0, 160]}, collinear_taus(161), collinear_taus(159)),
    ({"tau_tau_veto": [0, 160]}, collinear_taus(91) | {"electrons": THIRD}, collinear_taus(91)),
    ({"tau_tau_veto": [0, 160]}, {"muons": pair(centre=1.0)}, collinear_taus(91)),
    # Two leptons of equal pT have the mass 2 pT sin(opening / 2).
    (
        {"min_dilepton_pt_over_mass": 1.0},
        {"muons": pair(opening=1.04)},
        {"muons": pair(opening=1.06)},
    ),
    # With the third they have √(400 sin²(½) + 800 (cosh 1 − cos ½)) = 24.98 GeV.
    (
        {"min_trilepton_pt_over_mass": 0.399, "min_dilepton_pt_over_mass": 5.0},
        {"muons": pair(), "electrons": THIRD},
        {"muons": pair(opening=1.02), "electrons": THIRD},
    ),
    ({"b_jet_veto": {}}, {"muons": pair()}, {"muons": pair(), "jet": {"btagDeepFlavB": 0.9}}),
]


@pytest.mark.parametrize(("selection", "kept", "dropped"), CASES)
def test_one_event_on_each_side_of_a_cut(selection, kept, dropped):
    assert passes(selection, **kept)
    assert not passes(selection, **dropped)
    assert passes({}, **dropped)


def test_the_trigger_weights_simulation_and_a_control_dataset_is_spared(tmp_path):
    tables = {}
    for number, role in enumerate(("background", "control", "data")):
        weight = {} if role == "data" else {"genWeight": 1.0}
        events = [
            event([], pair(), met, event=number + int(met), **weight) for met in (20.0, 150.0)
        ]
        tables[role] = {"role": role, "files": [write_tree(tmp_path / role, columns_of(events))]}
    tables["background"]["cross_section"] = 0.002
    config = {
        "selection": {"max_lepton_met_ratio": 0.3},
        "weights": {"met_trigger": [[100, 0.0], [200, 0.8]]},
    }
    summary = run(describe(tmp_path / "sets.toml", tables), tmp_path / "out", config=config)
    assert [counts(summary, role)[0] for role in tables] == [1, 2, 1]
    weighted = [summary["datasets"][role]["weighted_cutflow"]["dilepton"] for role in tables]
    assert weighted == pytest.approx([0.4, 2, 1])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"selection": {"tau_tau_veto": [160, 0]}}, "low, high"),
        ({"selection": {"b_jet_veto": {"tagger": "btagDeepB"}}}, "both tagger and threshold"),
        ({"weights": {"met_trigger": [[200, 1], [100, 0]]}}, "met_trigger.*ascending"),
    ],
)
def test_wrong_settings_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        load_config(table)


def test_a_b_veto_on_a_file_without_jets_is_refused(tmp_path):
    path = write_tree(tmp_path / "in.root", columns_of([event([], pair())]))
    with pytest.raises(InputError, match="the selection needs jets"):
        run(path, tmp_path / "out", config={"selection": {"b_jet_veto": {}}})
