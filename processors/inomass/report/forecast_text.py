"""A forecast in words, for the terminal and the page. Each function takes `forecast.json`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from inomass.forecasting.omissions import listed
from inomass.forecasting.signal import HIGHEST_LUMINOSITY
from inomass.results.luminosity import fb

Document = Mapping[str, Any]

TOO_OPTIMISTIC = "This forecast is too optimistic:"
_SYMBOLS = {"neutralino1": "m1", "neutralino2": "m2", "chargino1": "mC"}
_GOALS = {"three_sigma": "the edge at 3σ", "five_sigma": "5σ", "masses": "the masses"}
# In σ. No model of the systematic errors holds so far out in its tails.
_LARGEST_SIGNIFICANCE = 30
_OUTCOMES = {
    "exclusion": "exclude this signal",
    "discovery": "discover it",
    "masses": "measure its masses",
}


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
    """The edge's significance."""
    if point["status"] != "ok":
        return "–"
    significance = point["edge"]["significance"]
    if significance > _LARGEST_SIGNIFICANCE:
        return f"more than {_LARGEST_SIGNIFICANCE}σ"
    return f"{significance:.1f}σ"


def discovery(point: Document) -> str:
    """The significance of a search for this signal."""
    if (significance := point["discovery_significance"]) is None:
        return "–"
    if significance > _LARGEST_SIGNIFICANCE:
        return f"more than {_LARGEST_SIGNIFICANCE}σ"
    # Rounding must not reach a discovery.
    return f"{significance if significance >= 5 else min(significance, 4.9):.1f}σ"


def limit(point: Document, key: str = "expected_limit") -> str:
    """The expected limit on the signal's strength, or that of another `key`, in three digits."""
    return (
        "–"
        if point[key] is None
        else np.format_float_positional(float(f"{point[key]:.3g}"), trim="-")
    )


def reached(point: Document) -> dict[str, bool]:
    """Which of exclusion, discovery and the masses a point reaches. Those unknown are left out."""
    outcomes = {}
    if point["expected_limit"] is not None:
        outcomes["exclusion"] = point["expected_limit"] < 1
        outcomes["discovery"] = point["discovery_significance"] >= 5
    if point["status"] == "ok":
        outcomes["masses"] = bool(point["masses"])
    return outcomes


def points_at(forecast: Document, luminosity: float) -> list[Document]:
    """One for each signal."""
    return [each for each in forecast["points"] if each["luminosity"] == luminosity]


def answer(forecast: Document) -> str:
    """What is reached at the highest luminosity, in a sentence."""
    luminosity = max(forecast["luminosities"])
    points = points_at(forecast, luminosity)
    outcomes = list(map(reached, points))
    if not forecast["config"]["fit"]["measure_masses"]:
        outcomes = [{key: each[key] for key in each if key != "masses"} for each in outcomes]
    known = {key: [each[key] for each in outcomes if key in each] for key in _OUTCOMES}
    known = {key: each for key, each in known.items() if each}
    opening = f"With {fb(luminosity)}, an experiment"
    if not known:
        return f"There is no forecast of exclusion, discovery or masses with {fb(luminosity)}."
    if len(points) > 1:
        verbs = {"exclusion": "exclude", "discovery": "discover", "masses": "measure the masses of"}
        counts = [f"{verbs[key]} {sum(each)}" for key, each in known.items()]
        return f"{opening} could {listed(counts, 'and')} of the {len(points)} signals."
    phrases = _OUTCOMES if len(known) > 1 else {"masses": "measure this signal's masses"}
    can, cannot = ([phrases[key] for key in known if known[key] == [way]] for way in (True, False))
    if not can:
        return f"{opening} could not {listed(cannot, 'or')}."
    if cannot and not known["exclusion"][0]:  # "This signal" must come before "it".
        return f"{opening} could not {listed(cannot, 'or')}, but could {listed(can, 'and')}."
    but = f", but not {listed(cannot, 'or')}" if cannot else ""
    return f"{opening} could {listed(can, 'and')}{but}."


