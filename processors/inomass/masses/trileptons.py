"""Trilepton events, one a column. Measured and simulated events both take this form."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from inomass.formats.objects import Events, collection
from inomass.kinematics.arrays import Floats, Integers, momenta
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.output.reading import WeightedCandidates


def even_levels(numbers: Integers) -> Floats:
    """Between 0 and 1, and spread evenly by any run of `numbers`: multiples of the golden ratio."""
    return np.asarray((numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) / 2.0**64)


@dataclass(frozen=True)
class Trileptons:
    """Leptons 0 and 1 are an opposite-sign same-flavour pair. Any second pair is 0 and 2.

    Attributes
    ----------
    momenta
        (px, py, pz, E) in GeV, shape (3, 4, events).
    pdg_id
        Shape (3, events).
    met
        (px, py) in GeV, shape (2, events).
    weight
        Shape (events,).
    """

    momenta: Floats
    pdg_id: Integers
    met: Floats
    weight: Floats

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, events: Any) -> Self:
        arrays: Any = self.momenta, self.pdg_id, self.met, self.weight
        return type(self)(*(each[..., events] for each in arrays))

    def scaled(self, factor: float) -> Self:
        """With every weight times `factor`."""
        return replace(self, weight=factor * self.weight)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The events of all `parts`, of which there is at least one."""
        names = [each.name for each in fields(cls)]
        return cls(*(np.concatenate([getattr(p, name) for p in parts], -1) for name in names))

    @classmethod
    def from_candidates(cls, stored: WeightedCandidates) -> Self:
        """Each event once, from the first of its pairings."""
        first = stored[stored.candidates.pairing == 0]
        rows = first.candidates
        flavour = rows.pair_flavour.astype(np.int64)
        leptons = np.array([rows.plus.T, rows.minus.T, rows.third.T])
        pdg_id = np.array([-flavour, flavour, rows.third_pdg_id])
        swapped = pdg_id[0] == pdg_id[2]
        leptons, pdg_id = (np.where(swapped, each[[1, 0, 2]], each) for each in (leptons, pdg_id))
        return cls(leptons, pdg_id, rows.met.T, first.weight)

    def as_events(self) -> Events:
        """As the processor takes them."""
        px, py = self.momenta[:, 0], self.momenta[:, 1]
        columns = {
            "pt": self.pt,
            "eta": self.eta,
            "phi": np.arctan2(py, px),
            "charge": -np.sign(self.pdg_id),
        }

        def leptons(flavour: int) -> Any:
            own = np.abs(self.pdg_id.T) == flavour
            return collection(
                own.sum(axis=1), {name: each.T[own].astype(float) for name, each in columns.items()}
            )

        x, y = self.met.astype(float)
        return Events(
            leptons(ELECTRON),
            leptons(MUON),
            momenta({"pt": np.hypot(x, y), "phi": np.arctan2(y, x)}),
        )

    @property
    def typical_weight(self) -> float:
        """Σw²/Σw: a weighted count over this is what it is worth in unweighted events."""
        total = self.weight.sum()
        return float(self.weight @ self.weight / total) if total > 0 else 1.0

    @cached_property
    def pt(self) -> Floats:
        """In GeV, shape (3, events)."""
        return np.asarray(np.sqrt(self.momenta[:, 0] ** 2 + self.momenta[:, 1] ** 2))

    @cached_property
    def eta(self) -> Floats:
        """Shape (3, events)."""
        slope = self.momenta[:, 2] / self.pt
        return np.asarray(np.copysign(np.log(np.abs(slope) + np.sqrt(1 + slope**2)), slope))

    @cached_property
    def pair_masses(self) -> Floats:
        """The mass of the two leptons other than lepton 0, 1 and 2, in GeV. Shape (3, events)."""
        pairs = self.momenta.sum(axis=0) - self.momenta
        squared = pairs[:, 3] ** 2 - pairs[:, 0] ** 2 - pairs[:, 1] ** 2 - pairs[:, 2] ** 2
        return np.asarray(np.sqrt(np.maximum(squared, 0)))
