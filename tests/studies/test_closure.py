import json
from dataclasses import replace

import numpy as np
import pytest

from inomass import fit, load_config
from inomass.studies.closure import summarise
from inomass.validation import pseudo_experiments
from inomass.validation.pseudo_experiments import Block, Settings, TruePoint
from inomass.validation.true_detectors import draw_detector

QUICK_SCAN = {"solver": {"grid": {"velocity_step": 0.2}}}


def test_slope_pulls_and_coverage_of_a_known_estimator():
    rng = np.random.default_rng(1)

    def experiment(true):
        values = rng.normal(true, 4)  # Twice the error that it claims.
        intervals = np.add.outer(values, [-2, 2])
        edge = {"value": rng.normal(true[1] - true[0] + 0.1, 0.2), "error": 0.2}
        return {
            "edges": [edge],
            "masses": {
                "values": values,
                "errors": [2] * 3,
                "intervals_68": intervals,
                "p_value": rng.random(),
            },
        }

    def point(m1):
        masses, flat = np.add(m1, [0, 30, 40]), {"median": 40 + m1 / 10, "error": 1}
        paper = {"polynomial": flat, "grid": None, "grid_lep": None}
        return {
            "masses": masses,
            "paper": paper,
            "experiments": [experiment(masses) for _ in range(1000)],
        }

    summary = summarise([point(m1) for m1 in (50, 100, 200)], [])
    slopes, pulls = summary["slopes"], summary["pulls"]
    assert (slopes["calibrated"]["value"], slopes["polynomial"]["value"]) == pytest.approx(
        (1, 0.1), 0.01
    )
    assert (pulls["edge"]["mean"], pulls["chargino1"]["width"]) == pytest.approx((0.5, 2), abs=0.07)
    assert summary["coverage"]["neutralino1"] == pytest.approx(0.383, abs=0.03)
    assert summary["p_value_quintiles"] == pytest.approx([600] * 5, rel=0.15)


def test_a_bias_at_one_point_shows_there():
    def point(m1, offsets):
        masses = np.add(m1, [0, 30, 40])
        fits = [
            {
                "values": masses + each,
                "errors": [2] * 3,
                "intervals_68": np.add.outer(masses + each, [-2, 2]),
                "p_value": 0.5,
            }
            for each in offsets
        ]
        experiments = [{"edges": [], "masses": each} for each in (*fits, None)]
        paper = dict.fromkeys(("polynomial", "grid", "grid_lep"))
        return {"masses": masses, "paper": paper, "experiments": experiments}

    summary = summarise([point(50, [-1, 1]), point(100, [1, 3])], [])
    assert (summary["experiments"], summary["measured"]) == (6, 4)
    assert [each["pulls"]["neutralino1"]["mean"] for each in summary["points"]] == [0, 1]
    assert [each["coverage"]["neutralino1"] for each in summary["points"]] == [1, 0.5]


def test_a_stopped_run_resumes_with_the_same_experiments(tmp_path):
    config = load_config(QUICK_SCAN | {"fit": {"measure_masses": False}})
    point = TruePoint((60, 100, 105), detector="delphes")

    def study(experiments, seed=1):
        return Block(Settings(config, 1500, seed, tmp_path), point, 10, experiments).study()

    whole = study(2)["experiments"]
    assert [each["edges"][0]["value"] for each in whole] == pytest.approx([40, 40], abs=3)
    assert whole[0] != whole[1]
    first, second = sorted(tmp_path.glob("*/*.json"))
    second.unlink()
    first.write_text('{"stored": true}')
    assert study(2)["experiments"] == [{"stored": True}, whole[1]]
    assert study(1, seed=2)["experiments"][0] not in ({"stored": True}, *whole)


@pytest.mark.slow
def test_an_experiment_is_what_fit_makes_of_its_files(tmp_path):
    config = load_config({"fit": {"calibration_events": 200_000}})
    point = TruePoint((80, 120, 125), detector="delphes_pileup", control=True, non_prompt=True)
    block = Block(Settings(config, 10_000, 1, tmp_path / "kept"), point, 10, 1)
    (outcome,) = block.study()["experiments"]
    result = fit(block.run(10, tmp_path).folder)
    assert outcome["edges"][0]["value"] == result["edge"]["value"]
    assert outcome["masses"]["values"] == [each["value"] for each in result["masses"].values()]


@pytest.mark.slow
def test_the_command_measures_fresh_events(tmp_path, cli):
    config = tmp_path / "quick.toml"
    config.write_text("fit.calibration_events = 300000\nsolver.grid.velocity_step = 0.1")
    options = "--masses", 120, 160, 150, "--experiments", 2, "--events", 10_000, "--workers", 1
    assert cli("closure", "-o", tmp_path, "--config", config, *options).status == 0
    document = json.loads((tmp_path / "closure.json").read_text())
    assert document["measured"] == 2
    assert all(abs(pull["mean"]) < 3 / np.sqrt(2) for pull in document["pulls"].values())
    assert (tmp_path / "closure.png").exists()


@pytest.mark.slow
def test_leptons_that_spoil_a_narrow_isolation_cone_are_described(tmp_path, monkeypatch):
    def narrow(*arguments):
        return replace(draw_detector(*arguments), cone=0.23, leptons_in_cones=True)

    monkeypatch.setattr(pseudo_experiments, "draw_detector", narrow)
    config = load_config({"fit": {"calibration_events": 200_000}})
    point = TruePoint((150, 165, 165), soft_leptons=True)
    (outcome,) = Block(Settings(config, 20_000, 1, tmp_path), point, 10, 1).study()["experiments"]
    masses = outcome["masses"]
    assert not masses["warnings"]
    assert abs(masses["values"][0] - 150) < 3 * masses["errors"][0]
