"""`inomass run`: from a list of inputs to an output folder."""

import logging
from collections.abc import Iterable, Iterator
from itertools import pairwise, tee
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from inomass.config import ConfigLike
from inomass.config.fingerprints import code_digest, digest, table_digests
from inomass.errors import InputError
from inomass.output.summary import FileRecord, SkippedFile
from inomass.output.writing import Contribution, Part, work_folder, write_outputs
from inomass.processor import InoMassProcessor
from inomass.progress import progress_bar
from inomass.running.checkpoints import Checkpoint
from inomass.running.chunks import CheckedFile, Chunk, Problem, analyse_chunk, close_last_file
from inomass.running.executors import Mapper, open_executor
from inomass.running.inputs import Dataset, collect_datasets
from inomass.running.screening import Screening, normalisation_problems, refuse, screen

DEFAULT_CHUNKSIZE = 400_000
EXECUTORS = ("iterative", "futures", "dask")

# Below this, starting worker processes takes longer than they save.
_FEW_FILES, _FEW_BYTES = 8, 400 * 2**20

_log = logging.getLogger("inomass")


def run(
    inputs: str | PathLike[str] | Iterable[str | PathLike[str]],
    output: str | PathLike[str],
    *,
    config: ConfigLike = None,
    executor: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    chunksize: int | None = None,
    skip_bad_files: bool = False,
) -> dict[str, Any]:
    """Analyse the inputs and write an output folder, resuming unfinished work found there.

    Parameters
    ----------
    inputs
        Files, globs, folders, URLs, dataset descriptions or coffea filesets.
    output
        The folder to write.
    config
        A TOML file, a mapping or a `Config`. The default is the paper's selection.
    executor
        "iterative", "futures" or "dask". By default small inputs run in this process and
        large ones on futures.
    scheduler
        The address of an existing dask scheduler.
    workers
        The number of local worker processes. The default is one for each core.
    chunksize
        The most events in one task.
    skip_bad_files
        Leave unusable files out, whole, and list them in the summary.

    Returns
    -------
    dict
        The content of `summary.json`.

    Raises
    ------
    InputError
        Listing every problem with the arguments, the configuration and the inputs.
    """
    _check_arguments(executor, scheduler, workers, chunksize)
    processor = InoMassProcessor(config)
    settings, digests = processor.config, table_digests(processor.config)
    arguments = [inputs] if isinstance(inputs, str | PathLike) else inputs
    datasets, problems = collect_datasets([fspath(each) for each in arguments], settings)
    if not datasets:
        refuse(problems or ["no input was given"])

    if scheduler:
        executor = "dask"
    elif not (executor or workers) and _is_small(datasets):
        executor = "iterative"
    try:
        with open_executor(processor, workers, executor, scheduler) as mapper:
            screening = screen(datasets, settings, mapper, chunksize or DEFAULT_CHUNKSIZE)
            _refuse_unusable(datasets, screening, problems, skip_bad_files)
            for warning in screening.warnings:
                _log.warning(warning)

            with work_folder(Path(output)) as work:
                checkpoints = {
                    file: Checkpoint(work / _checkpoint_name(file, digests), settings)
                    for file in screening.files
                }
                _analyse(screening, checkpoints, mapper, skip_bad_files)
                _refuse_unusable(datasets, screening, [], skip_bad_files)
                for file in screening.skipped:
                    _log.warning("skipped %s: %s", file.path, file.reason)
                contributions = {
                    each.name: _contribution(each, screening, checkpoints) for each in datasets
                }
                summary = write_outputs(
                    work, contributions, settings, digests, screening.skipped, screening.warnings
                )
    finally:
        close_last_file()
    return summary.model_dump(mode="json")


def _check_arguments(
    executor: str | None, scheduler: str | None, workers: int | None, chunksize: int | None
) -> None:
    if executor not in (None, *EXECUTORS):
        raise InputError(f"the executor must be one of {', '.join(EXECUTORS)}, not {executor!r}")
    if scheduler and executor not in (None, "dask"):
        raise InputError(f"a scheduler needs the dask executor, not {executor}")
    for name, value in (("workers", workers), ("chunksize", chunksize)):
        if value is not None and value < 1:
            raise InputError(f"{name} must be at least 1, not {value}")


def _is_small(datasets: list[Dataset]) -> bool:
    files = [file for dataset in datasets for file in dataset.files]
    size = sum(path.stat().st_size for file in files if (path := Path(file.path)).is_file())
    return len(files) <= _FEW_FILES and size <= _FEW_BYTES and not any(f.remote for f in files)


def _refuse_unusable(
    datasets: list[Dataset], screening: Screening, problems: list[str], skip_bad_files: bool
) -> None:
    if not (skip_bad_files and screening.files):
        problems = problems + [f"{file.path}: {file.reason}" for file in screening.skipped]
    refuse(problems + normalisation_problems(datasets, screening))


def _checkpoint_name(file: CheckedFile, config_digests: dict[str, str]) -> str:
    """Everything that the result depends on, so that stale work is never found."""
    source = file.dataset, file.location, file.stamp, file.record.identity
    return digest(code_digest(), config_digests, source, repr(file.plan))


def _analyse(
    screening: Screening,
    checkpoints: dict[CheckedFile, Checkpoint],
    mapper: Mapper,
    skip_bad_files: bool,
) -> None:
    """Finish each file's checkpoint. A file that fails is dropped whole, or ends the run."""
    files, failed = list(screening.files), set()

    def remaining() -> Iterator[tuple[CheckedFile, Chunk]]:
        for file in files:
            done = checkpoints[file].position
            stops = [stop for stop in file.stops if done is None or stop > done]
            for start, stop in pairwise([done or 0, *stops]):
                if file not in failed:
                    source = file.location, file.stamp, file.record.identity
                    yield file, Chunk(*source, file.plan, start, stop)

    total = sum(file.record.entries for file in files)
    resumed = sum(checkpoint.position or 0 for checkpoint in checkpoints.values())
    if resumed:
        _log.warning("resuming: %s of %s events are already done", f"{resumed:,}", f"{total:,}")
    submitted, returned = tee(remaining())
    results = mapper(analyse_chunk, (chunk for _, chunk in submitted))
    with progress_bar("Analysing", total - resumed) as advance:
        for result, (file, chunk) in zip(results, returned, strict=True):
            advance(chunk.stop - chunk.start)
            if file in failed:
                continue
            if not isinstance(result, Problem):
                checkpoints[file].add(result, chunk.stop, last=chunk.stop == file.record.entries)
                continue
            path = file.location.path
            if not skip_bad_files:
                raise InputError(f"{path}: {result.reason}")
            failed.add(file)
            screening.skipped.append(
                SkippedFile(dataset=file.dataset, path=path, reason=result.reason)
            )
    screening.files = [file for file in files if file not in failed]


def _contribution(
    dataset: Dataset, screening: Screening, checkpoints: dict[CheckedFile, Checkpoint]
) -> Contribution:
    def record(file: CheckedFile) -> FileRecord:
        if file.record.sum_of_weights_from == "Runs":
            return file.record
        return file.record.model_copy(update={"sum_of_weights": checkpoints[file].sum_of_weights})

    files = screening.of(dataset.name)
    finished = (checkpoints[file] for file in files)
    parts = (Part(checkpoint.tally(), checkpoint.tables) for checkpoint in finished)
    return Contribution(dataset.sample, [record(file) for file in files], parts)
