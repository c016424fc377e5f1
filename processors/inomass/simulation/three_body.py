"""One three-body decay, by its matrix element or by phase space, with photon radiation."""

import math
from functools import lru_cache

import numpy as np

from inomass.kinematics.arrays import Floats, for_kernel
from inomass.kinematics.compiled import compiled
from inomass.kinematics.line_shapes import Current, pair_mass_density, radiation_strength

_QUANTILES = 4096

_Momentum = tuple[float, float, float, float]


def decay(
    parents: Floats, heavy: float, light: float, current: Current | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Unpolarised decays of parents of mass `heavy`, given as rows of (px, py, pz, E).

    Returns the momenta [first fermion, second fermion, daughter] and the fermion pair's mass.
    """
    couplings = (0.0, 0.0, 0.0) if current is None else (1.0, current.axial, current.asymmetry)
    rows, quantiles = for_kernel(parents), _pair_mass_quantiles(heavy, light, current)
    return _decay(rows, float(heavy), float(light), quantiles, couplings, rng)


def radiate(leptons: Floats, scale: Floats, mass: Floats, rng: np.random.Generator) -> Floats:
    """Leptons after collinear photon emission at leading logarithm: β (1 + z²) / 2(1 − z)."""
    lost = np.exp(
        np.maximum(-rng.standard_exponential(len(mass)) / radiation_strength(scale, mass), -40)
    )
    lost *= rng.random(len(mass)) < (1 + (1 - lost) ** 2) / 2
    radiated: Floats = leptons * (1 - lost)[:, None]
    return radiated


@lru_cache(maxsize=256)
def _pair_mass_quantiles(heavy: float, light: float, current: Current | None) -> Floats:
    grid = np.linspace(0, heavy - light, _QUANTILES)
    density = pair_mass_density(grid, heavy, light, current)
    cumulative = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return np.interp(np.linspace(0, cumulative[-1], _QUANTILES), cumulative, grid)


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
    for i in range(len(parents)):
        position = rng.random() * (len(quantiles) - 1)
        below = int(position)
        q = quantiles[below] + (position - below) * (quantiles[below + 1] - quantiles[below])
        energy = (heavy**2 - light**2 + q**2) / (2 * heavy)
        momentum = math.sqrt(max(energy**2 - q**2, 0.0))
        cosine = _helicity_cosine(heavy, light, q, energy, momentum, couplings, rng)

        # In the parent's frame the pair moves along n, and t is a random direction across it.
        nz, (cos_phi, sin_phi), (cos_psi, sin_psi) = 2 * rng.random() - 1, _angle(rng), _angle(rng)
        sine = math.sqrt(1 - nz**2)
        nx, ny = sine * cos_phi, sine * sin_phi
        tx = cos_psi * nz * cos_phi - sin_psi * sin_phi
        ty = cos_psi * nz * sin_phi + sin_psi * cos_phi
        along, across = (momentum + energy * cosine) / 2, q / 2 * math.sqrt(1 - cosine**2)

        parent = parents[i, 0], parents[i, 1], parents[i, 2], parents[i, 3]
        pair = _boost((momentum * nx, momentum * ny, momentum * nz, energy), parent, heavy)
        at_rest = (
            along * nx + across * tx,
            along * ny + across * ty,
            along * nz - across * cos_psi * sine,
            (energy + momentum * cosine) / 2,
        )
        first = _boost(at_rest, parent, heavy)
        for k in range(4):
            products[0, i, k] = first[k]
            products[1, i, k] = pair[k] - first[k]
            products[2, i, k] = parent[k] - pair[k]
        masses[i] = q
    return products, masses


@compiled
def _helicity_cosine(
    heavy: float,
    light: float,
    q: float,
    energy: float,
    momentum: float,
    couplings: tuple[float, float, float],
    rng: np.random.Generator,
) -> float:
    """With E₁,₂ = (energy ± momentum·c) / 2, |A|² is constant + linear·c − quadratic·c²."""
    shaped, axial, asymmetry = couplings
    constant = energy * (heavy**2 - light**2 - heavy * energy) + axial * light * q**2
    linear, quadratic = -asymmetry * momentum * q**2, heavy * momentum**2
    while True:
        c = 2 * rng.random() - 1
        highest = constant + abs(linear)
        if not (shaped and highest > 0):
            return c
        if rng.random() * highest <= constant + linear * c - quadratic * c**2:
            return c


@compiled
def _angle(rng: np.random.Generator) -> tuple[float, float]:
    """The cosine and sine of a uniform angle, from a point in the unit disc."""
    while True:
        x, y = 2 * rng.random() - 1, 2 * rng.random() - 1
        r2 = x**2 + y**2
        if 0 < r2 < 1:
            return (x**2 - y**2) / r2, 2 * x * y / r2


@compiled
def _boost(p: _Momentum, frame: _Momentum, mass: float) -> _Momentum:
    """From the rest frame of `frame` to where it has that momentum."""
    energy = (p[0] * frame[0] + p[1] * frame[1] + p[2] * frame[2] + p[3] * frame[3]) / mass
    shift = (p[3] + energy) / (frame[3] + mass)
    return p[0] + shift * frame[0], p[1] + shift * frame[1], p[2] + shift * frame[2], energy
