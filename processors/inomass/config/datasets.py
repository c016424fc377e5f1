"""What a dataset is: its role and its normalisation."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from inomass.config.numbers import NonNegative, Positive, Probability
from inomass.documents import Section, added

FEMTOBARNS_PER_PICOBARN = 1000.0
# The dataset that bare files form.
BARE_DATASET = "input"

Role = Literal["data", "signal", "background", "control"]
# The classes of background that a search for soft leptons meets.
BackgroundClass = Literal["diboson", "top", "z_tautau", "fakes"]


class Coverage(Section):
    """The lowest cuts, in GeV, above which a dataset has all the events of its process."""

    min_dilepton_met: NonNegative = added(0.0)
    min_met: NonNegative = added(0.0)
    min_lepton_pt: NonNegative = added(0.0)


class _Properties(Section):
    """Cross-sections are in pb, luminosities in fb⁻¹, masses in GeV and √s, `energy`, in TeV.

    `weight_branch` multiplies each event's weight, and leaves the normalisation alone. With
    `loose_leptons`, no isolation or ID is required, as in a fake-factor estimate. From `process`
    and `covers`, a forecast tells what its backgrounds lack.
    """

    role: Role | None = None
    cross_section: Positive | None = None
    luminosity: Positive | None = None
    sum_of_weights: Positive | None = None
    uncertainty: Probability | None = None
    masses: tuple[Positive, Positive, Positive] | None = None
    primary_dataset: str | None = None
    weight_branch: str | None = added(None, min_length=1)
    loose_leptons: bool = added(False)
    energy: Annotated[Positive, Field(le=1000)] | None = added(None)
    process: BackgroundClass | None = added(None)
    covers: Coverage | None = added(None)

    @model_validator(mode="after")
    def _fits_its_role(self) -> Self:
        if self.role == "data" and self.cross_section:
            raise ValueError("data is never scaled, so it takes no cross_section")
        if self.weight_branch and self.role == "data":
            raise ValueError("data takes no weight_branch; a fake-factor estimate is a background")
        if self.loose_leptons and not (self.weight_branch and self.role in ("background", None)):
            raise ValueError("loose_leptons is for a background with a weight_branch")
        if self.masses and self.role not in ("signal", None):
            raise ValueError("only a signal takes masses")
        if self.masses and min(self.masses[1:]) <= self.masses[0]:
            raise ValueError("masses are [neutralino1, neutralino2, chargino1], the lightest first")
        return self


class Sample(_Properties):
    """A dataset as it is stored, with its role settled."""

    role: Role


class Declaration(_Properties):
    """What the user says of a dataset. Its files settle the rest.

    `point_factors` multiply the cross-sections of a scan's points, by label: each is a generator
    filter's efficiency times a branching ratio.
    """

    simulated: bool | None = None
    cross_sections: tuple[tuple[Positive, Positive], ...] = ()
    point_factors: dict[str, Positive] = added({})

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if any(low[0] >= high[0] for low, high in pairwise(self.cross_sections)):
            raise ValueError("cross_sections must list [mass, cross-section] with mass ascending")
        return self


class DatasetEntry(Declaration):
    role: Role
    files: tuple[str, ...] = Field(min_length=1)
    tree: str | None = None


class Description(Section):
    luminosity: Positive | None = None
    datasets: dict[str, DatasetEntry] = Field(min_length=1)
