"""Every mass solution of one trilepton candidate, from the roots of one polynomial.

`docs/method.md` derives the polynomial and names its symbols.
"""

import math
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from inomass.kinematics.arrays import (
    Floats,
    Integers,
    Mask,
    for_kernel,
    four_momentum_rows,
    transverse_rows,
)
from inomass.kinematics.compiled import compiled_for_many, helper
from inomass.kinematics.polynomial import MAX_DEGREE, ROOTS_ROW, WORKSPACE_SHAPE, positive_roots

DEGENERATE, KNOWN_LSP, KNOWN_CHARGINO = range(3)
MASS_NAMES = ("neutralino1", "neutralino2", "chargino1")

# In units of the event's own scale. Farther out, a root tells more about rounding than physics.
_LARGEST_ROOT = 1e6

Quadratic = tuple[float, float, float]


class Solutions(NamedTuple):
    """Candidate i owns the columns `offsets[i]:offsets[i + 1]` of `masses`: m₁, m₂ and m_C."""

    offsets: Integers
    masses: Floats

    @property
    def candidate(self) -> Integers:
        """For each solution, the index of its candidate."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def where(self, keep: Mask) -> "Solutions":
        """Only the solutions that are marked, for the same candidates."""
        return Solutions(np.concatenate([[0], np.cumsum(keep)])[self.offsets], self.masses[:, keep])

    def to_awkward(self) -> Any:
        columns = [ak.contents.NumpyArray(np.ascontiguousarray(row)) for row in self.masses]
        records = ak.contents.RecordArray(columns, list(MASS_NAMES))
        return ak.Array(ak.contents.ListOffsetArray(ak.index.Index64(self.offsets), records))


def solve_masses(
    plus: Any,
    minus: Any,
    third: Any,
    met: Any,
    *,
    lsp_mass: float | None = None,
    chargino_mass: float | None = None,
) -> Any:
    """All masses for which each event is in the paper's ideal configuration.

    Parameters
    ----------
    plus, minus, third
        Length-N awkward arrays of four-momenta in GeV, in any coordinates: the pair from the
        neutralino, and the lepton from the chargino, which is taken as massless.
    met
        Length-N missing momentum, with `px` and `py` or `pt` and `phi`.
    lsp_mass, chargino_mass
        At most one known mass in GeV. With neither, the chargino is degenerate with χ̃₂⁰.

    Returns
    -------
    `N * var * {neutralino1: float64, neutralino2: float64, chargino1: float64}`
        Every solution with m_C > m₁ > 0, in ascending order of the unknown mass.

    Notes
    -----
    All arithmetic is in float64. A simple root is accurate to about 1e-9 of its value. Roots
    closer than rounding can resolve are one double root, reported once and good to about 1e-6.
    There is no solution for an event with a missing, NaN or infinite component, a massless pair
    or a third lepton at rest, nor where the equations hold for every mass. Roots beyond a
    million times M_ll + E_third are dropped.

    Examples
    --------
    >>> import vector
    >>> def lepton(px, py, pz):
    ...     return vector.zip({"px": [px], "py": [py], "pz": [pz], "mass": [0.0]})
    >>> met = vector.zip({"px": [60.0], "py": [-20.0]})
    >>> solutions = solve_masses(lepton(25, 12, 5), lepton(-4, -20, 9), lepton(18, -9, -14), met)
    >>> [round(mass, 2) for mass in solutions.neutralino1[0].tolist()]
    [18.21, 92.66]
    """
    mode, known = solver_mode(lsp_mass, chargino_mass)
    return solve_rows(*event_rows(plus, minus, third, met), mode, known).to_awkward()


def solver_mode(lsp_mass: float | None, chargino_mass: float | None) -> tuple[int, float]:
    """The kernels' code for which mass is known, and its value."""
    if lsp_mass is not None and chargino_mass is not None:
        raise ValueError("give lsp_mass or chargino_mass, not both")
    known = chargino_mass if lsp_mass is None else lsp_mass
    if known is None:
        return DEGENERATE, 0.0
    if not 0 < known < math.inf:
        raise ValueError(f"a known mass must be positive and finite, not {known}")
    return KNOWN_CHARGINO if lsp_mass is None else KNOWN_LSP, float(known)


