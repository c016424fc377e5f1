"""Writing an output folder, so that it is either complete or plainly not."""

import logging
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cloudpickle
import filelock
import lz4.frame
import numpy as np
import uproot

from inomass.config import Config
from inomass.config.datasets import Sample
from inomass.documents import make_folder, write_json
from inomass.errors import InputError
from inomass.filenames import (
    CANDIDATES,
    COFFEA,
    COLLISIONS,
    FIT_OUTPUTS,
    FOUR_LEPTONS,
    HISTOGRAMS,
    NO_OSSF,
    SUMMARY,
    TABLES,
    UNFINISHED,
)
from inomass.filesets.records import FileRecord, SkippedFile
from inomass.filesets.roles import normalisation
from inomass.kinematics.arrays import Mask
from inomass.output.collisions import KEY_COLUMNS, entered_by, find_repeats, row_keys
from inomass.output.histograms import CHANNELS, REGION_CUTFLOW, REGION_YIELDS, book, nominal
from inomass.output.names import FORMAT_KEY, histogram_key, root_directory
from inomass.output.plausibility import implausible
from inomass.output.summary import FORMAT, DatasetRecord, EventCount, Settings, Summary
from inomass.output.tables import StoredPart, TableWriter
from inomass.output.tally import Tally

_LIBRARIES = ("inomass", "coffea", "awkward", "uproot", "vector", "hist", "numba", "numpy")

# Yields Arrow tables with the given columns, or with all.
TableReader = Callable[[Any], Iterable[Any]]


@dataclass(frozen=True)
class Piece:
    """The tables of one chunk or of one job. A reader's weights have been multiplied by `scale`."""

    tables: Mapping[str, TableReader]
    scale: float = 1.0

    def read(self, name: str, columns: Any = None) -> Iterable[Any]:
        return self.tables[name](columns) if name in self.tables else ()


@dataclass(frozen=True)
class Contribution:
    """One dataset. Each of its `tallies` comes with the scale that it already has."""

    sample: Sample
    files: list[FileRecord]
    tallies: Iterable[tuple[Tally, float]]
    pieces: list[Piece]
    duplicates: int = 0


@contextmanager
def work_folder(folder: Path) -> Iterator[Path]:
    """A place inside `folder` for unfinished work, which is kept if the work fails."""
    make_folder(folder)
    work = folder / UNFINISHED
    make_folder(work)
    try:
        lock = filelock.FileLock(work / "lock").acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"{folder}: another job is writing to this folder") from None
    with lock:
        yield work
    shutil.rmtree(work, ignore_errors=True)


def write_outputs(
    work: Path,
    datasets: Mapping[str, Contribution],
    settings: Settings,
    skipped: list[SkippedFile],
    warnings: list[str],
    empty_points: dict[str, list[FileRecord]],
) -> Summary:
    """Add up and normalise the datasets, and put the outputs into the folder that holds `work`."""
    staging, config = work / "outputs", settings.config
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    whole = {name: _without_partial_tables(each) for name, each in datasets.items()}
    findings = [
        f"dataset {name!r}: a part of it was made by a release that kept no trilepton events "
        "without an OSSF pair, so none are stored; run that part again to have them"
        for name, each in datasets.items()
        if whole[name] is not each
    ]
    datasets = whole
    repeats = _repeats(datasets, config, work)
    names = {name for each in datasets.values() for piece in each.pieces for name in piece.tables}
    records, tallies = {}, {}
    with ExitStack() as stack:
        writers = {
            name: stack.enter_context(TableWriter(staging / f"{name}.parquet"))
            for name in names | {CANDIDATES, FOUR_LEPTONS}
        }
        for name, dataset in datasets.items():
            scale = normalisation(name, dataset.sample, dataset.files)
            total = tallies[name] = Tally(book(config))
            for tally, earlier_scale in dataset.tallies:
                total.add(tally, scale / earlier_scale)
            if not all(NO_OSSF in piece.tables for piece in dataset.pieces):
                total.forget_no_ossf()
            duplicates = dataset.duplicates
            for piece in dataset.pieces:
                repeated = next(repeats)
                duplicates += int(np.count_nonzero(repeated))
                dropped = _take_out(piece, repeated, total, config)
                _write_piece(piece, dropped, name, scale, writers)
            records[name] = DatasetRecord(
                **{step: total.cutflow.get(step, 0) for step in ("events", *CHANNELS)},
                cutflow=total.cutflow,
                weighted_cutflow=total.weighted_cutflow,
                scale=scale,
                directory=root_directory(name),
                sample=dataset.sample,
                files=dataset.files,
                duplicates=duplicates,
                out_of_range=total.out_of_range,
                region_cutflow=_by_label(total, REGION_CUTFLOW),
                region_yields=_by_label(total, REGION_YIELDS),
            )
            findings += implausible(name, records[name], total, config)

    for finding in dict.fromkeys(findings):
        logging.getLogger("inomass").warning(finding)
    summary = Summary(
        datasets=records,
        skipped_files=skipped,
        warnings=list(dict.fromkeys(warnings + findings)),
        versions={name: version(name) for name in _LIBRARIES},
        config=config,
        config_digests=settings.config_digests,
        user_histograms=settings.user_histograms,
        empty_points=empty_points,
    )
    _write_histograms(staging / HISTOGRAMS, tallies)
    _write_coffea(staging / COFFEA, tallies)
    write_json(staging / SUMMARY, summary.model_dump(mode="json"))
    _publish(staging, work.parent)
    return summary


