"""`inomass inspect`: what `inomass run` would do with the same inputs."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from inomass.config import Config, ConfigLike
from inomass.config.datasets import BARE_DATASET
from inomass.errors import InputError
from inomass.events.cut_checks import CHECKED_ENTRIES, CutCheck, check_cuts, suspect_cuts
from inomass.filesets.datasets import Input, collect_datasets
from inomass.filesets.roles import (
    Evidence,
    Verdict,
    normalisation,
    settle_roles,
    stored_cross_section,
    stored_processes,
)
from inomass.filesets.screening import CheckedFile, screen
from inomass.formats.branches import Branches
from inomass.formats.files import EventFile, open_events
from inomass.formats.plan import Plan
from inomass.formats.scans import MARK
from inomass.formats.storage import last_file
from inomass.processor import InoMassProcessor
from inomass.running.executors import start_workers
from inomass.running.job import is_small

_FILES_LISTED, _GROUPS_LISTED = 5, 12
_ORIGINS = {"Runs": "Runs", "events": "the events (no Runs tree)"}
_STORED = ", as the files store it"
_OF_A_POINT = ("masses", "sum of weights", "cross-section", "scale")


@dataclass
class Inspection:
    """Facts about each dataset and each file left out, and what `run` would warn of or refuse."""

    datasets: dict[str, dict[str, str]] = field(default_factory=dict)
    unusable: dict[str, dict[str, str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def inspect(inputs: Iterable[Input], config: ConfigLike, workers: int | None) -> Inspection:
    settings = InoMassProcessor(config).config  # Checks the files that the configuration names.
    datasets, problems = collect_datasets(inputs)
    notes = []
    for index, dataset in enumerate(datasets):
        if dataset.name == BARE_DATASET and (primary := settings.selection.primary_datasets):
            declared = dataset.declared.replace(primary_dataset=primary[0].name)
            datasets[index] = dataset._replace(declared=declared)
            notes.append(
                f"bare files were checked as {primary[0].name}; if they are recorded, `run` needs "
                "a description that names their primary dataset"
            )
    with start_workers("iterative" if is_small(datasets) else None, workers, None) as team:
        screening = screen(datasets, settings, team.map, "", trial=_try_cuts)
    last_file.forget()
    problems += screening.problems + [f"{file.path}: {file.reason}" for file in screening.skipped]
    found = Inspection(warnings=notes + screening.warnings, problems=problems)
    for name, *_ in datasets:
        own = (file for file in screening.files if file.dataset == name)
        found.warnings += suspect_cuts(name, ((file.path, file.tried or ()) for file in own))
    usable = {file.path for file in screening.files}
    unusable = (each for dataset in datasets for each in dataset.files if each.path not in usable)
    for location in islice(unusable, _FILES_LISTED):
        with suppress(InputError), open_events(*location[:2], settings.input) as file:
            found.unusable[location.path] = _contents(file)
    evidence, described = screening.evidence(datasets), set[str]()
    try:
        for name, verdict in settle_roles(evidence, settings).items():
            paths = {file.path for file in evidence[name].files}
            files = [file for file in screening.files if file.path in paths]
            facts = _normalisation(name, evidence[name], verdict)
            if evidence[name].point and paths <= described:  # A scan's files are described once.
                facts = {title: facts[title] for title in facts if title in _OF_A_POINT}
            else:
                facts |= _reading(files)
            found.datasets[name], described = facts, described | paths
            found.warnings += verdict.warnings
    except InputError as error:
        found.problems.append(str(error))
    return found


def _try_cuts(file: EventFile, plan: Plan, config: Config) -> list[CutCheck]:
    first = file.read(plan.branches, 0, min(CHECKED_ENTRIES, file.facts.entries))
    with np.errstate(all="ignore"):
        return check_cuts(Branches(first, plan.configured), plan, config)


def _contents(file: EventFile) -> dict[str, str]:
    """What a mapping could be written from."""
    groups = Counter(name.replace(".", "_").partition("_")[0] for name in file.names)
    largest = ", ".join(f"{name} ({n})" for name, n in groups.most_common(_GROUPS_LISTED))
    return {
        "container": _container(file),
        "events": f"{file.facts.entries:,}",
        "branches": f"{len(file.names):,}, mostly {largest}",
    }


def _container(file: EventFile | CheckedFile) -> str:
    return file.kind + (f" {file.tree!r}" if file.tree else "")


def _normalisation(name: str, dataset: Evidence, verdict: Verdict) -> dict[str, str]:
    sample, files = verdict.sample, dataset.files
    paths = [file.path for file in files]
    more = [f"and {len(paths) - _FILES_LISTED:,} more"] * (len(paths) > _FILES_LISTED)
    events = sum(file.entries_read for file in files)
    facts = {
        "role": f"{sample.role}: {verdict.reason}",
        "files": "\n".join([f"{len(paths):,}", *paths[:_FILES_LISTED], *more]),
        "events": f"{events:,}" + " in these files, of all points" * bool(dataset.point),
    }
    if sample.masses:
        facts["masses"] = "m1, m2, mC = {:g}, {:g}, {:g} GeV".format(*sample.masses)
    if not all(file.recorded for file in files):
        origins = " and ".join(sorted({_ORIGINS[file.sum_of_weights_from] for file in files}))
        total = f"{sum(file.sum_of_weights for file in files):.6g}, from {origins}"
        processes = stored_processes(files)
        if processes:
            total = " and ".join(f"{each.sum_of_weights:.6g}" for each in processes) + _STORED
        facts["sum of weights"] = (
            f"{given:.6g}, as given" if (given := sample.sum_of_weights) else total
        )
        facts["cross-section"] = "none"
        at = f", at {sample.luminosity:g} fb⁻¹" if sample.luminosity else ", not applied"
        estimate = stored_cross_section(files)
        if value := sample.cross_section or estimate:
            origin = _STORED * (value == estimate)
            facts["cross-section"] = (
                f"{value:g} pb{origin}{at if sample.cross_section else ', not applied'}"
            )
        elif processes:
            values = " and ".join(f"{each.cross_section:g}" for each in processes)
            facts["cross-section"] = f"{values} pb{_STORED}{at}"
        if any(file.in_picobarns for file in files):
            scale = normalisation(name, sample, files)
            each = (scale * xs / (sample.sum_of_weights or sumw) for xs, sumw in processes)
            return facts | {"scale": " and ".join(f"{value:.6g}" for value in each)}
    return facts | {"scale": f"{normalisation(name, sample, files):.6g}"}


def _reading(files: list[CheckedFile]) -> dict[str, str]:
    """Where files differ, each way is given with their number."""
    ways: dict[str, Counter[str]] = {}
    for file in [file for file in files if file.facts.entries] or files:
        plan, layout = file.plan, file.plan.layout
        factors = " × ".join(filter(None, [layout.weight, *layout.scale_factors]))
        weighted = f", weighted by {factors}" if factors else ""
        absent = [
            name.replace("_", " ") + " numbers"
            for name in ("run", "luminosity_block", "event")
            if not getattr(layout, name)
        ]
        facts = {
            "container": _container(file),
            "read as": f"{plan.preset}, in {layout.unit}",
            "kind": "recorded data" if plan.recorded else f"simulation{weighted}",
            **({"collections": ", ".join(plan.collections.values())} if plan.collections else {}),
            "missing momentum": plan.met,
            **{f"{flavour} isolation": text for flavour, text in plan.isolation.items()},
            "branches read": ", ".join(n for n in plan.branches if not n.startswith(MARK)),
            "missing": "; ".join(absent) or "nothing",
        }
        for title, text in facts.items():
            ways.setdefault(title, Counter())[text] += 1
    return {
        title: "\n".join(
            f"{text} ({n} files)" if len(each) > 1 else text for text, n in each.items()
        )
        for title, each in ways.items()
    }
