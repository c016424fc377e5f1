"""The figures of docs/limit_method.md and docs/atlas.md.

Run `python tests/benchmarks/searches.py [NAME…]`.
INOMASS_REAL_DATA names a folder whose `published/` holds ATLAS's workspaces, yields and limits.
"""

import json
from collections import defaultdict
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyhf
from atlas_backgrounds import WORKSPACES
from files import FOLDER, shared
from filesets import published_table
from scipy.optimize import brentq
from timing import cpu_time, python, run_named

from inomass.reinterpretation.atlas import mass_bin
from inomass.reinterpretation.profile import jax_backend
from inomass.reinterpretation.published import read_workspaces
from inomass.reinterpretation.scenario import Assumptions, Reinterpretation
from inomass.reinterpretation.signals import partial_points, read_signals
from inomass.reinterpretation.splitting import profile_splitting
from inomass.report.figures import BLUE, panels, style
from inomass.report.limit_plots import draw_exclusion

PROJECT = Path(__file__).parents[2]
UNCERTAINTY = {"2l": 0.2, "3l": 0.0}
# As (m₂, m₂ − m₁). No setting was chosen with these in view: keep it so.
SIMULATED = (100, 15), (100, 40), (125, 60), (175, 25), (200, 40), (250, 10), (275, 15), (300, 25)


def workspace_file(search):
    return shared(f"published/{WORKSPACES[search]}")


def yields_file(search):
    return shared(f"published/signal_yields_{search}.csv")


@cache
def atlas(*searches):
    """The workspaces, and ATLAS's own signals by m₂ and splitting."""
    workspaces = read_workspaces([workspace_file(each) for each in searches])
    points = read_signals([yields_file(each) for each in searches], workspaces, 139, [])
    partial = partial_points(points, workspaces)
    return workspaces, {(p.neutralino2, p.splitting): p for p in points if p not in partial}


def published(table):
    return published_table(f"limits_atlas_{table}", scenario="wino_bino_plus")


def inomass_limits(search, signals, folder):
    options = "--signal-uncertainty", UNCERTAINTY[search], "--workers", 1, "-o", folder
    python("-m", "inomass", "limits", workspace_file(search), "--signals", signals, *options)
    return json.loads((folder / "limits.json").read_text())


def limits():
    """Our limits from ATLAS's yields over the published ones, and the contour's plot."""
    for search, table, (low, high) in (("2l", "2l", (5, 40)), ("3l", "3l_combined", (40, 80))):
        start = cpu_time()
        document = inomass_limits(search, yields_file(search), FOLDER / f"limits_{search}")
        print(f"{search}: {len(document['points'])} points in {cpu_time() - start:.0f} s")
        own = {(each["neutralino1"], each["neutralino2"]): each for each in document["points"]}
        for kind in ("observed", "expected"):
            ratios = [
                point[kind] * point["cross_section"] / float(row[f"{kind}_pb"])
                for row in published(table)
                if (point := own.get((float(row["m_neutralino1"]), float(row["m_neutralino2"]))))
                and low <= point["neutralino2"] - point["neutralino1"] <= high
            ]
            quantiles = np.percentile(ratios, [16, 50, 84]).round(3)
            print(f"  {kind} / published at {len(ratios)} points; 16, 50, 84%: {quantiles}")
        if search == "2l":
            plot_contours(document, FOLDER / "atlas_contour.png")


def plot_contours(document, path):
    with style():
        figure, axes = panels()
        figure.set_figwidth(7.6)
        draw_exclusion(axes, document)
        for kind, dashes in (("expected", "--"), ("observed", "-")):
            rows = [row for row in published("2l_contours") if row["kind"] == kind]
            line = np.array([[row["m_neutralino2"], row["delta_m"]] for row in rows], float)
            axes.plot(*line.T, dashes, color=BLUE, lw=1.2, label=f"ATLAS {kind}")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), title="95% CLs")
        figure.savefig(path, dpi=90)


def simulation():
    """Yields from `inomass simulate` and our regions over ATLAS's, and the limits from each."""
    masses = [each for m2, dm in SIMULATED for each in ("--masses", m2 - dm, m2, m2)]
    for search in WORKSPACES:
        folder = FOLDER / f"simulated_{search}"
        options = "--config", PROJECT / f"datasets/atlas_{search}.toml", "--workers", 1
        if not (folder / "datasets.toml").exists():
            events = "--processes", "signal=60000"
            python("-m", "inomass", "simulate", "-o", folder, *masses, *events, *options)
        python("-m", "inomass", "run", folder / "datasets.toml", "-o", folder / "run", *options)
        compare_simulated(search, folder / "run")


def compare_simulated(search, run):
    workspaces, points = atlas(search)
    with jax_backend():
        searches = Reinterpretation.of(
            workspaces, Assumptions(signal_uncertainty=UNCERTAINTY[search])
        )
        limit = {
            (each.neutralino2, each.splitting): searches.limits(each.yields).expected_band[2]
            / searches.limits(points[each.neutralino2, each.splitting].yields).expected_band[2]
            for each in read_signals([run], workspaces, 139, [])
        }
    datasets = json.loads((run / "summary.json").read_text())["datasets"]
    by_region = defaultdict(list)
    for m2, dm in SIMULATED:
        rows, theirs = defaultdict(lambda: np.zeros(3)), points[m2, dm].yields
        for channel, ours in datasets[f"signal_{m2 - dm}_{m2}_{m2}"]["region_yields"].items():
            for name in ("all", mass_bin(channel).region):
                rows[name] += ours["events"], ours["error"] ** 2, theirs[channel][0]
        events, variance, wanted = rows.pop("all")
        print(
            f"{search} m2 = {m2}, splitting {dm}: {events / wanted:.2f} ± "
            f"{variance**0.5 / wanted:.2f} of ATLAS's {wanted:.1f} events; "
            f"expected limit × {limit[m2, dm]:.2f}"
        )
        for name, row in rows.items():  # Each point counts the same, whatever its rate.
            by_region[name].append(row / [wanted, wanted**2, wanted])
    for name, rows in by_region.items():
        events, variance, wanted = np.sum(rows, axis=0)
        print(f"  {name}: {events / wanted:.2f} ± {variance**0.5 / wanted:.2f}")


