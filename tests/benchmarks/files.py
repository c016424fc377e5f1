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
_WIDTH, _SAMPLE, _ISOLATED = 1500, 100_000, 0.13


def shared(name):
    path = Path(os.environ.get("INOMASS_REAL_DATA", ""), name)
    if not path.is_file():
        sys.exit(f"{name} is missing: set INOMASS_REAL_DATA to the folder that holds it")
    return path


def events(size, *, like_nanoaod=False):
    """The path of a file, which is written when it is first needed.

    One that is like real NanoAOD has LZMA compression, 1,500 branches, and leptons that are so
    seldom isolated that 1% of the events are selected.
    """
    path = FOLDER / f"{'nanoaod' if like_nanoaod else 'narrow'}_{size}.root"
    if path.exists():
        return path
    FOLDER.mkdir(parents=True, exist_ok=True)
    samples = [_columns("paper_point"), *[_columns("dibosons")] * 9]
    unused = {f"HLT_Path{i}": np.zeros(_SAMPLE, bool) for i in range(like_nanoaod * (_WIDTH - 25))}
    compression, rng = uproot.LZMA(1) if like_nanoaod else uproot.ZLIB(1), np.random.default_rng(1)
    with uproot.recreate(path.with_suffix(".part"), compression=compression) as file:
        types = {name: ak.type(each).content for name, each in (samples[0] | unused).items()}
        tree = file.mktree("Events", types)
        for name in unused:
            tree[name].compression = uproot.LZ4(1)  # They are never read, and LZMA is slow.
        for columns in islice(cycle(samples), size // _SAMPLE):
            tree.extend(_among_jets(columns, rng) | unused if like_nanoaod else columns)
    return path.with_suffix(".part").rename(path)


def _among_jets(columns, rng):
    def busy(leptons):
        total = ak.count(leptons.pt)
        activity = (rng.random(total) > _ISOLATED) * (0.5 + rng.exponential(0.5, total))
        activity = ak.unflatten(activity.astype(np.float16).astype(np.float32), ak.num(leptons))
        leptons = ak.with_field(leptons, activity, "pfRelIso03_chg")
        return ak.with_field(leptons, activity * np.float32(1.5), "pfRelIso03_all")

    return columns | {name: busy(columns[name]) for name in ("Electron", "Muon")}


@cache
def _columns(sample):
    with uproot.open(shared(f"validation/{sample}.root")) as file:
        flat = file["Events"].arrays(how=dict)
    for name in ("Electron", "Muon"):
        del flat[f"n{name}"]
        members = [key for key in flat if key.startswith(f"{name}_")]
        flat[name] = ak.zip({key.removeprefix(f"{name}_"): flat.pop(key) for key in members})
    return flat
