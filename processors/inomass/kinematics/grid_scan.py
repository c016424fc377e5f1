"""The paper's own solution: a scan over the unknown mass and the chargino's velocity.

It boosts explicitly and shares no algebra with the polynomial, so each checks the other.
"""

import math
from typing import Any

import numpy as np

from inomass.kinematics.arrays import Floats, for_kernel
from inomass.kinematics.compiled import compiled
from inomass.kinematics.solver import (
    DEGENERATE,
    KNOWN_CHARGINO,
    KNOWN_LSP,
    Solutions,
    event_rows,
    pair_frame,
    solver_mode,
)


def scan_masses(
    plus: Any,
    minus: Any,
    third: Any,
    met: Any,
    *,
    lsp_mass: float | None = None,
    chargino_mass: float | None = None,
    min_chargino_mass: float = 0.0,
    max_mass: float = 300.0,
    mass_step: float = 1.0,
    velocity_step: float = 0.02,
    angle_weight: float = 1000.0,
    met_tolerance: float = 10.0,
) -> Any:
    """Like `solve_masses`, but with at most one solution an event: the grid point of lowest Δ.

    Parameters
    ----------
    plus, minus, third, met, lsp_mass, chargino_mass
        As for `solve_masses`.
    min_chargino_mass
        Grid points with a lighter chargino are not tried, in GeV.
    max_mass, mass_step
        The end and the step of the scan in the unknown mass, in GeV.
    velocity_step
        The step in the chargino's β_y and β_z.
    angle_weight
        The paper's α: the weight of the cosine between the leptons in Δ, in GeV.
    met_tolerance
        How far each component of the missing momentum may be off, in GeV.

    Returns
    -------
    `N * var * {neutralino1: float64, neutralino2: float64, chargino1: float64}`
        One solution, or none if no grid point matches the missing momentum.

    Examples
    --------
    The grid is coarse: the exact solution for this event is 92.66.

    >>> import vector
    >>> def lepton(px, py, pz):
    ...     return vector.zip({"px": [px], "py": [py], "pz": [pz], "mass": [0.0]})
    >>> met = vector.zip({"px": [60.0], "py": [-20.0]})
    >>> event = lepton(25, 12, 5), lepton(-4, -20, 9), lepton(18, -9, -14), met
    >>> scan_masses(*event, min_chargino_mass=100).neutralino1.tolist()
    [[88.0]]
    """
    if not (mass_step > 0 and velocity_step > 0):
        raise ValueError("mass_step and velocity_step must be positive")
    return scan_rows(
        *event_rows(plus, minus, third, met),
        *solver_mode(lsp_mass, chargino_mass),
        min_chargino_mass=min_chargino_mass,
        max_mass=max_mass,
        mass_step=mass_step,
        velocity_step=velocity_step,
        angle_weight=angle_weight,
        met_tolerance=met_tolerance,
    ).to_awkward()


def scan_rows(
    plus: Floats,
    minus: Floats,
    third: Floats,
    met: Floats,
    mode: int,
    known: float,
    *,
    min_chargino_mass: float,
    max_mass: float,
    mass_step: float,
    velocity_step: float,
    angle_weight: float,
    met_tolerance: float,
) -> Solutions:
    """`scan_masses` for rows of (px, py, pz, E) and of (px, py)."""
    rows = [for_kernel(each) for each in (plus, minus, third, met)]
    unknowns = mass_step * np.arange(1.0, math.floor(max_mass / mass_step) + 1)
    steps = math.floor(1 / velocity_step)
    velocities = velocity_step * np.arange(-steps, steps + 1.0)
    limits = float(min_chargino_mass), float(angle_weight), float(met_tolerance)
    best = _scan(rows[0], rows[1], rows[2], rows[3], mode, known, unknowns, velocities, limits)
    solved = np.isfinite(best[:, 0])
    return Solutions(np.concatenate([[0], np.cumsum(solved)]), best[solved].T.copy())


@compiled
def _scan(
    plus: Floats,
    minus: Floats,
    third: Floats,
    met: Floats,
    mode: int,
    known: float,
    unknowns: Floats,
    velocities: Floats,
    limits: tuple[float, float, float],
) -> Floats:
    min_chargino_mass, angle_weight, met_tolerance = limits
    best = np.full((len(plus), 3), np.nan)
    for i in range(len(plus)):
        pair_mass, ux, uy, ax, ay, az = pair_frame(plus, minus, i)
        lepton = third[i, 0], third[i, 1], third[i, 2]
        lowest = math.inf
        for unknown in unknowns:
            m1 = known if mode == KNOWN_LSP else unknown
            mc = known if mode == KNOWN_CHARGINO else unknown + pair_mass * (mode == DEGENERATE)
            if mc > m1 and mc >= min_chargino_mass:
                rest = met[i, 0] - m1 * ux, met[i, 1] - m1 * uy
                delta = _lowest_delta(
                    m1, mc, lepton, (ax, ay, az), rest, velocities, angle_weight, met_tolerance
                )
                if delta < lowest:
                    lowest = delta
                    best[i, 0], best[i, 1], best[i, 2] = m1, m1 + pair_mass, mc
    return best


@compiled
def _lowest_delta(
    m1: float,
    mc: float,
    lepton: tuple[float, float, float],
    axis: tuple[float, float, float],
    rest: tuple[float, float],
    velocities: Floats,
    angle_weight: float,
    met_tolerance: float,
) -> float:
    """The least Δ² over the chargino's velocity. `rest` is MET less the neutralino side's LSP."""
    px, py, pz = lepton
    energy = math.sqrt(px**2 + py**2 + pz**2)
    rest_energy = (mc**2 - m1**2) / (2 * mc)
    a = 1 + (px / rest_energy) ** 2
    lowest = math.inf
    for by in velocities:
        for bz in velocities:
            if by**2 + bz**2 >= 1:
                continue
            # The lepton has its highest energy, E″ = γ (E − β·p): a quadratic in β_x.
            q = (energy - by * py - bz * pz) / rest_energy
            half_b = q * px / rest_energy
            discriminant = half_b**2 - a * (q**2 + by**2 + bz**2 - 1)
            if not discriminant >= 0:
                continue
            for sign in (-1.0, 1.0):
                bx = (half_b + sign * math.sqrt(discriminant)) / a
                gamma = 1 / math.sqrt(1 - bx**2 - by**2 - bz**2)
                shift = gamma * (gamma / (gamma + 1) * (bx * px + by * py + bz * pz) - energy)
                along = axis[0] * (px + shift * bx) + axis[1] * (py + shift * by)
                cosine = (along + axis[2] * (pz + shift * bz)) / rest_energy
                dx, dy = rest[0] - (gamma * mc * bx - px), rest[1] - (gamma * mc * by - py)
                delta = dx**2 + dy**2 + (angle_weight * cosine) ** 2
                if delta < lowest and abs(dx) <= met_tolerance and abs(dy) <= met_tolerance:
                    lowest = delta
    return lowest
