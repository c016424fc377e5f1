"""Les Houches event files, read with pylhe, checked, and cut into parts for Pythia's shower."""

import io
import logging
import math
import re
import warnings
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from inomass.errors import InputError, cause
from inomass.kinematics.arrays import Floats, Integers
from inomass.simulation.generator_files.contents import Run
from inomass.simulation.generator_files.survey import GeneratorFile, decompressed

_PART = 1000  # Events. Pythia needs a twentieth of their time to start.
_PARTONS = (1, 2, 3, 4, 5, 21)
_OPENING, _CLOSING = '<LesHouchesEvents version="1.0">\n', "</LesHouchesEvents>\n"
_MERGING_KEYS = ("ickkw", "ktdurham", "ptlund")

_log = logging.getLogger("inomass")


class Part(NamedTuple):
    """A file of some events, each of which has its place in `weight`, from 1, as its weight."""

    path: Path
    weight: Floats


class LHEEvents(NamedTuple):
    """`outgoing` has the mass in GeV of each species that the events leave undecayed."""

    header: str
    run: Run
    parts: list[Part]
    outgoing: dict[int, float]


def run_card(header: str, key: str) -> str:
    """A value of MadGraph's run card in lower case, or nothing."""
    found = re.search(
        rf"^[ \t]*([^\s#]+)[ \t]*=[ \t]*{key}\b", header, re.MULTILINE | re.IGNORECASE
    )
    return found[1].strip("'\"").lower() if found else ""


def split(file: GeneratorFile, folder: Path) -> LHEEvents:
    """Read the whole file, and write its parts into `folder`."""
    seen, paths = _Seen(), []
    with _opened(file.path, seen) as (header, content):
        _refuse_merging(file.path, header)
        init, strategy = content.init, abs(content.init.initInfo.weightingStrategy)
        # With any other strategy Pythia would drop or reweight events by itself.
        plain = replace(init, initInfo=replace(init.initInfo, weightingStrategy=4))
        for first in range(0, file.events, _PART):
            paths.append(folder / f"{first}.lhe")
            with paths[-1].open("w") as part:
                part.write(_OPENING + plain.tolhe() + "\n")
                events = islice(content.events, min(_PART, file.events - first))
                for place, event in enumerate(events, 1):
                    seen.add(event)
                    event.eventinfo.weight = place
                    part.write(event.tolhe() + "\n")
                part.write(_CLOSING)
        if len(seen.weights) < file.events:
            raise ValueError("it is not an event")
    if seen.counts_jets_twice() and not run_card(header, "parton_shower"):
        _log.warning(
            f"{file.path}: its processes differ in their number of jets, but the header asks for "
            "no matching. The shower adds jets to each, so the rate with jets is too high"
        )
    weight = _relative_weights(init, strategy, np.array(seen.weights), np.array(seen.processes))
    run = _run(file.path, header, init, strategy, weight)
    parts = [Part(path, weight[i * _PART :][:_PART]) for i, path in enumerate(paths)]
    return LHEEvents(header, run, parts, seen.outgoing)


@dataclass
class _Seen:
    """What the events read so far have shown."""

    weights: "array[float]" = field(default_factory=lambda: array("d"))
    processes: "array[int]" = field(default_factory=lambda: array("q"))
    outgoing: dict[int, float] = field(default_factory=dict)
    # For the particles that are produced beside partons: each process's fewest partons.
    fewest_partons: dict[tuple[int, ...], dict[int, int]] = field(default_factory=dict)

    def add(self, event: Any) -> None:
        info, particles = event.eventinfo, event.particles
        if len(particles) != info.nparticles:
            raise ValueError(f"it has {len(particles)} of its {info.nparticles} particles")
        if not math.isfinite(info.weight + sum(p.px + p.py + p.pz + p.e for p in particles)):
            raise ValueError("a momentum or the weight is not a number")
        self.outgoing |= {abs(each.id): abs(each.m) for each in particles if each.status == 1}
        produced = [abs(each.id) for each in particles if each.status > 0 and each.mother1 <= 2]
        core = tuple(sorted(each for each in produced if each not in _PARTONS))
        fewest, partons = self.fewest_partons.setdefault(core, {}), len(produced) - len(core)
        fewest[info.pid] = min(partons, fewest.get(info.pid, partons))
        self.weights.append(info.weight)
        self.processes.append(info.pid)

    def counts_jets_twice(self) -> bool:
        return any(len(set(each.values())) > 1 for each in self.fewest_partons.values())


