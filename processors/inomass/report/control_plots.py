"""Plots of the fits to Z → ℓℓ control events."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from inomass.kinematics.arrays import Floats
from inomass.masses.detector.control import PeakFit, RecoilFit
from inomass.report.figures import BLUE, MARKERS, ORANGE, note_empty, panels, points
from inomass.results.analysis import Analysis
from inomass.simulation.response import TAIL_WIDTH, recoil_response, recoil_variances

_BINS = 12
_PAIR_PT = r"$p_T(\ell\ell)$ [GeV]"


def z_control(analysis: Analysis, axes: Any = None) -> Figure | None:
    """The report's figure: the recoil's response and widths, and both Z peaks."""
    if not (control := analysis.control):
        return None
    figure, axes = panels(2, 2, axes=axes, height=7)
    for each, draw in zip(axes[0], (draw_response, draw_widths), strict=True):
        if control.recoil:
            draw(each, control.recoil)
        else:
            note_empty(each, "the recoil's fit failed")
    for each, flavour in zip(axes[1], ("electron", "muon"), strict=True):
        each.set_title(f"{flavour} pairs")
        if flavour in control.peaks:
            draw_peak(each, control.peaks[flavour])
        else:
            too_few = control.statuses[f"{flavour}_peak"] == "too_few"
            note_empty(each, "too few events" if too_few else "the fit failed")
    return figure


def draw_response(axes: Any, fit: RecoilFit) -> None:
    """The mean measured recoil over the pair's pT."""
    pair_pt, _ = _profile(fit, fit.true)
    along, error = _profile(fit, fit.along)
    expected, _ = _profile(fit, recoil_response(fit.model, fit.true) * fit.true)
    axes.errorbar(pair_pt, along / pair_pt, error / pair_pt, label="measured", **MARKERS)
    axes.plot(pair_pt, expected / pair_pt, color=BLUE, label="fit")
    axes.set(xlabel=_PAIR_PT, ylabel="response of the recoil")
    axes.legend(loc="lower right")


def draw_widths(axes: Any, fit: RecoilFit) -> None:
    """The standard deviation of the measured recoil along and across the pair, with its tails."""
    pair_pt, _ = _profile(fit, fit.true)
    offsets = fit.along - recoil_response(fit.model, fit.true) * fit.true, fit.across
    with_tails = 1 + fit.model.tail_fraction * (TAIL_WIDTH**2 - 1)
    for offset, variance, label, colour in zip(
        offsets,
        recoil_variances(fit.model, fit.true),
        ("along", "across"),
        (BLUE, ORANGE),
        strict=True,
    ):
        square, error = _profile(fit, offset**2)
        width = np.sqrt(np.maximum(square, 1e-6))
        axes.errorbar(
            pair_pt, width, error / (2 * width), label=label, **MARKERS | {"color": colour}
        )
        axes.plot(pair_pt, np.sqrt(np.abs(with_tails * _profile(fit, variance)[0])), color=colour)
    axes.set(xlabel=_PAIR_PT, ylabel="width of the recoil [GeV]")
    axes.legend(loc="upper left")


def draw_peak(axes: Any, peak: PeakFit) -> None:
    """The pair's mass and the fitted line shape."""
    axes.stairs(peak.fitted, peak.edges, color=BLUE, baseline=None, lw=1.5)
    points(axes, peak.edges, peak.counts, peak.variances)
    axes.set(xlabel=r"$M_{\ell\ell}$ [GeV]", ylabel="pairs", xlim=peak.edges[[0, -1]])
    axes.set_ylim(bottom=0)


def _profile(fit: RecoilFit, values: Floats) -> tuple[Floats, Floats]:
    """The weighted mean of `values` and its error, in equally filled bins of the pair's pT."""
    bins = np.argsort(np.argsort(fit.true)) * _BINS // len(fit.true)
    total = np.bincount(bins, fit.weight)
    mean = np.bincount(bins, fit.weight * values) / total
    return mean, np.sqrt(np.bincount(bins, (fit.weight * (values - mean[bins])) ** 2)) / np.abs(
        total
    )
