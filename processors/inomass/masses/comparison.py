"""The measured events beside the fitted model, which is simulated afresh at the best point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from inomass.events.weights import NOMINAL
from inomass.kinematics.arrays import Floats
from inomass.masses.best_fit import simulated_centre
from inomass.masses.fastsim.event_source import EventSource
from inomass.masses.measurement import MassMeasurement
from inomass.masses.moments import SIGNAL_REGION, Kinematics
from inomass.masses.parameters import CASCADES, DIBOSONS, HEAVIER_NEUTRALINO, SIGNAL
from inomass.masses.problem import MassProblem
from inomass.masses.trileptons import Trileptons

_TRIES, _BINS = 400_000, 24
_MASS = r"$M_{\ell\ell}$ [GeV]"
_LEGEND = {
    DIBOSONS: "dibosons",
    CASCADES: "heavier states",
    HEAVIER_NEUTRALINO: "heavier states",
    SIGNAL: "signal",
}

# All but the first are drawn for the signal region alone.
_VARIABLES: dict[str, Callable[[Kinematics], Floats]] = {
    _MASS: lambda events: events.pair_mass,
    r"third lepton $p_T$ [GeV]": lambda events: events.third_pt,
    r"recoil $U$ [GeV]": lambda events: events.recoil,
    "leptons' share of the recoil": lambda events: (
        events.turned[0].sum(axis=0) / (events.recoil + 20)
    ),
}


class Comparison(NamedTuple):
    """One histogram: the measured counts with their variance, and the model's parts by name."""

    label: str
    edges: Floats
    data: Floats
    variance: Floats
    model: dict[str, Floats]


def compare(measurement: MassMeasurement) -> list[Comparison]:
    """The parts have their fitted sizes. One that is less than a thousandth of all is left out."""
    fit, problem = measurement.fit, measurement.problem
    centre = simulated_centre(fit.hypothesis)
    parts: list[tuple[str, Trileptons, float]] = [
        ("background datasets", each.events[NOMINAL], fit[f"dataset:{each.name}"][0])
        for each in problem.backgrounds
    ]
    for component, legend in _LEGEND.items():
        events = fit[f"yield:{component}"][0]
        if events > 1e-3 * problem.events.weight.sum() or component == SIGNAL:
            source, _ = EventSource(component, centre, problem.config).tuned()
            simulated = source.simulate(0, _TRIES).events
            parts.append((legend, simulated, events / (simulated.weight.sum() or 1)))

    return [_histogram(label, problem, parts) for label in _VARIABLES]


def _histogram(
    label: str, problem: MassProblem, parts: list[tuple[str, Trileptons, float]]
) -> Comparison:
    """`parts` holds the legend, the events and the factor on their weights."""

    def values(events: Trileptons) -> tuple[Floats, Floats]:
        kinematics = Kinematics(events, problem.cut)
        shown = kinematics.region >= 0 if label == _MASS else kinematics.region == SIGNAL_REGION
        return _VARIABLES[label](kinematics)[shown], events.weight[shown]

    measured, weight = values(problem.events)
    low, high = np.quantile(measured, [0.002, 0.985])
    edges = np.linspace(low, high, _BINS + 1)
    if label == _MASS:
        edges = np.linspace(0, max(high, problem.cut), 2 * _BINS + 1)
    model: dict[str, Floats] = {}
    for legend, events, factor in parts:
        own, weights = values(events)
        model[legend] = model.get(legend, 0) + factor * np.histogram(own, edges, weights=weights)[0]
    counts, variance = (np.histogram(measured, edges, weights=weight**n)[0] for n in (1, 2))
    return Comparison(label, edges, counts, variance, model)
