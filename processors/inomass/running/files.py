"""One interface to TTree, RNTuple and Parquet files, on disk or behind a URL."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import awkward as ak
import fsspec
import numpy as np
import pyarrow.parquet as pq
import uproot

from inomass.config.inputs import Input
from inomass.errors import InputError, cause
from inomass.events.presets import TREE_NAMES
from inomass.running.uproot_tuning import tuned_uproot

_ROOT_MAGIC, _PARQUET_MAGIC = b"root", b"PAR1"


class Location(NamedTuple):
    path: str
    tree: str | None = None

    @property
    def remote(self) -> bool:
        return "://" in self.path


class EventFile(ABC):
    """An open file. `identity` names its content, and `names` its branches."""

    kind: str
    tree: str | None = None
    identity: str
    entries: int
    names: Collection[str]

    @abstractmethod
    def read(self, branches: Collection[str], start: int, stop: int) -> dict[str, Any]: ...

    @abstractmethod
    def boundaries(self, branches: Collection[str]) -> list[int]:
        """The entries at which reading can stop without decompressing anything twice."""

    def generated_sum_of_weights(self) -> float | None:
        """The sum over the full sample, from before any skim, if the file records it."""
        return None


@contextmanager
def open_events(location: Location, settings: Input) -> Iterator[EventFile]:
    """Open a file by its content, whatever its name says."""
    with ExitStack() as stack:
        with explained():
            if location.remote:
                handle = stack.enter_context(fsspec.open(location.path, "rb", block_size=2**16))
            else:
                handle = stack.enter_context(Path(location.path).open("rb"))
            magic = handle.read(4)
            file: EventFile
            if magic == _ROOT_MAGIC:
                file = _RootFile(location, settings, stack)
            elif magic == _PARQUET_MAGIC:
                file = _ParquetFile(handle)
            else:
                raise InputError("not a ROOT or Parquet file" if magic else "the file is empty")
        yield file


@contextmanager
def explained() -> Iterator[None]:
    """A damaged file can fail anywhere in a decoder, with any kind of exception."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except FileNotFoundError:
        raise InputError("no such file") from None
    except Exception as error:
        raise InputError(f"cannot be read: {cause(error)}") from None


class _RootFile(EventFile):
    def __init__(self, location: Location, settings: Input, stack: ExitStack) -> None:
        options: dict[str, Any] = {"array_cache": None}
        if not location.remote:
            options |= {"handler": uproot.MultithreadedFileSource, "use_threads": False}
        source = stack.enter_context(uproot.ReadOnlyFile(location.path, **options))
        if source.source.num_bytes < source.fEND:
            raise InputError(f"truncated: it has {source.source.num_bytes} of {source.fEND} bytes")
        self._directory = source.root_directory

        trees = self._directory.keys(cycle=False, filter_classname=["TTree", "*RNTuple"])
        wanted = location.tree or settings.tree or (settings.mapping and settings.mapping.tree)
        choices = [wanted.strip("/")] if wanted else TREE_NAMES
        self.tree = next((name for name in choices if name in trees), None)
        if self.tree is None:
            raise InputError(
                f"no tree named {' or '.join(choices)} (it has: {', '.join(trees[:10]) or 'none'})"
            )
        self.identity = f"{source.hex_uuid}-{source.fEND}-{self.tree}"
        with tuned_uproot():
            self._tree = self._directory[self.tree]
        self.entries = int(self._tree.num_entries)
        self.kind = "TTree" if isinstance(self._tree, uproot.TTree) else "RNTuple"
        if self.kind == "TTree":
            self._branches = {branch.name: branch for branch in self._tree.itervalues()}
            self.names = self._branches.keys()
        else:
            self.names = set(self._tree.keys(recursive=False))

    def read(self, branches: Collection[str], start: int, stop: int) -> dict[str, Any]:
        entries = {"entry_start": start, "entry_stop": stop}
        with tuned_uproot():
            if self.kind == "RNTuple":
                return {name: self._tree[name].array(**entries) for name in branches}
            return {name: self._branches[name].array(**entries) for name in branches}

    def boundaries(self, branches: Collection[str]) -> list[int]:
        if self.kind == "RNTuple":
            return [int(cluster.num_first_entry) for cluster in self._tree.cluster_summaries]
        return sorted(set.intersection(*({*self._branches[b].entry_offsets} for b in branches)))

    def generated_sum_of_weights(self) -> float | None:
        if "Runs" not in self._directory:
            return None
        runs = self._directory["Runs"]
        name = next((n for n in ("genEventSumw", "genEventSumw_") if n in runs.keys()), None)  # noqa: SIM118
        if name is None or runs.num_entries == 0:
            return None
        return float(np.sum(ak.to_numpy(runs[name].array()), dtype=np.float64))


class _ParquetFile(EventFile):
    kind = "Parquet"

    def __init__(self, handle: Any) -> None:
        self._file = pq.ParquetFile(handle)
        metadata = self._file.metadata
        self.entries = metadata.num_rows
        self.names = set(self._file.schema_arrow.names)
        sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
        self._starts = np.cumsum([0, *sizes])

        # Parquet has no UUID. The first pages and the footer, with its statistics, stand in.
        size = handle.seek(0, 2)
        digest = hashlib.sha256()
        for position in (0, max(size - 2**18, 0)):
            handle.seek(position)
            digest.update(handle.read(2**18))
        self.identity = f"{digest.hexdigest()[:32]}-{size}"

    def read(self, branches: Collection[str], start: int, stop: int) -> dict[str, Any]:
        groups = np.flatnonzero((self._starts[:-1] < stop) & (self._starts[1:] > start))
        table = self._file.read_row_groups(groups.tolist(), list(branches), use_threads=False)
        if len(groups):
            table = table.slice(start - self._starts[groups[0]], stop - start)
        return {name: ak.from_arrow(table[name].combine_chunks()) for name in branches}

    def boundaries(self, branches: Collection[str]) -> list[int]:
        return [int(start) for start in self._starts]
