from pathlib import Path
from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest

import inomass
from inomass.edge.backgrounds import SimulatedBackground, background_model, halves, stored_samples
from inomass.edge.finding import find_edges
from inomass.edge.spectra import CONTROLS, MEASURED, SOURCES, SpectrumReader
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
from samples import LEPTON_FIELDS, describe, random_columns, recorded_columns, slow, write_tree

CONFIG = CONFIGS[USUAL]
NOTHING = np.zeros(len(MASS))
# A background that ends as an edge does, as one behind a cut on the mass may.
SHOULDER = 12_000 * turning_on(USUAL, 15) / (1 + np.exp((MASS - 28) / 0.7))


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_a_shoulder_is_an_edge_unless_simulation_has_it_too(seed):
    measured = experiment(seed, NOTHING, extra=SHOULDER)
    assert find_edges(measured, CONFIG).edges
    # Its rate is off by its uncertainty, and it has no more events than the data.
    simulated = experiment(10 + seed, NOTHING, extra=SHOULDER, weights=(1.3,))
    search = find_edges(measured, CONFIG, [SimulatedBackground(simulated, 0.3)])
    assert "is significant" in search.reason


def test_an_edge_beside_a_background_simulated_with_a_tenth_of_the_events():
    found = []
    for seed in SEEDS:
        simulated = experiment(seed, NOTHING, background=0.1, extra=SHOULDER / 10, weights=(10.0,))
        measured = experiment(10 + seed, 1500 * edge(43.0), extra=SHOULDER)
        found.append(find_edges(measured, CONFIG, [SimulatedBackground(simulated, 0.3)]).edges)
    assert_pulls([each for (each,) in found], 43, largest_error=0.3, of="fit_error")


def non_prompt(seed, spectrum, share=1.0):
    """A shoulder in one spectrum, with its control events."""
    pairs = share * SHOULDER / 4
    if spectrum == "trilepton":
        return histograms(seed, trilepton=pairs, no_ossf=pairs / 2)
    return histograms(seed, pairs, same_sign=pairs / 1.6)


@pytest.mark.parametrize("spectrum", MEASURED)
def test_control_events_show_that_a_shoulder_is_non_prompt(spectrum):
    for seed in SEEDS:
        sample = non_prompt(seed, spectrum)
        search = find_edges(sample, CONFIG)
        assert "is significant" in search.reason
        fitted = search.spectra[0].backgrounds["non-prompt"].sum()
        assert fitted == pytest.approx(SHOULDER.sum() / 4, rel=0.15)
    # A folder of an earlier release lacks them.
    assert find_edges(
        {name: sample[name] for each in MEASURED for name in SOURCES[each]}, CONFIG
    ).edges


@pytest.mark.parametrize("spectrum", MEASURED)
@pytest.mark.parametrize("described", [0.6, 1.0])
def test_control_events_add_only_what_no_dataset_describes(spectrum, described):
    sample, reader = non_prompt(None, spectrum), SpectrumReader(CONFIG)
    dataset = SimulatedBackground.of(non_prompt(None, spectrum, described), reader, 0.3)
    model = background_model(reader, reader.measured(sample), sample, CONFIG, [dataset])
    # Before the fit, which could hide a double count by lowering both.
    expected = sum(np.sum(each.scale * each.shape) for each in model if each.name == "non-prompt")
    control = reader.content(sample, CONTROLS[spectrum]).sum()
    factor = 2 if spectrum == "trilepton" else 1.3
    assert expected == pytest.approx((1 - described) * factor * control, rel=0.1)


def test_a_template_fades_in_as_its_events_grow():
    reader, shares = SpectrumReader(CONFIG), []
    for pairs in np.arange(0, 700, 50):
        whole = histograms(None, pairs * turning_on(USUAL, 15), 10_000 * turning_on(USUAL, 35))
        kept = SimulatedBackground.of(whole, reader, 0.3).histograms
        shares.append(kept["dilepton_mass_emu"].sum().value / 10_000 if kept else 0)
    assert (shares[0], shares[-1]) == pytest.approx((0, 1))
    assert np.abs(np.diff(shares)).max() < 0.25


def dimuons(path, rng, spectra, run):
    """Recorded events. `spectra` has the expected pair masses for each value of `fake_factor`."""
    masses = [np.repeat(MASS, rng.poisson(each * (MASS < 115))) for each in spectra.values()]
    mass = np.concatenate(masses)
    one = np.ones((len(mass), 2))
    fields = 60 * one, 0 * one, np.outer(np.arcsin(mass / 120), [1, -1]), [1, -1] * one.astype(int)
    muons = ak.zip(dict(zip(LEPTON_FIELDS, (*fields, 0 * one, 0 * one), strict=True)))
    muons = ak.from_regular(muons)
    columns = recorded_columns(len(mass), run=run) | {"Muon": muons, "Electron": muons[:, :0]}
    factors = np.repeat(list(spectra), [len(each) for each in masses])
    return write_tree(path, columns | {"fake_factor": factors})


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_a_fake_factor_estimate_with_negative_weights_is_a_background(tmp_path, seed):
    rng, prompt = np.random.default_rng(seed), 20_000 * turning_on(USUAL, 35)
    data = dimuons(tmp_path / "data.root", rng, {1.0: 3000 * edge(43.0) + SHOULDER}, run=1)
    # Prompt leptons fail the tight cuts too, and events of negative weight take them out again.
    weighted = {0.5: 2 * SHOULDER + prompt, -0.25: 2 * prompt}
    loose = dimuons(tmp_path / "loose.root", rng, weighted, run=2)
    fakes = {"files": [loose], "role": "background", "weight_branch": "fake_factor"}
    datasets = {"data": {"files": [data], "role": "data"}, "fakes": fakes}
    inomass.run(describe(tmp_path / "all.toml", datasets), tmp_path / "out", executor="iterative")

    run = StoredRun(tmp_path / "out")
    measured, backgrounds = stored_samples(run, ["data"], run.config)
    search = find_edges(measured, run.config, backgrounds)
    (found,) = search.edges
    assert abs(found.value - 43) < 3 * found.error < 1.5
    fitted = search.spectra[0].backgrounds["simulation"].sum()
    assert fitted == pytest.approx(SHOULDER.sum(), rel=0.1)
    assert find_edges(measured, run.config).edges[0].value < 35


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


def test_a_faint_background_is_measured_whole():
    """Only its template is faded."""
    whole = histograms(None, 420 * turning_on(USUAL, 15), 10_000 * turning_on(USUAL, 35))
    run = SimpleNamespace(
        with_role=lambda role: ["top"],
        total=lambda names: SimpleNamespace(histograms=histograms(None)),
        tally=lambda name: SimpleNamespace(histograms=whole),
        uncertainty=lambda name, default: default,
    )
    measured, _ = stored_samples(run, ["top"], CONFIG)
    assert measured["dilepton_mass_emu"].sum().value == pytest.approx(10_000, rel=0.04)


def test_a_folder_without_control_spectra_is_fitted():
    run = StoredRun(Path(__file__).parents[1] / "output" / "format_1")
    measured, simulated = stored_samples(run, list(run.summary.datasets), run.config)
    assert not measured["same_sign_mass_ee"].values().any()
    assert "no_ossf_pair_mass" not in measured
    (found,) = find_edges(measured, run.config, simulated).edges
    assert abs(found.value - 38.8) < 2.5 * found.error < 2.5
