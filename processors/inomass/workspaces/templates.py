"""The stored histograms as templates for a Poisson model: no subtraction, and no negative bin."""

import re
from dataclasses import dataclass

import numpy as np

from inomass.errors import InputError, suggestion
from inomass.events.variations import systematics, variation_sources
from inomass.events.weights import NOMINAL
from inomass.kinematics.arrays import Floats
from inomass.output.names import identifiers
from inomass.output.reading import StoredRun

# Each event enters one bin of one region. The eμ region constrains what subtraction would remove.
REGIONS = {
    "same_flavour": ("dilepton_mass_ee", "dilepton_mass_mumu"),
    "emu_control": ("dilepton_mass_emu",),
    "trilepton": ("trilepton_lightest_pair_mass",),
}

SIGNAL_STRENGTH = "mu"
# Combine refuses a region without background, and pyhf has no likelihood there at zero signal.
PLACEHOLDER, _PLACEHOLDER_EVENTS = "no_background", 1e-3
# Combine takes the logarithm of a varied yield over the nominal one, rounded to six decimals.
_LEAST_VARIED_SHARE = 1e-3
# The names that Combine gives to the observation, and to the sums of its fitted shapes.
_RESERVED_PROCESSES = ("data_obs", "data", "total", "total_signal", "total_background", PLACEHOLDER)
# Our own parameters, pyhf's, the objects that Combine makes, and the keywords of a datacard.
_RESERVED_PARAMETER = re.compile(
    rf"{SIGNAL_STRENGTH}|(norm|stat)_.*|lumi"
    r"|r|MH|ONE|ZERO|CMS_(th1x|channel|fakeObs)|(prop_bin|n_exp_|pdf_bin|shape(Sig|Bkg)_|systeff_).*"
    r"|model_[sb]|data_obs|nuisancePdf|.*_(In|Pdf)"
    r"|[ijk]max|shapes|bin|[Oo]bservation|process|rate|nuisance"
)


@dataclass(frozen=True)
class ExportedProcess:
    """`variations` holds the (up, down) contents for each source that changes this template."""

    name: str
    is_signal: bool
    uncertainty: float
    values: Floats
    variances: Floats
    variations: dict[str, tuple[Floats, Floats]]


@dataclass(frozen=True)
class ExportedRegion:
    name: str
    edges: Floats
    observed: Floats
    processes: list[ExportedProcess]


@dataclass(frozen=True)
class ExportedModel:
    """`names` gives each dataset's process, and `parameters` each variation's parameter."""

    regions: list[ExportedRegion]
    names: dict[str, str]
    parameters: dict[str, str]
    notes: list[str]


def build_model(
    run: StoredRun, signal: str | None, bin_width: float, inject: float | None
) -> ExportedModel:
    """Without data, or with `inject`, the observation is the expectation at that strength."""
    signal = _choose_signal(run, signal)
    backgrounds, data = run.with_role("background"), run.with_role("data")
    names = identifiers([signal, *backgrounds], reserved=_RESERVED_PROCESSES)
    sources = variation_sources(run.config)
    parameters = _parameter_names(sources, list(names.values()))
    notes = [
        f"the parameter of the correction {source} is named {name}, as its own name is taken"
        for source, name in parameters.items()
        if name != source
    ]
    if inject is not None or not data:
        data = []
        notes.append(f"the observation is the expectation for a signal strength of {inject or 0:g}")
    regions = [
        _region(run, name, names, parameters, data, bin_width, inject or 0.0, notes)
        for name in REGIONS
    ]
    kept = [region for region in regions if region]
    if not any(process.is_signal for region in kept for process in region.processes):
        raise InputError(f"{run.folder}: the signal {signal!r} has no selected events")
    return ExportedModel(kept, names, parameters, notes)


def _parameter_names(sources: list[str], processes: list[str]) -> dict[str, str]:
    """A variation keeps its name where it can, so that it correlates with other analyses' own."""
    names: dict[str, str] = {}

    def is_taken(name: str) -> bool:
        # Combine joins a process and a parameter with an underscore.
        joined = {f"{process}_{each}" for process in processes for each in names.values()}
        return bool(_RESERVED_PARAMETER.fullmatch(name)) or any(
            f"{process}_{name}" in joined for process in processes
        )

    for source in sources:
        name = f"correction_{source}" if is_taken(source) else source
        while is_taken(name) or (name != source and name in sources):
            name += "_"
        names[source] = name
    return names


def _choose_signal(run: StoredRun, wanted: str | None) -> str:
    signals = run.with_role("signal")
    if wanted in signals or (wanted is None and len(signals) == 1):
        return wanted or signals[0]
    if not signals:
        raise InputError(
            f"{run.folder}: no dataset has the role signal; run on a dataset description"
        )
    if wanted is None:
        raise InputError(f"{run.folder}: choose one with --signal: {', '.join(signals)}")
    raise InputError(f"{run.folder}: no signal dataset {wanted!r}{suggestion(wanted, signals)}")


