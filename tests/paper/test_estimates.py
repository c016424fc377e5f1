import numpy as np
import pytest

from ideal import directions, momenta, velocities
from inomass import Config
from inomass.events.candidates import DoublePairs
from inomass.kinematics.arrays import four_momentum_rows
from inomass.paper.estimates import four_lepton_solutions

LSP, EDGE = 71.1, 38.8


def solved(seed, size, lsp=LSP):
    """Events whose two pairs are at their edge, with a MET that is measured to 8 GeV."""
    rng = np.random.default_rng(seed)
    leptons, met = [], rng.normal(0, 8, (size, 2))
    for _ in range(2):
        axis, parent = directions(rng, size), velocities(rng, size)
        pair = (momenta(sign * EDGE / 2 * axis, EDGE / 2).boost_beta3(parent) for sign in (1, -1))
        leptons += [four_momentum_rows(each, "lepton") for each in pair]
        invisible = momenta(0 * axis, 1.0).boost_beta3(parent)
        met += lsp * np.column_stack([np.asarray(invisible.px), np.asarray(invisible.py)])
    pairs = DoublePairs(np.array(leptons), met)
    return four_lepton_solutions(pairs, rng.uniform(0.5, 1.5, size), [EDGE], Config().box)


def test_the_pulls_of_the_four_lepton_median():
    found = [solved(seed, 100) for seed in range(30)]
    pulls = np.array([(each.median - LSP) / each.median_error for each in found])
    assert abs(pulls.mean()) < 0.55  # Thirty pulls give the mean to 0.18, and the width to 0.13.
    assert pulls.std(ddof=1) == pytest.approx(1, abs=0.39)


@pytest.mark.parametrize(
    ("size", "lsp", "reason"), [(4, LSP, "too few"), (100, 0.0, "do not gather at a positive mass")]
)
def test_no_median_is_quoted_without_support(size, lsp, reason):
    found = solved(1, size, lsp)
    assert found.median is None
    assert reason in found.reason
