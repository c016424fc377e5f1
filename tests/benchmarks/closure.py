"""The closure's tables and plots in the manual: `python tests/benchmarks/closure.py FOLDER…`.

Each folder is the output of `inomass closure` with another `--seed`. Their experiments are pooled.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from timing import OUTPUT

from inomass.cli import printing
from inomass.documents import read_json
from inomass.studies.closure import summarise, write_closure


def table(points):
    by_masses, within = defaultdict(list), []
    for point in points:
        by_masses[tuple(point["masses"])] += [each["masses"] for each in point["experiments"]]
    for masses, fits in by_masses.items():
        values, errors = (np.array([f[key] for f in fits if f]) for key in ("values", "errors"))
        within += list(abs(values - masses) < 1.96 * errors)
        pulls, error = (values[:, 0] - masses[0]) / errors[:, 0], errors[:, 0]
        label = ", ".join(f"{mass:.0f}" for mass in masses)
        print(
            f"| {label} | {np.median(error):.1f} | {pulls.mean():+.1f}, {pulls.std(ddof=1):.1f} |",
            sum(bool(fit and fit["warnings"]) for fit in fits),
            "warnings",
        )
    print("pulls within 1.96:", np.mean(within, axis=0).round(3))


if __name__ == "__main__":
    runs = [read_json(Path(folder, "closure.json")) for folder in sys.argv[1:]]
    if not runs or len({run["seed"] for run in runs}) < len(runs):
        sys.exit(__doc__)
    points, degeneracy = (
        [row for run in runs for row in run[key]] for key in ("points", "degeneracy")
    )
    pooled, folder = summarise(points, degeneracy), OUTPUT.with_name("closure")
    folder.mkdir(parents=True, exist_ok=True)
    write_closure(pooled, folder)
    table(points)
    print("p-values by quintile:", pooled["p_value_quintiles"])
    printing.closure(pooled, folder)
