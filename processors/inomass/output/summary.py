"""The content of `summary.json`, and the records from which it is made."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from inomass.config import Config
from inomass.config.datasets import Declaration, Sample
from inomass.config.fingerprints import digest, table_digests
from inomass.documents import added
from inomass.errors import InputError
from inomass.events.user_cuts import describe
from inomass.formats.chunks import Chunk
from inomass.formats.files import FileFacts
from inomass.formats.normalisation import StoredProcess
from inomass.formats.plan import Plan
from inomass.formats.scans import point_declaration
from inomass.output.histograms import UserHistogram

FORMAT = 1


class _Record(BaseModel):
    model_config = ConfigDict(defer_build=True)


class FileRecord(_Record):
    """`identity` is the same for the same content, under any name and on any machine.

    `ranges` are the entries that were read, if not all. `sum_of_weights` is their share.
    `processes` are the cross-sections and sums of weights that the file stores, and `in_picobarns`
    says that they have entered its events' weights.
    """

    path: str
    identity: str
    entries: int
    preset: str
    met: str
    isolation: dict[str, str]
    recorded: bool
    sum_of_weights: float
    sum_of_weights_from: Literal["Runs", "events"]
    ranges: list[tuple[int, int]] | None = None
    processes: list[StoredProcess] = []
    in_picobarns: bool = False

    @classmethod
    def of(cls, file: FileFacts, plan: Plan, point: str = "") -> Self:
        """For the whole file. Without a `Runs` tree, the sum of weights is left to the events."""
        # An empty skim may have lost its weight branch, and still counts in the normalisation.
        recorded = plan.recorded and not (file.generated and not file.entries)
        generated = file.generated.get(point)
        if recorded or (plan.points and not point):  # The total in Runs is that of all the points.
            generated = None
        elif generated is None and file.generated and not point:
            generated = sum(file.generated.values())
        return cls(
            **file.model_dump(exclude={"generated"}),
            preset=plan.preset,
            met=plan.met,
            isolation=plan.isolation,
            recorded=recorded,
            sum_of_weights=generated or 0.0,
            sum_of_weights_from="events" if generated is None else "Runs",
            processes=list(plan.weights.processes),
            in_picobarns=plan.weights.in_picobarns,
        )

    @property
    def entries_read(self) -> int:
        return sum(stop - start for start, stop in self.ranges or [(0, self.entries)])

    def restricted(self, ranges: list[tuple[int, int]], sum_of_event_weights: float) -> Self:
        """The record of a file of which these entries were read."""
        read = sum(stop - start for start, stop in ranges)
        share = self.sum_of_weights * read / self.entries if self.entries else self.sum_of_weights
        total = share if self.sum_of_weights_from == "Runs" else sum_of_event_weights
        part = None if read == self.entries else joined_ranges(ranges)
        return self.model_copy(update={"ranges": part, "sum_of_weights": total})


def joined_ranges(ranges: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """In ascending order, with those that touch made one."""
    result: list[tuple[int, int]] = []
    for start, stop in sorted(ranges):
        result.append((result.pop()[0] if result and result[-1][1] == start else start, stop))
    return result


@dataclass(frozen=True)
class ChunkRecord:
    """Where one piece of a processor's output came from, and which tables it has."""

    file: FileRecord
    declared: Declaration | InputError
    start: int
    stop: int
    sum_of_weights: float
    tables: list[str]
    point: str
    masked: bool

    @classmethod
    def of(cls, chunk: Chunk, tables: list[str]) -> Self:
        declared, point = chunk.declared, chunk.point
        if point and isinstance(declared, Declaration):
            declared = point_declaration(declared, point)
        file, masked = FileRecord.of(chunk.file, chunk.plan, point), chunk.unmasked is not None
        return cls(
            file, declared, chunk.start, chunk.stop, chunk.sum_of_weights, tables, point, masked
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


class SkippedFile(_Record):
    dataset: str
    path: str
    reason: str


class EventCount(_Record):
    """A sum of weights, and the root of the sum of their squares."""

    events: float
    error: float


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
    duplicates: int = 0
    out_of_range: dict[str, int] = {}
    region_cutflow: dict[str, EventCount] = added({})
    region_yields: dict[str, EventCount] = added({})


class Summary(_Record):
    format: int = FORMAT
    datasets: dict[str, DatasetRecord]
    skipped_files: list[SkippedFile]
    warnings: list[str]
    versions: dict[str, str]
    config: Config
    config_digests: dict[str, str]
    user_histograms: dict[str, str] = {}

    @property
    def settings(self) -> Settings:
        return Settings(self.config, self.config_digests, self.user_histograms)


def check_format(found: Any, source: object) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{source}: has no inomass format number")
    if found > FORMAT:
        raise InputError(
            f"{source}: has format {found}, and this version reads up to {FORMAT}; upgrade inomass"
        )
