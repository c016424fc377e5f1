import json

import numpy as np
import pytest

from inomass.studies.closure import summarise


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


@pytest.mark.slow
def test_the_command_measures_fresh_events(tmp_path, cli):
    config = tmp_path / "quick.toml"
    config.write_text("fit.calibration_events = 300000\nsolver.grid.velocity_step = 0.1")
    options = "--masses", 120, 160, 150, "--experiments", 2, "--events", 10_000, "--workers", 1
    assert cli("closure", "-o", tmp_path, "--config", config, *options).status == 0
    document = json.loads((tmp_path / "closure.json").read_text())
    assert document["measured"] == 2
    assert all(abs(pull["mean"]) < 2.5 for pull in document["pulls"].values())
    assert (tmp_path / "closure.png").exists()
