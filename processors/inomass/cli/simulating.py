"""The command `simulate`."""

import argparse
from argparse import Namespace
from pathlib import Path
from typing import Any

import inomass
from inomass.cli import printing
from inomass.cli.options import Command, count, positive
from inomass.errors import InputError

DEFAULT_PROCESSES = ("signal", "wz", "wgamma", "zz", "ww", "ttbar")
PROCESSES = (*DEFAULT_PROCESSES, "ttbar_non_prompt", "z_jet")


def register(command: Command) -> None:
    add = command(
        simulate,
        "generate signal and backgrounds (needs Pythia)",
        "output",
        "config",
        "workers",
        "seed",
    )
    add("--slha", type=Path, metavar="FILE", help="the spectrum (default: the paper's point)")
    add(
        "--masses",
        type=positive,
        nargs=3,
        action="append",
        metavar=("M1", "M2", "MC"),
        help="only chargino-neutralino pairs of these masses, decaying to leptons; may be repeated",
    )
    add(
        "--model",
        choices=("wino", "higgsino"),
        help="with --masses: sets the rate, and the neutralinos' relative sign (default: wino)",
    )
    add(
        "--processes",
        type=_process,
        nargs="+",
        metavar="NAME[=EVENTS]",
        help=f"of {', '.join(PROCESSES)} (default: all but the last two)",
    )
    add(
        "--events",
        type=count,
        default=20_000,
        metavar="N",
        help="for each process (default: 20000)",
    )
    add("--phase-space", action="store_true", help="three-body decays without their matrix element")
    add(
        "--neutralino-decay",
        choices=("same_sign", "opposite_sign", "phase_space"),
        help="with --masses (default: same_sign)",
    )
    add(
        "--chargino-decay",
        choices=("vector", "axial", "v_minus_a", "v_plus_a", "phase_space"),
        help="with --masses (default: vector)",
    )
    add(
        "--energy",
        type=positive,
        metavar="TEV",
        help="of the collisions (default: generator.energy, which is 14)",
    )
    add("--luminosity", type=positive, metavar="PER_FB", help="default: a search's, or else 300")
    add("--slim", action="store_true", help="keep only selected events, without generator truth")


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
    config = inomass.load_config(options.config)
    defaults: Any = (
        ("phase_space", "phase_space")
        if options.phase_space
        else ("opposite_sign" if options.model == "higgsino" else "same_sign", "vector")
    )
    neutralino = options.neutralino_decay or defaults[0]
    chargino = options.chargino_decay or defaults[1]
    grid = {
        "signal_{:g}_{:g}_{:g}".format(*masses).replace(".", "p"): Signal.simplified(
            masses, neutralino, chargino, config.generator.chargino_decays, options.model or "wino"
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
        name: own or options.events
        for process, own in options.processes or [(each, None) for each in DEFAULT_PROCESSES]
        for name in (grid if grid and process == "signal" else [process])
    }
    printing.line(f"Wrote {simulate(simulation, events, options.output, options.workers)}")


def _process(text: str) -> tuple[str, int | None]:
    name, _, events = text.partition("=")
    if name not in PROCESSES:
        raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(PROCESSES)}")
    return name, count(events) if events else None
