"""`simulate --input`: generators' files through the detector, and into datasets.

Which files belong together, and so the scale of their weights, is known only once all are read.
Until then the detector's output waits in a temporary folder, and a fault leaves nothing behind.
"""

import logging
import pickle
import re
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from inomass.errors import InputError, refuse, require_extra
from inomass.progress import progress_bar
from inomass.simulation.cascades import Truth
from inomass.simulation.event_files import Dataset, Detected, Simulation, point_name, write_events
from inomass.simulation.generator_files.contents import Content, Pooled, Run, pooled
from inomass.simulation.generator_files.hepmc import HepMCEvents
from inomass.simulation.generator_files.lhe import Part, split
from inomass.simulation.generator_files.records import Record, final_state, species
from inomass.simulation.generator_files.showering import Shower, plan_shower, showered
from inomass.simulation.generator_files.survey import LHE, GeneratorFile, survey
from inomass.simulation.spectrum import CHARGINO1, NEUTRALINO2
from inomass.workers import in_processes

# Pythia gives up on a few events in 10,000. More than this means that it cannot read them.
_MOST_LOST = 0.02

_log = logging.getLogger("inomass")


class _Task(NamedTuple):
    """A HepMC file, or a part of an LHE file with its shower. `number` tells the tasks apart."""

    file: GeneratorFile
    number: int
    lhe: tuple[Part, Shower, Run] | None = None

    @property
    def events(self) -> int:
        return len(self.lhe[0].weight) if self.lhe else self.file.events


def convert(
    paths: Sequence[Path],
    simulation: Simulation,
    *,
    slha: Path | None = None,
    phase_space: bool = False,
    taken: Collection[str] = (),
) -> dict[str, Dataset]:
    """Write an event file for each dataset that the files form, under a name that is not `taken`.

    `slha` and `phase_space` apply to LHE events that leave electroweakinos undecayed.
    """
    files = _surveyed(paths)
    with tempfile.TemporaryDirectory(prefix="inomass-") as name:
        folder = Path(name)
        tasks = _tasks(files, folder, slha, phase_space)
        contents = _detect_all(tasks, simulation, folder)
        for file in files:
            _check(file, contents[file.path])
        groups, datasets = pooled(list(contents.values())), dict[str, Dataset]()
        for group in groups:
            label = _name(group, groups, {*taken, *datasets})
            path = write_events(simulation, label, _rescaled(group, tasks, folder))
            datasets[label] = Dataset(
                path,
                "signal" if group.is_signal else "background",
                sum(each.events for each in group.files),
                group.cross_section,
                group.files[0].run.energy,
                group.masses if group.is_signal else None,
            )
            if group.is_signal and not group.masses:
                _log.warning(
                    f"{group.files[0].path}: its events do not show all of χ̃₁⁰, χ̃₂⁰ and χ̃₁±, so "
                    f"the dataset {label!r} has no masses. Add them to datasets.toml for `limits`"
                )
    return datasets


def _surveyed(paths: Sequence[Path]) -> list[GeneratorFile]:
    files, problems = dict[Path, GeneratorFile](), []
    for path in paths:
        if path.resolve() in files:
            _log.warning(f"{path} is listed twice, and is read once")
            continue
        try:
            files[path.resolve()] = survey(path)
        except InputError as error:
            problems.append(str(error))
    refuse(problems)
    for file in files.values():
        readers = ("pylhe", "pythia8mc") if file.format is LHE else ("pyhepmc",)
        require_extra("simulate", f"reading {file.path}", "particle", *readers)
    return list(files.values())


def _tasks(
    files: list[GeneratorFile], folder: Path, slha: Path | None, phase_space: bool
) -> list[_Task]:
    tasks: list[_Task] = []
    with progress_bar("Reading", sum(each.events for each in files)) as advance:
        for file in files:
            if file.format is LHE:
                own = Path(tempfile.mkdtemp(dir=folder))
                events = split(file, own)
                shower = plan_shower(file.path, events, own, slha, phase_space=phase_space)
                for part in events.parts:
                    tasks.append(_Task(file, len(tasks), (part, shower, events.run)))
            else:
                tasks.append(_Task(file, len(tasks)))
            advance(file.events)
    showers = [each.lhe[1] for each in tasks if each.lhe]
    if slha and not showers:
        raise InputError("--slha applies to LHE files, as HepMC events have decayed already")
    if phase_space and not any(each.signal for each in showers):
        raise InputError("--phase-space applies only to LHE files with undecayed electroweakinos")
    return tasks


