"""The tables of docs/edge.md: `python tests/benchmarks/edge.py [NAME…]`.

All take about 30 CPU-minutes. `cones` and `samples` need INOMASS_REAL_DATA. TOYS in the environment
sets the number of pseudo-experiments at each point.
"""

import os
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import chi2, norm
from threadpoolctl import threadpool_limits
from timing import run_named

sys.path.append(str(Path(__file__).parents[1]))

import inomass
import pair_spectra as toy
from inomass.edge import finding
from inomass.edge.backgrounds import SimulatedBackground
from inomass.edge.finding import find_edges
from inomass.edge.position import DECAYS
from inomass.edge.spectra import SpectrumReader
from inomass.forecasting.edge import forecast_edge
from samples import fitted, isolated

TOYS = int(os.environ.get("TOYS", "12"))
# Enough simulated pairs that the largest expected spectrum has a fifth of its data's variance.
BATCHES = 16
EDGES = {12.0: toy.SOFT, 25.0: toy.USUAL, 50.0: toy.USUAL}
SIZES = (500, 1000, 2000, 5000, 15_000, 50_000)
# Each cone, and whether the fit is told of it.
CONES = ((0, True), (0.2, True), (0.3, True), (0.4, True), (0.4, False))
EDGE_ONLY = {"fit": {"measure_masses": False}}
NOTHING = 0 * toy.MASS


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def searched(seed, position, decay, pairs, cone, told, background):
    cuts = EDGES[position]
    sample = toy.experiment(
        seed,
        pairs * toy.edge(position, decay, cuts, cone, BATCHES),
        cuts,
        background=background * pairs / 2000,
        cone=cone,
        batches=2 * BATCHES,
    )
    return find_edges(sample, toy.stating(cone * told, cuts))


def scan():
    """Noise-free spectra."""
    row("decay", "fits", "found", "mean pull", "worst pull", "at", "significance falls")
    for decay in DECAYS:
        pulls, fits, falls = {}, 0, []
        for position, (cone, told), background in product(EDGES, CONES, (0, 1)):
            last = 0.0
            for pairs in SIZES:
                point = position, decay, pairs, cone, told, background
                search, fits = searched(None, *point), fits + 1
                if search.status not in ("found", "not_significant") or len(search.edges) > 1:
                    print(point, search.status, len(search.edges))
                if search.edges:
                    pulls[point] = (search.edges[0].value - position) / search.edges[0].error
                if (significance := search.test.significance if search.test else 0) < last:
                    falls.append((point, round(last, 1), round(significance, 1)))
                last = significance
        worst = max(pulls, key=lambda each: abs(pulls[each]))
        mean = np.mean(list(pulls.values()))
        row(decay, fits, len(pulls), f"{mean:+.2f}", f"{pulls[worst]:+.2f}", worst, falls)


def toys():
    """Each point pools the three edges."""
    row("decay", "pairs", "cone", "background", "found", "mean pull", "width", "worst", "others")
    points = product(DECAYS, (500, 5000, 50_000), (0, 0.4), (0, 1))
    for index, (decay, pairs, cone, background) in enumerate(points):
        pulls, others = [], []
        for position, seed in product(EDGES, range(TOYS)):
            seeds = [index, int(position), seed]
            search = searched(seeds, position, decay, pairs, cone, True, background)
            pulls += [(each.value - position) / each.error for each in search.edges[:1]]
            if search.status not in ("found", "not_significant") or len(search.edges) > 1:
                others.append((seeds, search.status, len(search.edges)))
        numbers = np.mean(pulls), np.std(pulls, ddof=1), max(pulls, key=abs)
        found = f"{len(pulls)}/{len(EDGES) * TOYS}"
        row(decay, pairs, cone, background, found, *(f"{each:+.2f}" for each in numbers), others)


def backgrounds():
    """By name: a function of the seed that makes events without a signal, and the settings."""

    def drell_yan(cuts, size, cone=0, extra=0):
        options = {"background": size, "cone": cone, "extra": extra, "batches": 2 * BATCHES}
        return lambda seed: toy.experiment(seed, NOTHING, cuts, **options)

    def search(imbalance):
        options = {"imbalance": imbalance, "batches": 2 * BATCHES}
        return lambda seed: toy.soft_search(seed, NOTHING, 100_000, **options)

    usual, soft, softest = (toy.CONFIGS[each] for each in (toy.USUAL, toy.SOFT, toy.SOFTEST))
    return {
        "small": (drell_yan(toy.USUAL, 0.1), usual),
        "large": (drell_yan(toy.USUAL, 25), usual),
        "ψ and Υ": (drell_yan(toy.SOFT, 10, extra=20_000 * toy.quarkonia(toy.SOFT)), soft),
        "a stated cone": (drell_yan(toy.SOFT, 5, 0.4), toy.stating(0.4, toy.SOFT)),
        "a hidden cone": (drell_yan(toy.USUAL, 5, 0.4), usual),
        "a hidden trigger": (drell_yan((15.0, 13.0), 10), usual),
        "a search, ee + μμ above eμ": (search(0.3), softest),
        "a search, ee + μμ below eμ": (search(-0.2), softest),
    }


