"""The content of `summary.json`."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from inomass.config import Config
from inomass.config.datasets import FEMTOBARNS_PER_PICOBARN, Sample
from inomass.errors import InputError

FORMAT = 1


class _Record(BaseModel):
    model_config = ConfigDict(defer_build=True)


class FileRecord(_Record):
    """`identity` is the same for the same content, under any name and on any machine."""

    path: str
    identity: str
    entries: int
    preset: str
    met: str
    isolation: dict[str, str]
    recorded: bool
    sum_of_weights: float
    sum_of_weights_from: Literal["Runs", "events"]


class SkippedFile(_Record):
    dataset: str
    path: str
    reason: str


class DatasetRecord(_Record):
    events: int
    dilepton: int
    trilepton: int
    four_lepton: int
    cutflow: dict[str, int]
    weighted_cutflow: dict[str, float]
    scale: float
    directory: str
    sample: Sample
    files: list[FileRecord]


class Summary(_Record):
    format: int = FORMAT
    datasets: dict[str, DatasetRecord]
    skipped_files: list[SkippedFile]
    warnings: list[str]
    versions: dict[str, str]
    config: Config
    config_digests: dict[str, str]


def check_format(found: Any, source: object) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{source}: has no inomass format number")
    if found > FORMAT:
        raise InputError(
            f"{source}: has format {found}, and this version reads up to {FORMAT}; upgrade inomass"
        )


def normalisation(name: str, sample: Sample, files: list[FileRecord]) -> float:
    """σ·L over the sum of generator weights of the files that were read, or 1 if not scaled."""
    if not (sample.cross_section and sample.luminosity) or all(file.recorded for file in files):
        return 1.0
    total = sample.sum_of_weights or sum(file.sum_of_weights for file in files)
    if total > 0:
        return sample.cross_section * FEMTOBARNS_PER_PICOBARN * sample.luminosity / total
    if any(file.entries for file in files):
        raise InputError(f"dataset {name!r}: its generator weights sum to {total:g}")
    return 1.0
