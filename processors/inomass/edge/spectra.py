"""Dilepton mass spectra, prepared so that a Poisson likelihood suits their weighted entries."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from inomass.config import Config
from inomass.events.weights import NOMINAL
from inomass.kinematics.arrays import Floats
from inomass.output.histograms import NO_OSSF_MASS, Histogram, Histograms, nominal

# From above the φ meson to far enough beyond the Z to see both of its sides, in GeV.
FIT_RANGE = (1.5, 110.0)

MEASURED = FLAVOUR_SUBTRACTED, TRILEPTON = "flavour_subtracted", "trilepton"
SAME_SIGN, NO_OSSF = "same_sign", "no_ossf"
# The events without a signal that show each measured spectrum's non-prompt leptons.
CONTROLS = {FLAVOUR_SUBTRACTED: SAME_SIGN, TRILEPTON: NO_OSSF}
# The histograms of each spectrum. One that has three is r·ee + μμ/r − eμ.
SOURCES = {
    FLAVOUR_SUBTRACTED: ["dilepton_mass_ee", "dilepton_mass_mumu", "dilepton_mass_emu"],
    TRILEPTON: ["trilepton_pair_mass"],
    SAME_SIGN: ["same_sign_mass_ee", "same_sign_mass_mumu", "same_sign_mass_emu"],
    NO_OSSF: [NO_OSSF_MASS],
}

# Stored bins are joined until they are this wide in ln m, which is about half the resolution.
_NARROWEST_BIN = 0.007
# With fewer, a spectrum has less information than its continuum has parameters.
_FEWEST_BINS, _FEWEST_ENTRIES = 20, 10
# Local averages span enough bins that no bin's own fluctuation decides its variance.
_SMOOTHING_BINS = 6
# A relative error that each bin gets in quadrature. Leading-logarithm FSR, Gaussians and splines
# are no more exact, and under millions of Z events their flaws would pass for edges. It widens
# the error of a bin of 100 events by 0.5%, and that of 10,000 by 41%.
_MODEL_ACCURACY = 0.01
# An empty range this long in ln m, beside as long a one with so many pairs, is the work of a cut.
# Chance would leave it empty once in 20,000 times.
_SHORTEST_GAP, _PAIRS_BESIDE_GAP = 0.1, 10


@dataclass(frozen=True, eq=False)
class Bins:
    """The lower and upper bound of each fitted bin, in GeV. Excluded ranges leave gaps."""

    low: Floats
    high: Floats

    @cached_property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    @cached_property
    def width(self) -> Floats:
        return self.high - self.low

    @cached_property
    def log_bounds(self) -> Floats:
        """ln `low` and ln `high`, as two rows."""
        return np.array([np.log(self.low), np.log(self.high)])

    def smooth(self, content: Floats, bins: int = _SMOOTHING_BINS) -> Floats:
        """The average of `content`, which has a number for each bin, over about so many bins."""
        density: Floats = gaussian_filter1d(content / self.width, bins)
        return density * self.width


@dataclass(frozen=True)
class PairSpectrum:
    """A spectrum whose (value + offset) / unit has the mean and variance of a Poisson count.

    Attributes
    ----------
    value, variance
        Σw and Σw² in each bin, after any subtraction.
    unit
        The weight that counts as one event in each bin: about the local Σw² / Σw.
    offset
        In weighted events for each bin. It supplies the variance that a subtraction or negative
        weights add without adding to the content.
    """

    name: str
    bins: Bins
    value: Floats
    variance: Floats
    unit: Floats
    offset: Floats

    @cached_property
    def count(self) -> Floats:
        """n in each bin."""
        return np.maximum(self.value + self.offset, 0) / self.unit


class SpectrumReader:
    """Makes spectra in the fit's bins from stored histograms.

    Parameters
    ----------
    config
        Gives the stored binning, the ranges to exclude and the ratio of lepton efficiencies.
    measured
        The histograms of the measured events. A range that a cut has emptied is excluded too.
    """

    def __init__(self, config: Config, measured: Histograms | None = None) -> None:
        axis = config.binning.dilepton_mass
        stored = np.linspace(axis.start, axis.stop, axis.bins + 1)
        starts: list[int] = []
        for index in np.flatnonzero((stored >= FIT_RANGE[0]) & (stored <= FIT_RANGE[1])):
            if not starts or stored[index] >= stored[starts[-1]] * (1 + _NARROWEST_BIN):
                starts.append(int(index))
        first, last = np.array(starts[:-1], int), np.array(starts[1:], int)
        used = np.ones(len(first), bool)
        for low, high in (*config.fit.exclude, *(_cut_away(measured, stored) if measured else ())):
            used &= (stored[last] <= low) | (stored[first] >= high)
        self.bins = Bins(stored[first[used]], stored[last[used]])
        self._starts, self._used = starts, used
        self._efficiency_ratio = config.selection.efficiency_ratio

    def measured(self, histograms: Histograms) -> list[PairSpectrum]:
        """The flavour-subtracted and the trilepton spectrum, less any that is nearly empty."""
        spectra = (self.read(histograms, name) for name in MEASURED)
        return [spectrum for spectrum in spectra if spectrum]

    def read(
        self,
        histograms: Histograms,
        name: str,
        systematic: str = NOMINAL,
        less: Sequence[Histograms] = (),
    ) -> PairSpectrum | None:
        """One spectrum, or None if its histograms are missing or nearly empty.

        Parameters
        ----------
        histograms
            Those of any sample, in the stored binning.
        name
            A key of `SOURCES`.
        systematic
            A label of the histograms' first axis.
        less
            The histograms of other samples, to subtract.
        """
        if len(self.bins.low) < _FEWEST_BINS or not holds(histograms, name):
            return None
        added, subtracted = self._parts(histograms, name, systematic)
        for other in less:
            its_added, its_subtracted = self._parts(other, name, systematic)
            added, subtracted = added + its_subtracted, subtracted + its_added
        return _as_poisson(name, self.bins, added, subtracted)

    def content(self, histograms: Histograms, name: str, systematic: str = NOMINAL) -> Floats:
        """Σw in each bin of one spectrum, however few its entries."""
        added, subtracted = self._parts(histograms, name, systematic)
        content: Floats = added[0] - subtracted[0]
        return content

    def variance(self, histograms: Histograms, name: str) -> Floats:
        """Σw² in each bin of one spectrum, however few its entries."""
        added, subtracted = self._parts(histograms, name, NOMINAL)
        variance: Floats = added[1] + subtracted[1]
        return variance

    def _parts(self, histograms: Histograms, name: str, systematic: str) -> tuple[Floats, Floats]:
        """What is added and what is subtracted, each as [Σw or Σw², bin]."""

        def rebinned(source: str) -> Floats:
            histogram = histograms[source]
            row = histogram.axes["systematic"].index(systematic)
            sums = np.array([histogram.values()[row], histogram.variances()[row]])
            joined = np.add.reduceat(sums[:, : self._starts[-1]], self._starts[:-1], axis=1)
            return joined[:, self._used]

        parts = [rebinned(source) for source in SOURCES[name]]
        if len(parts) == 1:
            return parts[0], np.zeros_like(parts[0])
        ee, mumu, emu = parts
        ratio = self._efficiency_ratio ** np.array([[1], [2]])
        return ee * ratio + mumu / ratio, emu


def holds(histograms: Histograms, name: str) -> bool:
    """Whether a spectrum's histograms are there. Older folders lack the no-OSSF events."""
    return set(SOURCES[name]) <= set(histograms)


