"""The tables and the plot of docs/backgrounds.md: `python tests/benchmarks/backgrounds.py [NAME…]`.

INOMASS_REAL_DATA names a folder whose `published/` holds ATLAS's workspaces. `tune` prints the
numbers of `simulation/standard_model/rates.py`.
"""

import re
from pathlib import Path

import awkward as ak
import numpy as np
from atlas_backgrounds import (
    CLASSES,
    CONTROL_REGIONS,
    REGIONS,
    WORKSPACES,
    atlas_yield,
    channels_of,
    our_yields,
    published,
    search_config,
    taken_share,
)
from matplotlib.figure import Figure
from scipy.optimize import least_squares
from timing import OUTPUT, run_named

import inomass
from inomass.events.leptons import select_leptons
from inomass.events.regions import apply_regions
from inomass.report.figures import style
from inomass.simulation.standard_model import rates
from inomass.simulation.standard_model.backgrounds import DATASETS, detected, prepared
from inomass.simulation.standard_model.fakes import fake_weights

FOLDER = OUTPUT.with_name("backgrounds")
OURS = CLASSES[:4]
TITLES = ("Dibosons", "Top", "Z → ττ", "Fakes")
# In the tuning, a prediction is trusted to this share, however many events it has.
TOLERANCE = 0.2


def selected(search):
    """For each part: its dataset, its events, and by channel their rows and weights in events."""
    config = inomass.load_config(search_config(search))
    for name, parts in DATASETS.items():
        for seed, part in enumerate(parts):
            rng = np.random.default_rng(seed)
            seen = detected(part, events := prepared(part, 13.0, 1.0, rng), config, rng)
            leptons = select_leptons(seen.events, config)
            index = np.flatnonzero(np.asarray(ak.num(leptons)) == int(search[0]))
            objects = leptons[index], seen.events.jets[index], seen.events.met[index]
            channels = {
                label: (
                    seen.origin[index[rows]],
                    139e3 * seen.weight[index[rows]] * efficiency / taken_share(label),
                )
                for label, is_channel, rows, efficiency in apply_regions(*objects, config.search)
                if is_channel
            }
            yield name, part, events, channels


def tune():
    """Least squares of ln(ours / ATLAS's), by class, in the regions that are marked as tuned."""
    parts = {search: list(selected(search)) for search in WORKSPACES}
    targets = []  # Each has a search, channels, the processes of a dataset, and ATLAS's events.
    for region in (each for each in REGIONS + CONTROL_REGIONS if each.tuned):
        search, channels = region.search, channels_of(region)
        for name in OURS[:1] if region in CONTROL_REGIONS else OURS:
            groups = [channels]
            if name == "fakes" and search == "2l":  # These fix the spectrum and the flavours.
                patterns = "SRee", "SRmm_eMLL[a-c]", "SRmm_eMLL[de]", "SRmm_eMLL[f-h]"
                groups = [[c for c in channels if re.match(each, c)] for each in patterns]
            for group in filter(None, groups):
                if name == "diboson" and search == "3l":  # ATLAS lists WZ and ZZ apart.
                    zz = sum(published(search)[each]["ZZ"] for each in group)
                    total = sum(atlas_yield(search, each, name) for each in group)
                    targets += [
                        (search, group, name, "zz", zz),
                        (search, group, name, "wz", total - zz),
                    ]
                elif total := sum(atlas_yield(search, each, name) for each in group):
                    targets.append((search, group, name, None, total))

    factors, now = rates.K_FACTORS, rates.NON_PROMPT
    start = np.log([*factors.values(), *now.rates.values(), *now[1:]])

    def named(logs):
        values = iter(np.exp(logs).tolist())
        own = {name: next(values) for name in factors}
        return own, rates.NonPrompt({name: next(values) for name in now.rates}, *values)

    def residuals(logs):
        own, model = named(logs)
        for search, group, name, process, events in targets:
            ours = 0.0
            for dataset, part, stored, channels in parts[search]:
                if dataset == name and process in (None, part.process):
                    rows, weight = map(np.concatenate, zip(*map(channels.get, group), strict=True))
                    change = own.get(part.process, 1) / factors.get(part.process, 1)
                    if part.fakes:
                        arguments = stored.take(rows), part.fakes, part.process
                        change = fake_weights(*arguments, model) / fake_weights(*arguments, now)
                    ours += np.sum(weight * change)
            yield np.log(ours / events) / np.hypot(TOLERANCE, events**-0.5)

    fit = least_squares(lambda logs: list(residuals(logs)), start)
    assert fit.success
    print(f"χ² = {2 * fit.cost:.1f} for {len(targets)} yields and {len(start)} numbers")
    print(*named(fit.x), sep="\n")


