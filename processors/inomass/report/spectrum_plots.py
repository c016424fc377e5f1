"""Plots of the selected events: the edge, the stacked spectrum, controls and the cut flow.

Each draws on the Matplotlib `axes` that it is given, or else on new ones, and returns the figure.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from inomass.edge.backgrounds import NON_PROMPT, SIMULATION
from inomass.edge.components import QUARKONIA
from inomass.edge.finding import Edge, FittedSpectrum
from inomass.edge.spectra import FIT_RANGE
from inomass.output.histograms import Histogram, nominal
from inomass.report.figures import (
    BLUE,
    COLOURS,
    GREY,
    MARKERS,
    ORANGE,
    RED,
    note_empty,
    note_flow,
    panels,
    plain,
    points,
    rebinned,
    stack,
)
from inomass.report.numbers import weighted_count
from inomass.results.analysis import Analysis

STEP_TITLES = {
    "events": "all events",
    "finite": "finite numbers",
    "nonzero_weight": "weight is not 0",
    "certified": "certified luminosity",
    "filters": "event filters",
    "trigger": "trigger",
    "no_overlap": "not in an earlier dataset",
    "b_jet_veto": "b-jet veto",
    "user": "your own cut",
    "lepton_distance": "ΔR between leptons",
    "lepton_met_ratio": "leptons' pT over MET",
    "tau_tau_veto": "2 leptons: ττ veto",
    "pt_over_mass": "softest lepton's pT over mass",
    "two_leptons": "exactly 2 leptons",
    "dilepton": "dilepton: opposite charges",
    "three_leptons": "exactly 3 leptons",
    "three_leptons_ossf": "with an OSSF pair",
    "trilepton": "trilepton: MET cut",
    "no_ossf": "3 leptons, no OSSF pair, MET cut",
    "four_leptons": "exactly 4 leptons",
    "four_leptons_ossf": "in two OSSF pairs",
    "four_lepton": "four-lepton: MET cut",
}
SPECTRUM_TITLES = {
    "flavour_subtracted": "flavour-subtracted dilepton events",
    "trilepton": "trilepton events",
}
_MOST_STACKED = 9
# The edge's plot has about so many points, and reaches so many times as far as the highest edge.
_POINTS, _EDGES_SHOWN = 100, 4
# A background with less than this share of the pairs is drawn as part of the continuum.
_VISIBLE = 0.01
_OWN_LAYERS = {
    "background datasets": (ORANGE, [SIMULATION]),
    "non-prompt": (COLOURS[4], [NON_PROMPT]),
    "ψ and Υ": (COLOURS[5], list(QUARKONIA)),
}


def edge(analysis: Analysis, axes: Any = None) -> Figure | None:
    """Each fitted spectrum above its pulls, on 2 × (number of spectra) axes."""
    search = analysis.search
    if not search.spectra:
        return None
    layout: dict[str, Any] = {"sharex": True, "squeeze": False, "height_ratios": [3, 1]}
    figure, grid = panels(len(search.spectra), 2, axes=axes, height=5.2, **layout)
    # A low edge would be lost in the corner of the whole range.
    reach = (
        min(_EDGES_SHOWN * search.edges[-1].value, FIT_RANGE[1]) if search.edges else FIT_RANGE[1]
    )
    for fitted, (upper, lower) in zip(search.spectra, grid.T, strict=True):
        _fitted_spectrum(upper, fitted, search.edges, reach)
        bins = fitted.spectrum.bins
        bounds = np.column_stack([bins.low, bins.high]).ravel()
        heights = np.column_stack([fitted.pulls, 0 * fitted.pulls]).ravel()[:-1]  # Zero in gaps.
        lower.stairs(heights, bounds, fill=True, color=BLUE)
        lower.set(xlabel=r"$M_{\ell\ell}$ [GeV]", ylabel="pull", ylim=(-4, 4), xlim=(0, reach))
    return figure


def _fitted_spectrum(axes: Any, fitted: FittedSpectrum, edges: list[Edge], reach: float) -> None:
    spectrum, bins = fitted.spectrum, fitted.spectrum.bins
    groups = np.flatnonzero(np.diff(np.floor(bins.low * _POINTS / reach), prepend=-1))
    width, value, variance, moment = (
        np.add.reduceat(each, groups)
        for each in (bins.width, spectrum.value, spectrum.variance, bins.centre * bins.width)
    )
    mass, density = moment / width, value / width
    axes.errorbar(mass, density, np.sqrt(variance) / width, label="measured", **MARKERS)

    total, remaining = np.zeros(len(bins.low)), dict(fitted.backgrounds)
    layers = []
    for label, (colour, names) in _OWN_LAYERS.items():
        content = sum(remaining.get(name, 0 * total) for name in names)
        if np.sum(content) > _VISIBLE * abs(spectrum.value.sum()):
            layers.append((label, colour, content))
            remaining = {name: each for name, each in remaining.items() if name not in names}
    for label, colour, content in [("continuum and Z", GREY, sum(remaining.values())), *layers]:
        below, total = total, total + content / bins.width
        axes.fill_between(bins.centre, below, total, color=colour, alpha=0.5, lw=0, label=label)
    total += fitted.signal / bins.width
    triangle = any(each.origin == "two_body" for each in edges)
    label = "fit, with a slepton's triangle" if triangle else "fit"
    axes.plot(bins.centre, total, color=BLUE, label=label, zorder=3)

    for each, height in zip(edges, (0.62, 0.5, 0.38), strict=False):
        axes.axvline(each.value, ymax=height + 0.05, color=RED, ls="--", lw=1)
        place = {
            "transform": axes.get_xaxis_transform(),
            "ha": "right" if each.value > 60 else "left",
        }
        axes.text(
            each.value,
            height,
            f" {each.value:.2f} ± {each.error:.2f} ",
            color=RED,
            size=9.5,
            **place,
        )
    if edges:  # The peaks may run off the top.
        highest = total[fitted.signal > 0.5 * (fitted.signal / bins.width).max() * bins.width]
        top = 1.9 * np.quantile(highest, 0.8) if len(highest) else 0
        if top > 0:
            axes.set_ylim(min(1.2 * density[mass < reach].min(), 0), top)
    axes.set(ylabel="pairs / GeV", title=SPECTRUM_TITLES[spectrum.name], xlim=(0, reach))
    axes.legend(loc="upper left", ncols=2)


def dilepton_stack(analysis: Analysis, axes: Any = None) -> Figure:
    """Simulation by dataset under the data; or, without simulation, the data by flavour."""
    run = analysis.run
    flavours = {"ee": "ee", "mumu": "μμ", "emu": "eμ"}

    def spectrum(datasets: list[str], names: tuple[str, ...] = tuple(flavours)) -> Histogram:
        histograms = run.total(datasets).histograms
        first, *others = (nominal(histograms[f"dilepton_mass_{name}"]) for name in names)
        return rebinned(sum(others, first), 100)

    data, simulated = run.with_role("data"), run.simulation()
    parts = [(plain(name), spectrum([name])) for name in simulated[:_MOST_STACKED]]
    if simulated[_MOST_STACKED:]:
        parts.append(("others", spectrum(simulated[_MOST_STACKED:])))
    if not simulated:
        parts = [(title, spectrum(data, (name,))) for name, title in flavours.items()]
    signals = [plain(name) for name in run.with_role("signal")]
    parts.sort(key=lambda part: (part[0] in signals, part[1].values().sum()))

    figure, axes = panels(axes=axes)
    total = spectrum(simulated or data)
    edges = total.axes[0].edges
    stack(axes, edges, {name: each.values() for name, each in parts})
    if data and simulated:
        observed = spectrum(data)
        points(axes, edges, observed.values(), observed.variances(), "data")
    axes.set(
        xlabel=total.axes[0].label,
        ylabel=f"events / {edges[1] - edges[0]:g} GeV",
        xlim=edges[[0, -1]],
    )
    axes.legend(loc="upper right")
    note_flow(axes, total)
    if not total.values().any():
        note_empty(axes)
    return figure


def controls(analysis: Analysis, axes: Any = None) -> Figure:
    """The trilepton events' lepton pT and η, MET and recoil, on 2 × 2 axes."""
    figure, axes = panels(2, 2, axes=axes, height=6.5)
    for name, each in zip(("lepton_pt", "lepton_eta", "met", "recoil"), axes.flat, strict=True):
        histogram = rebinned(nominal(analysis.measured.histograms[f"trilepton_{name}"]), 50)
        edges = histogram.axes[0].edges
        points(each, edges, histogram.values(), histogram.variances())
        each.set(xlabel=histogram.axes[0].label, ylabel="entries", xlim=edges[[0, -1]])
        each.set_ylim(bottom=min(0, histogram.values().min()))
        note_flow(each, histogram)
    return figure


def cutflow(analysis: Analysis, axes: Any = None) -> Figure:
    """The weighted events of the measured sample after each cut."""
    steps = analysis.measured.weighted_cutflow
    figure, axes = panels(axes=axes)
    values = np.array(list(steps.values()))
    bars = axes.barh([STEP_TITLES.get(name, name) for name in steps], values.clip(0), color=BLUE)
    axes.bar_label(bars, [weighted_count(each) for each in values], padding=3, fontsize=9)
    axes.set_xscale("symlog", linthresh=1)
    axes.set(xlabel="weighted events", xlim=(0, 30 * values.max(initial=1)))
    axes.invert_yaxis()
    return figure
