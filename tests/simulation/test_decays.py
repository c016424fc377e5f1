import numpy as np
import pytest
from scipy.stats import kstest

from inomass.kinematics import dilepton_line_shape
from inomass.kinematics.arrays import as_vectors
from inomass.kinematics.line_shapes import CHARGINO_CURRENTS, NEUTRALINO_CURRENTS
from inomass.simulation.branching import decay_table
from inomass.simulation.cascades import cascade, transverse_sum
from inomass.simulation.processes import Signal
from inomass.simulation.pythia import electroweakino_pairs
from inomass.simulation.spectrum import CHARGINO1, LSP, NEUTRALINO2, Spectrum
from inomass.simulation.three_body import decay

HEAVY, LIGHT, SIZE = 109.9, 71.1, 100_000
PAPER = Spectrum.paper()


def parents(momentum):
    return np.tile([*momentum, np.hypot(np.linalg.norm(momentum), HEAVY)], (SIZE, 1))


@pytest.mark.parametrize("shape", NEUTRALINO_CURRENTS)
def test_generated_pairs_follow_the_closed_form_and_conserve_momentum(shape):
    moving = parents([50, -80, 300])
    products, _ = decay(moving, HEAVY, LIGHT, NEUTRALINO_CURRENTS[shape], np.random.default_rng(1))
    np.testing.assert_allclose(products.sum(axis=0), moving)
    np.testing.assert_allclose(as_vectors(products).tau2.T - [0, 0, LIGHT**2], 0, atol=1e-7)

    grid = np.linspace(0, HEAVY - LIGHT, 20_000)
    cumulative = np.cumsum(dilepton_line_shape(grid, LIGHT, HEAVY, shape))
    mass = as_vectors(products[0] + products[1]).tau
    assert kstest(mass, lambda x: np.interp(x, grid, cumulative / cumulative[-1])).pvalue > 0.001


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("vector", (1, 1, -1)),
        ("axial", (1, 1, 1)),
        ("v_minus_a", (1, 0, 0)),
        ("v_plus_a", (0, 1, 0)),
    ],
)
def test_lepton_energies_follow_the_matrix_element(name, terms):
    rng = np.random.default_rng(2)
    # Phase space is flat in the two energies.
    e1, e2 = rng.uniform(0, (HEAVY**2 - LIGHT**2) / (2 * HEAVY), (2, 20 * SIZE))
    q2 = LIGHT**2 - HEAVY**2 + 2 * HEAVY * (e1 + e2)
    parts = [e * (HEAVY**2 - LIGHT**2 - 2 * HEAVY * e) for e in (e1, e2)] + [LIGHT * q2]
    weight = np.dot(terms, parts) / (q2 - 80.369**2) ** 2 * ((q2 > 0) & (q2 < 4 * e1 * e2))

    (first, second, _), _ = decay(parents([0, 0, 0]), HEAVY, LIGHT, CHARGINO_CURRENTS[name], rng)
    generated = np.mean([first[:, 3], second[:, 3], first[:, 3] * second[:, 3]], axis=1)
    assert generated == pytest.approx(np.average([e1, e2, e1 * e2], 1, weight), rel=0.005)
    assert np.abs(np.mean(first[:, :3] ** 2 / first[:, 3:] ** 2, axis=0) - 1 / 3).max() < 0.005


def test_branching_fractions_are_those_of_the_w_and_the_z():
    table = decay_table(PAPER)
    fractions = {
        (i, m.fermions): m.fraction
        for i in (NEUTRALINO2, CHARGINO1)
        for m in table[i]
        if m.daughter == LSP
    }
    assert fractions[NEUTRALINO2, "leptons"] == pytest.approx(0.0673, rel=0.03)
    assert fractions[NEUTRALINO2, "neutrinos"] == pytest.approx(0.200, rel=0.03)
    assert fractions[CHARGINO1, "lepton_neutrino"] == pytest.approx(0.213, rel=0.05)


def test_leptonic_decays_conserve_charge_and_nearly_all_momentum():
    rng, signal = (
        np.random.default_rng(4),
        Signal.simplified((LIGHT, HEAVY, 115), "same_sign", "vector"),
    )
    pairs, _ = electroweakino_pairs(signal.spectrum, 2000, 14.0, rng)
    truth = cascade(pairs, 2000, signal.spectrum.mass, signal.decays, rng)
    charginos = next(each for each in pairs if np.any(abs(each.pdg_id) == CHARGINO1))
    charge = np.bincount(truth.leptons.event, -np.sign(truth.leptons.pdg_id))
    assert np.array_equal(charge[charginos.event], np.sign(charginos.pdg_id))
    lost = transverse_sum(pairs, 2000) - transverse_sum([truth.leptons], 2000) - truth.invisible
    assert np.median(np.abs(lost)) < 0.5
