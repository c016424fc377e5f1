"""Simulated samples that are made once, and the runs that the forecasts' benchmarks share."""

import copy
import csv
import tomllib
from pathlib import Path

from files import shared
from timing import OUTPUT

import inomass

PROJECT = Path(__file__).parents[2]
FOLDER = OUTPUT.with_name("forecast")


def shipped(name):
    """The settings of a file in datasets/."""
    return tomllib.loads((PROJECT / "datasets" / f"{name}.toml").read_text("utf-8"))


def published_table(name, **wanted):
    """The rows of one of the experiments' tables that have the `wanted` values."""
    with shared(f"published/{name}.csv").open() as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def simulated(name, config, **options):
    """The datasets of one call of `simulate`, as a fileset."""
    folder = FOLDER / name
    if not (folder / "datasets.toml").exists():
        inomass.simulate(folder, config=config, workers=1, **options)
    datasets = tomllib.loads((folder / "datasets.toml").read_text())["datasets"]
    return {
        name: {"files": [str(folder / file) for file in each.pop("files")], "metadata": each}
        for name, each in datasets.items()
    }


def signals(config, model, points, events, **options):
    """`points` are (m₂, m₂ − m₁). A higgsino's chargino lies halfway between its neutralinos."""
    fileset = {}
    for mass, splitting in points:
        masses = mass - splitting, mass, mass - splitting / 2 * (model == "higgsino")
        name = f"{model}_{mass}_{splitting}"
        fileset[name] = simulated(
            f"{config}/{name}_{events}",
            shipped(config),
            masses=masses,
            model=model,
            processes={"signal": events},
            slim=True,
            **options,
        )["signal"]
    return fileset


def standard_model(config, seed=1, fakes=1.0):
    """With so many times the non-prompt leptons of the dataset `fakes`."""
    name = f"{config}/standard_model_{seed}"
    fileset = simulated(name, shipped(config), processes="standard_model", seed=seed)
    fileset["fakes"]["metadata"]["cross_section"] *= fakes
    return fileset


def selected(name, fileset, config):
    """The folder of a run."""
    inomass.run(copy.deepcopy(fileset), FOLDER / name, config=config, executor="iterative")
    return FOLDER / name
