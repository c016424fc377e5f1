"""What a worker does: check a file, or analyse one chunk of it."""

import bisect
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from inomass.config import Config
from inomass.config.datasets import Sample
from inomass.errors import InputError
from inomass.events.branches import per_event
from inomass.events.plan import Plan, plan_reading
from inomass.kinematics.arrays import Floats
from inomass.output.summary import FileRecord
from inomass.output.tables import table_names
from inomass.output.tally import Tally
from inomass.processor import InoMassProcessor
from inomass.running.files import EventFile, Location, explained, open_events

_PEEKED_ENTRIES = 1000
_REMOTE_ATTEMPTS = 3

# Opening a NanoAOD tree costs as much as analysing half a million events, so the last one stays.
_last = threading.local()


class Request(NamedTuple):
    dataset: str
    sample: Sample
    location: Location
    chunksize: int


class Problem(NamedTuple):
    """Why a file cannot be used. It travels as a result, so that no executor retries it."""

    reason: str


@dataclass(frozen=True, eq=False)
class CheckedFile:
    """`stamp` is the size and time of a local file, and changes whenever the file does."""

    dataset: str
    location: Location
    stamp: tuple[int, ...]
    plan: Plan
    record: FileRecord
    stops: list[int]


class Chunk(NamedTuple):
    location: Location
    stamp: tuple[int, ...]
    identity: str
    plan: Plan
    start: int
    stop: int


class ChunkResult(NamedTuple):
    tally: Tally
    tables: dict[str, Any]
    sum_of_weights: float


def check_file(processor: InoMassProcessor, request: Request) -> CheckedFile | Problem:
    try:
        stamp = _stamp(request.location)
        file = _opened(request.location, stamp, processor.config)
        plan = plan_file(file, processor.config, request.dataset, request.sample)
        with explained():
            generated = None if plan.recorded else file.generated_sum_of_weights()
            boundaries = file.boundaries(plan.branches)
            no_events = file.read(plan.branches, 0, 0)
        for name in plan.branches:
            if no_events[name].fields or no_events[name].ndim > 2:
                raise InputError(f"the branch {name} holds neither numbers nor lists of them")
        if generated is not None and not np.isfinite(generated):
            raise InputError(f"the sum of generator weights in Runs is {generated}")
    except InputError as error:
        return Problem(str(error))
    record = FileRecord(
        path=request.location.path,
        identity=file.identity,
        entries=file.entries,
        preset=plan.preset,
        met=plan.met,
        isolation=plan.isolation,
        recorded=plan.recorded,
        sum_of_weights=generated or 0.0,
        sum_of_weights_from="events" if generated is None else "Runs",
    )
    stops = _chunk_stops(file.entries, boundaries, request.chunksize)
    return CheckedFile(request.dataset, request.location, stamp, plan, record, stops)


def plan_file(file: EventFile, config: Config, dataset: str, sample: Sample) -> Plan:
    def peek(name: str) -> Floats:
        with explained():
            values: Floats = per_event(
                file.read([name], 0, min(_PEEKED_ENTRIES, file.entries)), name
            )
        return values

    primary = sample.primary_dataset or dataset
    return plan_reading(file.names, config, primary, peek, simulated=sample.role != "data")


def analyse_chunk(processor: InoMassProcessor, chunk: Chunk) -> ChunkResult | Problem:
    try:
        branches = _read(chunk, processor.config)
        output = processor._analyse(branches, chunk.plan, chunk.start)
    except InputError as error:
        return Problem(f"entries {chunk.start} to {chunk.stop}: {error}")
    tables = {
        name: ak.to_arrow_table(
            parts[0] if len(parts) == 1 else ak.concatenate(parts), extensionarray=False
        )
        for name in table_names(processor.config)
        if (parts := output[name])
    }
    tally = Tally(output["histograms"], output["cutflow"], output["weighted_cutflow"])
    return ChunkResult(tally, tables, output["sum_of_weights"])


def close_last_file() -> None:
    if hasattr(_last, "stack"):
        _last.stack.close()
    vars(_last).clear()


def _read(chunk: Chunk, config: Config, attempt: int = 1) -> dict[str, Any]:
    try:
        file = _opened(chunk.location, chunk.stamp, config)
        with explained():
            branches = file.read(chunk.plan.branches, chunk.start, chunk.stop)
        if (_stamp(chunk.location), file.identity) != (chunk.stamp, chunk.identity):
            raise InputError("the file changed during the run")
        if any(len(array) != chunk.stop - chunk.start for array in branches.values()):
            raise InputError("its branches differ in length")
    except InputError:
        close_last_file()
        if not chunk.location.remote or attempt == _REMOTE_ATTEMPTS:
            raise
        time.sleep(attempt)
        return _read(chunk, config, attempt + 1)
    return branches


def _stamp(location: Location) -> tuple[int, ...]:
    if location.remote:
        return ()
    with explained():
        status = Path(location.path).stat()
    return status.st_size, status.st_mtime_ns


def _opened(location: Location, stamp: tuple[int, ...], config: Config) -> EventFile:
    # A cluster's workers outlive a job, and only its own configuration object is the same one.
    if getattr(_last, "key", None) != (location, stamp) or _last.config is not config:
        close_last_file()
        stack = ExitStack()
        _last.file = stack.enter_context(open_events(location, config.input))
        _last.stack, _last.key, _last.config = stack, (location, stamp), config
    file: EventFile = _last.file
    return file


def _chunk_stops(entries: int, boundaries: list[int], size: int) -> list[int]:
    """Chunks of at most `size` that end on a boundary where one is near. An empty file has one."""
    stops, start = [], 0
    while start + size < entries:
        before = bisect.bisect_right(boundaries, start + size)
        boundary = int(boundaries[before - 1]) if before else 0
        start = boundary if boundary > start + size // 2 else start + size
        stops.append(start)
    return [*stops, entries]
