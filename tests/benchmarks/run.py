"""`make bench`, or `make bench ONLY="solver memory"`. Each figure is a ratio from this one run.

It is the median over the rounds, with their range. Times are CPU times, except in `workers`.
"""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import awkward as ak
import numpy as np
from files import events, shared
from timing import OUTPUT, job, job_arguments, peak_memory, python, report, run_named, timed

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
    """For each call and round, the seconds that the larger file takes more than the smaller."""
    paths = [events(size, like_nanoaod=like_nanoaod) for size in sizes]
    times = timed(*(partial(call, path) for call in calls for path in paths), **options)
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
    rates = f"{ADDED / np.median(own):,.0f} and {ADDED / np.median(read):,.0f} events/s"
    report("run / bare uproot read, per added event", own / read, rates)
    report(
        "plain processor / run, per added event",
        plain / own,
        f"{ADDED / np.median(plain):,.0f} events/s",
    )


def nanoaod():
    bare = partial(python, "-c", BARE_READ, one_core=True)
    read, own = added_cost(bare, job, sizes=(10**6, 4 * 10**6), like_nanoaod=True)
    record = json.loads((OUTPUT / "summary.json").read_text())["datasets"]["input"]
    selected = (record["dilepton"] + record["trilepton"]) / record["events"]
    detail = f"{3e6 / np.median(own):,.0f} events/s, {selected:.1%} selected"
    report("the same on a file like real NanoAOD", own / read, detail)


def solver():
    run(events(SIZES[1]), OUTPUT)
    rows = ak.from_parquet(OUTPUT / "candidates.parquet")
    momenta = [rows[name] for name in ("plus", "minus", "third", "met")]
    matrices = np.tile(np.eye(4, k=-1), (len(rows), 1, 1))
    matrices[:, 0] = np.random.default_rng(1).normal(size=(len(rows), 4))
    modes = {"known LSP": {"lsp_mass": 71.1}, "known chargino": {"chargino_mass": 114.7}}
    scan_masses(*(each[:1] for each in momenta))  # Compiles it.
    eigenvalues, scan, own, *others = timed(
        partial(np.linalg.eigvals, matrices),
        partial(scan_masses, *(each[:40] for each in momenta)),
        *(partial(solve_masses, *momenta, **mode) for mode in [{}, *modes.values()]),
    )
    each = 1e9 / len(rows)
    report("eigvals / solve_masses", eigenvalues / own, f"{each * np.median(own):.0f} ns an event")
    for name, other in zip(modes, others, strict=True):
        report(f"{name} / degenerate", other / own, f"{each * np.median(other):.0f} ns")
    report(
        "grid scan / solve_masses",
        scan / 40 / (own / len(rows)),
        f"{1e3 * np.median(scan) / 40:.0f} ms",
    )


def workers():
    """In wall time, so on an idle machine. The whole job is timed: a difference of two wall times
    scatters too much."""

    def reads(count):
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(lambda _: python("-c", BARE_READ, events(SIZES[0])), range(count)))

    path, wall = events(SIZES[1]), time.perf_counter
    for executor in ("futures", "dask"):
        one, two = timed(*(partial(job, path, executor, count) for count in (1, 2)), clock=wall)
        detail = f"{np.median(one):.1f} and {np.median(two):.1f} s"
        report(f"one worker / two, {executor}, whole job", one / two, detail)
    one, two = timed(partial(reads, 1), partial(reads, 2), clock=wall)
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
    own, coffea = timed(
        partial(python, "-m", "inomass", "run", shared("real/nano_dy.root"), "-o", OUTPUT),
        partial(python, "-c", "import coffea.processor, coffea.nanoevents"),
        rounds=7,
    )
    report(
        "40 events / importing coffea",
        own / coffea,
        f"{np.median(own):.1f} and {np.median(coffea):.1f} s",
    )


def driver():
    """How many workers one driver can keep busy: their time for a chunk over its own."""
    in_workers = partial(run, output=OUTPUT, executor="futures", workers=2)
    in_workers(events(SIZES[0]))  # The driver's own imports are no part of it.
    (own,) = added_cost(in_workers, clock=time.process_time)
    (whole,) = added_cost(job)
    detail = f"{1e9 * np.median(own) / ADDED:.0f} ms of the driver's for a million events"
    report("a worker's CPU time / the driver's, per added event", whole / own, detail)


if __name__ == "__main__":
    job(events(SIZES[0]))  # Fills numba's cache.
    run_named(reading, nanoaod, solver, workers, memory, start_up, driver)
