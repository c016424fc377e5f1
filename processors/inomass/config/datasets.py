"""What a dataset is: its role and its normalisation."""

from typing import Literal, Self

from pydantic import Field, model_validator

from inomass.config.numbers import Positive, Probability
from inomass.documents import Section

FEMTOBARNS_PER_PICOBARN = 1000.0


class Sample(Section):
    """Cross-sections are in pb, luminosities in fb⁻¹ and masses in GeV."""

    role: Literal["data", "signal", "background"]
    cross_section: Positive | None = None
    luminosity: Positive | None = None
    sum_of_weights: Positive | None = None
    uncertainty: Probability | None = None
    masses: tuple[Positive, Positive, Positive] | None = None
    primary_dataset: str | None = None

    @model_validator(mode="after")
    def _fits_its_role(self) -> Self:
        if self.role == "data" and self.cross_section:
            raise ValueError("data is never scaled, so it takes no cross_section")
        if self.masses and self.role != "signal":
            raise ValueError("only a signal takes masses")
        if self.masses and min(self.masses[1:]) <= self.masses[0]:
            raise ValueError("masses are [neutralino1, neutralino2, chargino1], the lightest first")
        return self


class DatasetEntry(Sample):
    files: tuple[str, ...] = Field(min_length=1)
    tree: str | None = None


class Description(Section):
    luminosity: Positive | None = None
    datasets: dict[str, DatasetEntry] = Field(min_length=1)
