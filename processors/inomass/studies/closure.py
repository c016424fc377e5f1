"""`inomass closure`: how each estimator responds to the true masses."""

from collections.abc import Sequence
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
from inomass.validation.pseudo_experiments import BLOCK, Block, Settings, TruePoint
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
    TruePoint((65, 112, 108), "opposite_sign", energy=13.6, detector="delphes_pileup"),
    TruePoint((140, 185, 190), detector="hl_lhc", control=True),
    TruePoint((120, 155, 160), energy=13.0, non_prompt=True),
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
    """Write `closure.json` and its two plots, and return its content.

    Each experiment is kept in `output` as it ends. Repeating the call resumes a stopped run, and
    asking for more experiments adds to a finished one.
    """
    require_extra("simulate", "this command", "pythia8mc")
    if config.fit.calibration_events == Config().fit.calibration_events:
        config = config.replace(fit=config.fit.replace(calibration_events=_CALIBRATION_EVENTS))
    make_folder(output)
    settings = Settings(config, events, seed, output / "experiments")
    # All points advance together, so a run that is stopped has about as many experiments at each.
    blocks = [
        Block(settings, point, first, min(BLOCK, experiments - first))
        for first in range(0, experiments, BLOCK)
        for point in dict.fromkeys(points)
    ]
    pooled = min(experiments, _EXPERIMENTS_PER_EPSILON)
    blocks += [
        Block(settings, TruePoint((71.1, 109.9, 109.9 + epsilon)), 0, pooled, fit=False)
        for epsilon in epsilons
    ]
    rows: dict[bool, dict[TruePoint, dict[str, Any]]] = {True: {}, False: {}}
    with progress_bar("Pseudo-experiments", len(blocks)) as advance:
        for block, studied in zip(blocks, in_processes(Block.study, blocks, workers), strict=True):
            if block.first:
                rows[block.fit][block.point]["experiments"] += studied["experiments"]
            else:
                rows[block.fit][block.point] = block.point._asdict() | studied
            advance(1)

    document: dict[str, Any] = {"format": FORMAT, "events": events, "seed": seed}
    document |= summarise(list(rows[True].values()), list(rows[False].values()))
    write_json(output / "closure.json", document)
    with style():
        save(closure_plots.response(document), output / "closure")
        save(closure_plots.offset(document), output / "offset")
    return document


def summarise(points: list[dict[str, Any]], degeneracy: list[dict[str, Any]]) -> dict[str, Any]:
    """The pulls, coverage and slopes of all experiments, and the first two at each point."""
    measured = [fit for row in points for fit in _fits(row)]
    p_values = [fit["p_value"] for _, fit in measured]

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
    return _accuracy(points) | {
        "experiments": sum(len(row["experiments"]) for row in points),
        "measured": len(measured),
        "slopes": {"calibrated": calibrated}
        | paper_slopes(points, [row["masses"][0] for row in points]),
        "offset_slopes": paper_slopes(
            degeneracy, [row["masses"][2] - row["masses"][1] for row in degeneracy]
        ),
        "p_value_quintiles": np.histogram(p_values, 5, (0, 1))[0].tolist(),
        "points": [row | _accuracy([row]) for row in points],
        "degeneracy": degeneracy,
    }


def _fits(row: dict[str, Any]) -> list[tuple[Any, dict[str, Any]]]:
    """The true masses and the fit, for each of a point's experiments that gave masses."""
    return [(row["masses"], each["masses"]) for each in row["experiments"] if each["masses"]]


def _accuracy(points: list[dict[str, Any]]) -> dict[str, Any]:
    """The pulls of the edge and the masses, and how often the 68% intervals hold the truth."""
    edge_pulls = [
        (edge["value"] - (row["masses"][1] - row["masses"][0])) / edge["error"]
        for row in points
        for each in row["experiments"]
        for edge in each["edges"][:1]
    ]
    measured = [fit for row in points for fit in _fits(row)]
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
    return {"coverage": coverage, "pulls": pulls}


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
