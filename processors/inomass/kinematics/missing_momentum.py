"""Variables that the soft-lepton searches build from the missing transverse momentum.

Momenta are awkward arrays with one entry an event, in GeV and in any coordinates of `vector`.
`met` has `px` and `py`, or `pt` and `phi`. Results are NumPy arrays, with NaN where an event has
no value.
"""

import math
from typing import Any, NamedTuple

import awkward as ak
import mt2
import numpy as np

from inomass.kinematics.arrays import (
    Floats,
    Integers,
    as_vectors,
    for_kernel,
    four_momentum_rows,
    transverse_rows,
)
from inomass.kinematics.compiled import compiled_for_many
from inomass.kinematics.constants import ELECTRON_MASS

# Every way to split the jets is tried, and each further jet doubles their number.
_MOST_JETS = 12


class IsrVariables(NamedTuple):
    r_isr: Floats
    mt_s: Floats


def m_tautau(first: Any, second: Any, met: Any) -> Floats:
    """The mass of a pair of taus whose neutrinos fly along the two leptons.

    With p_miss = ξ₁ p_T1 + ξ₂ p_T2, its signed square is 2 p₁·p₂ (1 + ξ₁)(1 + ξ₂).

    Parameters
    ----------
    first, second
        The leptons' four-momenta in GeV, length N.
    met
        The missing transverse momentum in GeV, length N.

    Returns
    -------
    numpy.ndarray
        The mass in GeV, shape (N,). It is negative where its square is, and NaN where the leptons
        are parallel in the transverse plane.

    Examples
    --------
    >>> first = ak.Array([{"px": 20.0, "py": 0.0, "pz": 0.0, "E": 20.0}])
    >>> second = ak.Array([{"px": 0.0, "py": 10.0, "pz": 0.0, "E": 10.0}])
    >>> m_tautau(first, second, ak.Array([{"px": 60.0, "py": 30.0}]))
    array([80.])
    """
    one, two = four_momentum_rows(first, "first"), four_momentum_rows(second, "second")
    missing = transverse_rows(met, "met")

    def cross(a: Floats, b: Floats) -> Floats:
        return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]

    area = np.where(cross(one, two) == 0, np.nan, cross(one, two))
    growth = (1 + cross(missing, two) / area) * (1 + cross(one, missing) / area)
    square = 2 * as_vectors(one).dot(as_vectors(two)) * growth
    mass: Floats = np.sign(square) * np.sqrt(np.abs(square))
    return mass


def m_t2(first: Any, second: Any, met: Any, invisible_mass: float = 0.0) -> Floats:
    """The stransverse mass: the least mass of two equal parents that an event allows.

    Parameters
    ----------
    first, second
        The four-momenta in GeV of the two parents' visible products, length N.
    met
        The missing transverse momentum in GeV, length N.
    invisible_mass
        The mass in GeV that is assumed for each parent's invisible product.

    Returns
    -------
    numpy.ndarray
        m_T2 in GeV, shape (N,).

    Examples
    --------
    >>> lepton = ak.Array([{"px": 20.0, "py": 0.0, "pz": 0.0, "E": 20.0}])
    >>> m_t2(lepton, lepton, ak.Array([{"px": -40.0, "py": 0.0}])).round(3)
    array([40.])
    """
    visible = []
    for momenta, name in ((first, "first"), (second, "second")):
        rows = four_momentum_rows(momenta, name)
        # The library goes wrong for massless, parallel momenta, and no lepton is lighter anyway.
        visible += [np.maximum(as_vectors(rows).tau, ELECTRON_MASS), rows[:, 0], rows[:, 1]]
    columns = np.array([*visible, *transverse_rows(met, "met").T])
    finite = np.isfinite(columns).all(axis=0)
    mass = np.full(columns.shape[1], np.nan)
    mass[finite] = mt2.mt2(*columns[:, finite], invisible_mass, invisible_mass)
    return np.where(mass >= 0, mass, np.nan)


