import json
import sys
import tomllib

import awkward as ak
import numpy as np
import pytest

import toy_workspaces as toy
from inomass.config.generator import Generator
from inomass.formats.objects import Events, collection
from inomass.kinematics.arrays import as_vectors, momenta
from inomass.kinematics.line_shapes import NEUTRALINO_CURRENTS
from inomass.simulation.cascades import Particles, Truth, cascade, joined, transverse_sum
from inomass.simulation.drell_yan import WINO_PAIRS, off_shell_pairs
from inomass.simulation.jets import true_jets, with_jets
from inomass.simulation.nanoaod import branches
from inomass.simulation.processes import Signal
from inomass.simulation.pythia import electroweakino_events
from inomass.simulation.search_signals import (
    dilepton_branching,
    favouring_recoil,
    with_taus_decayed,
)
from inomass.simulation.spectrum import Spectrum
from samples import PROJECT


def massless(pt, phi):
    return [pt * np.cos(phi), pt * np.sin(phi), 0, pt]


def test_partons_are_clustered_tagged_and_their_errors_enter_the_met():
    size = 4000
    one = [
        massless(70, 0.1),
        massless(30, -0.2),
        massless(50, 2),
        massless(4, -2),
        [1, 0, 900, 900],
    ]
    partons = Particles(
        np.arange(size).repeat(5), np.tile([5, 21, 21, 4, 1], size), np.tile(one, (size, 1))
    )
    none = collection(
        np.zeros(size, int), dict.fromkeys(("pt", "eta", "phi", "charge"), np.ones(0))
    )
    events = Events(none, none, momenta(dict.fromkeys(("pt", "phi"), np.zeros(size))))
    settings = Generator(jet_resolution=(0.0, 0.0, 0.05))
    events = with_jets(
        events, true_jets(partons, partons, size), settings, np.random.default_rng(1)
    )
    columns = branches(events, np.ones(size), Truth([], joined([]), np.zeros((size, 2))))
    jets = columns["Jet"]
    assert set(ak.num(jets).tolist()) == {2}
    merged = np.add(*one[:2])
    assert np.mean(jets.pt, axis=0).tolist() == pytest.approx(
        [np.hypot(*merged[:2]), 50], rel=0.005
    )
    assert np.std(jets.pt[:, 1]) == pytest.approx(2.5, rel=0.05)
    assert np.mean(jets.btagDeepFlavB, axis=0).tolist() == pytest.approx([0.85, 0.033], abs=0.02)
    balance = columns["MET_pt"] * np.cos(columns["MET_phi"]) + ak.sum(jets.pt * np.cos(jets.phi), 1)
    assert np.allclose(balance, merged[0] + one[2][0], atol=1e-3)


def test_all_chargino_decays_have_the_w_s_leptons_and_conserve_momentum():
    size, rng = 20_000, np.random.default_rng(2)
    signal = Signal.simplified((170, 200, 200), "same_sign", "vector", "all")
    moving = np.tile([150.0, 0, 0, 250], (size, 1))
    parents = [
        Particles(np.arange(size), np.full(size, code), moving) for code in (1000023, -1000024)
    ]
    truth = with_taus_decayed(cascade(parents, size, signal.spectrum.mass, signal.decays, rng), rng)
    charge = np.bincount(truth.leptons.event, -np.sign(truth.leptons.pdg_id))
    assert set(charge) == {0, -1}
    assert -charge.mean() == pytest.approx((2 + 0.352) / 9, abs=0.01)
    total = truth.invisible + transverse_sum([truth.leptons, *truth.partons], size)
    assert np.median(total, axis=0) == pytest.approx([300, 0], abs=0.05)  # Photons are lost.


def test_a_tau_s_lepton_takes_35_percent_of_its_momentum():
    size = 40_000
    taus = Particles(np.arange(size), np.full(size, 15), np.tile(massless(100, 0), (size, 1)))
    truth = Truth([], joined([]), np.zeros((size, 2)), partons=[taus])
    leptons = with_taus_decayed(truth, np.random.default_rng(3)).leptons
    assert leptons.momenta[:, 0].mean() == pytest.approx(35, abs=0.5)


def test_leptons_keep_their_photons_when_a_tau_decays_beside_them():
    size = 100
    momenta = np.tile(massless(100, 0), (size, 1))
    taus, muons = (Particles(np.arange(size), np.full(size, code), momenta) for code in (15, 13))
    truth = Truth([], muons, np.zeros((size, 2)), np.full(size, 4.0), partons=[taus])
    truth = with_taus_decayed(truth, np.random.default_rng(3))
    original = truth.leptons.momenta[:, 0] == 100
    assert original.sum() == size < len(original)
    assert truth.radiated.tolist() == (4.0 * original).tolist()


