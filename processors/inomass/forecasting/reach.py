"""What a search for one known signal would reach: its expected limit, and its significance."""

import math
from typing import NamedTuple

import numpy as np

from inomass.forecasting.experiment import Noise, size_advice
from inomass.forecasting.search_templates import FEWEST_EVENTS, SearchTemplates, effective_events
from inomass.kinematics.arrays import Floats
from inomass.reinterpretation.asymptotics import expected_limit
from inomass.reinterpretation.points import Yields
from inomass.reinterpretation.profile import StrengthProfile, backend
from inomass.reinterpretation.published import combined, signal_samples
from inomass.reinterpretation.small_likelihood import SmallLikelihood

# No count excludes fewer signal events at 95% CL. The asymptotic formulae would go down to 1.9.
_FEWEST_EXCLUDED = -math.log(0.05)


class Reach(NamedTuple):
    """The medians of a search, or else the `reason` why there are none.

    Attributes
    ----------
    expected_limit
        At 95% CLs, on the signal's strength, if there is only background.
    discovery_significance
        The local one in σ, if the signal is there.
    noise
        Of the significance.
    """

    expected_limit: float | None = None
    discovery_significance: float | None = None
    reason: str | None = None
    noise: tuple[Noise, ...] = ()


def forecast_reach(templates: SearchTemplates, luminosity: float) -> Reach:
    """Fit the Asimov data of so many fb⁻¹, without the signal and with it."""
    if reason := _unsupported(templates):
        return Reach(reason=reason)
    spec = combined([templates.workspace(luminosity)])
    yields = {channel: np.array(sample["data"]) for channel, sample in signal_samples(spec)}
    with backend("numpy"):
        likelihood = SmallLikelihood(spec, f"the search for {templates.experiment.signal!r}")
        background = likelihood.fit_background(likelihood.recorded)
        limit = expected_limit(StrengthProfile(likelihood, yields, background))

        data, nominal = background.data.copy(), background.background_fit
        for channel, events in yields.items():
            data[likelihood.bins[channel]] += events
        without = likelihood.fit_background(data, nominal).background_fit
        q0 = max(2 * (without.value - likelihood.fit(1, yields, data, nominal).value), 0.0)
        fitted = likelihood.expected(without.parameters)
    if limit is None:
        raise ArithmeticError("the fit found no limit on the signal's strength")
    limit = max(limit, _FEWEST_EXCLUDED / sum(each.sum() for each in yields.values()))
    rows = {
        name: np.array([background.data, data, fitted])[:, likelihood.bins[name]] for name in yields
    }
    return Reach(float(limit), math.sqrt(q0), None, _noise(templates, luminosity, rows, q0))


def _unsupported(templates: SearchTemplates) -> str | None:
    experiment = templates.experiment
    if not experiment.backgrounds:
        return "there is no background dataset"
    if not (searched := [each for each in templates.regions if each.name != "emu_control"]):
        return (
            f"the backgrounds have fewer than {FEWEST_EVENTS} effective events in the "
            "same-flavour dilepton spectrum, and in the trilepton spectrum too"
        )
    signal = np.hstack([each.contents[experiment.signal][:, 0] for each in searched])
    if (events := effective_events(signal)) < FEWEST_EVENTS:
        advice = size_advice(experiment.run, experiment.signal, 10 * FEWEST_EVENTS / max(events, 1))
        name = experiment.signal
        return f"dataset {name!r} has only {events:.0f} effective events in the search. {advice}"
    return None


def _noise(
    templates: SearchTemplates, luminosity: float, rows: Yields, q0: float
) -> tuple[Noise, ...]:
    """Each dataset's statistical errors, propagated to the significance to first order.

    `rows` has, by region, the background b, the data n, and their fit ν without a signal. Then
    q₀ = 2 Σ [n ln(n/ν) − n + ν]. A signal event adds to n, and a background event to ν as well.
    """
    experiment = templates.experiment
    variances = dict.fromkeys(experiment.datasets, 0.0)
    for region in (each for each in templates.regions if each.name in rows):
        background, data, fitted = rows[region.name]
        for name, content in region.contents.items():
            slope: Floats = 2 * np.log(data / fitted)
            if name != experiment.signal:
                slope += 2 * (fitted - data) / background
            variances[name] += luminosity**2 * float(slope**2 @ content[1, 0])
    return tuple(Noise(name, each / max(2 * q0, 1e-9) ** 2) for name, each in variances.items())
