"""Checking every input before the long run starts."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from inomass.config import Config
from inomass.errors import InputError
from inomass.output.summary import SkippedFile
from inomass.progress import progress_bar
from inomass.running.chunks import CheckedFile, Problem, Request, check_file
from inomass.running.executors import Mapper
from inomass.running.inputs import Dataset


@dataclass
class Screening:
    files: list[CheckedFile] = field(default_factory=list)
    skipped: list[SkippedFile] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def of(self, dataset: str) -> list[CheckedFile]:
        return [file for file in self.files if file.dataset == dataset]


def screen(datasets: list[Dataset], config: Config, mapper: Mapper, chunksize: int) -> Screening:
    """Open every file, and sort out the unusable and the repeated ones."""
    requests = [
        Request(dataset.name, dataset.sample, location, chunksize)
        for dataset in datasets
        for location in dataset.files
    ]
    screening = Screening()
    same_content: dict[str, list[tuple[CheckedFile, object]]] = {}
    with progress_bar("Checking files", len(requests)) as advance:
        for request, file in zip(requests, mapper(check_file, requests), strict=True):
            advance(1)
            path = request.location.path
            if isinstance(file, Problem):
                screening.skipped.append(
                    SkippedFile(dataset=request.dataset, path=path, reason=file.reason)
                )
                continue
            # All data is added up in the end, unless triggers keep its datasets apart.
            pooled = request.sample.role == "data" and not config.selection.primary_datasets
            group = None if pooled else request.dataset
            earlier = same_content.setdefault(file.record.identity, [])
            twin = next((e for e, g in earlier if g == group and _same_file(e, file)), None)
            if twin:
                screening.warnings.append(
                    f"{path} is listed twice (also as {twin.location.path}) and was read once"
                )
                continue
            if earlier:
                screening.warnings.append(
                    f"{path} in {file.dataset!r} has the content of {earlier[0][0].location.path} "
                    f"in {earlier[0][0].dataset!r}; both were read"
                )
            earlier.append((file, group))
            screening.files.append(file)

    screening.warnings += dict.fromkeys(w for file in screening.files for w in file.plan.warnings)
    for dataset in datasets:
        screening.warnings += _normalisation_warnings(dataset, screening.of(dataset.name))
    return screening


def refuse(problems: Iterable[str]) -> None:
    """Raise one error for all the problems, if there are any."""
    lines = list(dict.fromkeys(problems))
    if len(lines) > 1:
        raise InputError("\n  ".join([f"{len(lines)} problems with the inputs:", *lines]))
    if lines:
        raise InputError(lines[0])


def normalisation_problems(datasets: list[Dataset], screening: Screening) -> list[str]:
    problems = []
    for dataset in datasets:
        name, sample = dataset.name, dataset.sample
        if sample.cross_section and len({f.plan.recorded for f in screening.of(name)}) > 1:
            problems.append(f"dataset {name!r} mixes recorded and simulated files")
        if sample.sum_of_weights and any(file.dataset == name for file in screening.skipped):
            problems.append(f"dataset {name!r} gives sum_of_weights, so none of it can be skipped")
    return problems


def _same_file(first: CheckedFile, second: CheckedFile) -> bool:
    paths = [Path(file.location.path) for file in (first, second)]
    # Without both on this disk, equal content is all there is to go by.
    return paths[0].samefile(paths[1]) if all(path.exists() for path in paths) else True


def _normalisation_warnings(dataset: Dataset, files: list[CheckedFile]) -> list[str]:
    name, sample = dataset.name, dataset.sample
    if sample.role == "data" or not files:
        return []
    if not sample.cross_section:
        return [] if sample.masses else [f"dataset {name!r} has no cross-section and is not scaled"]
    if files[0].plan.recorded:
        return [f"dataset {name!r} is recorded data, so its cross-section was not applied"]
    without = sum(file.record.sum_of_weights_from == "events" for file in files)
    if without and not sample.sum_of_weights:
        return [
            f"dataset {name!r}: {without} of {len(files)} files have no sum of weights in a Runs "
            "tree, so their events' weights were summed; that is wrong for a skim"
        ]
    return []
