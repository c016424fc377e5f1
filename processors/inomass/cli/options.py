"""The options that several commands share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

# `add_command`, for the parser that is being built.
Command = Callable[..., Callable[..., Any]]


def number(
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


count = number(int, 1, "a positive whole number")
_seed = number(int, 0, "a whole number, zero or more")
positive = number(float, 1e-9, "a positive number")


def add_command(
    commands: Any, action: Callable[[argparse.Namespace], None], purpose: str, *shared: str
) -> Callable[..., Any]:
    """Add the command that is named after `action`, and return what adds options to it."""
    parser: argparse.ArgumentParser = commands.add_parser(
        action.__name__,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        allow_abbrev=False,
    )
    parser.set_defaults(action=action)
    add = parser.add_argument
    if "inputs" in shared:
        add(
            "inputs",
            nargs="+",
            metavar="INPUT",
            help="an event file, a glob, a folder, a URL, a text file that lists such inputs, a "
            "dataset description (.toml) or a coffea fileset (.json)",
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
            help="a configuration, with only the keys that you want to change",
        )
    if "workers" in shared:
        add(
            "--workers",
            type=count,
            metavar="N",
            help="the number of local processes (default: one for each core)",
        )
    if "seed" in shared:
        add(
            "--seed",
            type=_seed,
            default=1,
            metavar="N",
            help="the seed of all random numbers (default: 1)",
        )
    return add
