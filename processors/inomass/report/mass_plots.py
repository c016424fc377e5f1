"""Plots of the calibrated measurement."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.ndimage import binary_dilation
from scipy.stats import chi2

from inomass.masses.comparison import Comparison
from inomass.masses.measurement import MassMeasurement
from inomass.masses.parameters import MASS_COORDINATES
from inomass.report.figures import BLUE, COLOURS, GREY, ORANGE, RED, panels, plain, points
from inomass.results.analysis import Analysis

_GRID = 21
_LEVELS = [-1, *chi2.ppf([0.6827, 0.9545], 2)]
# So many nuisance parameters are drawn: those that move m₁ the most.
_RANKED = 15
_LIGHT_BLUE = "#c5def4"
_PART_COLOURS = {
    "background datasets": GREY,
    "top-like": COLOURS[4],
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


def impacts(analysis: Analysis, axes: Any = None) -> Figure | None:
    """The pulls of the nuisance parameters that matter most, and their impacts on m₁."""
    if not (measurement := analysis.measurement):
        return None
    figure, (left, right) = panels(2, axes=axes, height=5.5, sharey=True)
    names, fit = _ranked(measurement), measurement.fit
    prior, places = fit.likelihood.prior.restricted(names), -np.arange(len(names))
    pulls = (prior.vector(fit.values) - prior.means) / prior.widths
    left.axvspan(-2, 2, color="0.94")
    left.axvspan(-1, 1, color="0.85")
    left.errorbar(
        pulls, places, xerr=prior.vector(fit.errors) / prior.widths, fmt="o", color="black"
    )
    reach = max(3, np.abs(pulls).max() + 1)
    left.set(xlabel="pull: (fitted − prior mean) / prior width", xlim=(-reach, reach))
    left.set_yticks(places, map(plain, names))

    shifts = np.array([measurement.impacts[name] for name in names])
    right.barh(places, shifts, color=BLUE, label="raised by its fitted error")
    right.barh(places, -shifts, color=ORANGE, label="lowered")
    right.set(xlabel=r"impact on $m_1$ [GeV]", ylim=left.get_ylim())
    right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def correlations(analysis: Analysis, axes: Any = None) -> Figure | None:
    """The correlations of m₁, both splittings, and the nuisance parameters that matter most."""
    if not (measurement := analysis.measurement):
        return None
    figure, axes = panels(axes=axes, height=6)
    names, fit = _ranked(measurement), measurement.fit
    matrix = fit.covariance_of([*MASS_COORDINATES, *names])
    matrix = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    figure.colorbar(image, ax=axes, label="correlation", shrink=0.8)
    labels = [r"$m_1$", r"$m_C - m_1$", r"$m_2 - m_1$", *map(plain, names)]
    axes.set_xticks(range(len(labels)), labels, rotation=60, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(labels)), labels)
    axes.tick_params(length=0, labelsize=8.5)
    return figure


def _ranked(measurement: MassMeasurement) -> list[str]:
    shifts = measurement.impacts
    return sorted(shifts, key=lambda name: -abs(shifts[name]))[:_RANKED]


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
