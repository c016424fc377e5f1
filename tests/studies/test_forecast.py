"""`forecast`, on winos whose events are all there but for a fixed share."""

import gc
import json
import math
import shutil
import weakref

import numpy as np
import pytest
import uproot

import inomass
from inomass.edge import spectrum_likelihood
from inomass.errors import RunError
from inomass.forecasting.experiment import Experiment
from inomass.forecasting.signal import SignalForecast
from inomass.output.reading import StoredRun
from inomass.studies import forecast as study
from inomass.studies.demo import CONFIG, SAMPLE
from samples import PROJECT, fitted, write_tree

EDGE_ONLY = {"fit": {"measure_masses": False}}
# Of the demo's samples, in pb, and how many events were generated for each.
DEMO = {"signal": (15.819, 4_700_000), "wgamma": (0.25854, 300_000)}


def part(folder, process, share, index=0, **metadata):
    """One in `share` of a demo sample's events, as an entry of a fileset."""
    with uproot.open(SAMPLE / f"{process}.root") as file:
        events = file["Events"].arrays(how="zip")[index::share]
    path = folder / f"{process}_{share}_{index}.root"
    write_tree(path, {name: events[name] for name in events.fields})
    cross_section, generated = DEMO[process]
    role = "signal" if process == "signal" else "background"
    table = {"role": role, "cross_section": cross_section, "sum_of_weights": generated / share}
    return {"files": [str(path)], "metadata": table | metadata}


def selected(folder, fileset, luminosity=10):
    config = inomass.load_config(
        {"weights": {"luminosity": luminosity}}, base=inomass.load_config(CONFIG)
    )
    inomass.run(fileset, folder / "out", config=config)
    return folder / "out"


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """One signal at three sizes, which are labelled as if they were a grid, and a hopeless one."""
    folder = tmp_path_factory.mktemp("grid")
    fileset = {
        "large": part(folder, "signal", 4, masses=[70, 110, 115]),
        "<b>small</b> $x$": part(folder, "signal", 30, 1, masses=[80, 140, 140]),
        "tiny": part(folder, "signal", 20_000, 2, masses=[100, 120, 120]),
        "wgamma": part(folder, "wgamma", 10),
    }
    out = selected(folder, fileset)
    return out, inomass.forecast(out, [0.1, 10], config=EDGE_ONLY, workers=1)


def point(result, signal, luminosity):
    (found,) = (
        p for p in result["points"] if (p["signal"], p["luminosity"]) == (signal, luminosity)
    )
    return found


def test_there_is_a_point_for_each_signal_and_luminosity(grid):
    folder, result = grid
    assert result == json.loads((folder / "forecast.json").read_text())
    assert result["format"] == 1
    assert len(result["points"]) == 6
    assert all(isinstance(each["edge"]["significance"], float) for each in result["points"])
    seen, unseen = (point(result, "large", each) for each in (10, 0.1))
    assert seen["edge"]["value"] == pytest.approx(38.8, abs=0.6)
    assert unseen["edge"]["value"] is unseen["edge"]["error"] is unseen["masses"] is None
    assert "requires 3σ" in unseen["reasons"]["edge"]


def test_the_size_of_the_sample_does_not_matter(grid):
    """One has seven times the events of 10 fb⁻¹, and the other as many. A label is not used."""
    large, small = (point(grid[1], each, 10) for each in ("large", "<b>small</b> $x$"))
    noise = [each["simulation_noise"]["significance"] for each in (large, small)]
    assert 1.8 < noise[1] / noise[0] < 4  # √7.5
    difference = small["edge"]["significance"] - large["edge"]["significance"]
    assert abs(difference) < 3 * math.hypot(*noise) < 0.5 * large["edge"]["significance"]


def test_a_search_reaches_further_than_the_edge_fit_and_with_more_luminosity(grid):
    early, late = (point(grid[1], "large", each) for each in (0.1, 10))
    assert late["discovery_significance"] > early["discovery_significance"] > 0
    assert late["discovery_significance"] > late["edge"]["significance"]
    assert late["expected_limit"] < early["expected_limit"]
    assert late["expected_limit_pb"] == pytest.approx(15.819 * late["expected_limit"])