def isr_variables(leptons: Any, jets: Any, met: Any) -> IsrVariables:
    """R_ISR and M_T^S of the recursive jigsaw for compressed spectra (arXiv:1607.08307).

    In the transverse plane, the jets are split between the initial-state radiation and the
    sparticles' system S, which also has the leptons and a massless missing momentum. The split is
    the one in which the two fly apart fastest.

    Parameters
    ----------
    leptons, jets
        Lists of four-momenta in GeV, of type N * var. The first 12 jets of an event are used.
    met
        The missing transverse momentum in GeV, length N.

    Returns
    -------
    r_isr
        The missing momentum along the ISR jets, as a fraction of their momentum, in the
        rest frame of both systems. For a signal it is near m₁/m₂. Shape (N,); NaN without a jet.
    mt_s
        The transverse mass of S in GeV, shape (N,); NaN without a jet.

    Examples
    --------
    >>> leptons = ak.Array([[{"px": -20.0, "py": 0.0, "pz": 5.0, "mass": 0.0}]])
    >>> jets = ak.Array([[{"px": 200.0, "py": 0.0, "pz": 90.0, "mass": 0.0}]])
    >>> isr_variables(leptons, jets, ak.Array([{"px": -180.0, "py": 0.0}])).r_isr.round(3)
    array([0.9])
    """
    missing = transverse_rows(met, "met")
    invisible = np.column_stack([missing, np.hypot(*missing.T)])
    rows, offsets = _in_transverse_plane(leptons, "leptons")
    event = np.repeat(np.arange(len(missing)), np.diff(offsets))
    visible = np.column_stack([np.bincount(event, each, len(missing)) for each in rows.T])
    values = _jigsaw(
        for_kernel(invisible), for_kernel(visible), *_in_transverse_plane(jets, "jets")
    )
    return IsrVariables(*values)


def _in_transverse_plane(lists: Any, name: str) -> tuple[Floats, Integers]:
    """Rows of (px, py, E) with pz set to zero and the mass kept, and each event's offset."""
    px, py, pz, energy = four_momentum_rows(ak.flatten(lists), name).T
    rows = np.column_stack([px, py, np.sqrt(np.maximum(energy**2 - pz**2, px**2 + py**2))])
    return rows, np.concatenate([[0], np.cumsum(ak.to_numpy(ak.num(lists)))]).astype(np.int64)


@compiled_for_many
def _jigsaw(invisible: Floats, leptons: Floats, jets: Floats, offsets: Integers) -> Floats:
    values = np.full((2, len(invisible)), np.nan)
    for event in range(len(invisible)):
        first, count = offsets[event], min(offsets[event + 1] - offsets[event], _MOST_JETS)
        ix, iy, ie = invisible[event]
        x, y, e = invisible[event] + leptons[event] + jets[first : first + count].sum(axis=0)
        total2 = e**2 - x**2 - y**2
        if not total2 > 0:
            continue
        greatest = 0.0
        for split in range(1, 2**count):
            rx = ry = re = 0.0  # The ISR system.
            for jet in range(count):
                if split >> jet & 1:
                    rx += jets[first + jet, 0]
                    ry += jets[first + jet, 1]
                    re += jets[first + jet, 2]
            # In the rest frame of P, the three-momenta of a and b give (a·P)(b·P)/P² − a·b.
            projection = (re * e - rx * x - ry * y) / total2
            momentum2 = projection**2 * total2 - (re**2 - rx**2 - ry**2)
            if momentum2 > greatest:
                greatest = momentum2
                along = projection * (ie * e - ix * x - iy * y) - (ie * re - ix * rx - iy * ry)
                values[0, event] = abs(along) / momentum2
                values[1, event] = math.sqrt(max((e - re) ** 2 - (x - rx) ** 2 - (y - ry) ** 2, 0))
    return values
