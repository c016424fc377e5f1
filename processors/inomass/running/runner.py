"""The call of coffea's Runner, on the chunks that are not finished yet."""

import logging
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import Any

import awkward as ak
import numpy as np
from coffea.nanoevents import BaseSchema, DelphesSchema, NanoAODSchema, PHYSLITESchema
from coffea.processor import Runner, accumulate
from coffea.processor.executor import WorkItem

from inomass.config.inputs import InputSettings
from inomass.errors import FileError, InputError, RunError, causes
from inomass.filesets.screening import WORK_KEY, CheckedFile
from inomass.formats.files import ParquetFile, open_events
from inomass.formats.remote import file_error, is_remote, with_retries
from inomass.formats.scans import MARK
from inomass.formats.storage import explained, last_file, uproot_options
from inomass.processor import InoMassProcessor
from inomass.running.checkpoints import UNSTORED, Checkpoints
from inomass.running.executors import Workers
from inomass.workers import collect_garbage

_FAILED = "failed"
# How coffea begins an error that arose before the processor was called.
READING_FAILED = ("Failed to open file", "Failed creating nanoevents")
# Workers without the driver's disk get so many chunks each at a time, which bounds its memory.
_CHUNKS_IN_FLIGHT = 4
# Smaller chunks hold too little memory to be worth a collection of garbage each.
_FEW_EVENTS = 50_000


class _NanoAOD(NanoAODSchema):  # type: ignore[misc]
    warn_missing_crossrefs = False
    error_missing_event_ids = False


class _Delphes(DelphesSchema):  # type: ignore[misc]
    def __init__(self, form: Any) -> None:
        """A flat copy lacks the parent branches from which coffea builds the collections."""
        nested = any("/" in name for name in form["fields"])
        (DelphesSchema if nested else BaseSchema).__init__(self, form)


_SCHEMAS = {
    "nanoaod": _NanoAOD,
    "cms_outreach": _NanoAOD,
    "delphes": _Delphes,
    "physlite": PHYSLITESchema,
}


@dataclass(frozen=True)
class Job:
    """With `user_code`, the events get every branch and their format's schema."""

    processor: InoMassProcessor
    workers: Workers
    checkpoints: Checkpoints
    chunksize: int
    user_code: bool
    skip_bad_files: bool

    def analyse(self, files: list[CheckedFile]) -> tuple[dict[str, Any], dict[str, str]]:
        """The processor's output, and why files failed. If any did, the output is incomplete."""
        output: dict[str, Any] = {}
        remaining = []
        for file in files:
            done = []
            for start, stop, datasets in self.checkpoints.finished(file.metadata[WORK_KEY]):
                accumulate([datasets], output)
                done.append((start, stop))
            if not file.ranges:
                accumulate([self.processor.process(_no_events(file))], output)
            remaining += [(file, *chunk) for chunk in file.chunks(self.chunksize, done)]

        failures: dict[str, str] = {}
        for result in self._results(remaining):
            unstored = (self.checkpoints.store(*chunk) for chunk in result.get(UNSTORED, ()))
            accumulate([result["out"], *unstored], output)
            for path, error in result.get(_FAILED, ()):
                if not (self.skip_bad_files and isinstance(error, FileError)):
                    raise InputError(f"{path}: {error}") if isinstance(error, InputError) else error
                failures.setdefault(path, str(error))
        return output, failures

    def announce_finished_work(self, files: list[CheckedFile]) -> None:
        keys = [file.metadata[WORK_KEY] for file in files]
        if done := sum(b - a for key in keys for a, b in self.checkpoints.ranges(key)):
            total = sum(stop - start for file in files for start, stop in file.ranges)
            text = f"resuming: {min(done, total):,} of {total:,} events are already done"
            logging.getLogger("inomass").warning(text)

    def _results(self, chunks: list[tuple[CheckedFile, int, int]]) -> Iterator[dict[str, Any]]:
        """One Runner for each kind of file, as it reads only one."""

        def kind(chunk: tuple[CheckedFile, int, int]) -> tuple[str, str, bool]:
            return chunk[0].kind, chunk[0].plan.preset, is_remote(chunk[0].path)

        workers, settings = self.workers, self.processor.config.input
        shared = not workers.elsewhere or all(
            workers.map(self.checkpoints.reachable, [0], "Asking")
        )
        guard = _Guard(self.checkpoints, settings, self.user_code, self.skip_bad_files)
        for (container, preset, _), group in groupby(sorted(chunks, key=kind), key=kind):
            own = list(group)
            branches = frozenset(name for file, _, _ in own for name in file.plan.branches)
            preload = None if container == "RNTuple" else branches
            items = (
                WorkItem(
                    dataset=file.dataset,
                    filename=file.path,
                    treename=file.tree,
                    entrystart=start,
                    entrystop=stop,
                    fileuuid=b"",
                    usermeta=file.metadata,
                    preload=preload,
                )
                for file, start, stop in own
            )
            runner = Runner(
                workers.executor.copy(guard=guard, desc="Analysing"),
                schema=_SCHEMAS.get(preset, BaseSchema) if self.user_code else BaseSchema,
                format="parquet" if container == "Parquet" else "root",
                checkpointer=self.checkpoints,
            )
            options = {} if container == "Parquet" else self._root_options(own[0][0], branches)
            while wave := list(
                islice(items, None if shared else _CHUNKS_IN_FLIGHT * max(workers.threads(), 1))
            ):
                yield runner.run(wave, self.processor, **options)

    def _root_options(self, file: CheckedFile, branches: frozenset[str]) -> dict[str, Any]:
        """Building NanoEvents from every branch would take longer than analysing them."""
        options = uproot_options(file.path)
        listed: dict[str, Any] = {}
        if file.kind == "RNTuple":
            branches |= {name.partition(".")[0] for name in branches}
            listed["recursive"] = False
        elif not self.user_code:
            options["array_cache"] = None  # Everything is preloaded, and so read only once.
        if not self.user_code:
            listed["filter_name"] = branches.__contains__
        return {"uproot_options": options, "iteritems_options": listed}


