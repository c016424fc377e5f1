"""The measured events beside the fitted model, which is simulated afresh at the best point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats
from inomass.masses.best_fit import simulated_centre
from inomass.masses.fastsim.event_source import EventSource
from inomass.masses.measurement import MassMeasurement
from inomass.masses.moments import SIGNAL_REGION, Kinematics
from inomass.masses.parameters import CASCADES, DIBOSONS, HEAVIER_NEUTRALINO, SIGNAL
from inomass.masses.problem import NON_PROMPT
from inomass.masses.trileptons import Trileptons
from inomass.threads import in_threads

# So many simulated events give the model to 2% in a typical bin. The tries have a limit.
_EVENTS, _MOST_TRIES, _BINS = 60_000, 1_000_000, 24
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
    centre = simulated_centre(fit.values)
    parts: list[tuple[str, Trileptons, float]] = [
        (
            "top-like" if name == NON_PROMPT else "background datasets",
            each,
            fit[f"dataset:{name}"][0],
        )
        for name, each in problem.predictions.items()
    ]
    yields = {name: fit[f"yield:{name}"][0] for name in _LEGEND}
    least = 1e-3 * problem.events.weight.sum()
    shown = {name: events for name, events in yields.items() if events > least or name == SIGNAL}

    def simulated(component: str) -> tuple[str, Trileptons, float]:
        source, (selected, _) = EventSource(component, centre, problem.config).tuned()
        wanted = _EVENTS * shown[component] / max(shown.values())
        tries = int(min(max(wanted, _EVENTS / 10) / max(selected, 1e-9), _MOST_TRIES))
        events = source.simulate(0, tries, scores=False).events
        return _LEGEND[component], events, shown[component] / (events.weight.sum() or 1)

    parts += in_threads(simulated, shown)
    seen = [(legend, Kinematics(events, problem.cut), factor) for legend, events, factor in parts]
    return [
        _histogram(label, Kinematics(problem.events, problem.cut), seen) for label in _VARIABLES
    ]


def _histogram(
    label: str, data: Kinematics, parts: list[tuple[str, Kinematics, float]]
) -> Comparison:
    """`parts` holds the legend, the events and the factor on their weights."""

    def values(kinematics: Kinematics) -> tuple[Floats, Floats]:
        shown = kinematics.region >= 0 if label == _MASS else kinematics.region == SIGNAL_REGION
        return _VARIABLES[label](kinematics)[shown], kinematics.events.weight[shown]

    measured, weight = values(data)
    low, high = np.quantile(measured, [0.002, 0.985])
    edges = np.linspace(low, high, _BINS + 1)
    if label == _MASS:
        edges = np.linspace(0, max(high, data.cut), 2 * _BINS + 1)
    model: dict[str, Floats] = {}
    for legend, events, factor in parts:
        own, weights = values(events)
        model[legend] = model.get(legend, 0) + factor * np.histogram(own, edges, weights=weights)[0]
    counts, variance = (np.histogram(measured, edges, weights=weight**n)[0] for n in (1, 2))
    return Comparison(label, edges, counts, variance, model)
