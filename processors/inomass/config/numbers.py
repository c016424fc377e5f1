"""The kinds of number in a configuration. None accepts a string or a boolean."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Field

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
SmallFraction = Annotated[float, Field(strict=True, ge=0, le=0.5)]


def _ascending(table: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(low[0] >= high[0] for low, high in pairwise(table)):
        raise ValueError("must list [pT, efficiency] with pT ascending")
    return table


TurnOn = Annotated[tuple[tuple[NonNegative, Probability], ...], AfterValidator(_ascending)]