@dataclass(frozen=True)
class _Guard:
    """Runs a chunk on its worker. A failure is a result, which no executor hides or repeats."""

    checkpoints: Checkpoints
    settings: InputSettings
    all_branches: bool
    skip_bad_files: bool

    def __call__(self, work: Any, task: Any) -> Any:
        if self.checkpoints.stopped():
            return {"out": {}}
        # On dask, a task is the chunk together with the processor.
        item, *processor = task if isinstance(task, tuple) else (task,)

        if self.all_branches:  # coffea remarks on every branch that it cannot read or changes.
            warnings.filterwarnings("ignore", "Skipping .* as it|Branch .* already exists")

        def attempt() -> Any:
            last_file.turn_to(item.usermeta[WORK_KEY])
            ready = self._prepared(item)
            try:
                return work((ready, *processor) if processor else ready)
            except Exception as error:
                if known := _true_cause(error):
                    raise known from None
                raise
            finally:
                if len(item) > _FEW_EVENTS:
                    collect_garbage()

        try:
            return with_retries(item.filename, attempt)
        except InputError as error:
            failure: Exception = type(error)(
                f"entries {item.entrystart} to {item.entrystop}: {error}"
            )
        except OSError as error:
            failure = OSError(error.errno, error.strerror or str(error))
        except MemoryError:
            failure = RunError("out of memory; repeat the command with a smaller --chunksize")
        if not (self.skip_bad_files and isinstance(failure, FileError)):
            self.checkpoints.stop()
        return {"out": {}, _FAILED: [(item.filename, failure)]}

    def _prepared(self, item: Any) -> Any:
        if item.treename:
            return item
        start, stop = item.entrystart, item.entrystop
        with open_events(item.filename, None, self.settings) as file, explained():
            assert isinstance(file, ParquetFile)
            branches = None if self.all_branches else item.preload.intersection(file.names)
            excerpt = file.excerpt(branches, start, stop)
        origin = {"filename": item.filename, "entrystart": start, "entrystop": stop}
        metadata = item.usermeta | origin
        return replace(
            item, filename=excerpt, entrystart=0, entrystop=stop - start, usermeta=metadata
        )


def _true_cause(error: Exception) -> BaseException | None:
    """coffea wraps each error in one of its own, which says at which stage it arose."""
    known = (each for each in causes(error) if isinstance(each, InputError | MemoryError))
    reading = str(error).startswith(READING_FAILED)
    return next(known, file_error(error) if reading else None)


def _no_events(file: CheckedFile) -> ak.Array:
    """Stands in for an empty file, which may have no branch that coffea could open."""
    names = [*file.plan.branches, *(MARK + label for label in file.facts.generated if label)]
    columns = {name: ak.contents.NumpyArray(np.empty(0)) for name in names}
    metadata = {"metadata": file.metadata | {"dataset": file.dataset}}
    return ak.Array(
        ak.contents.RecordArray([*columns.values()], [*columns], 0, parameters=metadata)
    )
