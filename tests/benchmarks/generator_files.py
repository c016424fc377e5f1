"""`simulate --input`: its speed, its memory, and the masses from a generator's own decays.

python tests/benchmarks/generator_files.py [speed] [memory] [masses]
"""

import gzip
import json
import shutil
import sys
from functools import partial
from itertools import islice
from pathlib import Path

import pyhepmc
from files import FOLDER
from timing import OUTPUT, fastest, peak_memory, python, report, run_named

sys.path.append(str(Path(__file__).parents[1]))
from pythia_files import (
    UNDECAYED,
    WINOS,
    hard_events,
    hepmc_events,
    pythia,
    wino_card,
    write_hepmc,
    write_lhe,
)

MASSES, EVENTS = (90.0, 135.0, 140.0), 25_000
ITERATE = "import sys, pyhepmc\nfor event in pyhepmc.open(sys.argv[1]): pass"


def kept(name, write):
    """A file that is written once."""
    if not (path := FOLDER / name).exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        write(path.with_name(f"unfinished_{name}")).rename(path)
    return path


def winos():
    """Pythia's own decays, hadronised, without an underlying event."""
    return kept(
        "winos.hepmc",
        lambda path: write_hepmc(path, hepmc_events(pythia(WINOS, wino_card(MASSES)), EVENTS)),
    )


def a_tenth():
    with pyhepmc.open(winos()) as file:
        return kept("tenth.hepmc", lambda path: write_hepmc(path, islice(file, EVENTS // 10)))


def lhe(events):
    def write(path):
        card = wino_card(MASSES)
        hard, cross_section = hard_events([*WINOS, *UNDECAYED], events, card)
        return write_lhe(path, hard, [cross_section], header=f"<slha>\n{card}</slha>")

    return kept(f"winos_{events}.lhe", write)


def simulate(path):
    return "-m", "inomass", "simulate", "--input", path, "-o", OUTPUT / "mc", "--workers", 1


def compressed(path):
    with winos().open("rb") as plain, gzip.open(path, "wb", compresslevel=1) as file:
        shutil.copyfileobj(plain, file)
    return path


def speed():
    for path in (winos(), kept("winos.hepmc.gz", compressed)):
        calls = partial(python, *simulate(path)), partial(python, "-c", ITERATE, path)
        ours, theirs = fastest(*calls)
        detail = f"{ours:.1f} and {theirs:.1f} CPU-s"
        report(f"{path.name}, over pyhepmc's iteration", ours / theirs, detail)


def memory():
    for name, files in (("HepMC", (a_tenth(), winos())), ("LHE", (lhe(1000), lhe(10_000)))):
        small, large = (peak_memory(*simulate(path))[0] for path in files)
        report(
            f"{name}, memory for ten times the events",
            large / small,
            f"{small:.0f} and {large:.0f} MB",
        )


def masses():
    python(*simulate(winos()))
    python("-m", "inomass", "run", OUTPUT / "mc/datasets.toml", "-o", OUTPUT / "out")
    python("-m", "inomass", "fit", OUTPUT / "out")
    result = json.loads((OUTPUT / "out/result.json").read_text())
    for (name, mass), true in zip(result["masses"].items(), MASSES, strict=True):
        error = abs(complex(mass["stat"], mass["syst"]))
        detail = f"{mass['value']:.1f} ± {error:.1f} GeV for {true:g}"
        report(f"{name}, pull", (mass["value"] - true) / error, detail)


if __name__ == "__main__":
    run_named(speed, memory, masses)
