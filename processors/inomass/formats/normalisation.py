"""The cross-section and sum of weights that some formats store with every event.

They are those of the whole simulated process, however many files and skims it is spread over. A
dataset may hold several processes, so σ/Σw enters the weight of each event.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inomass.config import Config
from inomass.config.datasets import Declaration
from inomass.config.inputs import Layout
from inomass.kinematics.arrays import Floats

Reader = Callable[[str], Floats]


class StoredProcess(NamedTuple):
    """The cross-section is in pb, and includes any filter efficiency and k-factor."""

    cross_section: float
    sum_of_weights: float


@dataclass(frozen=True)
class StoredWeights:
    """What multiplies the generator's weight: the branches `factors`, over `divisor`."""

    factors: tuple[str, ...] = ()
    divisor: str | float | None = None
    processes: tuple[StoredProcess, ...] = ()

    @property
    def in_picobarns(self) -> bool:
        """Whether the weights then lack only the luminosity."""
        return self.divisor is not None

    def read(self, branch: Reader) -> Floats | float:
        divisor = branch(self.divisor) if isinstance(self.divisor, str) else self.divisor or 1.0
        return math.prod(map(branch, self.factors)) / divisor


def stored_weights(
    layout: Layout, config: Config, declared: Declaration, peek: Reader
) -> StoredWeights:
    """Of a simulated file. What the user gives replaces what the file says."""
    if not layout.sum_of_weights:
        return StoredWeights(layout.scale_factors)
    pairs = np.column_stack(
        [math.prod(map(peek, layout.cross_section)), peek(layout.sum_of_weights)]
    )
    changes = pairs[np.any(np.diff(pairs, axis=0, prepend=np.nan) != 0, axis=1)]
    known = changes[np.all((changes > 0) & np.isfinite(changes), axis=1)]
    processes = tuple(StoredProcess(*pair) for pair in np.unique(known, axis=0).tolist())
    luminosity = declared.luminosity or config.weights.luminosity
    if declared.cross_section or declared.role == "data" or not (processes and luminosity):
        return StoredWeights(layout.scale_factors, None, processes)
    divisor = declared.sum_of_weights or layout.sum_of_weights
    return StoredWeights(layout.scale_factors + layout.cross_section, divisor, processes)
