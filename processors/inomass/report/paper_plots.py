"""The paper's figures: the Dalitz plot, the solved masses and the four-lepton planes.

Each draws on the Matplotlib `axes` that it is given, or else on new ones, and returns the figure.
"""

from itertools import permutations
from typing import Any

import mplhep
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from inomass.kinematics import dalitz_boundary, four_lepton_threshold, trilepton_threshold
from inomass.output.histograms import Histogram, nominal
from inomass.paper.peaks import BIN_WIDTH, Peak
from inomass.report.figures import BLUE, ORANGE, RED, note_empty, note_flow, panels, points
from inomass.results.analysis import Analysis

PEAK_WORDS = {
    "on_bound": "piles up on the bound",
    "no_peak": "no peak",
    "too_few": "too few solutions",
    "not_converged": "the fit of a peak did not converge",
}


def dalitz(analysis: Analysis, axes: Any = None) -> Figure:
    """Every trilepton pairing, with the boundary, the box and the threshold point."""
    figure, axes = panels(axes=axes, height=5.2)
    histogram = nominal(analysis.measured.histograms["dalitz"])
    _plane(axes, histogram, "pairings")
    mass = histogram.axes[0].edges[[0, -1]]
    axes.plot(
        mass,
        dalitz_boundary(mass),
        color="black",
        lw=1,
        label=r"boundary $(2/3)^{1/4} M_{\ell\ell}$",
    )
    if analysis.paper:
        box = analysis.paper.box
        corner, size = (box.edge - box.half_width, 0), (2 * box.half_width, box.edge + box.margin)
        axes.add_patch(Rectangle(corner, *size, fill=False, color=RED, lw=1.5, label="box"))
    if analysis.measurement:
        threshold = trilepton_threshold(*analysis.measurement.values)
        axes.plot(
            threshold.m_3l,
            threshold.m_l2l,
            "*",
            color=ORANGE,
            mec="black",
            mew=0.5,
            ms=10,
            label="threshold point",
        )
    axes.legend(loc="lower right")
    return figure


def lsp_mass(analysis: Analysis, axes: Any = None) -> Figure | None:
    """The box's solutions for m₁, with the LEP bound and without it, on two axes."""
    if not (paper := analysis.paper):
        return None
    peaks = paper.with_lep_bound.degenerate, paper.without_lep_bound.degenerate
    return _solved_masses(analysis, axes, peaks, r"$m_1$ if $m_C = m_2$ [GeV]", 0)


def chargino_mass(analysis: Analysis, axes: Any = None) -> Figure | None:
    """The box's solutions for m_C, with the LEP bound and without it, on two axes."""
    paper = analysis.paper
    if not (paper and paper.without_lep_bound.chargino):
        return None
    peaks = paper.with_lep_bound.chargino, paper.without_lep_bound.chargino
    return _solved_masses(analysis, axes, peaks, r"$m_C$ for a given $m_1$ [GeV]", 2)


def four_leptons(analysis: Analysis, axes: Any = None) -> Figure:
    """The two four-lepton planes and the solutions for m₁, on three axes."""
    figure, axes = panels(3, axes=axes, height=3.8)
    thresholds = []
    if analysis.measurement:
        lsp = analysis.measurement.values[0]
        parents = [lsp + edge.value for edge in analysis.search.edges]
        pairs = list(permutations(parents, 2)) or [(parents[0], parents[0])]
        thresholds = [
            (first - lsp, four_lepton_threshold(lsp, first, second)) for first, second in pairs
        ]
    for name, each in zip(("m_4l", "m_2l2l"), axes, strict=False):
        _plane(each, nominal(analysis.measured.histograms[f"four_lepton_plane_{name}"]), None)
        if thresholds:
            x, y = zip(*((edge, getattr(point, name)) for edge, point in thresholds), strict=True)
            each.plot(
                x, y, "*", color=ORANGE, mec="black", mew=0.5, ms=10, label="threshold points"
            )
            each.legend(loc="lower right")

    solutions = analysis.four_leptons
    axes[2].set(xlabel=r"$m_1$, both pairs at an edge [GeV]", ylabel="pairings")
    if solutions and len(solutions.masses):
        edges = np.linspace(min(solutions.masses.min(), 0), max(solutions.masses.max(), 200), 21)
        counts = np.histogram(solutions.masses, edges, weights=solutions.weight)[0]
        mplhep.histplot(counts, edges, histtype="fill", color=BLUE, ax=axes[2], flow="none")
    else:
        note_empty(axes[2])
    return figure


def _plane(axes: Any, histogram: Histogram, label: str | None) -> None:
    x, y = histogram.axes
    values = np.ma.masked_less_equal(histogram.values().T, 0)
    if values.count():
        norm = LogNorm(values.min() / 2, max(values.max(), 10 * values.min()))
        axes.figure.colorbar(
            axes.pcolormesh(x.edges, y.edges, values, norm=norm, cmap="Blues", rasterized=True),
            label=label,
        )
    else:
        note_empty(axes)
    axes.set(xlabel=x.label, ylabel=y.label, xlim=x.edges[[0, -1]], ylim=y.edges[[0, -1]])
    note_flow(axes, histogram)


def _solved_masses(
    analysis: Analysis, axes: Any, peaks: tuple[Peak | None, ...], label: str, index: int
) -> Figure:
    figure, axes = panels(2, axes=axes, height=4, sharex=True, sharey=True)
    for peak, each, title in zip(peaks, axes, ("with the LEP bound", "without it"), strict=True):
        each.set(xlabel=label, title=title)
        if peak is None:
            note_empty(each, "no LSP mass to assume")
            continue
        verdict = PEAK_WORDS.get(peak.status, "solutions")
        points(each, peak.bin_edges, peak.values, peak.variances, f"box events: {verdict}")
        if peak.gaussian and peak.curve is not None:
            mean, error, width = peak.gaussian
            each.plot(
                peak.bin_edges[1:] - BIN_WIDTH / 2,
                peak.curve,
                color=BLUE,
                label=f"peak {mean:.1f} ± {error:.1f}, width {width:.1f}",
            )
        if analysis.measurement:
            each.axvline(
                analysis.measurement.values[index],
                color=RED,
                ls="--",
                lw=1,
                label="calibrated measurement",
            )
        each.legend(loc="upper right")
    axes[0].set_ylabel(f"solutions / {BIN_WIDTH:g} GeV")
    axes[0].set_ylim(bottom=0)
    return figure
