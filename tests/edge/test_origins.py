import numpy as np
import pytest

from inomass.edge.finding import find_edges
from pair_spectra import (
    CONFIGS,
    SEEDS,
    USUAL,
    assert_calibrated,
    assert_pulls,
    edge,
    experiment,
    through_slepton,
)
from samples import slow

CONFIG = CONFIGS[USUAL]
# The masses of χ̃₁⁰, the slepton and χ̃₂⁰. In the second and third, one lepton is soft.
SLEPTONS = [(150, 156, 162), (100, 150, 160), (100, 115, 160), (100, 135, 170), (100, 140, 183)]


def searched(seed, pairs, signal, wrong=None):
    """The background is in proportion to the signal `pairs`, and about as large."""
    sample = experiment(seed, pairs * signal, background=pairs / 10_000, wrong=wrong)
    return find_edges(sample, CONFIG)


@pytest.mark.parametrize("masses", SLEPTONS, ids=str)
def test_the_expected_triangle_gives_its_endpoint(masses):
    true, *spectra = through_slepton(*masses)
    (found,) = searched(None, 4000, *spectra).edges
    assert found.origin == "two_body"
    assert "not m₂ − m₁" in found.meaning
    assert abs(found.value - true) < 0.7 * found.error < 0.003 * true


@pytest.mark.parametrize(
    ("true", "decay"),
    [(62.0, "same_sign"), (70.0, "same_sign"), (85.0, "opposite_sign"), slow(88.0, "same_sign")],
)
def test_a_three_body_decay_that_rises_to_its_edge_is_no_triangle(true, decay):
    found = [searched(seed, 6000, edge(true, decay)).edges[0] for seed in SEEDS]
    # One sample may be ambiguous by chance, which keeps its masses.
    assert sorted(each.origin for each in found)[1:] == ["three_body"] * (len(SEEDS) - 1)
    assert max(each.decays["two_body"] for each in found) < 0.5
    assert_pulls(found, true, largest_error=0.01 * true, of="fit_error")


def test_too_few_events_cannot_tell_and_the_error_covers_both():
    true, *spectra = through_slepton(100, 115, 160)
    (found,) = searched(None, 400, *spectra).edges
    assert found.origin == "ambiguous"
    assert "cannot tell" in found.meaning
    assert float(found.meaning.split()[-2]) == pytest.approx(true, abs=0.3)
    assert found.value - true > 2 * found.fit_error
    assert found.value - true < 1.5 * found.error


@pytest.mark.parametrize("parent", [192, 200])
def test_a_triangle_that_ends_under_the_z_or_above_it_gives_no_edge(parent):
    _, *spectra = through_slepton(100, np.sqrt(100 * parent), parent)
    search = searched(None, 2000, *spectra)
    assert (search.status, search.edges) == ("beyond_range", [])
    assert "slepton" in search.reason


@pytest.mark.slow
@pytest.mark.parametrize("masses", SLEPTONS, ids=str)
def test_pulls_of_triangles(masses):
    true, *spectra = through_slepton(*masses)
    found = [searched([seed, *masses], 4000, *spectra).edges[0] for seed in range(20)]
    print(f"\n{masses}, {true:.1f}:", end=" ")
    assert_calibrated(found, true)
    assert sum(each.origin == "two_body" for each in found) >= 18


@pytest.mark.slow
@pytest.mark.parametrize("truth", ["three_body", "two_body"])
def test_small_samples_seldom_name_the_wrong_decay_where_the_shapes_are_most_alike(truth):
    true, *spectra = through_slepton(100, 125, 165) if truth == "two_body" else (65, edge(65.0))
    found = [searched(seed, 600, *spectra).edges[0] for seed in range(40)]
    print(f"\n{truth}, {true:.1f}:", end=" ")
    assert_calibrated(found, true)
    assert sum(each.origin not in (truth, "ambiguous") for each in found) <= 1
