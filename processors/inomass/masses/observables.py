"""What is measured in each trilepton event. Data and calibration both pass through here."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from inomass.config.analysis import Solver
from inomass.events.candidates import Candidates
from inomass.kinematics.arrays import Floats, Integers

Z_WINDOW = (81.0, 101.0)

# The columns of `Observables.moments`, by the kind of information that they carry.
INGREDIENTS = {
    "edge shape": 3,
    "third lepton": 4,
    "Dalitz variables": 4,
    "per-event solutions": 2,
    "recoil share": 5,
}


@dataclass(frozen=True)
class Observables:
    """One row an event: its lighter pairing, and the other one if there are two.

    `cut` is the highest pair mass that was accepted, and sets the scale of the variables.
    """

    lighter: Candidates
    heavier: Candidates
    weight: Floats
    cut: float

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def recoil(self) -> Floats:
        return _length(self._system)

    @cached_property
    def third_pt(self) -> Floats:
        return _length(self.lighter.third[:, :2])

    @cached_property
    def lepton_share(self) -> Floats:
        """The leptons' summed pT along the direction in which the parents were kicked."""
        along: Floats = self._turned[:, 0].sum(axis=0)
        return along

    def moments(self) -> Floats:
        """Bounded functions of physical variables, in the order of `INGREDIENTS`."""
        rows = self.lighter
        mass = rows.dilepton_mass / self.cut
        third = _squash(self.third_pt, 20)
        dalitz = _squash(rows.invariants.m_l2l, 1.5 * self.cut)
        pair_along, pair_across = self._turned[0] + self._turned[1]
        third_along, third_across = self._turned[2]
        scale = 30 + 0.6 * self.recoil
        kicked = _squash(self.recoil, 100)
        columns = [
            *(mass, mass**2, mass**3),
            *(third, third**2, third**3, _squash(self._transverse_mass, 60)),
            *(dalitz, dalitz**2, dalitz * mass, _squash(rows.invariants.m_3l, 2 * self.cut)),
            *self._solutions,
            kicked * np.tanh(pair_along / scale),
            kicked * np.tanh(third_along / scale),
            np.tanh(self.lepton_share / scale),
            _squash(np.abs(pair_across), self.cut),
            _squash(np.abs(pair_across + third_across), self.cut),
        ]
        return np.column_stack(columns)

    def network_inputs(self) -> Any:
        """The event in the frame of its recoil, blind to reflections and to the pair's charges."""
        rows = self.lighter
        leptons = np.stack([rows.plus, rows.minus, rows.third])
        pt = np.sqrt(leptons[..., 0] ** 2 + leptons[..., 1] ** 2)
        eta = np.arcsinh(leptons[..., 2] / pt)
        pair = self._turned[0] + self._turned[1]
        pair_pt = _length(pair.T)
        pair_mt = np.sqrt(pair_pt**2 + rows.dilepton_mass**2)
        pair_rapidity = np.arcsinh((rows.plus[:, 2] + rows.minus[:, 2]) / pair_mt)
        side = np.sign(pair[1])
        scale = 30 + 0.6 * self.recoil
        energies = [
            *(self.recoil, _length(rows.met), pair_pt, pair_mt, self._transverse_mass),
            *(pt[:2].min(axis=0), pt[:2].max(axis=0), pt[2], pt.sum(axis=0)),
            *(_length(self.heavier.third[:, :2]), self.heavier.dilepton_mass),
            *(rows.invariants.m_l2l, rows.invariants.m_3l),
        ]
        columns = [
            *np.log(np.array(energies) + 5),
            rows.dilepton_mass / self.cut,
            self.heavier.dilepton_mass != rows.dilepton_mass,
            (self.heavier.dilepton_mass != rows.dilepton_mass)
            & (self.heavier.dilepton_mass < self.cut),
            *(
                np.arcsinh(each / scale)
                for each in (pair[0], self._turned[2, 0], self.lepton_share)
            ),
            *(
                np.arcsinh(each * side / 20)
                for each in (pair[1], self._turned[2, 1], pair[1] + self._turned[2, 1])
            ),
            pair[0] / (pair_pt + 1e-9),
            self._turned[2, 0] / pt[2],
            np.sum(pair * self._turned[2], axis=0) / (pair_pt * pt[2] + 1e-9),
            np.abs(eta[0] - eta[1]),
            np.abs(pair_rapidity - eta[2]),
            np.abs(pair_rapidity),
            np.abs(eta[2]),
            *self._solutions,
        ]
        return np.array(columns, np.float32).T

    @cached_property
    def _system(self) -> Floats:
        rows = self.lighter
        return rows.met + rows.plus[:, :2] + rows.minus[:, :2] + rows.third[:, :2]

    @cached_property
    def _turned(self) -> Floats:
        """[lepton, (along, across), event], with respect to the parents' summed pT."""
        x, y = self._system.T / (self.recoil + 1e-9)
        leptons = self.lighter.plus, self.lighter.minus, self.lighter.third
        return np.array([[p[:, 0] * x + p[:, 1] * y, p[:, 1] * x - p[:, 0] * y] for p in leptons])

    @cached_property
    def _transverse_mass(self) -> Floats:
        met, third = self.lighter.met, self.lighter.third
        product = self.third_pt * _length(met) - met[:, 0] * third[:, 0] - met[:, 1] * third[:, 1]
        mass: Floats = np.sqrt(2 * np.maximum(product, 0))
        return mass

    @cached_property
    def _solutions(self) -> tuple[Floats, Floats]:
        """Whether the paper's equations have a degenerate solution, and how heavy the first is."""
        offsets, masses = self.lighter.solve(Solver())
        solved = np.diff(offsets) > 0
        first = np.append(masses[0], 0.0)[offsets[:-1]]
        return solved.astype(float), _squash(first, 100) * solved


def observables(candidates: Candidates, weight: Floats, cut: float) -> Observables:
    """The events with a pair below `cut`, and no other pair on the Z peak."""
    lighter, heavier = off_peak_events(candidates, cut)
    keep = candidates.dilepton_mass[lighter] < cut
    lighter, heavier = lighter[keep], heavier[keep]
    return Observables(candidates[lighter], candidates[heavier], weight[lighter], cut)


def off_peak_events(candidates: Candidates, cut: float) -> tuple[Integers, Integers]:
    """The rows of the lighter and the heavier pairing of each event that holds no Z."""
    mass = candidates.dilepton_mass
    on_peak = (mass > max(Z_WINDOW[0], cut)) & (mass < Z_WINDOW[1])
    lighter, heavier = candidates.lighter_and_heavier
    keep = ~(on_peak[lighter] | on_peak[heavier])
    return lighter[keep], heavier[keep]


def _length(rows: Floats) -> Floats:
    length: Floats = np.sqrt(rows[:, 0] ** 2 + rows[:, 1] ** 2)
    return length


def _squash(value: Floats, scale: float) -> Floats:
    return value / (value + scale)
