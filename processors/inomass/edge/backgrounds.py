"""The background model of each spectrum, with what simulation and other events say about it."""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from inomass.config import Config
from inomass.edge import components
from inomass.edge.spectra import (
    CONTROLS,
    MEASURED,
    NO_OSSF,
    SAME_SIGN,
    SOURCES,
    PairSpectrum,
    SpectrumReader,
    holds,
)
from inomass.edge.spectrum_likelihood import Component, EdgeLikelihood, SpectrumFit
from inomass.events.variations import systematics, variation_sources
from inomass.kinematics.arrays import Floats
from inomass.output.histograms import Histograms, nominal
from inomass.output.reading import StoredRun

SIMULATION, NON_PROMPT = "simulation", "non-prompt"


class SimulatedBackground(NamedTuple):
    """A dataset's histograms, scaled to the measured luminosity, and its relative uncertainty.

    It may lack the histograms of a spectrum to which it adds nothing.
    """

    histograms: Histograms
    uncertainty: float

    @classmethod
    def of(cls, whole: Histograms, reader: SpectrumReader, uncertainty: float) -> Self:
        """From all of a dataset's histograms: those of the spectra in which it shows.

        In any other, as WW after flavour subtraction, it would only add noise, so each is scaled
        by its `presence`. A spectrum's control events are kept with it, since they say how much of
        those the dataset already describes.
        """
        kept: Histograms = {}
        for spectrum in MEASURED:
            if weight := presence(reader.read(whole, spectrum)):
                kept |= {name: whole[name] * weight for name in _with_control(whole, spectrum)}
        return cls(kept, uncertainty)


# For each control spectrum: how many measured pairs one of its pairs stands for, and the widths of
# the priors on the logarithm of that factor and on its power of the mass.
_TRANSFER_FACTORS = {
    # Non-prompt leptons have either charge, but heavy-flavour pairs favour opposite ones.
    SAME_SIGN: (1.3, 0.5, 0.2),
    # If flavours are independent, as in top pairs, half of the opposite-sign pairs are OSSF, and a
    # quarter lie in events that have none. Efficiencies that differ by a third move this by 15%.
    NO_OSSF: (2.0, 0.15, 0.1),
}
# How wrong a simulated slope may be, as a power of the mass: 25% over a factor of ten in mass,
# about the size of the higher orders that a generator lacks.
_SIMULATION_TILT = 0.1
# A dataset's share of the total is averaged over so many bins, or its noise would be shapes.
SHARE_BINS = 30
# A template is smoothed as much as its events allow, by the likeliest of these splines, each a
# knot spacing in ln m and a roughness. The last follows a step.
_SMOOTHINGS = ((0.2, 2.0), (0.1, 6.0), (0.05, 12.0), (0.04, 30.0))
# Its statistical uncertainty is kept in this many leading modes, about one for each knot of the
# smoothest spline. Each further one would slow every fit.
_STATISTICAL_MODES = 20
# A template fades in between these significances, as the odds that it is more than noise go from
# a few to a few hundred. Noise alone could only add events, and would bias an edge.
_FADING_IN = (1.5, 3.5)


def background_model(
    reader: SpectrumReader,
    spectra: Sequence[PairSpectrum],
    histograms: Histograms,
    config: Config,
    simulated: Sequence[SimulatedBackground],
) -> list[Component]:
    """Every component of the measured `spectra` but their edges.

    The free continuum stays beside the templates, since no list of datasets is known to be whole.

    Parameters
    ----------
    reader
        The one that made `spectra`, so that the templates get the same bins.
    spectra, histograms
        Those of the measured events. The histograms also have their control spectra.
    config
        Gives the cuts, the detector and the stored variations.
    simulated
        Backgrounds whose events are independent of the measured ones.
    """
    model = []
    for spectrum in spectra:
        model += [components.offset(spectrum)] if spectrum.offset.any() else []
        model += [components.continuum(spectrum, config), components.threshold(spectrum, config)]
        model += components.resonances(spectrum, config)
        model += _from_simulation(reader, spectrum, config, simulated)
        model += _non_prompt(reader, spectrum, histograms, config, simulated)
    return model


