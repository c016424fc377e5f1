"""Every command and option."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import inomass

PROCESSES = ("signal", "wz", "wgamma", "zz", "ww", "ttbar")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"inomass: error: {message} (see `{self.prog} --help`)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(f"inomass {inomass.__version__}")
        parser.exit()


def _number(
    kind: type, lowest: float, description: str, *, below: float = math.inf
) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if lowest <= (value := kind(text)) < below:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {description}")

    return convert


_count = _number(int, 1, "a positive whole number")
_seed = _number(int, 0, "a whole number, zero or more")
_positive = _number(float, 1e-9, "a positive number")


def _process(text: str) -> tuple[str, int | None]:
    name, _, events = text.partition("=")
    if name not in PROCESSES:
        raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(PROCESSES)}")
    return name, _count(events) if events else None


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="inomass",
        description="Neutralino and chargino masses from multilepton events.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *shared: str) -> Callable[..., Any]:
        add = commands.add_parser(
            name, help=purpose, description=purpose, allow_abbrev=False
        ).add_argument
        if "inputs" in shared:
            add(
                "inputs",
                nargs="+",
                metavar="INPUT",
                help="a file, glob, folder, URL, list, description (.toml) or fileset (.json)",
            )
        if "folder" in shared:
            add("folder", type=Path, metavar="DIR", help="an output folder of `inomass run`")
        if "output" in shared:
            add(
                "-o",
                "--output",
                type=Path,
                required=True,
                metavar="DIR",
                help="the folder to write",
            )
        if "config" in shared:
            add(
                "--config",
                type=Path,
                metavar="FILE.toml",
                help="the settings that differ from the defaults",
            )
        if "workers" in shared:
            add("--workers", type=_count, metavar="N", help="local processes (default: one a core)")
        if "seed" in shared:
            add(
                "--seed",
                type=_seed,
                default=1,
                metavar="N",
                help="of all random numbers (default: 1)",
            )
        return add

    add = command(
        "run",
        "select events, fill histograms and keep the candidates",
        "inputs",
        "output",
        "config",
        "workers",
    )
    add(
        "--executor",
        choices=("iterative", "futures", "dask"),
        help="default: iterative for small inputs, else futures",
    )
    add("--scheduler", metavar="ADDRESS", help="join this dask cluster instead of starting one")
    add(
        "--chunksize",
        type=_count,
        metavar="N",
        help="the most events in one task (default: 1000000)",
    )
    add("--skip-bad-files", action="store_true", help="leave unusable files out, and list them")

    add = command("fit", "fit the edge and the masses, and write a report", "folder", "config")
    add(
        "--calibration",
        type=Path,
        metavar="DIR",
        help="another output folder, with signal samples at known masses",
    )

    add = command("demo", "redo the paper's study on the shipped sample", "output")
    add("--quick", action="store_true", help="leave out the calibrated mass measurement")

    command("inspect", "say what `run` would do with its inputs", "inputs", "config", "workers")

    add = command("merge", "add the outputs of separate jobs", "output")
    add("folders", nargs="+", type=Path, metavar="DIR", help="output folders of `inomass run`")

    add = command("export", "write a pyhf workspace and a Combine datacard", "folder")
    add(
        "-o", "--output", type=Path, metavar="DIR", help="the folder to write (default: DIR/export)"
    )
    add("--signal", metavar="NAME", help="the signal dataset, if there are several")
    add("--bin-width", type=_positive, default=5.0, metavar="GEV", help="default: 5")
    add(
        "--inject",
        type=_number(float, 0, "a number, zero or more"),
        metavar="MU",
        help="observe the expectation at this signal strength",
    )

    add = command(
        "limits", "set limits from published likelihoods (needs pyhf)", "output", "workers"
    )
    add(
        "workspaces",
        nargs="+",
        type=Path,
        metavar="WORKSPACE",
        help="a background-only pyhf workspace, gzipped or not; several are combined",
    )
    add(
        "--signals",
        nargs="+",
        action="extend",
        type=Path,
        required=True,
        help="pyhf patch sets, CSV files of yields, or output folders of `inomass run`",
    )
    add(
        "--signal-uncertainty",
        type=_number(float, 0, "a fraction from 0 to below 1", below=1),
        default=0.0,
        metavar="FRACTION",
        help="on the signal's normalisation (default: 0)",
    )
    add("--luminosity", type=_positive, metavar="PER_FB", help="project to this luminosity")
    add(
        "--workspace-luminosity",
        type=_positive,
        default=139.0,
        metavar="PER_FB",
        help="that of the workspaces' data (default: 139)",
    )
    add(
        "--inject",
        type=_number(float, 0, "a number, zero or more"),
        nargs=3,
        metavar=("M1", "M2", "MU"),
        help="observe the expected background plus MU times this point's signal",
    )

    add = command(
        "simulate",
        "generate signal and backgrounds (needs Pythia)",
        "output",
        "config",
        "workers",
        "seed",
    )
    add("--slha", type=Path, metavar="FILE", help="the spectrum (default: the paper's point)")
    add(
        "--masses",
        type=_positive,
        nargs=3,
        action="append",
        metavar=("M1", "M2", "MC"),
        help="only chargino-neutralino pairs of these masses, decaying to leptons; may be repeated",
    )
    add(
        "--processes",
        type=_process,
        nargs="+",
        metavar="NAME[=EVENTS]",
        help=f"of {', '.join(PROCESSES)} (default: all)",
    )
    add(
        "--events",
        type=_count,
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
        type=_positive,
        metavar="TEV",
        help="of the collisions (default: generator.energy, which is 14)",
    )
    add("--luminosity", type=_positive, metavar="PER_FB", help="default: a search's, or else 300")
    add("--slim", action="store_true", help="keep only selected events, without generator truth")

    add = command(
        "closure",
        "test each estimator against known masses (needs Pythia)",
        "output",
        "config",
        "workers",
        "seed",
    )
    add(
        "--masses",
        type=_positive,
        nargs=3,
        action="append",
        metavar=("M1", "M2", "MC"),
        help="a mass point, instead of the standard scans; may be repeated",
    )
    add(
        "--experiments",
        type=_count,
        default=20,
        metavar="N",
        help="at each mass point (default: 20)",
    )
    add(
        "--events",
        type=_count,
        default=20_000,
        metavar="N",
        help="generated for each (default: 20000)",
    )
    return top
