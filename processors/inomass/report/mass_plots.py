"""Plots of the calibrated measurement."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.ndimage import binary_dilation
from scipy.stats import chi2

from inomass.masses.comparison import Comparison
from inomass.masses.measurement import MassMeasurement
from inomass.report.figures import BLUE, GREY, ORANGE, RED, panels, points
from inomass.results.analysis import Analysis

_GRID = 31
_LEVELS = [-1, *chi2.ppf([0.6827, 0.9545], 2)]
_LIGHT_BLUE = "#c5def4"
_PART_COLOURS = {
    "background datasets": GREY,
    "dibosons": RED,
    "heavier states": ORANGE,
    "signal": BLUE,
}


def contour(analysis: Analysis, axes: Any = None) -> Figure | None:
    """The report's figure of `draw_contour`."""
    if not analysis.measurement:
        return None
    figure, axes = panels(axes=axes, height=5)
    draw_contour(axes, analysis.measurement)
    return figure


def model(analysis: Analysis, axes: Any = None) -> Figure | None:
    """The report's figure of `draw_comparison`, with a panel for each variable."""
    if not analysis.comparisons:
        return None
    figure, axes = panels(2, 2, axes=axes, height=7)
    for each, comparison in zip(axes.flat, analysis.comparisons, strict=True):
        draw_comparison(each, comparison)
    axes[0, 1].legend(loc="upper right")
    return figure


def draw_contour(axes: Any, measurement: MassMeasurement) -> None:
    """The 68% and 95% regions in m₁ and m_C, with every other parameter profiled."""
    # The masses are strongly correlated, so the grid follows the axes of their error ellipse.
    best, covariance = measurement.values[::2], measurement.covariance[::2, ::2]
    steps = np.linspace(-3.6, 3.6, _GRID)
    lsp, chargino = np.moveaxis(
        best + np.dstack(np.meshgrid(steps, steps)) @ np.linalg.cholesky(covariance).T, 2, 0
    )
    rise = np.vectorize(measurement.delta_chi2)(lsp, chargino)

    axes.contourf(lsp, chargino, rise, _LEVELS, colors=[BLUE, _LIGHT_BLUE])
    axes.plot(*best, "+", color="black", ms=10, label="best fit")
    ends, edge = np.array([lsp.min(), lsp.max()]), measurement.values[1] - measurement.values[0]
    axes.plot(ends, ends + edge, ":", color="black", lw=1, label=r"$m_C = m_2$")
    regions = [Patch(color=BLUE, label="68%"), Patch(color=_LIGHT_BLUE, label="95%")]
    axes.legend(handles=[*regions, *axes.get_legend_handles_labels()[0]], loc="upper left")
    axes.set(xlabel=r"$m_1$ [GeV]", ylabel=r"$m_C$ [GeV]", ylim=(chargino.min(), chargino.max()))
    if np.any(binary_dilation(np.isnan(rise)) & (rise < _LEVELS[-1])):
        axes.set_title(
            "not drawn beyond the calibration's reach", loc="right", fontsize=9, color="0.35"
        )


def draw_comparison(axes: Any, comparison: Comparison) -> None:
    """The measured events over the stacked parts of the fitted model."""
    tops = np.cumsum(list(comparison.model.values()), axis=0)
    for name, top in reversed(list(zip(comparison.model, tops, strict=True))):
        axes.stairs(top, comparison.edges, fill=True, color=_PART_COLOURS[name], label=name)
    points(axes, comparison.edges, comparison.data, comparison.variance, "measured")
    axes.set(xlabel=comparison.label, ylabel="events", xlim=comparison.edges[[0, -1]])
    axes.set_ylim(bottom=0)
