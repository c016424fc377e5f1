"""The tables of docs/forecast_method.md: `python tests/benchmarks/forecast.py [NAME…]`.

It simulates its samples into build/benchmarks/forecast, once. All of it takes about a CPU-hour.
"""

import math

import numpy as np
from experiments import Pool, experiment
from filesets import published_table, selected, shipped, signals, standard_model
from threadpoolctl import threadpool_limits
from timing import run_named

import inomass
from inomass.forecasting.experiment import Experiment
from inomass.forecasting.reach import forecast_reach
from inomass.forecasting.search_templates import SearchTemplates
from inomass.output.reading import StoredRun
from inomass.results.analysis import analyse
from inomass.results.document import result_document

CONFIG, LUMINOSITY, EVENTS = shipped("hl_lhc"), 3000, 60_000
# As (model, m₂, m₂ − m₁). The higgsinos' mass eigenvalues have opposite signs.
POINTS = ("wino", 200, 20), ("wino", 250, 45), ("higgsino", 110, 20), ("higgsino", 150, 45)


def past():
    """The expected limit of lhc.toml over that of ATLAS's searches together."""
    rows = published_table("cross_sections_wino", sqrt_s_tev="13", process="C1N2")
    rates, atlas = {float(row["mass"]): float(row["cross_section_pb"]) for row in rows}, {}
    for row in published_table("limits_atlas_3l_combined", scenario="wino_bino_plus"):
        mass, light = (round(float(row[f"m_neutralino{n}"])) for n in (2, 1))
        if 200 <= mass <= 275 and 15 <= mass - light <= 40:
            atlas[mass, mass - light] = float(row["expected_pb"])
    fileset = signals("lhc", "wino", atlas, 40_000) | standard_model("lhc")
    run = StoredRun(selected("past", fileset, shipped("lhc")))
    for ((mass, splitting), theirs), name in zip(atlas.items(), fileset, strict=False):
        reach = forecast_reach(SearchTemplates(Experiment(run, run.config, name)), 139)
        ours = reach.expected_limit * rates[mass]
        print(f"| {mass} | {splitting} | {theirs} | {ours:.2f} | {ours / theirs:.2f} |", flush=True)


def fitted(name, signal, config, experiments):
    """What `fit` finds in each experiment, without its plots."""
    fileset = signal | standard_model("hl_lhc")
    pools = {process: Pool(each, config) for process, each in fileset.items()}
    for seed in range(experiments):
        run = StoredRun(experiment(name, pools, config, LUMINOSITY, seed))
        with threadpool_limits(1):
            yield result_document(analyse(run, run.config))


def forecast(name, signal, config, seed=1):
    folder = selected(name, signal | standard_model("hl_lhc", seed), config)
    (point,) = inomass.forecast(folder, LUMINOSITY)["points"]
    return point


def edges():
    """The edge's significance: the forecast, and the median of the fits."""
    # So low a threshold gives every experiment's significance.
    config = CONFIG | {"fit": {"measure_masses": False, "min_significance": 0.01}}
    for model, *point in POINTS:
        signal = signals("hl_lhc", model, [point], EVENTS)
        found = [
            (each["edge"] or {}).get("significance", 0)
            for each in fitted("edges", signal, config, 21)
        ]
        expected, median = (
            forecast("edges", signal, config)["edge"]["significance"],
            np.median(found),
        )
        error = 1.25 * np.std(found) / math.sqrt(len(found))
        print(f"| {model} {point} | {median:.1f} ± {error:.1f} | {expected:.1f} |", end=" ")
        print(f"{expected / median:.2f} |", np.sort(found).round(1), flush=True)


def masses():
    """The pulls of m₁, from a signal sample that is eight times as large as an experiment's."""
    model, mass, splitting = POINTS[0]
    signal, results = signals("hl_lhc", model, [(mass, splitting)], 600_000, seed=2), []
    for result in fitted("masses", signal, CONFIG, 36):
        if measured := (result["masses"] or {}).get("neutralino1"):
            results.append([measured["value"], math.hypot(measured["stat"], measured["syst"])])
        print(result["edge"] and result["edge"]["value"], measured or result["reasons"], flush=True)
    values, errors = np.transpose(results)
    pulls = (values - (mass - splitting)) / errors
    print(f"{len(pulls)} measured: mean {values.mean():.1f}, median error {np.median(errors):.1f}")
    print(f"pulls: mean {pulls.mean():.2f}, width {pulls.std(ddof=1):.2f}")
    print("forecast:", forecast("masses", signal, CONFIG)["masses"])


if __name__ == "__main__":
    run_named(past, edges, masses)
