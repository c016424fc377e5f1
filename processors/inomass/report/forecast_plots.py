"""Plots of `inomass forecast`.

Each draws the content of `forecast.json` on the Matplotlib `axes` that it is given, or else on new
ones, and returns the figure, or None if there is nothing to draw.
"""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator

from inomass.kinematics.arrays import Floats
from inomass.report.figures import (
    BLUE,
    COLOURS,
    GREY,
    MARKERS,
    ORANGE,
    note_empty,
    panels,
    plain,
)
from inomass.report.forecast_text import Document, points_at, precision, reached
from inomass.report.spectrum_plots import SPECTRUM_TITLES

_LUMINOSITY = r"integrated luminosity [fb$^{-1}$]"
_SPLITTING = r"$m_2 - m_1$ [GeV]"
_SIGNIFICANCE, _PRECISION = "significance of the edge [σ]", r"error on $m_1$ [%]"
# The label, the colour, the line and the marker's size of each contour.
_REACHES = (
    ("excluded, 95% CL", BLUE, "--", 13),
    ("discovered, 5σ", ORANGE, "-", 9),
    ("masses measured", COLOURS[2], ":", 5),
)
_RASTER = 400
# With more points than this, a map has no room for their numbers.
_MOST_NUMBERS = 80
# Keeps a number legible where a contour crosses it.
_BACKING = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}


def curves(forecast: Document, axes: Any = None) -> Figure | None:
    """The significance, and the relative error on m₁, against the luminosity, on two axes."""
    signals = {name: each for name, each in forecast["signals"].items() if each["curve"]}
    if not signals:
        return None
    figure, (left, right) = panels(2, axes=axes)
    for (name, signal), colour in zip(signals.items(), _colours(signals, right), strict=True):
        curve = signal["curve"]
        luminosity = [each["luminosity"] for each in curve]
        look = {"color": colour, "marker": "o", "ms": 3, "lw": 1.2}
        significance = [each["edge"]["significance"] or np.nan for each in curve]
        left.plot(luminosity, significance, label=plain(name), **look)
        right.plot(luminosity, [100 * precision(each) for each in curve], label="total", **look)
        if len(signals) == 1:
            lightest = [(each["masses"] or {}).get("neutralino1") for each in curve]
            for part, dashes in (("stat", "--"), ("syst", ":")):
                errors = [100 * each[part] / each["value"] if each else np.nan for each in lightest]
                right.plot(luminosity, errors, dashes, color=colour, marker=".", label=part)
    for level in (3, 5):
        left.axhline(level, color=GREY, lw=0.8, ls="--", zorder=0)
    for each, label in ((left, _SIGNIFICANCE), (right, _PRECISION)):
        for luminosity in forecast["luminosities"]:
            each.axvline(luminosity, color=GREY, lw=0.8, zorder=0)
        each.set(xlabel=_LUMINOSITY, ylabel=label, xscale="log")
        _plain_numbers(each.xaxis, (1,))
    left.set(ylim=(1, 40), yscale="log")
    _plain_numbers(left.yaxis, (1, 2, 3, 5))
    right.set(xlim=left.get_xlim(), ylim=(0, None))
    if not any(point["masses"] for each in signals.values() for point in each["curve"]):
        note_empty(right, "no masses at any luminosity")
    elif len(signals) == 1:
        right.legend()
    if 1 < len(signals) <= len(COLOURS):
        left.legend(fontsize=8)
    return figure


def _colours(signals: Document, axes: Any) -> list[Any]:
    """Signals that are too many for a legend are told apart by their splitting."""
    if len(signals) <= len(COLOURS):
        return COLOURS[: len(signals)]
    splittings = np.array([_coordinates(each)[1] for each in signals.values()])
    if not np.isfinite(splittings).any():
        return [GREY] * len(signals)
    scale = axes.scatter([], [], c=[], norm=Normalize(np.nanmin(splittings), np.nanmax(splittings)))
    axes.figure.colorbar(scale, ax=axes, label=_SPLITTING)
    return list(colormaps["viridis"].with_extremes(bad=GREY)(scale.norm(splittings)))


def featured(forecast: Document) -> Document | None:
    """The point whose spectrum is shown: at the highest luminosity, the signal nearest to 5σ."""
    points = points_at(forecast, max(forecast["luminosities"]))
    supported = [each for each in points if each["status"] == "ok"]
    return min(supported, key=lambda each: abs(each["edge"]["significance"] - 5), default=None)


