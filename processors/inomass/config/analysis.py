"""The settings that `inomass run` applies to the events. Masses and momenta are in GeV."""

import math
from itertools import combinations
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from inomass.config.numbers import NonNegative, Number, Positive, SmallFraction, TurnOn
from inomass.documents import Section, added

MAX_BINS = 20_000
MAX_PLANE_AXIS_BINS = 500
MAX_CORRECTIONS = 20


class LeptonCuts(Section):
    min_pt: NonNegative
    max_abs_eta: Positive
    isolated: bool = True
    max_track_isolation: Positive = 1.0
    max_neutral_isolation: Positive = 3.0
    id: dict[str, bool | Number] = Field(default_factory=dict)


class ElectronCuts(LeptonCuts):
    min_muon_distance: NonNegative = added(0.0)


class BJetVeto(Section):
    """Without a `tagger` and its `threshold`, the format's own b tag is used."""

    tagger: str | None = None
    threshold: Number | None = None
    min_pt: NonNegative = 25.0
    max_abs_eta: Positive = 2.4

    @model_validator(mode="after")
    def _whole_tag(self) -> Self:
        if (self.tagger is None) != (self.threshold is None):
            raise ValueError("give both tagger and threshold, or neither")
        return self


class PrimaryDataset(Section):
    name: str
    triggers: tuple[str, ...] = Field(min_length=1)


class Selection(Section):
    min_met: NonNegative = 50.0
    min_dilepton_met: NonNegative = added(0.0)
    efficiency_ratio: Positive = 1.0
    lumi_mask: Path | None = None
    filters: tuple[str, ...] = ()
    triggers: tuple[str, ...] = ()
    primary_datasets: tuple[PrimaryDataset, ...] = ()
    b_jet_veto: BJetVeto | None = None
    cut: str | None = added(None)
    min_lepton_distance: NonNegative = added(0.0)
    max_lepton_met_ratio: Positive | None = added(None)
    tau_tau_veto: tuple[Number, Number] | None = added(None)
    min_dilepton_pt_over_mass: NonNegative = added(0.0)
    min_trilepton_pt_over_mass: NonNegative = added(0.0)

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.tau_tau_veto and self.tau_tau_veto[0] >= self.tau_tau_veto[1]:
            raise ValueError("tau_tau_veto must be [low, high]")
        return self

    @model_validator(mode="after")
    def _one_trigger_list(self) -> Self:
        if self.triggers and self.primary_datasets:
            raise ValueError("give triggers or primary_datasets, which list their own, not both")
        return self


class CorrectionSettings(Section):
    """One weight from a correctionlib file."""

    name: str = Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,59}$")
    file: Path
    correction: str
    applies_to: Literal["event", "electron", "muon"]
    inputs: dict[str, str]
    constants: dict[str, str | int | float] = Field(default_factory=dict)
    variation_input: str | None = None
    nominal: str = "nominal"
    up: str = "up"
    down: str = "down"
    min_pt: NonNegative = added(0.0)
    max_pt: Positive | None = added(None)
    out_of_range: Literal["nearest", "unity", "error"] = added("nearest")

    @model_validator(mode="after")
    def _range_of_leptons(self) -> Self:
        if self.applies_to == "event" and (self.min_pt or self.max_pt):
            raise ValueError("min_pt and max_pt apply to leptons, not to an event")
        if self.max_pt and self.max_pt <= self.min_pt:
            raise ValueError("max_pt must be above min_pt")
        return self

    def follows(self, other: Self) -> bool:
        """Whether this is for harder leptons of the same flavour."""
        return self.applies_to == other.applies_to and self.min_pt >= (other.max_pt or math.inf)


class Weights(Section):
    luminosity: Positive | None = None
    corrections: tuple[CorrectionSettings, ...] = Field(default=(), max_length=MAX_CORRECTIONS)
    met_trigger: TurnOn = added(())

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        taken = [each.name for each in self.corrections if each.name in Variations.model_fields]
        taken += [
            first.name
            for first, second in combinations(self.corrections, 2)
            if first.name == second.name and not (first.follows(second) or second.follows(first))
        ]
        if taken:
            raise ValueError(
                f"the correction name {taken[0]!r} is already in use; "
                "only tables for separate ranges of one flavour's pT may share a name"
            )
        return self


class Variations(Section):
    lepton_scale: SmallFraction = 0.0
    met_scale: SmallFraction = 0.0
    met_unclustered: bool = False


class Axis(Section):
    bins: int = Field(strict=True, ge=1, le=MAX_BINS)
    start: Number
    stop: Number

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.stop <= self.start:
            raise ValueError("stop must be above start")
        return self


class PlaneAxis(Axis):
    bins: int = Field(strict=True, ge=1, le=MAX_PLANE_AXIS_BINS)


class Binning(Section):
    dilepton_mass: Axis = Axis(bins=800, start=0, stop=200)
    invariant: Axis = Axis(bins=100, start=0, stop=400)
    solved_mass: Axis = Axis(bins=80, start=0, stop=400)
    momentum: Axis = Axis(bins=100, start=0, stop=400)
    eta: Axis = Axis(bins=60, start=-3, stop=3)
    dalitz: PlaneAxis = PlaneAxis(bins=100, start=0, stop=200)
    four_lepton_plane: PlaneAxis = PlaneAxis(bins=60, start=0, stop=300)


class Box(Section):
    """The corner of the Dalitz plot: |M_ll − edge| < half_width and M_l2l < edge + margin."""

    edge: Positive = 39.0
    half_width: Positive = 4.0
    margin: Number = 1.0
    follow_edge: bool = True

    def moved_to(self, edge: float) -> Self:
        """The same box at another edge. The Dalitz plot has no scale of its own, so all scales."""
        ratio = edge / self.edge
        return self.replace(
            edge=edge, half_width=self.half_width * ratio, margin=self.margin * ratio
        )


class Grid(Section):
    mass_step: Annotated[Number, Field(ge=0.05)] = 1.0
    max_mass: Annotated[Positive, Field(le=5000)] = 300.0
    velocity_step: Annotated[Number, Field(ge=0.002, le=0.5)] = 0.02
    angle_weight: Positive = 1000.0
    met_tolerance: Positive = 10.0


class Solver(Section):
    method: Literal["polynomial", "grid"] = "polynomial"
    lep_bound: NonNegative = 100.0
    grid: Grid = Grid()
