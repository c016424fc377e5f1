"""Which stored datasets are measured, which are backgrounds, and which calibrate."""

from dataclasses import dataclass, replace

import numpy as np

from inomass.config import Config
from inomass.config.fingerprints import SELECTION_TABLES
from inomass.errors import InputError
from inomass.events.variations import systematics
from inomass.events.weights import NOMINAL
from inomass.masses.anchors import FEWEST_EVENTS, Anchor
from inomass.masses.hypotheses import Point
from inomass.masses.model import Background
from inomass.output.reading import StoredRun, WeightedCandidates


@dataclass(frozen=True)
class Samples:
    """Without data, the simulation itself is measured: `pseudo_data` is then true."""

    measured: list[str]
    pseudo_data: bool
    data: WeightedCandidates
    backgrounds: list[Background]
    anchors: list[Anchor]


def measured_datasets(run: StoredRun) -> list[str]:
    signals = [
        name for name in run.with_role("signal") if not run.summary.datasets[name].sample.masses
    ]
    return run.with_role("data") or signals + run.with_role("background")


def load_samples(run: StoredRun, config: Config, calibration: StoredRun | None) -> Samples:
    measured, pseudo_data = measured_datasets(run), not run.with_role("data")
    if not measured:
        raise InputError(f"{run.folder}: holds only calibration samples, and nothing to measure")
    backgrounds = run.with_role("background")
    if not pseudo_data:
        _require_independent(run, measured, run, backgrounds)

    def half(stored: WeightedCandidates, parity: int) -> WeightedCandidates:
        """Simulated background is split, so that the template is independent of the pseudo-data."""
        if not pseudo_data:
            return stored
        kept = stored[stored.event_number % 2 == parity]
        return replace(kept, weight=2 * kept.weight)

    parts = [run.candidates([name for name in measured if name not in backgrounds])]
    if pseudo_data and backgrounds:
        parts.append(half(run.candidates(backgrounds), 0))

    def background(name: str) -> Background:
        own = run.summary.datasets[name].sample.uncertainty
        varied = {label: half(each, 1) for label, each in _varied(run, name).items()}
        return Background(name, config.fit.background_uncertainty if own is None else own, varied)

    data = WeightedCandidates.concatenate(parts)
    anchors = _anchors(run, measured, calibration or run)
    if calibration and not anchors:
        raise InputError(f"{calibration.folder}: has no signal dataset with masses")
    return Samples(measured, pseudo_data, data, list(map(background, backgrounds)), anchors)


def _varied(run: StoredRun, name: str) -> dict[str, WeightedCandidates]:
    return {label: run.candidates([name], label) for label in systematics(run.config)}


def _anchors(run: StoredRun, measured: list[str], source: StoredRun) -> list[Anchor]:
    points = {
        name: each.sample.masses
        for name, each in source.summary.datasets.items()
        if each.sample.masses
    }
    if not points:
        return []
    own, theirs = run.summary.config_digests, source.summary.config_digests
    if tables := [name for name in SELECTION_TABLES if own[name] != theirs[name]]:
        raise InputError(
            f"{source.folder}: the calibration was made with another selection than {run.folder}: "
            f"[{'], ['.join(tables)}] differs"
        )
    _require_independent(run, measured, source, list(points))
    if len({masses[0] for masses in points.values()}) < 2:
        raise InputError(
            f"{source.folder}: a calibration needs signal samples at two or more LSP masses"
        )
    anchors = [
        Anchor(name, Point.from_masses(*masses), _varied(source, name))
        for name, masses in points.items()
    ]
    for anchor in anchors:
        if np.count_nonzero(anchor.candidates[NOMINAL].candidates.pairing == 0) < FEWEST_EVENTS:
            raise InputError(
                f"{source.folder}: {anchor.name!r} has fewer than {FEWEST_EVENTS} "
                "trilepton events to calibrate with"
            )
    return anchors


def _require_independent(
    run: StoredRun, measured: list[str], source: StoredRun, others: list[str]
) -> None:
    identities = {file.identity for name in measured for file in run.summary.datasets[name].files}
    for name in others:
        for file in source.summary.datasets[name].files:
            if file.identity in identities:
                raise InputError(f"{file.path}: is measured, so it cannot also serve as {name!r}")
