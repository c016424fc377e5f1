"""Finding and measuring the edges of the dilepton mass spectrum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from iminuit import Minuit
from scipy.stats import chi2, norm

from inomass.config import Config
from inomass.edge.model import Component, SpectrumFit, SpectrumModel
from inomass.edge.shapes import Response, edge_template
from inomass.edge.spectra import PairSpectrum, pair_spectra
from inomass.events.variations import systematics
from inomass.kinematics.arrays import Floats
from inomass.kinematics.line_shapes import NEUTRALINO_CURRENTS, NeutralinoDecay
from inomass.output.histograms import Histograms

SEARCH_RANGE = (10.0, 86.0)
_POSITIONS = np.geomspace(*SEARCH_RANGE, 109)
_DECAYS = tuple(NEUTRALINO_CURRENTS)
_MOST_EDGES = 3
_VERIFIED_CANDIDATES = 3
# Two edges closer than this fraction cannot be told from one with another shape.
_SEPARATION = 0.15
_RADIATION_UNCERTAINTY = 0.25
# Near the pT cut, acceptance and wrong pairings both change fast, and move the fitted edge. In
# simulation it moves by these fractions times (cut / edge)², most for the shape that ends softly.
_NEAR_CUT_SHIFTS = {"same_sign": 0.008, "opposite_sign": 0.03, "phase_space": 0.008}


class _Position(NamedTuple):
    value: float
    decay: NeutralinoDecay
    response: Response
    error: float = 0.0
    cost: float = 0.0


@dataclass(frozen=True)
class Edge:
    """In GeV. `significance` allows for the search; `decays` has each shape's likelihood."""

    value: float
    error: float
    fit_error: float
    systematics: dict[str, float]
    significance: float
    decays: dict[NeutralinoDecay, float]
    by_spectrum: dict[str, tuple[float, float]]


class FittedSpectrum(NamedTuple):
    spectrum: PairSpectrum
    background: Floats
    signal: Floats
    pulls: Floats


@dataclass(frozen=True)
class EdgeSearch:
    """The significant edges in ascending order, and if there are none, the reason."""

    edges: list[Edge] = field(default_factory=list)
    reason: str | None = None
    spectra: list[FittedSpectrum] = field(default_factory=list)


def find_edges(histograms: Histograms, config: Config) -> EdgeSearch:
    """Search both spectra together, adding edges one at a time while they are significant."""
    spectra = pair_spectra(histograms, config.fit.exclude)
    if not spectra:
        return EdgeSearch(
            reason="there are too few lepton pairs, or bins, between 4 and 110 GeV to fit"
        )
    fitter, threshold = _Fitter(spectra, config), config.fit.min_significance
    found: list[_Position] = []
    best = 0.0
    while len(found) < _MOST_EDGES and (candidate := fitter.best_candidate(found)):
        best, position = candidate
        if best < threshold:
            break
        latest = fitter.measure(position, found)
        found.append(min(latest, key=lambda each: each.cost))

    edges = []
    for position in sorted(found):
        others = [each for each in found if each is not position]
        significance = fitter.significance(position, others)
        if significance >= threshold:
            # An earlier edge was measured without the later ones in the model.
            fits = latest if position is found[-1] else fitter.measure(position, others)
            edges.append(_report(fitter, fits, others, significance, histograms))
    reason = (
        f"no edge between {SEARCH_RANGE[0]:g} and {SEARCH_RANGE[1]:g} GeV is significant: "
        f"the best candidate reaches {best:.1f}σ after allowing for the search, "
        f"and {threshold:g}σ is required"
    )
    return EdgeSearch(edges, None if edges else reason, fitter.describe(found))


