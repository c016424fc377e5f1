"""The symmetric invariant masses of three and four leptons.

`(p)⁴` stands for `((p)²)²`, so a space-like combination counts like a time-like one.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import awkward as ak
import numpy as np

from inomass.kinematics.arrays import as_vectors, four_momentum_rows

Function = TypeVar("Function", bound=Callable[..., Any])


class TrileptonInvariants(NamedTuple):
    m_3l: Any
    m_l2l: Any
    m_ll_mean: Any


class FourLeptonInvariants(NamedTuple):
    m_4l: Any
    m_2l2l: Any


def _flat_in_numpy(function: Function) -> Function:
    """Flat awkward arrays take the way through NumPy, where `vector` is fifty times as quick."""

    def is_flat(each: Any) -> bool:
        return isinstance(each, ak.Array) and each.ndim == 1 and not each.layout.is_option

    @wraps(function)
    def either(*momenta: Any, **named: Any) -> Any:
        if named or not all(map(is_flat, momenta)):
            return function(*momenta, **named)
        result = function(*(as_vectors(four_momentum_rows(each, "a lepton")) for each in momenta))
        if isinstance(result, tuple):
            return type(result)(*map(ak.Array, result))
        return ak.Array(result)

    return cast(Function, either)


@_flat_in_numpy
def pair_mass(first: Any, second: Any) -> Any:
    """The mass of the sum of two four-momenta, in GeV."""
    return (first + second).tau


@_flat_in_numpy
def trilepton_invariants(first: Any, second: Any, third: Any) -> TrileptonInvariants:
    """The paper's three invariants of three leptons, which do not depend on their order.

    Parameters
    ----------
    first, second, third
        Four-momenta in GeV. Pass float64: collinear leptons need its precision.

    Returns
    -------
    m_3l
        The mass of the sum.
    m_l2l
        The fourth root of the mean of (p₁ + p₂ − p₃)⁴ over the three choices of p₃.
    m_ll_mean
        The fourth root of the mean of (p₁ + p₂)⁴ over the three pairs.

    Examples
    --------
    >>> import vector
    >>> up = vector.obj(px=0.0, py=20.0, pz=0.0, E=20.0)
    >>> down = vector.obj(px=0.0, py=-20.0, pz=0.0, E=20.0)
    >>> across = vector.obj(px=25.0, py=0.0, pz=0.0, E=25.0)
    >>> print(round(trilepton_invariants(up, down, across).m_3l, 2))
    60.0
    """
    first, second, third = _cartesian(first, second, third)
    pairs = first + second, first + third, second + third
    return TrileptonInvariants(
        m_3l=(pairs[0] + third).tau,
        m_l2l=_quartic_mean(pairs[0] - third, pairs[1] - second, pairs[2] - first),
        m_ll_mean=_quartic_mean(*pairs),
    )


@_flat_in_numpy
def four_lepton_invariants(
    first: Any, second: Any, third: Any, fourth: Any
) -> FourLeptonInvariants:
    """The paper's two invariants of four leptons, which do not depend on their order.

    Parameters
    ----------
    first, second, third, fourth
        Four-momenta in GeV.

    Returns
    -------
    m_4l
        The mass of the sum.
    m_2l2l
        The fourth root of the mean of (p₁ + p₂ − p₃ − p₄)⁴ over the three splittings into pairs.

    Examples
    --------
    >>> import vector
    >>> up = vector.obj(px=0.0, py=20.0, pz=0.0, E=20.0)
    >>> down = vector.obj(px=0.0, py=-20.0, pz=0.0, E=20.0)
    >>> print(round(four_lepton_invariants(up, down, up, down).m_4l, 2))
    80.0
    """
    first, second, third, fourth = _cartesian(first, second, third, fourth)
    return FourLeptonInvariants(
        m_4l=(first + second + third + fourth).tau,
        m_2l2l=_quartic_mean(
            first + second - third - fourth,
            first + third - second - fourth,
            first + fourth - second - third,
        ),
    )


def _quartic_mean(*momenta: Any) -> Any:
    return np.sqrt(np.sqrt(sum(momentum.tau2**2 for momentum in momenta) / len(momenta)))


def _cartesian(*momenta: Any) -> list[Any]:
    """A difference can have negative energy, which coordinates with a mass cannot express."""
    return [momentum.to_xyzt() for momentum in momenta]
