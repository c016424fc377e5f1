"""The tables and maps of docs/hl_lhc.md: `python tests/benchmarks/hl_lhc.py [NAME…]`.

It simulates its samples into build/benchmarks/forecast, once. The maps draw ATLAS's exclusion from
the tables in the folder `published/` of INOMASS_REAL_DATA.
"""

import json
from itertools import product

import numpy as np
from filesets import FOLDER, PROJECT, published_table, selected, shipped, signals, standard_model
from matplotlib.figure import Figure
from scipy.interpolate import griddata
from timing import run_named

import inomass
from inomass.forecasting.experiment import Experiment
from inomass.forecasting.reach import forecast_reach
from inomass.forecasting.search_templates import SearchTemplates
from inomass.output.reading import StoredRun
from inomass.report import forecast_plots
from inomass.report.figures import style
from inomass.report.forecast_text import precision

CONFIG, EVENTS = shipped("hl_lhc"), 60_000
MASSES = {"wino": (200, 250, 300, 350, 400), "higgsino": (110, 150, 190, 230)}
SPLITTINGS = 8, 20, 45
# The factor on the dataset `fakes`, and the uncertainty of the backgrounds' shape.
BACKGROUNDS = {"pessimistic": (2.0, 0.2), "optimistic": (0.5, 0.05)}


def grid(model):
    for name, (fakes, shape) in BACKGROUNDS.items():
        fileset = signals("hl_lhc", model, product(MASSES[model], SPLITTINGS), EVENTS)
        fileset |= standard_model("hl_lhc", fakes=fakes)
        config = CONFIG | {"forecast": {"shape_uncertainty": shape}}
        result = inomass.forecast(selected(f"{model}_{name}", fileset, config), workers=1)
        for point in result["points"]:
            reach = point["expected_limit"], point["discovery_significance"]
            numbers = np.array([*reach, point["edge"]["significance"], precision(point)], float)
            print(name, point["signal"], point["status"], numbers.round(3), flush=True)


def winos():
    grid("wino")


def higgsinos():
    grid("higgsino")


def cuts():
    """The discovery significance of winos of 250 GeV, without one cut at a time."""
    fileset = signals("hl_lhc", "wino", product([250], SPLITTINGS), EVENTS)
    names, every = list(fileset), CONFIG["selection"]
    selections = {"all": every, "MET > 200": every | {"min_met": 200, "min_dilepton_met": 200}}
    for left_out in ("max_lepton_met_ratio", "tau_tau_veto", "pt_over_mass", "b_jet_veto"):
        selections[left_out] = {key: cut for key, cut in every.items() if left_out not in key}
    for label, selection in selections.items():
        config = CONFIG | {"selection": selection}
        run = StoredRun(selected("cuts", fileset | standard_model("hl_lhc"), config))
        searches = (SearchTemplates(Experiment(run, run.config, name)) for name in names)
        cells = (f"{forecast_reach(each, 3000).discovery_significance:.1f}" for each in searches)
        print("|", " | ".join([label, *cells]), "|", flush=True)


def columns(rows, *names):
    return np.array([[float(each[name]) for each in rows] for name in names])


def draw_exclusion(axes, model):
    """ATLAS's observed limit: that of its combined searches for winos, and of 2L for higgsinos."""
    limits, look = (axes.get_xlim(), axes.get_ylim()), {"color": "0.1", "lw": 1}
    if model == "higgsino":
        rows = published_table("limits_atlas_2l_contours", scenario=model, kind="observed")
        axes.plot(*columns(rows, "m_neutralino2", "delta_m"), **look)
    else:
        rows = published_table("limits_atlas_3l_combined", scenario="wino_bino_plus")
        m2, m1, limit = columns(rows, "m_neutralino2", "m_neutralino1", "observed_pb")
        rows = published_table("cross_sections_wino", sqrt_s_tev="13", process="C1N2")
        mass, cross_section = columns(rows, "mass", "cross_section_pb")
        strength = np.log(limit) - np.interp(m2, mass, np.log(cross_section))
        x, y = np.meshgrid(np.linspace(*limits[0], 300), np.geomspace(*limits[1], 300))
        surface = griddata((m2, np.log(m2 - m1)), strength, (x, np.log(y)), rescale=True)
        axes.contour(x, y, surface, [0], colors=[look["color"]], linewidths=look["lw"])
    axes.plot([], [], label="ATLAS excludes the left today", **look)
    axes.set(xlim=limits[0], ylim=limits[1])


def maps():
    """Run `winos` and `higgsinos` first."""
    for model in MASSES:
        with style():
            figure = Figure(figsize=(11, 4.8), layout="constrained")
            for name, axes in zip(BACKGROUNDS, figure.subplots(1, 2), strict=True):
                result = json.loads((FOLDER / f"{model}_{name}" / "forecast.json").read_text())
                forecast_plots.reach(result, axes)
                draw_exclusion(axes, model)
                axes.get_legend().remove()
                axes.set_title(f"{name.capitalize()} background", loc="left")
            figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
            figure.savefig(PROJECT / "docs" / "images" / f"hl_lhc_{model}.png", dpi=90)


if __name__ == "__main__":
    run_named(cuts, winos, higgsinos, maps)
