"""`inomass inspect`: what a file holds, and how it would be read."""

from collections import Counter

from inomass.config import Config
from inomass.config.datasets import Sample
from inomass.errors import InputError
from inomass.running.chunks import plan_file
from inomass.running.files import EventFile, Location, explained, open_events

_MOST_GROUPS = 12


def inspect(path: str, config: Config) -> tuple[dict[str, str], str | None]:
    """Facts about the file, and what it lacks for this configuration, if anything."""
    try:
        with open_events(Location(path), config.input) as file:
            groups = Counter(name.replace(".", "_").partition("_")[0] for name in file.names)
            largest = ", ".join(
                f"{name} ({n})" for name, n in groups.most_common(_MOST_GROUPS) if n > 1
            )
            facts = {
                "container": file.kind + (f" {file.tree!r}" if file.tree else ""),
                "events": f"{file.entries:,}",
                "branches": f"{len(file.names):,}" + (f", mostly {largest}" if largest else ""),
            }
            try:
                return facts | _reading(file, config), None
            except InputError as error:
                return facts, f"{path}: {error}"
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _reading(file: EventFile, config: Config) -> dict[str, str]:
    primary = next((each.name for each in config.selection.primary_datasets), "")
    plan = plan_file(file, config, primary, Sample(role="data"))
    layout = plan.layout
    facts = {
        "read as": f"{plan.preset}, in {layout.unit}",
        "kind": "recorded data" if plan.recorded else f"simulation, weighted by {layout.weight}",
        "missing momentum": plan.met,
        **{f"{flavour} isolation": text for flavour, text in plan.isolation.items()},
    }
    if not plan.recorded:
        with explained():
            total = file.generated_sum_of_weights()
        facts["sum of weights"] = (
            "from the events (no Runs tree)" if total is None else f"{total:.6g}, from Runs"
        )
    facts["branches read"] = ", ".join(plan.branches)
    absent = [
        name.replace("_", " ") + " numbers"
        for name in ("run", "luminosity_block", "event")
        if not getattr(layout, name)
    ]
    return facts | {"missing": "; ".join([*absent, *plan.warnings]) or "nothing"}