def agreement():
    """Through `simulate` and `run`, with the shipped configurations."""
    ours = {search: our_yields(search, FOLDER / search) for search in WORKSPACES}
    print("| Region | Tuned on | ATLAS | Total |", " | ".join(TITLES), "|")
    logs = {name: [] for name in OURS}
    for region in REGIONS + CONTROL_REGIONS:
        search, channels = region.search, channels_of(region)
        atlas = {k: sum(atlas_yield(search, each, k) for each in channels) for k in CLASSES}
        own = {k: sum(ours[search][k][each] for each in channels) for k in OURS}
        total, cells = sum(atlas.values()), []
        for name in OURS:
            ratio = own[name][0] / (atlas[name] or np.nan)
            cells.append(f"{ratio:.2f} ± {own[name][1] ** 0.5 / (atlas[name] or np.nan):.2f}")
            cells[-1] += f" ({atlas[name] / total:.0%})"
            if region in REGIONS and atlas[name] > total / 20:
                logs[name].append(np.log(ratio))
        ratio = sum(each[0] for each in own.values()) / total
        print(f"| {region.title} | {region.tuned} | {total:.0f} | {ratio:.2f} |", " | ".join(cells))
    print({name: round(float(np.sqrt(np.mean(np.square(each)))), 2) for name, each in logs.items()})
    draw(ours)


def draw(ours):
    """Each bin of the eight regions, with electrons and muons together."""
    panels = {
        "3L, MET > 200": ("3l", REGIONS[:2]),
        "3L, jets, MET < 200": ("3l", REGIONS[2:3]),
        "3L, no jet, MET > 50": ("3l", REGIONS[3:4]),
        "2L, MET > 200": ("2l", REGIONS[4:6]),
        "2L, MET < 200, harder leptons": ("2l", REGIONS[6:7]),
        "2L, MET < 200, soft leptons": ("2l", REGIONS[7:]),
    }
    edges = {"2l": (1, 2, 3, 5, 10, 20, 30, 40, 60), "3l": (1, 12, 15, 20, 30, 40, 60, 75)}
    with style():
        figure = Figure(figsize=(12, 7.4), layout="constrained")
        for axes, (title, (search, regions)) in zip(
            figure.subplots(2, 3).flat, panels.items(), strict=True
        ):
            bins = {}
            for channel in (each for region in regions for each in channels_of(region)):
                letter = channel.split("eMLL" if search == "2l" else "J")[1][0]
                bins.setdefault(ord(letter) - ord("a"), []).append(channel)
            bins = dict(sorted(bins.items()))
            places, below = np.arange(len(bins)), np.zeros((2, len(bins)))
            for name, label, colour in zip(
                CLASSES, (*TITLES, "Others"), ("C0", "C1", "C2", "C4", "0.7"), strict=True
            ):
                atlas = [sum(atlas_yield(search, c, name) for c in each) for each in bins.values()]
                own = [
                    sum(ours[search][name][c][0] for c in each) if name in OURS else 0
                    for each in bins.values()
                ]
                axes.bar(places - 0.2, atlas, 0.37, below[0], color=colour, alpha=0.55, lw=0)
                axes.bar(places + 0.2, own, 0.37, below[1], color=colour, label=label, lw=0)
                below += atlas, own
            labels = [f"{edges[search][each]}–{edges[search][each + 1]}" for each in bins]
            axes.set_xticks(places, labels, fontsize=9)
            axes.tick_params(axis="x", which="both", length=0)
            axes.set(
                title=title,
                xlabel=r"$m_{\ell\ell}$ [GeV]",
                ylabel="Events",
                ylim=(0, 1.08 * below.max()),
            )
        title = "In each bin: ATLAS on the left (pale), standard_model on the right"
        figure.legend(
            *axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, title=title
        )
        figure.savefig(Path(__file__).parents[2] / "docs" / "images" / "backgrounds.png", dpi=90)


if __name__ == "__main__":
    run_named(tune, agreement)
