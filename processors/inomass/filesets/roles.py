"""Each dataset's role and scale, from what the user declared and what its files are."""

from collections.abc import Mapping
from statistics import fmean
from typing import NamedTuple

from inomass.config import Config
from inomass.config.datasets import BARE_DATASET, FEMTOBARNS_PER_PICOBARN, Declaration, Role, Sample
from inomass.errors import InputError, refuse
from inomass.filesets.records import FileRecord
from inomass.formats.normalisation import StoredProcess

# Estimates of one process's cross-section agree far better than this, even from a hundred events.
_SAME_PROCESS = 1.25
_NAMES_LISTED = 4


class Evidence(NamedTuple):
    """`point` is the dataset's label in a signal scan."""

    declared: Declaration
    files: list[FileRecord]
    point: str = ""


class Verdict(NamedTuple):
    sample: Sample
    reason: str
    warnings: list[str]


def settle_roles(datasets: Mapping[str, Evidence], config: Config) -> dict[str, Verdict]:
    """A role follows the user's word, and else the files. A contradiction is an error."""
    refuse(problem for name, each in datasets.items() for problem in _problems(name, each, config))
    clear = {name: _clear_role(name, each) for name, each in datasets.items()}
    beside_data = any(role == "data" for role, _ in clear.values())
    verdicts = {}
    remarks: dict[str, list[str]] = {}
    for name, dataset in datasets.items():
        declared, files = dataset.declared, dataset.files
        luminosity = declared.luminosity or config.weights.luminosity
        role, reason = clear[name]
        if role is None:
            role = "background" if beside_data else "signal"
            reason += " beside data" if beside_data else ", and there is no data"
        table = declared.model_dump(include=set(Sample.model_fields)) | {"role": role}
        if role == "data":
            table |= {"cross_section": None, "masses": None}
        elif luminosity and not declared.cross_section:
            table["cross_section"] = stored_cross_section(files)
        if table["cross_section"] or any(file.in_picobarns for file in files):
            table["luminosity"] = luminosity
        elif role != "data":
            table["luminosity"] = None
        sample = Sample(**table)
        verdicts[name] = Verdict(sample, reason, [])
        remark = _remark(sample, dataset, luminosity)
        if luminosity and _kinds(files) == {False} and all(r == "data" for r, _ in clear.values()):
            remark = (
                f"is measured as data, so it is not scaled to the luminosity of {luminosity:g} "
                "fb⁻¹; give it the role signal or background in a dataset description"
            )
        if remark:
            remarks.setdefault(remark, []).append(name)
    for remark, names in remarks.items():
        verdicts[names[0]].warnings.append(_named(names, remark))

    measured = [n for n, each in verdicts.items() if each.sample.role == "data"]
    if len({f.recorded for name in measured for f in datasets[name].files if f.entries}) > 1:
        verdicts[measured[0]].warnings.append(
            f"recorded and simulated events are measured together, as {', '.join(measured)}"
        )
    return verdicts


def normalisation(name: str, sample: Sample, files: list[FileRecord]) -> float:
    """σ·L over the sum of generator weights of what was read, or 1 if the dataset is not scaled."""
    entries = sum({file.identity or id(file): file.entries for file in files}.values())
    if not (sample.luminosity and entries) or _kinds(files) == {True}:
        return 1.0
    share = sum(file.entries_read for file in files) / entries
    if any(file.in_picobarns for file in files):
        return FEMTOBARNS_PER_PICOBARN * sample.luminosity / share
    if not sample.cross_section:
        return 1.0
    whole = sample.sum_of_weights or sum(each.sum_of_weights for each in stored_processes(files))
    total = whole * share if whole else sum(file.sum_of_weights for file in files)
    if total <= 0:
        raise InputError(f"dataset {name!r}: its generator weights sum to {total:g}")
    return sample.cross_section * FEMTOBARNS_PER_PICOBARN * sample.luminosity / total


def stored_cross_section(files: list[FileRecord]) -> float | None:
    """The mean of the estimates in Delphes files, in pb, if they are all of one process."""
    estimates = {file.identity or id(file): file for file in files if file.entries}.values()
    values = [file.cross_section or 0.0 for file in estimates]
    if not (values and 0 < max(values) < _SAME_PROCESS * min(values)):
        return None
    return fmean(values, [file.entries for file in estimates])


def stored_processes(files: list[FileRecord]) -> list[StoredProcess]:
    """Each counts once, however many files hold its events."""
    return sorted({process for file in files for process in file.processes})


def _kinds(files: list[FileRecord]) -> set[bool]:
    """Whether the files are recorded. An empty one may lack the branch that would tell."""
    return {file.recorded for file in files if file.entries}


