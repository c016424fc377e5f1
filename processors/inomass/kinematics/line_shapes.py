"""The mass spectrum of the two leptons in a three-body decay."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import W_MASS, W_WIDTH, Z_MASS, Z_WIDTH

NeutralinoDecay = Literal["same_sign", "opposite_sign", "phase_space"]
CharginoDecay = Literal["vector", "axial", "v_minus_a", "v_plus_a", "phase_space"]


class Current(NamedTuple):
    """The couplings in a decay of mass M to mass m and leptons of rest-frame energies E₁ and E₂.

    |A|² = [(1 + asymmetry) T(E₁) + (1 − asymmetry) T(E₂) + axial · m q²] / |q² − m_V² + i m_V Γ|²
    with T(E) = E (M² − m² − 2 M E). Phase space is written as `None` instead of a current.
    """

    axial: float
    asymmetry: float
    boson_mass: float
    boson_width: float


NEUTRALINO_CURRENTS: dict[NeutralinoDecay, Current | None] = {
    "same_sign": Current(+1.0, 0.0, Z_MASS, Z_WIDTH),
    "opposite_sign": Current(-1.0, 0.0, Z_MASS, Z_WIDTH),
    "phase_space": None,
}
CHARGINO_CURRENTS: dict[CharginoDecay, Current | None] = {
    "vector": Current(-1.0, 0.0, W_MASS, W_WIDTH),
    "axial": Current(+1.0, 0.0, W_MASS, W_WIDTH),
    "v_minus_a": Current(0.0, +1.0, W_MASS, W_WIDTH),
    "v_plus_a": Current(0.0, -1.0, W_MASS, W_WIDTH),
    "phase_space": None,
}


def dilepton_line_shape(
    dilepton_mass: ArrayLike, neutralino1: float, neutralino2: float, decay: NeutralinoDecay
) -> Floats:
    """dΓ/dM_ll of χ̃₂⁰ → ℓ⁺ℓ⁻χ̃₁⁰, not normalised, and zero beyond the edge.

    Parameters
    ----------
    dilepton_mass
        Where to evaluate, in GeV.
    neutralino1, neutralino2
        Positive masses in GeV.
    decay
        "same_sign" or "opposite_sign" for the relative sign of the two masses in a decay
        through an off-shell Z, or "phase_space".

    Examples
    --------
    >>> mass = np.linspace(0, 38.8, 2000)
    >>> shape = dilepton_line_shape(mass, 71.1, 109.9, "same_sign")
    >>> print(round(np.average(mass, weights=shape), 1))
    26.1
    """
    mass = np.asarray(dilepton_mass, dtype=np.float64)
    return pair_mass_density(mass, neutralino2, neutralino1, NEUTRALINO_CURRENTS[decay])


def pair_mass_density(
    mass: Floats, parent: float, daughter: float, current: Current | None
) -> Floats:
    """|A|² integrated over the leptons' angle, times phase space, as a density in their mass."""
    q2, low, high = mass**2, (parent - daughter) ** 2, (parent + daughter) ** 2
    kallen = np.where((mass > 0) & (q2 < low), (low - q2) * (high - q2), 0.0)
    density: Floats = mass * np.sqrt(kallen)
    if current is None:
        return density
    squared = kallen / 3 + q2 * (
        parent**2 + daughter**2 - q2 + 2 * current.axial * parent * daughter
    )
    pole = (q2 - current.boson_mass**2) ** 2 + (current.boson_mass * current.boson_width) ** 2
    weighted: Floats = density * squared / pole
    return weighted


def z_line_shape(mass: Floats) -> Floats:
    """dN/dm of Z → ℓ⁺ℓ⁻ with its off-shell tails, not normalised. `mass` is in GeV.

    The width grows with m², as in the definition of the Z's mass.
    """
    return mass**3 / ((mass**2 - Z_MASS**2) ** 2 + (mass**2 * Z_WIDTH / Z_MASS) ** 2)
