"""Finished chunks on disk, so that a run can resume and the driver holds no candidates."""

import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from coffea.processor import SimpleCheckpointer

from inomass.errors import FileError
from inomass.filesets.screening import STAMP, WORK_KEY
from inomass.formats.storage import stamp
from inomass.output.tables import StoredPart

# Under this key of a Runner's result, chunks come back that their workers could not store.
UNSTORED = "unstored"


class Checkpoints(SimpleCheckpointer):  # type: ignore[misc]
    """A chunk's tables go to Parquet parts, with the `scales` of their datasets already applied."""

    def __init__(self, folder: Path, scales: Mapping[str, float]) -> None:
        super().__init__(".")  # coffea would read "::" in the folder's name as syntax.
        self._folder, self._scales = folder.absolute(), scales
        self._go_ahead = self._folder / f"job-{uuid.uuid4()}"
        self._go_ahead.mkdir()

    def reachable(self, _: object = None) -> bool:
        """Whether this process shares the folder with the driver."""
        return self._go_ahead.exists()

    def stop(self) -> None:
        """Tell the workers that the job has failed."""
        if self.reachable():
            (self._go_ahead / "stop").mkdir(exist_ok=True)

    def stopped(self) -> bool:
        return (self._go_ahead / "stop").exists()

    def count(self) -> int:
        return sum(1 for _ in self._folder.glob("*/*.coffea"))

    def filepath(self, metadata: Mapping[str, Any], processor_instance: Any = None) -> str:
        name = f"{metadata['entrystart']}-{metadata['entrystop']}.coffea"
        return str(self._folder / metadata[WORK_KEY] / name)

    def ranges(self, key: str) -> list[tuple[int, int]]:
        """The chunks of one file that have a checkpoint, of whatever size they were."""
        names = (path.stem.split("-") for path in (self._folder / key).glob("*.coffea"))
        return sorted((int(start), int(stop)) for start, stop in names)

    def finished(self, key: str) -> Iterator[tuple[int, int, Any]]:
        """Those that are intact and disjoint, each with its output."""
        reached = 0
        for start, stop in self.ranges(key):
            metadata = {WORK_KEY: key, "entrystart": start, "entrystop": stop}
            if start >= reached and (result := self.load(metadata, None)):
                reached = stop
                yield start, stop, result["out"]

    def load(self, metadata: Mapping[str, Any], processor_instance: Any) -> Any:
        result = super().load(metadata, processor_instance)
        tables = [dataset[name] for dataset, name, _ in _tables(result["out"])] if result else []
        folder = Path(self.filepath(metadata)).parent
        intact = all(part.path.parent == folder and part.path.exists() for (part,) in tables)
        return result if intact else None

    def save(self, output: Any, metadata: Mapping[str, Any], processor_instance: Any) -> None:
        """Changes `output`, which the Runner then sends to the driver."""
        if stamp(metadata["filename"]) != tuple(metadata[STAMP]):
            raise FileError("the file changed during the run")
        del output["processed"]
        if self.reachable():
            self.store(output["out"], metadata)
        else:
            output[UNSTORED], output["out"] = [(output["out"], metadata)], {}

    def store(self, datasets: dict[str, Any], metadata: Mapping[str, Any]) -> dict[str, Any]:
        """Write a chunk's output, and put the written parts in the place of its tables."""
        path = Path(self.filepath(metadata))
        path.parent.mkdir(exist_ok=True)
        for dataset, table, name in _tables(datasets):
            part = path.with_name(f"{path.stem}.{table}.{uuid.uuid4().hex}.parquet")
            scale = self._scales.get(name, 1.0)
            dataset[table] = [StoredPart.write(dataset[table][0], name, scale, part)]
        super().save({"out": datasets}, metadata, None)
        return datasets


def _tables(datasets: Mapping[str, Any]) -> Iterator[tuple[Any, str, str]]:
    for name, dataset in datasets.items():
        for table in dataset["chunks"][0].tables:
            yield dataset, table, name
