"""Timing things side by side. Rounds alternate, so that a slow spell of the machine hits all."""

import os
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from files import FOLDER

ROUNDS = int(os.environ.get("ROUNDS", "3"))
OUTPUT = FOLDER / "output"


def cpu_time():
    """Of this process and its finished children. Other work on the machine changes it little."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(*calls, clock=cpu_time, rounds=ROUNDS):
    """The seconds that each call takes, as [call, round]. Divide rows to get each round's ratio."""
    times = [[] for _ in calls]
    for _ in range(rounds):
        for call, own in zip(calls, times, strict=True):
            start = clock()
            call()
            own.append(clock() - start)
    return np.array(times)


def fastest(*calls, **options):
    """The least time of each call, in seconds."""
    return timed(*calls, **options).min(axis=1).tolist()


def python(*arguments, one_core=False):
    core = {max(os.sched_getaffinity(0))}
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        preexec_fn=(lambda: os.sched_setaffinity(0, core)) if one_core else None,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


def job_arguments(path, executor="iterative", workers=1):
    return "-m", "inomass", "run", path, "-o", OUTPUT, "--executor", executor, "--workers", workers


def job(path, executor="iterative", workers=1):
    python(*job_arguments(path, executor, workers), one_core=executor == "iterative")


def peak_memory(*arguments):
    """In MB: of a Python process itself, and of the largest process that it started."""
    peaks = {}
    with psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL) as driver:
        while driver.poll() is None:
            with suppress(OSError, IndexError, psutil.Error):
                for process in (driver, *driver.children(recursive=True)):
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peaks[process.pid] = int(status.split("VmHWM:")[1].split()[0]) / 1024
            time.sleep(0.02)
    assert driver.returncode == 0
    return peaks.pop(driver.pid), max(peaks.values(), default=0)


def report(what, ratio, detail):
    """Given each round's ratio, print their median and their range."""
    spread = f"{np.min(ratio):,.2f} to {np.max(ratio):,.2f}" * (np.size(ratio) > 1)
    print(f"{what:58} {np.median(ratio):9,.2f}  {spread:14}  {detail}", flush=True)


def run_named(*studies):
    """Those that the command line names, or else all."""
    by_name = {each.__name__: each for each in studies}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
