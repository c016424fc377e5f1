"""Which stored datasets are measured, which are backgrounds, and which calibrate."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, partial

from inomass.config import Config
from inomass.config.fingerprints import SELECTION_TABLES
from inomass.errors import InputError
from inomass.events.candidates import ControlPairs
from inomass.events.variations import systematics
from inomass.masses.anchors import FEWEST_EVENTS, Anchor
from inomass.masses.detector.learning import DetectorKind
from inomass.masses.moments import HIGHEST_CUT
from inomass.masses.non_prompt import no_ossf_trileptons
from inomass.masses.parameters import SPLITTING_RANGE, MassPoint
from inomass.masses.problem import Background
from inomass.masses.trileptons import Trileptons
from inomass.output.reading import StoredRun, WeightedCandidates


@dataclass(frozen=True)
class Samples:
    """Without data, the simulation itself is measured: `pseudo_data` is then true.

    `signal_weight`, `recorded` and `no_ossf` are those of `MassProblem`. `passed_over` names
    the labelled signals of a folder in which only backgrounds are left to measure.
    """

    measured: list[str]
    pseudo_data: bool
    data: WeightedCandidates
    backgrounds: list[Background]
    anchors: list[Anchor]
    control: ControlPairs | None
    kind: DetectorKind
    signal_weight: float
    recorded: bool
    passed_over: list[str]
    no_ossf: Trileptons | None


def load_samples(run: StoredRun, config: Config, calibration: StoredRun | None) -> Samples:
    """Read the events of `run`, and any signal samples of `calibration` or else of `run` itself."""
    (measured, passed_over), pseudo_data = _measured(run), not run.with_role("data")
    backgrounds = run.with_role("background")
    if not pseudo_data:
        _require_independent(run, measured, run, backgrounds)

    def half(stored: WeightedCandidates, parity: int) -> WeightedCandidates:
        """Simulated background is split, so that the template is independent of the pseudo-data."""
        if not pseudo_data:
            return stored
        kept = stored[stored.event_number % 2 == parity]
        return replace(kept, weight=2 * kept.weight)

    def no_ossf(names: list[str], parity: int | None = None) -> Trileptons | None:
        if (stored := run.no_ossf_events(names)) is None:
            return None
        events = no_ossf_trileptons(stored)
        if parity is None or not pseudo_data:
            return events
        return events[stored.event_number % 2 == parity].scaled(2)

    whole = [name for name in measured if name not in backgrounds]
    parts, unpaired = [run.candidates(whole)], [no_ossf(whole)]
    if pseudo_data and backgrounds:
        parts.append(half(run.candidates(backgrounds), 0))
        unpaired.append(no_ossf(backgrounds, 0))
    stored = [each for each in unpaired if each is not None]

    def background(name: str) -> Background:
        uncertainty = run.uncertainty(name, config.fit.background_uncertainty)
        varied = {
            label: Trileptons.from_candidates(half(run.candidates([name], label), 1))
            for label in systematics(run.config)
        }
        return Background(name, uncertainty, varied, pseudo_data, no_ossf([name], 1))

    data = WeightedCandidates.concatenate(parts)
    anchors = _anchors(run, measured, calibration or run)
    if calibration and not anchors:
        raise InputError(
            f"{calibration.folder}: has no signal dataset with masses, splittings below the Z, "
            f"and at least {FEWEST_EVENTS} trilepton events"
        )
    controls = run.with_role("control")
    _require_independent(run, measured, run, controls)
    files = [file for name in measured for file in run.summary.datasets[name].files]
    return Samples(
        measured,
        pseudo_data,
        data,
        list(map(background, backgrounds)),
        anchors,
        run.control_pairs(controls) if controls else None,
        detector_kind(run, measured),
        Trileptons.from_candidates(parts[0]).typical_weight,
        any(file.recorded for file in files),
        passed_over,
        Trileptons.concatenate(stored) if len(stored) == len(unpaired) else None,
    )


def detector_kind(run: StoredRun, datasets: Iterable[str]) -> DetectorKind:
    """Which priors of the detector suit these datasets."""
    presets = {file.preset for name in datasets for file in run.summary.datasets[name].files}
    return "delphes" if presets == {"delphes"} else "generic"


def several_signals(names: list[str]) -> str:
    """Why none of these labelled signals is measured."""
    return (
        f"{len(names)} signals with labelled masses and no data, while `fit` measures one "
        "sample. `inomass forecast` gives the expected result for each signal"
    )


def _measured(run: StoredRun) -> tuple[list[str], list[str]]:
    """The datasets to measure, and the labelled signals among which none could be chosen."""
    if data := run.with_role("data"):
        return data, []
    signals, backgrounds = run.with_role("signal"), run.with_role("background")
    unlabelled = [name for name in signals if not run.summary.datasets[name].sample.masses]
    if unlabelled or len(signals) == 1:
        return (unlabelled or signals) + backgrounds, []
    if not backgrounds:
        holds = several_signals(signals) if signals else "only control samples"
        raise InputError(f"{run.folder}: nothing to measure: it holds {holds}")
    return backgrounds, signals


def _anchors(run: StoredRun, measured: list[str], source: StoredRun) -> list[Anchor]:
    """A scan has points that cannot calibrate, and those are passed over."""
    points = {
        name: MassPoint.from_masses(*each.sample.masses)
        for name, each in source.summary.datasets.items()
        if each.sample.masses and each.trilepton >= FEWEST_EVENTS
        if source is not run or name not in measured
    }
    points = {
        name: point
        for name, point in points.items()
        if point.neutralino_splitting < HIGHEST_CUT
        and point.chargino_splitting < SPLITTING_RANGE[1]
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

    def read(name: str) -> dict[str, Trileptons]:
        return {
            label: Trileptons.from_candidates(source.candidates([name], label))
            for label in systematics(source.config)
        }

    return [Anchor(name, point, cache(partial(read, name))) for name, point in points.items()]


def _require_independent(
    run: StoredRun, measured: list[str], source: StoredRun, others: list[str]
) -> None:
    identities = {file.identity for name in measured for file in run.summary.datasets[name].files}
    for name in others:
        if source.summary.datasets[name].sample.weight_branch:
            continue  # A fake-factor estimate takes other events from the same files.
        for file in source.summary.datasets[name].files:
            if file.identity in identities:
                raise InputError(f"{file.path}: is measured, so it cannot also serve as {name!r}")