def stored_samples(
    run: StoredRun, measured: Sequence[str], config: Config
) -> tuple[Histograms, list[SimulatedBackground]]:
    """The histograms of the `measured` datasets, and the run's simulated backgrounds.

    A background that is itself measured is split, so that its template is independent.

    Parameters
    ----------
    run, measured
        An output folder, and the names of the datasets in it whose sum is measured.
    config
        Gives the bins, and the uncertainty of a background that states none.
    """
    reader, backgrounds = SpectrumReader(config), run.with_role("background")
    parts = [run.total(name for name in measured if name not in backgrounds).histograms]
    simulated = []
    for name in backgrounds:
        whole = run.tally(name).histograms
        uncertainty = run.uncertainty(name, config.fit.background_uncertainty)
        if name in measured:
            # Splitting doubles a dataset's variance, which a faint template is not worth.
            worth = [each for each in MEASURED if presence(reader.read(whole, each)) > 0.5]
            shown = {key: whole[key] for each in worth for key in _with_control(whole, each)}
            half, other = halves(shown, zlib.crc32(name.encode(errors="replace")))
            parts.append(whole | half)
            whole = other
        simulated.append(SimulatedBackground.of(whole, reader, uncertainty))
    stored = [each for each in SOURCES if all(holds(part, each) for part in parts)]
    return added(parts, [name for each in stored for name in SOURCES[each]]), simulated


def halves(histograms: Histograms, seed: int) -> tuple[Histograms, Histograms]:
    """Two independent samples with doubled weights: each bin's events go to one or the other."""
    rng = np.random.default_rng(seed)
    split: tuple[Histograms, Histograms] = ({}, {})
    for name, histogram in histograms.items():
        whole = nominal(histogram)
        effective = whole.values() ** 2 / np.maximum(whole.variances(), 1e-300)
        events = np.maximum(np.rint(effective), 1).astype(np.int64)
        first = rng.binomial(events, 0.5) / events
        for half, share in zip(split, (first, 1 - first), strict=True):
            half[name] = histogram.copy()
            half[name].view().value *= 2 * share
            half[name].view().variance *= 4 * share
    return split


def added(parts: Sequence[Histograms], names: Sequence[str]) -> Histograms:
    """The sum over `parts` of each of the histograms with these `names`."""
    first, *others = parts
    return {name: sum((each[name] for each in others), first[name]) for name in names}


def presence(spectrum: PairSpectrum | None) -> float:
    """From 0 to 1: how surely its pairs are more than none, after any subtraction."""
    return _faded(spectrum.value.sum() / np.sqrt(spectrum.variance.sum())) if spectrum else 0.0


def _with_control(histograms: Histograms, spectrum: str) -> list[str]:
    """The names of a spectrum's histograms, and of those of its control events that are there."""
    return [name for name in SOURCES[spectrum] + SOURCES[CONTROLS[spectrum]] if name in histograms]


def _faded(significance: float) -> float:
    return float(np.interp(significance, _FADING_IN, (0, 1)))


def _non_prompt(
    reader: SpectrumReader,
    spectrum: PairSpectrum,
    histograms: Histograms,
    config: Config,
    simulated: Sequence[SimulatedBackground],
) -> Iterator[Component]:
    """Pairs with a non-prompt lepton, from the control events that no dataset accounts for."""
    control = CONTROLS[spectrum.name]
    described = [each.histograms for each in simulated if holds(each.histograms, control)]
    if template := _template(reader.read(histograms, control, less=described), config):
        shape, statistical = template
        factor, width, tilt = _TRANSFER_FACTORS[control]
        level = np.full(len(shape), width)
        basis = np.column_stack([level, tilt * _log_mass(spectrum, shape), statistical])
        yield Component(NON_PROMPT, spectrum, factor, shape, basis)


