"""Checking every input before the long run starts."""

import bisect
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from inomass.config import Config
from inomass.config.fingerprints import digest
from inomass.errors import FileError, InputError, MisfitError
from inomass.filesets.datasets import Dataset, Ranges
from inomass.filesets.paths import Location
from inomass.filesets.records import FileRecord, SkippedFile
from inomass.filesets.roles import Evidence
from inomass.formats.branches import Branches
from inomass.formats.chunks import FILE_FACTS, SURVEY, sum_of_weights
from inomass.formats.files import EventFile, FileFacts, open_events
from inomass.formats.foreign import is_foreign
from inomass.formats.plan import Plan, plan_reading
from inomass.formats.remote import with_retries
from inomass.formats.scans import MARK, point_declaration, point_name
from inomass.formats.storage import explained, last_file, stamp

_PEEKED_ENTRIES, _WEIGHTS_AT_ONCE = 1000, 1_000_000
_FILES_LISTED = 5
# Keys of a chunk's metadata: a digest of all that its result depends on, and its file's stamp.
WORK_KEY, STAMP = "inomass_work", "inomass_stamp"

# Applies a function to each item, perhaps on workers, under the title of a progress bar.
Mapper = Callable[[Callable[[Any], Any], list[Any], str], list[Any]]
# Something to try on each file while it is open.
Trial = Callable[[EventFile, Plan, Config], Any]


@dataclass(frozen=True, eq=False)
class CheckedFile:
    """`records` has the file's record for each point of a scan, or under "" for the whole file.

    Only those that are `filled` have events here. `ranges` are the entries to read, and `metadata`
    goes to the processor with each chunk. `tried` is the result of a `Trial`.
    """

    dataset: str
    kind: str
    tree: str | None
    facts: FileFacts
    plan: Plan
    records: dict[str, FileRecord]
    filled: set[str]
    ranges: Ranges
    boundaries: list[int]
    metadata: dict[str, Any]
    tried: Any

    @property
    def path(self) -> str:
        return self.facts.path

    def chunks(self, size: int, done: Ranges) -> Iterator[tuple[int, int]]:
        """What is not `done`, in pieces of at most `size` that end on a boundary if one is near."""
        for start, end in self.ranges:
            for first, last in [*((a, b) for a, b in done if start <= a < end), (end, end)]:
                while start < first:
                    before = bisect.bisect_right(self.boundaries, start + size)
                    boundary = self.boundaries[before - 1] if before else 0
                    near = start + size < first and boundary > start + size // 2
                    yield start, (start := boundary if near else min(start + size, first))
                start = last


@dataclass
class Screening:
    """`problems` are those of the configuration: skipping files is no way around them."""

    files: list[CheckedFile] = field(default_factory=list)
    skipped: list[SkippedFile] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def skip(self, failures: dict[str, str]) -> None:
        """Leave out files by their path, each for its reason."""
        for file in self.files:
            if reason := failures.get(file.path):
                self.skipped.append(
                    SkippedFile(dataset=file.dataset, path=file.path, reason=reason)
                )
        self.files = [file for file in self.files if file.path not in failures]

    def evidence(self, datasets: list[Dataset]) -> dict[str, Evidence]:
        """The datasets that the run will write."""
        declared = {dataset.name: dataset.declared for dataset in datasets}
        evidence: dict[str, Evidence] = {}
        filled = {(file.dataset, point) for file in self.files for point in file.filled}
        scans = {dataset for dataset, point in filled if point}
        for file in self.files:
            for point, record in file.records.items():
                if (file.dataset, point) not in filled if point else file.dataset in scans:
                    continue
                own = declared[file.dataset]
                blank = Evidence(point_declaration(own, point) if point else own, [], point)
                evidence.setdefault(point_name(file.dataset, point), blank).files.append(record)
        return evidence


class _ForeignFile(FileError):
    """A file in a folder that holds something else than events, as a generator's histograms."""


class _Request(NamedTuple):
    dataset: Dataset
    location: Location


def screen(
    datasets: list[Dataset], config: Config, mapper: Mapper, job: str, trial: Trial | None = None
) -> Screening:
    """Open every file, and sort out the unusable and the repeated ones.

    `job` is a digest of the analysis. The events' weights are summed where a scale depends on
    them. With a `trial`, which is for a user who wants to see everything, they always are.
    """
    requests = [
        _Request(dataset._replace(files=[]), location)
        for dataset in datasets
        for location in dataset.files
    ]
    screening = Screening()
    same_content: dict[tuple[str, str | None], list[tuple[CheckedFile, object]]] = {}
    checked = mapper(partial(_try_check, config, job, trial), requests, "Checking")
    fitted = {
        r.dataset.name for r, f in zip(requests, checked, strict=True) if isinstance(f, CheckedFile)
    }
    foreign = []
    for (dataset, location), file in zip(requests, checked, strict=True):
        path = location.path
        if isinstance(file, _ForeignFile) and dataset.name in fitted:
            foreign.append(path)
            continue
        if isinstance(file, FileError):
            screening.skipped.append(SkippedFile(dataset=dataset.name, path=path, reason=str(file)))
            continue
        if isinstance(file, InputError):
            screening.problems.append(f"{path}: {file}")
            continue
        # All data is added up in the end, unless triggers keep its datasets apart.
        weight_branch = dataset.declared.weight_branch
        role = dataset.declared.role or (
            "data" if file.plan.recorded and not weight_branch else None
        )
        group = None if role == "data" and not config.selection.primary_datasets else dataset.name
        earlier = same_content.setdefault((file.facts.identity, weight_branch), [])
        if twin := next((e for e, g in earlier if g == group and _repeats(e, file)), None):
            screening.warnings.append(
                f"{path} is listed twice (also as {twin.path}) and was read once"
            )
            continue
        if copy := next((each for each, _ in earlier if _overlap(each, file)), None):
            screening.warnings.append(
                f"{path} in {file.dataset!r} has the content of {copy.path} "
                f"in {copy.dataset!r}; both were read"
            )
        earlier.append((file, group))
        screening.files.append(file)
    if foreign:
        more = f" and {len(foreign) - _FILES_LISTED:,} more" * (len(foreign) > _FILES_LISTED)
        listed = ", ".join(foreign[:_FILES_LISTED]) + more
        screening.warnings.append(f"not read, for holding no reconstructed events: {listed}")
    screening.problems += [
        f"{location.path}: {file}"
        for (dataset, location), file in zip(requests, checked, strict=True)
        if isinstance(file, MisfitError | _ForeignFile) and dataset.name not in fitted
    ]
    screening.warnings += dict.fromkeys(w for file in screening.files for w in file.plan.warnings)
    return screening


