"""The numbers that stand for an event in the likelihood. Data and calibration both pass here.

An event falls in one region of the pair's mass. Its moments are products of a few smooth
variables, and are zero for every other region. They are fixed functions: nothing is trained.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.constants import ELECTRON
from inomass.masses.parameters import MassPoint
from inomass.masses.trileptons import Trileptons

# The usual 10 GeV to either side of the Z.
Z_WINDOW = (81.0, 101.0)
SIGNAL_REGION, SIDEBAND, Z_PEAK, ABOVE_Z = REGIONS = range(4)
# The signal region ends this factor above the edge, which is three resolutions of a poor detector,
# but at most two widths of the Z below its peak.
_MARGIN, HIGHEST_CUT = 1.1, 86.0
# Pairs below this share of the signal region's end, or this many GeV, are left out: photon
# conversions and light hadrons are not simulated.
_LOWEST_SHARE, _LOWEST_MASS = 0.1, 1.5

# In the signal region every product of variables is taken whose costs add up to at most this: so
# up to the third power of the main ones, which were chosen in turn for the most precise masses.
_BUDGET = 6
INGREDIENTS = ("edge shape", "lepton momenta", "lepton angles", "missing momentum", "recoil share")
_EDGE, _MOMENTA, _ANGLES, _MET, _SHARE = range(len(INGREDIENTS))


class Variable(NamedTuple):
    """`ingredient` is the first of the `INGREDIENTS` that it needs."""

    cost: int
    ingredient: int
    meaning: str


# The pair is the OSSF pair, and the recoil is the vector sum of the MET and the leptons' pT.
VARIABLES = {
    "pair_mass": Variable(2, _EDGE, "the pair's mass, over the end of the signal region"),
    "pair_mass_4": Variable(6, _EDGE, "its fourth power, for the shape just below the edge"),
    "electrons": Variable(6, _EDGE, "the fraction of the three leptons that are electrons"),
    "third_pt": Variable(2, _MOMENTA, "the third lepton's pT"),
    "pair_boost": Variable(2, _MOMENTA, "the pair's transverse mass over its mass"),
    "softness": Variable(4, _MOMENTA, "the leptons' mean 1/pT, which follows their turn-on"),
    "third_pt_4": Variable(6, _MOMENTA, "the fourth power of third_pt, for its hard tail"),
    "pair_softness": Variable(6, _MOMENTA, "1/pT of the pair's softer lepton"),
    "pair_asymmetry": Variable(6, _MOMENTA, "the difference of the pair's two pT over their sum"),
    "opening": Variable(2, _ANGLES, "cos Δφ of pair and third lepton, times the pair's pT/mT"),
    "rapidity_gap": Variable(6, _ANGLES, "|Δy| of the pair and the third lepton"),
    "forwardness": Variable(4, _ANGLES, "the leptons' mean η²"),
    "trilepton_mass": Variable(4, _ANGLES, "the mass of the three leptons"),
    "transverse_mass": Variable(2, _MET, "the transverse mass of the third lepton and the MET"),
    "met": Variable(4, _MET, "the size of the MET"),
    "pair_to_met": Variable(4, _MET, "cos Δφ of pair and MET, times the pair's pT/mT"),
    "pair_over_met": Variable(4, _MET, "the pair's transverse mass over the MET"),
    "recoil": Variable(2, _SHARE, "the size of the recoil"),
    "share": Variable(2, _SHARE, "the leptons' pT along the recoil, over its expected size"),
    "imbalance": Variable(2, _SHARE, "the recoil, less the one that the leptons' share implies"),
    "near_jets": Variable(4, _SHARE, "how many leptons are within about 1 rad of the jets in φ"),
    "recoil_4": Variable(6, _SHARE, "the fourth power of recoil, for the ISR spectrum's tail"),
    "recoil_5": Variable(6, _SHARE, "its fifth power"),
    "pair_share": Variable(6, _SHARE, "as share, for the pair alone"),
    "across": Variable(6, _SHARE, "the leptons' pT across the recoil"),
    "at_jets": Variable(6, _SHARE, "as near_jets, within about 0.5 rad, where isolation acts"),
}
# About the variables' mean. It is subtracted, so that their powers are not nearly parallel.
_CENTRE = 0.4
Product = tuple[str, ...]


def _products(names: Iterable[str], budget: int) -> list[Product]:
    """By degree, each with its costliest factor last."""
    return [
        tuple(sorted(product, key=lambda name: VARIABLES[name].cost))
        for degree in range(4)
        for product in combinations_with_replacement(names, degree)
        if sum(VARIABLES[name].cost for name in product) <= budget
    ]


# The other regions only have to tell heavier states from dibosons, and show how many there are.
_SIDE_VARIABLES = ("third_pt", "pair_boost", "transverse_mass", "recoil", "share")
_PRODUCTS = (
    _products(VARIABLES, _BUDGET),
    [*_products(("pair_mass", "opening", "imbalance", *_SIDE_VARIABLES), 4), ("pair_mass",) * 3],
    _products(_SIDE_VARIABLES, 4),
    _products(("pair_mass", "third_pt"), 2),
)
# The products that others extend by one factor.
_STEMS = [list(dict.fromkeys(product[:-1] for product in each)) for each in _PRODUCTS]
_FACTORS = [list(dict.fromkeys(product[-1] for product in each[1:])) for each in _PRODUCTS]
# Where each moment stands in a table of all stems times a 1 and all factors.
_CELLS = [
    tuple(np.transpose([(stems.index(p[:-1]), factors.index(p[-1]) + 1 if p else 0) for p in each]))
    for each, stems, factors in zip(_PRODUCTS, _STEMS, _FACTORS, strict=True)
]
_STOPS = list(accumulate(map(len, _PRODUCTS)))
MOMENTS = _STOPS[-1]
# For each moment, its index in `INGREDIENTS`. The other regions are always used.
INGREDIENT_OF = np.array(
    [
        max((VARIABLES[name].ingredient for name in product if region == SIGNAL_REGION), default=0)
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
        variables, regions = self._variables(kinematics), []
        for region, products, stop in zip(REGIONS, _PRODUCTS, _STOPS, strict=True):
            members = np.flatnonzero(kinematics.region == region)
            values = _multiplied(products, region, _factors(variables, region, members), 1.0)
            regions.append(RegionMoments(slice(stop - len(products), stop), members, values))
        return regions

    def sums(self, events: Trileptons) -> Floats:
        """Σ weight × moment, shape (`MOMENTS`,)."""
        return np.asarray(self.sums_by_part(events, np.zeros(len(events), np.int64), 1)[0])

    def sums_by_part(self, events: Trileptons, part: Integers, parts: int) -> Floats:
        """`sums` of the events of each `part`, shape (`parts`, `MOMENTS`).

        The last factor of each moment comes from a product of matrices, which is far faster.
        """
        kinematics = Kinematics(events, self.cut)
        variables, sums = self._variables(kinematics), np.zeros((parts, MOMENTS))
        group = (kinematics.region * parts + part).astype(np.int8)
        order = np.argsort(group, kind="stable")
        ends = np.searchsorted(group[order], np.arange(len(REGIONS) * parts + 1))
        for region, products, stop in zip(REGIONS, _PRODUCTS, _STOPS, strict=True):
            own = ends[region * parts : (region + 1) * parts + 1]
            if len(members := order[own[0] : own[-1]]):
                factors = _factors(variables, region, members)
                stems = _multiplied(_STEMS[region], region, factors, events.weight.take(members))
                for row, (low, high) in zip(sums, pairwise(own - own[0]), strict=True):
                    table = stems[:, low:high] @ factors[:, low:high].T
                    row[stop - len(products) : stop] = table[_CELLS[region]]
        return sums

    def _variables(self, kinematics: "Kinematics") -> dict[str, Floats]:
        """Each lies between about −1 and 1, so that no single odd event can move a sum far.

        The numbers here are typical sizes, which put the events in the middle of that range. Data
        and simulation get the same ones, so another choice could cost precision but gives no bias.
        """
        events, cut, point = kinematics.events, self.cut, self.point
        mass, third_pt, recoil = kinematics.pair_mass, kinematics.third_pt, kinematics.recoil
        leptons = kinematics.turned.sum(axis=1)
        third = np.array([kinematics.of_third(each) for each in kinematics.turned])
        pair, met = leptons - third, np.array([recoil - leptons[0], -leptons[1]])
        pair_mt = np.sqrt(pair[0] ** 2 + pair[1] ** 2 + mass**2)
        met_pt = np.sqrt((met**2).sum(axis=0)) + 1e-6
        rising = events.momenta[:, 3] + events.momenta[:, 2]
        pair_rising = rising.sum(axis=0) - kinematics.of_third(rising)
        pair_rapidity = np.log(np.maximum(pair_rising, 1e-3) / pair_mt)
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
            "electrons": _mean((np.abs(events.pdg_id) == ELECTRON).astype(np.float32)),
            "third_pt": squashed_third,
            "pair_boost": _squash(pair_mt, 1.5 * mass),
            "softness": _mean(20 / (events.pt + 10)),
            "third_pt_4": np.square(squashed_third**2),
            "pair_softness": 20 / (np.minimum(events.pt[0], other_pt) + 10),
            "pair_asymmetry": np.abs(events.pt[0] - other_pt) / (events.pt[0] + other_pt),
            "opening": (pair * third).sum(axis=0) / (pair_mt * third_pt),
            "rapidity_gap": np.tanh(np.abs(pair_rapidity - kinematics.of_third(events.eta)) / 1.5),
            "forwardness": _mean(events.eta**2) / 3,
            "trilepton_mass": _squash(np.sqrt((events.pair_masses**2).sum(axis=0)), 2 * cut),
            "transverse_mass": _squash(transverse_mass, math.sqrt(85 * cut)),
            "met": _squash(met_pt, 100),
            "pair_to_met": (pair * met).sum(axis=0) / (pair_mt * met_pt),
            "pair_over_met": _squash(pair_mt, 0.35 * met_pt),
            "recoil": squashed_recoil,
            "share": np.tanh(leptons[0] / (1.5 * spread)),
            "imbalance": np.tanh((recoil - leptons[0] / share) / (0.9 * parent + 0.4 * recoil)),
            "near_jets": _mean(np.exp(to_jets / 0.4)),
            "recoil_4": np.square(squashed_recoil**2),
            "recoil_5": np.square(squashed_recoil**2) * squashed_recoil,
            "pair_share": np.tanh(pair[0] / (1.2 * spread)),
            "across": _squash(np.abs(leptons[1]), cut),
            "at_jets": _mean(np.exp(to_jets / 0.12)),
        }


def signal_region_end(edge: float) -> float:
    """For a measured edge, both in GeV. It moves in steps of 3%, so that close edges share it."""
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
        # Faster than `np.where`, whose branch the processor cannot predict.
        return np.asarray(values[1] * self._second_pairing + values[2] * (1 - self._second_pairing))

    @cached_property
    def _second_pairing(self) -> Any:
        _, second, first = masses = self.events.pair_masses
        on_peak = (masses > max(Z_WINDOW[0], self.cut)) & (masses < Z_WINDOW[1])
        possible = self.events.pdg_id[1] == self.events.pdg_id[2]
        return (possible & ~on_peak[2] & (on_peak[1] | (second < first))).astype(np.float32)

    @cached_property
    def _system(self) -> Floats:
        return np.asarray(self.events.met + self.events.momenta[:, :2].sum(axis=0))


def _factors(variables: dict[str, Floats], region: int, members: Integers) -> Any:
    """A row of ones, and one for each of the region's `_FACTORS`, for these events."""
    rows = np.empty((len(_FACTORS[region]) + 1, len(members)), np.float32)
    for row, name in zip(rows[1:], _FACTORS[region], strict=True):
        variables[name].astype(np.float32, copy=False).take(members, out=row, mode="clip")
    rows[0] = 1
    rows[1:] -= _CENTRE
    return rows


def _multiplied(products: list[Product], region: int, factors: Any, start: Any) -> Any:
    """`start` times each of the `products` of the region's `factors`."""
    rows = np.empty((len(products), factors.shape[1]), np.float32)
    rows[0] = start
    values = dict(zip(products, rows, strict=True))
    named = dict(zip(_FACTORS[region], factors[1:], strict=True))
    for product in products[1:] if rows.size else ():
        np.multiply(values[product[:-1]], named[product[-1]], out=values[product])
    return rows


def _mean(values: Any) -> Floats:
    """Of the three leptons. `np.mean` takes several times as long."""
    return np.asarray((values[0] + values[1] + values[2]) * (1 / 3))


def _squash(value: Floats, scale: Floats | float) -> Floats:
    return value / (value + scale)
