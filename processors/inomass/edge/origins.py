"""What an edge's shape says of the decay behind it, and so of what its position measures."""

from collections.abc import Mapping
from typing import Literal

from inomass.edge.lines import Decay

Origin = Literal["three_body", "two_body", "ambiguous"]

# Bounds on the triangle's probability. A likelihood ratio R favours the wrong one of two shapes at
# most as often as a fluctuation of √(2 ln R) σ. Withholding the masses takes 3σ, and giving them
# without a warning takes 2.4σ.
_TWO_BODY_ABOVE, _THREE_BODY_BELOW = 0.99, 0.05

_ENDPOINT = "√((m₂² − m̃²)(m̃² − m₁²)) / m̃"


def origin_of(decays: Mapping[Decay, float]) -> Origin:
    """The kind of decay that the events show, given the probability of each of the `decays`."""
    if decays["two_body"] > _TWO_BODY_ABOVE:
        return "two_body"
    return "three_body" if decays["two_body"] < _THREE_BODY_BELOW else "ambiguous"


def meaning_of(decays: Mapping[Decay, float]) -> str:
    """A sentence that says what the edge measures, given the probability of each decay."""
    return {
        "three_body": "The spectrum has the shape of a three-body decay, so the edge is m₂ − m₁.",
        "two_body": (
            "The spectrum is the triangle of two-body decays through a slepton of mass m̃, "
            f"so the edge is {_ENDPOINT} and not m₂ − m₁."
        ),
        "ambiguous": (
            "The spectrum cannot tell a three-body decay, whose edge is m₂ − m₁, from two-body "
            f"decays through a slepton of mass m̃ (probability {decays['two_body']:.0%}), "
            f"whose edge is {_ENDPOINT}."
        ),
    }[origin_of(decays)]
