import numpy as np
import pytest

import inomass
from inomass.masses.moments import REGIONS, SIGNAL_REGION, Kinematics, MomentBasis, outer_moment
from inomass.masses.parameters import MassPoint
from inomass.masses.smoothed_events import _coordinates, _momenta, resampled, smoothed
from inomass.masses.trileptons import Trileptons
from inomass.output.reading import StoredRun
from inomass.studies.demo import CONFIG, SAMPLE

CUT = 43.0


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wgamma")
    inomass.run(SAMPLE / "wgamma.root", folder, config=CONFIG)
    return Trileptons.from_candidates(StoredRun(folder).candidates(["input"]))


def rates(events):
    region = Kinematics(events, CUT).region
    return [events.weight[region == each].sum() for each in REGIONS]


def test_the_coordinates_fix_an_event_up_to_a_rotation(events):
    momenta, met = _momenta(_coordinates(events), events)
    again = Trileptons(momenta, events.pdg_id, met, events.weight)
    np.testing.assert_allclose(again.pt, events.pt, rtol=1e-9)
    # The coordinates take the leptons as massless.
    np.testing.assert_allclose(again.pair_masses, events.pair_masses, rtol=0.02, atol=0.3)
    recoils = [Kinematics(each, CUT).recoil for each in (again, events)]
    np.testing.assert_allclose(*recoils, atol=0.3)


@pytest.mark.parametrize("size", [1, 2, 60, 1000])
def test_rates_and_thresholds_are_kept(events, size):
    few = events[Kinematics(events, CUT).region >= 0][:size]
    many = smoothed(few, CUT, np.random.default_rng(1))
    np.testing.assert_allclose(rates(many), rates(few), rtol=1e-9)
    assert np.hypot(*many.met).min() >= 50
    assert many.pt.min() >= few.pt.min() - 1e-9


def test_smoothing_removes_most_of_the_false_information_of_a_few_events(events):
    """How well the rate of a shape is measured over this background, by the best moments."""
    basis, below = MomentBasis(CUT, MassPoint(70, 44, 39)), Kinematics(events, CUT).region
    events = events[below == SIGNAL_REGION]
    rows = basis(events)[SIGNAL_REGION].rows

    def covariance(sample):
        return outer_moment(basis(sample), sample.weight / sample.weight.sum())[rows, rows]

    soft = events[Kinematics(events, CUT).third_pt < 30]
    shape, floor = basis.sums(soft)[rows] / soft.weight.sum(), 0.05 * covariance(soft)

    def information(sample):
        return shape @ np.linalg.solve(
            covariance(sample) + floor + 1e-5 * np.eye(len(shape)), shape
        )

    rng, step = np.random.default_rng(2), len(events) // 80
    parts = [events[start::step] for start in range(5)]
    raw = np.median([information(each) for each in parts])
    filled = np.median([information(smoothed(each, CUT, rng)) for each in parts])
    true = information(events)
    assert raw > 4 * true
    assert 0 < filled - true < (raw - true) / 3


def test_resampling_keeps_the_sum_of_weights_of_either_sign(events):
    signed = Trileptons(events.momenta, events.pdg_id, events.met, events.weight - 0.3)
    drawn = resampled(signed, 500)
    assert len(drawn) == 500
    assert drawn.weight.sum() == pytest.approx(signed.weight.sum())
    assert drawn.weight.min() == -drawn.weight.max()
    assert len(resampled(signed, 0)) == 0
