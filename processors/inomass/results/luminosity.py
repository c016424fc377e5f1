"""Whose errors a fit of simulation has: those of the sample's size, not of its luminosity."""

from collections.abc import Sequence
from typing import NamedTuple

from inomass.output.histograms import nominal
from inomass.output.reading import StoredRun

# Beyond this factor in the luminosity, the statistical errors are wrong by more than 40%.
_FAR = 2.0
# Each selected dilepton or trilepton event enters one of these once.
_SPECTRA = "dilepton_mass_ee", "dilepton_mass_mumu", "dilepton_mass_emu", "trilepton_m_3l"


class SampleLuminosity(NamedTuple):
    """In fb⁻¹. `equivalent` is the effective number of simulated events over the cross-section."""

    equivalent: float
    declared: float
    dataset: str
    is_signal: bool


def sample_luminosities(run: StoredRun, datasets: Sequence[str]) -> list[SampleLuminosity]:
    """In ascending order. There are none if any dataset is recorded or has no cross-section."""
    found = []
    for name in datasets:
        record = run.summary.datasets[name]
        declared = record.sample.luminosity
        if not declared or any(file.recorded for file in record.files):
            return []
        histograms = run.tally(name).histograms
        selected = [nominal(histograms[each]).sum(flow=True) for each in _SPECTRA]
        total, squares = (sum(each[key] for each in selected) for key in ("value", "variance"))
        if total <= 0:  # Without selected events, only the mean weight is known.
            total, squares = record.events, record.weighted_cutflow.get("events", 0)
        if squares > 0:
            is_signal = record.sample.role != "background"
            found.append(SampleLuminosity(declared * total / squares, declared, name, is_signal))
    return sorted(found)


def luminosity_warnings(luminosities: Sequence[SampleLuminosity]) -> list[str]:
    """One, if the smallest sample or a signal is far from the size of its declared luminosity."""
    far = [
        f"{each.dataset!r} has the statistics of {fb(each.equivalent)}, not {fb(each.declared)}"
        for each in luminosities
        if each.is_signal or each is luminosities[0]
        if not 1 / _FAR <= each.equivalent / each.declared <= _FAR
    ]
    advice = (
        "`inomass forecast` gives the errors and the significance that an experiment would have"
    )
    return [f"The errors follow the simulation's size: {'; '.join(far)}. {advice}."] if far else []


def fb(luminosity: float) -> str:
    """A luminosity with its unit."""
    return f"{luminosity:,.0f} fb⁻¹" if luminosity >= 100 else f"{luminosity:.3g} fb⁻¹"