def spectrum(forecast: Document, axes: Any = None) -> Figure | None:
    """Both spectra with the experiment's error bars, above their excess, on 2 × 2 axes."""
    if not (point := featured(forecast)):
        return None
    spectra, luminosity = forecast["signals"][point["signal"]]["spectra"], point["luminosity"]
    layout: dict[str, Any] = {"sharex": True, "squeeze": False, "height_ratios": [2, 1]}
    figure, grid = panels(len(spectra), 2, axes=axes, height=5.4, **layout)
    for (name, stored), (upper, lower) in zip(spectra.items(), grid.T, strict=True):
        bounds = np.array(stored["bounds"])
        signal, background, subtracted = (
            luminosity * np.array(stored[key]) for key in ("signal", "background", "subtracted")
        )
        centres, total = (bounds[1:] + bounds[:-1]) / 2, signal + background
        # An eμ pair is subtracted, and so is one ee or μμ pair.
        errors = np.sqrt(total + 2 * subtracted)
        upper.stairs(total, bounds, fill=True, color=BLUE, alpha=0.7, label="signal")
        upper.stairs(background, bounds, fill=True, color=ORANGE, label="background")
        upper.errorbar(centres, total, errors, label="expected data", **MARKERS)
        upper.set(title=SPECTRUM_TITLES[name], ylabel=f"pairs / {bounds[1] - bounds[0]:g} GeV")
        upper.set_ylim(0, 1.25 * upper.get_ylim()[1])
        upper.legend(ncols=3, loc="upper center", columnspacing=1)
        lower.stairs(signal, bounds, fill=True, color=BLUE, alpha=0.7)
        lower.errorbar(centres, signal, errors, **MARKERS)
        lower.axhline(0, color=GREY, lw=0.8)
        lower.set(xlabel=r"$m_{\ell\ell}$ [GeV]", ylabel="excess", xlim=bounds[[0, -1]])
    return figure


def reach(forecast: Document, axes: Any = None) -> Figure | None:
    """Exclusion, discovery and measured masses in (m₂, m₂ − m₁): one axes for each luminosity."""
    masses = np.array([_coordinates(each) for each in forecast["signals"].values()])
    placed = np.isfinite(masses).all(axis=1)
    if not _span_an_area(masses := masses[placed]):
        return None
    luminosities = forecast["luminosities"]
    figure, grid = panels(
        1, len(luminosities), axes=axes, height=4.4 * len(luminosities), squeeze=False
    )
    x, y = _raster(masses)
    for luminosity, each in zip(luminosities, grid.flat, strict=True):
        margins = np.array(list(map(_margins, points_at(forecast, luminosity))))[placed].T
        if not forecast["config"]["fit"]["measure_masses"]:
            margins[-1] = np.nan
        for margin, (label, colour, dashes, size) in zip(margins, _REACHES, strict=True):
            if np.isnan(margin).all():
                continue
            surface = _surface(masses, margin)
            if (surface > 0).any():
                each.contourf(x, np.exp(y), surface, [0, np.inf], colors=[colour], alpha=0.15)
            if (surface > 0).any() and (surface < 0).any():
                each.contour(x, np.exp(y), surface, [0], colors=[colour], linestyles=dashes)
            look = {"marker": "o", "ms": size, "mfc": "none", "color": colour}
            each.plot(*masses[margin > 0].T, ls="none", **look)
            each.plot([], [], ls=dashes, label=label, **look)
        each.plot(*masses.T, ".", color="0.2", ms=3)
        each.set(xlabel=r"$m_2$ [GeV]", ylabel=_SPLITTING, yscale="log")
        each.set(xlim=(x.min(), x.max()), ylim=np.exp([y.min(), y.max()]))
        _plain_numbers(each.yaxis, (1, 1.5, 2, 3, 4, 6, 8))
        each.set_title(rf"{luminosity:,g} fb$^{{-1}}$", loc="right")
    if (handles := grid.flat[0].get_legend_handles_labels())[1]:
        grid.flat[0].legend(
            *handles,
            loc="lower left",
            bbox_to_anchor=(0, 1.08),
            ncols=3,
            fontsize=9,
            borderaxespad=0,
        )
    return figure


def _margins(point: Document) -> list[float]:
    """For each of `_REACHES`: positive if the point reaches it, and NaN if that is unknown.

    A limit and a significance follow the cross-section, so their logarithms interpolate well.
    """
    masses = {True: 1.0, False: -1.0, None: np.nan}[reached(point).get("masses")]
    if point["expected_limit"] is None:
        return [np.nan, np.nan, masses]
    significance = max(point["discovery_significance"], 1e-3)
    return [-np.log(point["expected_limit"]), np.log(significance / 5), masses]