def test_an_edge_fit_that_fails_is_no_forecast_of_zero_sigma(grid, monkeypatch):
    run = StoredRun(grid[0])
    config = inomass.load_config(EDGE_ONLY, base=run.config)
    forecast = SignalForecast(Experiment(run, config, "large"), None)
    forecast.at(0.1)  # The samples are smoothed while fits still converge.
    monkeypatch.setattr(spectrum_likelihood, "_MOST_STEPS", 1)
    entry = study.signal_entry(forecast, [0.1, 10])
    assert [each["status"] for each in entry["points"]] == ["ok", "failed"]
    assert entry["points"][1]["reasons"]["edge"].endswith("did not converge")
    assert 10 not in [each["luminosity"] for each in entry["curve"]]
    assert any("no forecast for 10 fb" in each for each in entry["warnings"])
    with pytest.raises(RunError, match=r"signal sample alone.*did not converge"):
        SignalForecast(forecast.experiment, None).require_sample()


def test_a_finished_forecast_is_freed_without_the_garbage_collector(grid):
    run = StoredRun(grid[0])
    config = inomass.load_config(EDGE_ONLY, base=run.config)
    forecast = SignalForecast(Experiment(run, config, "large"), None)
    gc.disable()
    try:
        forecast.at(0.1)
        reference = weakref.ref(forecast)
        del forecast
        assert reference() is None
    finally:
        gc.enable()


def test_the_masses_the_significance_and_the_limit_of_one_signal(cli, tmp_path):
    """At 0.3 fb⁻¹ the background is a few events, so counting them is nearly as good."""
    fileset = {"signal": part(tmp_path, "signal", 8), "wgamma": part(tmp_path, "wgamma", 10)}
    folder = selected(tmp_path, fileset)
    (tmp_path / "quick.toml").write_text("fit.calibration_events = 200_000")
    options = "--luminosity", 0.3, 30, "--config", tmp_path / "quick.toml"
    status, printed, _ = cli("forecast", folder, *options)
    assert status == 0
    early, late = json.loads((folder / "forecast.json").read_text())["points"]
    assert "an experiment could exclude this signal, discover it and measure its masses" in printed
    assert f"discovery at {early['discovery_significance']:.1f}σ" in printed
    assert "This forecast is too optimistic" in printed
    assert "Drell–Yan" in printed

    truth = {"neutralino1": 71.1, "neutralino2": 109.9, "chargino1": 114.7}
    for name, mass in late["masses"].items():
        assert abs(mass["value"] - truth[name]) < 3 * late["simulation_noise"]["masses"][name]

    cutflows = [each.weighted_cutflow for each in StoredRun(folder).summary.datasets.values()]
    signal, background = 0.03 * np.array([[c["dilepton"], c["trilepton"]] for c in cutflows])
    # Each channel's background is log-normal, within 30%.
    pull = np.linspace(0, 20, 2001)[:, None]
    data, rates = signal + background, background * 1.3**pull
    q0 = (2 * (data * np.log(data / rates) - data + rates) + pull**2).min(axis=0).sum()
    assert early["discovery_significance"] == pytest.approx(math.sqrt(q0), rel=0.2)
    counted = 1.96 * math.sqrt(background.sum() + np.sum((0.3 * background) ** 2))
    assert early["expected_limit"] * signal.sum() == pytest.approx(counted, rel=0.2)


def test_the_thresholds_lie_on_the_curve(grid):
    signal = grid[1]["signals"]["large"]
    needed = signal["luminosity_for"]
    for level, luminosity in ((3, needed["three_sigma"]), (5, needed["five_sigma"])):
        for each in signal["curve"]:
            assert (each["edge"]["significance"] > level) == (each["luminosity"] > luminosity)


def test_a_sample_that_is_too_small_is_named_with_the_size_that_would_do(grid):
    tiny = point(grid[1], "tiny", 10)
    assert tiny["status"] == "too_small"
    assert "dataset 'tiny' is too small" in tiny["reasons"]["edge"]
    assert "events would do" in tiny["reasons"]["edge"]


def test_the_page_has_the_answer_and_the_maps_and_text_stays_text(grid):
    folder, result = grid
    names = "curves", "spectrum", "reach", "maps"
    assert result.plots == tuple(f"forecast_{name}" for name in names)
    assert all((folder / f"{name}.pdf").exists() for name in result.plots)
    for page in ((folder / "forecast.html").read_text(), result._repr_html_()):
        assert "an experiment could exclude 2 and discover 2 of the 3 signals." in page
        assert "It would see the edge at 5σ for 2 of them" in page
        assert "too optimistic" in page
        assert "The backgrounds lack top quarks, Z → ττ and fake" in page
        assert "&lt;b&gt;small" in page
        assert "<b>small" not in page