def _report(
    fitter: "_Fitter",
    fits: list[_Position],
    others: list[_Position],
    significance: float,
    histograms: Histograms,
) -> Edge:
    config = fitter.config
    value, fit_error, likelihoods = _average(fits)
    best = min(fits, key=lambda each: each.cost)

    def refit(spectra: list[PairSpectrum]) -> _Position:
        return _Fitter(spectra, config).measure(best, others, [best.decay])[0]

    alone = {each.spectrum.name: refit([each.spectrum]) for each in fitter.models}
    scale_uncertainty = max(
        config.detector.lepton_scale_uncertainty, config.variations.lepton_scale
    )
    cut = min(max(config.electron.min_pt, config.muon.min_pt), value)
    near_cut = float(likelihoods @ [_NEAR_CUT_SHIFTS[decay] for decay in _DECAYS])
    shifts = {"lepton_scale": scale_uncertainty * value, "acceptance": near_cut * cut**2 / value}
    nominal = np.concatenate([each.spectrum.value for each in fitter.models])
    for label in systematics(config)[1:]:
        source = label.removesuffix("Up").removesuffix("Down")
        varied = pair_spectra(histograms, config.fit.exclude, label)
        if (
            source != "lepton_scale"
            and varied
            and not np.array_equal(np.concatenate([s.value for s in varied]), nominal)
        ):
            shifts[source] = max(shifts.get(source, 0.0), abs(refit(varied).value - best.value))

    scale = config.detector.lepton_scale
    return Edge(
        value=value / scale,
        error=float(np.linalg.norm([fit_error, *shifts.values()])),
        fit_error=fit_error,
        systematics=shifts,
        significance=significance,
        decays=dict(zip(_DECAYS, map(float, likelihoods), strict=True)),
        by_spectrum={
            name: (fit.value / scale, fit.error)
            for name, fit in alone.items()
            if fit.error < 0.1 * value
        },
    )


def _average(fits: list[_Position]) -> tuple[float, float, Floats]:
    """Weight the shapes by their likelihood, so that the error covers not knowing the shape."""
    values, errors, costs = np.array([(fit.value, fit.error, fit.cost) for fit in fits]).T
    likelihoods = np.exp((costs.min() - costs) / 2)
    likelihoods /= likelihoods.sum()
    mean = float(likelihoods @ values)
    return mean, float(np.sqrt(likelihoods @ (errors**2 + (values - mean) ** 2))), likelihoods


