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
