"""The data beside the fitted model, simulated afresh at the best point."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from inomass.events.weights import NOMINAL
from inomass.kinematics.arrays import Floats
from inomass.masses.likelihood import Fit
from inomass.masses.measurement import Measurement
from inomass.masses.model import Inputs
from inomass.masses.observables import Observables, observables
from inomass.masses.redecay import Scenario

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
        bins = np.searchsorted(recoil_edges, events.recoil)
        return np.bincount(bins, weight, _RECOIL_BINS).astype(float)

    signal_yield = by_recoil(data, data.weight) - sum(by_recoil(*each) for each in others)

    def simulated(models: tuple[str, str], share: float) -> tuple[Observables, Floats]:
        hypothesis = fit.parameters[: len(window.names)].copy()
        hypothesis[len(window.continuous) :] = [
            name in models for name in window.names if ":" in name
        ]
        scenario = Scenario.of(hypothesis, window, inputs.config)
        events = scenario.observables(max(round(share * _EVENTS), 2000), window.cut, rng)
        scale = share * signal_yield / np.maximum(by_recoil(events, events.weight), 1)
        return events, scale[np.searchsorted(recoil_edges, events.recoil)]

    parts = {"background": others, "heavier states": [], "signal": []}
    for (neutralino, first), (chargino, second) in product(
        *(_shares(fit, side) for side in window.decay_models)
    ):
        heavy = {neutralino, chargino} & set(window.heavy_fractions)
        parts["heavier states" if heavy else "signal"].append(
            simulated((neutralino, chargino), first * second)
        )

    comparisons = []
    for label, variable in _VARIABLES.items():
        values = variable(data)
        edges = np.linspace(np.quantile(values, 0.002), np.quantile(values, 0.985), _BINS + 1)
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


def _shares(fit: Fit, side: str) -> list[tuple[str, float]]:
    """The heavy models of one side with their fractions, and the likeliest other with the rest."""
    window = fit.likelihood.calibration.window
    first, *names = (f"{side}:{model}" for model in window.decay_models[side])
    fractions = {name: fit[name][0] for name in names}
    fractions[first] = 1 - sum(fractions.values())
    heavy = {
        name: max(fractions.pop(name), 0) for name in window.heavy_fractions if name in fractions
    }
    shares = heavy | {max(fractions, key=fractions.__getitem__): max(1 - sum(heavy.values()), 0.05)}
    return [(name, share / sum(shares.values())) for name, share in shares.items() if share > 0.02]
