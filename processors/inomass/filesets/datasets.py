"""From the arguments of `inomass run` to datasets of files."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, pairwise
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

from inomass.config.datasets import BARE_DATASET, Declaration, Description
from inomass.config.metadata import declaration
from inomass.documents import read_json, read_toml, validated
from inomass.errors import InputError
from inomass.filesets.paths import Location, expand, folder_of
from inomass.filesets.records import joined_ranges
from inomass.formats.remote import is_remote

Input = str | PathLike[str] | Mapping[str, Any]
Ranges = list[tuple[int, int]]

# coffea sets these itself.
_RESERVED = {"dataset", "filename", "treename", "entrystart", "entrystop", "fileuuid"}


class Dataset(NamedTuple):
    """`declared` is what `metadata` say, and the processor reads it from them again."""

    name: str
    metadata: dict[str, Any]
    declared: Declaration
    files: list[Location]


def collect_datasets(inputs: Input | Iterable[Input]) -> tuple[list[Dataset], list[str]]:
    """The datasets that the inputs name, and every problem with the inputs themselves."""
    datasets: dict[str, Dataset] = {}
    problems: list[str] = []
    for argument in [inputs] if isinstance(inputs, str | PathLike | Mapping) else inputs:
        source = "the fileset" if isinstance(argument, Mapping) else fspath(argument)
        try:
            for name, metadata, listed, folder in _entries(argument, source):
                if not (isinstance(name, str) and name.strip()):
                    raise InputError(f"{source}: a dataset has no name")
                declared = declaration(metadata, f"{source}: {name!r}")
                known = datasets.setdefault(name, Dataset(name, metadata, declared, []))
                if known.declared != declared:
                    raise InputError(f"{source}: dataset {name!r} is already defined")
                for pattern, tree, steps, _ in listed:
                    try:
                        for file in expand(pattern, folder):
                            known.files.append(file._replace(tree=file.tree or tree, steps=steps))
                    except InputError as error:
                        problems.append(str(error))
        except InputError as error:
            problems.append(str(error))
    return list(datasets.values()), problems


def _entries(argument: Input, source: str) -> Iterator[tuple[str, Any, list[Location], Path]]:
    """Each dataset's name, metadata and files, and the folder to which those are relative."""
    path, lower = Path(source), source.lower().removesuffix(".gz")
    if isinstance(argument, Mapping):
        yield from _fileset(argument, source, Path())
    elif lower.endswith(".toml") and not is_remote(source):
        description = validated(Description, read_toml(path), path)
        only_data = all(entry.role == "data" for entry in description.datasets.values())
        for name, entry in description.datasets.items():
            metadata = entry.model_dump(mode="json", exclude={"files", "tree"})
            if entry.role != "data" or only_data:
                metadata["luminosity"] = entry.luminosity or description.luminosity
            yield name, metadata, [Location(file, entry.tree) for file in entry.files], path.parent
    elif lower.endswith(".json") and not is_remote(source):
        yield from _fileset(read_json(path), source, path.parent)
    else:
        yield BARE_DATASET, {}, [Location(source)], Path()


def _fileset(
    fileset: Any, source: str, beside: Path
) -> Iterator[tuple[str, Any, list[Location], Path]]:
    if not isinstance(fileset, Mapping) or not fileset:
        raise InputError(f"{source}: a fileset maps the name of each dataset to its files")
    for name, entry in fileset.items():
        try:
            metadata, files = _fileset_entry(entry)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(
                f"{source}: {name!r}: expected a list of files, or "
                '{"files": ..., "metadata": ...}, with any steps as ascending [start, stop]'
            ) from None
        yield name, metadata, files, folder_of([file.path for file in files], beside)


def _fileset_entry(entry: Any) -> tuple[dict[str, Any], list[Location]]:
    entry = entry if isinstance(entry, Mapping) else {"files": entry}
    files = entry["files"]
    if isinstance(files, str | PathLike):
        files = [files]
    locations = []
    for file in files:
        tree = files[file] if isinstance(files, Mapping) else None
        details = tree if isinstance(tree, Mapping) else {"object_path": tree}
        tree = details.get("object_path") or entry.get("treename")
        if not isinstance(tree, str | None):
            raise TypeError
        locations.append(Location(fspath(file), tree, _ranges(details.get("steps"))))
    if not locations:
        raise ValueError
    metadata = entry.get("metadata") or {}
    return {key: value for key, value in metadata.items() if key not in _RESERVED}, locations


def _ranges(steps: Any) -> Ranges | None:
    """uproot takes pairs, or one list of boundaries. Steps that touch become one range."""
    if steps is None:
        return None
    pairs = list(steps)
    with suppress(TypeError):
        pairs = list(pairwise(map(int, steps)))
    ranges = joined_ranges((int(start), int(stop)) for start, stop in pairs)
    if any(low > high for low, high in pairwise(chain([0], *ranges))):
        raise ValueError
    return ranges
