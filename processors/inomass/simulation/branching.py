"""The decay modes of each electroweakino through a W or a Z, on or off shell, at tree level."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from inomass.kinematics.constants import SIN2_WEAK, W_MASS, W_WIDTH, Z_MASS, Z_WIDTH
from inomass.kinematics.line_shapes import (
    Current,
    pair_mass_density,
)
from inomass.simulation.bosons import W_FRACTIONS as W_FRACTIONS
from inomass.simulation.bosons import W_SUMS, Z_SUMS
from inomass.simulation.bosons import Z_FRACTIONS as Z_FRACTIONS
from inomass.simulation.spectrum import (
    CHARGINO1,
    CHARGINOS,
    LSP,
    NEUTRALINO2,
    NEUTRALINOS,
    Spectrum,
)


@dataclass(frozen=True)
class Mode:
    """A decay of a neutralino or a positive chargino. `daughter` carries the sign of its charge."""

    daughter: int
    fermions: str
    current: Current | None
    fraction: float


DecayTable = dict[int, list[Mode]]


def leptonic_decays(neutralino: Current | None, chargino: Current | None) -> DecayTable:
    return {
        NEUTRALINO2: [Mode(LSP, "leptons", neutralino, 1.0)],
        CHARGINO1: [Mode(LSP, "lepton_neutrino", chargino, 1.0)],
    }


def decay_table(spectrum: Spectrum, *, phase_space: bool = False) -> DecayTable:
    """Heaviest first. With `phase_space`, decays through an off-shell boson lose their shape."""
    table = {}
    for parent in sorted(spectrum.masses, key=spectrum.mass, reverse=True)[:-1]:
        modes = [
            mode
            for daughter in spectrum.masses
            if spectrum.mass(daughter) < spectrum.mass(parent)
            for mode in _partial_widths(spectrum, parent, daughter, phase_space)
        ]
        if total := sum(mode.fraction for mode in modes):
            table[parent] = [replace(mode, fraction=mode.fraction / total) for mode in modes]
    return table


def _partial_widths(
    spectrum: Spectrum, parent: int, daughter: int, phase_space: bool
) -> Iterator[Mode]:
    """Widths in units common to one parent."""
    left, right = _couplings(spectrum, parent, daughter)
    if not (strength := left**2 + right**2):
        return
    axial = (
        -2 * left * right * np.sign(spectrum.masses[parent] * spectrum.masses[daughter]) / strength
    )
    if (parent in CHARGINOS) == (daughter in CHARGINOS):
        current, sums = Current(float(axial), 0.0, Z_MASS, Z_WIDTH), Z_SUMS
        strength /= (1 - SIN2_WEAK) ** 2
    else:
        asymmetry = (left**2 - right**2) / strength * (1 if parent in CHARGINOS else -1)
        current, sums = Current(float(axial), asymmetry, W_MASS, W_WIDTH), W_SUMS

    heavy, light = spectrum.mass(parent), spectrum.mass(daughter)
    mass = np.linspace(0, heavy - light, 4000)
    width = strength * float(np.trapezoid(pair_mass_density(mass, heavy, light, current), mass))
    shape = None if phase_space and heavy - light < current.boson_mass else current
    either_charge = parent in NEUTRALINOS and daughter in CHARGINOS
    for signed in (daughter, -daughter) if either_charge else (daughter,):
        for fermions, weight in sums.items():
            yield Mode(signed, fermions, shape, width * weight)


def _couplings(spectrum: Spectrum, first: int, second: int) -> tuple[float, float]:
    """The left- and right-handed couplings of two different electroweakinos to the W or the Z."""
    n = [
        spectrum.neutralino_mixing[NEUTRALINOS.index(i)]
        for i in (first, second)
        if i in NEUTRALINOS
    ]
    charged = [CHARGINOS.index(i) for i in (first, second) if i in CHARGINOS]
    u, v = spectrum.u_mixing[charged], spectrum.v_mixing[charged]
    if len(n) == 2:
        left = (n[0][3] * n[1][3] - n[0][2] * n[1][2]) / 2
        return float(left), float(-left)
    if len(n) == 1:
        left = n[0][1] * v[0][0] - n[0][3] * v[0][1] / np.sqrt(2)
        return float(left), float(n[0][1] * u[0][0] + n[0][2] * u[0][1] / np.sqrt(2))
    return float(-v[0] @ (v[1] * [1, 0.5])), float(-u[0] @ (u[1] * [1, 0.5]))
