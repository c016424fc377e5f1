"""The tables of docs/forecast.md: `python tests/benchmarks/forecast.py [NAME…]`.

It simulates its own samples into build/benchmarks/forecast, once, in about 35 CPU-minutes.
"""

import json
import math
import os
import time
import tomllib
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import awkward as ak
import numpy as np
import tomli_w
import uproot
from threadpoolctl import threadpool_limits
from timing import OUTPUT, python, run_named

import inomass
from inomass.output.reading import StoredRun
from inomass.results.analysis import analyse
from inomass.results.document import result_document

FOLDER = OUTPUT.with_name("forecast")
SETTINGS = tomllib.loads((Path(__file__).parents[2] / "datasets" / "hl_lhc.toml").read_text())
# Enough for 6,000 fb⁻¹ with weights of one, also for the lightest Wγ* pairs, which weigh most.
BACKGROUNDS = {"wgamma": 3_120_000, "wz": 2_280_000}
# The sizes of an ordinary user's samples.
ORDINARY, ORDINARY_SIGNAL = {"wgamma": 100_000, "wz": 60_000}, 40_000


class Point(NamedTuple):
    masses: tuple[float, float, float]
    decay: str
    luminosity: float
    min_met: float
    experiments: int
    simulated: int

    @property
    def name(self):
        return "signal_{:g}_{:g}_{:g}".format(*self.masses)

    @property
    def config(self):
        generator = SETTINGS["generator"] | {"favour_recoil": False, "chargino_decays": "e_mu"}
        return SETTINGS | {"selection": {"min_met": self.min_met}, "generator": generator}


POINTS = (
    Point((70, 110, 115), "same_sign", 20, 50, 21, 200_000),
    Point((100, 150, 135), "phase_space", 100, 50, 13, 200_000),
    Point((150, 175, 175), "opposite_sign", 300, 50, 11, 240_000),
    Point((255, 275, 275), "same_sign", 3000, 125, 5, 200_000),
)
WINOS = POINTS[-1]


@cache
def pool(process, point=None):
    """A large sample's selected events, how many were generated, and its cross-section in pb."""
    folder = FOLDER / (point.name if point else process)
    size = point.simulated if point else BACKGROUNDS[process]
    if not (folder / "datasets.toml").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        (FOLDER / "loose.toml").write_text(tomli_w.dumps(POINTS[0].config))
        signal = ["--masses", *point.masses, "--neutralino-decay", point.decay] if point else []
        options = "--config", FOLDER / "loose.toml", "--slim", "--seed", 1 if point else 11
        python(
            "-m", "inomass", "simulate", "-o", folder, *options, *signal,
            "--processes", f"{process}={size}",
        )  # fmt: skip
    (dataset,) = tomllib.loads((folder / "datasets.toml").read_text())["datasets"].values()
    with uproot.open(folder / dataset["files"][0]) as file:
        return file["Events"].arrays(how="zip"), size, dataset["cross_section"]


def dataset(name, sample, start, stop, unweighted_to=None, seed=0):
    """The events from `start` to `stop` of those generated, as an entry of a fileset.

    With `unweighted_to` in fb⁻¹, as many are kept as have a weight of one at that luminosity. A
    pool that is too small for that leaves some with a larger weight.
    """
    events, size, cross_section = sample
    # Each batch of the generator runs through the slices of mass in turn, so shuffle.
    place = (np.asarray(events.event, np.int64) * 7919) % size
    events, total = events[(place >= start) & (place < stop)], stop - start
    if unweighted_to:
        expected = 1000 * cross_section * unweighted_to
        weight = np.asarray(events.genWeight) * expected / total
        rng = np.random.default_rng([seed, start])
        # `fit` splits a background by the parity of the event numbers.
        events["event"] = rng.permutation(len(events)).astype(np.uint64)
        kept = rng.random(len(weight)) < weight
        events, total = ak.with_field(events, weight.clip(min=1), "genWeight")[kept], expected
    columns = {field: events[field] for field in events.fields}
    with uproot.recreate(path := FOLDER / f"{name}.root") as file:
        file.mktree("Events", {key: each.type.content for key, each in columns.items()})
        file["Events"].extend(columns)
    role = "background" if name in BACKGROUNDS else "signal"
    metadata = {"role": role, "cross_section": cross_section, "sum_of_weights": total}
    return {"files": [str(path)], "metadata": metadata}


