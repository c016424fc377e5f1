"""Collecting what the processor finds in one chunk: counts, histograms and tables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import awkward as ak
import numpy as np

from inomass.events.regions import Passed
from inomass.events.variations import shape_variations
from inomass.events.weights import NOMINAL, weight_variations
from inomass.filenames import (
    CANDIDATES,
    COLLISIONS,
    CONTROL_PAIRS,
    FOUR_LEPTONS,
    NO_OSSF,
    VARIED_CANDIDATES,
)
from inomass.formats.chunks import Chunk
from inomass.kinematics.arrays import Floats, Integers, Mask, records
from inomass.output.collisions import Ledger
from inomass.output.histograms import REGION_CUTFLOW, REGION_YIELDS, UserHistogram, book
from inomass.output.summary import ChunkRecord, Settings
from inomass.output.tally import Tally


class ChunkOutput:
    """`finish` returns the chunk's part of the processor's output."""

    def __init__(
        self,
        chunk: Chunk,
        settings: Settings,
        user_histograms: Mapping[str, UserHistogram],
        keep_tables: bool,
    ) -> None:
        self.chunk, self.settings = chunk, settings
        self.tally = Tally(book(settings.config, user_histograms))
        names = [CANDIDATES, NO_OSSF, FOUR_LEPTONS]
        names += [VARIED_CANDIDATES] * bool(shape_variations(settings.config))
        names += [CONTROL_PAIRS] * chunk.is_control
        self.tables: dict[str, list[ak.Array]] = {name: [] for name in names}
        self.keep_tables = keep_tables
        numbered = chunk.plan.recorded and chunk.plan.layout.run and chunk.plan.layout.event
        # A fake-factor estimate may hold one collision several times, each with its own weight.
        counted_once = numbered and keep_tables and not chunk.plan.weight_branch
        self.ledger = Ledger(chunk) if counted_once else None

    def rows(self, variation: str, weights: Mapping[str, Floats]) -> "Rows":
        """All events of the chunk, under one shape variation."""
        return Rows(self, variation, np.arange(len(weights[NOMINAL])), weights)

    def finish(self) -> dict[str, Any]:
        chunk = self.chunk
        self.tally.derive(self.settings.config, recorded=chunk.plan.recorded)
        tables = {n: [ak.concatenate(p)] if len(p) > 1 else p for n, p in self.tables.items()}
        if self.ledger:
            tables[COLLISIONS] = [self.ledger.table()]
        record = ChunkRecord.of(
            chunk, list(tables) if self.keep_tables else [], self.settings.config
        )
        return {
            **vars(self.tally),
            **tables,
            "sum_of_weights": record.sum_of_weights,
            "met": {chunk.plan.met},
            "warnings": set(chunk.plan.warnings),
            "chunks": [record],
            "settings": {self.settings},
        }


@dataclass(frozen=True)
class Rows:
    """Some of a chunk's events, or their pairings, with the weights of each."""

    output: ChunkOutput
    variation: str
    event: Integers
    weights: Mapping[str, Floats]

    def __getitem__(self, index: Any) -> Self:
        index = np.asarray(index)
        index = np.flatnonzero(index) if index.dtype == bool else index
        weights = {name: each.take(index) for name, each in self.weights.items()}
        return replace(self, event=self.event.take(index), weights=weights)

    def repeated(self, counts: Integers) -> Self:
        """With each row so many times."""
        return self[np.repeat(np.arange(len(counts)), counts)]

    def count(self, steps: Mapping[str, Mask]) -> None:
        """Enter the rows that pass each step in the cut flow."""
        if self.variation != NOMINAL:
            return
        tally, weight = self.output.tally, self.weights[NOMINAL]
        if not np.isfinite(weight.sum()):
            weight = np.where(np.isfinite(weight), weight, 0.0)
        for name, mask in {"events": np.ones(len(weight), bool), **steps}.items():
            tally.cutflow[name] = int(np.count_nonzero(mask))
            tally.weighted_cutflow[name] = float(np.einsum("i,i", weight, mask))
        if self.output.ledger:
            self.output.ledger.counted(steps)

    def fill(self, name: str, *values: Any) -> None:
        """Fill a histogram under each weight, from one value a row or from a list of them."""
        rows = self
        if not len(self.event):
            return
        if isinstance(values[0], ak.Array) and (values[0].ndim > 1 or values[0].layout.is_option):
            owner, flat = _flattened(values[0])
            rows, values = self[owner], (flat,)
        columns = [np.asarray(each) for each in values]
        histogram = self.output.tally.histograms[name]
        for label, weight in rows.weights.items():
            histogram.fill(self.variation if label == NOMINAL else label, *columns, weight=weight)
        if self.output.ledger:
            self.output.ledger.filled(name, histogram, rows.event, columns)

    def fill_regions(self, steps: Iterable[Passed]) -> None:
        """A search's cut flow and yields. Its efficiencies apply to simulated events only."""
        for label, is_channel, events, efficiency in steps:
            rows = self[events]
            if not self.output.chunk.plan.recorded:
                weights = {name: efficiency * each for name, each in rows.weights.items()}
                rows = replace(rows, weights=weights)
            rows.fill(REGION_YIELDS if is_channel else REGION_CUTFLOW, np.full(len(events), label))

    def keeps(self, table: str) -> bool:
        return self.output.keep_tables and table in self.output.tables

    def keep(
        self, table: str, columns: Mapping[str, Any], derived: Mapping[str, Any] | None = None
    ) -> None:
        """Store the rows. Under a shape variation only candidates are, without `derived`."""
        output, config = self.output, self.output.settings.config
        if not self.keeps(table):
            return
        ids = {name: each[self.event] for name, each in output.chunk.identifiers.items()}
        columns = {**ids, "weight": self.weights[NOMINAL], **columns}
        variations = [self.variation]
        if self.variation == NOMINAL:
            varied = {
                f"weight_{name}": self.weights.get(name, self.weights[NOMINAL])
                for name in weight_variations(config)
                if table == CANDIDATES
            }
            output.tables[table].append(_table({**columns, **varied, **(derived or {})}))
            variations = shape_variations(config) if output.chunk.plan.recorded else []
        for name in variations if table == CANDIDATES else []:
            label = repeated(name, len(self.event))
            output.tables[VARIED_CANDIDATES].append(_table({**columns, "systematic": label}))


def repeated(text: str, length: int) -> ak.Array:
    """A column with the same text in each row."""
    return ak.to_packed(ak.Array([text])[np.zeros(length, np.int64)])


def _table(columns: Mapping[str, Any]) -> ak.Array:
    """Plain records, which pickle quickly and hold nothing of the rest of the chunk."""
    return ak.Array(ak.to_packed(records(columns), highlevel=False), behavior=None)


def _flattened(values: ak.Array) -> tuple[Integers, Any]:
    """The numbers in lists of any depth that are not missing, and the row of each."""
    while values.ndim > 2:
        values = ak.flatten(values, axis=2)
    lists = ak.singletons(values) if values.ndim == 1 else values
    if "?" in (kind := str(lists.type)) or "option" in kind:
        lists = ak.drop_none(ak.fill_none(lists, [], axis=0))
    layout = lists.layout.to_ListOffsetArray64(True)
    offsets = np.asarray(layout.offsets.data)
    rows = np.repeat(np.arange(len(lists)), np.diff(offsets))
    return rows, ak.Array(layout.content[: offsets[-1]])
