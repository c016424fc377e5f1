"""What adds up over chunks, files and jobs: histograms and cut flows."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from inomass.config import Config
from inomass.filenames import NO_OSSF
from inomass.output.histograms import NO_OSSF_MASS, Histograms, subtract_flavours


@dataclass
class Tally:
    """`out_of_range` counts the leptons or events outside each correction's tables."""

    histograms: Histograms
    cutflow: dict[str, int] = field(default_factory=dict)
    weighted_cutflow: dict[str, float] = field(default_factory=dict)
    out_of_range: dict[str, int] = field(default_factory=dict)

    def add(self, other: Self, scale: float = 1.0) -> None:
        """Add `other`, with its weights multiplied by `scale`."""
        for name, histogram in other.histograms.items():
            added = histogram * scale
            self.histograms[name] = (
                self.histograms[name] + added if name in self.histograms else added
            )
        for step, count in other.cutflow.items():
            self.cutflow[step] = self.cutflow.get(step, 0) + count
        for step, weight in other.weighted_cutflow.items():
            self.weighted_cutflow[step] = self.weighted_cutflow.get(step, 0.0) + scale * weight
        for name, count in other.out_of_range.items():
            self.out_of_range[name] = self.out_of_range.get(name, 0) + count

    def take_out(self, other: Self) -> None:
        """Undo the adding of `other`. Unlike a subtraction, this lowers the variances too."""
        for name, histogram in other.histograms.items():
            own, added = (np.asarray(h.view(flow=True)) for h in (self.histograms[name], histogram))
            own["value"] -= added["value"]
            own["variance"] -= added["variance"]
        for step, count in other.cutflow.items():
            self.cutflow[step] -= count
            self.weighted_cutflow[step] -= other.weighted_cutflow[step]

    def forget_no_ossf(self) -> None:
        """Releases 1 and 2 kept no such events, so a sum with their results has only a part."""
        self.histograms.pop(NO_OSSF_MASS, None)
        self.cutflow.pop(NO_OSSF, None)
        self.weighted_cutflow.pop(NO_OSSF, None)

    def derive(self, config: Config, *, recorded: bool) -> None:
        """Set what follows from the filled bins. Recorded data is the same in every variation."""
        for histogram in self.histograms.values() if recorded else ():
            view = np.asarray(histogram.view(flow=True))
            view[1:] = view[:1]
        subtract_flavours(self.histograms, config.selection.efficiency_ratio)
