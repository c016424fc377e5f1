"""The tables of an output folder: Parquet files, or folders of parts."""

import math
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from inomass.output.filling import repeated
from inomass.output.names import FORMAT_KEY
from inomass.output.summary import FORMAT

_ROW_GROUP = 20_000
# A part that a worker wrote is kept as it is from this size. Smaller ones are joined.
_LARGE_PART_BYTES = 2**20
# Momenta do not compress, and trying costs as much as the rest of the analysis.
_OPTIONS = {
    "compression": "none",
    "write_statistics": False,
    "use_dictionary": ["dataset", "systematic", "run", "luminosityBlock", "entered.list.element"],
}


@dataclass(frozen=True)
class StoredPart:
    """Rows on disk, whose weights have been multiplied by `scale`. Calling it reads them."""

    path: Path
    scale: float

    @classmethod
    def write(cls, rows: ak.Array, dataset: str, scale: float, path: Path) -> Self:
        with path.open("wb") as file:
            pq.write_table(_finished(to_arrow(rows), dataset, scale), file, **_OPTIONS)
        return cls(path, scale)

    def __call__(self, columns: Any = None) -> Iterator[Any]:
        with self.path.open("rb") as file:
            yield pq.ParquetFile(file).read(columns, use_threads=False)


def to_arrow(rows: ak.Array) -> Any:
    return ak.to_arrow_table(rows, extensionarray=False)


def part_files(path: Path) -> list[Path]:
    """The files of a stored table, in order."""
    return sorted(path.glob("*.parquet")) if path.is_dir() else [path]


class TableWriter:
    """Writes one table, in order. It is a single file unless large parts are taken over."""

    def __init__(self, path: Path) -> None:
        self._path, self._parts = path, path.with_suffix(".parts")
        self._parts.mkdir()
        self._count = 0
        self._pending: list[Any] = []
        self._writer: Any = None
        self._open = ExitStack()
        self._no_rows = pa.table({"dataset": pa.array([], pa.string())})
        self._columns: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        with self._open:
            if error:
                return
            if not (self._count or self._pending):
                self._pending.append(_finished(self._no_rows, "", 1.0))
            self._flush()
        (self._parts / _part_name(0) if self._count == 1 else self._parts).replace(self._path)
        shutil.rmtree(self._parts, ignore_errors=True)

    def write(self, tables: Iterable[Any], dataset: str, factor: float) -> None:
        """Add the rows of Arrow tables, with their weights multiplied by `factor`."""
        for table in tables:
            table = _finished(table, dataset, factor)
            if not len(table):
                self._no_rows = max(self._no_rows, table, key=lambda each: each.num_columns)
                continue
            self._columns = self._columns or table.column_names
            self._pending.append(table.select(self._columns))
            if sum(map(len, self._pending)) >= _ROW_GROUP or len(self._pending) >= 1000:
                self._flush()

    def take_over(self, part: StoredPart, dataset: str, scale: float) -> None:
        """Add a part without reading it, if it is large and its weights are final."""
        if part.path.stat().st_size < _LARGE_PART_BYTES or not math.isclose(part.scale, scale):
            self.write(part(), dataset, scale / part.scale)
            return
        self._flush()
        self._open.close()
        self._writer, target = None, self._next_part()
        try:
            os.link(part.path, target)  # The part stays where a resumed run would look for it.
        except OSError:
            shutil.copyfile(part.path, target)

    def _flush(self) -> None:
        if not self._pending:
            return
        table = pa.concat_tables(self._pending)
        self._pending.clear()
        if not self._writer:
            file = self._open.enter_context(self._next_part().open("wb"))
            self._writer = self._open.enter_context(
                pq.ParquetWriter(file, table.schema, **_OPTIONS)
            )
        self._writer.write_table(table)

    def _next_part(self) -> Path:
        self._count += 1
        return self._parts / _part_name(self._count - 1)


def _part_name(index: int) -> str:
    return f"part{index:07}.parquet"


def _finished(table: Any, dataset: str, factor: float) -> Any:
    """With scaled weights, the dataset's name and the format number."""
    for index, column in enumerate(table.schema):
        if column.name.partition("_")[0] == "weight" and not math.isclose(factor, 1):
            table = table.set_column(index, column, _column(ak.from_arrow(table[index]) * factor))
    if "dataset" not in table.column_names:
        label = pa.field("dataset", pa.string(), nullable=False)
        table = table.add_column(0, label, _column(repeated(dataset, len(table))))
    if "event" in table.column_names and "entry" not in table.column_names:  # As release 1 wrote.
        entry = pa.field("entry", pa.int64(), nullable=False)
        table = table.append_column(entry, _column(np.full(len(table), -1)))
    return table.replace_schema_metadata({FORMAT_KEY: str(FORMAT)})


def _column(values: Any) -> Any:
    """Arrow's own conversions import pandas, which takes longer than a small job."""
    return ak.to_arrow(values, string_to32=True, extensionarray=False)
