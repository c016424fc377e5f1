"""The parameters of the signal model, and the window of them that one calibration covers."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple, Self

import numpy as np
from scipy.stats import qmc

from inomass.config.measurement import Detector
from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.line_shapes import CHARGINO_CURRENTS, NEUTRALINO_CURRENTS, NeutralinoDecay
from inomass.simulation.spectrum import CHARGINOS, NEUTRALINO2, NEUTRALINOS

LSP_RANGE = (20.0, 360.0)
SPLITTING_RANGE = (7.0, 100.0)
# In ln(m₁ + this), the precision is nearly the same everywhere in the range.
_LSP_OFFSET = 40.0

MASS_PARAMETERS = ("lsp", "chargino_splitting", "neutralino_splitting")
# The half-widths over which these are simulated. The first three are logarithms.
PRODUCTION_SPANS = {"recoil": 0.4, "hardness": 0.3, "rapidity": 0.3, "angle": 0.3}
SCALE_SPANS = {"met_scale": 0.06, "lepton_scale": 0.02}

# A decay model is one way for each side to decay. Their fractions mix linearly; the first of
# each side takes what the others leave. The rest exist only if the data show heavier states.
HEAVIER = "heavier"
# The pairs with a heavy chargino or neutralino, which cascade down through W, Z and Higgs bosons.
CASCADES = {
    "charged_and_neutral": (CHARGINOS[1], NEUTRALINOS[3]),
    "two_charged": (CHARGINOS[1], -CHARGINOS[1]),
    "one_charged": (CHARGINOS[1], NEUTRALINO2),
}
# How far above χ̃₂⁰ and χ̃₁± those states lie, as a centre and a half-width in GeV.
CASCADE_GAP = (125.0, 50.0)


class Point(NamedTuple):
    """Masses in GeV."""

    lsp: float
    chargino_splitting: float
    neutralino_splitting: float

    @property
    def coordinates(self) -> Floats:
        return np.log([self.lsp + _LSP_OFFSET, self.chargino_splitting, self.neutralino_splitting])

    @classmethod
    def at(cls, coordinates: Floats) -> Self:
        lsp, chargino, neutralino = map(float, np.exp(coordinates[:3]))
        return cls(lsp - _LSP_OFFSET, chargino, neutralino)

    @classmethod
    def from_masses(cls, neutralino1: float, neutralino2: float, chargino1: float) -> Self:
        return cls(neutralino1, chargino1 - neutralino1, neutralino2 - neutralino1)

    @property
    def masses(self) -> Floats:
        """m₁, m₂ and m_C."""
        return np.add(self.lsp, [0, self.neutralino_splitting, self.chargino_splitting])


class HeavierNeutralino(NamedTuple):
    splitting: float
    decay: NeutralinoDecay


@dataclass(frozen=True)
class Window:
    """A box of mass coordinates, and the nuisance parameters that are varied with it.

    A hypothesis is a vector in the order of `names`. Centres lie on a lattice, so that similar
    data finds its calibration in the cache.
    """

    centre: tuple[float, float, float]
    half_widths: tuple[float, float, float]
    met_resolution: float
    heavier: HeavierNeutralino | None
    coarse: bool

    @classmethod
    def whole_range(
        cls, edge: float, heavier: HeavierNeutralino | None, detector: Detector
    ) -> Self:
        low = Point(0.6 * LSP_RANGE[0], SPLITTING_RANGE[0], edge).coordinates
        high = Point(1.1 * LSP_RANGE[1], SPLITTING_RANGE[1], edge).coordinates
        middle, half = (high + low)[:2] / 2, (high - low)[:2] / 2
        if heavier:
            heavier = heavier._replace(splitting=math.exp(_snap(math.log(heavier.splitting), 0.04)))
        return cls(
            (float(middle[0]), float(middle[1]), _snap(math.log(edge), 0.04)),
            (float(half[0]), float(half[1]), 0.04),
            detector.met_resolution,
            heavier,
            coarse=True,
        )

    def around(self, coordinates: Floats, errors: Floats) -> Self:
        """A narrow window that holds an estimate and its errors with room to spare."""
        width = 1.0 if np.all(errors[:2] < (0.06, 0.08)) else 2.0
        half = 0.22 * width, 0.24 * width, self.half_widths[2]
        lsp = max(_snap(coordinates[0], 0.12), math.log(_LSP_OFFSET + 3) + half[0])
        centre = lsp, _snap(coordinates[1], 0.12), self.centre[2]
        return type(self)(centre, half, self.met_resolution, self.heavier, coarse=False)

    def holds(self, coordinates: Floats, errors: Floats) -> bool:
        distance = np.abs(coordinates[:2] - self.centre[:2])
        half = np.array(self.half_widths[:2])
        return bool(np.all(distance + np.maximum(1.5 * errors[:2], 0.25 * half) < half))

    @property
    def cut(self) -> float:
        """The highest pair mass of the measured events: safely above the edge."""
        return 1.08 * math.exp(self.centre[2])

    @cached_property
    def decay_models(self) -> dict[str, list[str]]:
        heavy = self.heavier is not None
        return {
            "neutralino": [*NEUTRALINO_CURRENTS, *[HEAVIER] * heavy],
            "chargino": [*CHARGINO_CURRENTS, *[HEAVIER, *CASCADES] * heavy],
        }

    @cached_property
    def continuous(self) -> dict[str, tuple[float, float]]:
        """The centre and half-width of each parameter that is not a fraction."""
        resolution = max(self.met_resolution, 4.0)
        spans = dict(
            zip(MASS_PARAMETERS, zip(self.centre, self.half_widths, strict=True), strict=True)
        )
        spans["met_resolution"] = (1.2 * resolution, 1.2 * resolution)
        if self.heavier:
            spans["cascade_gap"] = CASCADE_GAP
        return spans | {
            name: (0.0, span) for name, span in (SCALE_SPANS | PRODUCTION_SPANS).items()
        }

    @cached_property
    def names(self) -> list[str]:
        fractions = [
            f"{side}:{model}" for side, each in self.decay_models.items() for model in each[1:]
        ]
        return [*self.continuous, *fractions]

    @cached_property
    def heavy_fractions(self) -> list[str]:
        return [name for name in self.names if name.partition(":")[2] in (HEAVIER, *CASCADES)]

    def design(self, points: int, seed: int) -> Floats:
        """Hypotheses spread evenly over the window, each with one pure decay model."""
        uniform = qmc.Halton(len(self.continuous) + 2, rng=seed).random(points)
        centre, half = np.array(list(self.continuous.values())).T
        columns = [centre + half * (2 * uniform[:, :-2] - 1)]
        for draw, models in zip(uniform[:, -2:].T, self.decay_models.values(), strict=True):
            columns.append(np.eye(len(models))[(draw * len(models)).astype(int), 1:])
        return np.hstack(columns)

    def standardised(self, hypotheses: Floats) -> Floats:
        """Continuous parameters from −1 to 1; fractions as they are."""
        centre, half = self._scaling
        return np.asarray((hypotheses - centre) / half)

    def terms(self, hypotheses: Floats) -> Floats:
        """The monomials in which the response is expanded, along the last axis."""
        padded = np.concatenate(
            [self.standardised(hypotheses), np.ones((*hypotheses.shape[:-1], 1))], axis=-1
        )
        terms: Floats = padded[..., self._factors].prod(axis=-1)
        return terms

    @cached_property
    def _scaling(self) -> Floats:
        fractions = [(0.0, 1.0)] * (len(self.names) - len(self.continuous))
        return np.array([*self.continuous.values(), *fractions]).T

    @cached_property
    def _factors(self) -> Integers:
        """For each monomial, the indices of its factors. Index −1 is the constant one."""
        degree, index = 4 if self.coarse else 3, self.names.index
        powers = product(range(degree + 1), repeat=2)
        monomials = {(0,) * a + (1,) * b for a, b in powers if a + b <= degree}
        for name in self.names[2:]:
            if name == "cascade_gap":
                gap = index(name)
                for cascade in (index(f"chargino:{each}") for each in CASCADES):
                    monomials |= {(cascade, gap), (cascade, gap, gap)}
                    monomials |= {
                        (cascade, index(n)) for n in self.names if n.startswith("neutralino:")
                    }
                continue
            monomials |= {(index(name),), (0, index(name)), (1, index(name))}
            if self.coarse and name in self.heavy_fractions:
                monomials |= {(0, 0, index(name)), (0, 1, index(name)), (1, 1, index(name))}
            if name in self.continuous:
                monomials.add((index(name), index(name)))
            # The remaining products are those that a larger simulation showed to matter.
            if name.startswith("neutralino:"):
                partners = (
                    "neutralino_splitting",
                    "hardness",
                    "lepton_scale",
                    "met_resolution",
                    "recoil",
                )
                monomials |= {(index(each), index(name)) for each in partners}
        pairs = combinations(
            ("neutralino_splitting", "met_resolution", "met_scale", "recoil", "hardness"), 2
        )
        monomials |= {(index(first), index(second)) for first, second in pairs}
        monomials.add((0, index("met_resolution"), index("met_resolution")))
        return np.array([each + (-1,) * (degree - len(each)) for each in sorted(monomials)])


def _snap(value: float, step: float) -> float:
    return round(round(value / step) * step, 6)
