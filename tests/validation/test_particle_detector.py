"""Each part of the closure's detector alone, against what it must give by calculation."""

from dataclasses import replace

import awkward as ak
import numpy as np
import pytest

from inomass.simulation.cascades import Particles, Truth
from inomass.validation.particle_detector import Calorimeter, LeptonTable, ParticleDetector

EVENTS = 20_000
EXACT = LeptonTable((0,), (1,), (2.5,), (1,), resolution=0)
TRACKER = Calorimeter(
    tracked=1, stochastic=0, threshold=0, lost=0, jet_pt=20, jet_scale=1, soft_scale=1
)
PERFECT = ParticleDetector(EXACT, EXACT, 1, TRACKER, 0.4, False, 0, 40)


def particles(*each_event):
    """The same (PDG code, pT, η, φ) in every event."""
    code, pt, eta, phi = np.tile(np.reshape(each_event, (-1, 4)), (EVENTS, 1)).T
    momenta = pt * np.array([np.cos(phi), np.sin(phi), np.sinh(eta), np.cosh(eta)])
    return Particles(np.repeat(np.arange(EVENTS), len(each_event)), code.astype(int), momenta.T)


def observed(*partons, muons=((13, 30, 0, 1.0), (-13, 15, 2, -2.0)), **changes):
    """The events, and their MET less the true one of 60 GeV along x."""
    invisible = np.tile([60.0, 0], (EVENTS, 1))
    truth = Truth([], particles(*muons), invisible, partons=[particles(*partons)])
    events = replace(PERFECT, **changes)(truth, np.random.default_rng(1))
    return events, np.asarray(events.met.pt) * np.exp(1j * np.asarray(events.met.phi)) - 60


def test_the_lepton_scale_moves_the_met_the_other_way():
    events, error = observed(lepton_scale=1.1)
    assert events.muons.pt[0].tolist() == pytest.approx([33, 16.5])
    np.testing.assert_allclose(error, -3 * np.exp(1j) - 1.5 * np.exp(-2j))


def test_a_pair_is_found_as_often_as_the_table_says():
    table = LeptonTable((10, 20), (0.5, 0.9), (1.5, 2.5), (1, 0.8), resolution=0)
    assert len(observed(muon=table)[0]) / EVENTS == pytest.approx(0.9 * 0.5 * 0.8, abs=0.012)
    assert len(observed(muon=table._replace(pt_edges=(16, 20)))[0]) == 0


@pytest.mark.parametrize(
    ("eta", "changes", "missed"),
    [(0, {}, 0), (0, {"lost": 0.1}, 0.1), (0, {"jet_scale": 0.8}, 0.2), (9, {}, 1)],
)
def test_what_is_missed_of_a_jet_points_along_it(eta, changes, missed):
    _, error = observed((21, 200, eta, np.pi / 2), calorimeter=TRACKER._replace(**changes))
    # The hadrons spread about the jet's direction, and so have a little less along it.
    assert error.mean() == pytest.approx(200j * missed, rel=0.05, abs=0.2)


def test_pileup_is_a_random_walk_of_its_particles():
    events, error = observed(collisions=140)
    variance = 140 * 40 * 0.55**2  # An exponential pT has twice its squared mean, in two axes.
    assert (error.real.std(), error.imag.std()) == pytest.approx([variance**0.5] * 2, rel=0.05)
    # The area's correction leaves as many cones below zero as above, nearly.
    assert ak.mean(events.muons.neutral_isolation > 0) == pytest.approx(0.47, abs=0.03)


def test_only_the_lepton_in_a_jet_is_not_isolated():
    events, _ = observed((21, 100, 0, 1.0))
    near, far = np.asarray(events.muons.track_isolation + events.muons.neutral_isolation).mean(0)
    assert 65 < near < 100
    assert far < 0.01


def test_close_leptons_count_in_each_others_cones():
    muons = (13, 30, 0, 3.0), (-13, 15, 0.1, -3.0), (13, 20, 0.5, 3.0)
    events, _ = observed(muons=muons, leptons_in_cones=True)
    assert events.muons.track_isolation[0].tolist() == pytest.approx([15, 30, 0])
