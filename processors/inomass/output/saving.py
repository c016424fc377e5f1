"""`inomass.save`: from the output of any coffea Runner to an output folder."""

import logging
from collections.abc import Mapping
from dataclasses import fields, replace
from itertools import groupby, pairwise, product
from os import PathLike
from pathlib import Path
from typing import Any

from inomass.config.fingerprints import digest
from inomass.errors import InputError
from inomass.events.cut_checks import suspect_cuts
from inomass.events.user_cuts import MASKED_BEFORE, both
from inomass.filesets.records import FileRecord, SkippedFile
from inomass.filesets.roles import Evidence, settle_roles
from inomass.formats.scans import point_name
from inomass.output.summary import ChunkRecord, RunSummary, Settings, Summary
from inomass.output.tables import StoredPart, to_arrow
from inomass.output.tally import Tally
from inomass.output.writing import Contribution, Piece, work_folder, write_outputs


def save(output: Any, folder: str | PathLike[str]) -> RunSummary:
    """Normalise what a coffea Runner returned, and write it as `inomass run` would have.

    Parameters
    ----------
    output
        The result of running an `InoMassProcessor`. The fileset's metadata give each dataset's
        role and cross-section.
    folder
        The folder to write, which `fit`, `inomass export` and `inomass merge` can then read.

    Returns
    -------
    dict
        The content of `summary.json`.

    Raises
    ------
    InputError
        If the output is not the processor's, or its datasets cannot be normalised.

    Examples
    --------
    >>> from coffea import processor
    >>> runner = processor.Runner(processor.IterativeExecutor(status=False))
    >>> output = runner({"signal": [signal_file]}, inomass.InoMassProcessor(), treename="Events")
    ... # doctest: +ELLIPSIS
    Preprocessing...
    >>> inomass.save(output, folder)["datasets"]["signal"]["trilepton"] > 0
    True
    """
    if isinstance(output, tuple):  # With metrics.
        output = output[0]
    if isinstance(output, Mapping) and {"out", "processed"} <= output.keys():  # From `Runner.run`.
        output = output["out"]
    datasets = output.values() if isinstance(output, Mapping) else ()
    if not (datasets and all(isinstance(each, Mapping) and "chunks" in each for each in datasets)):
        raise InputError("save takes the output of an InoMassProcessor, as a Runner returns it")
    # The order in which workers finish must not show.
    output = dict(sorted(output.items()))
    paths = sorted({chunk.file.path for each in output.values() for chunk in each["chunks"]})
    with work_folder(Path(folder)) as work:
        return RunSummary.of(write_output(output, work, paths, [], []))


def write_output(
    output: Mapping[str, Any],
    work: Path,
    paths: list[str],
    skipped: list[SkippedFile],
    announced: list[str],
) -> Summary:
    """Write a processor's output in the order of `paths`. `announced` warnings are not repeated."""
    settings = _settings(output)
    rank = {path: index for index, path in enumerate(dict.fromkeys(paths))}

    def place(chunk: ChunkRecord) -> tuple[int, str, int]:
        return rank[chunk.file.path], chunk.file.identity, chunk.start

    every_chunk = sorted((chunk for each in output.values() for chunk in each["chunks"]), key=place)
    unseen = _points_without_events(every_chunk)
    scans = {chunk.dataset for chunk in every_chunk if chunk.point}
    output = {n: each for n, each in output.items() if n not in scans or each["cutflow"]["events"]}
    evidence, pieces = {}, {}
    for name, dataset in output.items():
        chunks = zip(dataset["chunks"], _pieces(name, dataset), strict=True)
        pieces[name] = [piece for _, piece in sorted(chunks, key=lambda each: place(each[0]))]
        first = min(dataset["chunks"], key=place)
        if isinstance(first.declared, InputError):
            raise first.declared
        records = sorted([*dataset["chunks"], *unseen.pop(name, ())], key=place)
        evidence[name] = Evidence(first.declared, _files(name, records), first.point)
    empty_points = {name: _files(name, records) for name, records in unseen.items()}

    verdicts = settle_roles(evidence, settings.config)
    warnings = [text for each in output.values() for text in sorted(each["warnings"])]
    warnings += [text for each in verdicts.values() for text in each.warnings]
    checks: dict[str, list[Any]] = {}
    for chunk in every_chunk:
        checks.setdefault(chunk.dataset, []).append((chunk.file.path, chunk.checks))
    warnings += [text for name, files in checks.items() for text in suspect_cuts(name, files)]
    for text in dict.fromkeys(warnings):
        if text not in announced:
            logging.getLogger("inomass").warning(text)
    datasets = {
        name: Contribution(
            verdicts[name].sample,
            evidence[name].files,
            [(Tally(**{field.name: each[field.name] for field in fields(Tally)}), 1.0)],
            pieces[name],
        )
        for name, each in output.items()
    }
    return write_outputs(work, datasets, settings, skipped, announced + warnings, empty_points)


