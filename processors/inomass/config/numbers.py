"""The kinds of number in a configuration. None accepts a string or a boolean."""

from typing import Annotated

from pydantic import Field

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
SmallFraction = Annotated[float, Field(strict=True, ge=0, le=0.5)]
