"""The commands that write and read likelihoods: `export` and `limits`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from inomass.cli import printing
from inomass.cli.options import Command, number, positive
from inomass.errors import require_extra


def register(command: Command) -> None:
    add = command(export, "write a pyhf workspace and a Combine datacard", "folder")
    add(
        "-o", "--output", type=Path, metavar="DIR", help="the folder to write (default: DIR/export)"
    )
    add("--signal", metavar="NAME", help="the signal dataset, if there are several")
    add("--bin-width", type=positive, default=5.0, metavar="GEV", help="default: 5")
    add(
        "--inject",
        type=number(float, 0, "a number, zero or more"),
        metavar="MU",
        help="observe the expectation at this signal strength",
    )

    add = command(limits, "set limits from published likelihoods (needs pyhf)", "output", "workers")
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
        type=number(float, 0, "a fraction from 0 to below 1", below=1),
        default=0.0,
        metavar="FRACTION",
        help="on the signal's normalisation (default: 0)",
    )
    add("--luminosity", type=positive, metavar="PER_FB", help="project to this luminosity")
    add(
        "--workspace-luminosity",
        type=positive,
        default=139.0,
        metavar="PER_FB",
        help="that of the workspaces' data (default: 139)",
    )
    add(
        "--inject",
        type=number(float, 0, "a number, zero or more"),
        nargs=3,
        metavar=("M1", "M2", "MU"),
        help="observe the expected background plus MU times this point's signal",
    )


def export(options: Namespace) -> None:
    from inomass.workspaces.exporting import DATACARD, WORKSPACE, export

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
    from inomass.reinterpretation.scenario import Assumptions, Injection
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
    _print_limits(document, options.output)


def _print_limits(document: dict[str, Any], folder: Path) -> None:
    points, best, splitting = document["points"], document["best_fit"], document["splitting"]
    excluded = {
        kind: sum(point[kind] is not None and point[kind] < 1 for point in points)
        for kind in ("observed", "expected")
    }
    rows = {
        "data": document["data"],
        "excluded": "{observed} of {} points ({expected} expected)".format(len(points), **excluded),
    }
    if best:
        excess = "{significance:.1f}σ (local) at m1, m2 = {neutralino1:g}, {neutralino2:g} GeV"
        rows["largest excess"] = excess.format(**best)
    rows["splitting"] = (
        "{value:.2f} GeV, 68% interval {low:.2f} to {high:.2f}".format(**splitting)
        if splitting
        else f"none: {document['reasons']['splitting']}"
    )
    printing.facts(rows)
    printing.line(f"Open {folder / document['report']}")
