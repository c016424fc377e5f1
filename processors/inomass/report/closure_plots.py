"""Plots of `inomass closure`, drawn from the content of `closure.json`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from inomass.report.figures import BLUE, COLOURS, GREY, panels

_PAPER_SERIES = {
    "polynomial": ("paper's estimator, exact roots", "s"),
    "grid": ("paper's estimator, grid scan", "^"),
    "grid_lep": ("grid scan with the LEP bound", "v"),
}


def response(closure: dict[str, Any]) -> Figure:
    figure, (left, right) = panels(2, height=4.8)
    rows = closure["points"]
    truth = np.array([row["masses"][0] for row in rows])
    ends = np.array([0, 1.08 * truth.max()])
    left.plot(ends, ends, color=GREY, lw=1, label="truth")
    experiments = [
        (row["masses"][0], each["masses"])
        for row in rows
        for each in row["experiments"]
        if each["masses"]
    ]
    if experiments:
        x, value, error = np.array(
            [(m1, fit["values"][0], fit["errors"][0]) for m1, fit in experiments]
        ).T
        label = "inomass" + _slope(closure["slopes"].get("calibrated"))
        left.plot(x, value, "o", color=BLUE, ms=4, alpha=0.6, label=label)
        right.axhspan(-1, 1, color=GREY, alpha=0.3, lw=0)
        right.plot(x, (value - x) / error, "o", color=BLUE, ms=3, alpha=0.35, label="experiment")
        _mean_pulls(right, rows)
        right.legend(loc="upper right", ncols=2)
        covered = closure["coverage"]["neutralino1"]
        right.set_title(f"68% intervals cover in {covered:.0%} of {len(x)} pseudo-experiments")
    _paper_series(left, truth, rows, np.zeros(len(rows)), closure["slopes"])
    left.set(
        xlabel=r"true $m_1$ [GeV]",
        ylabel=r"estimated $m_1$ [GeV]",
        xlim=ends,
        ylim=(0, 1.25 * ends[1]),
    )
    left.legend(loc="upper left")
    right.set(
        xlabel=r"true $m_1$ [GeV]", ylabel="(inomass − truth) / error", xlim=ends, ylim=(-4, 4)
    )
    return figure


def offset(closure: dict[str, Any]) -> Figure:
    figure, axes = panels(height=4.8)
    rows = closure["degeneracy"]
    epsilon = np.array([row["masses"][2] - row["masses"][1] for row in rows])
    axes.plot(epsilon, -epsilon, color="black", lw=1, label="the paper's δ ≈ −ε")
    _paper_series(
        axes, epsilon, rows, np.array([row["masses"][0] for row in rows]), closure["offset_slopes"]
    )
    axes.set(xlabel=r"ε = $m_C - m_2$ [GeV]", ylabel=r"δ = median solution − true $m_1$ [GeV]")
    axes.set_ylim(top=axes.get_ylim()[1] + 0.4 * np.ptp(axes.get_ylim()))  # Room for the legend.
    axes.legend(loc="upper right")
    return figure


def _mean_pulls(axes: Any, rows: list[dict[str, Any]]) -> None:
    means = [
        (row["masses"][0], pull["mean"], pull["width"] / np.sqrt(pull["count"]))
        for row in rows
        if (pull := row["pulls"].get("neutralino1"))
    ]
    if means:
        axes.errorbar(*np.transpose(means), fmt="s", color="black", ms=4, lw=1, label="mean")


def _paper_series(
    axes: Any, x: Any, rows: list[dict[str, Any]], subtract: Any, slopes: dict[str, Any]
) -> None:
    for (name, (title, marker)), colour in zip(
        _PAPER_SERIES.items(), (COLOURS[1], COLOURS[2], COLOURS[4]), strict=True
    ):
        found = [(i, row["paper"][name]) for i, row in enumerate(rows) if row["paper"][name]]
        if found:
            index = [i for i, _ in found]
            median, error = np.array([(each["median"], each["error"]) for _, each in found]).T
            label = title + _slope(slopes.get(name))
            axes.errorbar(
                x[index],
                median - subtract[index],
                error,
                fmt=marker,
                color=colour,
                ms=5,
                lw=0.8,
                label=label,
            )


def _slope(slope: dict[str, float] | None) -> str:
    if not slope:
        return ""
    digits = 3 if slope["error"] < 0.01 else 2
    return f": slope {slope['value']:.{digits}f} ± {slope['error']:.{digits}f}".replace("-", "−")
