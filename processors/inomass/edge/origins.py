"""What an edge's shape says of the decay behind it, and so of what its position measures."""

from collections.abc import Mapping
from typing import Literal

from inomass.edge.lines import TRIANGLE, Decay

Origin = Literal["three_body", "two_body", "ambiguous"]

# One kind of decay is named if its probability exceeds this, the level at which the field excludes.
# Odds of 19 to 1 favour the wrong one of two shapes at most as often as a 2.4σ fluctuation occurs.
_CLEAR = 0.95

_ENDPOINT = "√((m₂² − m̃²)(m̃² − m₁²)) / m̃"


def origin_of(decays: Mapping[Decay, float]) -> Origin:
    """The kind of decay that the events show, given the probability of each of the `decays`."""
    if decays[TRIANGLE] > _CLEAR:
        return "two_body"
    return "three_body" if decays[TRIANGLE] < 1 - _CLEAR else "ambiguous"


def doubt_of(decays: Mapping[Decay, float]) -> float:
    """The triangle's probability, stretched to run from 0 to 1 over the ambiguous range."""
    return (decays[TRIANGLE] - (1 - _CLEAR)) / (2 * _CLEAR - 1)


def meaning_of(decays: Mapping[Decay, float], triangle_edge: float) -> str:
    """What the edge measures, in words.

    Parameters
    ----------
    decays
        The probability of each.
    triangle_edge
        Where the edge lies if the spectrum is a triangle, in GeV.
    """
    return {
        "three_body": "The spectrum has the shape of a three-body decay, so the edge is m₂ − m₁.",
        "two_body": (
            "The spectrum is the triangle of two-body decays through a slepton of mass m̃, "
            f"so the edge is {_ENDPOINT} and not m₂ − m₁."
        ),
        "ambiguous": (
            "The spectrum cannot tell a three-body decay from one through a slepton of mass m̃. "
            "The edge is given for the three-body decay, as m₂ − m₁. With a probability of "
            f"{decays[TRIANGLE]:.0%} it is instead {_ENDPOINT} = {triangle_edge:.1f} GeV."
        ),
    }[origin_of(decays)]