def test_the_branching_ratio_is_the_z_s_without_the_fermions_that_are_too_heavy():
    current = NEUTRALINO_CURRENTS["same_sign"]
    # The Particle Data Group's Z: 6.73% to e or μ, 15.1% to b, 12.0% to c and 3.37% to τ.
    assert dilepton_branching(120, 200, current) == pytest.approx(0.0673, rel=0.04)
    assert dilepton_branching(198, 200, current) == pytest.approx(0.0673 / 0.695, rel=0.04)


def test_weights_undo_the_favouring_of_hard_recoils():
    size, rng = 20_000, np.random.default_rng(4)
    recoil = rng.exponential(50, size)
    event = np.arange(size).repeat(2)
    final = Particles(event, np.tile([1, 2], size), np.outer(recoil[event], np.ones(4)))
    before = np.where(recoil > 100, 2.0, 1.0)
    drawn, weight = favouring_recoil(final, before, recoil, rng)
    by_species = [
        np.bincount(drawn.event, drawn.momenta[:, 0] * (drawn.pdg_id == i)) for i in (1, 2)
    ]
    assert np.array_equal(*by_species)
    hard = by_species[0] > 150
    assert hard.mean() > 4 * np.mean(recoil > 150)
    share = np.average(recoil > 150, weights=before)
    assert np.average(hard, weights=weight) == pytest.approx(share, rel=0.02)


def test_pairs_from_an_off_shell_w_are_those_of_pythia_s_own_process():
    size, rng = 6000, np.random.default_rng(5)
    spectrum = Spectrum.from_masses(100, 200, 140)
    # Pythia's two processes differ in their scale unless it is fixed.
    fixed = [f"SigmaProcess:factorScale{n}" for n in ("1 = 2", "2 = 5")]
    settings = [*fixed, "SigmaProcess:factorFixScale = 1e5", "PartonLevel:ISR = off"]
    ours, weight, cross_section = off_shell_pairs(WINO_PAIRS, spectrum, size, 13, rng, settings)
    theirs, _, expected = electroweakino_events(spectrum, size, 13, rng, settings)
    assert cross_section == pytest.approx(expected, rel=0.05)

    def means(final, weight=None):
        neutralino, chargino = (
            final.take(np.flatnonzero(abs(final.pdg_id) == code)) for code in (1000023, 1000024)
        )
        one, other = as_vectors(neutralino.momenta), as_vectors(chargino.momenta)
        values = one.tau, other.tau, (one + other).tau, one.rho, abs(other.z), chargino.pdg_id > 0
        return np.average(values, axis=1, weights=weight)

    assert means(ours, weight) == pytest.approx(means(theirs), rel=0.04)


def test_jets_without_fastjet_name_the_extra(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastjet", None)
    outcome = cli("simulate", "-o", tmp_path, "--config", PROJECT / "datasets/atlas_2l.toml")
    assert (outcome.status, "extra 'simulate'" in outcome.err) == (2, True)


@pytest.mark.slow
def test_from_a_simulated_grid_to_limits(cli, tmp_path):
    config = "--config", PROJECT / "datasets/atlas_2l.toml", "--workers", 1
    masses = "--masses", 140, 150, 150, "--masses", 125, 150, 150
    processes = "--processes", "signal=6000", "ttbar=300"
    assert cli("simulate", "-o", tmp_path, *masses, *processes, *config).status == 0
    description = tomllib.loads((tmp_path / "datasets.toml").read_text())
    # 5.18 pb at NLO+NLL, times the branching ratio at this splitting.
    signal = description["datasets"]["signal_125_150_150"]
    assert signal["cross_section"] == pytest.approx(5.18 * 0.0746, rel=0.05)
    assert cli("run", tmp_path / "datasets.toml", "-o", tmp_path / "run", *config).status == 0

    path = toy.write_json(tmp_path / "background.json", toy.workspace())
    assert cli("limits", path, "--signals", tmp_path / "run", "-o", tmp_path / "run").status == 0
    points = json.loads((tmp_path / "run/limits.json").read_text())["points"]
    assert [each["neutralino1"] for each in points] == [140, 125]
    assert all(0 < each["observed"] < 3 for each in points)
    assert (tmp_path / "run/limits.html").exists()
