"""The commands that write and read likelihoods: `export` and `limits`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import inomass
from inomass.cli import printing
from inomass.cli.options import Command, count, number, positive

_non_negative = number(float, 0, "a number, zero or more")


def register(command: Command) -> None:
    add = command(export, "write a run as a pyhf workspace and a Combine datacard", "folder")
    add(
        "-o", "--output", type=Path, metavar="DIR", help="the folder to write (default: DIR/export)"
    )
    add("--signal", metavar="NAME", help="the signal dataset, if there are several")
    add(
        "--bin-width",
        type=positive,
        default=5.0,
        metavar="GEV",
        help="the narrowest bin of the dilepton mass (default: 5)",
    )
    add(
        "--inject",
        type=_non_negative,
        metavar="MU",
        help="replace the data by the expected background plus MU times the signal",
    )

    add = command(limits, "set limits on signals with published likelihoods", "output")
    add(
        "workspaces",
        nargs="+",
        type=Path,
        metavar="WORKSPACE",
        help="a background-only pyhf workspace: a JSON file, an archive that holds one, or "
        "ARCHIVE/FILE. Several are combined",
    )
    add(
        "--signals",
        nargs="+",
        action="extend",
        type=Path,
        required=True,
        help="pyhf patch sets, CSV tables of yields, archives of either, or output folders of "
        "`inomass run`",
    )
    add(
        "--model",
        action="append",
        metavar="NAME",
        help="which of a patch set's signal models to test. Repeat it for several workspaces",
    )
    add(
        "--measurement",
        action="append",
        metavar="NAME",
        help="which of a workspace's measurements to use (default: the first). Repeat it for "
        "several workspaces",
    )
    add(
        "--signal-uncertainty",
        type=number(float, 0, "a fraction from 0 to below 1", below=1),
        default=0.0,
        metavar="FRACTION",
        help="the relative uncertainty of the signal's normalisation (default: 0)",
    )
    add(
        "--workspace-luminosity",
        type=positive,
        default=139.0,
        metavar="PER_FB",
        help="the luminosity of the workspaces' data, to which the yields of a run are scaled "
        "(default: 139)",
    )
    add(
        "--luminosity",
        type=positive,
        metavar="PER_FB",
        help="project to this luminosity, with the expected background as the data",
    )
    add(
        "--inject",
        type=_non_negative,
        nargs=3,
        metavar=("M1", "M2", "MU"),
        help="replace the data by the expected background plus MU times the signal at these masses",
    )
    add(
        "--workers",
        type=count,
        metavar="N",
        help="the number of threads (default: one for each core, up to eight)",
    )


def export(options: Namespace) -> None:
    from inomass.workspaces.exporting import DATACARD, WORKSPACE

    output = options.output or options.folder / "export"
    inomass.export(
        options.folder,
        output,
        signal=options.signal,
        bin_width=options.bin_width,
        inject=options.inject,
    )
    printing.line(f"Wrote {output / WORKSPACE} and {output / DATACARD}")


def limits(options: Namespace) -> None:
    result = inomass.limits(
        options.workspaces,
        options.signals,
        options.output,
        model=options.model,
        measurement=options.measurement,
        signal_uncertainty=options.signal_uncertainty,
        workspace_luminosity=options.workspace_luminosity,
        luminosity=options.luminosity,
        inject=options.inject,
        workers=options.workers,
    )
    _print_limits(result, options.output)


def _print_limits(document: dict[str, Any], folder: Path) -> None:
    points, best, splitting = document["points"], document["best_fit"], document["splitting"]
    excluded = {
        kind: sum(point[kind] is not None and point[kind] < 1 for point in points)
        for kind in ("observed", "expected")
    }
    rows = {
        "measurement": ", ".join(document["measurements"]),
        "model": ", ".join(document["models"]),
        "data": document["data"],
        "excluded": "{observed} of {} points ({expected} expected)".format(len(points), **excluded),
    }
    if len(points) == 1 and points[0]["observed"] and points[0]["expected"]:
        limit = "signal strength below {observed:.4g} ({expected:.4g} expected)"
        rows["95% CLs limit"] = limit.format(**points[0])
    if best:
        excess = "{significance:.1f}σ (local) at m1, m2 = {neutralino1:g}, {neutralino2:g} GeV"
        rows["largest excess"] = excess.format(**best)
    rows["splitting"] = (
        "{value:.2f} GeV, 68% interval {low:.2f} to {high:.2f}".format(**splitting)
        if splitting
        else f"none: {document['reasons']['splitting']}"
    )
    printing.facts({name: text for name, text in rows.items() if text})
    printing.line(f"Open {folder / document['report']}")