def fitted_splitting(searches, grid):
    profile = profile_splitting(grid, lambda signals: [searches.excess(s).q0 for s in signals])
    intervals = (*profile.interval_68, *profile.interval_95)
    return "{:.2f}, 68%: {:.2f} to {:.2f}, 95%: {:.2f} to {:.2f}".format(profile.best, *intervals)


def injection():
    """A 5σ signal on the expected background, fitted without any point of its splitting."""
    for search, splittings in (("2l", (5, 10, 15, 25, 35)), ("3l", (15, 25, 40, 60))):
        workspaces, points = atlas(search)
        with jax_backend():
            searches = Reinterpretation.of(workspaces, Assumptions())
            for truth in (points[200, each] for each in splittings):

                def signal(strength, truth=truth):
                    return {name: strength * each for name, each in truth.yields.items()}

                def shortfall(strength, truth=truth, searches=searches):
                    return searches.injecting(signal(strength)).excess(truth.yields).q0 ** 0.5 - 5

                limit = searches.limits(truth.yields).expected_band[2]
                strength = brentq(shortfall, limit, 6 * limit, rtol=0.005)
                grid = [each for each in points.values() if each.splitting != truth.splitting]
                found = fitted_splitting(searches.injecting(signal(strength)), grid)
                print(f"{search}, {truth.splitting:g} GeV at μ = {strength:.2f}: {found}")


def combination():
    """The largest local significance above a splitting of 8 GeV, in both searches together."""
    workspaces, points = atlas(*WORKSPACES)
    with jax_backend():
        searches = Reinterpretation.of(workspaces, Assumptions(signal_uncertainty=0.2))
        grid = [each for each in points.values() if 8 < each.splitting <= 60]
        profile = profile_splitting(grid, lambda signals: [searches.excess(s).q0 for s in signals])
    print(f"{profile.q0.max() ** 0.5:.2f}σ at {profile.best:.1f} GeV")


def projection():
    """Winos that are not yet excluded, injected into both searches at 3/ab."""
    workspaces, points = atlas(*WORKSPACES)
    grid = [p for p in points.values() if p.neutralino2 >= 200 and 5 <= p.splitting <= 60]
    with jax_backend():
        assumptions = Assumptions(signal_uncertainty=0.2, luminosity=3000)
        searches = Reinterpretation.of(workspaces, assumptions)
        for truth in (points[each] for each in ((300, 10), (275, 15), (275, 25))):
            injected = searches.injecting(truth.yields)
            significance = injected.excess(truth.yields).significance
            print(f"{truth}: {significance:.1f}σ, {fitted_splitting(injected, grid)}", flush=True)


def speed():
    """One point against pyhf's `upper_limit`, with JAX, and one `hypotest` with NumPy."""
    (workspace,), points = atlas("2l")
    point = points[200, 25]
    with TemporaryDirectory() as name:
        table = Path(name, "point.csv")
        rows = [f"200,175,{channel},{each[0]}\n" for channel, each in point.yields.items()]
        table.write_text("".join(["m_neutralino2,m_neutralino1,channel,yield\n", *rows]))
        start = cpu_time()
        python("-m", "inomass", "limits", workspace.path, "--signals", table, "-o", name)
        print(f"inomass limits, the whole command: {cpu_time() - start:.1f} s")
        (own,) = json.loads(Path(name, "limits.json").read_text())["points"]

    spec = json.loads(json.dumps(workspace.spec))
    for channel in spec["channels"]:
        if (events := point.yields.get(channel["name"])) is not None:
            strength = {"name": "mu_SIG", "type": "normfactor", "data": None}
            channel["samples"].append({"name": "s", "data": list(events), "modifiers": [strength]})
    with_signal = pyhf.Workspace(spec)
    with jax_backend():
        start, model = cpu_time(), with_signal.model()
        scan = np.geomspace(0.4, 4, 24)  # Its own root finder fails with JAX.
        observed, band = pyhf.infer.intervals.upper_limits.upper_limit(
            with_signal.data(model), model, scan
        )
        print(f"upper_limit with JAX: {cpu_time() - start:.0f} s for {len(scan)} hypotests")
        ratios = np.divide([own["observed"], *own["expected_band"]], [observed, *band])
        print(f"  our observed and expected limits over pyhf's: {ratios.round(4)}")
    start, model = cpu_time(), with_signal.model()
    cls = pyhf.infer.hypotest(own["observed"], with_signal.data(model), model)
    print(f"one hypotest with NumPy: {cpu_time() - start:.0f} s; CLs at our limit: {cls:.4f}")


if __name__ == "__main__":
    run_named(limits, simulation, injection, combination, projection, speed)