def _cut_away(histograms: Histograms, bounds: Floats) -> Iterator[tuple[float, float]]:
    """The ranges in GeV that a cut on the mass has emptied, with one more bin on each side.

    A sudden end could be an edge, so a gap is known by the sudden start after it, or by the end of
    the eμ pairs, which have no edge. `bounds` are those of the stored bins.
    """
    ee, mumu, emu, trilepton = (
        nominal(histograms[name]) for each in MEASURED for name in SOURCES[each]
    )
    ratio = np.exp(_SHORTEST_GAP)

    def crowded(histogram: Histogram, low: float) -> bool:
        inside = (bounds[:-1] >= low) & (bounds[:-1] < low * ratio)
        value, variance = histogram.values()[inside].sum(), histogram.variances()[inside].sum()
        return bool(value**2 > _PAIRS_BESIDE_GAP * variance)

    for histogram in (ee + mumu, trilepton):
        filled = np.flatnonzero(histogram.variances())
        for before, after in pairwise([-1, *filled]):
            long = after > before + 1 and bounds[after] > ratio * bounds[before + 1]
            if long and crowded(histogram, bounds[after]):
                yield bounds[max(before, 0)], bounds[after + 1]
    filled = np.flatnonzero(emu.variances(flow=True)[1:])  # The overflow counts as a bin.
    if len(filled) and filled[-1] < len(bounds) - 2 and crowded(emu, bounds[filled[-1]] / ratio):
        yield bounds[filled[-1]], np.inf


def _as_poisson(name: str, bins: Bins, added: Floats, subtracted: Floats) -> PairSpectrum | None:
    """`added` and `subtracted` are each [Σw or Σw², bin]."""

    def smooth(content: Floats) -> Floats:
        return np.maximum(bins.smooth(content), 0)

    sum_of_weights, sum_of_squares = added.sum(axis=1)
    if sum_of_weights <= 0 or sum_of_weights**2 < _FEWEST_ENTRIES * sum_of_squares:
        return None
    value, variance = added[0] - subtracted[0], added[1] + subtracted[1]
    # A tenth of a typical event in every bin keeps the unit defined where there are none.
    typical = sum_of_squares / sum_of_weights
    unit = (smooth(added[1]) + 0.1 * typical**2) / (smooth(added[0]) + 0.1 * typical)
    extra_variance = smooth(subtracted[1]) + unit * smooth(subtracted[0])
    unit += _MODEL_ACCURACY**2 * np.maximum(value, 0)
    deepest = maximum_filter1d(np.maximum(-value, 0), 2 * _SMOOTHING_BINS + 1)
    offset = np.maximum(extra_variance / unit, deepest)
    return PairSpectrum(name, bins, value, variance, unit, offset)
