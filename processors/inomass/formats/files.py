"""What a TTree, RNTuple or Parquet file says of itself, before any event is read."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import uproot
from pydantic import BaseModel, ConfigDict

from inomass.config import Config
from inomass.config.inputs import InputSettings
from inomass.errors import FileError, MisfitError
from inomass.formats.foreign import generator_format, needs_detector
from inomass.formats.presets import TREE_NAMES
from inomass.formats.storage import explained, open_bytes, uproot_options
from inomass.formats.survey import Survey

ROOT_MAGIC, PARQUET_MAGIC = b"root", b"PAR1"
_SUM_OF_WEIGHTS = "genEventSumw"


class FileFacts(BaseModel):
    """`identity` is the same for the same content, under any name and on any machine.

    `generated` is the sum of weights from before any skim: of each point of a signal scan under
    its label, and of the whole file under "".
    """

    model_config = ConfigDict(defer_build=True, frozen=True)

    path: str
    identity: str
    entries: int
    generated: dict[str, float]


class EventFile(ABC):
    """An open file. `names` are those of its branches."""

    kind: str
    tree: str | None = None
    facts: FileFacts
    names: Collection[str]

    def survey(self, config: Config) -> Survey:
        def read(name: str, start: int, stop: int) -> ak.Array:
            return self.read([name], start, stop)[name]

        return Survey.of(self.names, read, self.facts.entries, config, self.classes())

    def classes(self) -> dict[str, str]:
        """The class of each collection's objects, where the file states it."""
        return {}

    @abstractmethod
    def read(self, branches: Collection[str], start: int, stop: int) -> ak.Array:
        """A record for each entry, with these branches as its fields."""

    @abstractmethod
    def boundaries(self, branches: Collection[str]) -> list[int]:
        """The entries at which reading can stop without decompressing anything twice."""


@contextmanager
def open_events(path: str, tree: str | None, settings: InputSettings) -> Iterator[EventFile]:
    """Open a file by its content, whatever its name says."""
    with ExitStack() as stack:
        with explained():
            handle = stack.enter_context(open_bytes(path))
            magic = handle.read(4)
            file: EventFile
            if magic == ROOT_MAGIC:
                directory = stack.enter_context(uproot.open({path: None}, **uproot_options(path)))
                wanted = tree or settings.tree or getattr(settings.mapping, "tree", None)
                file = RootFile(path, directory, wanted)
            elif magic == PARQUET_MAGIC:
                file = ParquetFile(path, handle)
            elif magic and (kind := generator_format(path, handle)):
                raise FileError(f"is {kind} file, and {needs_detector(path)}")
            else:
                raise FileError("not a ROOT or Parquet file" if magic else "the file is empty")
        yield file


class RootFile(EventFile):
    def __init__(self, path: str, directory: Any, tree: str | None) -> None:
        header = directory.file
        if (size := header.source.num_bytes) < header.fEND:
            raise FileError(f"truncated: it has {size} of {header.fEND} bytes")
        trees = directory.keys(cycle=False, filter_classname=["TTree", "*RNTuple"])
        choices = [tree.strip("/").partition(";")[0]] if tree else TREE_NAMES
        self.tree = next((name for name in choices if name in trees), None)
        if self.tree is None:
            # Without any known tree, a file that lacks the usual one is simply broken.
            usual = choices[0] in TREE_NAMES and not any(name in trees for name in TREE_NAMES)
            raise (FileError if usual else MisfitError)(
                f"no tree named {' or '.join(choices)} (it has: {', '.join(trees[:10]) or 'none'})"
            )
        self._tree = directory[self.tree]
        if isinstance(self._tree, uproot.TTree):
            self.kind = "TTree"
            self._branches = {branch.name: branch for branch in self._tree.itervalues()}
        else:
            self.kind = "RNTuple"
            self._branches = {}
            for field in self._tree.itervalues(recursive=False):
                self._branches[field.name] = field
                self._branches |= {f"{field.name}.{each.name}": each for each in field.fields}
        self.names = self._branches.keys()
        self.facts = FileFacts(
            path=path,
            identity=f"{header.hex_uuid}-{header.fEND}-{self.tree}",
            entries=int(self._tree.num_entries),
            generated=_generated_sums(directory),
        )

    def read(self, branches: Collection[str], start: int, stop: int) -> ak.Array:
        entries = {"entry_start": start, "entry_stop": stop, "array_cache": None}
        return ak.Array({name: self._branches[name].array(**entries) for name in branches})

    def classes(self) -> dict[str, str]:
        branches = self._tree.branches if self.kind == "TTree" else ()
        stated = {each.name: each.member("fClonesName", none_if_missing=True) for each in branches}
        return {name: str(kind) for name, kind in stated.items() if kind}

    def boundaries(self, branches: Collection[str]) -> list[int]:
        if self.kind == "RNTuple":
            return [int(cluster.num_first_entry) for cluster in self._tree.cluster_summaries]
        return sorted(set.intersection(*({*self._branches[b].entry_offsets} for b in branches)))