def event_rows(
    plus: Any, minus: Any, third: Any, met: Any
) -> tuple[Floats, Floats, Floats, Floats]:
    lengths = [len(each) for each in (plus, minus, third, met)]
    if len(set(lengths)) > 1:
        raise ValueError(f"plus, minus, third and met must have one length, not {lengths}")
    with np.errstate(all="ignore"):
        return (
            four_momentum_rows(plus, "plus"),
            four_momentum_rows(minus, "minus"),
            four_momentum_rows(third, "third"),
            transverse_rows(met, "met"),
        )


def solve_rows(
    plus: Floats,
    minus: Floats,
    third: Floats,
    met: Floats,
    mode: int = DEGENERATE,
    known: float = 0.0,
) -> Solutions:
    """`solve_masses` for rows of (px, py, pz, E) and of (px, py)."""
    rows = [for_kernel(each) for each in (plus, minus, third, met)]
    offsets, masses = _solve(rows[0], rows[1], rows[2], rows[3], mode, known)
    return Solutions(offsets, masses[: offsets[-1]].T.copy())


@helper
def pair_frame(
    plus: Floats, minus: Floats, i: int
) -> tuple[float, float, float, float, float, float]:
    """The pair's mass, its P_T / M, and the direction of the positive lepton in its rest frame."""
    px, py, pz = plus[i, 0] + minus[i, 0], plus[i, 1] + minus[i, 1], plus[i, 2] + minus[i, 2]
    energy = plus[i, 3] + minus[i, 3]
    mass2 = energy**2 - px**2 - py**2 - pz**2
    mass = math.sqrt(mass2) if mass2 > 1e-14 * energy**2 else math.nan
    along = plus[i, 0] * px + plus[i, 1] * py + plus[i, 2] * pz
    shift = (along / (energy + mass) - plus[i, 3]) / mass
    ax, ay, az = plus[i, 0] + shift * px, plus[i, 1] + shift * py, plus[i, 2] + shift * pz
    unit = 1 / math.sqrt(ax**2 + ay**2 + az**2)
    return mass, px / mass, py / mass, ax * unit, ay * unit, az * unit


