"""Each dataset's role and scale, from what the user declared and what its files are."""

from collections.abc import Mapping
from typing import NamedTuple

from inomass.config import Config
from inomass.config.datasets import BARE_DATASET, FEMTOBARNS_PER_PICOBARN, Declaration, Role, Sample
from inomass.errors import InputError, refuse
from inomass.filesets.records import FileRecord
from inomass.formats.normalisation import StoredProcess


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
    clear = {name: _clear_role(name, each, len(datasets)) for name, each in datasets.items()}
    beside_data = any(role == "data" for role, _ in clear.values())
    verdicts = {}
    for name, (declared, files, point) in datasets.items():
        role, reason = clear[name]
        if role is None:
            role = "background" if beside_data else "signal"
            reason += " beside data" if beside_data else ", and there is no data"
        table = declared.model_dump(include=set(Sample.model_fields)) | {"role": role}
        if role == "data":
            table |= {"cross_section": None, "masses": None}
        if table["cross_section"] or any(file.in_picobarns for file in files):
            table["luminosity"] = declared.luminosity or config.weights.luminosity
        elif role != "data":
            table["luminosity"] = None
        sample = Sample(**table)
        verdicts[name] = Verdict(sample, reason, _warnings(name, sample, files, point))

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


def stored_processes(files: list[FileRecord]) -> list[StoredProcess]:
    """Each counts once, however many files hold its events."""
    return sorted({process for file in files for process in file.processes})


def _kinds(files: list[FileRecord]) -> set[bool]:
    """Whether the files are recorded. An empty one may lack the branch that would tell."""
    return {file.recorded for file in files if file.entries}


def _clear_role(name: str, dataset: Evidence, datasets: int) -> tuple[Role | None, str]:
    """None for simulation, whose role depends on whether there is data."""
    declared = dataset.declared
    if dataset.point:
        alone = datasets == 1 and name == dataset.point and not declared.cross_section
        return ("data", "the only point of a scan") if alone else ("signal", "a point of a scan")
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


def _warnings(name: str, sample: Sample, files: list[FileRecord], point: str) -> list[str]:
    if sample.role == "data" or not files or any(file.in_picobarns for file in files):
        return []
    if stored_processes(files):
        unscaled = f"dataset {name!r} is not scaled to the cross-section that its files store"
        return [] if sample.cross_section else [f"{unscaled}: set weights.luminosity, in fb⁻¹"]
    if point and not sample.masses:
        return [f"the label of the point {name!r} does not end in masses, so it cannot calibrate"]
    if not sample.cross_section:
        estimate = sample.weight_branch and False not in _kinds(files)
        needless = sample.masses or sample.role == "control" or estimate
        return [] if needless else [f"dataset {name!r} has no cross-section and is not scaled"]
    if _kinds(files) == {True}:
        return [f"dataset {name!r} is recorded data, so its cross-section was not applied"]
    could_store = [file for file in files if file.entries and file.preset != "delphes"]
    without = sum(file.sum_of_weights_from == "events" for file in could_store)
    if without and not sample.sum_of_weights:
        return [
            f"dataset {name!r}: {without} of {len(files)} files have no sum of weights in a Runs "
            "tree, so their events' weights were summed; that is wrong for a skim"
        ]
    return []
