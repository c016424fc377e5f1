"""`inomass simulate`: from a spectrum or a generator's files to event files for `run`."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Final, Self

import jinja2
from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from inomass.config import Config, ConfigLike, load_config
from inomass.config.generator import Generator, Process, SimplifiedModel
from inomass.config.numbers import Positive
from inomass.documents import Section, make_folder, validated
from inomass.errors import InputError, require_extra
from inomass.kinematics.line_shapes import CharginoDecay, NeutralinoDecay
from inomass.simulation.event_files import Dataset, Simulation, point_name, write_description
from inomass.simulation.generator_files.converting import convert
from inomass.simulation.processes import Signal
from inomass.simulation.samples import generate_samples
from inomass.simulation.standard_model.backgrounds import (
    DATASETS,
    description_keys,
    require_energy,
    write_standard_model,
)

_EVENTS = 20_000
_STANDARD_MODEL: Final = "standard_model"
_LUMINOSITY = 300.0  # The paper's, in fb⁻¹.
_TABLE = """<table class="tex2jax_ignore mathjax_ignore">{% for row in rows %}
<tr>{% for cell in row %}<td>{{ cell }}</td>{% endfor %}</tr>{% endfor %}</table>"""

_log = logging.getLogger("inomass")


@dataclass(frozen=True, repr=False)
class SimulatedSamples(PathLike[str]):
    """What `simulate` wrote. It stands for its `datasets.toml`, so `run` takes it as an input.

    Attributes
    ----------
    description
        The path of `datasets.toml`.
    datasets
        By name, each with its `path`, `role`, number of `events`, `cross_section` in pb, `masses`
        in GeV, and `energy` in TeV.
    """

    description: Path
    datasets: dict[str, Dataset]

    def __fspath__(self) -> str:
        return fspath(self.description)

    def __repr__(self) -> str:
        lines = [f"{name}: {text}" for name, text in self._rows()]
        return "\n".join([*lines, f"Wrote {self.description}"])

    def _repr_html_(self) -> str:
        rows = [*self._rows(), ("Wrote", self.description)]
        return jinja2.Environment(autoescape=True).from_string(_TABLE).render(rows=rows)

    def _rows(self) -> list[tuple[str, str]]:
        rows = []
        for name, each in self.datasets.items():
            facts = [f"{each.events:,} {each.role} events"]
            facts += [f"{each.cross_section:.4g} pb" if each.cross_section else "no cross-section"]
            facts += [f"{each.energy:g} TeV"] if each.energy else []
            facts += ["masses {:g}, {:g} and {:g} GeV".format(*each.masses)] if each.masses else []
            rows.append((name, ", ".join(facts)))
        return rows


class _Request(Section):
    """The arguments of `simulate`. Messages name them as the command does."""

    inputs: Annotated[list[Path], Field(min_length=1)] | None
    slha: Path | None
    masses: list[tuple[Positive, Positive, Positive]]
    model: SimplifiedModel | None
    processes: dict[Process, PositiveInt | None]
    events: PositiveInt | None
    phase_space: bool
    neutralino_decay: NeutralinoDecay | None
    chargino_decay: CharginoDecay | None
    energy: Positive | None
    luminosity: Positive | None
    seed: NonNegativeInt
    workers: PositiveInt | None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.slha and self.masses:
            raise ValueError("give --slha or --masses, not both")
        if (self.neutralino_decay or self.chargino_decay) and (self.phase_space or not self.masses):
            raise ValueError(
                "--neutralino-decay and --chargino-decay need --masses, and exclude --phase-space"
            )
        if self.model and not self.masses:
            raise ValueError("--model needs --masses")
        if self.inputs and (self.masses or self.energy or "signal" in self.processes):
            raise ValueError(
                "--input excludes --masses, --energy and the process signal: the files give those"
            )
        if self.inputs and self.events and not self.processes:
            raise ValueError("--events applies to --processes; the files of --input are read whole")
        twice = self.processes.keys() - {"signal", "z_jet", _STANDARD_MODEL}
        if twice and _STANDARD_MODEL in self.processes:
            raise ValueError(f"standard_model includes {min(twice)}, which would count twice")
        if not (self.inputs or self.processes):
            raise ValueError("there is no process to simulate")
        return self


def simulate(
    output: str | PathLike[str],
    *,
    inputs: str | PathLike[str] | Iterable[str | PathLike[str]] | None = None,
    slha: str | PathLike[str] | None = None,
    masses: Sequence[float] | Sequence[Sequence[float]] | None = None,
    model: SimplifiedModel | None = None,
    processes: str | Iterable[str] | Mapping[str, int | None] | None = None,
    events: int | None = None,
    phase_space: bool = False,
    neutralino_decay: NeutralinoDecay | None = None,
    chargino_decay: CharginoDecay | None = None,
    energy: float | None = None,
    luminosity: float | None = None,
    config: ConfigLike = None,
    seed: int = 1,
    slim: bool = False,
    workers: int | None = None,
) -> SimulatedSamples:
    """Send generated events through a detector, and write event files with their `datasets.toml`.

    Without `inputs`, `slha` or `masses` the signal is the paper's point.

    Parameters
    ----------
    output
        The folder to write.
    inputs
        LHE or HepMC files, which take the place of our own signal.
    slha
        An SLHA file, all of whose electroweakino pairs are produced. With LHE files it replaces
        the spectrum in their header.
    masses
        (m₁, m₂, m_C) in GeV, or a list of such points, for χ̃₁±χ̃₂⁰ pairs that decay to leptons.
    model
        With `masses`: "wino", the default, or "higgsino".
    processes
        Their names, or a mapping from names to numbers of events. They are "signal";
        "standard_model", the backgrounds that are checked against ATLAS's; Pythia's "wz",
        "wgamma", "zz", "ww", "ttbar" and "ttbar_non_prompt"; and the control sample "z_jet".
        The default is `generator.processes`, and none with `inputs`.
    events
        For each generated process that has no number of its own. The default is 20,000.
        "standard_model" is not generated, and uses all of its stored events.
    phase_space
        Whether three-body decays go without their matrix element.
    neutralino_decay
        With `masses`: "same_sign" or "opposite_sign" for the neutralinos' mass eigenvalues, or
        "phase_space". The default is the model's.
    chargino_decay
        With `masses`: "vector", the default, "axial", "v_minus_a", "v_plus_a" or "phase_space".
    energy
        Of the collisions, in TeV. The default is that of `inputs`, or else `generator.energy`.
    luminosity
        In fb⁻¹, to which `run` scales the events. The default is `weights.luminosity`, or 300.
    config
        A TOML file, a mapping or a `Config`, for its `[detector]` and `[generator]`.
    seed
        Of all random numbers. The events do not depend on the number of workers.
    slim
        Whether to keep only the events that `config` selects, without generator truth.
    workers
        The number of processes. The default is one for each core.

    Returns
    -------
    SimulatedSamples
        The datasets. Pass it to `run` as the input.

    Raises
    ------
    InputError
        For a wrong argument, spectrum or generator file.

    Examples
    --------
    >>> mc = inomass.simulate("mc", masses=(100, 130, 130), processes="signal")  # doctest: +SKIP
    >>> summary = inomass.run(mc, "out")  # doctest: +SKIP
    """
    points: list[Any] = [] if masses is None else list(masses)
    stated = load_config(config)
    if processes is None:
        processes = stated.generator.processes if inputs is None else ()
    if not isinstance(processes, Mapping):
        processes = dict.fromkeys([processes] if isinstance(processes, str) else processes)
    arguments = {
        "inputs": [inputs] if isinstance(inputs, str | PathLike) else inputs,
        "slha": slha,
        "masses": [points] if points and isinstance(points[0], Real) else points,
        "model": model,
        "processes": processes,
        "events": events,
        "phase_space": phase_space,
        "neutralino_decay": neutralino_decay,
        "chargino_decay": chargino_decay,
        "energy": energy,
        "luminosity": luminosity,
        "seed": seed,
        "workers": workers,
    }
    request = validated(_Request, arguments, "simulate")
    settings = _settings(stated, request, slim=slim)
    simulation = Simulation(settings, Path(output), request.seed, slim, request.workers)
    signals = {} if request.inputs else _signals(request, settings)
    sizes = {
        name: own or request.events or _EVENTS
        for process, own in request.processes.items()
        if process != _STANDARD_MODEL
        for name in (signals if process == "signal" else [process])
    }
    make_folder(simulation.folder)

    datasets: dict[str, Dataset] = {}
    stored = _STANDARD_MODEL in request.processes
    if request.inputs:
        taken = [*sizes, *(DATASETS if stored else ())]
        datasets = convert(
            request.inputs, simulation, slha=request.slha, phase_space=phase_space, taken=taken
        )
    energy = request.energy or _energy(datasets, settings)
    if stored:
        require_energy(energy)
    if sizes:
        datasets |= generate_samples(simulation, sizes, signals, energy)
    if stored:
        datasets |= write_standard_model(simulation, energy, request.processes[_STANDARD_MODEL])
    luminosity = request.luminosity or settings.weights.luminosity or _LUMINOSITY
    further_keys = description_keys(settings) if stored else {}
    description = write_description(simulation.folder, luminosity, datasets, further_keys)
    return SimulatedSamples(description, datasets)


def _settings(config: Config, request: _Request, *, slim: bool) -> Config:
    if config.search and (request.inputs or _STANDARD_MODEL in request.processes):
        config = config.replace(generator=config.generator.replace(jets=True))
    if generated := request.processes.keys() - {_STANDARD_MODEL}:
        require_extra("simulate", "this command", "pythia8mc")
    if config.generator.jets and (generated or request.inputs):
        require_extra("simulate", "generator.jets", "fastjet")
    if slim and config.search:
        raise InputError("--slim keeps only what [selection] can select, so it excludes a [search]")
    if request.inputs and (factor := config.generator.k_factor) != 1:
        _log.warning(
            f"generator.k_factor = {factor:g} is for our own signal, and the files keep their "
            "cross-sections. If those are at leading order, scale them in datasets.toml"
        )
    return config


def _signals(request: _Request, config: Config) -> dict[str, Signal]:
    if not request.masses:
        return {"signal": Signal.of_all_pairs(request.slha, phase_space=request.phase_space)}
    model = request.model or "wino"
    neutralino: NeutralinoDecay = "opposite_sign" if model == "higgsino" else "same_sign"
    chargino: CharginoDecay = "vector"
    if request.phase_space:
        neutralino, chargino = "phase_space", "phase_space"
    decays = request.neutralino_decay or neutralino, request.chargino_decay or chargino
    grid = {
        point_name(masses): Signal.simplified(
            masses, *decays, config.generator.chargino_decays, model
        )
        for masses in request.masses
    }
    return grid if len(grid) > 1 else {"signal": grid.popitem()[1]}


def _energy(datasets: Mapping[str, Dataset], config: Config) -> float:
    """In TeV: that of the generators' files, so that our backgrounds match them."""
    stated = config.generator.energy
    found = list(dict.fromkeys(each.energy for each in datasets.values() if each.energy))
    if len(found) > 1:
        _log.warning(f"the files mix collisions at {' and '.join(map('{:g}'.format, found))} TeV")
    elif found and stated not in (found[0], Generator().energy):
        _log.warning(f"the files are at {found[0]:g} TeV, but generator.energy is {stated:g}")
    return found[0] if found else stated
