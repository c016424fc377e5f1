"""`inomass run`: from a list of inputs to an output folder."""

import logging
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

from inomass.config import Config, ConfigLike
from inomass.config.fingerprints import code_digest, digest
from inomass.errors import InputError, refuse
from inomass.events.user_cuts import EventFunction
from inomass.filesets.datasets import Dataset, Input, collect_datasets
from inomass.filesets.roles import Verdict, normalisation, settle_roles
from inomass.filesets.screening import Screening, screen
from inomass.formats.remote import is_remote
from inomass.formats.storage import last_file
from inomass.output.histograms import UserHistogram
from inomass.output.saving import write_output
from inomass.output.summary import RunSummary
from inomass.output.writing import work_folder
from inomass.processor import InoMassProcessor
from inomass.running.checkpoints import Checkpoints
from inomass.running.executors import EXECUTORS, start_workers
from inomass.running.runner import Job

DEFAULT_CHUNKSIZE = 1_000_000

# Below this, starting worker processes takes longer than they save.
_FEW_FILES, _FEW_BYTES = 8, 400 * 2**20

_log = logging.getLogger("inomass")


def run(
    inputs: Input | Iterable[Input],
    output: str | PathLike[str],
    *,
    config: ConfigLike = None,
    selection: EventFunction | None = None,
    histograms: Mapping[str, UserHistogram] | None = None,
    executor: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    chunksize: int | None = None,
    skip_bad_files: bool = False,
) -> RunSummary:
    """Analyse the inputs and write an output folder, resuming unfinished work found there.

    Parameters
    ----------
    inputs
        Files, globs, folders, URLs, lists of them, dataset descriptions or coffea filesets. A
        fileset may be a dict.
    output
        The folder to write.
    config
        A TOML file, a mapping or a `Config`. The default is the paper's selection.
    selection, histograms
        Your own cut and histograms, as for `InoMassProcessor`.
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
        The content of `summary.json`. A notebook shows it as a table of the datasets.

    Raises
    ------
    InputError
        Listing every problem with the arguments, the configuration and the inputs.

    Examples
    --------
    >>> summary = inomass.run(signal_file, folder, selection=lambda events: events.MET.pt > 80)
    >>> summary["config"]["selection"]["cut"]
    '(events.MET.pt > 80)'
    """
    _check_arguments(executor, scheduler, workers, chunksize)
    processor = InoMassProcessor(config, selection=selection, histograms=histograms)
    datasets, problems = collect_datasets(inputs)
    if not datasets:
        refuse(problems or ["no input was given"])
    if not (executor or workers) and is_small(datasets):
        executor = "iterative"
    settings, analysis = processor.config, digest(code_digest(), processor.settings.digest)

    with start_workers(executor, workers, scheduler) as team:
        screening = screen(datasets, settings, team.map, analysis)
        screening.problems[:0] = problems
        verdicts = _settle(datasets, screening, settings, skip_bad_files)
        warnings = screening.warnings + [w for each in verdicts.values() for w in each.warnings]
        for warning in warnings:
            _log.warning(warning)
        scales = {
            name: normalisation(name, verdicts[name].sample, each.files)
            for name, each in screening.evidence(datasets).items()
        }

        with work_folder(Path(output)) as work:
            checkpoints = Checkpoints(work, scales)
            user_code = bool(settings.selection.cut or histograms)
            size = chunksize or DEFAULT_CHUNKSIZE
            job = Job(processor, team, checkpoints, size, user_code, skip_bad_files)
            job.announce_finished_work(screening.files)
            while True:
                result, failures = team.persist(
                    lambda: job.analyse(screening.files), checkpoints.count
                )
                if not failures:
                    break
                # A file is dropped whole, so the finished chunks of the others are added up anew.
                screening.skip(failures)
                _settle(datasets, screening, settings, skip_bad_files)
            last_file.forget()

            for file in screening.skipped:
                _log.warning("skipped %s: %s", file.path, file.reason)
            in_order = dict.fromkeys([*filter(result.__contains__, scales), *result])
            paths = [file.path for file in screening.files]
            summary = write_output(
                {name: result[name] for name in in_order}, work, paths, screening.skipped, warnings
            )
    return RunSummary.of(summary)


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


def is_small(datasets: list[Dataset]) -> bool:
    files = [file for dataset in datasets for file in dataset.files]
    size = sum(path.stat().st_size for file in files if (path := Path(file.path)).is_file())
    return (
        len(files) <= _FEW_FILES
        and size <= _FEW_BYTES
        and not any(is_remote(f.path) for f in files)
    )


def _settle(
    datasets: list[Dataset], screening: Screening, config: Config, skip_bad_files: bool
) -> dict[str, Verdict]:
    """The datasets' roles, or one error for everything that stands in the way of the run."""
    problems = list(screening.problems)
    if not (skip_bad_files and screening.files):
        problems += [f"{file.path}: {file.reason}" for file in screening.skipped]
    incomplete, read = (
        {each.dataset for each in files} for files in (screening.skipped, screening.files)
    )
    for name, _, declared, _ in datasets:
        if name in incomplete and declared.sum_of_weights:
            problems.append(f"dataset {name!r} gives sum_of_weights, so none of it can be skipped")
        elif name in incomplete - read and skip_bad_files:
            screening.warnings.append(f"dataset {name!r} is left out: none of its files is usable")
    stored = {file.dataset for file in screening.files if file.plan.weights.processes}
    screening.warnings += [
        f"dataset {name!r} may be scaled too low: the sum of weights that its files store "
        "still counts those that were skipped"
        for name in sorted(incomplete & stored)
    ]
    refuse(problems)
    return settle_roles(screening.evidence(datasets), config)
