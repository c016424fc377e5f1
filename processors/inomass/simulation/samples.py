"""Our own processes, generated in batches on several cores."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from inomass.config.datasets import Role
from inomass.progress import progress_bar
from inomass.simulation.event_files import Dataset, Detected, Simulation, write_events
from inomass.simulation.processes import Signal, background
from inomass.workers import in_processes

_BATCH = 20_000


class _Task(NamedTuple):
    process: str
    first: int
    events: int


def generate_samples(
    simulation: Simulation, events: Mapping[str, int], signals: Mapping[str, Signal], energy: float
) -> dict[str, Dataset]:
    """Write so many events of each process at `energy` TeV: `signals`, or else backgrounds."""
    tasks = {
        name: [_Task(name, first, min(_BATCH, total - first)) for first in range(0, total, _BATCH)]
        for name, total in events.items()
    }
    in_order = [task for each in tasks.values() for task in each]
    work = partial(_generate, simulation, signals, energy)
    cross_sections, datasets = dict.fromkeys(events, 0.0), {}

    def batches(name: str) -> Iterator[Detected]:
        for detected, cross_section in islice(results, len(tasks[name])):
            cross_sections[name] += cross_section * len(detected.weight) / events[name]
            advance(len(detected.weight))
            yield detected

    with (
        closing(in_processes(work, in_order, simulation.workers)) as results,
        progress_bar("Simulating", sum(events.values())) as advance,
    ):
        for name, total in events.items():
            path, signal = write_events(simulation, name, batches(name)), signals.get(name)
            role: Role = "signal" if signal else "control" if name == "z_jet" else "background"
            masses = signal.spectrum.lightest if signal and signal.spectrum.lightest[0] else None
            datasets[name] = Dataset(path, role, total, cross_sections[name], energy, masses)
    return datasets


def _generate(
    simulation: Simulation, signals: Mapping[str, Signal], energy: float, task: _Task
) -> tuple[Detected, float]:
    """A batch has its own seed, so the result does not depend on the number of workers."""
    rng = np.random.default_rng([simulation.seed, zlib.crc32(task.process.encode()), task.first])
    settings = simulation.config.generator
    if signal := signals.get(task.process):
        batch = signal.generate(task.events, energy, rng, settings)
    else:
        batch = background(task.process, task.events, energy, rng, settings)
    return simulation.detect(batch.truth, batch.weight, rng), batch.cross_section
