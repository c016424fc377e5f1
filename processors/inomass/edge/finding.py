"""Finding the edges of the dilepton mass spectrum, and reporting each with its errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, norm

from inomass.config import Config
from inomass.config.measurement import Detector
from inomass.edge.backgrounds import SimulatedBackground, background_model, without_absent_peaks
from inomass.edge.components import OFFSET, QUARKONIA, edge_line
from inomass.edge.lines import TRIANGLE, Decay
from inomass.edge.origins import Origin, meaning_of, origin_of
from inomass.edge.position import DECAYS, EdgeFit, EdgeFitter, EdgePosition, EdgeTrial, centred
from inomass.edge.spectra import FIT_RANGE, Bins, PairSpectrum, SpectrumReader
from inomass.edge.spectrum_likelihood import Component, SpectrumFit
from inomass.events.variations import variation_sources
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import Z_MASS
from inomass.output.histograms import Histograms

# In GeV. Below lie the ψ states, and above it the decay goes through a real Z.
SEARCH_RANGE = (5.0, 86.0)
# Trial positions are two resolutions apart.
_TRIAL_MASSES = np.geomspace(*SEARCH_RANGE, 115)
# The look-elsewhere effect multiplies a local p-value by this. Neighbouring trials are correlated,
# so that in Gaussian pseudo-experiments the factor is only 75 to 150 near a global 3σ. The rest is
# a margin for sparse bins and for flaws of the background model.
_TRIALS_FACTOR = 3 * len(_TRIAL_MASSES)
# Four neutralinos have three splittings from the lightest.
_MOST_EDGES = 3
# Two edges closer than this in ln m cannot be told from one with another shape.
_SEPARATION = 0.15
# Score tests only rank the trials. The best few are fitted, if they reach so many σ (a global 3σ
# needs a local 4.5σ) and this share of the highest.
_FITTED_TRIALS, _LOWEST_SCORE, _LOWEST_SHARE = 3, 2.5, 0.7
# The loss of collimated pairs is fitted if it lowers −2 ln L by this, which is 4σ. Where it is not
# needed, it would only let one decay pass for another.
_COLLIMATED_GAIN = 16.0
# A spectrum whose own error exceeds this fraction of the edge does not resolve it.
_RESOLVED = 0.04
# A deviance for each bin that chance never gives in a hundred bins or more.
_POOR_FIT = 1.7
# Beyond this gain in −2 ln L, which is 34σ, a p-value underflows.
_LARGEST_GAIN = 1200.0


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
    """The likelihood-ratio test of one edge, with its acceptance fixed.

    Attributes
    ----------
    gain
        How much the edge lowers −2 ln L, divided by the χ² for each bin if that is above one.
    edge, without_edge
        The fits with and without it.
    """

    gain: float
    edge: EdgeFit
    without_edge: SpectrumFit

    @property
    def with_edge(self) -> SpectrumFit:
        return self.edge.fit

    @property
    def significance(self) -> float:
        return significance_of(self.gain)


@dataclass(frozen=True)
class EdgeSearch:
    """The significant edges in ascending order, and if there are none, the reason.

    `test` is that of the lowest edge or, without one, of the best candidate that was fitted.
    """

    edges: list[Edge] = field(default_factory=list)
    reason: str | None = None
    spectra: list[FittedSpectrum] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    test: EdgeTest | None = None


class _Search(NamedTuple):
    """`fitter` and `fit` hold every edge `found`. `runner_up` is the best candidate left."""

    fitter: EdgeFitter
    fit: SpectrumFit
    found: list[tuple[EdgeTest, EdgePosition]]
    runner_up: EdgeTest | None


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
        return EdgeSearch(reason=reason)

    background = background_model(reader, spectra, histograms, config, simulated)
    search = _add_edges(EdgeFitter(background, config), reader.bins)
    edges, tests, failure, fit = [], [], None, search.fit
    for fitter, tested, position in _each_beside_the_others(search):
        if tested.significance < config.fit.min_significance:
            continue
        # Only now: during the search, an edge with this freedom could absorb a lower one.
        if _loses_collimated_pairs(fitter, position.best):
            fitter = replace(fitter, collimated=True)
            position = fitter.measure(position.best)
            fit = position.best.fit
        if failure := _why_not_measured(tested, position):
            break  # A higher edge must not pass for the lowest.
        edges.append(_reported(fitter, position, tested.significance, reader, histograms))
        tests.append(tested)

    fitted = [_fitted(spectrum, fit, search.fitter) for spectrum in spectra]
    if edges:
        warnings = [f"No higher edge is given: {failure}."] if failure else []
        if (misfit := _misfit(fit)) > _POOR_FIT:
            warnings.append(
                f"The edge fit describes the spectra badly (χ² = {misfit:.1f} per bin). Look at "
                "its pulls, and give background datasets or skip the range with fit.exclude."
            )
        return EdgeSearch(edges, None, fitted, warnings, tests[0])
    if not (failure or search.fit.converged):
        failure = "the fit of the background did not converge"
    best = search.runner_up
    insignificant = (
        f"no edge between {SEARCH_RANGE[0]:g} and {SEARCH_RANGE[1]:g} GeV is significant: "
        f"the best candidate reaches {best.significance if best else 0:.1f}σ, corrected for the "
        f"look-elsewhere effect, and {config.fit.min_significance:g}σ is required"
    )
    return EdgeSearch([], failure or insignificant, fitted, test=best)


def significance_of(gain: float) -> float:
    """The global significance, in σ, of an edge that lowers −2 ln L by `gain`."""
    gain = min(max(gain, 0), _LARGEST_GAIN)
    # Each of the two spectra has its own signal yield, which cannot be negative.
    local = chi2.sf(gain, 1) / 2 + chi2.sf(gain, 2) / 4
    return float(norm.isf(min(local * _TRIALS_FACTOR, 0.5)))


def _why_not_measured(tested: EdgeTest, position: EdgePosition) -> str | None:
    """The reason why a significant edge has no position to quote, if there is one."""
    if position.value + position.error > Z_MASS:
        return (
            "the spectrum appears to end under the Z peak or beyond it, where an edge cannot be "
            "measured; a decay through a slepton can end there, and a three-body decay cannot"
        )
    # A fit without the edge that stops early would inflate the gain.
    if not (tested.without_edge.converged and position.converged):
        return f"the fit of an edge near {position.value:.1f} GeV did not converge"
    return None


def _add_edges(fitter: EdgeFitter, bins: Bins) -> _Search:
    """Add the best trial to the model until it is no longer significant."""
    fit = fitter.without_edge()
    found: list[tuple[EdgeTest, EdgePosition]] = []
    while True:
        fitter = replace(fitter, background=without_absent_peaks(fitter.background, fit))
        fit = fitter.without_edge(fit.parameters)
        tested = _best_trial(fitter, fit, bins) if len(found) < _MOST_EDGES else None
        if not tested or tested.significance < fitter.config.fit.min_significance:
            return _Search(fitter, fit, found, tested)
        fitter, position = _measured(fitter, tested.edge)
        found.append((tested, position))
        fitter = replace(fitter, others=[*fitter.others, position.best.trial])
        fit = position.best.fit


def _each_beside_the_others(
    search: _Search,
) -> Iterator[tuple[EdgeFitter, EdgeTest, EdgePosition]]:
    """The edges in ascending order. All but the last found were fitted alone, so fit them again."""
    trials, start = search.fitter.others, search.fit.parameters
    for tested, position in sorted(search.found, key=lambda each: each[1].value):
        trial = position.best.trial
        fitter = replace(search.fitter, others=[each for each in trials if each != trial])
        if trial == trials[-1]:
            yield fitter, tested, position
        else:
            again = _tested(fitter, fitter.without_edge(start), trial)
            yield fitter, again, fitter.measure(fitter.locate(trial, start))


@lru_cache(maxsize=4)
def _trials(low: tuple[float, ...], high: tuple[float, ...]) -> tuple[list[EdgeTrial], Floats]:
    """The edges to try, and their shapes as (trials, bins), for bins with these bounds in GeV.

    Each needs bins on both sides: a fifth of its mass below, and a tenth above.
    """
    bins, masses = Bins(np.array(low), np.array(high)), _TRIAL_MASSES
    inside = masses[(masses > 1.2 * bins.low[0]) & (masses < bins.high[-1] / 1.1)]
    trials = [EdgeTrial("", float(mass), decay) for mass in inside for decay in DECAYS]
    shapes = [edge_line(*each, Detector()).fold(bins)[0] for each in trials]
    return trials, np.reshape(shapes, (len(trials), len(bins.low)))


def _best_trial(fitter: EdgeFitter, without: SpectrumFit, bins: Bins) -> EdgeTest | None:
    """Rank all trials by a score test, and compare the best by their likelihood ratio."""

    def apart(trial: EdgeTrial, others: Sequence[EdgeTrial]) -> bool:
        return all(abs(np.log(trial.mass / each.mass)) > _SEPARATION for each in others)

    trials, shapes = _trials(tuple(bins.low), tuple(bins.high))
    scores = [without.scores(each, shapes).clip(0) for each in without.likelihood.spectra]
    score = np.linalg.norm(scores, axis=0)
    best: list[EdgeTrial] = []
    lowest = _LOWEST_SCORE
    for index in np.argsort(-score):
        if score[index] < lowest or len(best) == _FITTED_TRIALS:
            break
        if apart(trials[index], [*fitter.others, *best]):
            best.append(trials[index]._replace(name=f"edge {len(fitter.others)}"))
            lowest = max(lowest, _LOWEST_SHARE * score[index])
    fitted = [_tested(fitter, without, trial) for trial in best]
    distinct = [each for each in fitted if apart(each.edge.trial, fitter.others)]
    return min(distinct, key=lambda each: each.edge.fit.cost, default=None)


def _tested(fitter: EdgeFitter, without: SpectrumFit, trial: EdgeTrial) -> EdgeTest:
    """Test an edge of fixed acceptance, which cannot bend to fit a flaw of the background."""
    edge = fitter.locate(trial, without.parameters, rigid=True)
    if without.cost - edge.fit.cost > _LOWEST_SCORE**2:
        # The gain may only be that of a better minimum for the background, found on the way.
        without = min(without, fitter.without_edge(edge.fit.parameters), key=lambda fit: fit.cost)
    # Where the model describes the data badly, a gain in likelihood means less.
    misfit = max(1.0, _misfit(edge.fit))
    return EdgeTest(max(without.cost - edge.fit.cost, 0) / misfit, edge, without)


def _misfit(fit: SpectrumFit) -> float:
    """The deviance for each bin, which is about one, or less if many bins are empty."""
    return fit.model.deviance / len(fit.model.expected)


def _measured(fitter: EdgeFitter, near: EdgeFit) -> tuple[EdgeFitter, EdgePosition]:
    """Measure an edge, after dropping the peaks that had only stood in for it."""
    edge = fitter.locate(near.trial, centred(near))
    fitter = replace(fitter, background=without_absent_peaks(fitter.background, edge.fit))
    # A false peak at the edge can pull it so far that the peak still seems needed. So the edge is
    # also measured without the peaks in its reach, and the likelier outcome is kept.
    clear = [
        each
        for each in fitter.background
        if each.name not in QUARKONIA
        or abs(np.log(min(QUARKONIA[each.name]) / edge.trial.mass)) > 2 * _SEPARATION
    ]
    fitters = [fitter]
    if len(clear) < len(fitter.background):
        fitters.append(replace(fitter, background=clear))
    outcomes = ((each, each.measure(edge)) for each in fitters)
    return min(outcomes, key=lambda outcome: outcome[1].best.fit.marginal_cost)


def _loses_collimated_pairs(fitter: EdgeFitter, edge: EdgeFit) -> bool:
    """Whether no decay describes the events without that loss."""
    lossy = replace(fitter, collimated=True).each_decay(edge)
    needed = min(each.fit.marginal_cost for each in lossy) + _COLLIMATED_GAIN
    return all(each.fit.marginal_cost > needed for each in fitter.each_decay(edge))


def _reported(
    fitter: EdgeFitter,
    position: EdgePosition,
    significance: float,
    reader: SpectrumReader,
    histograms: Histograms,
) -> Edge:
    """Correct a position for the lepton scale, and add the systematic errors."""
    config, best, spectra = fitter.config, position.best, position.best.fit.likelihood.spectra

    def refit(spectra: Sequence[PairSpectrum]) -> EdgeFit:
        background = [each for one in spectra for each in _moved(fitter.background, one)]
        return replace(fitter, background=background).locate(best.trial, centred(best))

    scale = config.detector.lepton_scale
    uncertainty = max(config.detector.lepton_scale_uncertainty, config.variations.lepton_scale)
    shifts = {"lepton_scale": uncertainty * position.value / scale}
    origin, triangle = origin_of(position.decays), position.triangle / scale
    if origin == "ambiguous":  # The root mean square of what the other decay would change.
        distance = abs(triangle - position.value / scale)
        shifts["slepton_decay"] = distance * position.decays[TRIANGLE] ** 0.5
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
        significance=significance,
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


def _fitted(spectrum: PairSpectrum, fit: SpectrumFit, fitter: EdgeFitter) -> FittedSpectrum:
    """One spectrum's part of the fit, without its offset."""
    parts = {
        each.name: fit.contents[each.key]
        for each in fit.likelihood.components
        if each.spectrum is spectrum
    }
    signal = sum((parts.pop(each.name) for each in fitter.others), np.zeros(len(spectrum.value)))
    if OFFSET in parts:
        parts[OFFSET] = parts[OFFSET] - spectrum.offset
    expected = fit.model.expected[fit.likelihood.rows[spectrum.name]]
    # Anscombe's transform makes a Poisson count nearly normal, with a width of a half.
    pulls = 2 * (np.sqrt(spectrum.count + 3 / 8) - np.sqrt(expected + 3 / 8))
    return FittedSpectrum(spectrum, parts, signal, pulls)
