"""The part of the SUSY Les Houches Accord (SLHA) that describes electroweakinos."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from inomass.documents import read_text
from inomass.errors import InputError
from inomass.kinematics.arrays import Floats
from inomass.simulation.spectrum import (
    CHARGINO1,
    CHARGINOS,
    HIGGS,
    LSP,
    NEUTRALINO2,
    NEUTRALINOS,
    OUT_OF_REACH,
    Higgs,
    Spectrum,
)

_MIXING = {"NMIX": NEUTRALINOS, "UMIX": CHARGINOS, "VMIX": CHARGINOS}
# The blocks that are read, and how many indices their entries have.
_INDICES = {"MASS": 1, "HMIX": 1, "MINPAR": 1} | {
    part + name: 2 for name in _MIXING for part in ("", "IM")
}
_HIGGS_MASS = 125.2  # In GeV, for a file that has none.
_DECOUPLED = 1e5  # In GeV. Cards say up to 4.5 × 10⁹.
_ROUNDING = 0.02  # Of a product of two rows, where a card writes 1/√2 as 0.7.


class ListedChannel(NamedTuple):
    """One line of a decay table. `products` are PDG codes without their signs, ascending."""

    ratio: float
    products: tuple[int, ...]


@dataclass(frozen=True)
class Card:
    """SLHA text, which may be part of a MadGraph banner, and the file that messages name."""

    path: Path
    text: str

    @classmethod
    def read(cls, path: Path) -> Self:
        # Only comments can hold letters outside ASCII, so their encoding does not matter.
        return cls(path, read_text(path, errors="replace"))

    @cached_property
    def masses(self) -> dict[int, float]:
        """Of all particles, signed and in GeV."""
        return {code: mass for (code,), mass in self._blocks.get("MASS", {}).items()}

    def spectrum(self, *, needs_mixing: bool = True) -> Spectrum:
        """The electroweakinos. Only the states that the LHC can produce must make sense.

        Without `needs_mixing`, a card that has no mixing blocks describes pure states.
        """
        if not self.masses:
            raise InputError(f"{self.path}: not an SLHA spectrum, as it has no block MASS")
        required = [LSP, NEUTRALINO2, CHARGINO1]
        for name, states in _MIXING.items():
            required += [each for row, each in enumerate(states, 1) if self._row(name, row).any()]
        if missing := [each for each in required if each not in self.masses]:
            raise InputError(f"{self.path}: block MASS has no entry {missing[0]}")
        masses = {
            each: float(np.clip(self.masses.get(each, _DECOUPLED), -_DECOUPLED, _DECOUPLED))
            for each in NEUTRALINOS + CHARGINOS
        }
        if any(abs(mass) <= abs(masses[LSP]) for each, mass in masses.items() if each != LSP):
            raise InputError(
                f"{self.path}: the first neutralino is not the lightest electroweakino"
            )
        if not (needs_mixing or self._blocks.keys() & _MIXING):
            masses |= {each: abs(masses[each]) for each in CHARGINOS}
            return Spectrum(masses, np.eye(4), np.eye(2), np.eye(2))

        neutralino_mixing, u_mixing, v_mixing = (self._matrix(name, masses) for name in _MIXING)
        # U X Vᵀ holds the chargino masses, so a row of V can take the sign of one. Pythia needs
        # that: it drops the sign, and its cross-section would be that of another mixing.
        v_mixing *= np.sign([[masses[each]] for each in CHARGINOS])
        masses |= {each: abs(masses[each]) for each in CHARGINOS}
        stated = (self._blocks.get(name, {}).get((i,)) for name, i in (("HMIX", 2), ("MINPAR", 3)))
        higgs = Higgs(self.masses.get(HIGGS) or _HIGGS_MASS, next(filter(None, stated), None))
        return Spectrum(masses, neutralino_mixing, u_mixing, v_mixing, higgs=higgs)

    def channels(self, parent: int) -> list[ListedChannel]:
        """The decays of one particle that are listed with a ratio above zero."""
        channels = []
        for section, number, words in self._entries:
            if section != f"DECAY {parent}":
                continue
            try:
                ratio, (count, *products) = _number(words[0]), [int(word) for word in words[1:]]
            except ValueError:
                ratio, count, products = math.nan, 0, []
            if not (0 <= ratio < math.inf and 2 <= count == len(products)):
                raise InputError(
                    f"{self.path}: line {number} is not a branching ratio of zero or more, a "
                    f"number of particles and their codes: {' '.join(words)[:60]!r}"
                )
            if ratio:
                channels.append(ListedChannel(ratio, tuple(sorted(map(abs, products)))))
        return channels

    def _matrix(self, name: str, masses: dict[int, float]) -> Floats:
        """A mixing matrix. If the rows of decoupled states are nonsense, others replace them."""
        states = _MIXING[name]
        rows = np.array([self._row(name, row + 1, len(states)) for row in range(len(states))])
        light = np.array([abs(masses[each]) < OUT_OF_REACH for each in states])
        for row in (np.flatnonzero(light) + 1).tolist():
            if self._row(f"IM{name}", row).any():
                raise InputError(
                    f"{self.path}: complex mixing is not supported; use signed masses (SLHA 1)"
                )
            absent = [
                i + 1 for i in range(len(states)) if (row, i + 1) not in self._blocks.get(name, {})
            ]
            # A card may leave zeros out, and then the row's other entries add up to one.
            if absent and abs(np.sum(rows[row - 1] ** 2) - 1) > 1e-3:
                raise InputError(
                    f"{self.path}: block {name} has no entry {row} {absent[0]}. "
                    "A simplified model without mixing is made with --masses"
                )
        if _orthonormal(rows):
            return rows
        if not _orthonormal(rows[light]):
            codes = ", ".join(str(each) for each in np.compress(light, states))
            raise InputError(
                f"{self.path}: block {name} is not an orthogonal matrix in the rows of {codes}, "
                f"which are lighter than {OUT_OF_REACH:g} GeV"
            )
        rows[~light] = 0
        rows[~light] = np.linalg.svd(rows)[2][light.sum() :]
        return rows

    def _row(self, name: str, row: int, size: int = 4) -> Floats:
        block = self._blocks.get(name, {})
        return np.array([block.get((row, column + 1), 0.0) for column in range(size)])

    @cached_property
    def _blocks(self) -> dict[str, dict[tuple[int, ...], float]]:
        blocks: dict[str, dict[tuple[int, ...], float]] = {}
        for section, number, words in self._entries:
            if (name := section.removeprefix("BLOCK ")) not in _INDICES:
                continue
            try:
                index, value = tuple(int(word) for word in words[:-1]), _number(words[-1])
            except ValueError:
                index, value = (), math.nan
            where = f"{self.path}: line {number}"
            if len(index) != _INDICES[name] or not math.isfinite(value):
                raise InputError(f"{where} is not an entry of {name}: {' '.join(words)[:60]!r}")
            # HMIX may come again at another scale, where tan β hardly differs.
            if blocks.setdefault(name, {}).setdefault(index, value) != value and name != "HMIX":
                raise InputError(f"{where} repeats an entry of {name} with another value")
        return blocks

    @cached_property
    def _entries(self) -> list[tuple[str, int, list[str]]]:
        return list(_entries(self.text))


def slha_text(spectrum: Spectrum) -> str:
    """A file for Pythia, with stable electroweakinos and squarks out of reach."""
    squarks = {first + flavour: 1e5 for first in (1000000, 2000000) for flavour in range(1, 7)}
    lines = ["BLOCK MODSEL", " 1 0", "BLOCK MINPAR", " 3 4", "BLOCK HMIX", " 1 1000", " 2 4"]
    lines += ["BLOCK MASS"] + [f" {i} {m:.8e}" for i, m in (spectrum.masses | squarks).items()]
    matrices = spectrum.neutralino_mixing, spectrum.u_mixing, spectrum.v_mixing
    for name, matrix in zip(_MIXING, matrices, strict=True):
        lines += [f"BLOCK {name}"]
        lines += [f" {i + 1} {j + 1} {value:.8e}" for (i, j), value in np.ndenumerate(matrix)]
    lines += [f"DECAY {pdg_id} 0" for pdg_id in spectrum.masses]
    return "\n".join(lines) + "\n"


def _orthonormal(rows: Floats) -> bool:
    return np.allclose(rows @ rows.T, np.eye(len(rows)), atol=_ROUNDING)


def _entries(text: str) -> Iterator[tuple[str, int, list[str]]]:
    """Each line of data: its section, such as "BLOCK MASS", its number and its words."""
    section = ""
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.partition("#")[0].upper().split()
        if words and (words[0] in ("BLOCK", "DECAY", "XSECTION") or words[0][0] in "<]"):
            section = " ".join(words[:2])  # A banner's XML tag ends a section too.
        elif words:
            yield section, number, words


def _number(word: str) -> float:
    return float(word.replace("D", "E"))  # Fortran writes 1.0D+02.