class _Prefixed(io.RawIOBase):
    """Some bytes, and then the rest of a stream."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start, self._rest = start, rest

    def read(self, size: int = -1) -> bytes:
        start, self._start = self._start, b""
        return start or self._rest.read(size)


@contextmanager
def _opened(path: Path, seen: _Seen) -> Iterator[tuple[str, Any]]:
    """The header as text, and the rest through pylhe. MadGraph's header is often not valid XML."""
    import pylhe

    with decompressed(path) as (stream, _), warnings.catch_warnings():
        warnings.filterwarnings("error", "Parse Error")  # pylhe would end the file there.
        header = "".join(_lines_before(r"\s*<init[\s>]", stream))
        init = [line for line in _lines_before(".*</init>", stream) if re.match(r"\s*[-+\d]", line)]
        start = f"{_OPENING}<init>\n{''.join(init)}</init>\n".encode()
        place = None
        try:
            content = pylhe.LHEFile.frombuffer(_Prefixed(start, stream), with_attributes=False)
            place = seen.weights
            yield header, content
        except InputError:
            raise
        except (ValueError, IndexError, RuntimeWarning) as error:
            where = "the <init> block" if place is None else f"event {len(place) + 1}"
            why = re.sub(r": line \d+, column \d+", "", cause(error))
            raise InputError(f"{path}: {where} is not valid LHE: {why}") from None


def _lines_before(pattern: str, stream: IO[bytes]) -> Iterator[str]:
    for raw in stream:
        if re.match(pattern, line := raw.decode(errors="replace").replace("\r", "")):
            return
        yield line


def _refuse_merging(path: Path, header: str) -> None:
    for key in _MERGING_KEYS:
        if re.match(r"[0.]*[1-9]", value := run_card(header, key)):
            raise InputError(
                f"{path}: its jet multiplicities need matching to the shower ({key} = {value}), "
                "and a plain shower would count jets twice. Let MadGraph run Pythia 8, which "
                "matches them, and give the HepMC file"
            )


def _relative_weights(init: Any, strategy: int, weight: Floats, process: Integers) -> Floats:
    """With IDWTUP = ±1 or ±2, the number of a process's events says nothing about its rate."""
    if strategy in (1, 2):
        stated = {each.procId: each.xSection for each in init.procInfo}
        for code in np.unique(process):
            rows = process == code
            mean = weight[rows].mean()
            rate = stated.get(code, mean) if strategy == 2 else mean
            weight[rows] *= rate / mean / rows.mean() if mean else 0
    return weight


def _run(path: Path, header: str, init: Any, strategy: int, weight: Floats) -> Run:
    """With IDWTUP = ±1 or ±4 the mean weight is the cross-section, unless the file says otherwise.

    Where the <init> block agrees with the weights, it is the more precise of the two.
    """
    energy = Run.collision_energy(init.initInfo.energyA, init.initInfo.energyB)
    stated = sum(each.xSection for each in init.procInfo)
    error = math.hypot(*(each.error for each in init.procInfo))
    mean, spread = float(weight.mean()), float(weight.std() / np.sqrt(len(weight)))
    if strategy in (2, 3):
        return Run(stated if stated > 0 else None, error, energy)
    # 5% is for a short file, whose few weights may all be equal and positive.
    agrees = any(abs(n * mean - stated) < 5 * n * spread + 0.05 * stated for n in (1, len(weight)))
    in_other_units = run_card(header, "event_norm") in ("sum", "unity") or all(abs(weight) == 1)
    if stated > 0 and (agrees or in_other_units):
        return Run(stated, error, energy)
    if stated > 0:
        _log.warning(
            f"{path}: the <init> block states {stated:.4g} pb, but the mean weight is {mean:.4g} "
            "pb. The latter is used, as the standard demands"
        )
    return Run(mean if mean > 0 else None, spread, energy)