def _from_simulation(
    reader: SpectrumReader,
    spectrum: PairSpectrum,
    config: Config,
    simulated: Sequence[SimulatedBackground],
) -> Iterator[Component]:
    """One template for the sum of the datasets. Each may change its share of it."""
    if not (simulated := [each for each in simulated if holds(each.histograms, spectrum.name)]):
        return
    total = added([each.histograms for each in simulated], SOURCES[spectrum.name])
    if not (template := _template(reader.read(total, spectrum.name), config)):
        return
    shape, statistical = template
    parts = [each.histograms for each in simulated]
    shares = smoothed_shares(reader, parts, spectrum.name, systematics(config))
    rates = [each.uncertainty * share for each, share in zip(simulated, shares[:, 0], strict=True)]
    whole = dict(zip(systematics(config), shares.sum(axis=0), strict=True))
    varied = [(whole[f"{each}Up"] - whole[f"{each}Down"]) / 2 for each in variation_sources(config)]
    tilt = _SIMULATION_TILT * _log_mass(spectrum, shape)
    basis = np.column_stack([*rates, *varied, tilt, statistical])
    yield Component(SIMULATION, spectrum, 1.0, shape, basis)


def smoothed_shares(
    reader: SpectrumReader, parts: Sequence[Histograms], name: str, labels: Sequence[str]
) -> Floats:
    """Each of the `parts` over their nominal sum in one spectrum, as (parts, `labels`, bins).

    `labels` are those of the systematic variations, and the first is the nominal one.
    """

    def local(histograms: Histograms, systematic: str) -> Floats:
        content = reader.content(histograms, name, systematic)
        trace = 1e-6 * max(content.mean(), 0)  # Keeps a share defined where there are no events.
        return np.maximum(reader.bins.smooth(content, SHARE_BINS), 0) + trace

    rates = np.array([[local(part, label) for label in labels] for part in parts])
    shares: Floats = rates / np.maximum(rates[:, 0].sum(axis=0), 1e-300)
    return shares.clip(0, 2)  # Beyond twice the total, a variation is noise.


def smoothed_fit(spectrum: PairSpectrum, config: Config) -> SpectrumFit:
    """A spectrum without an edge, as the smoothest curve that its events allow.

    The fit's components are the continuum, the offset, and the resonances.
    """
    others = [components.offset(spectrum), *components.resonances(spectrum, config)]
    best: SpectrumFit | None = None
    start: dict[str, Floats] = {}
    for smoothing in _SMOOTHINGS:
        smooth = components.continuum(spectrum, config, *smoothing)
        if best:  # Begin with the previous curve, and bend it.
            smooth = smooth._replace(scale=1.0, shape=best.contents[smooth.key])
        fit = EdgeLikelihood([smooth, *others]).fit(start)
        others = fit.simplified(others)
        if best and fit.marginal_cost >= best.marginal_cost:
            break
        best = fit
        start = {key: theta for key, theta in fit.parameters.items() if key != smooth.key}
    assert best
    return best


def _template(spectrum: PairSpectrum | None, config: Config) -> tuple[Floats, Floats] | None:
    """A spectrum's smoothed continuum, if it has one. Its peaks are left to the measured events.

    Returns the weighted events in each bin, and the modes of their statistical uncertainty as a
    basis of shape (bins, modes).
    """
    if not (spectrum and presence(spectrum)):
        return None
    fit = smoothed_fit(spectrum, config)
    smooth = fit.likelihood.components[0]
    if not (weight := min(presence(spectrum), _faded(fit.prominence(smooth)))):
        return None
    shape, columns = fit.contents[smooth.key], fit.likelihood.columns[smooth.key]
    errors = smooth.basis @ np.linalg.cholesky(fit.covariance[columns, columns])
    _, _, modes = np.linalg.svd(errors * np.sqrt(shape)[:, None], full_matrices=False)
    return weight * shape, errors @ modes[:_STATISTICAL_MODES].T


def _log_mass(spectrum: PairSpectrum, shape: Floats) -> Floats:
    """ln m in each bin, less its mean over `shape`."""
    log_mass = np.log(spectrum.bins.centre)
    centred: Floats = log_mass - np.average(log_mass, weights=shape)
    return centred
