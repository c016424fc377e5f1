"""What the commands print. Users' text is never read as markup."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from inomass.report.numbers import weighted_count

_DATASETS_PER_TABLE, _MOST_CUT_FLOWS = 3, 9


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


def _printable(name: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in name)


def _table(titles: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    for index, title in enumerate(titles):
        table.add_column(_printable(title), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_printable, row))
    _console().print(table, "")


def cut_flow(summary: dict[str, Any], folder: Path) -> None:
    """Each dataset's cut flow, or one line for each if they are many, as a scan's points are."""
    datasets = list(summary["datasets"].items())
    if many := len(datasets) > _MOST_CUT_FLOWS:
        from inomass.output.summary import RunSummary  # `--help` must not wait for it.

        titles, *rows = RunSummary(summary).overview()
        _table(titles, rows)
    for first in range(0, 0 if many else len(datasets), _DATASETS_PER_TABLE):
        shown = datasets[first : first + _DATASETS_PER_TABLE]
        steps = list(dict.fromkeys(step for _, dataset in shown for step in dataset["cutflow"]))
        columns = [("", steps)]
        for name, dataset in shown:
            counts, weighted = (
                [dataset[flow].get(step, 0) for step in steps]
                for flow in ("cutflow", "weighted_cutflow")
            )
            columns.append((name, [f"{count:,}" for count in counts]))
            if weighted != counts:
                columns.append(("weighted", [weighted_count(each) for each in weighted]))
        _table((title for title, _ in columns), zip(*(cells for _, cells in columns), strict=True))
    for name, dataset in datasets:
        if yields := dataset.get("region_yields", {}).values():
            events = sum(each["events"] for each in yields)
            error = math.hypot(*(each["error"] for each in yields))
            line(f"{name!r}: {events:.4g} ± {error:.2g} events in the search's channels")
    line(f"Wrote {folder}")
