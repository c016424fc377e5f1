"""`make bench`, or `make bench ONLY="solver memory"`. Each figure is a ratio from this one run."""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import awkward as ak
import distributed
import numpy as np
from files import events, shared
from timing import OUTPUT, fastest, inomass, job, python, report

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


def added_cost(*calls):
    """For each call, the seconds that nine million more events take."""
    times = fastest(*(partial(call, events(size)) for call in calls for size in SIZES))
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


def width():
    for size in SIZES:
        wide, narrow = fastest(*(partial(job, events(size, wide=each)) for each in (True, False)))
        detail = f"{wide:.1f} and {narrow:.1f} s"
        report(f"1,500 branches / 25 branches, {size:,} events", wide / narrow, detail)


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

    for executor in ("futures", "dask"):
        one, two = added_cost(*(partial(job, executor=executor, workers=n) for n in (1, 2)))
        report(f"one worker / two, {executor}", one / two, f"{one:.1f} and {two:.1f} s")
    one, two = added_cost(partial(reads, 1), partial(reads, 2))
    report("the machine: two unrelated reads at once / one", 2 * one / two, "in throughput")


def memory():
    for title, executor in (("one process", "iterative"), ("driver of futures", "futures")):
        small, large = (job(events(size), executor, 2) for size in SIZES)
        report(f"peak memory at 10M / at 1M, {title}", large / small, f"{large:.0f} MB")


def start_up():
    own, coffea = fastest(
        partial(inomass, "run", shared("real/nano_dy.root"), "-o", OUTPUT),
        partial(python, "-c", "import coffea.processor, coffea.nanoevents"),
        rounds=7,
    )
    report("40 events / importing coffea", own / coffea, f"{own:.1f} and {coffea:.1f} s")


def fitting():
    times, peaks = [], []
    for size in SIZES:
        job(events(size))
        inomass("fit", OUTPUT)  # Fills the calibration cache.
        times += fastest(lambda: peaks.append(inomass("fit", OUTPUT)), rounds=1)
    report("fit at 10M / at 1M, time", times[1] / times[0], f"{times[1]:.0f} s")
    report("fit at 10M / at 1M, peak memory", peaks[1] / peaks[0], f"{peaks[1]:.0f} MB")


def driver():
    def start(*arguments):
        common = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", "dask", *arguments, *common, "--scheduler-file", contact]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL)

    def cpu_seconds(size, chunks):
        path, before = events(size, basket=10_000), time.process_time()
        run(path, OUTPUT, scheduler=address, chunksize=size // chunks)
        return time.process_time() - before

    with tempfile.TemporaryDirectory() as folder:
        contact = Path(folder, "scheduler.json")
        cluster = [start("scheduler", "--port", "0")]
        cluster += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        try:
            with distributed.Client(scheduler_file=contact) as client:
                client.wait_for_workers(2)
                address = client.scheduler.address
            fixed = min(cpu_seconds(10_000, 1) for _ in range(3))
            few, many = ((cpu_seconds(100 * n, n) - fixed) / (n - 1) for n in (100, 10_000))
            full = (cpu_seconds(SIZES[1], 25) - fixed) / 24
        finally:
            for process in cluster:
                process.kill()
                process.wait()
    detail = f"{1e3 * many:.1f} ms for 100 events; {1e3 * full:.0f} ms for 400,000"
    report("driver's CPU time a chunk, 10,000 chunks / 100", many / few, detail)


if __name__ == "__main__":
    every = reading, width, solver, workers, memory, start_up, fitting, driver
    benchmarks = {each.__name__: each for each in every}
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(benchmarks)}")
    job(events(SIZES[0]))  # Fills numba's cache.
    for name in sys.argv[1:] or benchmarks:
        benchmarks[name]()