def maps(forecast: Document, axes: Any = None) -> Figure | None:
    """The significance and the error on m₁ in (m₂, m₂ − m₁): two axes for each luminosity."""
    masses = np.array([_coordinates(each) for each in forecast["signals"].values()])
    placed = np.isfinite(masses).all(axis=1)
    if len(np.unique(masses[placed], axis=0)) < 3:
        return None
    rows = len(forecast["luminosities"])
    figure, grid = panels(2, rows, axes=axes, height=4.4 * rows, squeeze=False)
    for luminosity, (left, right) in zip(forecast["luminosities"], grid, strict=True):
        points = points_at(forecast, luminosity)
        significance = np.array(
            [each["edge"]["significance"] if each["status"] == "ok" else np.nan for each in points]
        )[placed]
        errors = 100 * np.array(list(map(precision, points)))[placed]
        _cells(left, masses[placed], significance, _SIGNIFICANCE, "Blues", Normalize(0, 30))
        _cells(right, masses[placed], errors, _PRECISION, "Oranges_r", LogNorm(1, 20))
        _contours(left, masses[placed], significance)
        for each in (left, right):
            each.set_title(rf"{luminosity:,g} fb$^{{-1}}$", loc="right")
    return figure


def _coordinates(signal: Document) -> tuple[float, float]:
    """m₂ and m₂ − m₁ in GeV: as labelled, or else as fitted to the sample."""
    if not (masses := signal["true_masses"] or signal["sample_masses"]):
        return np.nan, np.nan
    return masses["neutralino2"], masses["neutralino2"] - masses["neutralino1"]


def _raster(masses: Floats) -> tuple[Floats, Floats]:
    """Of m₂ and of the logarithm of the splitting, a little beyond the points."""
    points = np.column_stack([masses[:, 0], np.log(masses[:, 1])])
    margin = np.maximum(np.ptp(points, axis=0) / 8, [5, 0.05])
    x, y = np.meshgrid(*np.linspace(points.min(0) - margin, points.max(0) + margin, _RASTER).T)
    return x, y


def _cells(axes: Any, masses: Floats, values: Floats, label: str, colours: str, norm: Any) -> None:
    """Each point colours the area that is nearest to it. One without a value is grey."""
    x, y = _raster(masses)
    nearest = NearestNDInterpolator((masses[:, 0], np.log(masses[:, 1])), values, rescale=True)
    # The darkest colours would hide the numbers.
    low, high = (0, 0.7) if not colours.endswith("_r") else (0.3, 1)
    shades = ListedColormap(colormaps[colours](np.linspace(low, high, 64)))
    mesh = axes.pcolormesh(
        x, np.exp(y), nearest(x, y), cmap=shades.with_extremes(bad="0.88"), norm=norm
    )
    mesh.set_rasterized(True)
    bar = axes.figure.colorbar(mesh, ax=axes, label=label)
    if isinstance(norm, LogNorm):
        _plain_numbers(bar.ax.yaxis, (1, 2, 5))
    for (mass, splitting), value in zip(masses, values, strict=True):
        text = "–" if np.isnan(value) else f"{value:.1f}" if value < 9.95 else f"{value:.0f}"
        shown = text if len(masses) <= _MOST_NUMBERS else "·"
        axes.text(mass, splitting, shown, ha="center", va="center", fontsize=9, bbox=_BACKING)
    axes.set(xlabel=r"$m_2$ [GeV]", ylabel=_SPLITTING, yscale="log")
    _plain_numbers(axes.yaxis, (1, 1.5, 2, 3, 4, 6, 8))


def _span_an_area(masses: Floats) -> bool:
    points = np.column_stack([masses[:, 0], np.log(masses[:, 1])])
    return len(points) > 2 and np.linalg.matrix_rank(points - points[0], tol=1e-6) == 2


def _surface(masses: Floats, values: Floats) -> Floats:
    """On the `_raster`: linear between the points that have a value, and NaN beyond them."""
    (x, y), known = _raster(masses), np.isfinite(values)
    if not _span_an_area(masses[known]):
        return np.full(x.shape, np.nan)
    points = np.column_stack([masses[known, 0], np.log(masses[known, 1])])
    return np.asarray(LinearNDInterpolator(points, values[known], rescale=True)(x, y))


def _contours(axes: Any, masses: Floats, significance: Floats) -> None:
    """Of 3σ and 5σ, if the points span an area."""
    x, y = _raster(masses)
    surface = _surface(masses, significance)
    for level, dashes in ((3, ":"), (5, "-")):
        if (surface < level).any() and (surface > level).any():
            axes.contour(
                x, np.exp(y), surface, [level], colors="0.2", linestyles=dashes, linewidths=1
            )
            axes.plot([], [], dashes, color="0.2", lw=1, label=f"{level}σ")
    if axes.get_legend_handles_labels()[1]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)


def _plain_numbers(axis: Any, steps: tuple[float, ...]) -> None:
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(NullFormatter())