def look_elsewhere():
    """The trials for each local σ, if the backgrounds vary as much as their priors allow."""
    gains = np.array([12, 19, 24])
    local = chi2.sf(gains, 1) / 2 + chi2.sf(gains, 2) / 4
    row("background", *(f"at a global {finding.significance_of(each):.1f}σ" for each in gains))
    for name, (sample, config) in backgrounds().items():
        highest = toy.highest_gains(sample(1), config, 300_000)
        factors = np.mean(highest[:, None] > gains, axis=0) / local / np.sqrt(gains)
        row(name, *factors.round())


def false_edges():
    """Whole fits of background alone."""
    levels, size = (1, 2, 3), 10 * TOYS
    row("background", *(f"above {each}σ: {size * norm.sf(each):.1f}" for each in levels), "failed")
    for name, (sample, config) in backgrounds().items():
        searches = [find_edges(sample([1, seed]), config) for seed in range(size)]
        reached = np.array([each.test.significance if each.test else 0 for each in searches])
        failed = sum(each.status == "not_converged" for each in searches)
        row(name, *(np.sum(reached > each) for each in levels), failed)


def forecasts():
    """The forecast from simulated samples, over the median of fits that have such a template."""
    row(
        "edge",
        "decay",
        "pairs",
        "eμ pairs",
        "median",
        "forecast",
        "ratio",
        "errors' ratio",
        "CPU-s",
    )
    for position, decay, pairs, mixed, cone in (
        (20.0, "same_sign", 1200, 100_000, 0),
        (30.0, "same_sign", 600, 10_000, 0.3),
        (15.0, "opposite_sign", 4000, 30_000, 0),
        (25.0, "opposite_sign", 3000, 10_000, 0.3),
    ):
        signal = pairs * toy.edge(position, decay, toy.SOFTEST, cone, BATCHES, boost=2.0)
        config, options = toy.stating(cone, toy.SOFTEST), {"cone": cone, "batches": BATCHES}
        reader, searches = SpectrumReader(config), []
        for seed in range(4 * TOYS):
            template = toy.soft_search([1, seed], NOTHING, mixed, **options)
            sample = toy.soft_search([2, seed], signal, mixed, **options)
            searches += [
                find_edges(sample, config, [SimulatedBackground.of(template, reader, 0.3)])
            ]
        median = np.median([each.test.significance if each.test else 0 for each in searches])
        error = np.median([each.edges[0].error if each.edges else np.inf for each in searches])
        spectra = toy.expected_spectra(config, signal, mixed, **options)
        forecast_edge(spectra, 0.5)
        start = time.process_time()
        forecast = forecast_edge(spectra, 1.0)
        numbers = median, forecast.significance, forecast.significance / median
        numbers += (
            forecast.edge.error / error if forecast.edge else np.nan,
            time.process_time() - start,
        )
        row(position, decay, pairs, mixed, *(f"{each:.2f}" for each in numbers))


def edge_of(files):
    with tempfile.TemporaryDirectory() as folder:
        inomass.run(files, folder, executor="iterative")
        return fitted(Path(folder), EDGE_ONLY)["edge"]


def cones():
    """Every part of `compressed.root` of each size, less the leptons that have another nearby."""
    source = Path(os.environ["INOMASS_REAL_DATA"]) / "validation/compressed.root"
    row("events", "cone", "edges", "pulls", "significances", "over those without a cone")
    for size in (16_000, 50_000, 100_000):
        parts, plain = [slice(each, each + size) for each in range(0, 100_001 - size, size)], None
        for cone in (0, 0.3, 0.4):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "part.root"
                edges = [edge_of(isolated(source, each, cone, path)) for each in parts]
            value, error, significance = (
                np.array([each[key] if each else np.nan for each in edges])
                for key in ("value", "error", "significance")
            )
            plain = significance if plain is None else plain
            numbers = value, (value - 25) / error, significance, significance / plain
            row(size, cone, *(each.round(2) for each in numbers))


def samples():
    folder = Path(os.environ["INOMASS_REAL_DATA"])
    row("files", "true edge", "measured", "pull", "significance", "origin")
    for true, *names in (
        (38.8, "paper_point", "dibosons"),
        (25, "compressed", "dibosons"),
        (50, "light_chargino", "dibosons"),
        (38.8, "lhc_paper", "lhc_dibosons"),
        (38.8, "delphes_paper"),
        (41, "herwig_pileup"),
        (34, "madgraph_matched"),
        (54.93, "slepton"),
    ):
        edge = edge_of([folder / f"validation/{each}.root" for each in names])
        pull = f"{(edge['value'] - true) / edge['error']:+.1f}"
        measured = "{value:.2f} ± {error:.3f}".format(**edge)
        row(names, true, measured, pull, f"{edge['significance']:.1f}", edge["origin"])
    print("dimuons_cms:", edge_of(folder / "real/dimuons_cms.root"))


if __name__ == "__main__":
    with threadpool_limits(1):
        run_named(scan, toys, look_elsewhere, false_edges, forecasts, cones, samples)
