"""The command `closure`."""

import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import inomass
from inomass.cli import printing
from inomass.cli.options import Command, count, positive


def register(command: Command) -> None:
    add = command(
        closure,
        "test each estimator against known masses (needs Pythia)",
        "output",
        "config",
        "workers",
        "seed",
    )
    add(
        "--masses",
        type=positive,
        nargs=3,
        action="append",
        metavar=("M1", "M2", "MC"),
        help="a mass point, instead of the standard scans; may be repeated",
    )
    add(
        "--experiments",
        type=count,
        default=20,
        metavar="N",
        help="the number of pseudo-experiments at each mass point (default: 20)",
    )
    add(
        "--events",
        type=count,
        default=20_000,
        metavar="N",
        help="the number of events generated for each pseudo-experiment (default: 20000)",
    )


def closure(options: Namespace) -> None:
    from inomass.studies import closure as study
    from inomass.validation.pseudo_experiments import TruePoint

    own = [TruePoint(tuple(masses)) for masses in options.masses or ()]
    document = study.closure(
        options.output,
        inomass.load_config(options.config),
        points=own or study.POINTS,
        epsilons=() if own else study.EPSILONS,
        **{name: getattr(options, name) for name in ("experiments", "events", "seed", "workers")},
    )
    _print_closure(document, options.output)


def _print_closure(document: dict[str, Any], folder: Path) -> None:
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
    for point in document["points"]:
        if pull := point["pulls"].get("neutralino1"):
            error = pull["width"] / math.sqrt(pull["count"])
            label = "pull, neutralino1 at {:.0f}, {:.0f}, {:.0f}".format(*point["masses"])
            rows[label] = f"mean {pull['mean']:+.2f} ± {error:.2f}, width {pull['width']:.2f}"
    printing.facts(rows)
    printing.line(f"Wrote {folder / 'closure.json'} and its plots")