def _clear_role(name: str, dataset: Evidence) -> tuple[Role | None, str]:
    """None for simulation, whose role depends on whether there is data."""
    declared = dataset.declared
    if dataset.point:
        return "signal", "a point of a scan"
    if declared.role:
        return declared.role, "as it was given"
    if declared.masses:
        return "signal", "it has masses"
    if declared.weight_branch and (declared.loose_leptons or _kinds(dataset.files) == {True}):
        return "background", "a fake-factor estimate"
    if declared.simulated is False:
        return "data", "its metadata say so"
    if declared.simulated is None and _kinds(dataset.files) == {True}:
        return "data", "its files are recorded"
    if declared.cross_section:
        return "background", "simulation with a cross-section"
    if name == BARE_DATASET and not (declared.simulated or declared.weight_branch):
        return "data", "bare files are the sample to be measured"
    return None, "simulation"


def _problems(name: str, dataset: Evidence, config: Config) -> list[str]:
    declared, files, _ = dataset
    problems = []
    opposite = next((f for f in files if f.entries and f.recorded == declared.simulated), None)
    if opposite:
        said, found = ("simulation", "recorded") if opposite.recorded else ("data", "simulated")
        problems.append(f"is marked as {said}, but {opposite.path} is {found}")
    elif len(_kinds(files)) > 1 and (
        declared.cross_section or not (declared.role or name == BARE_DATASET)
    ):
        problems.append("mixes recorded and simulated files")
    if declared.simulated is False and declared.role == "signal":
        problems.append("is marked as data, but has the role signal")
    bare = next((file for file in files if file.entries and not file.processes), None)
    needed = declared.cross_section and not declared.sum_of_weights and stored_processes(files)
    if bare and (needed or any(file.in_picobarns for file in files)):
        problems.append(f"has files that store their sum of weights, but {bare.path} does not")
    luminosity = declared.luminosity or config.weights.luminosity
    if declared.cross_section and not luminosity and (declared.role or _kinds(files) != {True}):
        problems.append("has a cross-section, but no luminosity; set weights.luminosity, in fb⁻¹")
    return [f"dataset {name!r} {problem}" for problem in problems]


def _remark(sample: Sample, dataset: Evidence, luminosity: float | None) -> str | None:
    """What is doubtful about a dataset's scale, to follow its name in a warning."""
    files = dataset.files
    if sample.role == "data" or not files or any(file.in_picobarns for file in files):
        return None
    if dataset.point and not sample.masses:
        return "has a label that does not end in masses, so it cannot calibrate"
    if not sample.cross_section:
        return _why_unscaled(sample, files, luminosity)
    if _kinds(files) == {True}:
        return "is recorded data, so its cross-section was not applied"
    could_store = [file for file in files if file.entries and file.preset != "delphes"]
    without = sum(file.sum_of_weights_from == "events" for file in could_store)
    if without and not (sample.sum_of_weights or stored_processes(files)):
        return (
            f"has no sum of weights in a Runs tree in {without} of {len(files)} files, "
            "so their events' weights were summed; that is wrong for a skim"
        )
    return None


def _why_unscaled(sample: Sample, files: list[FileRecord], luminosity: float | None) -> str | None:
    if sample.role == "control" or (sample.weight_branch and False not in _kinds(files)):
        return None
    stated = [file.cross_section for file in files if file.cross_section]
    if not luminosity and (stored_processes(files) or (stated and not sample.masses)):
        remedy = "set weights.luminosity, in fb⁻¹"
        return f"is not scaled to the cross-section that its files store: {remedy}"
    if not luminosity:
        return None if sample.masses else "has no cross-section and is not scaled"
    unscaled = f"is not scaled to the luminosity of {luminosity:g} fb⁻¹"
    if not stated:
        return f"has no cross-section and {unscaled}"
    if len(stated) < sum(bool(file.entries) for file in files):
        return f"{unscaled}: only some of its files store a cross-section, so give cross_section"
    return (
        f"{unscaled}: its files store cross-sections from {min(stated):g} to {max(stated):g} pb. "
        "Make a dataset of each process, or give cross_section"
    )


def _named(names: list[str], remark: str) -> str:
    """One warning for all the datasets that share a remark, as the points of a scan may."""
    others = ", ".join(map(repr, names[1:_NAMES_LISTED]))
    more = f" and {len(names) - _NAMES_LISTED:,} more" * (len(names) > _NAMES_LISTED)
    return f"dataset {names[0]!r} {remark}" + f". The same holds for {others}{more}" * bool(others)
