"""The search's model of the uncertainties, against those in ATLAS's own likelihoods."""

import csv
import gzip
import json
import re
from collections import defaultdict

import numpy as np
import pytest

from expected_runs import MASS, dataset, experiment
from inomass import load_config
from inomass.forecasting import search_templates
from inomass.forecasting.reach import forecast_reach
from inomass.forecasting.search_templates import SearchRegion, SearchTemplates

LUMINOSITY = 139
# Of a channel's name: its region and its bin, and where each bin starts, in GeV.
CHANNELS = {
    r"SR.._eMLL(?P<bin>.)_(?P<region>.*)_cuts": [1, 2, 3, 5, 10, 20, 30, 40, 60],
    r"SR(?P<region>.*J)(?P<bin>.).*": [1, 12, 15, 20, 30, 40, 60, 75],
}
PROCESSES = ("fake", "top|ttbar", "ztt|zjet", "wz|dib|vv|zz|ww", "")


def place(channel):
    """The region and the range of the dilepton mass, with ee and μμ together."""
    for pattern, edges in CHANNELS.items():
        if match := re.fullmatch(pattern, channel):
            index = "abcdefgh".index(match["bin"])
            return match["region"], edges[index], edges[index + 1]
    return None


@pytest.fixture(scope="module")
def samples(data):
    """The place and the sample, for each background in each signal region."""
    found = []
    for search in ("2l", "3l_offshell"):
        spec = json.loads(
            gzip.decompress((data / f"published/atlas_{search}_bkg.json.gz").read_bytes())
        )
        found += [(place(c["name"]), each) for c in spec["channels"] for each in c["samples"]]
    return [each for each in found if each[0]]


def test_the_default_uncertainties_are_those_of_the_workspaces(samples):
    events, variance = defaultdict(float), 0.0
    shifts = defaultdict(lambda: defaultdict(float))
    for where, sample in samples:
        events[where] += sample["data"][0]
        for modifier in sample["modifiers"]:
            kind, name, size = modifier["type"], modifier["name"], modifier["data"]
            if kind in ("staterror", "shapesys"):
                variance += size[0] ** 2
            elif kind == "normsys" and "stat" not in name.lower():
                shifts[name][where] += sample["data"][0] * (size["hi"] - size["lo"]) / 2
            elif kind == "histosys" and "stat" not in name.lower():
                shifts[name][where] += (size["hi_data"][0] - size["lo_data"][0]) / 2
    ratio = variance / sum(events.values())
    assert ratio == pytest.approx(search_templates._ESTIMATE_VARIANCE, abs=0.01)

    shapes = []
    for region in ("hghmet", "high_nJ"):  # The two with a MET above 200 GeV.
        bins = [each for each in events if each[0] == region]
        total = np.array([events[each] for each in bins])
        moved = np.array([[shift[each] for each in bins] for shift in shifts.values()])
        moved -= np.outer(moved.sum(axis=1), total / total.sum())
        shapes.append(np.sqrt(np.sum(moved**2 / total) / total.sum()))
    assert shapes == pytest.approx([0.08, 0.12], abs=0.005)
    assert np.mean(shapes) == pytest.approx(load_config().forecast.shape_uncertainty, abs=0.005)


def search(data, samples, masses):
    """For ATLAS's yields of one wino point, and that point's cross-section in pb."""
    yields = {name: defaultdict(float) for name in ("signal", *PROCESSES)}
    for where, sample in samples:
        process = next(each for each in PROCESSES if re.search(each, sample["name"].lower()))
        yields[process][where] += max(sample["data"][0], 0)
    for name in ("2l", "3l"):
        for row in csv.DictReader(
            (data / f"published/signal_yields_{name}.csv").read_text().splitlines()
        ):
            if (float(row["m_neutralino2"]), float(row["m_neutralino1"])) == masses:
                yields["signal"][place(row["channel"])] += float(row["yield"])
                cross_section = float(row["cross_section_pb"])

    regions, places = [], sorted({where for where, _ in samples})
    for name in dict.fromkeys(each[0] for each in places):
        bins = [each for each in places if each[0] == name]
        contents = {
            process: np.array([[[events[each] for each in bins]]]) * [[[1]], [[1e-9]]] / LUMINOSITY
            for process, events in yields.items()
        }
        edges = np.array([bins[0][1], *(each[2] for each in bins)])
        mass = MASS[(edges[0] < MASS) & (edges[-1] > MASS)]
        starts = np.searchsorted(mass, edges[:-1])
        shapes = search_templates._shapes(np.log(mass), np.ones(len(mass)), starts)
        regions.append(SearchRegion(name, edges, contents, shapes))
    backgrounds = {name: dataset() for name in PROCESSES}
    templates = SearchTemplates(experiment(signal=dataset("signal"), **backgrounds))
    vars(templates)["regions"] = regions
    return templates, cross_section


@pytest.mark.parametrize(
    ("masses", "published"),  # In pb, from arXiv:2106.01676.
    [((200, 185), 0.87), ((225, 200), 0.73), ((250, 210), 0.47), ((275, 260), 0.69)],
)
def test_atlass_yields_give_its_expected_limits(data, samples, masses, published):
    templates, cross_section = search(data, samples, masses)
    limit = forecast_reach(templates, LUMINOSITY).expected_limit
    assert limit * cross_section == pytest.approx(published, rel=0.1)


def test_atlass_yields_give_the_significance_of_its_projected_likelihood(data, samples):
    """`inomass limits --luminosity 3000` gives about 5.5σ, and a known background 10σ."""
    templates, _ = search(data, samples, (275, 260))
    assert forecast_reach(templates, 3000).discovery_significance == pytest.approx(5.5, rel=0.1)
