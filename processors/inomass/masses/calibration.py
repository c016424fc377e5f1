"""How the mean of each summary of an event depends on the hypothesis, at a given recoil."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

from inomass.config import Config
from inomass.kinematics.arrays import Floats
from inomass.masses import network
from inomass.masses.cache import Arrays, cached
from inomass.masses.hypotheses import Window
from inomass.masses.observables import Observables
from inomass.masses.redecay import Scenario
from inomass.progress import progress_bar
from inomass.threads import in_threads

_HYPOTHESES = 500
_TRAINING_SHARE, _COARSE_SHARE = 1 / 3, 1 / 6
_TRAINING_SEED, _RESPONSE_SEED = 1, 2
_RECOIL_QUANTILES = (0.01, 0.12, 0.32, 0.56, 0.78, 0.93, 0.995)
_FEWEST_TRAINING_EVENTS = 2000
# The edge fit measures the first, and the others barely show in the events.
_NOT_LEARNED = ("neutralino_splitting", "lepton_scale", "chargino:axial")
_TARGET_WEIGHTS = {"lsp": 3.0, "met_resolution": 2.0, "met_scale": 2.0}


class TooFewEventsError(Exception):
    """Almost no simulated event passes the selection."""


class Summarised(NamedTuple):
    """For each event: its summaries, its weight, and its share in each recoil knot."""

    summaries: Floats
    weight: Floats
    knots: Floats


@dataclass(frozen=True)
class Summariser:
    layers: network.Layers
    recoil_knots: Floats

    def __call__(self, events: Observables) -> Summarised:
        learned = network.scores(self.layers, events.network_inputs())
        position = np.interp(
            np.log(events.recoil + 10), self.recoil_knots, np.arange(len(self.recoil_knots))
        )
        knots = np.maximum(1 - np.abs(position[:, None] - np.arange(len(self.recoil_knots))), 0)
        return Summarised(np.hstack([events.moments(), learned]), events.weight, knots)


@dataclass(frozen=True)
class Calibration:
    """E[summary | recoil, hypothesis] = Σ knot share × monomial × `response`[knot, monomial].

    `covariance` is that of one event's summaries about this mean. `uncertainty` times it is the
    covariance of the response itself, and `misfit` is that of what the polynomial leaves out.
    """

    window: Window
    summarise: Summariser
    response: Floats
    covariance: Floats
    uncertainty: Floats
    misfit: Floats
    events: int

    @cached_property
    def names(self) -> list[str]:
        """The window's parameters, and how each heavy fraction changes from low to high recoil."""
        return self.window.names + [f"tilt:{name}" for name in self.window.heavy_fractions]

    def means(self, parameters: Floats) -> Floats:
        """The expected summaries at each recoil knot."""
        means: Floats = (self._terms(parameters)[:, None] @ self.response)[:, 0]
        return means

    def leverage(self, parameters: Floats, knots: Floats) -> float:
        """The variance of `knots @ means(parameters)`, in units of `covariance`."""
        row = (knots[:, None] * self._terms(parameters)).ravel()
        return float(row @ self.uncertainty @ row)

    def _terms(self, parameters: Floats) -> Floats:
        size = len(self.window.names)
        return self.window.terms(
            parameters[:size] + self._tilts @ parameters[size : len(self.names)]
        )

    @cached_property
    def _tilts(self) -> Floats:
        """[knot, parameter, tilt]."""
        tilted = np.equal.outer(self.window.names, np.array(self.window.heavy_fractions, str))
        return np.asarray(np.multiply.outer(np.linspace(-1, 1, len(self.response)), tilted))


def calibrate(window: Window, config: Config) -> Calibration:
    stored = cached(config, window, lambda: _build(window, config))
    layers = [(stored[f"weights{i}"], stored[f"bias{i}"]) for i in range(int(stored["layers"]))]
    matrices = {name: stored[name] for name in ("response", "covariance", "uncertainty", "misfit")}
    summarise = Summariser(layers, stored["recoil_knots"])
    return Calibration(window, summarise, events=int(stored["events"]), **matrices)


def _build(window: Window, config: Config) -> Arrays:
    events = config.fit.calibration_events * (_COARSE_SHARE if window.coarse else 1) / _HYPOTHESES
    title = "Scanning the mass range" if window.coarse else "Calibrating"
    with progress_bar(title, 1 + 2 * _TRAINING_SHARE) as advance:
        summarise = _train(
            window, config, int(events * _TRAINING_SHARE), lambda x: advance(x * _TRAINING_SHARE)
        )
        arrays = _measure_response(window, config, summarise, int(events), advance)
    for i, (weights, bias) in enumerate(summarise.layers):
        arrays |= {f"weights{i}": weights, f"bias{i}": bias}
    return arrays | {"layers": len(summarise.layers), "recoil_knots": summarise.recoil_knots}


