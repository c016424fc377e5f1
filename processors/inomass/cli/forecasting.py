"""The command `forecast`."""

from argparse import Namespace

import inomass
from inomass.cli import printing
from inomass.cli.options import Command, positive


def register(command: Command) -> None:
    add = command(
        forecast,
        "forecast what an experiment would exclude, discover and measure, from simulated signals",
        "folder",
        "config",
        "workers",
    )
    add(
        "--luminosity",
        type=positive,
        nargs="+",
        action="extend",
        metavar="PER_FB",
        help="one integrated luminosity or several, in fb⁻¹ (default: that of the run)",
    )


def forecast(options: Namespace) -> None:
    from inomass.report.forecast_page import PAGE
    from inomass.report.forecast_text import closing_lines, signal_lines
    from inomass.workers import keep_freed_memory

    keep_freed_memory()
    result = inomass.forecast(
        options.folder, options.luminosity, config=options.config, workers=options.workers
    )
    for signal in result["signals"]:
        printing.line("\n".join(signal_lines(result, signal)))
    printing.line("\n".join(closing_lines(result)))
    printing.line(f"Open {options.folder / PAGE}")
