"""One chunk of NanoEvents: how to read it, and where it came from."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import awkward as ak
import numpy as np
import uproot

from inomass.config import Config
from inomass.config.datasets import BARE_DATASET, Declaration
from inomass.config.metadata import declaration
from inomass.errors import FileError, InputError
from inomass.formats.branches import Branches
from inomass.formats.files import FileFacts, RootFile, open_events
from inomass.formats.plan import Plan, plan_reading
from inomass.formats.scans import MARK
from inomass.formats.storage import explained
from inomass.formats.survey import Survey
from inomass.kinematics.arrays import Floats, Integers

# Under these keys of the metadata, a job that has already checked a file passes on what it found.
FILE_FACTS, SURVEY = "inomass_file", "inomass_survey"


@dataclass(frozen=True)
class Chunk:
    """Entries `start` to `stop` of a file, or those among them that belong to one scan `point`.

    `declared` is an error if the metadata make no sense, which matters only once the output is
    saved. `unmasked` holds all those entries if the caller had already dropped some.
    """

    branches: Branches
    plan: Plan
    dataset: str
    declared: Declaration | InputError
    file: FileFacts
    start: int
    stop: int
    entry: Integers
    unmasked: Branches | None = None
    point: str = ""

    @classmethod
    def of(cls, events: ak.Array, config: Config) -> Self:
        metadata = events.layout.purelist_parameter("metadata") or {}
        dataset, branches = metadata.get("dataset", BARE_DATASET), Branches(events)
        declared: Declaration | InputError
        try:
            declared = usable = declaration(metadata, f"dataset {dataset!r}")
        except InputError as error:
            declared, usable = error, Declaration(primary_dataset=metadata.get("primary_dataset"))
        factory = events.attrs.get("@events_factory")
        size = len(events) if factory is None else len(factory)
        unmasked = Branches(factory.events()) if size != len(events) else None
        start = metadata.get("entrystart", 0)
        file, survey = _about_file(metadata, factory, config, branches, size)
        plan = plan_reading(
            branches, config, dataset, usable, branches.per_event, survey, empty=not len(events)
        )
        branches.configured = plan.configured
        entry = np.arange(start, start + len(events))
        return cls(branches, plan, dataset, declared, file, start, start + size, entry, unmasked)

    def points(self) -> Iterator[Self]:
        """The chunk itself, or one part for each point of a signal scan that has events here."""
        if not self.plan.points:
            yield self
            return
        unclaimed = np.ones(self.branches.size, bool)
        for label in self.plan.points:
            if len(rows := np.flatnonzero(unclaimed & _marked(self.branches, label))):
                unclaimed[rows] = False
                yield self._part(rows, label)
        if unclaimed.any() or not len(unclaimed):
            yield self._part(np.flatnonzero(unclaimed), "")

    @property
    def is_control(self) -> bool:
        return isinstance(self.declared, Declaration) and self.declared.role == "control"

    @cached_property
    def generator_weight(self) -> Floats:
        return _weight(self.branches, self.plan)

    @property
    def sum_of_weights(self) -> float:
        """Of all the entries, those that a caller has dropped included."""
        if self.unmasked:
            return sum_of_weights(self.unmasked, self.plan, self.point)
        return float(np.sum(self.generator_weight, where=np.isfinite(self.generator_weight)))

    @cached_property
    def identifiers(self) -> dict[str, Any]:
        """The numbers that name each event. Without event numbers, entry numbers stand in."""

        def numbers(branch: str | None, dtype: Any, fallback: Any) -> Any:
            if branch:
                return self.branches.per_event(branch, dtype)
            return np.broadcast_to(fallback, self.entry.shape).astype(dtype)

        layout = self.plan.layout
        return {
            "run": numbers(layout.run, np.uint32, 0),
            "luminosityBlock": numbers(layout.luminosity_block, np.uint32, 0),
            "event": numbers(layout.event, np.uint64, self.entry),
            "entry": self.entry,
        }

    def _part(self, rows: Integers, label: str) -> Self:
        branches = Branches(self.branches.events[rows], self.plan.configured)
        return replace(self, branches=branches, entry=self.entry[rows], point=label)


def sum_of_weights(branches: Branches, plan: Plan, point: str) -> float:
    """The generator weights of these events, or of those among them that are of a scan's point."""
    weight = _weight(branches, plan)
    return float(
        np.sum(weight, where=np.isfinite(weight) & (not point or _marked(branches, point)))
    )


def _weight(branches: Branches, plan: Plan) -> Floats:
    if not (name := plan.layout.weight):
        return np.ones(branches.size)
    weight: Floats = branches.per_event(name, index=plan.layout.weight_index)
    return weight


def _marked(branches: Branches, label: str) -> Any:
    name = MARK + label
    return branches.per_event(name, bool) if name in branches else np.zeros(branches.size, bool)


def _about_file(
    metadata: Mapping[str, Any], factory: Any, config: Config, branches: Branches, size: int
) -> tuple[FileFacts, Survey]:
    path, handle = metadata.get("filename"), getattr(factory, "file_handle", None)
    is_root = isinstance(handle, uproot.ReadOnlyDirectory)
    if FILE_FACTS in metadata:
        facts = FileFacts.model_validate_json(metadata[FILE_FACTS])
        if is_root and handle.file.hex_uuid not in facts.identity:  # type: ignore[union-attr]
            raise FileError("the file changed during the run")
        return facts, Survey.model_validate_json(metadata[SURVEY])
    if not path:

        def read(name: str, start: int, stop: int) -> ak.Array:
            return branches.array(name)[start:stop]

        facts = FileFacts(path="", identity="", entries=size, generated={})
        return facts, Survey.of(branches, read, branches.size, config)
    with ExitStack() as stack, explained():
        tree = metadata.get("treename")
        file = (
            RootFile(str(path), handle, tree)
            if is_root
            else stack.enter_context(open_events(str(path), tree, config.input))
        )
        return file.facts, file.survey(config)
