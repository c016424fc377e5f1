"""The settings of `inomass fit` and of the simulated detector. Momenta are in GeV."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from inomass.config.numbers import NonNegative, Positive, Probability, SmallFraction
from inomass.documents import Section


class LeptonResponse(Section):
    resolution: SmallFraction
    min_pt: NonNegative = 3.0
    max_abs_eta: Positive = 2.5
    efficiency: Probability = 1.0
    turn_on: tuple[tuple[NonNegative, Probability], ...] = ()

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if any(low[0] >= high[0] for low, high in pairwise(self.turn_on)):
            raise ValueError("turn_on must list [pT, efficiency] with pT ascending")
        return self


class Detector(Section):
    electron: LeptonResponse = LeptonResponse(resolution=0.02)
    muon: LeptonResponse = LeptonResponse(resolution=0.015)
    track_probability: Probability = 0.0
    neutral_energy: NonNegative = 0.0
    lepton_scale: Annotated[Positive, Field(ge=0.5, le=2)] = 1.0
    lepton_scale_uncertainty: SmallFraction = 0.002
    lepton_resolution_uncertainty: Probability = 0.4
    met_resolution: Annotated[NonNegative, Field(le=100)] = 12.0
    met_resolution_uncertainty: Probability = 0.5
    met_scale: Annotated[Positive, Field(ge=0.5, le=2)] = 1.0
    met_scale_uncertainty: SmallFraction = 0.02


class Fit(Section):
    min_significance: Positive = 3.0
    exclude: tuple[tuple[NonNegative, Positive], ...] = ()
    lsp_mass: Positive | None = None
    measure_masses: bool = True
    background_uncertainty: Probability = 0.3
    calibration_events: int = Field(default=3_000_000, strict=True, ge=200_000, le=20_000_000)

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if any(low >= high for low, high in self.exclude):
            raise ValueError("each excluded range must be [low, high]")
        return self
