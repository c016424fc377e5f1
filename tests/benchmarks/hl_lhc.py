"""The tables and maps of docs/hl_lhc.md: `python tests/benchmarks/hl_lhc.py [NAME…]`.

It simulates its own samples into build/benchmarks/hl_lhc, once. The maps draw ATLAS's exclusion
from the tables in the folder `published/` of INOMASS_REAL_DATA.
"""

import csv
import json
import tomllib
from itertools import product
from pathlib import Path

import numpy as np
import tomli_w
from files import shared
from matplotlib.figure import Figure
from scipy.interpolate import griddata
from timing import OUTPUT, peak_memory, python, run_named

import inomass
from inomass.report import forecast_plots
from inomass.report.figures import RED, style
from inomass.report.forecast_text import precision

PROJECT = Path(__file__).parents[2]
FOLDER = OUTPUT.with_name("hl_lhc")
SETTINGS = tomllib.loads((PROJECT / "datasets" / "hl_lhc.toml").read_text())
BACKGROUNDS = {"wgamma": 1_560_000, "wz": 500_000, "ww": 200_000, "ttbar": 100_000, "zz": 100_000}
MASSES, SPLITTINGS = (150, 200, 250, 300, 350), (8, 14, 24, 40, 60)
# The scenario of ATLAS's limits for each model.
SCENARIOS = {"wino": "wino_bino_plus", "higgsino": "higgsino"}


def simulated(name, *options):
    """The datasets of one call of `inomass simulate`, as a fileset."""
    folder = FOLDER / name
    if not (folder / "datasets.toml").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        (FOLDER / "loose.toml").write_text(tomli_w.dumps(SETTINGS | {"selection": {"min_met": 50}}))
        python(
            "-m", "inomass", "simulate", "-o", folder, "--config", FOLDER / "loose.toml", *options
        )
    datasets = tomllib.loads((folder / "datasets.toml").read_text())["datasets"]
    return {
        name: {"files": [str(folder / file) for file in each.pop("files")], "metadata": each}
        for name, each in datasets.items()
    }


def signals(model):
    points = []
    for mass, splitting in product(MASSES, SPLITTINGS):
        chargino = mass - splitting / 2 * (model == "higgsino")
        points += ["--masses", mass - splitting, mass, chargino]
    return simulated(model, "--model", model, *points, "--processes", "signal=50000")


def select(name, fileset, selection=None, background=1):
    for process, events in BACKGROUNDS.items():
        fileset = fileset | simulated(
            process, "--processes", f"{process}={events}", "--slim", "--seed", 11
        )
        fileset[process]["metadata"]["cross_section"] *= background
    config = SETTINGS | {"selection": selection or SETTINGS["selection"]}
    config |= {"weights": {"luminosity": 3000}}
    inomass.run(fileset, FOLDER / name, config=config, executor="iterative")
    return FOLDER / name


def winos_of_250(splittings):
    names = [f"signal_{250 - each}_250_250" for each in splittings]
    return {name: each for name, each in signals("wino").items() if name in names}


def row(label, folder):
    result = inomass.forecast(folder)
    cells = (f"{p['edge']['significance']:.1f}σ, {precision(p):.1%}" for p in result["points"])
    print("|", " | ".join([label, *cells]), "|", flush=True)


def cuts():
    for trilepton, dilepton in ((50, 0), (125, 0), (125, 125), (160, 160), (200, 200)):
        selection = {"min_met": trilepton, "min_dilepton_met": dilepton}
        row(f"{trilepton} | {dilepton}", select("cuts", winos_of_250((14, 40)), selection))


def doubled():
    row("twice the background", select("doubled", winos_of_250(SPLITTINGS), background=2))


def winos():
    """Also the memory of the whole grid, over that of one signal on each of two cores."""
    folders = select("cuts", winos_of_250((14, 40))), select("wino_forecast", signals("wino"))
    peaks = [peak_memory("-m", "inomass", "forecast", each, "--workers", 2) for each in folders]
    for name, few, many in zip(("driver", "worker"), *peaks, strict=True):
        print(f"peak memory of the {name}, 25 signals over 2: {many / few:.2f} ({many:.0f} MB)")


def higgsinos():
    inomass.forecast(select("higgsino_forecast", signals("higgsino")))


def table(name, **wanted):
    with shared(f"published/{name}.csv").open() as file:
        rows = csv.DictReader(file)
        return [each for each in rows if wanted.items() <= each.items()]


def columns(rows, *names):
    return np.array([[float(each[name]) for each in rows] for name in names])


def draw_exclusion(axes, model):
    """ATLAS's observed limit: that of its combined searches for winos, and of 2L for higgsinos."""
    limits = axes.get_xlim(), axes.get_ylim()
    if model == "higgsino":
        rows = table("limits_atlas_2l_contours", scenario=SCENARIOS[model], kind="observed")
        axes.plot(*columns(rows, "m_neutralino2", "delta_m"), color=RED)
    else:
        rows = table("limits_atlas_3l_combined", scenario=SCENARIOS[model])
        m2, m1, limit = columns(rows, "m_neutralino2", "m_neutralino1", "observed_pb")
        rows = table("cross_sections_wino", sqrt_s_tev="13", process="C1N2")
        mass, cross_section = columns(rows, "mass", "cross_section_pb")
        strength = np.log(limit) - np.interp(m2, mass, np.log(cross_section))
        x, y = np.meshgrid(np.linspace(*limits[0], 300), np.geomspace(*limits[1], 300))
        surface = griddata((m2, np.log(m2 - m1)), strength, (x, np.log(y)), rescale=True)
        axes.contour(x, y, surface, [0], colors=[RED])
    axes.plot([], [], color=RED, label="ATLAS excludes the left")
    axes.set(xlim=limits[0], ylim=limits[1])
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0, columnspacing=1)


def maps():
    """Run `winos` and `higgsinos` first."""
    for model in SCENARIOS:
        result = json.loads((FOLDER / f"{model}_forecast" / "forecast.json").read_text())
        with style():
            figure = Figure(figsize=(11, 4.6), layout="constrained")
            grid = figure.subplots(1, 2)
            forecast_plots.maps(result, grid)
            for axes in grid:
                axes.set_title("", loc="right")
                draw_exclusion(axes, model)
            figure.savefig(PROJECT / "docs" / "images" / f"hl_lhc_{model}.png")


if __name__ == "__main__":
    run_named(cuts, winos, higgsinos, doubled, maps)
