"""Dilepton mass spectra, prepared so that a Poisson likelihood suits their weighted entries."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from inomass.events.weights import NOMINAL
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import Z_MASS
from inomass.output.histograms import Histograms

FIT_RANGE = (4.0, 110.0)
_RELATIVE_BIN_WIDTH = 0.01
_FEWEST_BINS, _FEWEST_ENTRIES = 20, 10
_SMOOTHING_BINS = 6
# No smooth model is better than this in a bin, however many events the bin holds.
_MODEL_ACCURACY, _MODEL_ACCURACY_AT_Z = 0.01, 0.04


@dataclass(frozen=True)
class PairSpectrum:
    """(value + offset) / unit has the mean and the variance of a Poisson count.

    `unit` is the local Σw² / Σw. `offset` supplies the variance that a subtraction or negative
    weights add without adding to the content.
    """

    name: str
    low: Floats
    high: Floats
    value: Floats
    variance: Floats
    unit: Floats
    offset: Floats

    @property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def counts(self) -> Floats:
        return np.maximum(self.value + self.offset, 0) / self.unit


def pair_spectra(
    histograms: Histograms, exclude: tuple[tuple[float, float], ...] = (), systematic: str = NOMINAL
) -> list[PairSpectrum]:
    """The flavour-subtracted and the trilepton spectrum, leaving out one that is nearly empty."""
    fine = histograms["trilepton_pair_mass"].axes["m_ll"].edges
    starts = _coarse_bins(fine)
    low, high = fine[starts[:-1]], fine[starts[1:]]
    used = np.ones(len(low), bool)
    for start, stop in exclude:
        used &= (high <= start) | (low >= stop)
    if used.sum() < _FEWEST_BINS:
        return []

    def content(name: str) -> Floats:
        histogram = histograms[name][{"systematic": systematic}]
        fine_bins = np.array([histogram.values(), histogram.variances()])[:, : starts[-1]]
        return np.add.reduceat(fine_bins, starts[:-1], axis=1)[:, used]

    trilepton = content("trilepton_pair_mass")
    parts = {
        "flavour_subtracted": (content("dilepton_mass_subtracted"), content("dilepton_mass_emu")),
        "trilepton": (trilepton, 0 * trilepton),
    }
    spectra = (_prepare(name, low[used], high[used], *each) for name, each in parts.items())
    return [spectrum for spectrum in spectra if spectrum]


def _coarse_bins(edges: Floats) -> list[int]:
    starts: list[int] = []
    for index in np.flatnonzero((edges >= FIT_RANGE[0]) & (edges <= FIT_RANGE[1])):
        if not starts or edges[index] >= edges[starts[-1]] * (1 + 0.7 * _RELATIVE_BIN_WIDTH):
            starts.append(int(index))
    return starts


def _prepare(
    name: str, low: Floats, high: Floats, net: Floats, subtracted: Floats
) -> PairSpectrum | None:
    """`net` and `subtracted` each hold the values and the variances."""

    def smooth(values: Floats) -> Floats:
        smoothed: Floats = gaussian_filter1d(values / (high - low), _SMOOTHING_BINS) * (high - low)
        return np.maximum(smoothed, 0)

    value, variance = net
    added, added_variance = value + subtracted[0], variance - subtracted[1]
    if added.sum() <= 0 or added.sum() ** 2 < _FEWEST_ENTRIES * added_variance.sum():
        return None
    typical = added_variance.sum() / added.sum()
    unit = (smooth(added_variance) + 0.1 * typical**2) / (smooth(added) + 0.1 * typical)
    extra_variance = smooth(subtracted[1]) + unit * smooth(subtracted[0])
    accuracy = np.where(np.abs(low - Z_MASS) < 12, _MODEL_ACCURACY_AT_Z, _MODEL_ACCURACY)
    unit += accuracy**2 * smooth(value)
    deepest = maximum_filter1d(np.maximum(-value, 0), 2 * _SMOOTHING_BINS + 1)
    return PairSpectrum(
        name, low, high, value, variance, unit, np.maximum(extra_variance / unit, deepest)
    )
