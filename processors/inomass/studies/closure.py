"""`inomass closure`: how each estimator responds to the true masses."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from inomass.config import Config
from inomass.documents import make_folder, write_json
from inomass.errors import require_extra
from inomass.kinematics.solver import MASS_NAMES
from inomass.output.summary import FORMAT
from inomass.progress import progress_bar
from inomass.report import closure_plots
from inomass.report.figures import save, style
from inomass.studies.pseudo_experiments import Settings, Task, TruePoint, study_point
from inomass.workers import in_processes

_MORE_RADIATION = ("SpaceShower:alphaSvalue = 0.16",)
_LESS_RADIATION = ("SpaceShower:pTmaxMatch = 1",)
_OTHER_PDF = ("PDF:pSet = 8",)

# Across the range, with decays, radiation, detectors and other events that the fit is not told of.
POINTS = (
    TruePoint((30, 75, 80), "phase_space", "phase_space", 13.0, detector="ideal"),
    TruePoint(
        (50, 80, 75), "opposite_sign", "v_minus_a", 14.0, _MORE_RADIATION, "delphes", control=True
    ),
    TruePoint((71.1, 109.9, 114.7), control=True, dibosons="undescribed"),
    TruePoint((90, 168, 160), "same_sign", "v_plus_a", 13.6, _OTHER_PDF, dibosons="undescribed"),
    TruePoint((110, 148.8, 153.6), "phase_space", "phase_space", 14.0, _LESS_RADIATION, "delphes"),
    TruePoint((130, 138, 141), energy=13.0, control=True, soft_leptons=True),
    TruePoint(
        (160, 198.8, 203.6), "same_sign", "axial", 13.6, _MORE_RADIATION, dibosons="described"
    ),
    TruePoint(
        (180, 195, 193),
        "opposite_sign",
        "vector",
        13.0,
        _OTHER_PDF,
        control=True,
        soft_leptons=True,
    ),
    TruePoint((210, 270, 288), "opposite_sign", "vector", detector="delphes"),
    TruePoint((280, 330, 315), "phase_space", "phase_space", 13.0, _LESS_RADIATION),
    # A bino below higgsinos, with winos above; and a bino below winos, with higgsinos above.
    TruePoint.of_all_pairs((110, 260, -150, 10), control=True, dibosons="described"),
    TruePoint.of_all_pairs((100, 150, 280, 10), energy=13.0, detector="delphes", control=True),
)
EPSILONS = (-15, -10, -5, 0, 5, 10, 15)
_EXPERIMENTS_PER_EPSILON = 6
# Every experiment has a calibration of its own, so a small one. Its noise is in the errors.
_CALIBRATION_EVENTS = 200_000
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
    require_extra("simulate", "this command", "pythia8mc")
    if config.fit.calibration_events == Config().fit.calibration_events:
        config = config.replace(fit=config.fit.replace(calibration_events=_CALIBRATION_EVENTS))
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
    write_closure(document, output)
    return document


def write_closure(document: dict[str, Any], output: Path) -> None:
    write_json(output / "closure.json", document)
    with style():
        save(closure_plots.response(document), output / "closure")
        save(closure_plots.offset(document), output / "offset")


def summarise(points: list[dict[str, Any]], degeneracy: list[dict[str, Any]]) -> dict[str, Any]:
    experiments = [(np.array(row["masses"]), each) for row in points for each in row["experiments"]]
    edge_pulls = [
        (each["edges"][0]["value"] - (true[1] - true[0])) / each["edges"][0]["error"]
        for true, each in experiments
        if each["edges"]
    ]
    measured = [(true, each["masses"]) for true, each in experiments if each["masses"]]
    p_values = np.array([fit["p_value"] for _, fit in measured])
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
        "p_value_quintiles": np.histogram(p_values, 5, (0, 1))[0].tolist(),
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
