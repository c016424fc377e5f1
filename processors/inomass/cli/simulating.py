"""The command `simulate`."""

import argparse
from argparse import Namespace
from pathlib import Path

import inomass
from inomass.cli import printing
from inomass.cli.options import Command, count, positive

# As in `config.generator`, which takes too long to import for `--help`.
PROCESSES = (
    "signal",
    "standard_model",
    "wz",
    "wgamma",
    "zz",
    "ww",
    "ttbar",
    "ttbar_non_prompt",
    "z_jet",
)


def register(command: Command) -> None:
    add = command(
        simulate,
        "generate events, or read LHE and HepMC files, and simulate a detector",
        "output",
        "config",
        "workers",
        "seed",
    )
    add(
        "--input",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="LHE or HepMC files to read, in place of the built-in signal",
    )
    add(
        "--slha",
        type=Path,
        metavar="FILE",
        help="the signal's spectrum and decay tables (default: the paper's point)",
    )
    add(
        "--masses",
        type=positive,
        nargs=3,
        action="append",
        metavar=("M1", "M2", "MC"),
        help="make chargino-neutralino pairs of these masses in GeV; repeat it for a grid",
    )
    add(
        "--model",
        choices=("wino", "higgsino"),
        help="with --masses, the model that sets the rate and the relative sign (default: wino)",
    )
    add(
        "--processes",
        type=_process,
        nargs="+",
        metavar="NAME[=EVENTS]",
        help="the processes to generate, each with an optional number of events: "
        f"{', '.join(PROCESSES)} (default: generator.processes, or none with --input)",
    )
    add(
        "--events",
        type=count,
        metavar="N",
        help="the number of events of each generated process (default: 20000)",
    )
    add(
        "--phase-space",
        action="store_true",
        help="make three-body decays without their matrix element",
    )
    add(
        "--neutralino-decay",
        choices=("same_sign", "opposite_sign", "phase_space"),
        help="with --masses, the relative sign of the neutralinos' mass eigenvalues, which shapes "
        "the decay (default: same_sign, or opposite_sign for higgsinos)",
    )
    add(
        "--chargino-decay",
        choices=("vector", "axial", "v_minus_a", "v_plus_a", "phase_space"),
        help="with --masses, the chargino's coupling to the W (default: vector)",
    )
    add(
        "--energy",
        type=positive,
        metavar="TEV",
        help="the collision energy (default: generator.energy, which is 14)",
    )
    add(
        "--luminosity",
        type=positive,
        metavar="PER_FB",
        help="the luminosity to which `run` scales the datasets "
        "(default: weights.luminosity, or else 300)",
    )
    add("--slim", action="store_true", help="keep only selected events, without generator truth")


def simulate(options: Namespace) -> None:
    samples = inomass.simulate(
        options.output,
        inputs=options.input,
        slha=options.slha,
        masses=options.masses,
        model=options.model,
        processes=options.processes and dict(options.processes),
        events=options.events,
        phase_space=options.phase_space,
        neutralino_decay=options.neutralino_decay,
        chargino_decay=options.chargino_decay,
        energy=options.energy,
        luminosity=options.luminosity,
        config=options.config,
        seed=options.seed,
        slim=options.slim,
        workers=options.workers,
    )
    printing.line(repr(samples))


def _process(text: str) -> tuple[str, int | None]:
    name, _, events = text.partition("=")
    if name not in PROCESSES:
        raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(PROCESSES)}")
    return name, count(events) if events else None
