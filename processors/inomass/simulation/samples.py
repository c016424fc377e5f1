"""`inomass simulate`: a ROOT file for each process, and the description that ties them together."""

import zlib
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import uproot

from inomass.config import Config
from inomass.documents import make_folder, replacing, write_text
from inomass.errors import InputError, require_extra
from inomass.output.names import FORMAT_KEY
from inomass.output.summary import FORMAT
from inomass.progress import progress_bar
from inomass.simulation.cascades import joined
from inomass.simulation.detector import observe
from inomass.simulation.jets import with_jets
from inomass.simulation.nanoaod import branches
from inomass.simulation.processes import Signal, background
from inomass.simulation.selection import in_any_channel
from inomass.workers import in_processes

DESCRIPTION = "datasets.toml"
_ROLES = {"signal": "signal", "z_jet": "control"}
_BATCH, _BASKET = 20_000, 50_000


@dataclass(frozen=True)
class Simulation:
    """`energy` is in TeV and `luminosity` in fb⁻¹. `slim` keeps only what the analysis selects.

    `grid` holds signals by name that are labelled with their masses, as `limits` needs them.
    """

    signal: Signal
    config: Config
    energy: float = 14.0
    luminosity: float = 300.0
    seed: int = 1
    slim: bool = False
    grid: Mapping[str, Signal] = field(default_factory=dict)


class _Task(NamedTuple):
    process: str
    first: int
    events: int


class _Output(NamedTuple):
    columns: dict[str, Any]
    weight: Any
    cross_section: float


def simulate(
    simulation: Simulation, events: Mapping[str, int], folder: Path, workers: int | None
) -> Path:
    """Generate so many events of each process, and return the path of the dataset description."""
    require_extra("simulate", "this command", "pythia8mc")
    if simulation.config.generator.jets:
        require_extra("simulate", "generator.jets", "fastjet")
        if simulation.slim:
            raise InputError(
                "--slim keeps only the paper's selection, so it excludes generator.jets"
            )
    make_folder(folder)
    tasks = {
        process: [
            _Task(process, first, min(_BATCH, total - first)) for first in range(0, total, _BATCH)
        ]
        for process, total in events.items()
    }
    lines = [f"luminosity = {simulation.luminosity}"]
    in_order = [task for each in tasks.values() for task in each]
    with (
        closing(in_processes(partial(_generate, simulation), in_order, workers)) as outputs,
        progress_bar("Simulating", sum(events.values())) as advance,
    ):
        for process, own in tasks.items():
            path = folder / f"{process}.root"
            cross_section = _write(path, islice(outputs, len(own)), simulation.slim, advance)
            lines += ["", f"[datasets.{process}]", f'files = ["{path.name}"]']
            point = simulation.grid.get(process)
            role = "signal" if point else _ROLES.get(process, "background")
            lines += [f'role = "{role}"']
            lines += [f"masses = {list(point.spectrum.lightest)}"] if point else []
            lines += [f"cross_section = {cross_section:.5g}"]
    write_text(folder / DESCRIPTION, "\n".join(lines) + "\n")
    return folder / DESCRIPTION


def _generate(simulation: Simulation, task: _Task) -> _Output:
    """A batch has its own seed, so the result does not depend on the number of workers."""
    rng = np.random.default_rng([simulation.seed, zlib.crc32(task.process.encode()), task.first])
    settings = simulation.config.generator
    if signal := {"signal": simulation.signal, **simulation.grid}.get(task.process):
        batch = signal.generate(task.events, simulation.energy, rng, settings)
    else:
        batch = background(task.process, task.events, simulation.energy, rng, settings)
    events = observe(batch.truth, simulation.config.detector, rng)
    columns = branches(events, batch.truth, batch.weight, task.first + 1, slim=simulation.slim)
    if settings.jets:
        columns = with_jets(columns, joined(batch.truth.partons), settings, rng)
    if simulation.slim:
        keep = in_any_channel(events, simulation.config)
        columns = {name: column[keep] for name, column in columns.items()}
    return _Output(columns, batch.weight, batch.cross_section)


def _write(path: Path, outputs: Iterable[_Output], slim: bool, advance: Any) -> float:
    """Write one process, and return its cross-section in pb."""
    count, sum_of_weights, sum_of_squares, cross_section = 0, 0.0, 0.0, 0.0
    compression = uproot.LZMA(6) if slim else uproot.ZLIB(1)
    pending: list[dict[str, Any]] = []

    def flush() -> None:
        if any(len(each["event"]) for each in pending):
            tree.extend(
                {name: ak.concatenate([each[name] for each in pending]) for name in pending[0]}
            )
        pending.clear()

    with (
        replacing(path) as temporary,
        temporary.open("w+b") as handle,
        uproot.recreate(handle, compression=compression) as file,
    ):
        for output in outputs:
            if not count:
                types = {name: ak.type(each).content for name, each in output.columns.items()}
                tree = file.mktree("Events", types)
            pending.append(output.columns)
            if sum(len(each["event"]) for each in pending) >= _BASKET:
                flush()
            count += len(output.weight)
            sum_of_weights += output.weight.sum()
            sum_of_squares += output.weight @ output.weight
            cross_section += output.cross_section * len(output.weight)
            advance(len(output.weight))
        flush()
        runs = {
            "run": np.ones(1, np.uint32),
            "genEventCount": np.array([count]),
            "genEventSumw": np.array([sum_of_weights]),
            "genEventSumw2": np.array([sum_of_squares]),
        }
        file.mktree("Runs", {name: each.dtype for name, each in runs.items()}).extend(runs)
        file[FORMAT_KEY] = str(FORMAT)
    return cross_section / count
