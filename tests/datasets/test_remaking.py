"""The steps that remake the Standard Model's events, against analytic results."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from inomass.kinematics.arrays import as_vectors
from standard_model import phase_space
from standard_model.flavours import _with_ws_decayed, decayed
from standard_model.showering import MOST_JETS, Showered

SIZE = 60_000


def showered(momenta, codes):
    jets = np.zeros((SIZE, MOST_JETS, 4)), np.zeros((SIZE, MOST_JETS), int)
    repeated = np.tile(momenta, (SIZE, 1, 1)), np.tile(codes, (SIZE, 1))
    return Showered(*repeated, *jets, np.ones(SIZE), np.zeros(SIZE))


def test_the_mixture_of_channels_integrates_to_the_volume_of_four_massless_particles():
    """That volume is (π/2)³ s² / 12, and dE dpz = m dm dy."""
    lines = phase_space.Z_OR_PHOTON, phase_space.W, phase_space.W
    mixture, rng = phase_space.channels(*lines, jet=False), np.random.default_rng(1)
    momenta, volume = phase_space.draw(mixture, 20_000, lambda p: np.ones(len(p), bool), rng)
    total, mass = as_vectors(momenta.sum(axis=1)), norm(130, 20)
    terms = volume * mass.pdf(total.tau) * norm.pdf(total.rapidity)
    expected = quad(lambda m: (np.pi / 2) ** 3 * m**5 / 12 * mass.pdf(m), 0, 300)[0]
    assert np.linalg.norm(terms) < 0.05 * expected
    assert terms.sum() == pytest.approx(expected, abs=3 * np.linalg.norm(terms))


def test_a_w_gives_three_flavours_and_a_left_handed_tau():
    """Such a tau's lepton has the spectrum 4 (1 − x³) / 3, whose mean is 0.4."""
    w = showered([[400.0, 0, 0, 400], [390.0, 80, 0, np.hypot(390, 80)]], [-11, 12])
    final = decayed(w, np.random.default_rng(2))
    assert final.weight.mean() == pytest.approx(3, rel=0.02)
    weight, share = final.weight[final.from_tau], final.leptons[final.from_tau, 0, 0] / 400
    assert weight.sum() / SIZE == pytest.approx(0.352, rel=0.03)
    assert np.average(share, weights=weight) == pytest.approx(0.4, abs=0.007)
    assert np.allclose(final.invisible[final.from_tau, 0], 790 - 400 * share)


def test_a_tops_lepton_has_the_spectrum_of_v_minus_a():
    """In the top's frame, x = 2E / m_t has the density x (1 − x), from (m_W / m_t)² up."""
    top, w = 173.0, 80.4
    p = (top**2 - w**2) / (2 * top)
    momenta = [[0, 0, 0, top], [p, 0, 0, top - p], [0, 50, 0, np.hypot(50, w)]]
    events = _with_ws_decayed(showered(momenta, [6, 24, -24]), np.random.default_rng(3))
    first, total = (quad(lambda x, n=n: x**n * (1 - x), (w / top) ** 2, 1)[0] for n in (2, 1))
    assert events.weight.mean() == pytest.approx(1, abs=0.01)
    mean = np.average(2 * events.momenta[:, 0, 3] / top, weights=events.weight)
    assert mean == pytest.approx(first / total, abs=0.003)
