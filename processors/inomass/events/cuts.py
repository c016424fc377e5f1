"""coffea's `PackedSelection`, for a job of many chunks."""

from functools import reduce

import numpy as np
from coffea.analysis_tools import PackedSelection

from inomass.kinematics.arrays import Mask


class Cuts(PackedSelection):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(dtype="uint16")

    def all(self, *names: str) -> Mask:
        """coffea's own caches 128 results with their selections, so that memory would grow."""
        passed: Mask = reduce(np.logical_and, map(self.any, names or self.names))
        return passed

    def in_turn(self) -> dict[str, Mask]:
        """The events that are left after each cut."""
        return {name: self.all(*self.names[: index + 1]) for index, name in enumerate(self.names)}
