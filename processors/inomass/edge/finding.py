"""Finding the edges of the dilepton mass spectrum, and reporting each with its errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from inomass.config import Config
from inomass.config.measurement import Detector
from inomass.edge.acceptance import USUAL_CONE, CollimatedLoss
from inomass.edge.backgrounds import SimulatedBackground, background_model
from inomass.edge.components import OFFSET, edge_line
from inomass.edge.lines import Decay
from inomass.edge.origins import Origin, doubt_of, meaning_of, origin_of
from inomass.edge.position import DECAYS, EdgeFit, EdgeFitter, EdgePosition, EdgeTrial, centred
from inomass.edge.spectra import FIT_RANGE, Bins, PairSpectrum, SpectrumReader
from inomass.edge.spectrum_likelihood import Component, SpectrumFit
from inomass.events.variations import variation_sources
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import Z_MASS
from inomass.output.histograms import Histograms

# In GeV. Below lie the ψ states, and above it the decay goes through a real Z.
SEARCH_RANGE = (5.0, 86.0)
# Trial positions are two resolutions apart. Those in one row are copies of its middle one's shape.
_TRIAL_MASSES = np.geomspace(*SEARCH_RANGE, 115).reshape(-1, 5)
# The look-elsewhere effect multiplies a local p-value by this times the local significance. Near a
# global 3σ, `tests/benchmarks/edge.py look_elsewhere` gives 9 to 34 for various backgrounds.
_TRIALS_PER_SIGMA = 35.0
# Four neutralinos have three splittings from the lightest.
_MOST_EDGES = 3
# Two edges closer than this in ln m cannot be told from one with another shape.
_SEPARATION = 0.15
# Score tests only rank the trials. The best few are fitted, if they reach so many σ (a global 1σ
# needs a local 3.3σ) and this share of the highest.
_FITTED_TRIALS, _LOWEST_SCORE, _LOWEST_SHARE = 3, 2.5, 0.7
# A spectrum whose own error exceeds this fraction of the edge does not resolve it.
_RESOLVED = 0.04
# A deviance for each bin that chance never gives in a hundred bins or more.
_POOR_FIT = 1.7

_EDGE = "edge"
Status = Literal["found", "not_significant", "too_few", "beyond_range", "not_converged"]


@dataclass(frozen=True)
class Edge:
    """One measured edge. Masses and errors are in GeV.

    Attributes
    ----------
    value, error
        The edge and its total uncertainty: `fit_error` and `systematics` in quadrature.
    fit_error
        From the likelihood, with its nuisance parameters and the unknown decay.
    systematics
        The lepton scale, each stored variation that moves the edge, and, if the origin is
        ambiguous, the chance of a slepton decay.
    significance
        In σ, corrected for the look-elsewhere effect.
    decays
        Each decay's probability, if all were equally likely beforehand.
    by_spectrum
        The value and fit error from each spectrum that resolves the edge alone.
    origin
        "three_body" if the edge is m₂ − m₁, "two_body" if it has the triangular shape of a decay
        through a slepton, and "ambiguous" if the events cannot tell.
    meaning
        The same in words, for the user.
    """

    value: float
    error: float
    fit_error: float
    systematics: dict[str, float]
    significance: float
    decays: dict[Decay, float]
    by_spectrum: dict[str, tuple[float, float]]
    origin: Origin
    meaning: str


class FittedSpectrum(NamedTuple):
    """The fitted `backgrounds` by name and `signal` in weighted events, and the `pulls`.

    Each array has a number for each bin of `spectrum`.
    """

    spectrum: PairSpectrum
    backgrounds: dict[str, Floats]
    signal: Floats
    pulls: Floats


class EdgeTest(NamedTuple):
    """The likelihood-ratio test of one edge.

    Attributes
    ----------
    fitter
        Holds the background and the other edges.
    decays, without_edge
        The fits with the edge of each decay, and the fit without it.
    """

    fitter: EdgeFitter
    decays: list[EdgeFit]
    without_edge: SpectrumFit

    @property
    def edge(self) -> EdgeFit:
        """That of the decay which fits best."""
        return min(self.decays, key=lambda each: each.fit.cost)

    @property
    def gain(self) -> float:
        """How much the edge lowers −2 ln L. Amid structure that no model has, that means less."""
        fit = self.edge.fit
        return max(self.without_edge.cost - fit.cost, 0.0) / fit.scatter

    @property
    def significance(self) -> float:
        return significance_of(self.gain)


@dataclass(frozen=True)
class EdgeSearch:
    """The significant `edges` in ascending order. Unless the `status` is "found", there are none.

    `reason` then says why, in words. `test` is that of the lowest edge or of the best candidate.
    """

    status: Status
    edges: list[Edge] = field(default_factory=list)
    reason: str | None = None
    spectra: list[FittedSpectrum] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    test: EdgeTest | None = None


def find_edges(
    histograms: Histograms, config: Config, simulated: Sequence[SimulatedBackground] = ()
) -> EdgeSearch:
    """Search both spectra together, adding edges one at a time while they are significant.

    Parameters
    ----------
    histograms
        Those of the measured events.
    config
        Gives the cuts, the detector and the settings of `[fit]`.
    simulated
        Backgrounds whose events are independent of the measured ones.

    Returns
    -------
    EdgeSearch
        The edges in GeV and the fitted spectra.
    """
    reader = SpectrumReader(config, histograms)
    spectra = reader.measured(histograms)
    if not spectra:
        low, high = FIT_RANGE
        reason = f"there are too few lepton pairs, or bins, between {low:g} and {high:g} GeV to fit"
        return EdgeSearch("too_few", reason=reason)

    background = background_model(reader, spectra, histograms, config, simulated)
    fit, found, runner_up = _search(EdgeFitter(background, config), reader.bins)
    fitted = [_fitted(spectrum, fit) for spectrum in spectra]
    edges: list[Edge] = []
    warnings = []
    for test in found:
        position = test.fitter.measure(test.decays)
        if failure := _why_not_measured(test, position):
            if not edges:  # A higher edge must not pass for the lowest.
                return EdgeSearch(failure[0], [], failure[1], fitted, test=test)
            warnings.append(f"No higher edge is given: {failure[1]}.")
            break
        edges.append(_reported(test, position, reader, histograms))

    if edges:
        if fit.misfit > _POOR_FIT:
            warnings.append(
                f"The edge fit describes the spectra badly (χ² = {fit.misfit:.1f} per bin). Look "
                "at its pulls, and give background datasets or skip the range with fit.exclude."
            )
        return EdgeSearch("found", edges, None, fitted, warnings, found[0])
    if not fit.converged:
        return EdgeSearch("not_converged", [], "the fit of the background did not converge", fitted)
    reason = (
        f"no edge between {SEARCH_RANGE[0]:g} and {SEARCH_RANGE[1]:g} GeV is significant: the best "
        f"candidate reaches {runner_up.significance if runner_up else 0:.1f}σ, corrected for the "
        f"look-elsewhere effect, and {config.fit.min_significance:g}σ is required"
    )
    return EdgeSearch("not_significant", [], reason, fitted, test=runner_up)


def significance_of(gain: float) -> float:
    """The global significance, in σ, of an edge that lowers −2 ln L by `gain`.

    Examples
    --------
    >>> [round(significance_of(gain), 1) for gain in (4, 25, 2500)]
    [0.0, 3.5, 49.8]
    """
    root = math.sqrt(max(gain, 1))
    # Each of the two spectra has its own signal yield, which cannot be negative. So the local
    # p-value is P(χ²₁ > gain) / 2 + P(χ²₂ > gain) / 4. Its logarithm does not underflow.
    local = np.logaddexp(log_ndtr(-root), -(root**2) / 2 - math.log(4))
    overall = min(local + math.log(_TRIALS_PER_SIGMA * root), math.log(0.5))
    return abs(float(ndtri_exp(overall)))


def _why_not_measured(test: EdgeTest, position: EdgePosition) -> tuple[Status, str] | None:
    """The reason why a significant edge has no position to quote, if there is one."""
    if position.value + 2 * position.error > Z_MASS:  # No end beyond the Z is ever tried.
        return "beyond_range", (
            "the spectrum appears to end under the Z peak or beyond it, where an edge cannot be "
            "measured; a decay through a slepton can end there, and a three-body decay cannot"
        )
    # A fit without the edge that stops early would inflate the gain.
    if not (test.without_edge.converged and position.converged):
        return "not_converged", f"the fit of an edge near {position.value:.1f} GeV did not converge"
    return None


def _search(fitter: EdgeFitter, bins: Bins) -> tuple[SpectrumFit, list[EdgeTest], EdgeTest | None]:
    """Add edges while they are significant, and then take back any that the later ones explain.

    Returns the fit with all that remain, their tests in ascending order, and that of a runner-up.
    """
    required = fitter.config.fit.min_significance
    trials, shapes = _trials(tuple(bins.low), tuple(bins.high), CollimatedLoss.of(fitter.config))
    fit = fitter.without_edge()
    found: list[EdgeTest] = []
    while len(found) < _MOST_EDGES:
        test = _best_trial(fitter.simplified(fit), fit, trials, shapes)
        if not test or test.significance < required:
            break
        found.append(test)
        fitter, fit = replace(test.fitter, others=[*fitter.others, test.edge.trial]), test.edge.fit
    if len(found) < 2:
        return fit, found, test
    while True:
        found = [_tested_again(fitter, fit, trial) for trial in fitter.others]
        weakest = min(found, key=lambda each: each.gain)
        if weakest.significance >= required:
            return fit, sorted(found, key=lambda each: each.edge.trial.mass), None
        fitter, fit = weakest.fitter, weakest.without_edge
        if not fitter.others:
            return fit, [], weakest


@lru_cache(maxsize=4)
def _trials(
    low: tuple[float, ...], high: tuple[float, ...], loss: CollimatedLoss
) -> tuple[list[EdgeTrial], Floats]:
    """The edges to try, and their shapes as (trials, bins), for bins with these bounds in GeV.

    Each needs bins on both sides: a fifth of its mass below, and a tenth above.
    """
    trials, shapes = [], []
    # A soft end is found by the whole of its shape, which a hidden cone changes.
    isolated = loss._replace(cone=math.hypot(loss.cone, USUAL_CONE))
    kinds: list[tuple[Decay, CollimatedLoss]] = [(each, loss) for each in DECAYS]
    for masses, (decay, lost) in product(_TRIAL_MASSES, [*kinds, ("opposite_sign", isolated)]):
        line = edge_line("", float(np.median(masses)), decay, Detector(), lost)
        shrunk = Bins(*(np.outer(line.mass / masses, each).ravel() for each in (low, high)))
        for mass, shape in zip(masses, np.split(line.fold(shrunk)[0], len(masses)), strict=True):
            if 1.2 * low[0] < mass < high[-1] / 1.1:
                trials.append(EdgeTrial("", float(mass), decay))
                shapes.append(shape)
    return trials, np.reshape(shapes, (len(trials), len(low)))


def _best_trial(
    fitter: EdgeFitter, without: SpectrumFit, trials: Sequence[EdgeTrial], shapes: Floats
) -> EdgeTest | None:
    """Rank all trials by a score test, and compare the best by their likelihood ratio."""

    def apart(trial: EdgeTrial, others: Sequence[EdgeTrial]) -> bool:
        return all(abs(math.log(trial.mass / each.mass)) > _SEPARATION for each in others)

    scores = [without.scores(each, shapes).clip(0) for each in without.likelihood.spectra]
    score = np.linalg.norm(scores, axis=0)
    best: list[EdgeTrial] = []
    lowest = _LOWEST_SCORE
    for index in np.argsort(-score):
        if score[index] < lowest or len(best) == _FITTED_TRIALS:
            break
        if apart(trials[index], [*fitter.others, *best]):
            best.append(trials[index]._replace(name=f"{_EDGE} {len(fitter.others)}"))
            lowest = max(lowest, _LOWEST_SHARE * score[index])
    located = [fitter.locate(trial, without.parameters) for trial in best]
    distinct = [each for each in located if apart(each.trial, fitter.others)]
    # The integrated likelihood charges for a peak that only completes too low an edge.
    edge = min(distinct, key=lambda each: each.fit.marginal_cost, default=None)
    return edge and _tested(fitter, without, edge)


def _tested_again(fitter: EdgeFitter, fit: SpectrumFit, trial: EdgeTrial) -> EdgeTest:
    """Test one of the edges that `fitter` and `fit` hold, beside the others."""
    fitter = replace(fitter, others=[each for each in fitter.others if each != trial])
    return _tested(
        fitter, fitter.without_edge(fit.parameters), fitter.locate(trial, fit.parameters)
    )


def _tested(fitter: EdgeFitter, without: SpectrumFit, edge: EdgeFit) -> EdgeTest:
    """Test a located edge with each decay, unless it is nowhere near significant."""
    test = EdgeTest(fitter, [edge], without)
    if test.significance < fitter.config.fit.min_significance / 2:
        return test
    edge = fitter.past_the_peak(edge)
    simple = fitter.simplified(edge.fit)
    test = EdgeTest(simple, simple.each_decay(edge), without)
    # The gain may only be that of a better minimum for the background, found on the way.
    again = fitter.without_edge(test.edge.fit.parameters)
    return test._replace(without_edge=min(without, again, key=lambda fit: fit.cost))


def _reported(
    test: EdgeTest, position: EdgePosition, reader: SpectrumReader, histograms: Histograms
) -> Edge:
    """Correct a position for the lepton scale, and add the systematic errors."""
    fitter, best = test.fitter, position.best
    config, spectra = fitter.config, best.fit.likelihood.spectra
    averaged = [each for each in fitter.background if each.key in best.fit.contents]

    def refit(spectra: Sequence[PairSpectrum]) -> EdgeFit:
        background = [each for one in spectra for each in _moved(averaged, one)]
        return replace(fitter, background=background).locate(best.trial, centred(best))

    scale = config.detector.lepton_scale
    uncertainty = max(config.detector.lepton_scale_uncertainty, config.variations.lepton_scale)
    shifts = {"lepton_scale": uncertainty * position.value / scale}
    origin, triangle = origin_of(position.decays), position.triangle / scale
    if origin == "ambiguous":  # The root mean square of what the other decay would change.
        distance = abs(triangle - position.value / scale)
        shifts["slepton_decay"] = distance * doubt_of(position.decays) ** 0.5
    unvaried = cache(lambda: refit(spectra))  # Most fits have no variation, and never need it.
    for source, way in product(variation_sources(config), ("Up", "Down")):
        varied = [reader.read(histograms, each.name, source + way) or each for each in spectra]
        moved = any(np.any(a.value != b.value) for a, b in zip(varied, spectra, strict=True))
        if moved and source != "lepton_scale":
            shift = abs(refit(varied).trial.mass - unvaried().trial.mass) / scale
            shifts[source] = max(shifts.get(source, 0.0), shift)

    alone = {each.name: refit([each]) for each in spectra}
    return Edge(
        value=position.value / scale,
        error=float(np.linalg.norm([position.error / scale, *shifts.values()])),
        fit_error=position.error / scale,
        systematics=shifts,
        significance=test.significance,
        decays=position.decays,
        by_spectrum={
            name: (each.trial.mass / scale, each.error / scale)
            for name, each in alone.items()
            if each.fit.converged and each.error < _RESOLVED * position.value
        },
        origin=origin,
        meaning=meaning_of(position.decays, triangle),
    )


def _moved(background: Sequence[Component], spectrum: PairSpectrum) -> list[Component]:
    """The components of the spectrum of that name, applied to `spectrum`'s events."""
    return [
        each._replace(
            spectrum=spectrum, shape=spectrum.offset if each.name == OFFSET else each.shape
        )
        for each in background
        if each.spectrum.name == spectrum.name
    ]


def _fitted(spectrum: PairSpectrum, fit: SpectrumFit) -> FittedSpectrum:
    """One spectrum's part of the fit, without its offset."""
    parts = {
        each.name: fit.contents[each.key]
        for each in fit.likelihood.components
        if each.spectrum is spectrum
    }
    edges = [name for name in parts if name.startswith(_EDGE)]
    signal = sum(map(parts.pop, edges), np.zeros(len(spectrum.value)))
    if OFFSET in parts:
        parts[OFFSET] = parts[OFFSET] - spectrum.offset
    expected = fit.model.expected[fit.likelihood.rows[spectrum.name]]
    # Anscombe's transform makes a Poisson count nearly normal, with a width of a half.
    pulls = 2 * (np.sqrt(spectrum.count + 3 / 8) - np.sqrt(expected + 3 / 8))
    return FittedSpectrum(spectrum, parts, signal, pulls)
