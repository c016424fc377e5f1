import sys
import tomllib
from typing import get_args

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.nanoevents import NanoEventsFactory

from inomass import InputError, load_config, run, simulate
from inomass.cli.simulating import PROCESSES
from inomass.config.generator import Generator, Process
from inomass.events.leptons import flat_columns
from inomass.simulation.cascades import Particles, Truth
from inomass.simulation.detector import observe
from inomass.simulation.processes import Signal, background, photon_enhancement
from samples import histogram

POINT = "--masses", 100, 130, 140


def test_detector_response():
    size, muon = 200_000, {"resolution": 0.05, "efficiency": 0.8, "turn_on": [[0, 0], [100, 1]]}
    settings = {"muon": muon, "met_resolution": 9, "met_scale": 1.1, "track_probability": 0.1}
    momenta = np.tile([[50.0, 0, 0, 50], [5, 0, 500, 500]], (size, 1))
    leptons = Particles(np.arange(2 * size) // 2, np.full(2 * size, 13), momenta)
    truth = Truth([], leptons, np.tile([100.0, 0], (size, 1)))
    seen = observe(truth, load_config({"detector": settings}).detector, np.random.default_rng(1))
    muons, along = flat_columns(seen.muons)[1], np.asarray(seen.met.px)
    measured = len(muons["pt"]) / size, muons["pt"].std(), np.mean(muons["track_isolation"] > 1)
    assert (*measured, along.mean(), along.std()) == pytest.approx((0.4, 2.5, 0.1, 110, 9.9), 0.03)
    assert (set(muons["charge"]), ak.count(seen.electrons.pt)) == ({-1}, 0)


def test_files_are_seeded_nanoaod_with_truth(tmp_path, cli):
    def made(name, *options):
        cli("simulate", *POINT, "--processes", "signal=500", "-o", tmp_path / name, *options)
        with uproot.open(tmp_path / name / "signal.root") as file:
            assert file["Runs/genEventSumw"].array().tolist() == [500]
            return ak.materialize(NanoEventsFactory.from_root(file, treepath="Events").events())

    events = made("one", "--workers", 1)
    assert events.MET.pt.tolist() == made("two", "--workers", 2).MET.pt.tolist()
    assert events.MET.pt.tolist() != made("other", "--workers", 1, "--seed", 2).MET.pt.tolist()
    assert ak.all(abs(events.GenPart[abs(events.GenPart.pdgId) == 1000024].mass - 140) < 0.1)
    nearest = events.Muon.nearest(events.GenPart[abs(events.GenPart.pdgId) == 13])
    assert ak.std(events.Muon.pt / nearest.pt) == pytest.approx(0.015, rel=0.15)


def test_backgrounds_have_their_known_features(tmp_path, cli):
    processes = "wz=1000", "wgamma=1200", "zz=1000", "ww=2000", "ttbar=500"
    assert cli("simulate", "--processes", *processes, "-o", tmp_path, "--workers", 1).status == 0
    run(tmp_path / "datasets.toml", tmp_path)
    for name in ("wz", "zz"):
        mass = histogram(tmp_path, "dilepton_mass_mumu", name)
        assert mass[86j:96j:sum].value > 0.4 * mass.sum().value
    for name in ("ww", "ttbar"):
        net = histogram(tmp_path, "dilepton_mass_subtracted", name).sum(flow=True)
        assert abs(net.value) < 3 * net.variance**0.5
    low_mass = histogram(tmp_path, "trilepton_lightest_pair_mass", "wgamma")
    assert low_mass[:30j:sum].value > low_mass[30j:60j:sum].value > 0


def test_a_b_quark_gives_a_third_lepton_of_any_charge_and_flavour_at_the_stated_rate():
    plain, third = (
        background(name, 600, 14, np.random.default_rng(1), Generator(non_prompt_rate=0.002))
        for name in ("ttbar", "ttbar_non_prompt")
    )
    assert third.cross_section / 0.03**0.5 == pytest.approx(2 * 0.002 * plain.cross_section / 0.03)
    added = third.truth.leptons.take(
        np.arange(len(plain.truth.leptons.event), len(third.truth.leptons.event))
    )
    assert added.event.tolist() == list(range(600))
    assert np.unique(added.pdg_id, return_counts=True)[1] == pytest.approx([150] * 4, abs=35)
    # A b quark has about 70 GeV, its hadron 70% of that, and the lepton 35% of the hadron's.
    assert np.hypot(*added.momenta.T[:2]).mean() == pytest.approx(70 * 0.7 * 0.35, rel=0.15)


def test_higgsinos_have_the_published_rate_and_opposite_signs(tmp_path):
    """At NLO+NLL, χ̃₂⁰χ̃₁± has 1.074 pb and χ̃₂⁰χ̃₁⁰ 0.6345 (LHC SUSY Cross Section Working Group)."""
    masses, config = (150, 160, 155), {"generator": {"k_factor": 1.32, "energy": 13}}
    options = {"masses": masses, "processes": "signal", "events": 1500, "config": config}
    made = simulate(tmp_path, model="higgsino", workers=1, **options)
    both = Signal.simplified(masses, "opposite_sign", "vector").rate_factor
    expected = both * (1.074 + 0.6345 / (2 / 9))  # The second has no chargino to give e or μ.
    assert made.datasets["signal"].cross_section == pytest.approx(expected, rel=0.06)
    run(made, tmp_path / "out", config={"selection": {"min_met": 0}, "muon": {"min_pt": 3}})
    spectrum = histogram(tmp_path / "out", "dilepton_mass_mumu", "signal")
    assert np.average(spectrum.axes[0].centers, weights=spectrum.values()) < 6.5


def test_the_function_returns_the_datasets_and_stands_for_their_description(tmp_path):
    folder = tmp_path / "<b>"
    made = simulate(
        folder, masses=[(100, 130, 140)], processes=["signal", "z_jet"], events=20, workers=1
    )
    with open(made, "rb") as file:  # noqa: PTH123
        described = tomllib.load(file)["datasets"]
    assert (described["signal"]["masses"], described["z_jet"]["role"]) == (
        [100, 130, 140],
        "control",
    )
    assert "20 control events" in repr(made)
    assert ("100, 130 and 140" in made._repr_html_(), "<b>" in made._repr_html_()) == (True, False)
    assert get_args(Process) == PROCESSES


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"processes": ["higgs"]}, "processes.higgs"),
        ({"masses": (100, 130)}, "masses"),
        ({"events": 0}, "events"),
        ({"model": "higgsino"}, "needs --masses"),
        ({"inputs": "a.lhe", "energy": 13}, "--input excludes"),
        ({"inputs": "a.lhe", "events": 13}, "read whole"),
        ({"inputs": ["a.lhe", "."]}, "(?s)a.lhe: No such file.*not a regular file"),
    ],
)
def test_wrong_arguments(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path, **arguments)


def test_the_photon_matters_only_below_the_z():
    low, peak = photon_enhancement(np.array([10.0, 91.188]))
    assert (low > 1000, peak) == (True, pytest.approx(1, abs=0.01))


def test_without_pythia_the_command_says_how_to_get_it(tmp_path, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pythia8mc", None)
    status, _, error = cli("simulate", "-o", tmp_path)
    assert (status, "pip install" in error) == (2, True)
