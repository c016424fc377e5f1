"""Plots of the calibrated measurement."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.ndimage import binary_dilation
from scipy.stats import chi2

from inomass.report.figures import BLUE, panels, points, stack
from inomass.results.analysis import Analysis

_GRID = 41
_LEVELS = [-1, *chi2.ppf([0.6827, 0.9545], 2)]
_LIGHT_BLUE = "#c5def4"


def contour(analysis: Analysis) -> Figure | None:
    if not (measurement := analysis.measurement):
        return None
    # The masses are strongly correlated, so the grid follows the axes of their error ellipse.
    best, covariance = measurement.values[::2], measurement.covariance[::2, ::2]
    steps = np.linspace(-3.6, 3.6, _GRID)
    lsp, chargino = np.moveaxis(
        best + np.dstack(np.meshgrid(steps, steps)) @ np.linalg.cholesky(covariance).T, 2, 0
    )
    rise = np.vectorize(measurement.delta_chi2)(lsp, chargino)

    figure, axes = panels(height=5)
    axes.contourf(lsp, chargino, rise, _LEVELS, colors=[BLUE, _LIGHT_BLUE])
    axes.plot(*best, "+", color="black", ms=10, label="best fit")
    ends, edge = np.array([lsp.min(), lsp.max()]), measurement.values[1] - measurement.values[0]
    axes.plot(ends, ends + edge, ":", color="black", lw=1, label=r"$m_C = m_2$")
    regions = [Patch(color=BLUE, label="68%"), Patch(color=_LIGHT_BLUE, label="95%")]
    axes.legend(handles=[*regions, *axes.get_legend_handles_labels()[0]], loc="upper left")
    axes.set(xlabel=r"$m_1$ [GeV]", ylabel=r"$m_C$ [GeV]", ylim=(chargino.min(), chargino.max()))
    if np.any(binary_dilation(np.isnan(rise)) & (rise < _LEVELS[-1])):
        axes.set_title(
            "not drawn beyond the calibrated window", loc="right", fontsize=9, color="0.35"
        )
    return figure


def model(analysis: Analysis) -> Figure | None:
    if not analysis.comparisons:
        return None
    figure, axes = panels(2, 2, height=7)
    for comparison, each in zip(analysis.comparisons, axes.flat, strict=True):
        stack(each, comparison.edges, comparison.model)
        points(each, comparison.edges, comparison.data, comparison.variance, "measured")
        each.set(xlabel=comparison.label, ylabel="events", xlim=comparison.edges[[0, -1]])
        each.set_ylim(bottom=0)
    axes[0, 1].legend(loc="upper right")
    return figure
