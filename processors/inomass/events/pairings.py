"""Every way to form opposite-sign same-flavour (OSSF) pairs, and the invariants of each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import permutations
from typing import Any, Self

import numpy as np

from inomass.config.analysis import Box, Solver
from inomass.events.channels import Channel
from inomass.kinematics.arrays import Floats, Integers, Mask, as_vectors
from inomass.kinematics.grid_scan import scan_rows
from inomass.kinematics.invariants import (
    FourLeptonInvariants,
    TrileptonInvariants,
    four_lepton_invariants,
    trilepton_invariants,
)
from inomass.kinematics.solver import Solutions, solve_rows, solver_mode

_TRILEPTON_ORDERS = np.array(list(permutations(range(3))))
# The two pairs of a pairing are interchangeable, so each pairing is listed in one order only.
_FOUR_LEPTON_ORDERS = np.array([order for order in permutations(range(4)) if order[0] < order[2]])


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
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The rows of all parts, with their events numbered anew."""
        names = ["pairing", *(field.name for field in fields(cls)[1:])]
        pairing, *columns = (
            np.concatenate([getattr(part, name) for part in parts]) for name in names
        )
        return cls(np.cumsum(pairing == 0) - 1, *columns)

    @cached_property
    def dilepton_mass(self) -> Floats:
        return pair_mass(self.plus, self.minus)

    @cached_property
    def invariants(self) -> TrileptonInvariants:
        return trilepton_invariants(*map(as_vectors, (self.plus, self.minus, self.third)))

    @cached_property
    def pairing(self) -> Integers:
        """0 for the first row of an event, and 1 for the second."""
        return np.asarray(np.diff(self.event, prepend=-1) == 0, np.int64)

    @cached_property
    def lighter_and_heavier(self) -> tuple[Integers, Integers]:
        """For each event, the rows of its two pairs. They are the same row if it has only one."""
        first = np.flatnonzero(self.pairing == 0)
        last = np.append(first, len(self))[1:] - 1
        ascending = self.dilepton_mass[first] <= self.dilepton_mass[last]
        return np.where(ascending, first, last), np.where(ascending, last, first)

    def in_box(self, box: Box) -> Mask:
        near_edge = np.abs(self.dilepton_mass - box.edge) < box.half_width
        inside: Mask = near_edge & (self.invariants.m_l2l < box.edge + box.margin)
        return inside

    def solve(
        self,
        solver: Solver,
        *,
        lsp_mass: float | None = None,
        chargino_mass: float | None = None,
        lep_bound: bool = False,
    ) -> Solutions:
        """The mass solutions by the configured method, with or without the LEP bound on m_C."""
        arguments = (
            self.plus,
            self.minus,
            self.third,
            self.met,
            *solver_mode(lsp_mass, chargino_mass),
        )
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

    event: Integers
    leptons: Floats
    met: Floats

    @cached_property
    def pair_masses(self) -> Floats:
        return np.stack([pair_mass(*self.leptons[:2]), pair_mass(*self.leptons[2:])])

    @cached_property
    def invariants(self) -> FourLeptonInvariants:
        return four_lepton_invariants(*map(as_vectors, self.leptons))


def pair_mass(first: Floats, second: Floats) -> Floats:
    mass: Floats = as_vectors(first + second).tau
    return mass


def pair_trileptons(channel: Channel) -> Candidates:
    event, slots = _ossf_orders(channel, _TRILEPTON_ORDERS)
    plus, minus, third = channel.momenta[slots, event]
    _, pair_flavour, third_pdg_id = channel.pdg_id[slots, event]
    return Candidates(event, plus, minus, third, channel.met[event], pair_flavour, third_pdg_id)


def pair_four_leptons(channel: Channel) -> DoublePairs:
    event, slots = _ossf_orders(channel, _FOUR_LEPTON_ORDERS)
    return DoublePairs(event, channel.momenta[slots, event], channel.met[event])


def _ossf_orders(channel: Channel, orders: Integers) -> tuple[Integers, Integers]:
    """The events, and the orders of their leptons, in which each pair reads (ℓ⁺, ℓ⁻)."""
    allowed = np.ones((len(orders), len(channel.entry)), bool)
    for slot in range(0, orders.shape[1] - 1, 2):
        plus, minus = channel.pdg_id[orders[:, slot]], channel.pdg_id[orders[:, slot + 1]]
        allowed &= (plus == -minus) & (minus > 0)
    event, order = np.nonzero(allowed.T)
    return event, orders[order].T