def select(point, fileset):
    config = point.config | {"weights": {"luminosity": point.luminosity}}
    inomass.run(fileset, FOLDER / "run", config=config, executor="iterative")
    return FOLDER / "run"


def numbers(result):
    """The significance, the errors of the edge and of m₁, and both values."""
    edge, mass = result["edge"] or {}, (result["masses"] or {}).get("neutralino1")
    errors = [mass["stat"], math.hypot(mass["stat"], mass["syst"])] if mass else [math.inf] * 2
    value = mass["value"] if mass else math.nan
    return [
        edge.get("significance", 0),
        edge.get("error") or math.inf,
        *errors,
        value,
        edge.get("value") or math.nan,
    ]


def experiment(point, index):
    """`fit` on samples of the luminosity's size. It takes half of a background as its template."""
    signal = pool("signal", point)
    share = (point.simulated - ORDINARY_SIGNAL) // point.experiments
    assert share > 0.99 * 1000 * signal[2] * point.luminosity, "the signal's pool is too small"
    fileset = {
        "signal": dataset("signal", signal, index * share, (index + 1) * share, point.luminosity)
    }
    for name, size in BACKGROUNDS.items():
        # At 3 ab⁻¹ one pool is all that there is, and the experiments split it differently.
        parts = 1 if point is WINOS else point.experiments
        start = index % parts * (size // parts)
        stop = start + size // parts
        fileset[name] = dataset(name, pool(name), start, stop, 2 * point.luminosity, index)
    run = StoredRun(select(point, fileset))
    with threadpool_limits(1):  # As `fit` does, but without its plots.
        return numbers(result_document(analyse(run, run.config)))


def forecast_folder(point, signal_events, backgrounds=ORDINARY, index=0):
    """No experiment has used the first `ORDINARY_SIGNAL` events that it takes."""
    stop = point.simulated - index * signal_events
    fileset = {"signal": dataset("signal", pool("signal", point), stop - signal_events, stop)}
    for name, size in backgrounds.items():
        fileset[name] = dataset(name, pool(name), index * size, (index + 1) * size)
    return select(point, fileset)


def forecast(point, *arguments, **options):
    (result,) = inomass.forecast(forecast_folder(point, *arguments, **options))["points"]
    return numbers(result), result["simulation_noise"]


def row(label, values):
    print("|", " | ".join([label, *(f"{each:.3g}" for each in values)]), "|", flush=True)


def chosen_points():
    """POINTS=03 in the environment takes the first and the fourth."""
    return [POINTS[int(index)] for index in os.environ.get("POINTS", "0123")]


def fits():
    print("| | significance | edge error | m₁ stat | m₁ error | m₁ | edge |")
    for point in chosen_points():
        results = np.array([experiment(point, index) for index in range(point.experiments)])
        print(results.round(2))
        (FOLDER / f"{point.name}.json").write_text(json.dumps(results.tolist()))
        row(f"{point.name}: median of {len(results)} fits", median := np.nanmedian(results, axis=0))
        spread = np.subtract(*np.nanquantile(results, [0.75, 0.25], axis=0)) / 1.35
        row("its relative error", 1.25 * spread / median / math.sqrt(len(results)))


def accuracy():
    """Run `fits` first."""
    for point in chosen_points():
        median = np.nanmedian(json.loads((FOLDER / f"{point.name}.json").read_text()), axis=0)
        ordinary, _ = forecast(point, ORDINARY_SIGNAL)
        row(f"{point.name}: forecast from ordinary samples", ordinary)
        row("over the median of the fits", ordinary / median)
        full, _ = forecast(point, point.simulated, BACKGROUNDS)
        row("from all events, over the median of the fits", full / median)
        for share, index in product((25, 100), range(3)):
            small, noise = forecast(point, point.simulated // share, index=index)
            row(f"from a {share}th of the signal, over that from all", np.divide(small, full))
            print("  its noise:", noise)


def speed():
    folder = forecast_folder(WINOS, ORDINARY_SIGNAL)
    inomass.forecast(folder, 2000)  # Compiles the kernels.
    times = []
    for luminosities in ([2000], [2000, 1500, 2500, 4000, 5000]):
        start = time.process_time()
        inomass.forecast(folder, luminosities)
        times.append(time.process_time() - start)
    further = (times[1] - times[0]) / 4
    print(f"a further luminosity over the first: {further / times[0]:.3f} ({times[0]:.0f} CPU-s)")


if __name__ == "__main__":
    run_named(fits, accuracy, speed)
