"""Timing things side by side. Rounds alternate, so that a slow spell of the machine hits all."""

import os
import subprocess
import sys
import time

from files import FOLDER

ROUNDS = int(os.environ.get("ROUNDS", "3"))
OUTPUT = FOLDER / "output"

# getrusage would report the peak of the process that started this one.
_PEAK_MEMORY = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


def fastest(*calls, rounds=ROUNDS):
    """The least time of each call, in seconds."""
    times = [[] for _ in calls]
    for _ in range(rounds):
        for call, own in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def python(*arguments, one_core=False):
    core = {max(os.sched_getaffinity(0))}
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        preexec_fn=(lambda: os.sched_setaffinity(0, core)) if one_core else None,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


def inomass(*arguments, one_core=False):
    """Run a command, and return the peak memory of its own process in MB."""
    script = f"import atexit, inomass.cli\natexit.register(lambda: {_PEAK_MEMORY})"
    script += "\ninomass.cli.program()"
    return int(python("-c", script, *arguments, one_core=one_core).split()[-1]) / 1024


def job(path, executor="iterative", workers=1):
    options = "--executor", executor, "--workers", workers
    return inomass("run", path, "-o", OUTPUT, *options, one_core=executor == "iterative")


def report(what, ratio, detail):
    print(f"{what:58} {ratio:9,.2f}   {detail}", flush=True)