class _Fitter:
    def __init__(self, spectra: list[PairSpectrum], config: Config) -> None:
        self.config = config
        self.response = Response(
            config.detector.electron.resolution, config.detector.muon.resolution
        )
        self.models = [SpectrumModel(spectrum, self.response) for spectrum in spectra]

    def best_candidate(self, found: list[_Position]) -> tuple[float, _Position] | None:
        """Rank all positions by a score test, and confirm the best by their likelihood ratio."""
        lowest = max(model.spectrum.low[0] for model in self.models)
        highest = min(model.spectrum.high[-1] for model in self.models)
        trials = [
            _Position(float(value), decay, self.response)
            for value in _POSITIONS[(1.2 * lowest < _POSITIONS) & (highest / 1.1 > _POSITIONS)]
            for decay in _DECAYS
            if all(abs(np.log(value / each.value)) > _SEPARATION for each in found)
        ]
        if not trials:
            return None
        score = np.zeros(len(trials))
        for model, fit in zip(self.models, self._fit(found), strict=True):
            templates = np.array([edge_template(model.spectrum, *trial[:3]) for trial in trials])
            score += np.maximum(model.scores(fit, templates), 0) ** 2
        peaks: list[_Position] = []
        for index in np.argsort(-score):
            distinct = all(abs(np.log(trials[index].value / each.value)) > 0.05 for each in peaks)
            if distinct and len(peaks) < _VERIFIED_CANDIDATES:
                peaks.append(trials[index])
        return max((self.significance(peak, found), peak) for peak in peaks)

    def significance(self, position: _Position, others: list[_Position]) -> float:
        """In standard deviations, with every position and shape of the scan counted as a trial."""
        statistic = 0.0
        for model, without in zip(self.models, self._fit(others), strict=True):
            edges = [*_components(model, others), *_components(model, [position], rigid=True)]
            fit = min(
                model.fit(edges, without.coefficients), model.fit(edges), key=lambda f: f.cost
            )
            # Where the model describes the data badly, a gain in likelihood means less.
            misfit = max(1.0, fit.deviance / len(fit.total))
            statistic += max(without.cost - fit.cost, 0) / misfit
        # Each spectrum has its own signal yield, which cannot be negative.
        statistic = min(statistic, 1200.0)
        local = chi2.sf(statistic, 1) / 2 + chi2.sf(statistic, 2) / 4
        return float(norm.isf(min(local * len(_POSITIONS) * len(_DECAYS), 0.5)))

    def measure(
        self, near: _Position, others: list[_Position], decays: Sequence[NeutralinoDecay] = _DECAYS
    ) -> list[_Position]:
        starts = [fit.coefficients for fit in self._fit([*others, near])]
        return [self._minimise(near._replace(decay=decay), others, starts) for decay in decays]

    def describe(self, found: list[_Position]) -> list[FittedSpectrum]:
        described = []
        for model, fit in zip(self.models, self._fit(found), strict=True):
            spectrum = model.spectrum
            background = fit.expected[:3].sum(axis=0) * spectrum.unit - spectrum.offset
            signal = fit.expected[3:].sum(axis=0) * spectrum.unit
            pulls = 2 * (np.sqrt(spectrum.counts + 0.375) - np.sqrt(fit.total + 0.375))
            described.append(FittedSpectrum(spectrum, background, signal, pulls))
        return described

    def _fit(self, positions: list[_Position]) -> list[SpectrumFit]:
        return [model.fit(_components(model, positions)) for model in self.models]

    def _minimise(
        self, near: _Position, others: list[_Position], starts: list[Floats]
    ) -> _Position:
        """Minuit varies the edge, the resolution and the radiation; the rest is profiled."""
        starts = list(starts)

        def at(edge: float, resolution: float, radiation: float) -> _Position:
            factors = np.exp(
                [
                    resolution * self.config.detector.lepton_resolution_uncertainty,
                    radiation * _RADIATION_UNCERTAINTY,
                ]
            )
            return _Position(edge, near.decay, self.response.scaled(*factors))

        def cost(edge: float, resolution: float, radiation: float) -> float:
            total = resolution**2 + radiation**2
            for index, model in enumerate(self.models):
                fit = model.fit(
                    _components(model, [*others, at(edge, resolution, radiation)]), starts[index]
                )
                total += fit.cost
            return total

        # The three shapes end at different places for the same data, so first look around.
        grid = near.value * np.linspace(0.92, 1.08, 9)
        first = float(min(grid, key=lambda edge: cost(edge, 0, 0)))
        starts = [
            model.fit(_components(model, [*others, at(first, 0, 0)]), start).coefficients
            for model, start in zip(self.models, starts, strict=True)
        ]
        minuit = Minuit(cost, edge=first, resolution=0, radiation=0)
        minuit.limits = [(0.85 * near.value, 1.15 * near.value), (-4, 4), (-4, 4)]
        minuit.errors = [0.005 * first, 0.5, 0.5]
        minuit.strategy, minuit.tol, minuit.precision = 0, 5, 1e-7
        minuit.migrad()
        best = at(*minuit.values)
        return best._replace(error=_interval(minuit, cost), cost=minuit.fval)


def _interval(minuit: Minuit, cost: Callable[[float, float, float], float]) -> float:
    """The edge's error, from how the likelihood falls out to two standard deviations.

    The curvature at the minimum alone is too local: single events near the edge ripple it.
    """
    minuit.hesse()
    best = np.array(minuit.values)
    covariance = np.array(minuit.covariance) if minuit.covariance is not None else np.eye(3)
    valley = covariance[0] / covariance[0, 0] if minuit.accurate else np.array([1.0, 0, 0])
    widths = []
    for sign in (-1, 1):
        distance = float(np.clip(2 * minuit.errors[0], 0.001 * best[0], 0.05 * best[0]))
        for _ in range(4):
            point = best + sign * distance * valley
            rise = max(cost(point[0], *point[1:].clip(-4, 4)) - minuit.fval, 1e-3)
            distance = min(distance * float(np.clip(np.sqrt(4 / rise), 0.4, 2.5)), 0.5 * best[0])
            if 3 < rise < 5:
                break
        widths.append(distance / 2)
    return float(np.mean(widths))


def _components(
    model: SpectrumModel, positions: list[_Position], *, rigid: bool = False
) -> list[Component]:
    return [
        model.edge(edge_template(model.spectrum, *each[:3]), each.value, rigid=rigid)
        for each in positions
    ]
