"""The `[search]` table: a search's jets, overlap removal and regions. Momenta are in GeV."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from inomass.config.numbers import NonNegative, Number, Positive, Probability
from inomass.documents import Section
from inomass.errors import suggestion

_Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z_][A-Za-z0-9_]{0,59}$")]
_Channel = Annotated[str, StringConstraints(pattern=r"^[ -~]{1,100}$")]
_Curve = Annotated[tuple[tuple[NonNegative, Probability], ...], Field(min_length=1)]


class JetCuts(Section):
    """`tagger` and `threshold` replace the b tag that the file's format has by default."""

    min_pt: NonNegative = 30.0
    max_abs_eta: Positive = 2.8
    b_min_pt: NonNegative = 20.0
    b_max_abs_eta: Positive = 2.5
    tagger: str | None = None
    threshold: Number | None = None

    @model_validator(mode="after")
    def _tagger_has_threshold(self) -> Self:
        if self.tagger and self.threshold is None:
            raise ValueError("a tagger needs its threshold")
        return self


class Overlap(Section):
    """The cones in ΔR within which a jet gives way to a lepton, and then a lepton to a jet."""

    jet_near_electron: NonNegative = 0.2
    jet_near_muon: NonNegative = 0.4
    keep_b_jets: bool = False
    lepton_near_jet: NonNegative = 0.4
    shrinking_cone: bool = False


class LeptonEfficiency(Section):
    """[pT, efficiency] points of each flavour, joined by straight lines and flat beyond them."""

    electron: _Curve = ((0.0, 1.0),)
    muon: _Curve = ((0.0, 1.0),)

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        for curve in (self.electron, self.muon):
            if any(low[0] >= high[0] for low, high in pairwise(curve)):
                raise ValueError("list [pT, efficiency] with pT ascending")
        return self


class Region(Section):
    """Expressions by name. They apply in this order, to the events that pass the region `after`."""

    after: str | None = None
    cuts: dict[_Name, str] = Field(default_factory=dict)
    efficiencies: dict[_Name, str] = Field(default_factory=dict)
    channels: dict[_Channel, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _distinct_steps(self) -> Self:
        for name in self.cuts.keys() & self.efficiencies.keys():
            raise ValueError(f"{name!r} names both a cut and an efficiency")
        return self


class Search(Section):
    """`variables` are the user's own, as expressions. `docs/searches.md` describes each key."""

    jets: JetCuts = JetCuts()
    overlap: Overlap = Overlap()
    lepton_efficiency: LeptonEfficiency = LeptonEfficiency()
    variables: dict[_Name, str] = Field(default_factory=dict)
    regions: dict[_Name, Region] = Field(min_length=1)

    @property
    def steps(self) -> list[str]:
        """Every step of every region's cut flow, as `region/step`."""
        return [
            f"{name}/{step}"
            for name, region in self.regions.items()
            for step in (*region.cuts, *region.efficiencies)
        ]

    @property
    def channels(self) -> list[str]:
        """The names under which yields are stored."""
        return [channel for region in self.regions.values() for channel in region.channels]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        earlier: list[str] = []
        for name, region in self.regions.items():
            if region.after is not None and region.after not in earlier:
                raise ValueError(
                    f"the region {name} comes after {region.after!r}, which is not defined "
                    f"above it{suggestion(region.after, earlier, 1)}"
                )
            earlier.append(name)
        channels = self.channels
        for channel in (each for each in channels if channels.count(each) > 1):
            raise ValueError(f"the channel {channel!r} is in two regions")
        if not (channels and self.steps):
            raise ValueError("a search needs at least one cut and one channel")
        return self
