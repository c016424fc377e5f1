"""The masses and mixing of the neutralinos and charginos."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from inomass.errors import InputError
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import SIN2_WEAK, W_MASS, Z_MASS

NEUTRALINOS = (1000022, 1000023, 1000025, 1000035)
CHARGINOS = (1000024, 1000037)
LSP, NEUTRALINO2, CHARGINO1 = NEUTRALINOS[0], NEUTRALINOS[1], CHARGINOS[0]
HIGGS = 25
# In GeV. The LHC makes no electroweakino as heavy, so its mixing and decays do not matter.
OUT_OF_REACH = 2000.0

_DECOUPLED = 5000.0


class Higgs(NamedTuple):
    """The light Higgs boson's mass in GeV, and tan β if it is known."""

    mass: float
    tan_beta: float | None


@dataclass(frozen=True)
class Spectrum:
    """In the conventions of SLHA 1: real mixing matrices, and masses in GeV.

    A neutralino's mass carries a sign, and a chargino's is positive.

    In a `simplified` spectrum only a wino-like χ̃₁±χ̃₂⁰ pair is produced, and decays to leptons.
    Without `higgs`, no decay to a Higgs boson is computed.
    """

    masses: dict[int, float]
    neutralino_mixing: Floats
    u_mixing: Floats
    v_mixing: Floats
    simplified: bool = False
    higgs: Higgs | None = None

    def mass(self, pdg_id: int) -> float:
        return abs(self.masses[pdg_id])

    @property
    def lightest(self) -> tuple[float, float, float]:
        """m₁, m₂ and m_C."""
        return self.mass(LSP), self.mass(NEUTRALINO2), self.mass(CHARGINO1)

    @classmethod
    def from_masses(cls, neutralino1: float, neutralino2: float, chargino1: float) -> Self:
        if not all(0 < neutralino1 < each < OUT_OF_REACH for each in (neutralino2, chargino1)):
            raise InputError(f"the masses must satisfy 0 < m1 < m2, mC < {OUT_OF_REACH:g} GeV")
        masses = dict.fromkeys(NEUTRALINOS + CHARGINOS, _DECOUPLED)
        masses |= {LSP: neutralino1, NEUTRALINO2: neutralino2, CHARGINO1: chargino1}
        return cls(masses, np.eye(4), np.eye(2), np.eye(2), simplified=True)

    @classmethod
    def at_tree_level(cls, bino: float, wino: float, higgsino: float, tan_beta: float) -> Self:
        """Diagonalise the mass matrices for weak-scale M₁, M₂, μ and tan β."""
        cos_beta, sin_beta = np.array([1, tan_beta]) / np.hypot(1, tan_beta)
        gauginos = Z_MASS * np.array([-np.sqrt(SIN2_WEAK), np.sqrt(1 - SIN2_WEAK)])
        mixed = np.outer(gauginos, [cos_beta, -sin_beta])
        higgsinos = np.array([[0, -higgsino], [-higgsino, 0]])
        neutral, vectors = np.linalg.eigh(
            np.block([[np.diag([bino, wino]), mixed], [mixed.T, higgsinos]])
        )
        order = np.argsort(np.abs(neutral))
        off_diagonal = np.sqrt(2) * W_MASS
        u, charged, v = np.linalg.svd(
            np.array([[wino, off_diagonal * sin_beta], [off_diagonal * cos_beta, higgsino]])
        )
        values = [*neutral[order], *charged[::-1]]
        masses = dict(zip(NEUTRALINOS + CHARGINOS, map(float, values), strict=True))
        return cls(masses, vectors.T[order], u.T[::-1], v[::-1])

    @classmethod
    def paper(cls) -> Self:
        """The masses of the paper's table, with the tree-level mixing that reproduces them."""
        tree = cls.at_tree_level(74.8, 178.1, -120.1, 4.0)
        table = (71.1, 109.9, 141.7, 213.7, 114.7, 215.7)
        signed = zip(tree.masses.items(), table, strict=True)
        return replace(tree, masses={i: float(np.copysign(m, s)) for (i, s), m in signed})
