"""One function for each command. Each imports only what it needs."""

from argparse import Namespace
from typing import Any

import inomass
from inomass.cli import printing
from inomass.cli.arguments import PROCESSES
from inomass.config import load_config
from inomass.errors import InputError, refuse, require_extra


def run(options: Namespace) -> None:
    from inomass.processes import keep_freed_memory

    keep_freed_memory()
    names = ("config", "executor", "scheduler", "workers", "chunksize", "skip_bad_files")
    load_config(options.config)  # A wrong key is reported before the slow imports.
    summary = inomass.run(
        options.inputs, options.output, **{name: getattr(options, name) for name in names}
    )
    printing.cut_flow(summary, options.output)


def fit(options: Namespace) -> None:
    result = inomass.fit(options.folder, config=options.config, calibration=options.calibration)
    printing.result(result, options.folder)


def demo(options: Namespace) -> None:
    from inomass.simulation.spectrum import Spectrum
    from inomass.studies.demo import demo

    summary, result = demo(options.output, measure_masses=not options.quick)
    printing.cut_flow(summary, options.output)
    printing.line(
        "Simulated with m1, m2, mC = {}, {}, {} GeV. Measured:".format(*Spectrum.paper().lightest)
    )
    printing.result(result, options.output)


def inspect(options: Namespace) -> None:
    from inomass.running.inspection import inspect

    found = inspect(options.inputs, options.config, options.workers)
    for title, subjects in (("dataset", found.datasets), ("not read", found.unusable)):
        for name, facts in subjects.items():
            printing.facts({title: name} | facts)
            printing.line("")
    for warning in found.warnings:
        printing.line(f"warning: {warning}")
    refuse(found.problems)


def merge(options: Namespace) -> None:
    from inomass.output.merging import merge

    printing.cut_flow(merge(options.folders, options.output).model_dump(), options.output)


def export(options: Namespace) -> None:
    from inomass.output.exporting import DATACARD, WORKSPACE, export

    output = options.output or options.folder / "export"
    export(
        options.folder,
        output,
        signal=options.signal,
        bin_width=options.bin_width,
        inject=options.inject,
    )
    printing.line(f"Wrote {output / WORKSPACE} and {output / DATACARD}")


def limits(options: Namespace) -> None:
    require_extra("limits", "this command", "pyhf", "jax")
    from inomass.searches.reinterpretation import Assumptions, Injection
    from inomass.studies import limits as study

    assumptions = Assumptions(
        options.signal_uncertainty,
        options.workspace_luminosity,
        options.luminosity,
        Injection(*options.inject) if options.inject else None,
    )
    document = study.limits(
        options.workspaces, options.signals, options.output, assumptions, options.workers
    )
    printing.limits(document, options.output)


def simulate(options: Namespace) -> None:
    from inomass.simulation.processes import Signal
    from inomass.simulation.samples import Simulation, simulate

    if options.slha and options.masses:
        raise InputError("give --slha or --masses, not both")
    if (options.neutralino_decay or options.chargino_decay) and (
        options.phase_space or not options.masses
    ):
        raise InputError(
            "--neutralino-decay and --chargino-decay need --masses, and exclude --phase-space"
        )
    config = load_config(options.config)
    defaults: Any = (
        ("phase_space", "phase_space") if options.phase_space else ("same_sign", "vector")
    )
    neutralino = options.neutralino_decay or defaults[0]
    chargino = options.chargino_decay or defaults[1]
    grid = {
        "signal_{:g}_{:g}_{:g}".format(*masses).replace(".", "p"): Signal.simplified(
            masses, neutralino, chargino, config.generator.chargino_decays
        )
        for masses in options.masses or ()
    }
    signal = next(iter(grid.values()), None) or Signal.of_all_pairs(
        options.slha, phase_space=options.phase_space
    )
    if len(grid) < 2:  # A dataset with masses is never measured, so only a search labels it.
        grid = {"signal": signal} if config.search else {}
    energy = options.energy or config.generator.energy
    luminosity = options.luminosity or (config.search and config.weights.luminosity) or 300.0
    simulation = Simulation(signal, config, energy, luminosity, options.seed, options.slim, grid)
    events = {
        name: count or options.events
        for process, count in options.processes or [(each, None) for each in PROCESSES]
        for name in (grid if grid and process == "signal" else [process])
    }
    printing.line(f"Wrote {simulate(simulation, events, options.output, options.workers)}")


def closure(options: Namespace) -> None:
    from inomass.studies import closure as study
    from inomass.studies.pseudo_experiments import TruePoint

    own = [TruePoint(tuple(masses)) for masses in options.masses or ()]
    document = study.closure(
        options.output,
        load_config(options.config),
        points=own or study.POINTS,
        epsilons=() if own else study.EPSILONS,
        **{name: getattr(options, name) for name in ("experiments", "events", "seed", "workers")},
    )
    printing.closure(document, options.output)
