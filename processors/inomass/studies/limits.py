"""`inomass limits`: from workspaces and signals to `limits.json` and a report."""

import logging
import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import inomass
from inomass.documents import make_folder, write_json
from inomass.errors import InputError
from inomass.filenames import REPORT, SUMMARY
from inomass.output.summary import FORMAT
from inomass.progress import progress_bar
from inomass.reinterpretation.asymptotics import BAND, StrengthLimits
from inomass.reinterpretation.profile import jax_backend
from inomass.reinterpretation.published import read_workspaces
from inomass.reinterpretation.scenario import Assumptions, Injection, Reinterpretation
from inomass.reinterpretation.signals import SignalPoint, Yields, partial_points, read_signals
from inomass.reinterpretation.splitting import SplittingProfile, profile_splitting
from inomass.report.limits_page import write_limits_report
from inomass.threads import in_threads

LIMITS = "limits.json"
MIN_SIGNIFICANCE = 3.0
"""Below this many standard deviations there is no excess whose splitting could be measured."""


def limits(
    workspace_paths: Sequence[Path],
    signal_paths: Sequence[Path],
    folder: Path,
    assumptions: Assumptions,
    workers: int | None = None,
) -> dict[str, Any]:
    """Test every mass point, write `limits.json`, the plots and the report, and return the first.

    Parameters
    ----------
    workspace_paths
        Background-only pyhf workspaces, which are combined.
    signal_paths
        Patch sets, CSV files of yields, and output folders of `run`.
    folder
        Where to write.
    assumptions
        The signal's uncertainty, and any projection or injected signal.
    workers
        The number of threads, by default one a core.
    """
    warnings: list[str] = []
    workspaces = read_workspaces(workspace_paths)
    points = read_signals(signal_paths, workspaces, assumptions.workspace_luminosity, warnings)
    injected = _injected(points, assumptions.injection) if assumptions.injection else None
    if partial := partial_points(points, workspaces):
        warnings.append(
            f"{len(partial)} points, such as {partial[0]}, have no yields for one of the "
            "workspaces. Their limits are weaker for it, so the contour and the splitting's "
            "profile leave them out"
        )
    make_folder(folder)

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
    document = {
        "format": FORMAT,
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
        "injection": assumptions.injection and assumptions.injection._asdict(),
        "workspaces": [str(path) for path in workspace_paths],
        "signals": [str(path) for path in signal_paths],
        "reasons": {"splitting": reason},
        "warnings": list(dict.fromkeys(warnings)),
        # In a folder of `run`, report.html is the fit's.
        "report": "limits.html" if (folder / SUMMARY).exists() else REPORT,
        "version": inomass.__version__,
    }
    write_json(folder / LIMITS, document)
    write_limits_report(document, folder)
    for warning in dict.fromkeys(warnings):
        logging.getLogger("inomass").warning(warning)
    return document


def _injected(points: Sequence[SignalPoint], injection: Injection) -> Yields:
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
    if not (assumptions.luminosity or assumptions.injection):
        return "the workspaces' observed counts"
    words = "the expected background"
    if injection := assumptions.injection:
        words += " plus {2:g} times the signal at m1, m2 = {0:g}, {1:g} GeV".format(*injection)
    return words + (f", at {assumptions.luminosity:g}/fb" if assumptions.luminosity else "")
