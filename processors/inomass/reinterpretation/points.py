"""A signal at one mass point."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from inomass.kinematics.arrays import Floats

Yields = dict[str, Floats]
"""Expected events in the bins of each channel. A channel that is left out has none."""


@dataclass(frozen=True, eq=False)
class SignalPoint:
    """A signal at a strength of one. Masses are in GeV, and the cross-section in pb.

    `patches` holds, by workspace, the patches that add more than bare yields. `models` are the
    names that its patch sets give to the signal.
    """

    neutralino1: float
    neutralino2: float
    yields: Yields
    cross_section: float | None = None
    patches: dict[Path, Any] = field(default_factory=dict)
    models: tuple[str, ...] = ()

    @property
    def splitting(self) -> float:
        """m₂ − m₁, rounded so that equal splittings compare equal."""
        return round(self.neutralino2 - self.neutralino1, 6)

    @property
    def events(self) -> float:
        """The yield of all channels together."""
        return float(sum(each.sum() for each in self.yields.values()))

    def __str__(self) -> str:
        return f"(m1, m2) = ({self.neutralino1:g}, {self.neutralino2:g})"
