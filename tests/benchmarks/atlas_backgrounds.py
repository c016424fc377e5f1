"""ATLAS's backgrounds before its fits, from its published likelihoods, in our classes."""

import gzip
import json
import re
import tomllib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from files import shared

import inomass
from inomass.output.reading import StoredRun

WORKSPACES = {"2l": "atlas_2l_bkg.json.gz", "3l": "atlas_3l_offshell_bkg.json.gz"}
CLASSES = ("diboson", "top", "z_tautau", "fakes", "other")
_SAMPLES = {
    **dict.fromkeys(("diboson", "WZ0j", "WZnj", "ZZ"), "diboson"),
    **dict.fromkeys(("top", "ttbar", "ttX"), "top"),
    **dict.fromkeys(("Zttjets", "ZttLowHTjets"), "z_tautau"),
    **dict.fromkeys(("fakes", "Fakes"), "fakes"),
}


class Region(NamedTuple):
    """`channels` matches the names of its bins. `tuned` says whether any rate was tuned on it."""

    title: str
    search: str
    channels: str
    tuned: bool


REGIONS = (
    Region("3L, MET > 200, m < 30", "3l", "SRhigh_nJ[a-d]", True),
    Region("3L, MET > 200, m > 30", "3l", "SRhigh_nJ[e-g]", False),
    Region("3L, jets, MET < 200", "3l", "SRlow_nJ", True),
    Region("3L, no jet, MET > 50", "3l", "SRhigh_0J", False),
    Region("2L, MET > 200, m < 20", "2l", "SR.._eMLL[a-e]_hghmet", True),
    Region("2L, MET > 200, m > 20", "2l", "SR.._eMLL[f-h]_hghmet", True),
    Region("2L, MET < 200, harder leptons", "2l", "SR.._eMLL._lowmet_deltaM_high", False),
    Region("2L, MET < 200, soft leptons", "2l", "SR.._eMLL._lowmet_deltaM_low", True),
)
CONTROL_REGIONS = (
    Region("WZ control, no jet", "3l", "CR_0J_WZ", True),
    Region("WZ control, jets", "3l", "CR_nJ_WZ", True),
)


def taken_share(channel):
    """Only events with one OSSF pair are taken for a control region, which is half of them."""
    return 0.5 if channel.startswith("CR") else 1.0


def search_config(search):
    """The settings of the shipped file. Those for three leptons get the control regions too."""
    path = Path(__file__).parents[2] / "datasets" / f"atlas_{search}.toml"
    settings = tomllib.loads(path.read_text("utf-8"))
    regions = settings["search"]["regions"]
    if search == "3l":
        cuts = regions["preselection"]["cuts"] | {"sfos": "n_sfos == 1 and 81 < m_ll < 101"}
        cuts |= {"off_shell": "met < 50 and mt_w > 50 and pt_l3 > 10"}
        channels = {"CR_0J_WZ_cuts": "n_jets == 0", "CR_nJ_WZ_cuts": "n_jets >= 1"}
        regions["control"] = regions["preselection"] | {"cuts": cuts, "channels": channels}
    return settings


def our_yields(search, folder):
    """The events in 139 fb⁻¹ and their variance, by dataset and channel."""
    config = search_config(search)
    samples = inomass.simulate(folder, processes="standard_model", config=config)
    inomass.run(samples, folder / "run", config=config, executor="iterative")
    return {
        name: {
            channel: (np.array([each.events, each.error]) / taken_share(channel)) ** [1, 2]
            for channel, each in record.region_yields.items()
        }
        for name, record in StoredRun(folder / "run").summary.datasets.items()
    }


@cache
def published(search):
    """The events of each of ATLAS's samples, by channel."""
    with gzip.open(shared(f"published/{WORKSPACES[search]}")) as file:
        channels = json.load(file)["channels"]
    return {c["name"]: {s["name"]: s["data"][0] for s in c["samples"]} for c in channels}


def channels_of(region):
    return [name for name in published(region.search) if re.match(region.channels, name)]


def atlas_yield(search, channel, kind):
    samples = published(search)[channel]
    return sum(events for name, events in samples.items() if _SAMPLES.get(name, "other") == kind)
