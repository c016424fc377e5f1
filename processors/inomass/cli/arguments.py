"""The parser of all commands. Each imports its libraries late, so that --help is instant."""

import argparse
from functools import partial
from typing import Any, NoReturn

import inomass
from inomass.cli import fitting, forecasting, likelihoods, running, simulating, validating
from inomass.cli.options import add_command


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"inomass: error: {message} (see `{self.prog} --help`)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(f"inomass {inomass.__version__}")
        parser.exit()


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="inomass",
        description="Neutralino and chargino masses from multilepton events.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for group in (simulating, running, fitting, forecasting, likelihoods, validating):
        group.register(partial(add_command, commands))
    return top
