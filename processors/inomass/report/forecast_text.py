"""A forecast in words, for the terminal and the page. Each function takes `forecast.json`."""

import math
from collections.abc import Mapping
from typing import Any

from inomass.edge.finding import significance_of
from inomass.forecasting.signal import HIGHEST_LUMINOSITY
from inomass.results.luminosity import fb

Document = Mapping[str, Any]

_SYMBOLS = {"neutralino1": "m1", "neutralino2": "m2", "chargino1": "mC"}
_GOALS = {"three_sigma": "3σ", "five_sigma": "5σ", "masses": "the masses"}


def total_error(mass: Document) -> float:
    """In GeV."""
    return math.hypot(mass["stat"], mass["syst"])


def precision(point: Document) -> float:
    """The relative error on m₁, or NaN without masses."""
    if not point["masses"]:
        return math.nan
    lightest = point["masses"]["neutralino1"]
    return total_error(lightest) / float(lightest["value"])


def sigmas(point: Document) -> str:
    """The edge's significance, which `fit` does not follow beyond a largest value."""
    if point["status"] != "ok":
        return "–"
    significance = point["edge"]["significance"]
    if significance >= significance_of(math.inf) - 0.1:
        return f"more than {significance:.0f}σ"
    return f"{significance:.1f}σ"


def points_at(forecast: Document, luminosity: float) -> list[Document]:
    """One for each signal."""
    return [each for each in forecast["points"] if each["luminosity"] == luminosity]


def answer(forecast: Document) -> str:
    """The result at the highest luminosity, in a sentence."""
    luminosity = max(forecast["luminosities"])
    first, *others = points = points_at(forecast, luminosity)
    opening = f"With {fb(luminosity)}, an experiment would"
    if others:
        seen = sum(each["edge"]["significance"] >= 5 for each in points)
        errors = [precision(each) for each in points if each["masses"]]
        spread = f", m₁ to between {min(errors):.1%} and {max(errors):.1%}" if errors else ""
        return (
            f"{opening} see the edge at 5σ for {seen} of the {len(points)} signals, "
            f"and measure the masses of {len(errors)}{spread}."
        )
    if first["status"] != "ok":
        return f"There is no forecast: {first['reasons']['edge']}."
    if first["edge"]["value"] is None:
        return f"{opening} find no edge: {first['reasons']['edge']}."
    if not first["masses"]:
        reason = first["reasons"]["masses"]
        return f"{opening} see the edge at {sigmas(first)}. There are no masses: {reason}."
    error = total_error(lightest := first["masses"]["neutralino1"])
    noise = first["simulation_noise"]["masses"]["neutralino1"]
    caveat = f" The simulated sample's noise moves that value by {noise:.1f} GeV."
    return (
        f"{opening} see the edge at {sigmas(first)}, and measure m₁ to {precision(first):.1%}: "
        f"{lightest['value']:.1f} ± {error:.1f} GeV.{caveat if noise > error else ''}"
    )


def thresholds(signal: Document) -> dict[str, str]:
    """The luminosity that each goal needs, for an entry of `signals`."""
    beyond = f"not within {fb(HIGHEST_LUMINOSITY)}"
    needed = {title: signal["luminosity_for"][key] for key, title in _GOALS.items()}
    # Two digits are as many as the forecast supports.
    return {title: fb(float(f"{each:.2g}")) if each else beyond for title, each in needed.items()}


def signal_lines(forecast: Document, name: str) -> list[str]:
    """One signal's forecast for the terminal."""
    signal = forecast["signals"][name]
    label = signal["true_masses"]
    truth = " (simulated with m1, m2, mC = {:g}, {:g}, {:g} GeV)" if label else ""
    lines = [repr(name) + truth.format(*(label or {}).values())]
    points = [each for each in forecast["points"] if each["signal"] == name]
    if signal["status"] != "ok":
        return [*lines, f"  No forecast: {points[0]['reasons']['edge']}."]
    for point in points:
        edge, noise = point["edge"], point["simulation_noise"]
        start = f"  {fb(point['luminosity']):>12}  "
        if edge["value"] is None:
            lines.append(f"{start}No edge: {point['reasons']['edge']}.")
            continue
        lines.append(
            f"{start}edge {edge['value']:7.2f} ± {edge['error']:.2f} GeV at {sigmas(point)}"
        )
        indent = " " * len(start)
        if edge["origin"] == "ambiguous":
            lines.append(f"{indent}Its shape would not rule out a decay through a slepton.")
        for particle, mass in (point["masses"] or {}).items():
            numbers = "{value:6.1f}  ± {stat:.1f} (stat) ± {syst:.1f} (syst) GeV".format(**mass)
            lines.append(f"{indent}{_SYMBOLS[particle]:4} {numbers}")
        moved = [f"the significance by {noise['significance']:.1f}σ"]
        if point["masses"]:
            moved.append(f"m1 by {noise['masses']['neutralino1']:.1f} GeV")
            moved.append(f"its error by {noise['relative_mass_error']:.0%}")
        else:
            lines.append(f"{indent}No masses: {point['reasons']['masses']}.")
        lines.append(f"{indent}Simulation noise moves {', '.join(moved)}.")
    needed = thresholds(signal)
    if not forecast["config"]["fit"]["measure_masses"]:
        del needed[_GOALS["masses"]]
    return [*lines, f"  Needed for {'; for '.join(map(': '.join, needed.items()))}."]