def _without_partial_tables(dataset: Contribution) -> Contribution:
    """A table that only some pieces have would pass for the whole dataset's."""
    if len({NO_OSSF in piece.tables for piece in dataset.pieces}) < 2:
        return dataset
    pieces = [
        replace(
            piece, tables={name: each for name, each in piece.tables.items() if name != NO_OSSF}
        )
        for piece in dataset.pieces
    ]
    return replace(dataset, pieces=pieces)


def _by_label(tally: Tally, name: str) -> dict[str, EventCount]:
    """The nominal content of one of a search's histograms, if there is a search."""
    if name not in tally.histograms:
        return {}
    counts = nominal(tally.histograms[name])
    return {
        label: EventCount(events=events, error=max(variance, 0) ** 0.5)
        for label, (events, variance) in zip(counts.axes[0], counts.view().tolist(), strict=True)
    }


def _repeats(datasets: Mapping[str, Contribution], config: Config, work: Path) -> Iterator[Mask]:
    """For each piece in turn, which of its collisions were seen before."""
    pools: dict[tuple[str, str], int] = {}
    pieces = []
    for name, dataset in datasets.items():
        # All data is added up in the end, unless triggers keep its primary datasets apart.
        sample = dataset.sample
        pooled = sample.role in ("data", "control") and not config.selection.primary_datasets
        pool = pools.setdefault(
            (sample.role, "" if pooled else sample.primary_dataset or name), len(pools)
        )
        pieces += [(pool, piece) for piece in dataset.pieces]
    sizes = [sum(map(len, piece.read(COLLISIONS, ["run"]))) for _, piece in pieces]
    keys = (
        (pool, table) for pool, piece in pieces for table in piece.read(COLLISIONS, KEY_COLUMNS)
    )
    return iter(np.split(find_repeats(keys, sum(sizes), work), np.cumsum(sizes, dtype=int)))


def _take_out(piece: Piece, repeated: Mask, total: Tally, config: Config) -> Any:
    """Take a piece's repeated collisions out of the tally, and return the keys of their rows."""
    keys, first = [np.empty(0, np.uint64)], 0
    for table in piece.read(COLLISIONS) if repeated.any() else ():
        table = table.filter(np.asarray(repeated[first : (first := first + len(table))]))
        if len(table):
            entered = entered_by(table, total)
            entered.derive(config, recorded=True)
            total.take_out(entered)
            keys.append(row_keys(table))
    return np.sort(np.concatenate(keys))


def _write_piece(
    piece: Piece, dropped: Any, dataset: str, scale: float, writers: Mapping[str, TableWriter]
) -> None:
    def kept(table: Any) -> Any:
        keys = row_keys(table)
        return table.filter(dropped.take(np.searchsorted(dropped, keys), mode="clip") != keys)

    for name, source in piece.tables.items():
        stored = source if isinstance(source, StoredPart) else None
        if stored and not len(dropped):
            writers[name].take_over(stored, dataset, scale)
        else:
            tables = map(kept, piece.read(name)) if len(dropped) else piece.read(name)
            writers[name].write(tables, dataset, scale / (stored or piece).scale)


def _write_coffea(path: Path, tallies: Mapping[str, Tally]) -> None:
    """What `coffea.util.save` writes. That function would read "*" or "::" in a path as syntax."""
    output = {name: vars(tally) | {FORMAT_KEY: FORMAT} for name, tally in tallies.items()}
    with path.open("wb") as file, lz4.frame.open(file, "wb") as compressed:
        cloudpickle.dump(output, compressed)


def _write_histograms(path: Path, tallies: Mapping[str, Tally]) -> None:
    content: dict[str, Any] = {FORMAT_KEY: str(FORMAT)}
    for dataset, tally in tallies.items():
        for name, histogram in tally.histograms.items():
            for systematic in histogram.axes["systematic"]:
                key = f"{root_directory(dataset)}/{histogram_key(name, systematic)}"
                content[key] = histogram[{"systematic": systematic}]
    with path.open("w+b") as handle, uproot.recreate(handle) as file:
        file.update(content)


def _publish(staging: Path, folder: Path) -> None:
    """`summary.json` marks a finished folder, so it leaves first and arrives last."""
    earlier = (folder / SUMMARY).exists()
    for stale in (SUMMARY, *FIT_OUTPUTS) if earlier else ():
        (folder / stale).unlink(missing_ok=True)
    for table in (folder / f"{name}.parquet" for name in TABLES):
        if table.exists() and (earlier or (staging / table.name).exists()):  # It may be a folder.
            table.replace(staging.with_name(f"replaced-{uuid.uuid4()}"))
    for file in sorted(staging.iterdir(), key=lambda file: file.name == SUMMARY):
        file.replace(folder / file.name)
