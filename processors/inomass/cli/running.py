"""The commands that make an output folder: `run`, `inspect` and `merge`."""

from argparse import Namespace
from pathlib import Path

import inomass
from inomass.cli import printing
from inomass.cli.options import Command, count
from inomass.errors import refuse


def register(command: Command) -> None:
    add = command(
        run,
        "select events, fill histograms and keep the candidates",
        "inputs",
        "output",
        "config",
        "workers",
    )
    add(
        "--executor",
        choices=("iterative", "futures", "dask"),
        help="how the chunks are processed (default: iterative for small inputs, else futures)",
    )
    add("--scheduler", metavar="ADDRESS", help="join this dask cluster instead of starting one")
    add(
        "--chunksize",
        type=count,
        metavar="N",
        help="the most events in one task (default: 1000000)",
    )
    add("--skip-bad-files", action="store_true", help="leave unusable files out, and list them")

    command(inspect, "say what `run` would do with its inputs", "inputs", "config", "workers")

    add = command(merge, "add the outputs of separate jobs", "output")
    add("folders", nargs="+", type=Path, metavar="DIR", help="output folders of `inomass run`")


def run(options: Namespace) -> None:
    from inomass.workers import keep_freed_memory

    keep_freed_memory()
    names = ("config", "executor", "scheduler", "workers", "chunksize", "skip_bad_files")
    inomass.load_config(options.config)  # A wrong key is reported before the slow imports.
    summary = inomass.run(
        options.inputs, options.output, **{name: getattr(options, name) for name in names}
    )
    printing.cut_flow(summary, options.output)


def inspect(options: Namespace) -> None:
    from inomass.studies.inspection import inspect

    found = inspect(options.inputs, options.config, options.workers)
    for title, subjects in (("dataset", found.datasets), ("not read", found.unusable)):
        for name, facts in subjects.items():
            printing.facts({title: name} | facts)
            printing.line("")
    for warning in found.warnings:
        printing.line(f"warning: {warning}")
    refuse(found.problems)


def merge(options: Namespace) -> None:
    printing.cut_flow(inomass.merge(options.folders, options.output), options.output)
