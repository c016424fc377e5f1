"""The settings of `inomass fit` and of the simulated detector. Momenta are in GeV."""

from operator import attrgetter
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from inomass.config.numbers import NonNegative, Number, Positive, Probability, SmallFraction, TurnOn
from inomass.documents import Section

# The collision energies in TeV to which the calibration's production spectra can be scaled.
ENERGIES = (7, 100)


class Estimate(NamedTuple):
    """A value and its absolute uncertainty. A plain number in a configuration is exact."""

    value: Number
    uncertainty: NonNegative


def _between(low: float, high: float) -> AfterValidator:
    def check(estimate: Estimate | None) -> Estimate | None:
        if estimate and not (low <= estimate.value <= high and estimate.uncertainty <= high - low):
            raise ValueError(f"must lie between {low:g} and {high:g}, with a smaller uncertainty")
        return estimate

    return AfterValidator(check)


def _as_pair(given: Any) -> Any:
    if isinstance(given, list | tuple | None):
        return given
    if isinstance(given, int | float):
        return given, 0.0
    raise ValueError("must be a number, or [value, uncertainty]")


# None leaves a property to `fit`, which learns it, and makes it ideal in `simulate`.
_Learnt = Annotated[
    Estimate | None, BeforeValidator(_as_pair), PlainSerializer(lambda each: each and tuple(each))
]


class LeptonResponse(Section):
    """How one flavour of lepton is found and measured. Forward means |η| > 1.5."""

    resolution: SmallFraction
    resolution_slope: Annotated[NonNegative, Field(le=0.01)] = 0.0
    forward_resolution: Annotated[Positive, Field(le=10)] = 1.0
    min_pt: NonNegative = 3.0
    max_abs_eta: Positive = 2.5
    efficiency: Probability = 1.0
    turn_on: TurnOn = ()
    soft_inefficiency: Annotated[_Learnt, _between(0, 3)] = None
    forward_inefficiency: Annotated[_Learnt, _between(0, 3)] = None


class Recoil(Section):
    """How the hadrons that the leptons and invisible particles recoil against are measured."""

    response: Annotated[_Learnt, _between(0.3, 1.5)] = None
    soft_loss: Annotated[_Learnt, _between(-1, 1)] = None
    medium_loss: Annotated[_Learnt, _between(-1, 1)] = None
    variance_along: Annotated[_Learnt, _between(0, 20)] = None
    variance_across: Annotated[_Learnt, _between(0, 20)] = None
    tail_fraction: Annotated[_Learnt, _between(0, 0.5)] = None


class Isolation(Section):
    """How strongly leptons are lost near the recoil, their own photons and each other."""

    recoil: Annotated[_Learnt, _between(0, 5)] = None
    photons: Annotated[_Learnt, _between(0, 1)] = None
    leptons: Annotated[_Learnt, _between(0, 10)] = None


class Detector(Section):
    """The `[detector]` table.

    `fit` learns the keys that the user leaves open. As a stated value may equal its default,
    `stated` lists the keys that were given, with dots. `load_config` fills it.
    """

    electron: LeptonResponse = LeptonResponse(resolution=0.02)
    muon: LeptonResponse = LeptonResponse(resolution=0.015)
    recoil: Recoil = Recoil()
    isolation: Isolation = Isolation()
    track_probability: Probability = 0.0
    neutral_energy: NonNegative = 0.0
    lepton_scale: Annotated[Positive, Field(ge=0.5, le=2)] = 1.0
    lepton_scale_uncertainty: SmallFraction = 0.002
    lepton_resolution_uncertainty: Probability = 0.4
    met_resolution: Annotated[NonNegative, Field(le=100)] = 12.0
    met_resolution_uncertainty: Probability = 0.5
    met_scale: Annotated[Positive, Field(ge=0.5, le=2)] = 1.0
    met_scale_uncertainty: SmallFraction = 0.02
    stated: tuple[str, ...] = ()

    def states(self, *keys: str) -> bool:
        """Whether the user gave any of these keys, such as "muon.resolution"."""
        for key in keys:
            value, default = map(attrgetter(key), (self, Detector()))
            if value != default or (value is not None and key in self.stated):
                return True
        return False


class FitSettings(Section):
    """The `[fit]` table."""

    min_significance: Positive = 3.0
    exclude: tuple[tuple[NonNegative, Positive], ...] = ()
    lsp_mass: Positive | None = None
    measure_masses: bool = True
    energy: Annotated[Positive, Field(ge=ENERGIES[0], le=ENERGIES[1])] | None = None
    background_uncertainty: Probability = 0.3
    calibration_events: int = Field(default=2_000_000, strict=True, ge=200_000, le=20_000_000)
    calibration_seed: int = Field(default=1, strict=True, ge=0, le=65_535)

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if any(low >= high for low, high in self.exclude):
            raise ValueError("each excluded range must be [low, high]")
        return self
