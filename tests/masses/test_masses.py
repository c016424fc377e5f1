"""The calibrated measurement from end to end, on a calibration a third of the default size."""

import shutil

import numpy as np
import pytest

from inomass import InputError, fit, load_config, run
from inomass.simulation import samples
from inomass.simulation.processes import Signal
from samples import PROJECT, describe, random_columns, write_tree

VALIDATION = load_config(PROJECT / "datasets" / "validation.toml")
CONFIG = load_config({"fit": {"calibration_events": 1_000_000}}, base=VALIDATION)
PAPER = 71.1, 109.9, 114.7


def assert_recovers(result, truth):
    assert result["masses"], result["reasons"]
    for mass, true in zip(result["masses"].values(), truth, strict=True):
        total = np.hypot(mass["stat"], mass["syst"])
        assert abs(mass["value"] - true) < 2.5 * total
        assert total <= max(4, 0.05 * truth[0])


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("paper_point", PAPER),
        pytest.param("compressed", (150, 175, 175), marks=pytest.mark.slow),
        pytest.param("light_chargino", (100, 150, 135), marks=pytest.mark.slow),
    ],
)
def test_validation_samples(tmp_path, data, name, truth):
    run(data / f"validation/{name}.root", tmp_path, config=CONFIG)
    result = fit(tmp_path)
    assert_recovers(result, truth)
    assert result["warnings"] == []
    parts = [each["neutralino1"] for each in result["measurement"]["systematics"].values()]
    assert np.linalg.norm(parts) == pytest.approx(result["masses"]["neutralino1"]["syst"])


def test_unlabelled_background_is_estimated_from_the_data(tmp_path, data):
    files = [data / f"validation/{name}.root" for name in ("paper_point", "dibosons")]
    run(files, tmp_path, config=CONFIG)
    result = fit(tmp_path)
    assert_recovers(result, PAPER)
    assert result["measurement"]["backgrounds"] == "estimated from the data above the edge"


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    def call(masses, events, config=CONFIG, seed=1):
        folder, signal = (
            tmp_path_factory.mktemp("mc"),
            Signal.simplified(masses, "same_sign", "vector"),
        )
        samples.simulate(
            samples.Simulation(signal, config, seed=seed), {"signal": events}, folder, 1
        )
        return folder / "signal.root"

    return call


def test_a_wrong_detector_description_is_noticed(tmp_path, simulate):
    real = load_config({"detector": {"met_resolution": 15.0}}, base=CONFIG)
    run(simulate(PAPER, 60_000, real), tmp_path, config=CONFIG)
    result = fit(tmp_path)
    assert "contradict the detector description" in result["warnings"][0]
    assert_recovers(result, PAPER)


@pytest.mark.slow
def test_own_samples_calibrate_a_detector_that_the_description_misses(tmp_path, simulate):
    turn_on = {"turn_on": [[8, 0.4], [40, 1.0]]}
    real = load_config({"detector": {"electron": turn_on, "muon": turn_on}}, base=CONFIG)
    points = {f"m{m1}": (m1, m1 + 38.8, m1 + 43.6) for m1 in (55, 90)}
    tables = {
        name: {"role": "signal", "masses": masses, "files": [simulate(masses, 60_000, real, 2)]}
        for name, masses in points.items()
    }
    description = describe(tmp_path / "sets.toml", tables)
    run(description, tmp_path / "own", config=CONFIG)
    run(simulate(PAPER, 60_000, real), tmp_path / "data", config=CONFIG)
    result = fit(tmp_path / "data", calibration=tmp_path / "own")
    assert result["measurement"]["calibration"] == "signal samples"
    assert_recovers(result, PAPER)

    run(description, tmp_path / "other", config={"selection": {"min_met": 60}})
    with pytest.raises(InputError, match=r"another selection .* \[selection\] differs"):
        fit(tmp_path / "data", calibration=tmp_path / "other")
    run(
        shutil.copy(tables["m55"]["files"][0], tmp_path / "copy.root"),
        tmp_path / "same",
        config=CONFIG,
    )
    with pytest.raises(InputError, match="is measured, so it cannot also serve"):
        fit(tmp_path / "same", calibration=tmp_path / "own")


@pytest.mark.slow
def test_beyond_the_calibrated_range_only_a_bound_is_given(tmp_path, simulate):
    run(simulate((600, 650, 650), 20_000), tmp_path, config=CONFIG)
    result = fit(tmp_path, config={"fit": {"calibration_events": 300_000}})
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
