from itertools import combinations

import awkward as ak
import numpy as np
import particle
import pytest
import vector
from hypothesis import given
from hypothesis import strategies as st

from ideal import directions, momenta, velocities
from inomass.kinematics import (
    constants,
    dalitz_boundary,
    four_lepton_invariants,
    four_lepton_threshold,
    trilepton_invariants,
    trilepton_threshold,
)
from inomass.kinematics.four_lepton import endpoint_lsp_mass

INVARIANTS = {3: trilepton_invariants, 4: four_lepton_invariants}
seeds = st.integers(0, 2**32 - 1)


def random_leptons(rng, count, size=50):
    spatial = rng.normal(0, 30, (count, size, 3))
    return [momenta(each, np.linalg.norm(each, axis=1)) for each in spatial]


def massless(px, py):
    return vector.obj(px=px, py=py, pz=0.0, E=np.hypot(px, py))


@pytest.mark.parametrize("count", INVARIANTS)
@given(seed=seeds)
def test_invariant_under_lorentz_transformations_and_exchange(count, seed):
    rng = np.random.default_rng(seed)
    leptons, boost, angles = random_leptons(rng, count), velocities(rng, 50), rng.uniform(0, 6, 3)
    moved = [leptons[i].rotate_euler(*angles).boost_beta3(boost) for i in rng.permutation(count)]
    np.testing.assert_allclose(INVARIANTS[count](*moved), INVARIANTS[count](*leptons), rtol=1e-8)


def test_trilepton_invariants_follow_from_the_pair_masses():
    leptons = random_leptons(np.random.default_rng(1), 3, 5000)
    pairs = np.array([(first + second).mass2 for first, second in combinations(leptons, 2)])
    total, invariants = pairs.sum(axis=0), trilepton_invariants(*leptons)
    np.testing.assert_allclose(invariants.m_3l**2, total)
    np.testing.assert_allclose(invariants.m_l2l**4, np.mean((2 * pairs - total) ** 2, axis=0))
    np.testing.assert_allclose(invariants.m_ll_mean**4, np.mean(pairs**2, axis=0))
    assert 1 <= ak.min(invariants.m_l2l / dalitz_boundary(np.sqrt(pairs[0]))) < 1.002


def test_thresholds_are_the_invariants_of_their_configurations():
    pair = massless(0, 19.4), massless(0, -19.4)
    threshold = trilepton_threshold(71.1, 109.9, 114.7)
    hardest = trilepton_invariants(*pair, massless((114.7**2 - 71.1**2) / (2 * 114.7), 0))
    softest = trilepton_invariants(*pair, massless(0, 0))
    assert threshold == pytest.approx((softest.m_3l, hardest.m_l2l, softest.m_ll_mean))

    collinear = massless((141.7**2 - 71.1**2) / (4 * 141.7), 0)
    expected = four_lepton_invariants(*pair, collinear, collinear)
    assert four_lepton_threshold(71.1, 109.9, 141.7) == pytest.approx(expected)


def test_two_pairs_at_their_endpoints_give_the_lsp_mass():
    rng, pairs, met = np.random.default_rng(2), [], 0
    for heavier in (109.9, 141.7):
        boost, at_rest = velocities(rng, 100), 0 * directions(rng, 100)
        pair, lsp = (momenta(at_rest, m).boost_beta3(boost) for m in (heavier - 71.1, 71.1))
        pairs.append(np.column_stack([pair.px, pair.py, pair.pz, pair.E]))
        met = met + np.column_stack([lsp.px, lsp.py])
    np.testing.assert_allclose(endpoint_lsp_mass(*pairs, met)[0], 71.1)


@pytest.mark.parametrize(("name", "pdg_id"), [("ELECTRON", 11), ("MUON", 13), ("Z", 23), ("W", 24)])
def test_constants_agree_with_the_particle_data_group(name, pdg_id):
    listed = particle.Particle.from_pdgid(pdg_id)
    assert getattr(constants, f"{name}_MASS") == pytest.approx(listed.mass / 1000, rel=3e-4)
    assert getattr(constants, f"{name}_WIDTH", 0) == pytest.approx(listed.width / 1000, abs=0.06)
