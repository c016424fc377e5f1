"""The parameters of the likelihood, under the names that `docs/mass_likelihood.md` has."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from inomass.kinematics.arrays import Floats

# A value for each parameter, by name.
Hypothesis = Mapping[str, float]

# What the calibration covers, in GeV: m₁, and m_C − m₁. Below a splitting of 3, hadronic resonances
# shape the chargino's decay, and well before 100 its W is real.
LSP_RANGE = (20.0, 360.0)
SPLITTING_RANGE = (3.0, 100.0)
# In ln(m₁ + this), the precision is nearly the same everywhere in the range.
_LSP_OFFSET = 40.0

# The edge holds m₂ − m₁, and nothing but the trilepton events holds the other two.
FREE_MASSES = ("lsp", "chargino_splitting")
MASS_COORDINATES = (*FREE_MASSES, "neutralino_splitting")
# The kinds of event that are simulated. Each has the parameter `yield:<name>`.
SIGNAL, HEAVIER_NEUTRALINO, CASCADES, DIBOSONS = COMPONENTS = (
    "signal",
    "heavier_neutralino",
    "cascades",
    "dibosons",
)
# A heavier neutralino's edge lies at least this factor above the first. A closer one would leave
# no event above the signal region, and so could not be told from the signal.
_NEAREST_EDGE = 1.25
# The heavy states lie at least this many GeV above that neutralino, so that they can decay to it.
_LEAST_CASCADE_STEP = 10.0


class MassPoint(NamedTuple):
    """m₁, m_C − m₁ and m₂ − m₁, in GeV."""

    lsp: float
    chargino_splitting: float
    neutralino_splitting: float

    @classmethod
    def from_masses(cls, neutralino1: float, neutralino2: float, chargino1: float) -> Self:
        """From m₁, m₂ and m_C in GeV."""
        return cls(neutralino1, chargino1 - neutralino1, neutralino2 - neutralino1)

    @classmethod
    def at(cls, coordinates: Floats) -> Self:
        """The inverse of `coordinates`."""
        lsp, chargino, neutralino = map(float, np.exp(coordinates))
        return cls(lsp - _LSP_OFFSET, chargino, neutralino)

    @classmethod
    def of(cls, hypothesis: Hypothesis) -> Self:
        """The masses that a hypothesis holds."""
        return cls.at(np.array([hypothesis[name] for name in MASS_COORDINATES]))

    @property
    def coordinates(self) -> Floats:
        """The values of `MASS_COORDINATES`: logarithms, in which the fit is nearly linear."""
        return np.log([self.lsp + _LSP_OFFSET, self.chargino_splitting, self.neutralino_splitting])

    @property
    def hypothesis(self) -> dict[str, float]:
        """The `coordinates` by name."""
        return dict(zip(MASS_COORDINATES, self.coordinates.tolist(), strict=True))

    @property
    def masses(self) -> Floats:
        """m₁, m₂ and m_C in GeV."""
        return np.add(self.lsp, [0, self.neutralino_splitting, self.chargino_splitting])

    @property
    def gradients(self) -> Floats:
        """d(`masses`) / d(`coordinates`) in GeV, shape (3, 3)."""
        lsp, chargino, neutralino = np.exp(self.coordinates)
        return np.array([[lsp, 0, 0], [lsp, 0, neutralino], [lsp, chargino, 0]])


def is_calibrated(name: str) -> bool:
    """Whether a parameter acts on simulated events, and not on the sums that they are scaled to."""
    return not name.startswith(("yield:", "dataset:", "variation:"))


def state_masses(hypothesis: Hypothesis) -> dict[str, float]:
    """The mass in GeV of each electroweakino that is simulated, by its name in `chains`."""
    point = MassPoint.of(hypothesis)
    lsp, neutralino, chargino = map(float, point.masses)
    third = lsp + _NEAREST_EDGE * point.neutralino_splitting + math.exp(hypothesis["heavier_gap"])
    heavy = max(neutralino, chargino) + math.exp(hypothesis["cascade_gap"])
    heavy = max(heavy, third + _LEAST_CASCADE_STEP)
    return {
        "lsp": lsp,
        "neutralino": neutralino,
        "chargino": chargino,
        "heavier_neutralino": third,
        "heavy_neutralino": heavy,
        "heavy_chargino": heavy,
    }
