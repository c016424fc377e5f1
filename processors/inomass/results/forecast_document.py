"""The content of `forecast.json`. `docs/forecast.md` describes each key."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from inomass.edge.spectra import MEASURED
from inomass.forecasting.edge import median_significance
from inomass.forecasting.expected_spectra import rebinned
from inomass.forecasting.experiment import Experiment, Noise, size_advice
from inomass.forecasting.reach import Reach
from inomass.forecasting.search_templates import FEWEST_EVENTS, SearchTemplates
from inomass.forecasting.signal import Outlook, SignalForecast
from inomass.kinematics.solver import MASS_NAMES
from inomass.masses.measurement import MassMeasurement
from inomass.output.reading import StoredRun
from inomass.results.document import masses_entry
from inomass.results.luminosity import fb
from inomass.results.plotted import PlottedResult
from inomass.workspaces.templates import REGIONS

# A forecast whose relative noise is above the first gets a warning, with the size for the second.
_NOISY, _QUIET = 0.1, 0.05
# The expected spectra are stored in about so many bins, up to this multiple of the highest edge.
_SHOWN_BINS, _SHOWN_RANGE = 40, 2.0


class ForecastResult(PlottedResult):
    """The content of `forecast.json`, as a dict that can also draw the page's plots.

    Masses are in GeV and luminosities in fb⁻¹. `forecast` makes one, and has an example.
    """


def signal_entry(forecast: SignalForecast, luminosities: Sequence[float]) -> dict[str, Any]:
    """One signal's `points`, and all that does not depend on the luminosities asked for."""
    outlooks = list(map(forecast.at, luminosities))
    curve = {each.luminosity: each for each in [*forecast.curve, *outlooks]}
    measured = any(isinstance(each.masses, MassMeasurement) for each in curve.values())
    sample = forecast.masses.sample if measured else None
    name = forecast.experiment.signal
    warnings = list(sample.warnings) if sample else []
    for luminosity in sorted(curve):
        if (edge := curve[luminosity].edge).status == "not_converged":
            warnings.append(f"There is no forecast for {fb(luminosity)}: {edge.reason}.")
            del curve[luminosity]
    return _common(forecast.experiment) | {
        "points": [_point(forecast, each) for each in outlooks],
        "sample_masses": sample and dict(zip(MASS_NAMES, sample.values.tolist(), strict=True)),
        "luminosity_for": {
            "three_sigma": forecast.luminosity_for(3),
            "five_sigma": forecast.luminosity_for(5),
            "masses": forecast.luminosity_for_masses,
        },
        "curve": [_numbers(curve[luminosity]) for luminosity in sorted(curve)],
        "spectra": {each: _spectrum(forecast, each) for each in MEASURED},
        "noise_by_dataset": _noise_by_dataset(forecast, outlooks),
        "warnings": [f"Signal {name!r}: {each}" for each in warnings],
    }


def unsupported_entry(
    experiment: Experiment, luminosities: Sequence[float], status: str, reason: str
) -> dict[str, Any]:
    """For a signal without a forecast. The format requires a significance, so it is zero."""
    point = {
        "status": status,
        "edge": {"significance": 0.0, "value": None, "error": None},
        "masses": None,
        "reasons": {"edge": reason, "masses": reason},
        "simulation_noise": None,
    }
    signal = experiment.signal
    return _common(experiment) | {
        "status": status,
        "points": [{"signal": signal, "luminosity": each} | point for each in luminosities],
        "sample_masses": None,
        "luminosity_for": dict.fromkeys(("three_sigma", "five_sigma", "masses")),
        "curve": [],
        "spectra": {},
        "noise_by_dataset": {},
        "warnings": [f"There is no forecast of the edge and the masses for {signal!r}: {reason}."],
    }


def with_reach(
    entry: dict[str, Any], templates: SearchTemplates, reaches: Sequence[Reach]
) -> dict[str, Any]:
    """One signal's `entry`, with what a search would reach at each of its points."""
    experiment = templates.experiment
    cross_section = experiment.run.summary.datasets[experiment.signal].sample.cross_section
    points, worst = [], dict(entry["noise_by_dataset"])
    for point, (limit, significance, reason, noise) in zip(entry["points"], reaches, strict=True):
        moved = point["simulation_noise"]
        points.append(
            point
            | {
                "expected_limit": limit,
                "expected_limit_pb": limit and cross_section and limit * cross_section,
                "discovery_significance": significance,
                "reasons": point["reasons"] | {"reach": reason},
                "simulation_noise": moved
                and moved
                | {"discovery_significance": significance and significance * _total(noise)},
            }
        )
        for name, variance in noise:
            worst[name] = max(worst.get(name, 0), math.sqrt(variance))
    regions = templates.regions if reaches[0].expected_limit else []
    bins = {region.name: region.edges.tolist() for region in regions}
    warnings = entry["warnings"] + [
        f"The search leaves out its region {name}, where the backgrounds have fewer than "
        f"{FEWEST_EVENTS} effective events."
        for name in REGIONS
        if bins and name not in bins
    ]
    changes = {"points": points, "search_bins": bins, "noise_by_dataset": worst}
    return entry | changes | {"warnings": warnings}


