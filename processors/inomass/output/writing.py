"""Writing an output folder, so that it is either complete or plainly not."""

import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import awkward as ak
import cloudpickle
import filelock
import lz4.frame
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import uproot

from inomass.config import Config
from inomass.config.datasets import Sample
from inomass.documents import make_folder, write_json
from inomass.errors import InputError
from inomass.output.histograms import CHANNELS, book
from inomass.output.names import (
    COFFEA,
    FIT_OUTPUTS,
    FORMAT_KEY,
    HISTOGRAMS,
    SUMMARY,
    UNFINISHED,
    VARIED_CANDIDATES,
    histogram_key,
    root_directory,
)
from inomass.output.summary import (
    FORMAT,
    DatasetRecord,
    FileRecord,
    SkippedFile,
    Summary,
    normalisation,
)
from inomass.output.tables import table_names
from inomass.output.tally import Tally

_LIBRARIES = ("inomass", "coffea", "awkward", "uproot", "vector", "hist", "numba", "numpy")
_ROW_GROUP = 20_000


@dataclass(frozen=True)
class Part:
    """A finished piece of a dataset, whose weights have so far been multiplied by `scale`."""

    tally: Tally
    tables: Callable[[str], Iterable[Any]]
    scale: float = 1.0


@dataclass(frozen=True)
class Contribution:
    sample: Sample
    files: list[FileRecord]
    parts: Iterable[Part]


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
    config: Config,
    config_digests: dict[str, str],
    skipped: list[SkippedFile],
    warnings: list[str],
) -> Summary:
    """Add up and normalise the parts, and put the outputs into the folder that holds `work`."""
    staging = work / "outputs"
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    records, tallies = {}, {}
    with ExitStack() as stack:
        writers = {
            name: stack.enter_context(_table_writer(staging / f"{name}.parquet"))
            for name in table_names(config)
        }
        for name, dataset in datasets.items():
            scale = normalisation(name, dataset.sample, dataset.files)
            total = tallies[name] = Tally(book(config))
            for part in dataset.parts:
                total.add(part.tally, scale / part.scale)
                for table_name, write in writers.items():
                    for table in part.tables(table_name):
                        write(_labelled(table, name, scale / part.scale))
            records[name] = DatasetRecord(
                **{step: total.cutflow.get(step, 0) for step in ("events", *CHANNELS)},
                cutflow=total.cutflow,
                weighted_cutflow=total.weighted_cutflow,
                scale=scale,
                directory=root_directory(name),
                sample=dataset.sample,
                files=dataset.files,
            )

    summary = Summary(
        datasets=records,
        skipped_files=skipped,
        warnings=warnings,
        versions={name: version(name) for name in _LIBRARIES},
        config=config,
        config_digests=config_digests,
    )
    _write_histograms(staging / HISTOGRAMS, tallies)
    _write_coffea(staging / COFFEA, tallies)
    write_json(staging / SUMMARY, summary.model_dump(mode="json"))
    _publish(staging, work.parent)
    return summary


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


def _labelled(table: Any, dataset: str, factor: float) -> Any:
    for index, column in enumerate(table.schema):
        if column.name.partition("_")[0] == "weight" and factor != 1:
            table = table.set_column(index, column, _arrow(ak.from_arrow(table[index]) * factor))
    if "dataset" in table.column_names:
        return table
    label = pa.field("dataset", pa.string(), nullable=False)
    return table.add_column(0, label, _arrow(ak.Array([dataset])[np.zeros(len(table), int)]))


def _arrow(column: Any) -> Any:
    """Arrow's own conversions import pandas, which takes longer than a small job."""
    return ak.to_arrow(column, string_to32=True, extensionarray=False)


@contextmanager
def _table_writer(path: Path) -> Iterator[Callable[[Any], None]]:
    """Streams tables into one Parquet file, in row groups that are neither tiny nor unbounded."""
    pending: list[Any] = []
    writer: Any = None

    def flush() -> None:
        nonlocal writer
        table = pa.concat_tables(pending).replace_schema_metadata({FORMAT_KEY: str(FORMAT)})
        pending.clear()
        # Momenta do not compress, and trying costs as much as the rest of the analysis.
        options = {"compression": "none", "write_statistics": False}
        options |= {"use_dictionary": ["dataset", "systematic", "run", "luminosityBlock"]}
        writer = writer or stack.enter_context(pq.ParquetWriter(file, table.schema, **options))
        writer.write_table(table)

    def write(table: Any) -> None:
        if len(table) or not (pending or writer):
            pending.append(table)
        if sum(map(len, pending)) >= _ROW_GROUP or len(pending) >= 1000:
            flush()

    with path.open("wb") as file, ExitStack() as stack:
        yield write
        if not (pending or writer):
            pending.append(pa.table({"dataset": pa.array([], pa.string())}))
        if pending:
            flush()


def _publish(staging: Path, folder: Path) -> None:
    """`summary.json` marks a finished folder, so it leaves first and arrives last."""
    if (folder / SUMMARY).exists():
        for stale in (SUMMARY, *FIT_OUTPUTS, f"{VARIED_CANDIDATES}.parquet"):
            (folder / stale).unlink(missing_ok=True)
    for file in sorted(staging.iterdir(), key=lambda file: file.name == SUMMARY):
        file.replace(folder / file.name)
