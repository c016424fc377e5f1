"""The part of the SUSY Les Houches Accord that describes electroweakinos."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from inomass.documents import read_text
from inomass.errors import InputError
from inomass.kinematics.arrays import Floats
from inomass.simulation.spectrum import CHARGINOS, LSP, NEUTRALINOS, Spectrum

_INDICES = {"MASS": 1, "NMIX": 2, "UMIX": 2, "VMIX": 2, "IMNMIX": 2, "IMUMIX": 2, "IMVMIX": 2}

_Blocks = dict[str, dict[tuple[int, ...], float]]


class ListedChannel(NamedTuple):
    """One line of a decay table. `products` are PDG codes without their signs, ascending."""

    ratio: float
    products: tuple[int, ...]


def read_slha(path: Path) -> Spectrum:
    """Masses and mixing. In production, sfermions are taken as decoupled, as in Split SUSY."""
    blocks = _read_blocks(path)
    if any(any(block.values()) for name, block in blocks.items() if name.startswith("IM")):
        raise InputError(f"{path}: complex mixing is not supported; use signed masses (SLHA 1)")

    def entry(block: str, *index: int) -> float:
        if index not in blocks.get(block, {}):
            raise InputError(f"{path}: block {block} has no entry {' '.join(map(str, index))}")
        return blocks[block][index]

    def matrix(block: str, size: int) -> Floats:
        numbers = range(1, size + 1)
        values = np.array([[entry(block, i, j) for j in numbers] for i in numbers])
        if not np.allclose(values @ values.T, np.eye(size), atol=0.02):
            raise InputError(f"{path}: block {block} is not an orthogonal matrix")
        return values

    masses = {pdg_id: entry("MASS", pdg_id) for pdg_id in NEUTRALINOS + CHARGINOS}
    if any(abs(mass) <= abs(masses[LSP]) for pdg_id, mass in masses.items() if pdg_id != LSP):
        raise InputError(f"{path}: the first neutralino is not the lightest electroweakino")
    neutralino_mixing, u_mixing, v_mixing = matrix("NMIX", 4), matrix("UMIX", 2), matrix("VMIX", 2)
    # U X Vᵀ holds the chargino masses, so a row of V can take the sign of one. Pythia needs that:
    # it drops the sign, and its cross-section would be that of another mixing.
    v_mixing *= np.sign([[masses[pdg_id]] for pdg_id in CHARGINOS])
    masses |= {pdg_id: abs(masses[pdg_id]) for pdg_id in CHARGINOS}
    return Spectrum(masses, neutralino_mixing, u_mixing, v_mixing)


def read_channels(path: Path) -> dict[int, list[ListedChannel]]:
    """The decays that the file lists with a ratio above zero, for each electroweakino."""
    parents = {f"DECAY {pdg_id}": pdg_id for pdg_id in NEUTRALINOS + CHARGINOS}
    channels: dict[int, list[ListedChannel]] = {}
    for section, number, words in _entries(path):
        if section not in parents:
            continue
        try:
            ratio, (count, *products) = _number(words[0]), [int(word) for word in words[1:]]
        except ValueError:
            ratio, count, products = math.nan, 0, []
        if not (0 <= ratio < math.inf and 2 <= count == len(products)):
            raise InputError(
                f"{path}: line {number} is not a branching ratio of zero or more, a number of "
                f"particles and their codes: {' '.join(words)[:60]!r}"
            )
        if ratio:
            channel = ListedChannel(ratio, tuple(sorted(map(abs, products))))
            channels.setdefault(parents[section], []).append(channel)
    return channels


def slha_text(spectrum: Spectrum) -> str:
    """A file for Pythia, with stable electroweakinos and squarks out of reach."""
    squarks = {first + flavour: 1e5 for first in (1000000, 2000000) for flavour in range(1, 7)}
    lines = ["BLOCK MODSEL", " 1 0", "BLOCK MINPAR", " 3 4", "BLOCK HMIX", " 1 1000", " 2 4"]
    lines += ["BLOCK MASS"] + [f" {i} {m:.8e}" for i, m in (spectrum.masses | squarks).items()]
    matrices = spectrum.neutralino_mixing, spectrum.u_mixing, spectrum.v_mixing
    for name, matrix in zip(("NMIX", "UMIX", "VMIX"), matrices, strict=True):
        lines += [f"BLOCK {name}"]
        lines += [f" {i + 1} {j + 1} {value:.8e}" for (i, j), value in np.ndenumerate(matrix)]
    lines += [f"DECAY {pdg_id} 0" for pdg_id in spectrum.masses]
    return "\n".join(lines) + "\n"


def _read_blocks(path: Path) -> _Blocks:
    blocks: _Blocks = {}
    for section, number, words in _entries(path):
        if (name := section.removeprefix("BLOCK ")) not in _INDICES:
            continue
        try:
            index, value = tuple(int(word) for word in words[:-1]), _number(words[-1])
        except ValueError:
            index, value = (), math.nan
        if len(index) != _INDICES[name] or not math.isfinite(value):
            raise InputError(
                f"{path}: line {number} is not an entry of {name}: {' '.join(words)[:60]!r}"
            )
        if blocks.setdefault(name, {}).setdefault(index, value) != value:
            raise InputError(f"{path}: line {number} repeats an entry of {name} with another value")
    return blocks


def _entries(path: Path) -> Iterator[tuple[str, int, list[str]]]:
    """Each line of data: its section, such as "BLOCK MASS", its number and its words."""
    section = ""
    # Only comments can hold letters outside ASCII, so their encoding does not matter.
    for number, line in enumerate(read_text(path, errors="replace").split("\n"), start=1):
        words = line.partition("#")[0].upper().split()
        if words and words[0] in ("BLOCK", "DECAY", "XSECTION"):
            section = " ".join(words[:2])
        elif words:
            yield section, number, words


def _number(word: str) -> float:
    return float(word.replace("D", "E"))  # Fortran writes 1.0D+02.