def _repeats(first: CheckedFile, second: CheckedFile) -> bool:
    """Whether a file with the content of another is that very file, or recorded and so a copy."""
    paths = [Path(file.path) for file in (first, second)]
    # Without both on this disk, equal content is all there is to go by.
    same = paths[0].samefile(paths[1]) if all(path.exists() for path in paths) else True
    return first.ranges == second.ranges and (same or first.plan.recorded)


def _overlap(first: CheckedFile, second: CheckedFile) -> bool:
    return any(a < d and c < b for a, b in first.ranges for c, d in second.ranges)


def _try_check(config: Config, job: str, trial: Trial | None, request: _Request) -> Any:
    """An error travels as a result, so that all of them can be reported together."""
    location, settings = request.location, config.input
    try:
        return with_retries(location.path, partial(_check, config, job, trial, *request))
    except InputError as error:
        trees = location.tree, settings.tree, getattr(settings.mapping, "tree", None)
        if location.found and isinstance(error, FileError) and is_foreign(location.path, trees):
            return _ForeignFile(str(error))
        return type(error)(str(error))  # Without its causes, which may not pickle.


def _check(
    config: Config, job: str, trial: Trial | None, dataset: Dataset, location: Location
) -> CheckedFile:
    path, declared = location.path, dataset.declared
    before = stamp(path)
    last_file.forget()
    with open_events(path, location.tree, config.input) as file, explained():
        entries = file.facts.entries

        def peek(name: str, configured: Collection[str] = ()) -> Any:
            first = file.read([name], 0, min(_PEEKED_ENTRIES, entries))
            named = [name] if config.input.mapping else configured
            return Branches(first, named).per_event(name)

        survey = file.survey(config)
        plan = plan_reading(
            file.names, config, dataset.name, declared, peek, survey, empty=not entries
        )
        for name in plan.branches if entries else ():
            branch = Branches(file.read([name], 0, 0), plan.configured)
            column = branch.events[name]
            if column.fields or column.ndim > 2:
                raise branch.fault(name, "holds neither numbers nor lists of them")
            if name in plan.per_event and column.ndim == 2:
                peek(name, plan.configured)
        whole = [(0, entries)] if location.steps is None else location.steps
        ranges = [
            (start, min(stop, entries)) for start, stop in whole if start < min(stop, entries)
        ]
        scaled = plan.cross_section and (declared.luminosity or config.weights.luminosity)
        summed = bool(trial or scaled or declared.cross_section or declared.cross_sections)
        records, filled = _records(file, plan, ranges, summed and not plan.weights.processes)
        tried = trial(file, plan, config) if trial and entries else None
        boundaries = file.boundaries(plan.branches) if entries else []

    key = digest(job, dataset.name, dataset.metadata, location, before, file.facts, repr(plan))
    last_file.keep_for(key)
    found = {FILE_FACTS: file.facts.model_dump_json(), SURVEY: survey.model_dump_json()}
    metadata = dataset.metadata | found | {WORK_KEY: key, STAMP: list(before)}
    return CheckedFile(
        *(dataset.name, file.kind, file.tree, file.facts, plan, records, filled),
        *(ranges, boundaries, metadata, tried),
    )


def _sums_of_points(file: EventFile, plan: Plan, ranges: Ranges) -> dict[str, float]:
    """The sum of the events' weights for each point of a scan that has any, or else under ""."""
    sums: dict[str, float] = {}
    names = [*filter(None, [plan.layout.weight]), *(MARK + point for point in plan.points)]
    for first, last in ranges:
        for start in range(first, last, _WEIGHTS_AT_ONCE):
            events = Branches(file.read(names, start, min(start + _WEIGHTS_AT_ONCE, last)))
            for point in plan.points or [""]:
                if not point or events.per_event(MARK + point, bool).any():
                    sums[point] = sums.get(point, 0.0) + sum_of_weights(events, plan, point)
    return sums


def _records(
    file: EventFile, plan: Plan, ranges: Ranges, summed: bool
) -> tuple[dict[str, FileRecord], set[str]]:
    """The file's record for each point of a scan or under "", and the points that have events."""
    generated = [label for label, total in file.facts.generated.items() if label and total]
    if plan.points or (generated and not file.facts.entries):
        sums = _sums_of_points(file, plan, ranges)
        points = dict.fromkeys([*sums, *generated]) or [""]
    else:
        from_events = FileRecord.of(file.facts, plan).sum_of_weights_from == "events"
        sums, points = {"": 0.0}, [""]
        if not plan.layout.weight:
            sums[""] = sum(stop - start for start, stop in ranges)
        elif summed and from_events:
            sums |= _sums_of_points(file, plan, ranges)
    records = {
        point: FileRecord.of(file.facts, plan, point).restricted(ranges, sums.get(point, 0.0))
        for point in points
    }
    return records, set(sums)
