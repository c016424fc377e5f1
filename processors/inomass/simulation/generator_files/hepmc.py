"""HepMC 2 and 3 files, read with pyhepmc. Their events are complete, and get no shower."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from inomass.errors import InputError
from inomass.simulation.cascades import Particles
from inomass.simulation.generator_files.contents import Run
from inomass.simulation.generator_files.records import Record
from inomass.simulation.generator_files.survey import BLOCK, HEPMC2, GeneratorFile, decompressed

# Of a batch, which takes 30 MB. Smaller ones would spend their time in awkward's overhead.
_PARTICLES = 150_000
_FINAL, _BEAM = 1, 4
# What generators call the central weight. Old writers sort the names, so it may not be the first.
_NOMINAL = ("weight", "default", "nominal", "0", "")


@dataclass
class HepMCEvents:
    """A file's events in batches. `run` is known once they have all been read."""

    file: GeneratorFile
    run: Run = field(default_factory=Run)

    def __iter__(self) -> Iterator[Record]:
        import pyhepmc

        pyhepmc.Setup.print_errors = pyhepmc.Setup.print_warnings = False
        pyhepmc.Setup.debug_level = 0
        kind = (
            pyhepmc.io.ReaderAsciiHepMC2 if self.file.format is HEPMC2 else pyhepmc.io.ReaderAscii
        )
        batch: list[Any] = []
        particles = nominal = 0
        with decompressed(self.file.path) as (content, _):
            stream = pyhepmc.io.pyiostream(content, BLOCK)
            reader = kind(stream)
            for number in range(1, self.file.events + 1):
                event, data = pyhepmc.GenEvent(), pyhepmc.GenEventData()
                if reader.read_event(event):
                    event.write_data(data)
                if not len(data.particles):
                    raise InputError(f"{self.file.path}: event {number} is not valid HepMC")
                if number == 1:
                    nominal = _nominal(event)
                batch.append(data)
                particles += len(data.particles)
                if particles > _PARTICLES or number == self.file.events:
                    record = _record(batch, nominal)
                    self._check(record, number - len(batch))
                    self._note(event, batch[-1], nominal)
                    batch, particles = [], 0
                    yield record

    def _check(self, record: Record, before: int) -> None:
        if not np.isfinite(record.particles.momenta.sum() + record.weight.sum()):
            broken = ~np.isfinite(record.weight)
            broken[record.particles.event[~np.isfinite(record.particles.momenta).all(axis=1)]] = 1
            raise InputError(
                f"{self.file.path}: event {before + np.argmax(broken) + 1} has a momentum or a "
                "weight that is not a number"
            )

    def _note(self, event: Any, data: Any, nominal: int) -> None:
        """A generator refines its cross-section as it runs, so the last one counts."""
        beams = data.particles["e"][data.particles["status"] == _BEAM] * _in_gev(data)
        if len(beams) == 2:
            self.run = self.run._replace(energy=Run.collision_energy(*beams))
        for weight in (0, nominal) if event.cross_section else ():
            with suppress(IndexError, RuntimeError):  # Some files have one for all weights.
                value, error = (
                    event.cross_section.xsec(weight),
                    event.cross_section.xsec_err(weight),
                )
                if 0 < value < np.inf:
                    self.run = self.run._replace(cross_section=value, error=error)


def _nominal(event: Any) -> int:
    names = [each.lower() for each in event.run_info.weight_names] if event.run_info else []
    return next((names.index(each) for each in _NOMINAL if each in names), 0)


def _in_gev(data: Any) -> float:
    return 1e-3 if data.momentum_unit.name == "MEV" else 1.0


def _record(batch: list[Any], nominal: int) -> Record:
    tables = [each.particles for each in batch]
    sizes = [len(each) for each in tables]
    table = np.frombuffer(b"".join(tables), tables[0].dtype)
    unit = np.repeat([_in_gev(each) for each in batch], sizes)
    momenta = np.column_stack([table[name] * unit for name in ("px", "py", "pz", "e")])
    event = np.repeat(np.arange(len(batch)), sizes)
    weights = [each.weights for each in batch]
    return Record(
        Particles(event, table["pid"].astype(np.int64), momenta),
        table["status"] == _FINAL,
        _mothers(batch, np.cumsum([0, *sizes])),
        table["mass"] * unit,
        np.array([each[nominal] if len(each) > nominal else 1.0 for each in weights]),
    )


def _mothers(batch: list[Any], starts: Any) -> Any:
    """A link joins a particle, numbered from 1 in its event, and a vertex, numbered from −1."""
    links = [(each.links1, each.links2) for each in batch]
    source, target = (np.concatenate(each) for each in zip(*links, strict=True))
    lengths = np.array([len(each) for each, _ in links])
    # An event has no more vertices than links, so those can number the vertices of the batch.
    particle = np.maximum(source, target) - 1 + np.repeat(starts[:-1], lengths)
    vertex = -np.minimum(source, target) - 1 + np.repeat(np.cumsum(lengths) - lengths, lengths)
    enters, leaves = np.flatnonzero(source > 0)[::-1], np.flatnonzero(source < 0)
    first_in, mother = np.full(len(source), -1), np.full(starts[-1], -1)
    first_in[vertex[enters]] = particle[enters]
    mother[particle[leaves]] = first_in[vertex[leaves]]
    return mother
