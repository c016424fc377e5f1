"""What the commands print. Users' text is never read as markup."""

import math
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from inomass.report.numbers import weighted_count

_DATASETS_PER_TABLE = 3


def _console() -> Console:
    console = Console(markup=False, emoji=False, highlight=False)
    if hasattr(console.file, "reconfigure"):
        console.file.reconfigure(errors="replace")  # A terminal that is not UTF-8.
    return console


def line(text: str) -> None:
    _console().print(text, soft_wrap=True)


def facts(rows: dict[str, str]) -> None:
    table = Table(box=None, show_header=False)
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for row in rows.items():
        table.add_row(*row)
    _console().print(table)


def cut_flow(summary: dict[str, Any], folder: Path) -> None:
    datasets = list(summary["datasets"].items())
    for first in range(0, len(datasets), _DATASETS_PER_TABLE):
        shown = datasets[first : first + _DATASETS_PER_TABLE]
        steps = list(dict.fromkeys(step for _, dataset in shown for step in dataset["cutflow"]))
        columns = [("", steps)]
        for name, dataset in shown:
            counts, weighted = (
                [dataset[flow].get(step, 0) for step in steps]
                for flow in ("cutflow", "weighted_cutflow")
            )
            printable = "".join(c if c.isprintable() else "?" for c in name)
            columns.append((printable, [f"{count:,}" for count in counts]))
            if weighted != counts:
                columns.append(("weighted", [weighted_count(each) for each in weighted]))
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
        for title, _ in columns:
            table.add_column(title, justify="right" if title else "left", overflow="fold")
        for row in zip(*(cells for _, cells in columns), strict=True):
            table.add_row(*row)
        _console().print(table, "")
    for name, dataset in datasets:
        if yields := dataset.get("region_yields", {}).values():
            events = sum(each["events"] for each in yields)
            error = math.hypot(*(each["error"] for each in yields))
            line(f"{name!r}: {events:.4g} ± {error:.2g} events in the search's channels")
    line(f"Wrote {folder}")


def result(document: dict[str, Any], folder: Path) -> None:
    for edge in filter(None, [document["edge"], *document["higher_edges"]]):
        line(f"edge         {edge['value']:7.2f} ± {edge['error']:.2f} GeV")
    for name, mass in (document["masses"] or {}).items():
        line("{:12} {value:6.1f}  ± {stat:.1f} (stat) ± {syst:.1f} (syst) GeV".format(name, **mass))
    for name, reason in document["reasons"].items():
        if reason:
            line(f"No {name}: {reason}.")
    line(f"Open {folder / 'report.html'}")


def limits(document: dict[str, Any], folder: Path) -> None:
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
    facts(rows)
    line(f"Open {folder / document['report']}")


def closure(document: dict[str, Any], folder: Path) -> None:
    rows = {"measured": f"{document['measured']} of {document['experiments']} pseudo-experiments"}
    for name, slope in document["slopes"].items():
        if slope:
            rows[f"slope, {name}"] = f"{slope['value']:.3f} ± {slope['error']:.3f}"
    for name, pull in document["pulls"].items():
        if pull:
            rows[f"pull, {name}"] = f"mean {pull['mean']:+.2f}, width {pull['width']:.2f}"
    for name, share in document["coverage"].items():
        chance = math.sqrt(0.68 * 0.32 / document["measured"])
        rows[f"68% coverage, {name}"] = f"{share:.1%} (chance moves it by {chance:.1%})"
    facts(rows)
    line(f"Wrote {folder / 'closure.json'} and its plots")
