"""Every mass point's limits, and the splitting that fits best: the content of `limits.json`."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from inomass.errors import InputError
from inomass.progress import progress_bar
from inomass.reinterpretation.asymptotics import BAND, StrengthLimits
from inomass.reinterpretation.points import SignalPoint, Yields
from inomass.reinterpretation.profile import jax_backend
from inomass.reinterpretation.published import Workspace, shared_systematics
from inomass.reinterpretation.scenario import Assumptions, Injection, Reinterpretation
from inomass.reinterpretation.signals import partial_points
from inomass.reinterpretation.splitting import SplittingProfile, profile_splitting
from inomass.threads import in_threads

MIN_SIGNIFICANCE = 3.0
"""Below this many standard deviations there is no excess whose splitting could be measured."""


def scan(
    workspaces: Sequence[Workspace],
    points: Sequence[SignalPoint],
    assumptions: Assumptions,
    workers: int | None,
    warnings: list[str],
) -> dict[str, Any]:
    """Test every mass point.

    Parameters
    ----------
    workspaces
        The searches, which are combined.
    points
        The signals.
    assumptions
        The signal's uncertainty, and any projection or injected signal.
    workers
        The number of threads.
    warnings
        A list to which remarks for the user are added.
    """
    injected = injected_yields(points, assumptions.inject) if assumptions.inject else None
    if partial := partial_points(points, workspaces):
        warnings.append(
            f"{len(partial)} points, such as {partial[0]}, have no yields for one of the "
            "workspaces. Their limits are weaker for it, so the contour and the splitting's "
            "profile leave them out"
        )
    shared_names = shared_systematics([each.spec for each in workspaces])
    if len(workspaces) > 1 and not {*shared_names} - {"lumi"}:
        warnings.append(
            "the workspaces have no systematic uncertainty of the same name, beside any "
            "luminosity, so theirs are taken as independent"
        )

    with jax_backend(), progress_bar("Setting limits", len(points)) as advance:

        def compiled(point: SignalPoint | None = None) -> Reinterpretation:
            searches = Reinterpretation.of(workspaces, assumptions, point)
            return searches if injected is None else searches.injecting(injected)

        shared = compiled()

        def test(point: SignalPoint) -> StrengthLimits:
            result = (compiled(point) if point.patches else shared).limits(point.yields)
            advance(1)
            return result

        def q0_of(signals: list[Yields]) -> list[float]:
            return [excess.q0 for excess in in_threads(shared.excess, signals, workers)]

        results = list(in_threads(test, points, workers))
        grid = [point for point in points if point not in partial and point.events > 0]
        profile = profile_splitting(grid, q0_of) if grid else None

    entries = [
        _point(point, result, partial=point in partial)
        for point, result in zip(points, results, strict=True)
    ]
    best, best_result = max(zip(points, results, strict=True), key=lambda each: each[1].excess.q0)
    splitting, reason = _splitting(profile, grid, best_result.excess.significance, warnings)
    strength = best_result.excess.strength
    return {
        "points": entries,
        "splitting": splitting,
        "best_fit": entries[points.index(best)] if strength else None,
        "splitting_profile": [
            {"splitting": float(each), "significance": math.sqrt(q0)}
            for each, q0 in zip(*(profile or ()), strict=True)
        ],
        "bins": _bins(shared, best.yields, strength),
        "data": _describe_data(assumptions),
        "signal_uncertainty": assumptions.signal_uncertainty,
        "projected_luminosity": assumptions.luminosity,
        "injection": assumptions.inject and assumptions.inject._asdict(),
        "workspaces": [str(each.path) for each in workspaces],
        "measurements": [each.measurement for each in workspaces],
        "shared_systematics": shared_names,
        "models": sorted({name for point in points for name in point.models}),
        "reasons": {"splitting": reason},
    }


def injected_yields(points: Sequence[SignalPoint], injection: Injection) -> Yields:
    """The events that an injection adds. Its masses must be those of a point."""

    def distance(point: SignalPoint) -> float:
        return math.dist(injection[:2], (point.neutralino1, point.neutralino2))

    point = min(points, key=distance)
    if distance(point) > 1e-6:
        raise InputError(f"--inject: the signals have no such point; the nearest is {point}")
    return {channel: injection.strength * each for channel, each in point.yields.items()}


def _point(point: SignalPoint, result: StrengthLimits, *, partial: bool) -> dict[str, Any]:
    return {
        "neutralino1": point.neutralino1,
        "neutralino2": point.neutralino2,
        "observed": result.observed,
        "expected": result.expected_band[BAND.index(0)],
        "significance": result.excess.significance,
        "expected_band": result.expected_band,
        "best_strength": result.excess.strength,
        "events": point.events,
        "cross_section": point.cross_section,
        "partial": partial,
    }


def _splitting(
    profile: SplittingProfile | None,
    grid: Sequence[SignalPoint],
    significance: float,
    warnings: list[str],
) -> tuple[dict[str, float] | None, str | None]:
    """The measured splitting, or the reason why there is none."""
    if significance < MIN_SIGNIFICANCE:
        return None, f"no point reaches {MIN_SIGNIFICANCE:g}σ"
    if profile is None or len(profile.splittings) < 2:
        return None, "it takes signals of at least two splittings"
    (low, high), (low_95, high_95) = profile.interval_68, profile.interval_95
    if low_95 == profile.splittings[0] or high_95 == profile.splittings[-1]:
        warnings.append(
            "the splitting's 95% interval reaches an end of the grid of signals, and may "
            "go on beyond it"
        )
    for below, above in pairwise(sorted({point.splitting for point in grid})):
        if below < low_95 and high_95 < above and high_95 - low_95 < (above - below) / 3:
            warnings.append(
                "the splitting's intervals are much narrower than the grid's step, and hold no "
                f"error for the interpolation: add signals between {below:g} and {above:g} GeV"
            )
    values = {"value": profile.best, "low": low, "high": high}
    return values | {"low_95": low_95, "high_95": high_95}, None


def _bins(searches: Reinterpretation, yields: Yields, strength: float) -> list[dict[str, Any]]:
    """Each bin's count, its background as fitted without a signal, and the best signal."""
    yields = searches.in_data(yields)
    return [
        {
            "channel": channel,
            "observed": float(searches.observed.data[index]),
            "background": float(searches.asimov.data[index]),
            "signal": strength * float(yields[channel][own]) if channel in yields else 0.0,
        }
        for channel, rows in searches.likelihood.bins.items()
        for own, index in enumerate(range(rows.start, rows.stop))
    ]


def _describe_data(assumptions: Assumptions) -> str:
    if not (assumptions.luminosity or assumptions.inject):
        return "the workspaces' observed counts"
    words = "the expected background"
    if injection := assumptions.inject:
        words += " plus {2:g} times the signal at m1, m2 = {0:g}, {1:g} GeV".format(*injection)
    return words + (f", at {assumptions.luminosity:g}/fb" if assumptions.luminosity else "")
