import numpy as np
import pytest
from iminuit import Minuit

from inomass.paper.peaks import find_peak

RNG = np.random.default_rng(1)
SMOOTH = RNG.exponential(90, 2000)


def test_the_pulls_of_a_peak_over_a_falling_background():
    found = []
    for rng in map(np.random.default_rng, range(50)):
        masses = np.append(rng.exponential(90, 2000), rng.normal(110, 8, 500))
        found.append(find_peak(masses, np.full(len(masses), 0.1), 0, 300).gaussian)
    mean, error, width = np.transpose(found)
    pulls = (mean - 110) / error
    assert abs(pulls.mean()) < 0.42  # Fifty pulls give their mean to 0.14, and their width to 0.1.
    assert pulls.std(ddof=1) == pytest.approx(1, abs=0.3)
    assert width == pytest.approx(8, abs=1.5)
    assert error == pytest.approx(0.5, abs=0.2)


@pytest.mark.parametrize(
    ("masses", "lowest", "status"),
    [
        (SMOOTH, 0, "no_peak"),
        (np.append(SMOOTH, 61 + RNG.exponential(3, 500)), 61, "on_bound"),
        (np.append(SMOOTH, 300 - RNG.exponential(20, 500)), 0, "no_peak"),
        (SMOOTH[:10], 0, "too_few"),
        (SMOOTH[:0], 0, "too_few"),
    ],
)
def test_no_peak_is_quoted_where_there_is_none(masses, lowest, status):
    peak = find_peak(masses, np.ones(len(masses)), lowest, 300)
    assert (peak.status, peak.gaussian) == (status, None)


def test_no_peak_is_quoted_from_a_fit_that_minuit_did_not_finish(monkeypatch):
    migrad = Minuit.migrad
    monkeypatch.setattr(Minuit, "migrad", lambda self: migrad(self, ncall=30, iterate=1))
    masses = np.append(SMOOTH, np.random.default_rng(2).normal(110, 8, 500))
    peak = find_peak(masses, np.ones(len(masses)), 0, 300)
    assert (peak.status, peak.gaussian) == ("not_converged", None)
