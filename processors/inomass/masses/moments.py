"""The numbers that stand for an event in the likelihood. Data and calibration both pass here.

An event falls in one region of the pair's mass. Its moments are products of a few smooth
variables, and are zero for every other region. They are fixed functions: nothing is trained.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.constants import ELECTRON
from inomass.masses.parameters import MassPoint
from inomass.masses.trileptons import Trileptons

Z_WINDOW = (81.0, 101.0)
SIGNAL_REGION, SIDEBAND, Z_PEAK, ABOVE_Z = REGIONS = range(4)
# The signal region ends this factor above the edge, which is three resolutions of a poor detector,
# but at most two widths of the Z below its peak.
_MARGIN, HIGHEST_CUT = 1.1, 86.0
# Pairs below this share of the signal region's end, or this many GeV, are left out: photon
# conversions and light hadrons are not simulated.
_LOWEST_SHARE, _LOWEST_MASS = 0.1, 1.5

# Each variable's cost, and the first kind of information that it belongs to. In the signal region
# every product is taken that costs at most `_BUDGET`: so up to the third power of the main
# variables, which were chosen one at a time for the greatest gain in precision.
_BUDGET = 6
INGREDIENTS = ("edge shape", "lepton momenta", "lepton angles", "missing momentum", "recoil share")
_VARIABLES = {
    "pair_mass": (2, 0),
    "pair_mass_4": (6, 0),
    "electrons": (6, 0),
    "third_pt": (2, 1),
    "pair_boost": (2, 1),
    "softness": (4, 1),
    "third_pt_4": (6, 1),
    "pair_softness": (6, 1),
    "pair_asymmetry": (6, 1),
    "opening": (2, 2),
    "rapidity_gap": (6, 2),
    "forwardness": (4, 2),
    "trilepton_mass": (4, 2),
    "transverse_mass": (2, 3),
    "met": (4, 3),
    "pair_to_met": (4, 3),
    "pair_over_met": (4, 3),
    "recoil": (2, 4),
    "share": (2, 4),
    "imbalance": (2, 4),
    "near_jets": (4, 4),
    "recoil_4": (6, 4),
    "recoil_5": (6, 4),
    "pair_share": (6, 4),
    "across": (6, 4),
    "at_jets": (6, 4),
}
Product = tuple[str, ...]


def _products(names: Iterable[str], budget: int) -> list[Product]:
    """Each after the products that it extends."""
    return [
        product
        for degree in range(4)
        for product in combinations_with_replacement(names, degree)
        if sum(_VARIABLES[name][0] for name in product) <= budget
    ]


# The other regions only have to tell heavier states from dibosons, and show how many there are.
_SIDE_VARIABLES = ("third_pt", "pair_boost", "transverse_mass", "recoil", "share")
_PRODUCTS = (
    _products(_VARIABLES, _BUDGET),
    [*_products(("pair_mass", "opening", "imbalance", *_SIDE_VARIABLES), 4), ("pair_mass",) * 3],
    _products(_SIDE_VARIABLES, 4),
    _products(("pair_mass", "third_pt"), 2),
)
_STOPS = list(accumulate(map(len, _PRODUCTS)))
MOMENTS = _STOPS[-1]
# For each moment, its index in `INGREDIENTS`. The other regions are always used.
INGREDIENT_OF = np.array(
    [
        max((_VARIABLES[name][1] for name in product if region == SIGNAL_REGION), default=0)
        for region, products in enumerate(_PRODUCTS)
        for product in products
    ]
)


class RegionMoments(NamedTuple):
    """The moments `rows` of the `events` in one region. `values` has shape (rows, events)."""

    rows: slice
    events: Integers
    values: Any


@dataclass(frozen=True)
class MomentBasis:
    """The signal region ends at the pair mass `cut`, in GeV. `point` scales the variables."""

    cut: float
    point: MassPoint

    def __call__(self, events: Trileptons) -> list[RegionMoments]:
        """The moments of each region in turn."""
        kinematics = Kinematics(events, self.cut)
        computed = self._variables(kinematics)
        # Near zero on average, so that their powers are not nearly parallel.
        table = np.array([computed[name] for name in _VARIABLES], np.float32) - np.float32(0.4)
        regions = []
        for region, products, stop in zip(REGIONS, _PRODUCTS, _STOPS, strict=True):
            members = np.flatnonzero(kinematics.region == region)
            factors = dict(zip(_VARIABLES, table.take(members, axis=1), strict=True))
            block = np.ones((len(products), len(members)), np.float32)
            values = dict(zip(products, block, strict=True))
            for product in products[1:]:
                np.multiply(values[product[:-1]], factors[product[-1]], out=values[product])
            regions.append(RegionMoments(slice(stop - len(products), stop), members, block))
        return regions

    def sums(self, events: Trileptons) -> Floats:
        """Σ weight × moment, shape (`MOMENTS`,)."""
        weight = events.weight.astype(np.float32)
        parts = [each.values @ weight[each.events] for each in self(events)]
        return np.concatenate(parts, dtype=float)

    def _variables(self, kinematics: "Kinematics") -> dict[str, Floats]:
        """Each lies between about −1 and 1, so that no single odd event can move a sum far."""
        events, cut, point = kinematics.events, self.cut, self.point
        mass, third_pt, recoil = kinematics.pair_mass, kinematics.third_pt, kinematics.recoil
        leptons = kinematics.turned.sum(axis=1)
        third = np.array([kinematics.of_third(each) for each in kinematics.turned])
        pair, met = leptons - third, np.array([recoil - leptons[0], -leptons[1]])
        pair_mt = np.sqrt(pair[0] ** 2 + pair[1] ** 2 + mass**2)
        met_pt = np.sqrt((met**2).sum(axis=0)) + 1e-6
        pz = events.momenta[:, 2]
        pair_pz, pair_energy = (
            each.sum(axis=0) - kinematics.of_third(each) for each in (pz, events.momenta[:, 3])
        )
        pair_rapidity = np.log(np.maximum(pair_energy + pair_pz, 1e-3) / pair_mt)
        other_pt = events.pt[1] + events.pt[2] - third_pt
        transverse_mass = np.sqrt(2 * np.maximum(third_pt * met_pt - (met * third).sum(axis=0), 0))
        to_jets = -kinematics.turned[0] / events.pt - 1

        # The leptons take about this share of their parents' energy, and so of the recoil.
        parent = float(point.masses[1:].mean())
        share = (0.85 * point.neutralino_splitting + 0.42 * point.chargino_splitting) / parent
        spread = cut + 0.9 * share * recoil
        scaled_mass = np.where(mass < cut, mass / cut, 2 * _squash(mass, cut) - 0.8)
        squashed_third = _squash(third_pt, 0.6 * point.chargino_splitting)
        squashed_recoil = _squash(recoil, 100)
        return {
            "pair_mass": scaled_mass,
            "pair_mass_4": np.square(scaled_mass**2),
            "electrons": (np.abs(events.pdg_id) == ELECTRON).mean(axis=0),
            "third_pt": squashed_third,
            "pair_boost": _squash(pair_mt, 1.5 * mass),
            "softness": (20 / (events.pt + 10)).mean(axis=0),
            "third_pt_4": np.square(squashed_third**2),
            "pair_softness": 20 / (np.minimum(events.pt[0], other_pt) + 10),
            "pair_asymmetry": np.abs(events.pt[0] - other_pt) / (events.pt[0] + other_pt),
            "opening": (pair * third).sum(axis=0) / (pair_mt * third_pt),
            "rapidity_gap": np.tanh(np.abs(pair_rapidity - kinematics.of_third(events.eta)) / 1.5),
            "forwardness": (events.eta**2).mean(axis=0) / 3,
            "trilepton_mass": _squash(np.sqrt((events.pair_masses**2).sum(axis=0)), 2 * cut),
            "transverse_mass": _squash(transverse_mass, math.sqrt(85 * cut)),
            "met": _squash(met_pt, 100),
            "pair_to_met": (pair * met).sum(axis=0) / (pair_mt * met_pt),
            "pair_over_met": _squash(pair_mt, 0.35 * met_pt),
            "recoil": squashed_recoil,
            "share": np.tanh(leptons[0] / (1.5 * spread)),
            "imbalance": np.tanh((recoil - leptons[0] / share) / (0.9 * parent + 0.4 * recoil)),
            "near_jets": np.exp(to_jets / 0.4).mean(axis=0),
            "recoil_4": np.square(squashed_recoil**2),
            "recoil_5": np.square(squashed_recoil**2) * squashed_recoil,
            "pair_share": np.tanh(pair[0] / (1.2 * spread)),
            "across": _squash(np.abs(leptons[1]), cut),
            "at_jets": np.exp(to_jets / 0.12).mean(axis=0),
        }


def signal_region_end(edge: float) -> float:
    """For a measured edge, both in GeV. It moves in steps, so that close edges share it."""
    return min(math.exp(round(math.log(_MARGIN * edge) / 0.03) * 0.03), HIGHEST_CUT)


def outer_moment(regions: list[RegionMoments], weight: Floats) -> Floats:
    """Σ weight × moment × momentᵀ, shape (`MOMENTS`, `MOMENTS`). `weight` is not negative."""
    moment = np.zeros((MOMENTS, MOMENTS))
    for rows, events, values in regions:
        scaled = values * np.sqrt(weight[events])
        moment[rows, rows] = scaled @ scaled.T
    return moment


@dataclass(frozen=True)
class Kinematics:
    """Of events with the pairing on the Z if there is one, or else the lighter. `cut` is in GeV."""

    events: Trileptons
    cut: float

    @cached_property
    def region(self) -> Integers:
        """One of `REGIONS` for each event, or −1 if it is left out."""
        cut = self.cut
        bounds = max(_LOWEST_SHARE * cut, _LOWEST_MASS), cut, max(Z_WINDOW[0], cut), Z_WINDOW[1]
        return np.asarray(sum(self.pair_mass > bound for bound in bounds) - 1)

    @cached_property
    def pair_mass(self) -> Floats:
        """In GeV."""
        return self.of_third(self.events.pair_masses)

    @cached_property
    def third_pt(self) -> Floats:
        """In GeV."""
        return self.of_third(self.events.pt)

    @cached_property
    def recoil(self) -> Floats:
        """|MET + Σ pT(ℓ)| in GeV."""
        return np.asarray(np.sqrt(self._system[0] ** 2 + self._system[1] ** 2) + 1e-9)

    @cached_property
    def turned(self) -> Floats:
        """Each lepton's pT along and across the direction in which the parents were kicked.

        In GeV, with shape (2, 3, events).
        """
        x, y = self._system / self.recoil
        px, py = self.events.momenta[:, 0], self.events.momenta[:, 1]
        return np.array([px * x + py * y, py * x - px * y])

    def of_third(self, values: Floats) -> Floats:
        """The value of the lepton outside the pair, from those of all three."""
        return np.asarray(np.where(self._second_pairing, values[1], values[2]))

    @cached_property
    def _second_pairing(self) -> Any:
        _, second, first = masses = self.events.pair_masses
        on_peak = (masses > max(Z_WINDOW[0], self.cut)) & (masses < Z_WINDOW[1])
        possible = self.events.pdg_id[1] == self.events.pdg_id[2]
        return possible & ~on_peak[2] & (on_peak[1] | (second < first))

    @cached_property
    def _system(self) -> Floats:
        return np.asarray(self.events.met + self.events.momenta[:, :2].sum(axis=0))


def _squash(value: Floats, scale: Floats | float) -> Floats:
    return value / (value + scale)
