"""One three-body decay, by its matrix element or by phase space, with final-state radiation."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from inomass.kinematics.arrays import Floats, for_kernel
from inomass.kinematics.compiled import compiled, helper
from inomass.kinematics.fsr import radiated_share, radiation_strength
from inomass.kinematics.line_shapes import Current, pair_mass_density

# Far finer than any detector resolves a pair's mass.
_QUANTILES = 4096

Momentum = tuple[float, float, float, float]


def decay(
    parents: Floats, heavy: float, light: float, current: Current | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Unpolarised decays of parents of mass `heavy`, given as rows of (px, py, pz, E).

    Returns the momenta [first fermion, second fermion, daughter] and the fermion pair's mass.
    """
    rows, quantiles = for_kernel(parents), pair_mass_quantiles(heavy, light, current)
    return _decay(rows, float(heavy), float(light), quantiles, couplings_of(current), rng)


def couplings_of(current: Current | None) -> tuple[float, float, float]:
    """For a kernel: 1 for a matrix element or 0 for phase space, `axial`, and `asymmetry`."""
    return (0.0, 0.0, 0.0) if current is None else (1.0, current.axial, current.asymmetry)


def radiate(leptons: Floats, scale: Floats, mass: Floats, rng: np.random.Generator) -> Floats:
    """The momenta of leptons of this `mass` after FSR, in decays of mass `scale`."""
    level, veto = 1 - rng.random((2, len(mass)))
    lost = radiated_share(radiation_strength(scale, mass), level, veto)
    radiated: Floats = leptons * (1 - lost)[:, None]
    return radiated


@lru_cache(maxsize=256)
def pair_mass_quantiles(heavy: float, light: float, current: Current | None) -> Floats:
    """The fermion pair's mass in GeV at evenly spaced levels of its distribution."""
    grid = np.linspace(0, heavy - light, _QUANTILES)
    density = pair_mass_density(grid, heavy, light, current)
    cumulative = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return np.interp(np.linspace(0, cumulative[-1], _QUANTILES), cumulative, grid)


@helper
def angular_terms(
    heavy: float, light: float, pair_mass: Any, axial: float, asymmetry: float
) -> tuple[Any, Any, Any]:
    """The terms of |A|² = constant + linear·c − quadratic·c², without the boson's propagator.

    c is the cosine of the first fermion's helicity angle, so that the fermions' energies are
    (energy ± momentum·c) / 2. Masses are in GeV, and the couplings are those of a `Current`.
    """
    energy, momentum = _pair_in_parent_frame(heavy, light, pair_mass)
    constant = energy * (heavy**2 - light**2 - heavy * energy) + axial * light * pair_mass**2
    return constant, -asymmetry * momentum * pair_mass**2, heavy * momentum**2


@helper
def parabolic_cosine(level: float, constant: float, linear: float, quadratic: float) -> float:
    """The quantile at `level` of the density constant + linear·c − quadratic·c², for |c| < 1.

    Unlike a rejection loop, it changes smoothly with the terms. Newton's method cannot overshoot
    from the density's peak, and five steps leave an error of less than 10⁻³ in the level.
    """
    half, third = linear / 2, quadratic * (1 / 3)
    goal = (2 * level - 1) * (constant - third) + half
    c = min(max(half / (abs(quadratic) + 1e-30), -1.0), 1.0)
    for _ in range(5):
        density = constant + (linear - quadratic * c) * c
        c -= ((constant + (half - third * c) * c) * c - goal) / density
    return min(max(c, -1.0), 1.0)


@helper
def fermions_at_rest(
    heavy: float,
    light: float,
    pair_mass: float,
    helicity_cosine: float,
    polar_cosine: float,
    azimuth: tuple[float, float],
    plane: tuple[float, float],
) -> tuple[Momentum, Momentum]:
    """The fermion pair and the first fermion, in the parent's frame.

    Parameters
    ----------
    heavy, light, pair_mass
        The masses of the parent, the daughter and the pair, in GeV.
    helicity_cosine
        As in `angular_terms`.
    polar_cosine, azimuth
        The pair's direction. An angle is given as its cosine and sine.
    plane
        The first fermion's angle about that direction.
    """
    energy, momentum = _pair_in_parent_frame(heavy, light, pair_mass)
    (cos_phi, sin_phi), (cos_psi, sin_psi) = azimuth, plane
    # The pair moves along n, and t is the direction of the fermion across it.
    nz, sine = polar_cosine, math.sqrt(1 - polar_cosine**2)
    nx, ny = sine * cos_phi, sine * sin_phi
    tx = cos_psi * nz * cos_phi - sin_psi * sin_phi
    ty = cos_psi * nz * sin_phi + sin_psi * cos_phi
    along = (momentum + energy * helicity_cosine) / 2
    across = pair_mass / 2 * math.sqrt(1 - helicity_cosine**2)
    first = (
        along * nx + across * tx,
        along * ny + across * ty,
        along * nz - across * cos_psi * sine,
        (energy + momentum * helicity_cosine) / 2,
    )
    return (momentum * nx, momentum * ny, momentum * nz, energy), first


@helper
def _pair_in_parent_frame(heavy: float, light: float, pair_mass: Any) -> tuple[Any, Any]:
    energy = (heavy**2 - light**2 + pair_mass**2) / (2 * heavy)
    return energy, np.sqrt(np.maximum(energy**2 - pair_mass**2, 0.0))


@compiled
def _decay(
    parents: Floats,
    heavy: float,
    light: float,
    quantiles: Floats,
    couplings: tuple[float, float, float],
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    products, masses = np.empty((3, len(parents), 4)), np.empty(len(parents))
    shaped, axial, asymmetry = couplings
    for i in range(len(parents)):
        position = rng.random() * (len(quantiles) - 1)
        below = int(position)
        q = quantiles[below] + (position - below) * (quantiles[below + 1] - quantiles[below])
        constant, linear, quadratic = angular_terms(heavy, light, q, axial, asymmetry)
        c = parabolic_cosine(
            rng.random(), constant if shaped else 1.0, shaped * linear, shaped * quadratic
        )

        pair, first = fermions_at_rest(
            heavy, light, q, c, 2 * rng.random() - 1, _angle(rng), _angle(rng)
        )
        parent = parents[i, 0], parents[i, 1], parents[i, 2], parents[i, 3]
        pair, first = boost(pair, parent, heavy), boost(first, parent, heavy)
        for k in range(4):
            products[0, i, k] = first[k]
            products[1, i, k] = pair[k] - first[k]
            products[2, i, k] = parent[k] - pair[k]
        masses[i] = q
    return products, masses


@compiled
def _angle(rng: np.random.Generator) -> tuple[float, float]:
    """The cosine and sine of a uniform angle, from a point in the unit disc."""
    while True:
        x, y = 2 * rng.random() - 1, 2 * rng.random() - 1
        r2 = x**2 + y**2
        if 0 < r2 < 1:
            return (x**2 - y**2) / r2, 2 * x * y / r2


@helper
def boost(p: Momentum, frame: Momentum, mass: float) -> Momentum:
    """From the rest frame of `frame` to where it has that momentum."""
    energy = (p[0] * frame[0] + p[1] * frame[1] + p[2] * frame[2] + p[3] * frame[3]) / mass
    shift = (p[3] + energy) / (frame[3] + mass)
    return p[0] + shift * frame[0], p[1] + shift * frame[1], p[2] + shift * frame[2], energy
