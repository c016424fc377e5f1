import numpy as np
import pytest

from inomass import load_config, run
from inomass.edge.search import find_edges
from inomass.kinematics import dilepton_line_shape
from inomass.output.histograms import book, subtract_flavours
from inomass.output.reading import StoredRun
from inomass.simulation.three_body import radiate

CONFIG = load_config()


def toy(seed, *edges, decay="same_sign", weights=(1.0,)):
    """A flavour-symmetric continuum with a turn-on, a Z peak, and 6,000 pairs for each edge."""
    rng, histograms = np.random.default_rng(seed), book(CONFIG)

    def fill(name, mass):
        histograms[f"dilepton_mass_{name}"].fill(
            "nominal", mass, weight=rng.choice(weights, len(mass))
        )

    fill("emu", rng.gamma(3, 25, rng.poisson(40_000)))
    for name, lepton_mass, resolution in (("ee", 0.000511, 0.02), ("mumu", 0.105658, 0.015)):
        masses = [np.abs(91.188 + 1.25 * rng.standard_cauchy(5000)) + 1]
        for edge in edges:
            grid = np.linspace(0, edge, 5000)
            shape = dilepton_line_shape(grid, 150, 150 + edge, decay)
            masses.append(rng.choice(grid, 3000, p=shape / shape.sum()))
        mass = np.concatenate(masses)
        for _ in range(2):
            kept = radiate(np.ones((len(mass), 1)), mass, np.full(len(mass), lepton_mass), rng)
            mass = mass * np.sqrt(kept[:, 0] * rng.normal(1, resolution, len(mass)))
        fill(name, np.append(mass, rng.gamma(3, 25, rng.poisson(20_000))))
    subtract_flavours(histograms, 1.0)
    return histograms


@pytest.mark.parametrize(
    ("edges", "options"),
    [
        ((), {}),
        ((12.0,), {"decay": "opposite_sign"}),
        ((55.0,), {"decay": "phase_space"}),
        ((78.0,), {}),
        ((30.0, 60.0), {}),
        ((45.0,), {"weights": (0.03, 0.02, 0.01, 0.02, 0.02, -0.01)}),
    ],
)
def test_toy_edges_are_found_and_none_is_invented(edges, options):
    found = find_edges(toy(1, *edges, **options), CONFIG).edges
    assert len(found) == len(edges)
    for edge, true in zip(found, edges, strict=True):
        assert abs(edge.value - true) < 3 * edge.error < 0.1 * true


def test_a_soft_edge_near_the_lepton_cuts(tmp_path, cli):
    point = "--masses", 295, 307, 310, "--neutralino-decay", "opposite_sign"
    cli("simulate", *point, "--processes", "signal=60000", "-o", tmp_path, "--workers", 1)
    run(tmp_path / "signal.root", tmp_path)
    (edge,) = find_edges(StoredRun(tmp_path).tally("input").histograms, CONFIG).edges
    assert abs(edge.value - 12) < 2.5 * edge.error < 1


def test_the_result_does_not_depend_on_the_unit_of_weight():
    plain, scaled = (find_edges(toy(2, 40, weights=(w,)), CONFIG).edges[0] for w in (1, 1e-4))
    assert (scaled.value, scaled.error) == pytest.approx((plain.value, plain.error), rel=0.01)


@pytest.mark.parametrize(
    ("name", "true"), [("paper_point", 38.8), ("compressed", 25.0), ("light_chargino", 50.0)]
)
def test_validation_samples_among_dibosons(tmp_path, data, name, true):
    run([data / f"validation/{each}.root" for each in (name, "dibosons")], tmp_path)
    (edge,) = find_edges(StoredRun(tmp_path).tally("input").histograms, CONFIG).edges
    assert abs(edge.value - true) < 2.5 * edge.error
    assert edge.error <= 0.4
