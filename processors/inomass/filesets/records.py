"""What is recorded of each input file."""

from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from inomass.documents import added
from inomass.formats.files import FileFacts
from inomass.formats.normalisation import StoredProcess
from inomass.formats.plan import Plan


class Record(BaseModel):
    model_config = ConfigDict(defer_build=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release lacks the fields that were added since."""
        optional = (item for item in type(self).model_fields.items() if not item[1].is_required())
        defaults = {name: each.get_default(call_default_factory=True) for name, each in optional}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})


class FileRecord(Record):
    """`identity` is the same for the same content, under any name and on any machine.

    `ranges` are the entries that were read, if not all. `sum_of_weights` is their share.
    `processes` are the cross-sections and sums of weights that the file stores, and `in_picobarns`
    says that they have entered its events' weights. `collections` and `cross_section`, in pb, are
    those of a Delphes file.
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
    collections: dict[str, str] = added({})
    cross_section: float | None = added(None)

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
            collections=plan.collections,
            cross_section=plan.cross_section,
        )

    def for_point(self, generated: float | None) -> Self:
        """The record of a scan's file for a point that has this sum of weights in `Runs`."""
        origin = "events" if generated is None else "Runs"
        changes = {"sum_of_weights": generated or 0.0, "sum_of_weights_from": origin}
        return self.model_copy(update=changes)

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
