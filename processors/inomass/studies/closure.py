"""`inomass closure`: how each estimator responds to the true masses."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from inomass.config import Config
from inomass.documents import make_folder, write_json
from inomass.kinematics.solver import MASS_NAMES
from inomass.output.summary import FORMAT
from inomass.processes import in_processes
from inomass.progress import progress_bar
from inomass.report import closure_plots
from inomass.report.figures import save, style
from inomass.simulation.pythia import require_pythia
from inomass.studies.pseudo_experiments import Settings, Task, TruePoint, study_point

_MORE_RADIATION = ("SpaceShower:alphaSvalue = 0.16",)
_LESS_RADIATION = ("SpaceShower:pTmaxMatch = 1",)
_OTHER_PDF = ("PDF:pSet = 8",)

# Across the range, with decays, energies and radiation that the calibration is not told about.
POINTS = (
    TruePoint((30, 75, 80), "phase_space", "phase_space", 13.0),
    TruePoint((50, 80, 75), "opposite_sign", "v_minus_a", 14.0, _MORE_RADIATION),
    TruePoint((71.1, 109.9, 114.7)),
    TruePoint((90, 168, 160), "same_sign", "v_plus_a", 13.6, _OTHER_PDF),
    TruePoint((110, 148.8, 153.6), "phase_space", "phase_space", 14.0, _LESS_RADIATION),
    TruePoint((130, 142, 145), "same_sign", "vector", 13.0),
    TruePoint((160, 198.8, 203.6), "same_sign", "axial", 13.6, _MORE_RADIATION),
    TruePoint((180, 200, 195), "opposite_sign", "vector", 13.0, _OTHER_PDF),
    TruePoint((210, 270, 288), "opposite_sign", "v_minus_a"),
    TruePoint((240, 290, 275), "phase_space", "phase_space", 13.0, _LESS_RADIATION),
    TruePoint((270, 300, 305), "same_sign", "v_plus_a", 13.6),
    TruePoint((300, 365, 365), "same_sign", "vector", 13.0, _MORE_RADIATION),
)
EPSILONS = (-15, -10, -5, 0, 5, 10, 15)
_EXPERIMENTS_PER_EPSILON = 6
_PAPER_ESTIMATORS = ("polynomial", "grid", "grid_lep")


def closure(
    output: Path,
    config: Config,
    *,
    points: Sequence[TruePoint] = POINTS,
    epsilons: Sequence[float] = EPSILONS,
    experiments: int = 20,
    events: int = 20_000,
    seed: int = 1,
    workers: int | None = None,
) -> dict[str, Any]:
    """Write `closure.json` and its two plots, and return its content."""
    require_pythia()
    make_folder(output)
    tasks = [Task(point, experiments, fit=True) for point in points]
    pooled = min(experiments, _EXPERIMENTS_PER_EPSILON)
    tasks += [
        Task(TruePoint((71.1, 109.9, 109.9 + epsilon)), pooled, fit=False) for epsilon in epsilons
    ]
    rows = []
    with progress_bar("Mass points", len(tasks)) as advance:
        for row in in_processes(
            partial(study_point, Settings(config, events, seed)), tasks, workers
        ):
            rows.append(row)
            advance(1)

    document = {"format": FORMAT, "events": events, "seed": seed} | summarise(
        rows[: len(points)], rows[len(points) :]
    )
    write_json(output / "closure.json", document)
    with style():
        save(closure_plots.response(document), output / "closure")
        save(closure_plots.offset(document), output / "offset")
    return document


def summarise(points: list[dict[str, Any]], degeneracy: list[dict[str, Any]]) -> dict[str, Any]:
    experiments = [(np.array(row["masses"]), each) for row in points for each in row["experiments"]]
    edge_pulls = [
        (each["edges"][0]["value"] - (true[1] - true[0])) / each["edges"][0]["error"]
        for true, each in experiments
        if each["edges"]
    ]
    measured = [(true, each["masses"]) for true, each in experiments if each["masses"]]
    coverage, pulls = {}, {"edge": _mean_and_width(edge_pulls)}
    for i, name in enumerate(MASS_NAMES if measured else ()):
        inside = [
            fit["intervals_68"][i][0] <= true[i] <= fit["intervals_68"][i][1]
            for true, fit in measured
        ]
        coverage[name] = float(np.mean(inside))
        pulls[name] = _mean_and_width(
            [(fit["values"][i] - true[i]) / fit["errors"][i] for true, fit in measured]
        )

    def paper_slopes(rows: list[dict[str, Any]], x: list[float]) -> dict[str, Any]:
        return {
            name: _slope(
                [
                    (at, e["median"], e["error"])
                    for at, row in zip(x, rows, strict=True)
                    if (e := row["paper"][name])
                ]
            )
            for name in _PAPER_ESTIMATORS
        }

    calibrated = _slope([(true[0], fit["values"][0], fit["errors"][0]) for true, fit in measured])
    return {
        "experiments": len(experiments),
        "measured": len(measured),
        "slopes": {"calibrated": calibrated}
        | paper_slopes(points, [row["masses"][0] for row in points]),
        "offset_slopes": paper_slopes(
            degeneracy, [row["masses"][2] - row["masses"][1] for row in degeneracy]
        ),
        "coverage": coverage,
        "pulls": pulls,
        "points": points,
        "degeneracy": degeneracy,
    }


def _mean_and_width(pulls: list[float]) -> dict[str, float] | None:
    if len(pulls) < 2:
        return None
    return {
        "mean": float(np.mean(pulls)),
        "width": float(np.std(pulls, ddof=1)),
        "count": len(pulls),
    }


def _slope(samples: list[tuple[float, float, float]]) -> dict[str, float] | None:
    """Of a straight line through (x, y, error). The slope's error follows the actual scatter."""
    if len(samples) < 3 or len({x for x, _, _ in samples}) < 2:
        return None
    x, y, error = np.array(samples).T
    (slope, _), covariance = np.polyfit(x, y, 1, w=1 / error, cov=True)
    return {"value": float(slope), "error": float(np.sqrt(covariance[0, 0]))}
