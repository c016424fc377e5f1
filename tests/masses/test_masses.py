"""The calibrated measurement from end to end."""

import json
import shutil
import tomllib

import numpy as np
import pytest
import uproot

import inomass
from inomass import InputError, fit, load_config, run
from inomass.studies import demo
from samples import PROJECT, describe, random_columns, rows_of, without, write_tree

QUICK = {"fit": {"calibration_events": 200_000}}
CONFIG = load_config(QUICK, base=load_config(PROJECT / "datasets" / "validation.toml"))
PAPER = 71.1, 109.9, 114.7
slow = pytest.mark.slow


def values_and_errors(result):
    assert result["masses"], result["reasons"]
    value, stat, syst = np.transpose([list(each.values()) for each in result["masses"].values()])
    return value, np.hypot(stat, syst)


def assert_recovers(results, truth, largest_error, sigmas=2.5):
    """The mean pull over independent samples is within `sigmas` of its own error."""
    values, errors = np.moveaxis(list(map(values_and_errors, results)), 1, 0)
    assert np.all(abs(((values - truth) / errors).mean(axis=0)) < sigmas / np.sqrt(len(results)))
    assert errors[:, 0].max() < largest_error


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    def call(masses, events, config=CONFIG, seed=1):
        folder = tmp_path_factory.mktemp("mc")
        settings = {"processes": {"signal": events}, "config": config, "seed": seed, "workers": 1}
        inomass.simulate(folder, masses=masses, neutralino_decay="same_sign", **settings)
        return folder / "signal.root"

    return call


def columns_in(path):
    """Of a NanoAOD file, as `write_tree` takes them."""
    branches = uproot.open(path)["Events"].arrays(how="zip")
    return {name: branches[name] for name in branches.fields if not name.startswith("n")}


@pytest.mark.parametrize(
    "resolution", [pytest.param(2.0, marks=slow), 35.0, pytest.param(60.0, marks=slow)]
)
def test_a_labelled_signal_is_measured_whatever_its_met_resolution(
    tmp_path, simulate, cli, resolution
):
    """The fit is told nothing of the detector."""
    signal = simulate(PAPER, 10_000, {"detector": {"met_resolution": resolution}})
    run(signal.with_name("datasets.toml"), tmp_path, config=QUICK)
    shown = cli("fit", tmp_path).out
    result = json.loads((tmp_path / "result.json").read_text())
    assert_recovers([result], PAPER, 11)
    found = result["measurement"]["nuisance_parameters"]["log_met_resolution"]
    assert found["value"] == pytest.approx(np.log(resolution), abs=3 * found["error"])
    assert (result["status"]["masses"], result["measurement"]["calibration"]) == (
        "converged",
        "built in",
    )
    assert "true: 71.1" in shown
    assert "Equivalent luminosity" in shown
    assert {"impacts", "correlations"} <= {path.stem for path in tmp_path.glob("*.png")}


@slow
@pytest.mark.parametrize(
    ("control", "settings", "largest_error"),
    [(False, {}, 0.12), (True, {}, 0.08), (False, {"met_resolution": 3.0}, 0.12)],
    ids=["alone", "with control", "from a start that leads to a wrong minimum"],
)
def test_another_generator_with_pile_up(tmp_path, data, control, settings, largest_error):
    datasets = {"sample": {"role": "data", "files": [data / "validation/herwig_pileup.root"]}}
    if control:
        datasets["z"] = {"role": "control", "files": [data / "validation/delphes_pileup_z.root"]}
    run(describe(tmp_path / "datasets.toml", datasets), tmp_path, config=QUICK)
    result = fit(tmp_path, config={"detector": settings})
    assert_recovers([result], (83, 124, 127), largest_error * 83, sigmas=2)
    assert bool(result["warnings"]) == bool(settings)


