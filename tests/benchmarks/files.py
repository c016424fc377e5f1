"""The benchmarks' inputs: one part paper_point.root to nine of dibosons.root."""

import os
import sys
from functools import cache
from itertools import cycle, islice
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

FOLDER = Path(__file__).parents[2] / "build" / "benchmarks"
_WIDTH, _SAMPLE = 1500, 100_000


def shared(name):
    path = Path(os.environ.get("INOMASS_REAL_DATA", ""), name)
    if not path.is_file():
        sys.exit(f"{name} is missing: set INOMASS_REAL_DATA to the folder that holds it")
    return path


def events(size, *, wide=False, basket=_SAMPLE):
    """The path of a file, which is written when it is first needed."""
    path = FOLDER / f"{'wide' if wide else 'narrow'}_{size}_{basket}.root"
    if path.exists():
        return path
    FOLDER.mkdir(parents=True, exist_ok=True)
    samples = [_columns("paper_point"), *[_columns("dibosons")] * 9]
    unused = {f"HLT_Path{i}": np.zeros(basket, bool) for i in range(wide * (_WIDTH - 25))}
    baskets = (
        {name: column[start : start + basket] for name, column in sample.items()} | unused
        for sample in cycle(samples)
        for start in range(0, _SAMPLE, basket)
    )
    with uproot.recreate(path.with_suffix(".part")) as file:
        for index, columns in enumerate(islice(baskets, size // basket)):
            if index == 0:
                types = {name: ak.type(each).content for name, each in columns.items()}
                tree = file.mktree("Events", types)
            tree.extend(columns)
    return path.with_suffix(".part").rename(path)


@cache
def _columns(sample):
    with uproot.open(shared(f"validation/{sample}.root")) as file:
        flat = file["Events"].arrays(how=dict)
    for name in ("Electron", "Muon"):
        del flat[f"n{name}"]
        members = [key for key in flat if key.startswith(f"{name}_")]
        flat[name] = ak.zip({key.removeprefix(f"{name}_"): flat.pop(key) for key in members})
    return flat
