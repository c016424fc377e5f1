"""`make bench`, or `make bench ONLY="solver memory"`. Each figure is a ratio from this one run."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import awkward as ak
import numpy as np
from files import events, shared
from timing import OUTPUT, fastest, job, job_arguments, peak_memory, python, report, run_named

from inomass import run, solve_masses
from inomass.kinematics import scan_masses

SIZES = 10**6, 10**7
ADDED = SIZES[1] - SIZES[0]
BARE_READ = """
import sys, uproot
members = "pt|eta|phi|charge|pfRelIso03_chg|pfRelIso03_all"
names = f"/^((Electron|Muon)_({members})|MET_(pt|phi)|genWeight|run|luminosityBlock|event)$/"
with uproot.open(sys.argv[1], array_cache=None) as file:
    for _ in file["Events"].iterate(filter_name=names, step_size=400_000):
        pass
"""


def added_cost(*calls, sizes=SIZES, like_nanoaod=False, **options):
    """For each call, the seconds that the larger file takes more than the smaller."""
    paths = [events(size, like_nanoaod=like_nanoaod) for size in sizes]
    times = fastest(*(partial(call, path) for call in calls for path in paths), **options)
    return np.subtract(times[1::2], times[::2])


def reading():
    script, counts = Path(__file__).with_name("plain_processor.py"), []
    read, plain, own = added_cost(
        partial(python, "-c", BARE_READ, one_core=True),
        lambda path: counts.append(python(script, path, one_core=True).splitlines()[-1]),
        job,
    )
    record = json.loads((OUTPUT / "summary.json").read_text())["datasets"]["input"]
    assert json.loads(counts[-1]) == [
        record[name] for name in ("dilepton", "trilepton", "four_lepton")
    ]
    rates = f"{ADDED / own:,.0f} and {ADDED / read:,.0f} events/s"
    report("run / bare uproot read, per added event", own / read, rates)
    report("plain processor / run, per added event", plain / own, f"{ADDED / plain:,.0f} events/s")


def nanoaod():
    bare = partial(python, "-c", BARE_READ, one_core=True)
    read, own = added_cost(bare, job, sizes=(10**6, 4 * 10**6), like_nanoaod=True)
    record = json.loads((OUTPUT / "summary.json").read_text())["datasets"]["input"]
    selected = (record["dilepton"] + record["trilepton"]) / record["events"]
    detail = f"{3e6 / own:,.0f} events/s, {selected:.1%} selected"
    report("the same on a file like real NanoAOD", own / read, detail)


def solver():
    run(events(SIZES[1]), OUTPUT)
    rows = ak.from_parquet(OUTPUT / "candidates.parquet")
    momenta = [rows[name] for name in ("plus", "minus", "third", "met")]
    matrices = np.tile(np.eye(4, k=-1), (len(rows), 1, 1))
    matrices[:, 0] = np.random.default_rng(1).normal(size=(len(rows), 4))
    modes = {"known LSP": {"lsp_mass": 71.1}, "known chargino": {"chargino_mass": 114.7}}
    eigenvalues, scan, own, *others = fastest(
        partial(np.linalg.eigvals, matrices),
        partial(scan_masses, *(each[:40] for each in momenta)),
        *(partial(solve_masses, *momenta, **mode) for mode in [{}, *modes.values()]),
    )
    report("eigvals / solve_masses", eigenvalues / own, f"{1e9 * own / len(rows):.0f} ns an event")
    for name, other in zip(modes, others, strict=True):
        report(f"{name} / degenerate", other / own, f"{1e9 * other / len(rows):.0f} ns")
    report("grid scan / solve_masses", scan / 40 / (own / len(rows)), f"{1e3 * scan / 40:.0f} ms")


def workers():
    def reads(count, path):
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(lambda _: python("-c", BARE_READ, path), range(count)))

    # An even number of chunks, so that two workers can share the smaller job too.
    wall = {"sizes": (2 * SIZES[0], SIZES[1]), "clock": time.perf_counter}
    for executor in ("futures", "dask"):
        one, two = added_cost(*(partial(job, executor=executor, workers=n) for n in (1, 2)), **wall)
        report(f"one worker / two, {executor}", one / two, f"{one:.1f} and {two:.1f} s")
    one, two = added_cost(partial(reads, 1), partial(reads, 2), **wall)
    report("the machine: two unrelated reads at once / one", 2 * one / two, "in throughput")


def memory():
    for executor in ("iterative", "futures", "dask"):
        small, large = (peak_memory(*job_arguments(events(size), executor, 2)) for size in SIZES)
        for who, before, after in zip(("driver", "worker"), small, large, strict=True):
            if before:
                report(
                    f"peak memory at 10M / 1M, {executor} {who}", after / before, f"{after:.0f} MB"
                )


def start_up():
    own, coffea = fastest(
        partial(python, "-m", "inomass", "run", shared("real/nano_dy.root"), "-o", OUTPUT),
        partial(python, "-c", "import coffea.processor, coffea.nanoevents"),
        rounds=7,
    )
    report("40 events / importing coffea", own / coffea, f"{own:.1f} and {coffea:.1f} s")


def fitting():
    times, peaks = [], []
    for size in SIZES:
        job(events(size))
        peaks.append(peak_memory("-m", "inomass", "fit", OUTPUT)[0])
        times += fastest(partial(python, "-m", "inomass", "fit", OUTPUT), rounds=1)
    report("fit at 10M / at 1M, time", times[1] / times[0], f"{times[1]:.0f} s")
    report("fit at 10M / at 1M, peak memory", peaks[1] / peaks[0], f"{peaks[1]:.0f} MB")


def driver():
    """How many workers one driver can keep busy: their time for a chunk over its own."""
    in_workers = partial(run, output=OUTPUT, executor="futures", workers=2)
    (own,) = added_cost(in_workers, clock=time.process_time, rounds=2)
    (whole,) = added_cost(job, rounds=1)
    detail = f"{1e9 * own / ADDED:.0f} ms of the driver's for a million events"
    report("a worker's CPU time / the driver's, per added event", whole / own, detail)


if __name__ == "__main__":
    job(events(SIZES[0]))  # Fills numba's cache.
    run_named(reading, nanoaod, solver, workers, memory, start_up, fitting, driver)