def details(forecast: Document) -> str:
    """The numbers behind the `answer`."""
    first, *others = points = points_at(forecast, max(forecast["luminosities"]))
    if not others:
        return f"{_search(first)} {_measurement(first)}"
    seen = sum(each["edge"]["significance"] >= 5 for each in points)
    errors = [precision(each) for each in points if each["masses"]]
    spread = (
        f", and measure m₁ to between {min(errors):.1%} and {max(errors):.1%}" if errors else ""
    )
    sentences = [f"It would see the edge at 5σ for {seen} of them{spread}."]
    if unknown := [each["reasons"]["reach"] for each in points if each["reasons"]["reach"]]:
        sentences += [
            f"There is no limit or significance for {len(unknown)} of them: {unknown[0]}."
        ]
    return " ".join(sentences)


def _search(point: Document) -> str:
    if reason := point["reasons"]["reach"]:
        return f"There is no limit or discovery significance: {reason}."
    in_pb = f", or {limit(point, 'expected_limit_pb')} pb" if point["expected_limit_pb"] else ""
    return (
        f"A search for it would expect a limit of {limit(point)} times its cross-section{in_pb}, "
        f"and a local significance of {discovery(point)} if it is there."
    )


def _measurement(point: Document) -> str:
    opening = "A fit that does not know the signal would"
    if point["status"] != "ok":
        return f"There is no forecast of the edge and the masses: {point['reasons']['edge']}."
    if point["edge"]["value"] is None:
        return f"{opening} find no edge: {point['reasons']['edge']}."
    if not point["masses"]:
        reason = point["reasons"]["masses"]
        return f"{opening} see the edge at {sigmas(point)}. There are no masses: {reason}."
    error = total_error(lightest := point["masses"]["neutralino1"])
    noise = point["simulation_noise"]["masses"]["neutralino1"]
    caveat = f" The simulated sample's noise moves that value by {noise:.1f} GeV."
    return (
        f"{opening} see the edge at {sigmas(point)}, and measure m₁ to {precision(point):.1%}: "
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
    for point in points:
        start = f"  {fb(point['luminosity']):>12}  "
        lines += [start + _search_line(point)]
        lines += [" " * len(start) + line for line in _measurement_lines(point)]
    if signal["status"] != "ok":
        return lines
    needed = thresholds(signal)
    if not forecast["config"]["fit"]["measure_masses"]:
        del needed[_GOALS["masses"]]
    return [*lines, f"  Needed for {'; for '.join(map(': '.join, needed.items()))}."]


def closing_lines(forecast: Document) -> list[str]:
    """The answer for the terminal, with what it lacks."""
    lacks = [f"  - {each}" for each in forecast["lacks"]]
    return [answer(forecast), *[TOO_OPTIMISTIC] * bool(lacks), *lacks]


def _search_line(point: Document) -> str:
    if reason := point["reasons"]["reach"]:
        return f"No limit or discovery significance: {reason}."
    in_pb = f" ({limit(point, 'expected_limit_pb')} pb)" if point["expected_limit_pb"] else ""
    return f"expected limit {limit(point)} × the signal{in_pb}, discovery at {discovery(point)}"


def _measurement_lines(point: Document) -> list[str]:
    edge, noise = point["edge"], point["simulation_noise"]
    if point["status"] != "ok":
        return [f"No forecast of the edge and the masses: {point['reasons']['edge']}."]
    if edge["value"] is None:
        return [f"No edge: {point['reasons']['edge']}."]
    lines = [f"edge {edge['value']:7.2f} ± {edge['error']:.2f} GeV at {sigmas(point)}"]
    if edge["origin"] == "ambiguous":
        lines.append("Its shape would not rule out a decay through a slepton.")
    for particle, mass in (point["masses"] or {}).items():
        numbers = "{value:6.1f}  ± {stat:.1f} (stat) ± {syst:.1f} (syst) GeV".format(**mass)
        lines.append(f"{_SYMBOLS[particle]:4} {numbers}")
    moved = [f"the edge's significance by {noise['significance']:.1f}σ"]
    if point["masses"]:
        moved.append(f"m1 by {noise['masses']['neutralino1']:.1f} GeV")
        moved.append(f"its error by {noise['relative_mass_error']:.0%}")
    else:
        lines.append(f"No masses: {point['reasons']['masses']}.")
    return [*lines, f"Simulation noise moves {', '.join(moved)}."]
