"""What a generator's file holds, and which files together form a dataset."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

import numpy as np

from inomass.simulation.cascades import joined
from inomass.simulation.generator_files.records import PROMPT, FinalState, Record, Species, is_new
from inomass.simulation.spectrum import CHARGINO1, HIGGS, LSP, NEUTRALINO2, NEUTRALINOS

_TOP, _GLUINO = 6, 1_000_021
_UNSTABLE = (_TOP, 15, 23, 24, HIGGS, _GLUINO, *NEUTRALINOS[1:])
_MEASURED = (LSP, NEUTRALINO2, CHARGINO1)
# In GeV: less than the step of any grid of the measured masses.
_SAME_MASS = 0.1
# Two runs of one process agree within so many standard deviations, plus a share for their settings.
_SIGMAS, _SHARE = 4, 0.02

Member = TypeVar("Member")


class Run(NamedTuple):
    """What a file states: the cross-section and its error in pb, and the energy in TeV."""

    cross_section: float | None = None
    error: float = 0.0
    energy: float | None = None

    @staticmethod
    def collision_energy(one_beam: float, other_beam: float) -> float:
        return round(2e-3 * math.sqrt(abs(one_beam * other_beam)), 4)


@dataclass
class Content:
    """A file's events in summary.

    Attributes
    ----------
    masses
        Of the new particles, in GeV.
    containing
        How many events contain each new particle, top, Higgs boson or prompt lepton.
    channels
        The sets of new particles that occur in one event.
    undecayed
        The unstable particles, and the new charged ones, that some event ends with.
    """

    path: Path
    run: Run = field(default_factory=Run)
    events: int = 0
    sum_of_weights: float = 0.0
    masses: dict[int, float] = field(default_factory=dict)
    containing: Counter[int] = field(default_factory=Counter)
    channels: set[frozenset[int]] = field(default_factory=set)
    undecayed: set[int] = field(default_factory=set)

    def add(self, record: Record, kinds: Species, final: FinalState) -> None:
        codes = np.abs(record.particles.pdg_id)
        heavy = record.particles.take(
            np.flatnonzero(kinds.new | (codes == _TOP) | (codes == HIGGS))
        )
        prompt = final.truth.leptons.take(np.flatnonzero(final.lepton_columns["origin"] == PROMPT))
        event, pdg_id, _ = joined([heavy, prompt])
        in_event = defaultdict[int, set[int]](set)
        for number, code in set(zip(event.tolist(), pdg_id.tolist(), strict=True)):
            self.containing[code] += 1
            if is_new(abs(code)):
                in_event[number].add(code)
        self.channels.update(map(frozenset, in_event.values()))
        for code in set(codes[kinds.new].tolist()) - self.masses.keys():
            self.masses[code] = round(float(np.median(np.abs(record.mass[codes == code]))), 3)
        self.undecayed.update(np.intersect1d(_UNSTABLE, codes[record.final]).tolist())
        self.undecayed.update(codes[record.final & kinds.new & kinds.charged].tolist())
        self.events += len(record.weight)
        self.sum_of_weights += float(record.weight.sum())

    def extend(self, other: Self) -> None:
        """Take in a later part of the same file."""
        self.run = other.run
        self.events += other.events
        self.sum_of_weights += other.sum_of_weights
        self.masses = other.masses | self.masses
        self.containing += other.containing
        self.channels |= other.channels
        self.undecayed |= other.undecayed


class Pooled(NamedTuple):
    """A dataset: the files of each of its processes."""

    processes: list[list[Content]]

    @property
    def files(self) -> list[Content]:
        return [file for process in self.processes for file in process]

    @property
    def is_signal(self) -> bool:
        return bool(self.files[0].channels)

    @property
    def cross_section(self) -> float | None:
        """In pb: the mean over the files of a process, summed over the processes."""
        return sum(map(_cross_section, self.processes)) or None

    @property
    def masses(self) -> tuple[float, float, float] | None:
        known = {code: mass for file in self.files for code, mass in file.masses.items()}
        m1, m2, mc = (known.get(code, 0.0) for code in _MEASURED)
        return (m1, m2, mc) if 0 < m1 < min(m2, mc) else None

    def scales(self) -> Iterable[tuple[Content, float]]:
        """For each file, the factor that gives its weights their share, and all a mean of one."""
        for process in self.processes:
            share = _cross_section(process) / self.cross_section if self.cross_section else 1
            mean_weight = share * _events(self.files) / _events(process)
            yield from ((file, mean_weight * file.events / file.sum_of_weights) for file in process)


def pooled(files: list[Content]) -> list[Pooled]:
    """Runs of one process are averaged, and different channels of one signal are added."""
    processes = _grouped(files, lambda group, file: _same_process(group[0], file))
    datasets = [Pooled(each) for each in _grouped(processes, _other_channel)]
    for place, dataset in enumerate(datasets):
        one = dataset.files[0]
        for other in (each.files[0] for each in datasets[:place]):
            if _same_point(one, other) and (dataset.is_signal or _same_particles(one, other)):
                logging.getLogger("inomass").warning(
                    f"{other.path} and {one.path} have the same particles, but differ in their "
                    "cross-sections or decays. They form two datasets, which `run` adds up"
                )
                break
    return datasets


def _grouped(
    members: list[Member], belongs: Callable[[list[Member], Member], bool]
) -> list[list[Member]]:
    groups: list[list[Member]] = []
    for member in members:
        if group := next((each for each in groups if belongs(each, member)), None):
            group.append(member)
        else:
            groups.append([member])
    return groups


def _events(files: list[Content]) -> int:
    return sum(each.events for each in files)


def _cross_section(process: list[Content]) -> float:
    return sum((each.run.cross_section or 0) * each.events for each in process) / _events(process)


def _same_point(one: Content, other: Content) -> bool:
    """The energy, and the masses that both have. A heavier particle's varies within its width."""
    if one.run.energy != other.run.energy or bool(one.channels) != bool(other.channels):
        return False
    common = one.masses.keys() & other.masses.keys()
    return (bool(common) or not one.channels) and all(
        abs(one.masses[code] - other.masses[code])
        <= (_SAME_MASS if code in _MEASURED else _SHARE * one.masses[code])
        for code in common
    )


def _same_particles(one: Content, other: Content) -> bool:
    for code in one.containing | other.containing:
        share = (one.containing[code] + other.containing[code]) / (one.events + other.events)
        error = math.sqrt(share * (1 - share) * (1 / one.events + 1 / other.events))
        difference = one.containing[code] / one.events - other.containing[code] / other.events
        if abs(difference) > _SIGMAS * error + _SHARE:
            return False
    return True


def _same_process(one: Content, other: Content) -> bool:
    rates = [each.run.cross_section or 0.0 for each in (one, other)]
    # Some files state no error, and none is known much better than its events can tell.
    errors = [max(each.run.error, max(rates) / math.sqrt(each.events)) for each in (one, other)]
    same_rate = abs(rates[0] - rates[1]) <= _SIGMAS * math.hypot(*errors) + _SHARE * max(rates)
    both_or_neither = bool(rates[0]) == bool(rates[1])
    return same_rate and both_or_neither and _same_point(one, other) and _same_particles(one, other)


def _other_channel(dataset: list[list[Content]], process: list[Content]) -> bool:
    """As χ̃₂⁰χ̃₁⁺ is beside χ̃₂⁰χ̃₁⁻: no event of one could be in the other."""
    return all(
        one.channels
        and one.run.cross_section
        and other.run.cross_section
        and _same_point(one, other)
        and not one.channels & other.channels
        for one in process
        for other in Pooled(dataset).files
    )