def test_a_failure_loses_no_other_signal_and_finished_ones_are_kept(grid, tmp_path, monkeypatch):
    folder = shutil.copytree(grid[0], tmp_path / "out")
    started, fault = [], np.linalg.LinAlgError("singular")

    def entry(forecast, luminosities):
        started.append(name := forecast.experiment.signal)
        if name != "large" and fault:
            raise fault
        points = [each for each in grid[1]["points"] if each["signal"] == name]
        points = [each for each in points if each["luminosity"] in luminosities]
        return grid[1]["signals"][name] | {"points": points, "warnings": []}

    def attempt(luminosity):
        started.clear()
        return inomass.forecast(folder, luminosity, config=EDGE_ONLY, workers=1)

    monkeypatch.setattr(study, "signal_entry", entry)
    monkeypatch.setattr(SignalForecast, "require_sample", lambda self: None)
    monkeypatch.setattr(study, "write_forecast_page", lambda *_: [])
    result = attempt(10)
    assert [each["status"] for each in result["points"]] == ["ok", "failed", "failed"]
    assert (
        "There is no forecast of the edge and the masses for 'tiny': singular."
        in result["warnings"]
    )
    assert result["points"][1]["expected_limit"] == grid[1]["points"][3]["expected_limit"]

    fault = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        attempt(0.1)
    assert started[0] == "large"  # What was kept is for another luminosity.
    fault = None
    assert attempt(0.1)["points"] == grid[1]["points"][::2]
    assert "large" not in started
    assert not (folder / ".forecast").exists()


def test_a_search_that_breaks_down_is_a_failure(grid, tmp_path, monkeypatch):
    monkeypatch.setattr("inomass.reinterpretation.minimiser._ACCEPTABLE", -1)
    monkeypatch.setattr("inomass.reinterpretation.minimiser._GOAL", -1)
    monkeypatch.setattr("inomass.reinterpretation.minimiser._RESTARTS", 1)
    monkeypatch.setattr(study, "forecast_signals", lambda run: ["large"])
    with pytest.raises(study.RunError, match="did not converge"):
        inomass.forecast(shutil.copytree(grid[0], tmp_path / "out"), 10, workers=1)


@pytest.mark.parametrize("luminosity", [0, -3, math.nan, math.inf, [300, 0], [], "300", True])
def test_a_luminosity_must_be_positive(grid, luminosity):
    with pytest.raises(inomass.InputError, match="luminosity must be a positive number"):
        inomass.forecast(grid[0], luminosity)


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ({"role": "background"}, "has no signal to forecast"),
        ({"cross_section": None}, "dataset 'mine' has no cross-section"),
    ],
)
def test_a_folder_needs_a_signal_with_a_cross_section(cli, tmp_path, metadata, message):
    folder = selected(tmp_path, {"mine": part(tmp_path, "signal", 2000, **metadata)})
    status, _, error = cli("forecast", folder)
    assert status == 2
    assert message in error
    assert str(folder) in error


def test_a_folder_of_release_1_opens(cli, tmp_path):
    folder = shutil.copytree(PROJECT / "tests" / "output" / "format_1", tmp_path / "old")
    (tmp_path / "edge.toml").write_text("fit.measure_masses = false")
    status, printed, _ = cli("forecast", folder, "--config", tmp_path / "edge.toml")
    assert status == 0
    assert "forecast.html" in printed


@pytest.mark.slow
def test_the_masses_and_their_errors_are_those_of_fits_on_samples_of_that_size(tmp_path):
    """30 fb⁻¹ is a tenth of the demo's signal."""
    fileset = {"signal": part(tmp_path, "signal", 2), "wgamma": part(tmp_path, "wgamma", 3)}
    low, high = inomass.forecast(selected(tmp_path, fileset), [30, 3000])["points"]
    fits = []
    for index in range(1, 10, 2):
        fileset = {
            "signal": part(tmp_path, "signal", 10, index),
            "wgamma": part(tmp_path, "wgamma", 10, index),
        }
        fits.append(fitted(selected(tmp_path, fileset, 30))["masses"]["neutralino1"])
    lightest, later = (each["masses"]["neutralino1"] for each in (low, high))
    assert lightest["stat"] == pytest.approx(np.median([each["stat"] for each in fits]), rel=0.2)
    assert abs(later["value"] - 71.1) < 3 * high["simulation_noise"]["masses"]["neutralino1"]
    # The statistical error falls as 1/√L, and the systematic one far less.
    assert lightest["stat"] / later["stat"] == pytest.approx(10, rel=0.2)
    assert 1 < lightest["syst"] / later["syst"] < 6
