"""Isolation cones. `tests/benchmarks/edge.py scan` is the whole of the scan that is begun here."""

import numpy as np
import pytest

import inomass
from inomass.edge.acceptance import with_seen_cone
from inomass.edge.finding import find_edges
from pair_spectra import CONFIGS, MASS, SOFT, USUAL, edge, experiment, stating
from samples import fitted, isolated, slow

CONFIG = CONFIGS[USUAL]


@pytest.mark.parametrize(
    ("position", "decay", "cuts", "cone", "told", "background"),
    [
        (30.0, "opposite_sign", USUAL, 0.4, False, 0),
        (25.0, "opposite_sign", USUAL, 0.4, True, 1),
        (15.0, "same_sign", SOFT, 0.3, True, 1),
        slow(15.0, "opposite_sign", SOFT, 0.3, False, 1),
        slow(45.0, "phase_space", USUAL, 0.4, True, 0),
        slow(45.0, "opposite_sign", USUAL, 0.2, True, 1),
    ],
)
def test_more_pairs_raise_the_significance_and_leave_the_edge(
    position, decay, cuts, cone, told, background
):
    found = []
    for pairs in (700, 1400, 3000, 10_000):
        signal, size = pairs * edge(position, decay, cuts, cone, 2), background * pairs / 2000
        sample = experiment(None, signal, cuts, background=size, cone=cone)
        (each,) = find_edges(sample, stating(cone * told, cuts)).edges
        assert abs(each.value - position) < each.error < 1.5 * position / np.sqrt(pairs)
        found.append(each.significance)
    assert found == sorted(found)


@pytest.mark.parametrize(("position", "cuts", "lost_below"), [(15, SOFT, 5), (30, USUAL, 9)])
def test_a_loss_of_another_form_leaves_a_soft_edge(position, cuts, lost_below):
    """What remains looks like a decay with eigenvalues of the same sign, and 9% lower."""
    signal = 2000 * edge(position, "opposite_sign", cuts) / (1 + (lost_below / MASS) ** 4)
    (found,) = find_edges(experiment(None, signal, cuts, background=0), CONFIGS[cuts]).edges
    assert found.decays["opposite_sign"] > 0.9
    assert abs(found.value - position) < found.error


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="a fluctuation can split a soft edge in two")
def test_a_soft_edge_is_found_once():
    signal = 5000 * edge(25.0, "opposite_sign", USUAL, 0.4, 16)
    sample = experiment([18, 25, 2], signal, background=0, cone=0.4)
    assert len(find_edges(sample, stating(0.4)).edges) == 1


def test_a_cone_that_the_fit_does_not_know_makes_no_edge():
    search = find_edges(experiment(1, 0 * MASS, background=10, cone=0.4), CONFIG)
    assert search.status == "not_significant"


def trileptons(size, cone, strays=0):
    """Momenta in random directions. Only the first `strays` events have leptons within `cone`."""
    rng = np.random.default_rng(1)
    eta, phi = rng.normal(0, 0.6, (3, size)), rng.normal(0, 0.6, (3, size))
    closest = np.hypot(eta - np.roll(eta, 1, 0), phi - np.roll(phi, 1, 0)).min(axis=0)
    kept = (closest > cone) | (np.cumsum(closest <= cone) <= strays)
    return 20 * np.stack([np.cos(phi), np.sin(phi), np.sinh(eta), np.cosh(eta)], axis=1)[..., kept]


@pytest.mark.parametrize(("cone", "strays"), [(0, 0), (0.2, 0), (0.4, 0), (0.4, 3)])
def test_the_events_show_their_cone(cone, strays):
    seen = with_seen_cone(CONFIG, trileptons(2000, cone, strays)).selection.min_lepton_distance
    assert seen == pytest.approx(cone, abs=0.04)


@pytest.mark.parametrize("size", [0, 10, 2000])
def test_a_stated_cone_is_never_lowered(size):
    assert with_seen_cone(stating(0.3), trileptons(size, 0)) == stating(0.3)


def test_a_cone_costs_a_higgsino_like_sample_little(tmp_path, data):
    edges = []
    for cone in (0, 0.4):
        file = isolated(
            data / "validation/compressed.root", slice(16_000), cone, tmp_path / "in.root"
        )
        inomass.run(file, tmp_path / "out", executor="iterative")
        result = fitted(tmp_path / "out", {"fit": {"measure_masses": False}})
        assert result["status"]["edge"] == "found"
        edges.append(result["edge"])
    assert all(abs(each["value"] - 25) < 2.5 * each["error"] for each in edges)
    assert all(each["error"] < 0.05 * 25 for each in edges)
    assert edges[1]["significance"] > 0.8 * edges[0]["significance"]
