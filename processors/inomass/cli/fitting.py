"""The commands that measure masses: `fit` and `demo`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import inomass
from inomass.cli import printing
from inomass.cli.options import Command
from inomass.report.numbers import weighted_count


def register(command: Command) -> None:
    add = command(fit, "fit the edge and the masses, and write a report", "folder", "config")
    add(
        "--calibration",
        type=Path,
        metavar="DIR",
        help="another output folder, with signal samples at known masses",
    )

    add = command(demo, "redo the paper's study on the shipped sample", "output")
    add("--quick", action="store_true", help="leave out the calibrated mass measurement")


def fit(options: Namespace) -> None:
    from inomass.workers import keep_freed_memory

    keep_freed_memory()
    result = inomass.fit(options.folder, config=options.config, calibration=options.calibration)
    _print_result(result, options.folder)


def demo(options: Namespace) -> None:
    from inomass.simulation.spectrum import Spectrum
    from inomass.studies.demo import demo
    from inomass.workers import keep_freed_memory

    keep_freed_memory()
    summary, result = demo(options.output, measure_masses=not options.quick)
    printing.cut_flow(summary, options.output)
    printing.line(
        "Simulated with m1, m2, mC = {}, {}, {} GeV. Measured:".format(*Spectrum.paper().lightest)
    )
    _print_result(result, options.output)


def _print_result(document: dict[str, Any], folder: Path) -> None:
    for edge in filter(None, [document["edge"], *document["higher_edges"]]):
        printing.line(f"edge         {edge['value']:7.2f} ± {edge['error']:.2f} GeV")
        # That of the lowest edge may be shown already, as a reason or in a warning.
        shown = " ".join([*document["warnings"], document["reasons"]["masses"] or ""])
        if edge["origin"] != "three_body" and edge["meaning"][1:-1] not in shown:
            printing.line(edge["meaning"])
    truth = document["true_masses"]
    for name, mass in (document["masses"] or {}).items():
        printing.line(
            "{:12} {value:6.1f}  ± {stat:.1f} (stat) ± {syst:.1f} (syst) GeV".format(name, **mass)
            + (f"    true: {truth[name]:g}" if truth else "")
        )
    if truth and not document["masses"]:
        printing.line("True masses: m1, m2, mC = {:g}, {:g}, {:g} GeV.".format(*truth.values()))
    if luminosity := document["equivalent_luminosity"]:
        printing.line(
            f"Equivalent luminosity: {weighted_count(luminosity)} fb⁻¹. "
            "The statistical errors are those of the simulation's size."
        )
    for name, reason in document["reasons"].items():
        if reason:
            printing.line(f"No {name}: {reason}.")
    printing.line(f"Open {folder / 'report.html'}")