def _detect_all(tasks: list[_Task], simulation: Simulation, folder: Path) -> dict[Path, Content]:
    contents: dict[Path, Content] = {}
    workers = 1 if len(tasks) == 1 else simulation.workers
    with progress_bar("Simulating", sum(each.events for each in tasks)) as advance:
        # Only this process can move the bar, so a worker's events count when its task is done.
        work = partial(_detect, simulation, folder, advance if workers == 1 else None)
        with closing(in_processes(work, tasks, workers)) as results:
            for task, content in zip(tasks, results, strict=True):
                if contents.setdefault(content.path, content) is not content:
                    contents[content.path].extend(content)
                advance(0 if workers == 1 else task.events)
    return contents


def _detect(
    simulation: Simulation, folder: Path, advance: Callable[[float], None] | None, task: _Task
) -> Content:
    """A task has its own seed, so the result does not depend on the number of workers."""
    rng, content = np.random.default_rng([simulation.seed, task.number]), Content(task.file.path)
    hepmc = HepMCEvents(task.file)
    batches: Iterable[tuple[Record, Truth | None]] = ((each, None) for each in hepmc)
    if task.lhe:
        batches = showered(*task.lhe[:2], rng)
    with (folder / f"{task.number}.pickle").open("wb") as waiting:
        for record, decayed in batches:
            kinds = species(record.particles.pdg_id)
            final = final_state(record, kinds, decayed)
            content.add(record, kinds, final)
            detected = simulation.detect(
                final.truth, record.weight, rng, final.lepton_columns, final.heavy_flavour
            )
            pickle.dump(detected, waiting)
            if advance:
                advance(len(record.weight))
    content.run = task.lhe[2] if task.lhe else hepmc.run
    if task.lhe and content.masses.keys() & {NEUTRALINO2, CHARGINO1}:
        content.masses |= task.lhe[1].masses
    return content


def _check(file: GeneratorFile, content: Content) -> None:
    if (lost := file.events - content.events) > _MOST_LOST * file.events + (content.events > 0):
        raise InputError(
            f"{file.path}: Pythia could not shower {lost} of its {file.events} events. Check "
            "their colour flow, and that the header declares every new particle and its decays"
        )
    if content.sum_of_weights <= 0:
        raise InputError(f"{file.path}: its weights sum to {content.sum_of_weights:g}")
    if not content.run.cross_section:
        _log.warning(f"{file.path} states no cross-section. Add one to datasets.toml, in pb")
    if content.undecayed:
        codes = ", ".join(map(str, sorted(content.undecayed)))
        _log.warning(f"{file.path}: some events end in an undecayed {codes}, which gives no lepton")


def _name(group: Pooled, groups: list[Pooled], taken: set[str]) -> str:
    """A signal is named as our own are, and anything else after its first file."""
    stem = re.sub(r"\.(lhe|hepmc).*", "", group.files[0].path.name, flags=re.IGNORECASE)
    name = re.sub(r"[^A-Za-z0-9_-]", "_", stem)[:60] or "events"
    if group.is_signal and sum(each.is_signal for each in groups) == 1:
        name = "signal"
    elif group.is_signal and group.masses:
        name = point_name(group.masses)
    used = {each.lower() for each in taken}  # Some file systems ignore case.
    candidates = (f"{name}_{number}" if number > 1 else name for number in count(1))
    return next(each for each in candidates if each.lower() not in used)


def _rescaled(group: Pooled, tasks: list[_Task], folder: Path) -> Iterator[Detected]:
    for file, scale in group.scales():
        for task in (each for each in tasks if each.file.path == file.path):
            with (folder / f"{task.number}.pickle").open("rb") as waiting:
                while waiting.peek(1):
                    columns, weight = pickle.load(waiting)
                    scaled = (scale * columns["genWeight"].astype(float)).astype(np.float32)
                    yield Detected(columns | {"genWeight": scaled}, scale * weight)
