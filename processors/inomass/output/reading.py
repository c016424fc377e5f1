"""Reading an output folder. Nothing here unpickles: `output.coffea` is never opened."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import hist
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import uproot

from inomass.documents import read_json, validated
from inomass.errors import InputError, cause
from inomass.events.candidates import Candidates, ControlPairs, DoublePairs
from inomass.events.variations import shape_variations
from inomass.events.weights import NOMINAL
from inomass.filenames import (
    CANDIDATES,
    CONTROL_PAIRS,
    FOUR_LEPTONS,
    HISTOGRAMS,
    NO_OSSF,
    SUMMARY,
    UNFINISHED,
    VARIED_CANDIDATES,
)
from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.output.histograms import NO_OSSF_MASS, Histograms, book
from inomass.output.names import FORMAT_KEY, histogram_key
from inomass.output.summary import Summary, check_format
from inomass.output.tables import part_files
from inomass.output.tally import Tally


@dataclass(frozen=True)
class WeightedCandidates:
    candidates: Candidates
    weight: Floats
    event_number: Integers

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(
            Candidates.concatenate([part.candidates for part in parts]),
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.event_number for part in parts]),
        )

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.candidates[rows], self.weight[rows], self.event_number[rows])


@dataclass(frozen=True)
class NoOssfEvents:
    """One row for each e±e±μ∓ or μ±μ±e∓ event that passes the trilepton MET cut.

    The like-sign leptons are `leading` and `subleading` in pT, and have the other flavour and the
    other charge than the `odd` one. Leptons are rows of (px, py, pz, E) and `met` of (px, py).
    """

    leading: Floats
    subleading: Floats
    odd: Floats
    met: Floats
    odd_pdg_id: Integers
    weight: Floats
    event_number: Integers

    def __len__(self) -> int:
        return len(self.weight)

    def pairings(self) -> WeightedCandidates:
        """Two rows an event, as for eee and μμμ, each with an eμ pair and `pair_flavour` 0."""
        event = np.repeat(np.arange(len(self)), 2)
        like_sign = np.stack([self.leading, self.subleading], axis=1)
        partner, third = like_sign.reshape(-1, 4), like_sign[:, ::-1].reshape(-1, 4)
        odd, code = self.odd[event], self.odd_pdg_id[event].astype(np.int64)
        positive = (code < 0)[:, None]
        plus, minus = np.where(positive, odd, partner), np.where(positive, partner, odd)
        third_pdg_id = code - np.sign(code) * (ELECTRON + MUON)
        candidates = Candidates(
            event, plus, minus, third, self.met[event], np.zeros_like(event), third_pdg_id
        )
        return WeightedCandidates(candidates, self.weight[event], self.event_number[event])


class StoredRun:
    """The outputs of `inomass run` or `inomass merge`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        path = folder / SUMMARY
        if not path.is_file():
            if (folder / UNFINISHED).is_dir():
                raise InputError(f"{folder}: the run has not finished; repeat it to resume")
            raise InputError(f"{folder}: not an output folder of `inomass run` (no {SUMMARY})")
        content = read_json(path)
        check_format(content.get("format") if isinstance(content, dict) else None, path)
        self.summary = validated(Summary, content, path)
        self.config = self.summary.config
        self._histograms: dict[str, Histograms] = {}

    def with_role(self, role: str) -> list[str]:
        return [name for name, each in self.summary.datasets.items() if each.sample.role == role]

    def simulation(self) -> list[str]:
        """The simulated datasets that add up to an expectation: not those that calibrate."""
        datasets = self.summary.datasets
        signals = [name for name in self.with_role("signal") if not datasets[name].sample.masses]
        return signals + self.with_role("background")

    def uncertainty(self, dataset: str, otherwise: float) -> float:
        """The relative uncertainty of a dataset's rate, if it states one."""
        own = self.summary.datasets[dataset].sample.uncertainty
        return otherwise if own is None else own

    def tally(self, dataset: str) -> Tally:
        record = self.summary.datasets[dataset]
        if dataset not in self._histograms:
            self._histograms[dataset] = self._read_histograms(record.directory)
        return Tally(
            self._histograms[dataset], record.cutflow, record.weighted_cutflow, record.out_of_range
        )

    def total(self, datasets: Iterable[str]) -> Tally:
        total, datasets = Tally(book(self.config)), list(datasets)
        for dataset in datasets:
            total.add(self.tally(dataset))
        if not self.has_no_ossf(datasets):
            total.forget_no_ossf()
        return total

    def tables(self, name: str, datasets: Iterable[str], columns: Any = None) -> Iterator[Any]:
        """The rows of some datasets, a row group at a time."""
        wanted = pa.array(list(datasets), pa.string())
        for index, path in enumerate(part_files(self.folder / f"{name}.parquet")):
            with _opened(path) as handle:
                file = pq.ParquetFile(handle)
                number = (file.schema_arrow.metadata or {}).get(FORMAT_KEY.encode(), b"0")
                check_format(int(number), path)
                for group in range(file.num_row_groups):
                    mask = pc.is_in(file.read_row_group(group, ["dataset"])["dataset"], wanted)
                    if pc.any(mask).as_py() or index == group == 0:
                        yield file.read_row_group(group, columns, use_threads=False).filter(mask)

    def candidates(self, datasets: Iterable[str], systematic: str = NOMINAL) -> WeightedCandidates:
        moved = systematic in shape_variations(self.config)
        weight = "weight" if moved or systematic == NOMINAL else f"weight_{systematic}"
        names = ["pairing", "plus", "minus", "third", "met", "pair_flavour", "third_pdg_id"]
        names += [weight, "event"]
        if moved:
            parts = self.tables(VARIED_CANDIDATES, datasets, [*names, "systematic"])
            parts = (part.filter(pc.field("systematic") == systematic) for part in parts)
        else:
            parts = self.tables(CANDIDATES, datasets, names)
        pairing, *columns, weights, numbers = _columns(parts, names)
        candidates = Candidates(np.cumsum(pairing == 0) - 1, *columns)
        return WeightedCandidates(candidates, weights, numbers)

    def has_no_ossf(self, datasets: Iterable[str]) -> bool:
        """Whether trilepton events without an OSSF pair were kept: releases 1 and 2 did not."""
        return all(NO_OSSF in self.summary.datasets[name].cutflow for name in datasets)

    def no_ossf_events(self, datasets: Iterable[str]) -> NoOssfEvents | None:
        """None if a dataset's were not stored, and no rows if none passed."""
        datasets = list(datasets)
        if not (self.has_no_ossf(datasets) and (self.folder / f"{NO_OSSF}.parquet").exists()):
            return None
        names = ["leading", "subleading", "odd", "met", "odd_pdg_id", "weight", "event"]
        return NoOssfEvents(*_columns(self.tables(NO_OSSF, datasets, names), names))

    def double_pairs(self, datasets: Iterable[str]) -> tuple[DoublePairs, Floats]:
        names = ["plus1", "minus1", "plus2", "minus2", "met", "weight"]
        *leptons, met, weight = _columns(self.tables(FOUR_LEPTONS, datasets, names), names)
        return DoublePairs(np.stack(leptons), met), weight

    def control_pairs(self, datasets: Iterable[str]) -> ControlPairs:
        """The dilepton events of datasets whose role is control."""
        names = ["plus", "minus", "met", "flavour", "weight"]
        return ControlPairs(*_columns(self.tables(CONTROL_PAIRS, datasets, names), names))

    def _read_histograms(self, directory: str) -> Histograms:
        histograms, path = book(self.config), self.folder / HISTOGRAMS
        with _opened(path) as handle, uproot.open(handle) as file:
            check_format(int(file[FORMAT_KEY]), path)
            stored, systematic = file[directory], histograms["dalitz"].axes["systematic"]
            for name in self.summary.user_histograms:
                (axis,) = stored[histogram_key(name, NOMINAL)].to_hist().axes
                histograms[name] = hist.Hist(systematic, axis, storage=hist.storage.Weight())
            keys = set(stored.keys(cycle=False))
            if NO_OSSF_MASS not in keys:
                del histograms[NO_OSSF_MASS]
            for name, histogram in histograms.items():
                if histogram_key(name, NOMINAL) not in keys:
                    continue  # An earlier release did not fill it, so it stays empty.
                view = np.asarray(histogram.view(flow=True))
                flow = histogram.axes[1].traits
                bins = slice(1 - flow.underflow, None if flow.overflow else -1)
                for index, label in enumerate(systematic):
                    one = stored[histogram_key(name, label)]
                    view["value"][index] = one.values(flow=True)[bins]
                    view["variance"][index] = one.variances(flow=True)[bins]
        return histograms


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as handle:
            yield handle
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in uproot or Arrow.
        raise InputError(f"{path}: cannot be read: {cause(error)}") from None


def _columns(parts: Iterable[Any], names: list[str]) -> list[Any]:
    """NumPy columns, with a momentum as rows of its components."""

    def convert(column: Any) -> Any:
        if pa.types.is_struct(column.type):
            return np.column_stack([component.to_numpy() for component in column.flatten()])
        return column.to_numpy()

    converted = [[convert(part[name]) for name in names] for part in parts]
    return [np.concatenate(pieces) for pieces in zip(*converted, strict=True)]