def _generated_sums(directory: Any) -> dict[str, float]:
    """NanoAOD's `Runs` tree, summed over its rows."""
    if "Runs" not in directory or not (runs := directory["Runs"]).num_entries:
        return {}
    rows: dict[str, Any] = {}
    for name in runs.keys():  # noqa: SIM118
        stem, _, label = name.partition("_")
        if stem == _SUM_OF_WEIGHTS:
            values = np.nan_to_num(np.asarray(runs[name].array(), np.float64), nan=np.inf)
            # Merging files of both spellings, with and without "_", fills the gaps with zeros.
            rows[label] = np.where(values != 0, values, rows.get(label, 0.0))
    sums = {label: float(values.sum()) for label, values in rows.items()}
    if not np.isfinite(sum(sums.values())):
        raise FileError("the sum of generator weights in Runs is not finite")
    return sums


class ParquetFile(EventFile):
    kind = "Parquet"

    def __init__(self, path: str, handle: BinaryIO) -> None:
        self._file = pq.ParquetFile(handle)
        metadata = self._file.metadata
        sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
        self._starts = np.cumsum([0, *sizes])
        columns = ak.from_arrow_schema(self._file.schema_arrow)
        self._paths: dict[str, tuple[str, ...]] = {name: (name,) for name in columns.fields}
        for name, column in zip(columns.fields, columns.contents, strict=True):
            for member in column.fields:
                self._paths[f"{name}_{member}"] = self._paths[f"{name}.{member}"] = name, member
        self.names = self._paths.keys()

        # Parquet has no UUID. The first pages and the footer, with its statistics, stand in.
        size = handle.seek(0, 2)
        digest = hashlib.sha256()
        for position in (0, max(size - 2**18, 0)):
            handle.seek(position)
            digest.update(handle.read(2**18))
        identity = f"{digest.hexdigest()[:32]}-{size}"
        self.facts = FileFacts(
            path=path, identity=identity, entries=metadata.num_rows, generated={}
        )

    def read(self, branches: Collection[str], start: int, stop: int) -> ak.Array:
        groups = np.flatnonzero((self._starts[:-1] < stop) & (self._starts[1:] > start))
        columns = list({self._paths[name][0] for name in branches})
        if len(groups):
            table = self._file.read_row_groups(groups.tolist(), columns, use_threads=False)
            table = table.slice(start - self._starts[groups[0]], stop - start)
        else:  # Older releases of pyarrow refuse an empty list of row groups.
            table = self._file.schema_arrow.empty_table().select(columns)
        records = ak.from_arrow(table.combine_chunks())
        return ak.Array({name: records[self._paths[name]] for name in branches})

    def boundaries(self, branches: Collection[str]) -> list[int]:
        return [int(start) for start in self._starts]

    def excerpt(self, branches: Collection[str] | None, start: int, stop: int) -> Any:
        """These entries as a file in memory. coffea would read whole columns for each chunk.

        By default it has every branch of numbers, as coffea takes no others.
        """
        distinct = [name for name, path in self._paths.items() if name == "_".join(path)]
        events = self.read(branches or distinct, start, stop)
        columns = {}
        for name in events.fields:
            column = events[name]
            if column.ndim <= 2 and not column.fields and "string" not in str(column.type):
                lists = ak.fill_none(column, [], axis=0) if column.ndim == 2 else column
                missing = ak.any(ak.is_none(lists, axis=-1))
                columns[name] = ak.fill_none(lists, np.nan) if missing else lists
        table = ak.to_arrow_table(ak.Array(columns), extensionarray=False)
        sink = pa.BufferOutputStream()
        pq.write_table(
            table, sink, compression="none", use_dictionary=False, write_statistics=False
        )
        return pa.BufferReader(sink.getvalue())