def _simulate(
    window: Window, config: Config, design: Floats, index: int, events: int, seed: int
) -> Observables:
    scenario = Scenario.of(design[index], window, config)
    return scenario.observables(events, window.cut, np.random.default_rng([seed, index]))


def _train(
    window: Window, config: Config, events: int, advance: Callable[[float], None]
) -> Summariser:
    design = window.design(_HYPOTHESES, _TRAINING_SEED)

    def simulate(index: int) -> tuple[Floats, Floats]:
        simulated = _simulate(window, config, design, index, events, _TRAINING_SEED)
        advance(1 / _HYPOTHESES)
        return simulated.network_inputs(), simulated.recoil

    inputs, recoils = zip(*in_threads(simulate, range(_HYPOTHESES)), strict=True)
    if sum(map(len, inputs)) < _FEWEST_TRAINING_EVENTS:
        raise TooFewEventsError
    weights = np.array(
        [_TARGET_WEIGHTS.get(name, name not in _NOT_LEARNED) for name in window.names]
    )
    targets = (weights * design / design.std(axis=0))[:, weights > 0]
    targets = np.repeat(targets - targets.mean(axis=0), list(map(len, inputs)), axis=0)
    with threadpool_limits(
        1
    ):  # The matrices are small, and the result must not depend on the cores.
        layers = network.train(
            np.concatenate(inputs), targets, lambda: advance(1 / len(network.BATCH_SIZES))
        )
    return Summariser(layers, np.quantile(np.log(np.concatenate(recoils) + 10), _RECOIL_QUANTILES))


def _measure_response(
    window: Window,
    config: Config,
    summarise: Summariser,
    events: int,
    advance: Callable[[float], None],
) -> Arrays:
    """Least squares over all events. Those of one hypothesis enter through their sums alone."""
    design = window.design(_HYPOTHESES, _RESPONSE_SEED)

    def sums(index: int) -> tuple[Floats, Floats, Floats]:
        summaries, _, knots = summarise(
            _simulate(window, config, design, index, events, _RESPONSE_SEED)
        )
        advance(1 / _HYPOTHESES)
        return knots.T @ knots, knots.T @ summaries, summaries.T @ summaries

    knot_knot, knot_summary, squares = map(
        np.array, zip(*in_threads(sums, range(_HYPOTHESES)), strict=True)
    )
    terms = window.terms(design)
    size = knot_knot.shape[1] * terms.shape[1]
    normal = np.einsum("hjk,ha,hb->jakb", knot_knot, terms, terms, optimize=True).reshape(
        size, size
    )
    right = np.einsum("hjs,ha->jas", knot_summary, terms).reshape(size, -1)
    uncertainty = np.linalg.inv(normal + 1e-3 * np.eye(size))
    response = uncertainty @ right
    counts = knot_knot.sum(axis=(1, 2))
    covariance = (squares.sum(axis=0) - right.T @ response) / max(counts.sum() - size, 1)
    response = response.reshape(knot_knot.shape[1], terms.shape[1], -1)
    expected = np.einsum("hj,ha,jas->hs", knot_knot.sum(axis=2), terms, response, optimize=True)
    residuals = knot_summary.sum(axis=1) - expected
    return {
        "response": response,
        "covariance": covariance,
        "uncertainty": uncertainty,
        "misfit": _misfit(residuals, counts, covariance, len(design) - terms.shape[1]),
        "events": round(counts.sum()),
    }


def _misfit(residuals: Floats, counts: Floats, covariance: Floats, freedom: int) -> Floats:
    """How far the hypotheses' mean summaries scatter about the polynomial, beyond chance."""
    scaled = residuals / np.sqrt(np.maximum(counts, 1))[:, None]
    covariance = covariance + 1e-10 * np.eye(len(covariance))
    ratios, directions = eigh(scaled.T @ scaled / freedom, covariance)
    by_chance = (1 + np.sqrt(len(covariance) / freedom)) ** 2  # The Marchenko–Pastur edge.
    excess = np.where(ratios > by_chance, ratios - 1, 0) / counts.mean()
    misfit: Floats = (covariance @ directions * excess) @ (covariance @ directions).T
    return misfit
