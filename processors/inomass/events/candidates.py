"""Pairings as the fits take them: plain rows of (px, py, pz, E) and of (px, py), in GeV."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import awkward as ak
import numpy as np

from inomass.config.analysis import Box, Solver
from inomass.events.pairings import by_charge, in_box
from inomass.kinematics.arrays import Floats, Integers, Mask, as_vectors
from inomass.kinematics.grid_scan import scan_rows
from inomass.kinematics.invariants import TrileptonInvariants, pair_mass, trilepton_invariants
from inomass.kinematics.solver import Solutions, solve_rows, solver_mode


@dataclass(frozen=True)
class Candidates:
    """One row for each pairing of a trilepton event. The rows of an event are adjacent."""

    event: Integers
    plus: Floats
    minus: Floats
    third: Floats
    met: Floats
    pair_flavour: Integers
    third_pdg_id: Integers

    def __len__(self) -> int:
        return len(self.event)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def of(cls, pairings: ak.Array) -> Self:
        """The rows of what `pair_trileptons` returns."""
        codes = ("event", "pair_flavour", "third_pdg_id")
        columns: dict[str, Any] = {name: np.asarray(pairings[name], np.int64) for name in codes}
        columns |= {name: _rows(pairings[name]) for name in ("plus", "minus", "third", "met")}
        return cls(**columns)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The rows of all parts, with their events numbered anew."""
        names = ["pairing", *(field.name for field in fields(cls)[1:])]
        pairing, *columns = (
            np.concatenate([getattr(part, name) for part in parts]) for name in names
        )
        return cls(np.cumsum(pairing == 0) - 1, *columns)

    @cached_property
    def dilepton_mass(self) -> Floats:
        mass: Floats = pair_mass(as_vectors(self.plus), as_vectors(self.minus))
        return mass

    @cached_property
    def invariants(self) -> TrileptonInvariants:
        return trilepton_invariants(*map(as_vectors, (self.plus, self.minus, self.third)))

    @cached_property
    def pairing(self) -> Integers:
        """0 for the first row of an event, and 1 for the second."""
        return np.asarray(np.diff(self.event, prepend=-1) == 0, np.int64)

    def in_box(self, box: Box) -> Mask:
        return in_box(self.dilepton_mass, self.invariants.m_l2l, box)

    def solve(
        self,
        solver: Solver,
        *,
        lsp_mass: float | None = None,
        chargino_mass: float | None = None,
        lep_bound: bool = False,
    ) -> Solutions:
        """The mass solutions by the configured method, with or without the LEP bound on m_C."""
        mode = solver_mode(lsp_mass, chargino_mass)
        arguments = self.plus, self.minus, self.third, self.met, *mode
        lightest = solver.lep_bound if lep_bound else 0.0
        if solver.method == "grid":
            return scan_rows(*arguments, min_chargino_mass=lightest, **solver.grid.model_dump())
        solutions = solve_rows(*arguments)
        return solutions.where(solutions.masses[2] >= lightest) if lep_bound else solutions


@dataclass(frozen=True)
class DoublePairs:
    """One row for each way to split a four-lepton event into two OSSF pairs.

    `leptons` is [lepton, row], in the order plus, minus, plus, minus.
    """

    leptons: Floats
    met: Floats

    @cached_property
    def pair_masses(self) -> Floats:
        leptons = as_vectors(self.leptons)
        masses: Floats = pair_mass(leptons[0::2], leptons[1::2])
        return masses


@dataclass(frozen=True)
class ControlPairs:
    """One row for each dilepton event of a control dataset. `flavour` is 11, 13, or 0 for eμ."""

    plus: Floats
    minus: Floats
    met: Floats
    flavour: Integers
    weight: Floats

    @classmethod
    def of(cls, pairs: ak.Array) -> Self:
        """The rows of what `pair_dileptons` returns, without weights."""
        columns = by_charge(pairs)
        plus, minus, met = (_rows(columns[name]) for name in ("plus", "minus", "met"))
        return cls(plus, minus, met, np.asarray(columns["flavour"]), np.ones(len(met)))


def _rows(momenta: ak.Array) -> Floats:
    return np.column_stack([np.asarray(each) for each in ak.unzip(momenta)])
