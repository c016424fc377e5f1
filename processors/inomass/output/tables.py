"""The rows that are kept of each candidate, so that a fit need not read the events again."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np

from inomass.config import Config
from inomass.events.branches import Branches, per_event
from inomass.events.channels import Channels
from inomass.events.pairings import Candidates, DoublePairs
from inomass.events.plan import Plan
from inomass.events.variations import shape_variations
from inomass.events.weights import NOMINAL, weight_variations
from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.solver import Solutions
from inomass.output.names import CANDIDATES, FOUR_LEPTONS, VARIED_CANDIDATES

FOUR_LEPTON_COLUMNS = ("plus1", "minus1", "plus2", "minus2")
COMPONENTS = ("px", "py", "pz", "E")


def table_names(config: Config) -> list[str]:
    return [CANDIDATES, FOUR_LEPTONS] + [VARIED_CANDIDATES] * bool(shape_variations(config))


class TableMaker:
    """Collects the tables of one batch, each as a list of awkward arrays."""

    def __init__(self, branches: Branches, plan: Plan, config: Config, first_entry: int) -> None:
        self._branches, self._plan, self._config = branches, plan, config
        self._first_entry = first_entry
        self.tables: dict[str, list[Any]] = {name: [] for name in table_names(config)}

    def add(
        self,
        variation: str,
        channels: Channels,
        candidates: Candidates,
        double_pairs: DoublePairs,
        weights: Mapping[str, Floats],
    ) -> None:
        entry = channels.trilepton.entry[candidates.event]
        columns = self._identity(entry, weights) | {
            "pairing": candidates.pairing.astype(np.int8),
            "pair_flavour": candidates.pair_flavour.astype(np.int8),
            "third_pdg_id": candidates.third_pdg_id.astype(np.int8),
        }
        for name in ("plus", "minus", "third", "met"):
            columns[name] = _momenta(getattr(candidates, name))
        if variation != NOMINAL:
            self._add_varied(columns, variation)
            return
        if self._plan.recorded:
            for name in shape_variations(self._config):
                self._add_varied(columns, name)

        for name in weight_variations(self._config):
            columns[f"weight_{name}"] = weights.get(name, weights[NOMINAL])[entry]
        columns |= {"m_ll": candidates.dilepton_mass} | candidates.invariants._asdict()
        columns["solutions"] = self._solutions(candidates).to_awkward()
        self.tables[CANDIDATES].append(_records(columns))

        columns = self._identity(channels.four_lepton.entry[double_pairs.event], weights)
        columns |= zip(FOUR_LEPTON_COLUMNS, map(_momenta, double_pairs.leptons), strict=True)
        columns |= {"met": _momenta(double_pairs.met)} | double_pairs.invariants._asdict()
        self.tables[FOUR_LEPTONS].append(_records(columns))

    def _add_varied(self, columns: dict[str, Any], variation: str) -> None:
        label = ak.Array([variation])[np.zeros(len(columns["weight"]), np.int64)]
        self.tables[VARIED_CANDIDATES].append(_records(columns | {"systematic": label}))

    def _identity(self, entry: Integers, weights: Mapping[str, Floats]) -> dict[str, Any]:
        """A file without event numbers gets its entry numbers instead."""

        def number(branch: str | None, dtype: Any, fallback: Any) -> Any:
            if branch is None:
                return (np.zeros_like(entry) + fallback).astype(dtype)
            return per_event(self._branches, branch, dtype)[entry]

        layout = self._plan.layout
        return {
            "run": number(layout.run, np.uint32, 0),
            "luminosityBlock": number(layout.luminosity_block, np.uint32, 0),
            "event": number(layout.event, np.uint64, self._first_entry + entry),
            "weight": weights[NOMINAL][entry],
        }

    def _solutions(self, candidates: Candidates) -> Solutions:
        solver = self._config.solver
        if solver.method == "polynomial":
            return candidates.solve(solver)
        # The scan is too slow for every candidate, and the paper applies it to the box alone.
        in_box = candidates.in_box(self._config.box)
        offsets, masses = candidates[in_box].solve(solver)
        return Solutions(offsets[np.concatenate([[0], np.cumsum(in_box)])], masses)


def _momenta(rows: Floats) -> Any:
    return _records(dict(zip(COMPONENTS, np.ascontiguousarray(rows.T), strict=False)))


def _records(columns: Mapping[str, Any]) -> Any:
    """`ak.zip` without its broadcasting, which would cost more than the columns themselves."""
    contents = [
        each.layout if isinstance(each, ak.Array) else ak.contents.NumpyArray(each)
        for each in columns.values()
    ]
    return ak.Array(ak.contents.RecordArray(contents, list(columns)))
