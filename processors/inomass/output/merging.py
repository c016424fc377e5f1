"""Adding the outputs of separate jobs."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from inomass.config.datasets import Sample
from inomass.errors import InputError
from inomass.filenames import COLLISIONS, NO_OSSF, TABLES
from inomass.filesets.records import FileRecord
from inomass.filesets.roles import stored_cross_section
from inomass.output.plausibility import OUTSIDE_TABLES
from inomass.output.reading import StoredRun
from inomass.output.summary import DatasetRecord, Summary
from inomass.output.writing import Contribution, Piece, work_folder, write_outputs


def merge_folders(folders: Sequence[Path], output: Path) -> Summary:
    """Write what one job over all the inputs would have: a split dataset is normalised anew."""
    runs = [StoredRun(folder) for folder in folders]
    if output.exists() and any(output.samefile(folder) for folder in folders):
        raise InputError(f"{output}: is one of the folders to be merged; choose another output")
    _check_configurations(runs)
    _check_no_overlap(runs)

    names = dict.fromkeys(name for run in runs for name in run.summary.datasets)
    empty_points: dict[str, list[FileRecord]] = {}
    for run in runs:
        for name, files in run.summary.empty_points.items():
            empty_points.setdefault(name, []).extend(files)
    datasets = {name: _contribution(name, runs, empty_points.pop(name, [])) for name in names}
    read = {(name, file.path) for name, each in datasets.items() for file in each.files}
    skipped = [file for run in runs for file in run.summary.skipped_files]
    skipped = [file for file in skipped if (file.dataset, file.path) not in read]
    warnings = _unchecked(runs)
    for text in warnings:
        logging.getLogger("inomass").warning(text)
    recounted = "duplicates", OUTSIDE_TABLES
    earlier = (text for run in runs for text in run.summary.warnings)
    warnings += [text for text in earlier if not any(words in text for words in recounted)]
    with work_folder(output) as work:
        settings = runs[0].summary.settings
        return write_outputs(work, datasets, settings, skipped, warnings, empty_points)


def _contribution(name: str, runs: Sequence[StoredRun], empty: list[FileRecord]) -> Contribution:
    """The `empty` files have none of this point's events, but count in its sum of weights."""
    records = [(run, run.summary.datasets[name]) for run in runs if name in run.summary.datasets]
    sample, files = records[0][1].sample, [file for _, record in records for file in record.files]
    declared, pieces = _as_declared(records[0][1]), []
    for run, record in records:
        if _as_declared(record) != declared:
            raise InputError(
                f"{run.folder}: dataset {name!r} has another role or normalisation than before"
            )
        stored = (table for table in TABLES if (run.folder / f"{table}.parquet").exists())
        stored = (table for table in stored if table != NO_OSSF or run.has_no_ossf([name]))
        readers = {table: partial(run.tables, table, [name]) for table in stored}
        pieces.append(Piece(readers, record.scale))
    if sample.cross_section and not declared.cross_section:
        sample = sample.replace(cross_section=stored_cross_section(files))
        if not sample.cross_section:
            raise InputError(f"the files of dataset {name!r} store different cross-sections")
    return Contribution(
        sample,
        files + empty,
        ((run.tally(name), record.scale) for run, record in records),
        pieces,
        sum(record.duplicates for _, record in records),
    )


def _as_declared(record: DatasetRecord) -> Sample:
    """Without what may differ from job to job: a cross-section that the files estimate."""
    sample = record.sample
    if sample.role == "data":
        return sample.replace(luminosity=None)
    estimated = sample.cross_section == stored_cross_section(record.files)
    return sample.replace(cross_section=None) if estimated else sample


def _unchecked(runs: Sequence[StoredRun]) -> list[str]:
    """Recorded data can be searched for duplicates only if its collisions were stored."""
    recorded = [
        run
        for run in runs
        if any(
            file.recorded and not each.sample.weight_branch
            for each in run.summary.datasets.values()
            for file in each.files
        )
    ]
    return [
        f"{run.folder} lists no collisions, so it was not searched for those of the other jobs"
        for run in recorded
        if len(recorded) > 1 and not (run.folder / f"{COLLISIONS}.parquet").exists()
    ]


def _check_configurations(runs: Sequence[StoredRun]) -> None:
    first = runs[0]
    for run in runs[1:]:
        own, wanted = run.summary.config_digests, first.summary.config_digests
        tables = [name for name in wanted | own if own.get(name) != wanted.get(name)]
        if tables:
            raise InputError(
                f"{run.folder}: its configuration differs from that of {first.folder} "
                f"in [{'], ['.join(tables)}]"
            )
        if run.summary.user_histograms != first.summary.user_histograms:
            raise InputError(f"{run.folder}: its own histograms differ from {first.folder}'s")


def _check_no_overlap(runs: Sequence[StoredRun]) -> None:
    """The data's files may serve again under a weight branch, as a fake-factor estimate."""
    seen: dict[tuple[str, str | None], list[tuple[StoredRun, int, int]]] = {}
    for run in runs:
        datasets = run.summary.datasets.values()
        for file, branch in (
            (f, each.sample.weight_branch) for each in datasets for f in each.files
        ):
            earlier = seen.setdefault((file.identity, branch), []) if file.identity else []
            for start, stop in file.ranges or [(0, file.entries or 1)]:
                for other, low, high in earlier:
                    if other is not run and low < stop and start < high:
                        raise InputError(
                            f"{run.folder}: overlaps with {other.folder}: both read {file.path}"
                        )
                earlier.append((run, start, stop))