@compiled_for_many
def _solve(
    plus: Floats, minus: Floats, third: Floats, met: Floats, mode: int, known: float
) -> tuple[Integers, Floats]:
    offsets = np.zeros(len(plus) + 1, np.int64)
    masses = np.empty((len(plus) * (4 if mode == DEGENERATE else MAX_DEGREE), 3))
    work = np.empty(WORKSPACE_SHAPE)
    filled = 0
    for i in range(len(plus)):
        pair_mass, ux, uy, ax, ay, az = pair_frame(plus, minus, i)
        energy = math.sqrt(third[i, 0] ** 2 + third[i, 1] ** 2 + third[i, 2] ** 2)
        scale = pair_mass + energy + 0 * third[i, 3]  # A NaN energy gives no solution either.
        nx, ny, nz = third[i, 0] / energy, third[i, 1] / energy, third[i, 2] / energy

        # From here on, momenta are in units of `scale`, and tuples are polynomials in the unknown
        # t. With a known mass t is m_C − m₁, which keeps compressed spectra well conditioned.
        upper, fixed = _LARGEST_ROOT, known / scale
        if mode == DEGENERATE:
            m1, mc, split = (0.0, 1.0), (pair_mass / scale, 1.0), (pair_mass / scale, 0.0)
        elif mode == KNOWN_LSP:
            m1, mc, split = (fixed, 0.0), (fixed, 1.0), (0.0, 1.0)
        else:
            m1, mc, split, upper = (fixed, -1.0), (fixed, 0.0), (0.0, 1.0), fixed
        el = energy / scale
        kx = (met[i, 0] / scale - m1[0] * ux, -m1[1] * ux)
        ky = (met[i, 1] / scale - m1[0] * uy, -m1[1] * uy)
        h = _product(split, (0.5 * (mc[0] + m1[0]), 0.5 * (mc[1] + m1[1])))
        e0 = (
            h[0] / el + kx[0] * nx + ky[0] * ny,
            h[1] / el + kx[1] * nx + ky[1] * ny,
            h[2] / el,
        )
        g = (mc[0] * el + h[0], mc[1] * el + h[1], h[2])
        al = (ax * nx + ay * ny + az * nz) * el
        first = _cubic((al * mc[0], al * mc[1]), (e0[0] + el + mc[0], e0[1] + mc[1], e0[2]))
        second = _cubic((ax * kx[0] + ay * ky[0] + al, ax * kx[1] + ay * ky[1]), g)
        c0 = (
            first[0] - second[0],
            first[1] - second[1],
            first[2] - second[2],
            first[3] - second[3],
        )
        c1 = (al * nz * mc[0] - az * g[0], al * nz * mc[1] - az * g[1], -az * g[2])
        mt2 = (
            m1[0] ** 2 + kx[0] ** 2 + ky[0] ** 2,
            2 * (m1[0] * m1[1] + kx[0] * kx[1] + ky[0] * ky[1]),
            m1[1] ** 2 + kx[1] ** 2 + ky[1] ** 2,
        )
        _fill_polynomial(work, e0, nz, c0, c1, mt2)

        found = positive_roots(work, upper)
        for root in range(found):
            t = work[ROOTS_ROW, found - 1 - root if mode == KNOWN_CHARGINO else root]
            # K·L = h > 0 already makes E_K positive. Only where c₁ vanishes can k_z be complex.
            e0_at_root, mt2_at_root = (
                e0[0] + t * (e0[1] + t * e0[2]),
                mt2[0] + t * (mt2[1] + t * mt2[2]),
            )
            if e0_at_root > 0 and e0_at_root**2 > (1 - 1e-6) * (1 - nz**2) * mt2_at_root:
                masses[filled, 0] = known if mode == KNOWN_LSP else (m1[0] + t * m1[1]) * scale
                masses[filled, 1] = masses[filled, 0] + pair_mass
                if mode == DEGENERATE:
                    masses[filled, 2] = masses[filled, 1]
                else:
                    masses[filled, 2] = known + t * scale * mc[1]
                filled += 1
        offsets[i + 1] = filled
    return offsets, masses


@helper
def _fill_polynomial(
    work: Floats,
    e0: Quadratic,
    e1: float,
    c0: tuple[float, float, float, float],
    c1: Quadratic,
    mt2: Quadratic,
) -> None:
    """F = (e₀c₁ − e₁c₀)² − (m₁² + k_T²) c₁² − c₀²."""
    cross, c1_squared = _quartic(e0, c1), _quartic(c1, c1)
    bracket = (
        cross[0] - e1 * c0[0],
        cross[1] - e1 * c0[1],
        cross[2] - e1 * c0[2],
        cross[3] - e1 * c0[3],
        cross[4],
    )
    for power in range(MAX_DEGREE + 1):
        work[0, power] = 0.0
    for j in range(5):
        for k in range(5):
            work[0, j + k] += bracket[j] * bracket[k]
        for k in range(3):
            work[0, j + k] -= c1_squared[j] * mt2[k]
    for j in range(4):
        for k in range(4):
            work[0, j + k] -= c0[j] * c0[k]


@helper
def _product(a: tuple[float, float], b: tuple[float, float]) -> Quadratic:
    return a[0] * b[0], a[0] * b[1] + a[1] * b[0], a[1] * b[1]


@helper
def _cubic(a: tuple[float, float], b: Quadratic) -> tuple[float, float, float, float]:
    return a[0] * b[0], a[0] * b[1] + a[1] * b[0], a[0] * b[2] + a[1] * b[1], a[1] * b[2]


@helper
def _quartic(a: Quadratic, b: Quadratic) -> tuple[float, float, float, float, float]:
    return (
        a[0] * b[0],
        a[0] * b[1] + a[1] * b[0],
        a[0] * b[2] + a[1] * b[1] + a[2] * b[0],
        a[1] * b[2] + a[2] * b[1],
        a[2] * b[2],
    )
