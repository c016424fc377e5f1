"""From the arguments of `inomass run` to datasets of files."""

import glob
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

from inomass.config import Config
from inomass.config.datasets import Description, Sample
from inomass.documents import read_json, read_toml, validated
from inomass.errors import InputError
from inomass.output.names import EVENT_LIKE_OUTPUTS, SUMMARY
from inomass.running.files import Location

BARE_DATASET = "input"
_EVENT_SUFFIXES = (".root", ".parquet")


@dataclass(frozen=True)
class Dataset:
    name: str
    sample: Sample
    files: list[Location]


def collect_datasets(inputs: Iterable[str], config: Config) -> tuple[list[Dataset], list[str]]:
    """The datasets that the inputs name, and every problem with the inputs themselves."""
    datasets: dict[str, Dataset] = {}
    problems: list[str] = []
    for argument in inputs:
        try:
            for dataset in _datasets_of(argument, config, problems):
                known = datasets.setdefault(dataset.name, Dataset(dataset.name, dataset.sample, []))
                if known.sample != dataset.sample:
                    raise InputError(f"{argument}: dataset {dataset.name!r} is already defined")
                known.files.extend(dataset.files)
        except InputError as error:
            problems.append(str(error))
    return list(datasets.values()), problems


def _datasets_of(argument: str, config: Config, problems: list[str]) -> Iterator[Dataset]:
    def dataset(
        name: str, sample: Sample, files: Iterable[tuple[str, str | None]], folder: Path
    ) -> Dataset:
        if not name.strip():
            raise InputError(f"{argument}: a dataset has no name")
        if sample.cross_section and not sample.luminosity:
            if not config.weights.luminosity:
                raise InputError(f"{argument}: {name!r} has a cross-section, but no luminosity")
            sample = sample.replace(luminosity=config.weights.luminosity)
        locations = []
        for pattern, tree in files:
            try:
                locations += [Location(found, tree) for found in _expand(pattern, folder)]
            except InputError as error:
                problems.append(str(error))
        return Dataset(name, sample, locations)

    path = Path(argument)
    if path.suffix.lower() == ".toml":
        description = validated(Description, read_toml(path), path)
        for name, entry in description.datasets.items():
            sample = Sample(**entry.model_dump(exclude={"files", "tree"}))
            if sample.cross_section and not sample.luminosity:
                sample = sample.replace(luminosity=description.luminosity)
            yield dataset(name, sample, [(file, entry.tree) for file in entry.files], path.parent)
    elif path.suffix.lower() == ".json":
        fileset = read_json(path)
        if not isinstance(fileset, dict) or not fileset:
            raise InputError(f"{path}: a fileset maps the name of each dataset to its files")
        for name, entry in fileset.items():
            sample, files = _fileset_entry(entry, f"{path}: {name!r}")
            # coffea takes relative names from the working folder; fall back on the fileset's own.
            beside = not any(glob.glob(file) for file, _ in files if not Path(file).is_absolute())  # noqa: PTH207
            yield dataset(name, sample, files, path.parent if beside else Path())
    else:
        yield dataset(BARE_DATASET, Sample(role="data"), [(argument, None)], Path())


def _fileset_entry(entry: Any, source: str) -> tuple[Sample, list[tuple[str, str | None]]]:
    entry = entry if isinstance(entry, dict) else {"files": entry}
    files, metadata = entry.get("files"), entry.get("metadata") or {}
    if isinstance(files, dict):
        pairs = [(f, t.get("object_path") if isinstance(t, dict) else t) for f, t in files.items()]
    else:
        pairs = [(file, entry.get("treename")) for file in files] if isinstance(files, list) else []
    well_formed = all(
        isinstance(file, str) and isinstance(tree, str | None) for file, tree in pairs
    )
    if not (pairs and well_formed and isinstance(metadata, dict)):
        raise InputError(
            f'{source}: expected a list of files, or {{"files": ..., "metadata": ...}}'
        )
    table = {key: value for key, value in metadata.items() if key in Sample.model_fields}
    table.setdefault("cross_section", metadata.get("xsec"))
    table.setdefault("role", "background" if table["cross_section"] else "data")
    return validated(Sample, table, source), pairs


def _expand(pattern: str, folder: Path) -> list[str]:
    """A name that exists is never read as a pattern, whatever characters it holds."""
    if pattern.startswith("file://"):
        pattern = unquote(urlparse(pattern).path)
    elif "://" in pattern:
        return [pattern]
    path = folder / os.path.expanduser(pattern)  # noqa: PTH111
    if not path.exists() and glob.has_magic(pattern):
        matches = glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True)  # noqa: PTH111, PTH207
        paths = [folder / match for match in sorted(matches)]
        if not paths:
            raise InputError(f"{path}: no file matches")
    else:
        paths = [path]
    files = [file for each in paths for file in (_event_files(each) if each.is_dir() else [each])]
    if not files:
        raise InputError(f"{path}: holds no ROOT or Parquet file")
    return [str(file.absolute()) for file in files]


def _event_files(folder: Path) -> Iterator[Path]:
    """Everything below a folder, except hidden files and the outputs of earlier runs."""
    own = EVENT_LIKE_OUTPUTS if (folder / SUMMARY).exists() else ()
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name in own:
            continue
        if path.is_dir():
            yield from () if path.is_symlink() else _event_files(path)
        elif path.suffix.lower() in _EVENT_SUFFIXES:
            yield path