def _region(
    run: StoredRun,
    region: str,
    names: dict[str, str],
    parameters: dict[str, str],
    data: list[str],
    bin_width: float,
    strength: float,
    notes: list[str],
) -> ExportedRegion | None:
    signal, *backgrounds = names
    axis, fine_edges = run.config.binning.dilepton_mass, stored_edges(run)
    contents = {name: stored_content(run, name, region) for name in names}
    support = sum((contents[name][0, 0] for name in backgrounds), np.zeros(axis.bins))
    support = support if support.sum() > 0 else contents[signal][0, 0]
    if support.sum() <= 0:
        notes.append(f"{region} has no simulated events and was left out")
        return None
    starts = _bin_starts(support, max(round(bin_width / (fine_edges[1] - fine_edges[0])), 1))

    processes = []
    for dataset, content in contents.items():
        values, variances = np.add.reduceat(content, starts, axis=2)
        if negative := np.count_nonzero(values < 0):
            notes.append(
                f"{names[dataset]} in {region}: {negative} negative bins "
                f"(down to {values.min():.3g}) were set to zero, keeping their variance"
            )
        is_signal = dataset == signal
        uncertainty = run.uncertainty(
            dataset, 0.0 if is_signal else run.config.fit.background_uncertainty
        )
        nominal, changed = varied_templates(run, values, parameters)
        if nominal.any():
            processes.append(
                ExportedProcess(
                    names[dataset], is_signal, uncertainty, nominal, variances[0], changed
                )
            )
    if all(each.is_signal for each in processes):
        notes.append(
            f"{region} has no simulated background, so {PLACEHOLDER} stands in with "
            f"{_PLACEHOLDER_EVENTS:g} events, and any observed event counts as signal"
        )
        flat = np.full(len(starts), _PLACEHOLDER_EVENTS / len(starts))
        processes.append(ExportedProcess(PLACEHOLDER, False, 0.0, flat, 0 * flat, {}))

    if data:
        observed, variance = np.add.reduceat(
            np.sum([stored_content(run, name, region) for name in data], axis=0), starts, axis=2
        )[:, 0]
        if observed.min() < 0:
            raise InputError(
                f"{run.folder}: the data has a negative bin in {region}, so it is not a count"
            )
        if not np.allclose(observed, variance):
            notes.append(
                f"the data in {region} is weighted, and a Poisson model misstates its errors"
            )
    else:
        observed = np.sum(
            [each.values * (strength if each.is_signal else 1) for each in processes], axis=0
        )
    return ExportedRegion(region, fine_edges[[*starts, -1]], observed, processes)


def stored_edges(run: StoredRun) -> Floats:
    """Of the bins of the dilepton mass, in GeV."""
    axis = run.config.binning.dilepton_mass
    return np.linspace(axis.start, axis.stop, axis.bins + 1)


def stored_content(run: StoredRun, dataset: str, region: str) -> Floats:
    """[values or variances, systematic, bin], with the flow bins folded into the outer ones."""
    first, *others = (run.tally(dataset).histograms[name] for name in REGIONS[region])
    histogram = sum(others, first)
    both = np.array([histogram.values(flow=True), histogram.variances(flow=True)])
    return np.add.reduceat(both, [0, *range(2, both.shape[2] - 1)], axis=2)


def varied_templates(
    run: StoredRun, values: Floats, parameters: dict[str, str]
) -> tuple[Floats, dict[str, tuple[Floats, Floats]]]:
    """From [systematic, bin]: the nominal template, and (up, down) for the sources that move it."""
    varied = dict(zip(systematics(run.config), values.clip(0), strict=True))
    pairs = {
        name: (_kept(varied, f"{source}Up"), _kept(varied, f"{source}Down"))
        for source, name in parameters.items()
    }
    nominal = varied[NOMINAL]
    return nominal, {name: p for name, p in pairs.items() if np.any(np.not_equal(p, nominal))}


def _kept(varied: dict[str, Floats], label: str) -> Floats:
    """A varied template, or a trace of the nominal one if the variation leaves next to nothing."""
    least = _LEAST_VARIED_SHARE * varied[NOMINAL]
    return varied[label] if varied[label].sum() > least.sum() else least


def _bin_starts(support: Floats, step: int) -> list[int]:
    """Bins of `step` fine ones, widened until the expectation in each is positive."""
    starts = [0]
    for start in range(step, len(support), step):
        if support[starts[-1] : start].sum() > 0 and support[start:].sum() > 0:
            starts.append(start)
    return starts