def _points_without_events(chunks: list[ChunkRecord]) -> dict[str, list[ChunkRecord]]:
    """By dataset, the chunks of a scan that lack a point but count in its sum of weights."""
    files: dict[tuple[str, str, str], list[ChunkRecord]] = {}
    for chunk in chunks:
        if chunk.generated is not None and chunk.file.identity:
            files.setdefault((chunk.dataset, chunk.file.path, chunk.file.identity), []).append(
                chunk
            )
    unseen: dict[str, list[ChunkRecord]] = {}
    for own in files.values():
        generated, seen = own[0].generated or {}, {(chunk.point, chunk.start) for chunk in own}
        points = [*(chunk.point for chunk in own), *filter(generated.get, generated)]
        ranges = {chunk.start: chunk for chunk in own}.values()
        for point, chunk in product(filter(None, dict.fromkeys(points)), ranges):
            if (point, chunk.start) not in seen:
                file = chunk.file.for_point(generated.get(point))
                blank = replace(chunk, file=file, point=point, sum_of_weights=0.0)
                unseen.setdefault(point_name(chunk.dataset, point), []).append(blank)
    return unseen


def _settings(output: Mapping[str, Any]) -> Settings:
    settings, *others = set[Settings]().union(*(each["settings"] for each in output.values()))
    if others:
        raise InputError("the output was made by processors with different configurations")
    if not any(chunk.masked for each in output.values() for chunk in each["chunks"]):
        return settings
    config, digests = settings.config, settings.config_digests
    selection = config.selection.replace(cut=both(MASKED_BEFORE, config.selection.cut))
    digests = digests | {"selection": digest(digests["selection"], MASKED_BEFORE)}
    return Settings(config.replace(selection=selection), digests, settings.user_histograms)


def _pieces(name: str, dataset: Mapping[str, Any]) -> list[Piece]:
    """Each table is a list with one item for each chunk that has it."""
    if not all(chunk.tables for chunk in dataset["chunks"]):
        raise InputError(f"dataset {name!r} has no candidates: save needs keep_candidates=True")
    items = {table: iter(dataset[table]) for chunk in dataset["chunks"] for table in chunk.tables}

    def source(rows: Any) -> Any:
        if isinstance(rows, StoredPart):
            return rows
        return lambda columns: [to_arrow(rows[list(columns)] if columns else rows)]

    return [
        Piece({table: source(next(items[table])) for table in chunk.tables})
        for chunk in dataset["chunks"]
    ]


def _files(name: str, chunks: list[ChunkRecord]) -> list[FileRecord]:
    files = []
    for _, group in groupby(chunks, key=lambda chunk: (chunk.file.path, chunk.file.identity)):
        own = list(group)
        file, total = own[0].file, sum(chunk.sum_of_weights for chunk in own)
        if not file.path:  # Events from memory: every chunk stands for itself.
            files += [c.file.restricted([(0, c.file.entries)], c.sum_of_weights) for c in own]
            continue
        processes = sorted({process for chunk in own for process in chunk.file.processes})
        in_picobarns = any(chunk.file.in_picobarns for chunk in own)
        file = file.model_copy(update={"processes": processes, "in_picobarns": in_picobarns})
        if any(first.stop > second.start for first, second in pairwise(own)):
            raise InputError(f"{file.path}: was processed twice in dataset {name!r}; list it once")
        files.append(file.restricted([(chunk.start, chunk.stop) for chunk in own], total))
    return files