@slow
@pytest.mark.parametrize("fake_factors", [False, True])
def test_top_pairs_with_a_non_prompt_lepton(tmp_path, data, fake_factors):
    signal, top = (
        without(columns_in(data / f"validation/{name}.root"), "genWeight")
        for name in ("paper_point", "top_non_prompt")
    )

    def recorded(name, columns, rows, weight=1.0):
        part = rows_of(columns, rows)
        size = len(part["event"])
        part |= {"run": np.full(size, 300_000 + len(list(tmp_path.glob("*.root"))), np.uint32)}
        return write_tree(tmp_path / f"{name}.root", part | {"factor": np.full(size, weight)})

    measured = [recorded("signal", signal, slice(20_000)), recorded("top", top, slice(1000))]
    datasets = {"data": {"role": "data", "files": measured}}
    if fake_factors:
        # Prompt leptons leak into the estimate, and events of negative weight take them out.
        files = [
            recorded("loose", top, slice(1000, None), 1000 / 1296),
            recorded("leak", signal, slice(20_000, 40_000), 0.1),
            recorded("prompt", signal, slice(40_000, 60_000), -0.1),
        ]
        datasets["fakes"] = {"role": "background", "weight_branch": "factor", "files": files}
    config = QUICK | {"variations": {"met_scale": 0.01}}
    run(describe(tmp_path / "datasets.toml", datasets), tmp_path / "out", config=config)
    result = fit(tmp_path / "out")
    assert_recovers([result], PAPER, 5, sigmas=2)
    assert result["measurement"]["goodness_of_fit"]["p_value"] > 0.01
    name = "dataset:fakes" if fake_factors else "dataset:(no OSSF pair)"
    rate = result["measurement"]["nuisance_parameters"][name]
    assert rate["value"] == pytest.approx(1, abs=2.5 * rate["error"])


@slow
def test_a_decay_through_a_slepton_gives_its_edge_and_no_masses(tmp_path, data, cli):
    run(data / "validation/slepton.root", tmp_path)
    shown = cli("fit", tmp_path).out
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["edge"]["value"] == pytest.approx(54.93, abs=2.5 * result["edge"]["error"])
    assert (result["masses"], result["kinematic_selection"]) == (None, None)
    assert shown.count("through a slepton") == 1
    assert "which is m<sub>2</sub>" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("measured", "control", "largest_error"),
    [
        pytest.param(["delphes_paper"], None, 6, marks=slow),
        pytest.param(["delphes_paper"], "delphes_z", 3.5, marks=slow),
        pytest.param(["lhc_paper", "lhc_dibosons"], "lhc_z", 3, marks=slow),
    ],
)
def test_detectors_that_we_did_not_write(tmp_path, data, measured, control, largest_error):
    def files(*names):
        return [data / f"validation/{name}.root" for name in names]

    datasets = {"sample": {"role": "data", "files": files(*measured)}}
    if control:
        datasets["z"] = {"role": "control", "files": files(control)}
    run(describe(tmp_path / "datasets.toml", datasets), tmp_path, config=QUICK)
    result = fit(tmp_path)
    assert_recovers([result], PAPER, largest_error, sigmas=2)
    assert result["warnings"] == []
    for name in ("fitted_detector.toml", "z_control.png"):
        assert (tmp_path / name).exists() == bool(control)


@slow
@pytest.mark.parametrize(
    ("name", "truth"),
    [("paper_point", PAPER), ("compressed", (150, 175, 175)), ("light_chargino", (100, 150, 135))],
)
def test_validation_samples_with_unlabelled_dibosons(tmp_path, data, name, truth):
    run([data / f"validation/{each}.root" for each in (name, "dibosons")], tmp_path, config=CONFIG)
    assert_recovers([fit(tmp_path)], truth, max(4, 0.05 * truth[0]))


@slow
def test_an_edge_near_the_z_over_wz_that_no_dataset_describes(tmp_path, simulate):
    truth, config, results = (90, 168, 160), load_config(QUICK, base=load_config(demo.CONFIG)), []
    described = tomllib.loads((demo.SAMPLE / "datasets.toml").read_text())["datasets"]
    # As signal, they are measured without a template. At this luminosity weights are near 1.
    common = {"role": "signal", "luminosity": 600.0}
    datasets = {
        name: described[name] | common | {"files": [demo.SAMPLE / f"{name}.root"]}
        for name in ("wz", "wgamma")
    }
    for seed in range(3):
        files = [simulate(truth, 40_000, config, seed)]
        datasets["signal"] = common | {"files": files, "cross_section": 40 / 600}
        run(describe(tmp_path / "sets.toml", datasets), tmp_path / str(seed), config=config)
        results.append(fit(tmp_path / str(seed)))
        assert results[-1]["warnings"] == []
    assert_recovers(results, truth, 8)


