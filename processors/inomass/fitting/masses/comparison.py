"""The data beside the fitted model, simulated afresh at the best point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from inomass.events.weights import NOMINAL
from inomass.fitting.masses.hypotheses import HEAVIER_NEUTRALINO
from inomass.fitting.masses.measurement import Measurement
from inomass.fitting.masses.model import Inputs
from inomass.fitting.masses.observables import Observables, observables
from inomass.fitting.masses.redecay import Scenario
from inomass.kinematics.arrays import Floats

_EVENTS, _BINS, _RECOIL_BINS, _SEED = 40_000, 24, 15, 6

_VARIABLES: dict[str, Callable[[Observables], Floats]] = {
    r"lighter $M_{\ell\ell}$ [GeV]": lambda events: events.lighter.dilepton_mass,
    r"third lepton $p_T$ [GeV]": lambda events: events.third_pt,
    r"$\overline{M}_{\ell 2\ell}$ [GeV]": lambda events: events.lighter.invariants.m_l2l,
    "leptons' share of the recoil": lambda events: events.lepton_share / (events.recoil + 20),
}


class Comparison(NamedTuple):
    label: str
    edges: Floats
    data: Floats
    variance: Floats
    model: dict[str, Floats]


def compare(measurement: Measurement, inputs: Inputs) -> list[Comparison]:
    """The signal has its likeliest decay model, and the data's own recoil spectrum."""
    fit, window, rng = measurement.fit, measurement.calibration.window, np.random.default_rng(_SEED)
    data = observables(inputs.data.candidates, inputs.data.weight, window.cut)
    others = [
        (varied[NOMINAL], varied[NOMINAL].weight * fit[f"template:{name}"][0])
        for name, (varied, _) in inputs.non_signal(window.cut).items()
    ]
    recoil_edges = np.quantile(data.recoil, np.linspace(0, 1, _RECOIL_BINS + 1)[1:-1])

    def by_recoil(events: Observables, weight: Floats) -> Floats:
        return np.bincount(np.searchsorted(recoil_edges, events.recoil), weight, _RECOIL_BINS)

    signal_yield = by_recoil(data, data.weight) - sum(by_recoil(*each) for each in others)

    def simulated(hypothesis: Floats, share: float) -> list[tuple[Observables, Floats]]:
        events = Scenario.of(hypothesis, window, inputs.config).observables(
            _EVENTS, window.cut, rng
        )
        scale = share * signal_yield / np.maximum(by_recoil(events, events.weight), 1)
        return [(events, scale[np.searchsorted(recoil_edges, events.recoil)])]

    parts = {"background": others}
    hypothesis, share = fit.parameters[: len(window.names)].copy(), 0.0
    if window.second_edge:
        index = window.names.index(f"neutralino:{HEAVIER_NEUTRALINO}")
        share, heavier = float(np.clip(hypothesis[index], 0, 0.9)), hypothesis.copy()
        heavier[index], hypothesis[index] = 10.0, 0.0
        parts["heavier neutralino"] = simulated(heavier, share)
        hypothesis[[name.startswith("neutralino:") for name in window.names]] /= 1 - share
    parts["signal"] = simulated(hypothesis, 1 - share)

    comparisons = []
    for label, variable in _VARIABLES.items():
        values = variable(data)
        edges = np.linspace(*np.quantile(values, [0.002, 0.985]), _BINS + 1)
        model = {
            name: np.sum([np.histogram(variable(e), edges, weights=w)[0] for e, w in each], axis=0)
            for name, each in parts.items()
            if each
        }
        observed, variance = (
            np.histogram(values, edges, weights=data.weight**n)[0] for n in (1, 2)
        )
        comparisons.append(Comparison(label, edges, observed, variance, model))
    return comparisons
