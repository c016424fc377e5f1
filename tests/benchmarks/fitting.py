"""The times of whole commands: `python tests/benchmarks/fitting.py [demo] [readme] [sizes]`.

`demo` and `readme` compare with release 3, which is taken from git unless INOMASS_RELEASE_3 names a
checkout. Wall times need a quiet machine. ROUNDS=1 makes it quicker.
"""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from files import FOLDER, events
from timing import OUTPUT, cpu_time, job, peak_memory, report, run_named, timed

ROOT = Path(__file__).parents[2]
RELEASE_3 = "6e51b55"


def release_3():
    if given := os.environ.get("INOMASS_RELEASE_3"):
        return Path(given).resolve()
    folder = FOLDER / "release3"
    if not (folder / "processors").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(
            ["git", "archive", RELEASE_3, "processors", "datasets"], cwd=ROOT
        )
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def inomass(checkout, *arguments):
    subprocess.run(
        [sys.executable, "-m", "inomass", *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(checkout / "processors")},
        stdout=subprocess.DEVNULL,
        check=True,
    )


def demo():
    FOLDER.mkdir(parents=True, exist_ok=True)
    small, fits = FOLDER / "small_calibration.toml", []
    small.write_text("[fit]\ncalibration_events = 200_000\n")
    for name, checkout in (("demo_now", ROOT), ("demo_release3", release_3())):
        sample, output = checkout / "processors/inomass/data/demo", FOLDER / name
        options = "-o", output, "--config", sample / "config.toml", "--executor", "iterative"
        inomass(checkout, "run", sample / "datasets.toml", *options)
        inomass(checkout, "fit", output, "--config", small)  # Fills numba's cache.
        fits.append(partial(inomass, checkout, "fit", output))

    times = timed(*fits, clock=lambda: np.array([time.perf_counter(), cpu_time()]))
    for clock, (now, before) in zip(("wall", "CPU"), np.moveaxis(times, -1, 0), strict=True):
        detail = f"{np.median(now):.1f} s and {np.median(before):.1f} s"
        report(f"the demo's fit / release 3's, {clock} time", now / before, detail)


def readme():
    """The README's three commands for a forecast, on one core."""

    def commands(checkout):
        folder = FOLDER / f"readme_{checkout.name}"
        options = "--config", checkout / "datasets/hl_lhc.toml", "--workers", 1
        signal = "--masses", 255, 275, 275, "--events", 100_000
        inomass(checkout, "simulate", "-o", folder / "mc", *options, *signal)
        inomass(checkout, "run", folder / "mc/datasets.toml", *options, "-o", folder / "out")
        inomass(checkout, "forecast", folder / "out", "--luminosity", 300, 3000, "--workers", 1)

    for checkout in (ROOT, release_3()):  # Fills numba's cache.
        inomass(checkout, "demo", "-o", FOLDER / "readme_demo")
    now, before = timed(*(partial(commands, each) for each in (ROOT, release_3())))
    detail = f"{now.min():.0f} s and {before.min():.0f} s"
    report("the README's forecast / release 3's, CPU time", now / before, detail)


def sizes():
    times, peaks = [], []
    for size in (10**6, 10**7):
        job(events(size))
        peaks.append(peak_memory("-m", "inomass", "fit", OUTPUT)[0])
        times.append(timed(partial(inomass, ROOT, "fit", OUTPUT), rounds=1).item())
    report("fit at 10M / at 1M, CPU time", times[1] / times[0], f"{times[1]:.0f} s")
    report("fit at 10M / at 1M, peak memory", peaks[1] / peaks[0], f"{peaks[1]:.0f} MB")


if __name__ == "__main__":
    run_named(demo, readme, sizes)
