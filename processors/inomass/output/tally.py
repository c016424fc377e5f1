"""What adds up over chunks, files and jobs: histograms and cut flows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from inomass.kinematics.arrays import Floats, Mask
from inomass.output.histograms import Histograms


def cut_flows(
    cuts: Mapping[str, Mask], channel_steps: Mapping[str, Mask], weight: Floats
) -> dict[str, Any]:
    """The events left after each step. `cuts` apply in turn; `channel_steps` include them."""
    steps = {"events": np.ones(len(weight), bool)}
    passed = steps["events"]
    for name, mask in cuts.items():
        passed = steps[name] = passed & mask
    steps |= channel_steps
    weight = np.where(np.isfinite(weight), weight, 0.0)
    return {
        "cutflow": {name: int(np.count_nonzero(mask)) for name, mask in steps.items()},
        "weighted_cutflow": {name: float(np.einsum("i,i", weight, m)) for name, m in steps.items()},
    }


@dataclass
class Tally:
    histograms: Histograms
    cutflow: dict[str, int] = field(default_factory=dict)
    weighted_cutflow: dict[str, float] = field(default_factory=dict)

    def add(self, other: Self, scale: float = 1.0) -> None:
        """Add `other`, with its weights multiplied by `scale`."""
        for name, histogram in other.histograms.items():
            own, added = (np.asarray(h.view(flow=True)) for h in (self.histograms[name], histogram))
            own["value"] += scale * added["value"]
            own["variance"] += scale**2 * added["variance"]
        for step, count in other.cutflow.items():
            self.cutflow[step] = self.cutflow.get(step, 0) + count
        for step, weight in other.weighted_cutflow.items():
            self.weighted_cutflow[step] = self.weighted_cutflow.get(step, 0.0) + scale * weight