def _common(experiment: Experiment) -> dict[str, Any]:
    label = experiment.run.summary.datasets[experiment.signal].sample.masses
    return {"status": "ok", "true_masses": label and dict(zip(MASS_NAMES, label, strict=True))}


def _numbers(outlook: Outlook) -> dict[str, Any]:
    edge, masses = outlook.edge.edge, outlook.masses
    return {
        "luminosity": outlook.luminosity,
        "edge": {
            "significance": outlook.edge.significance,
            "value": edge and edge.value,
            "error": edge and edge.error,
        },
        "masses": masses_entry(masses) if isinstance(masses, MassMeasurement) else None,
    }


def _point(forecast: SignalForecast, outlook: Outlook) -> dict[str, Any]:
    edge, masses = outlook.edge, outlook.masses
    status = "failed" if edge.status == "not_converged" else "ok"
    point = {"signal": forecast.experiment.signal, "status": status, **_numbers(outlook)}
    point["edge"] |= {"origin": edge.edge and edge.edge.origin}
    relative = _total(edge.noise)
    high, low = (median_significance(edge.gain * math.exp(sign * relative)) for sign in (1, -1))
    noise: dict[str, Any] = {
        "significance": (high - low) / 2,
        "edge": forecast.own_edges[0].fit_error if edge.edge and forecast.own_edges else None,
        "masses": None,
        "relative_mass_error": None,
    }
    if isinstance(masses, MassMeasurement):
        noise["masses"] = dict(zip(MASS_NAMES, forecast.masses.mass_noise.tolist(), strict=True))
        noise["relative_mass_error"] = _total(forecast.error_noise(outlook.luminosity))
        point["systematics"] = {name: each[0] for name, each in masses.systematics.items()}
    refusal = None if isinstance(masses, MassMeasurement) else str(masses)
    return point | {"reasons": {"edge": edge.reason, "masses": refusal}, "simulation_noise": noise}


def _total(noise: Sequence[Noise]) -> float:
    return math.sqrt(sum(each.relative_variance for each in noise))


def _noise_by_dataset(forecast: SignalForecast, outlooks: Sequence[Outlook]) -> dict[str, float]:
    """The most by which each moves a significance or an error on m₁, relative to its value."""
    worst: dict[str, float] = {}
    for outlook in outlooks:
        # The significance is about the root of the gain.
        noise = [Noise(name, each / 4) for name, each in outlook.edge.noise]
        if isinstance(outlook.masses, MassMeasurement):
            noise += forecast.error_noise(outlook.luminosity)
        for name, variance in noise:
            worst[name] = max(worst.get(name, 0), math.sqrt(variance))
    return worst


def noise_warnings(run: StoredRun, entries: Iterable[dict[str, Any]]) -> list[str]:
    """For each dataset whose noise moves a forecast much, how many events would do."""
    worst: dict[str, float] = {}
    for entry in entries:
        for name, noise in entry["noise_by_dataset"].items():
            worst[name] = max(worst.get(name, 0), noise)
    return [
        f"Dataset {name!r} is small: its noise moves the forecast by up to {noise:.0%}. "
        f"{size_advice(run, name, (noise / _QUIET) ** 2)}."
        for name, noise in worst.items()
        if noise > _NOISY
    ]


def _spectrum(forecast: SignalForecast, name: str) -> dict[str, list[float]]:
    """Events for 1 fb⁻¹ in even bins. `subtracted` are the eμ pairs, which add to the errors."""
    spectra, experiment = forecast.spectra, forecast.experiment
    bins, edges = spectra.reader.bins, forecast.own_edges
    top = min(_SHOWN_RANGE * edges[-1].value if edges else math.inf, bins.high.max(initial=1))
    width = max(round(4 * top / _SHOWN_BINS), 1) / 4
    bounds = np.arange(0, top + 1e-9, width)
    signal, own = spectra.in_spectrum([experiment.signal], name)
    background, subtracted = spectra.in_spectrum(experiment.backgrounds, name)
    parts = {"signal": signal, "background": background, "subtracted": own + subtracted}
    even = {key: rebinned(each, bins, bounds[:-1], bounds[1:]) for key, each in parts.items()}
    return {key: each.tolist() for key, each in ({"bounds": bounds} | even).items()}
