"""Adding the outputs of separate jobs."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from inomass.errors import InputError
from inomass.output.reading import StoredRun
from inomass.output.summary import Summary
from inomass.output.writing import Contribution, Part, work_folder, write_outputs


def merge(folders: Sequence[Path], output: Path) -> Summary:
    """Write what one job over all the inputs would have: a split dataset is normalised anew."""
    runs = [StoredRun(folder) for folder in folders]
    if output.exists() and any(output.samefile(folder) for folder in folders):
        raise InputError(f"{output}: is one of the folders to be merged; choose another output")
    _check_configurations(runs)
    _check_no_overlap(runs)

    def parts(name: str) -> Iterator[Part]:
        for run in runs:
            if record := run.summary.datasets.get(name):
                tables = lambda table, run=run: run.tables(table, [name])  # noqa: E731
                yield Part(run.tally(name), tables, record.scale)

    datasets: dict[str, Contribution] = {}
    for run in runs:
        for name, record in run.summary.datasets.items():
            dataset = datasets.setdefault(name, Contribution(record.sample, [], parts(name)))
            if dataset.sample != record.sample:
                raise InputError(
                    f"{run.folder}: dataset {name!r} has another role or normalisation than before"
                )
            dataset.files.extend(record.files)

    read = {(name, file.path) for name, each in datasets.items() for file in each.files}
    skipped = [file for run in runs for file in run.summary.skipped_files]
    skipped = [file for file in skipped if (file.dataset, file.path) not in read]
    warnings = list(dict.fromkeys(text for run in runs for text in run.summary.warnings))
    first = runs[0].summary
    with work_folder(output) as work:
        return write_outputs(work, datasets, first.config, first.config_digests, skipped, warnings)


def _check_configurations(runs: Sequence[StoredRun]) -> None:
    first = runs[0]
    for run in runs[1:]:
        digests = run.summary.config_digests
        tables = [
            name for name, d in first.summary.config_digests.items() if digests.get(name) != d
        ]
        if tables:
            raise InputError(
                f"{run.folder}: its configuration differs from that of {first.folder} "
                f"in [{'], ['.join(tables)}]"
            )


def _check_no_overlap(runs: Sequence[StoredRun]) -> None:
    seen: dict[str, StoredRun] = {}
    for run in runs:
        for record in run.summary.datasets.values():
            for file in record.files:
                if (earlier := seen.setdefault(file.identity, run)) is not run:
                    raise InputError(
                        f"{run.folder}: overlaps with {earlier.folder}: both read {file.path}"
                    )
