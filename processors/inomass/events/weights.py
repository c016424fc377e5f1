"""Event weights: the generator's, times the file's own factors and correctionlib's corrections."""

import math
from typing import NamedTuple

import numpy as np

from inomass.config import Config
from inomass.documents import read_text
from inomass.events.correction_tables import CorrectionTable
from inomass.events.leptons import electrons_apart, flat_columns, passes
from inomass.formats.chunks import Chunk
from inomass.formats.needs import SUPERCLUSTER_INPUTS, SUPERCLUSTER_OFFSET
from inomass.formats.objects import STORED, Events
from inomass.kinematics.arrays import Floats, Integers

NOMINAL = "nominal"


def weight_variations(config: Config) -> list[str]:
    varied = dict.fromkeys(each.name for each in config.weights.corrections if each.variation_input)
    return [name + way for name in varied for way in ("Up", "Down")]


class _Lookups(NamedTuple):
    """A table's inputs for each lepton or event that it applies to, and the index of its event."""

    inputs: dict[str, Floats]
    event: Integers


class EventWeights:
    """Reads the configured correction files once, and weights each chunk."""

    def __init__(self, config: Config) -> None:
        self._config = config
        texts = {each.file: read_text(each.file) for each in config.weights.corrections}
        self._tables: dict[str, list[CorrectionTable]] = {}
        for each in config.weights.corrections:
            self._tables.setdefault(each.name, []).append(CorrectionTable(each, texts[each.file]))

    def of(
        self, chunk: Chunk, events: Events, variation: str, out_of_range: dict[str, int]
    ) -> dict[str, Floats]:
        """The weight of each event under a shape `variation`.

        For the nominal events, also their weight under each variation of a correction, and
        `out_of_range` gets the number of leptons or events that lie outside each one's tables.
        """
        from coffea.analysis_tools import Weights  # Reading an output folder needs no coffea.

        weights = Weights(len(events))
        weights.add("generator weight", chunk.generator_weight)
        if chunk.plan.weights.factors:
            weights.add("stored factors", chunk.plan.weights.read(chunk.branches.per_event))
        turn_on = self._config.weights.met_trigger
        if turn_on and not (chunk.plan.recorded or chunk.is_control):
            met = np.asarray(events.met["pt"])
            weights.add("MET trigger", np.interp(met, *np.transpose(turn_on)))
        for name, tables in {} if chunk.plan.recorded else self._tables.items():
            vary = variation == NOMINAL and any(table.settings.variation_input for table in tables)
            factors = np.ones((3 if vary else 1, len(events)))
            for table in tables:
                inputs, event = self._lookups(table, chunk, events)
                labels = table.settings.nominal, table.settings.up, table.settings.down
                for factor, label in zip(factors, labels, strict=False):
                    np.multiply.at(factor, event, table.evaluate(label, inputs, len(event)))
                if variation == NOMINAL:
                    outside = int(np.count_nonzero(table.is_outside(inputs, len(event))))
                    out_of_range[name] = out_of_range.get(name, 0) + outside
            weights.add(name, *factors)
        varied = {name: weights.weight(name) for name in sorted(weights.variations)}
        return {NOMINAL: weights.weight()} | varied

    def _lookups(self, table: CorrectionTable, chunk: Chunk, events: Events) -> _Lookups:
        settings, config = table.settings, self._config
        if settings.applies_to == "event":
            inputs = {name: chunk.branches.per_event(b) for name, b in settings.inputs.items()}
            return _Lookups(inputs, np.arange(len(events)))

        leptons = (
            electrons_apart(events, config) if settings.applies_to == "electron" else events.muons
        )
        offsets, flat = flat_columns(leptons)
        in_range = (flat["pt"] >= settings.min_pt) & (flat["pt"] < (settings.max_pt or math.inf))
        rows = np.flatnonzero(passes(flat, getattr(config, settings.applies_to)) & in_range)
        if not len(rows):  # The file may then lack the collection.
            return _Lookups({}, rows)
        columns = {name.removeprefix(STORED): column[rows] for name, column in flat.items()}
        supercluster = columns["eta"] + columns.get(SUPERCLUSTER_OFFSET, 0)
        columns |= {"supercluster_eta": supercluster, "supercluster_abseta": np.abs(supercluster)}
        columns["abseta"] = np.abs(columns["eta"])
        inputs = {}
        for name, source in settings.inputs.items():
            meant = SUPERCLUSTER_INPUTS if name in table.supercluster_inputs else {}
            inputs[name] = columns[meant.get(source, source)]
        return _Lookups(inputs, np.searchsorted(offsets, rows, side="right") - 1)
