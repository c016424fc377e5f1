"""Each electroweakino's decays at tree level: to a W or Z, on or off shell, or a Higgs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import SIN2_WEAK, W_MASS, W_WIDTH, Z_MASS, Z_WIDTH
from inomass.kinematics.line_shapes import (
    Current,
    pair_mass_density,
)
from inomass.simulation.bosons import W_SUMS, Z_SUMS
from inomass.simulation.spectrum import (
    CHARGINO1,
    CHARGINOS,
    LSP,
    NEUTRALINO2,
    NEUTRALINOS,
    Spectrum,
)

_WEAK_COUPLING2 = 4 * np.sqrt(2) * 1.1664e-5 * W_MASS**2  # g², from Fermi's constant.
# In GeV. The true width of 4 MeV would fall between the points from which a pair's mass is drawn.
_HIGGS_WIDTH = 1.0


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
        # The couplings to the Higgs boson and the Z vanish together in any real spectrum.
        modes += _higgs_widths(spectrum, parent) if modes else []
        if total := sum(mode.fraction for mode in modes):
            table[parent] = [replace(mode, fraction=mode.fraction / total) for mode in modes]
    return table


def _partial_widths(
    spectrum: Spectrum, parent: int, daughter: int, phase_space: bool
) -> Iterator[Mode]:
    """Widths through a W or a Z, in units of g⁴ / (128 π³ M³) for a parent of mass M."""
    left, right = gauge_couplings(spectrum, parent, daughter)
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


def higgs_current(mass: float) -> Current:
    """For `decay`: a pair of quarks with the Higgs boson's mass, in GeV."""
    return Current(0.0, 0.0, mass, _HIGGS_WIDTH)


def _higgs_widths(spectrum: Spectrum, parent: int) -> Iterator[Mode]:
    """Widths to a Higgs boson on its shell, in the units of `_partial_widths`."""
    if not spectrum.higgs:
        return
    boson, heavy = spectrum.higgs.mass, spectrum.masses[parent]
    states = CHARGINOS if parent in CHARGINOS else NEUTRALINOS
    couplings, i = _higgs_couplings(spectrum, charged=parent in CHARGINOS), states.index(parent)
    for j, daughter in enumerate(states):
        light, left, right = spectrum.masses[daughter], couplings[i, j], couplings[j, i]
        if abs(heavy) > abs(light) + boson and (left or right):
            kallen = ((heavy - light) ** 2 - boson**2) * ((heavy + light) ** 2 - boson**2)
            squared = (left**2 + right**2) * (heavy**2 + light**2 - boson**2)
            squared += 4 * left * right * heavy * light
            width = np.pi**2 * np.sqrt(kallen) * squared / _WEAK_COUPLING2
            yield Mode(daughter, "higgs", higgs_current(boson), float(width))


def _higgs_couplings(spectrum: Spectrum, *, charged: bool) -> Floats:
    """In units of g / 2, where the other Higgs bosons are heavy.

    They are the entries of the mass matrix that mix gauginos with higgsinos, over the W's mass.
    """
    n, u, v = spectrum.neutralino_mixing, spectrum.u_mixing, spectrum.v_mixing
    if spectrum.higgs and spectrum.higgs.tan_beta:
        beta = np.arctan(spectrum.higgs.tan_beta)
    else:  # The mass matrix holds it.
        matrix = u.T @ np.diag([spectrum.masses[each] for each in CHARGINOS]) @ v
        beta = np.arctan2(abs(matrix[0, 1]), abs(matrix[1, 0]))
    if charged:
        return np.asarray(np.sqrt(2) * u @ [[0, np.sin(beta)], [np.cos(beta), 0]] @ v.T)
    gauginos = n[:, :2] @ [-np.sqrt(SIN2_WEAK / (1 - SIN2_WEAK)), 1]
    mixed = np.outer(gauginos, n[:, 2:] @ [np.cos(beta), -np.sin(beta)])
    return np.asarray(mixed + mixed.T)


def gauge_couplings(spectrum: Spectrum, first: int, second: int) -> tuple[float, float]:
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
