from pathlib import Path

import numpy as np
import pytest

import inomass
from inomass.edge.backgrounds import SimulatedBackground, halves, stored_samples
from inomass.edge.finding import find_edges
from inomass.output.reading import StoredRun
from pair_spectra import (
    CONFIGS,
    MASS,
    SEEDS,
    USUAL,
    assert_pulls,
    edge,
    experiment,
    histograms,
    turning_on,
)
from samples import describe, random_columns, write_tree

CONFIG = CONFIGS[USUAL]
NOTHING = np.zeros(len(MASS))
# A background that ends as an edge does, as one behind a cut on the mass may.
SHOULDER = 12_000 * turning_on(USUAL, 15) / (1 + np.exp((MASS - 28) / 0.7))


def test_a_shoulder_is_an_edge_unless_simulation_has_it_too():
    measured = experiment(1, NOTHING, extra=SHOULDER)
    assert find_edges(measured, CONFIG).edges
    # Its rate is off by its uncertainty, and it has no more events than the data.
    simulated = SimulatedBackground(experiment(2, NOTHING, extra=SHOULDER, weights=(1.3,)), 0.3)
    assert "is significant" in find_edges(measured, CONFIG, [simulated]).reason


def test_an_edge_beside_a_background_simulated_with_a_tenth_of_the_events():
    found = []
    for seed in SEEDS:
        simulated = experiment(seed, NOTHING, background=0.1, extra=SHOULDER / 10, weights=(10.0,))
        measured = experiment(10 + seed, 1500 * edge(43.0), extra=SHOULDER)
        found.append(find_edges(measured, CONFIG, [SimulatedBackground(simulated, 0.3)]).edges)
    assert_pulls([each for (each,) in found], 43)


def test_same_sign_pairs_show_that_a_shoulder_is_non_prompt():
    search = find_edges(histograms(1, SHOULDER, same_sign=SHOULDER / 1.6), CONFIG)
    assert "is significant" in search.reason
    fitted = search.spectra[0].backgrounds["non-prompt"].sum()
    assert fitted == pytest.approx(SHOULDER.sum(), rel=0.15)
    assert find_edges(histograms(1, SHOULDER), CONFIG).edges


@pytest.mark.parametrize("weights", [(1.0,), (0.5, 3.0, -0.4)])
def test_halves_are_independent_and_know_their_variance(weights):
    name, expected = "trilepton_pair_mass", 60 * np.mean(weights)
    whole = histograms(1, trilepton=NOTHING + 60, weights=weights)[name]
    first, second = (each[name] for each in halves({name: whole}, seed=1))
    np.testing.assert_allclose((first.values() + second.values()) / 2, whole.values())
    assert abs(np.corrcoef(first.values(), second.values())[0, 1]) < 0.1
    scatter = np.mean((first.values() - expected) ** 2)
    assert scatter == pytest.approx(first.variances().mean(), rel=0.15)


def test_a_background_is_split_only_if_it_is_measured_itself(tmp_path):
    file = write_tree(tmp_path / "wz.root", random_columns(40_000))
    table = {"files": [file], "role": "background", "cross_section": 1.0, "uncertainty": 0.2}
    description = tmp_path / "datasets.toml"
    describe(description, {"wz": table})
    inomass.run(description, tmp_path / "out", executor="iterative")
    run, name = StoredRun(tmp_path / "out"), "trilepton_pair_mass"
    whole = run.tally("wz").histograms[name].values()

    _, (template,) = stored_samples(run, [], run.config)
    assert template.uncertainty == 0.2
    np.testing.assert_array_equal(template.histograms[name].values(), whole)
    measured, (template,) = stored_samples(run, ["wz"], run.config)
    parts = measured[name].values(), template.histograms[name].values()
    assert not np.allclose(*parts)
    np.testing.assert_allclose(sum(parts) / 2, whole)


def test_a_folder_without_same_sign_histograms_is_fitted():
    run = StoredRun(Path(__file__).parents[1] / "output" / "format_1")
    measured, simulated = stored_samples(run, list(run.summary.datasets), run.config)
    assert not measured["same_sign_mass_ee"].values().any()
    (found,) = find_edges(measured, run.config, simulated).edges
    assert abs(found.value - 38.8) < 3 * found.error