@slow
def test_the_demo_is_stable(tmp_path):
    value, error = values_and_errors(first := demo.demo(tmp_path)[1])
    assert_recovers([first], PAPER, 3.5, sigmas=2)
    for settings in ({"calibration_seed": 2}, {"min_significance": 5}):
        other, _ = values_and_errors(fit(tmp_path, config={"fit": settings}))
        assert abs(other[0] - value[0]) < 0.4 * error[0]


@slow
def test_a_wrong_detector_description_is_noticed_and_overruled(tmp_path, simulate):
    real, results = load_config({"detector": {"met_resolution": 15.0}}, base=CONFIG), []
    for seed in range(2):
        run(simulate(PAPER, 60_000, real, seed), tmp_path / str(seed), config=CONFIG)
        results.append(fit(tmp_path / str(seed)))
        assert "contradict the detector description" in results[-1]["warnings"][0]
    assert_recovers(results, PAPER, 4)


@slow
def test_one_sample_at_other_masses_calibrates_the_detector(tmp_path, simulate):
    turn_on = {"turn_on": [[8, 0.4], [40, 1.0]]}
    real = load_config({"detector": {"electron": turn_on, "muon": turn_on}}, base=CONFIG)
    masses = 100, 130, 140
    table = {"role": "signal", "masses": masses, "files": [simulate(masses, 100_000, real, 9)]}
    run(describe(tmp_path / "sets.toml", {"own": table}), tmp_path / "own", config=QUICK)
    results = []
    for seed in range(2):
        run(simulate(PAPER, 80_000, real, seed), tmp_path / str(seed), config=QUICK)
        results.append(fit(tmp_path / str(seed), calibration=tmp_path / "own"))
    assert results[0]["measurement"]["calibration"] == "signal samples"
    assert_recovers(results, PAPER, values_and_errors(fit(tmp_path / "1"))[1][0])


def test_a_calibration_needs_the_same_selection_and_other_events(tmp_path):
    path = write_tree(tmp_path / "in.root", random_columns(5000))
    table = {"role": "signal", "masses": PAPER, "files": [path]}
    description = describe(tmp_path / "sets.toml", {"own": table})
    run(shutil.copy(path, tmp_path / "copy.root"), tmp_path / "data")
    run(description, tmp_path / "other", config={"selection": {"min_met": 40}})
    with pytest.raises(InputError, match=r"another selection .* \[selection\] differs"):
        fit(tmp_path / "data", calibration=tmp_path / "other")
    run(description, tmp_path / "same")
    with pytest.raises(InputError, match="is measured, so it cannot also serve"):
        fit(tmp_path / "data", calibration=tmp_path / "same")


@slow
def test_beyond_the_calibrated_range_only_a_bound_is_given(tmp_path, simulate):
    run(simulate((600, 650, 650), 20_000), tmp_path, config=CONFIG)
    result = fit(tmp_path)
    assert result["masses"] is None
    assert 300 < result["lsp_mass_bounds"]["lower"] <= 360


def test_too_few_events_give_an_edge_but_no_masses(tmp_path, simulate):
    run(simulate(PAPER, 700), tmp_path, config=CONFIG)
    result = fit(tmp_path)
    assert (result["masses"], result["edge"]["value"]) == (None, pytest.approx(38.8, abs=1.5))
    assert "at least 100 are needed" in result["reasons"]["masses"]


def test_the_selection_cannot_change_after_the_run(tmp_path):
    run(write_tree(tmp_path / "in.root", random_columns(10)), tmp_path)
    with pytest.raises(InputError, match=r"\[muon\] differs"):
        fit(tmp_path, config={"muon": {"min_pt": 20}})
