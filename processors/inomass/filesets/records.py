"""What is recorded of each input file."""

from collections.abc import Iterable
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

from inomass.formats.files import FileFacts
from inomass.formats.normalisation import StoredProcess
from inomass.formats.plan import Plan


class Record(BaseModel):
    model_config = ConfigDict(defer_build=True)


class FileRecord(Record):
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


class SkippedFile(Record):
    dataset: str
    path: str
    reason: str
