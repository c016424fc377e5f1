"""The content of `summary.json`, and the records from which it is made."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any, Self

import numpy as np
from pydantic import Field

from inomass.config import Config
from inomass.config.datasets import Declaration, Sample
from inomass.config.fingerprints import digest, table_digests
from inomass.documents import added
from inomass.errors import InputError
from inomass.events.cut_checks import CHECKED_ENTRIES, CutCheck, check_cuts
from inomass.events.user_cuts import describe
from inomass.filesets.records import FileRecord, Record, SkippedFile
from inomass.formats.chunks import Chunk
from inomass.formats.scans import point_declaration
from inomass.output.histograms import CHANNELS, UserHistogram

FORMAT = 1


@dataclass(frozen=True)
class ChunkRecord:
    """Where one piece of a processor's output came from, and which tables it has.

    `dataset` is its name before a scan was split into points, and `generated` has the file's sum
    of weights for each point. The defaults serve the pickles of earlier releases.
    """

    file: FileRecord
    declared: Declaration | InputError
    start: int
    stop: int
    sum_of_weights: float
    tables: list[str]
    point: str
    masked: bool
    dataset: str = ""
    generated: Mapping[str, float] | None = None
    checks: tuple[CutCheck, ...] = ()

    @classmethod
    def of(cls, chunk: Chunk, tables: list[str], config: Config) -> Self:
        declared, point = chunk.declared, chunk.point
        if point and isinstance(declared, Declaration):
            declared = point_declaration(declared, point)
        file, masked = FileRecord.of(chunk.file, chunk.plan, point), chunk.unmasked is not None
        first = chunk.branches.head(int(np.searchsorted(chunk.entry, CHECKED_ENTRIES)))
        return cls(
            *(file, declared, chunk.start, chunk.stop, chunk.sum_of_weights, tables, point, masked),
            dataset=chunk.dataset,
            generated=chunk.file.generated if chunk.plan.points else None,
            checks=tuple(check_cuts(first, chunk.plan, config)),
        )


@dataclass(frozen=True)
class Settings:
    """How a result was made. Only results whose settings are equal can be added.

    `user_histograms` describes each histogram of the user's own.
    """

    config: Config = field(compare=False)
    config_digests: dict[str, str] = field(compare=False)
    user_histograms: dict[str, str] = field(compare=False)
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "digest", digest(self.config_digests, self.user_histograms))

    @classmethod
    def of(cls, config: Config, histograms: Mapping[str, UserHistogram]) -> Self:
        described = {
            name: f"{describe(function)} in {channel} events, on {axis!r}"
            for name, (channel, axis, function) in histograms.items()
        }
        return cls(config, table_digests(config), described)


class EventCount(Record):
    """A sum of weights, and the root of the sum of their squares."""

    events: float
    error: float


class DatasetRecord(Record):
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
    duplicates: int = 0
    out_of_range: dict[str, int] = Field(default_factory=dict)
    region_cutflow: dict[str, EventCount] = added({})
    region_yields: dict[str, EventCount] = added({})


class Summary(Record):
    """`empty_points` are a scan's points that were generated but have no events left."""

    format: int = FORMAT
    datasets: dict[str, DatasetRecord]
    skipped_files: list[SkippedFile]
    warnings: list[str]
    versions: dict[str, str]
    config: Config
    config_digests: dict[str, str]
    user_histograms: dict[str, str] = Field(default_factory=dict)
    empty_points: dict[str, list[FileRecord]] = added({})

    @property
    def settings(self) -> Settings:
        return Settings(self.config, self.config_digests, self.user_histograms)


class RunSummary(dict[str, Any]):
    """The content of `summary.json`. A notebook shows it as a table of the datasets."""

    @classmethod
    def of(cls, summary: Summary) -> Self:
        return cls(summary.model_dump(mode="json"))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is a plain dict, which opens without this package."""
        return dict, (dict(self),)

    def overview(self) -> list[list[str]]:
        """A row of titles, and then each dataset's role, unweighted counts and scale."""
        counts = ("events", *CHANNELS)
        rows = [
            [
                name,
                each["sample"]["role"],
                *(f"{each[n]:,}" for n in counts),
                f"{each['scale']:.4g}",
            ]
            for name, each in self["datasets"].items()
        ]
        return [["dataset", "role", *counts, "scale"], *rows]

    def _repr_html_(self) -> str:
        def cells(tag: str, texts: list[str]) -> str:
            return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

        titles, *rows = self.overview()
        body = "".join(f"<tr>{cells('td', row)}</tr>" for row in rows)
        warnings = cells("p", [f"Warning: {text}" for text in self["warnings"]])
        return f"<table><tr>{cells('th', titles)}</tr>{body}</table>{warnings}"


def check_format(found: Any, source: object) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{source}: has no inomass format number")
    if found > FORMAT:
        raise InputError(
            f"{source}: has format {found}, and this version reads up to {FORMAT}; upgrade inomass"
        )
