"""Plots of the selected events: the edge, the stacked spectrum, controls and the cut flow."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from inomass.report.figures import (
    BLUE,
    GREY,
    RED,
    nominal,
    note_empty,
    note_flow,
    panels,
    plain,
    points,
    rebinned,
    stack,
)
from inomass.results.analysis import Analysis

STEP_TITLES = {
    "events": "all events",
    "finite": "finite numbers",
    "certified": "certified luminosity",
    "filters": "event filters",
    "trigger": "trigger",
    "no_overlap": "not in an earlier dataset",
    "b_jet_veto": "b-jet veto",
    "two_leptons": "exactly 2 leptons",
    "dilepton": "dilepton: opposite charges",
    "three_leptons": "exactly 3 leptons",
    "three_leptons_ossf": "with an OSSF pair",
    "trilepton": "trilepton: MET cut",
    "four_leptons": "exactly 4 leptons",
    "four_leptons_ossf": "in two OSSF pairs",
    "four_lepton": "four-lepton: MET cut",
}
SPECTRUM_TITLES = {
    "flavour_subtracted": "flavour-subtracted dilepton events",
    "trilepton": "trilepton events",
}
_MOST_STACKED = 9


def edge(analysis: Analysis) -> Figure | None:
    spectra, edges = analysis.search.spectra, analysis.search.edges
    if not spectra:
        return None
    figure, axes = panels(
        len(spectra), 2, height=5.2, sharex=True, squeeze=False, height_ratios=[3, 1]
    )
    for (spectrum, background, signal, pulls), (upper, lower) in zip(spectra, axes.T, strict=True):
        mass, width = spectrum.centre, spectrum.high - spectrum.low
        groups = np.flatnonzero(np.diff(np.floor(spectrum.low), prepend=-1))  # About 1 GeV each.
        wide, shown, variance, centre = (
            np.add.reduceat(each, groups)
            for each in (width, spectrum.value, spectrum.variance, mass * width)
        )
        upper.errorbar(
            centre / wide,
            shown / wide,
            np.sqrt(variance) / wide,
            fmt="o",
            color="black",
            ms=2.5,
            lw=0.8,
            label="measured",
        )
        upper.fill_between(
            mass, background / width, color=GREY, alpha=0.5, lw=0, label="continuum and Z"
        )
        upper.plot(mass, (background + signal) / width, color=BLUE, label="fit", zorder=3)
        for each, height in zip(edges, (0.7, 0.5, 0.3), strict=False):
            upper.axvline(each.value, ymax=height + 0.05, color=RED, ls="--", lw=1)
            text = f" {each.value:.2f} ± {each.error:.2f} "
            side = "right" if each.value > 60 else "left"
            place = {"transform": upper.get_xaxis_transform(), "ha": side}
            upper.text(each.value, height, text, color=RED, size=9.5, **place)
        below_z = (shown / wide)[centre / wide < 80]
        if edges and len(below_z) and below_z.max() > 0:
            upper.set_ylim(min(1.2 * below_z.min(), 0), 1.65 * below_z.max())
        upper.set(ylabel="pairs / GeV", title=SPECTRUM_TITLES[spectrum.name])
        upper.legend(loc="upper left")
        bounds = np.column_stack([spectrum.low, spectrum.high]).ravel()
        heights = np.column_stack([pulls, 0 * pulls]).ravel()[:-1]  # Zero in excluded ranges.
        lower.stairs(heights, bounds, fill=True, color=BLUE)
        lower.set(
            xlabel=r"$M_{\ell\ell}$ [GeV]", ylabel="residual / σ", ylim=(-4, 4), xlim=(0, mass[-1])
        )
    return figure


def dilepton_stack(analysis: Analysis) -> Figure:
    """Simulation by dataset under the data; or, without simulation, the data by flavour."""
    run = analysis.run
    flavours = {"ee": "ee", "mumu": "μμ", "emu": "eμ"}

    def spectrum(datasets: list[str], names: tuple[str, ...] = tuple(flavours)) -> Any:
        histograms = run.total(datasets).histograms
        return rebinned(sum(nominal(histograms[f"dilepton_mass_{name}"]) for name in names), 100)

    data = run.with_role("data")
    simulated = run.with_role("background")
    simulated += [
        name for name in run.with_role("signal") if not run.summary.datasets[name].sample.masses
    ]
    parts = [(plain(name), spectrum([name])) for name in simulated[:_MOST_STACKED]]
    if simulated[_MOST_STACKED:]:
        parts.append(("others", spectrum(simulated[_MOST_STACKED:])))
    if not simulated:
        parts = [(title, spectrum(data, (name,))) for name, title in flavours.items()]
    signals = [plain(name) for name in run.with_role("signal")]
    parts.sort(key=lambda part: (part[0] in signals, part[1].values().sum()))

    figure, axes = panels()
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


def controls(analysis: Analysis) -> Figure:
    figure, axes = panels(2, 2, height=6.5)
    for name, each in zip(("lepton_pt", "lepton_eta", "met", "recoil"), axes.flat, strict=True):
        histogram = rebinned(nominal(analysis.measured.histograms[f"trilepton_{name}"]), 50)
        edges = histogram.axes[0].edges
        points(each, edges, histogram.values(), histogram.variances())
        each.set(xlabel=histogram.axes[0].label, ylabel="entries", xlim=edges[[0, -1]])
        each.set_ylim(bottom=min(0, histogram.values().min()))
        note_flow(each, histogram)
    return figure


def cutflow(analysis: Analysis) -> Figure:
    steps = analysis.measured.weighted_cutflow
    figure, axes = panels()
    values = np.array(list(steps.values()))
    bars = axes.barh([STEP_TITLES[name] for name in steps], values.clip(0), color=BLUE)
    axes.bar_label(
        bars,
        [f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" for value in values],
        padding=3,
        fontsize=9,
    )
    axes.set_xscale("symlog", linthresh=1)
    axes.set(xlabel="weighted events", xlim=(0, 30 * values.max(initial=1)))
    axes.invert_yaxis()
    return figure
