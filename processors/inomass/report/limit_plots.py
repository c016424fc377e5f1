"""Plots of `inomass limits`. Each draws the content of `limits.json` on given axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError
from scipy.stats import gamma

from inomass.kinematics.arrays import Floats
from inomass.reinterpretation.atlas import mass_bin
from inomass.report.figures import BLUE, GREY, ORANGE, RED, note_empty, plain

Document = Mapping[str, Any]
BinCounts = dict[str, Floats]
"""The observed count, the background and the best signal, shape (3,), by the label of each bin."""

_SPLITTING = r"$m_2 - m_1$ [GeV]"
_BAND = "#ffe3a8"
_RASTER = 300
_MOST_LABELS = 40


def draw_exclusion(axes: Axes, limits: Document) -> None:
    """The contours within which the limit on the signal strength is below one.

    Points that span no area in m₂ and the splitting get their limits drawn along a line instead.
    """
    points = [each for each in limits["points"] if each["observed"] and not each["partial"]]
    points = [each for each in points if all(each["expected_band"])]
    if not points:
        note_empty(axes, "no point has a limit")
        return
    masses = np.array([[p["neutralino2"], p["neutralino2"] - p["neutralino1"]] for p in points])
    strengths = np.array([[each["observed"], *each["expected_band"][1:4]] for each in points])
    observed = None if limits["projected_luminosity"] and not limits["injection"] else "observed"
    try:
        # Limits are close to powers of both coordinates, so they are interpolated as logarithms.
        surface = LinearNDInterpolator(np.log(masses), np.log(strengths), rescale=True)
    except (QhullError, ValueError):
        _draw_along_line(axes, masses, strengths, observed)
        return

    x, y = np.meshgrid(*np.geomspace(masses.min(axis=0), masses.max(axis=0), _RASTER).T)
    seen, low, median, high = np.moveaxis(surface(np.log(x), np.log(y)), 2, 0)
    axes.contourf(x, y, np.maximum(low, -high), [-1e9, 0], colors=[_BAND])
    axes.fill_between([], [], color=_BAND, label="expected ± 1σ")
    curves = (median, "black", "--", "expected"), (seen, RED, "-", observed)
    for values, colour, dashes, label in curves:
        if label:
            if np.nanmin(values) < 0 < np.nanmax(values):
                axes.contour(x, y, values, [0], colors=[colour], linestyles=[dashes])
            axes.plot([], [], dashes, color=colour, label=label)
    excluded = strengths[:, 0] < 1
    axes.plot(*masses[excluded].T, "o", color=GREY, ms=3.5, label="excluded point")
    axes.plot(*masses[~excluded].T, "o", color=GREY, mfc="none", ms=3.5, label="allowed point")
    axes.use_sticky_edges = False
    axes.set(xlabel=r"$m_2$ [GeV]", ylabel=_SPLITTING, yscale="log")
    _plain_numbers(axes.yaxis)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), title="95% CLs")


def _draw_along_line(axes: Axes, masses: Floats, strengths: Floats, observed: str | None) -> None:
    along_splitting = np.ptp(masses[:, 1]) > 1e-6
    order = np.argsort(masses[:, int(along_splitting)])
    x, (seen, low, median, high) = masses[order, int(along_splitting)], strengths[order].T
    axes.fill_between(x, low, high, color=_BAND, label="expected ± 1σ")
    axes.vlines(x, low, high, color=_BAND, lw=6)
    axes.plot(x, median, "_--", color="black", label="expected")
    if observed:
        axes.plot(x, seen, "o-", color=RED, ms=4, label=observed)
    axes.axhline(1, color=GREY, lw=1)
    axes.set(
        xlabel=_SPLITTING if along_splitting else r"$m_2$ [GeV]",
        ylabel="limit on the signal strength",
        yscale="log",
    )
    axes.legend(title="95% CLs")


def draw_significance(axes: Axes, limits: Document) -> None:
    """The local significance against the splitting: of each point, and at the best m₂."""
    profile, points = limits["splitting_profile"], limits["points"]
    splittings = [each["neutralino2"] - each["neutralino1"] for each in points]
    axes.plot(
        splittings, [each["significance"] for each in points], "o", color=GREY, ms=3, label="points"
    )
    axes.plot(
        [each["splitting"] for each in profile],
        [each["significance"] for each in profile],
        color=BLUE,
        label=r"interpolated, at the best $m_2$",
    )
    if fitted := limits["splitting"]:
        axes.axvspan(fitted["low_95"], fitted["high_95"], color=_BAND, label="95%", zorder=0)
        axes.axvspan(fitted["low"], fitted["high"], color=ORANGE, label="68%", zorder=0)
    axes.set(xlabel=_SPLITTING, ylabel="local significance [σ]", xscale="log")
    axes.set_ylim(0, 1.25 * max(3, axes.get_ylim()[1]))
    _plain_numbers(axes.xaxis)
    axes.legend(loc="upper left", ncols=2)


def spectra(bins: Sequence[Document]) -> dict[str, BinCounts]:
    """The dilepton mass spectrum of each region, or else all bins under the title ""."""
    regions: dict[str, BinCounts] = {}
    known = [(masses, each) for each in bins if (masses := mass_bin(each["channel"]))]
    for (region, low, high), each in sorted(known, key=lambda pair: pair[0]):
        spectrum, label = regions.setdefault(region, {}), f"{low:g}–{high:g}"
        spectrum[label] = spectrum.get(label, 0) + _counts(each)
    labelled = {f"{plain(each['channel'])} ({i})": _counts(each) for i, each in enumerate(bins)}
    return regions or {"": labelled}


def _counts(entry: Document) -> Floats:
    return np.array([entry["observed"], entry["background"], entry["signal"]])


def draw_spectrum(axes: Axes, title: str, spectrum: BinCounts) -> None:
    """One of `spectra`: the observed counts over the background and the best signal."""
    observed, background, signal = np.transpose(list(spectrum.values()))
    centres, edges = np.arange(len(spectrum)), np.arange(len(spectrum) + 1) - 0.5
    axes.stairs(background, edges, fill=True, color=BLUE, alpha=0.55, label="background")
    if signal.any():
        axes.stairs(background + signal, edges, color=RED, lw=1.4, label="with the best signal")
    # Garwood's central 68% interval of a Poisson mean.
    low, high = np.nan_to_num(gamma.ppf(0.1587, observed)), gamma.ppf(0.8413, observed + 1)
    errors = np.abs([observed - low, high - observed])
    axes.errorbar(centres, observed, errors, fmt="o", color="black", ms=3.5, lw=0.9, label="data")
    if len(spectrum) <= _MOST_LABELS:
        axes.set_xticks(centres, list(spectrum), fontsize=8, rotation=0 if title else 90)
    axes.set(title=title, ylabel="events", xlim=edges[[0, -1]], ylim=(0, None))
    axes.set_xlabel(r"$m_{\ell\ell}$ [GeV]" if title else "bin")


def _plain_numbers(axis: Any) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())
