"""Where the kinematic configurations of the paper lie in the planes of invariants."""

from typing import Any

from inomass.kinematics.invariants import FourLeptonInvariants, TrileptonInvariants


def dalitz_boundary(dilepton_mass: Any) -> Any:
    """The lowest M_l2l of massless leptons for a given M_ll, in GeV: (2/3)^¼ M_ll.

    Parameters
    ----------
    dilepton_mass
        M_ll in GeV, a number or an array.

    Examples
    --------
    >>> round(dalitz_boundary(109.9 - 71.1), 2)
    35.06
    """
    return (2 / 3) ** 0.25 * dilepton_mass


def trilepton_threshold(
    neutralino1: float, neutralino2: float, chargino1: float
) -> TrileptonInvariants:
    """The paper's "minima" for parents at rest and a pair at its edge, from masses in GeV.

    `m_3l` and `m_ll_mean` are reached with a third lepton at rest. `m_l2l` is the value at
    the third lepton's highest energy, and lies above the true minimum, `dalitz_boundary`.

    Parameters
    ----------
    neutralino1, neutralino2, chargino1
        m₁, m₂ and m_C in GeV.

    Examples
    --------
    >>> round(trilepton_threshold(71.1, 109.9, 114.7).m_l2l, 2)
    37.7
    """
    edge = neutralino2 - neutralino1
    return TrileptonInvariants(
        m_3l=edge,
        m_l2l=_alternating_mass(edge, _highest_energy(chargino1, neutralino1)),
        m_ll_mean=(1 / 3) ** 0.25 * edge,
    )


def four_lepton_threshold(neutralino1: float, at_edge: float, other: float) -> FourLeptonInvariants:
    """The paper's four-lepton minima in GeV, for two neutralinos at rest.

    Parameters
    ----------
    neutralino1
        m₁ in GeV.
    at_edge, other
        The masses in GeV of the neutralino whose pair is at its edge, and of the one whose pair is
        collinear.

    Examples
    --------
    >>> [round(value, 1) for value in four_lepton_threshold(71.1, 109.9, 141.7)]
    [75.0, 44.1]
    """
    edge, energy = at_edge - neutralino1, _highest_energy(other, neutralino1)
    return FourLeptonInvariants(
        m_4l=(edge * (edge + 2 * energy)) ** 0.5, m_2l2l=_alternating_mass(edge, energy)
    )


def _highest_energy(parent: float, daughter: float) -> float:
    """Of a massless system emitted by a parent at rest."""
    return (parent**2 - daughter**2) / (2 * parent)


def _alternating_mass(edge: float, energy: float) -> float:
    return float((edge**2 * (2 * edge**2 + (2 * energy - edge) ** 2) / 3) ** 0.25)
