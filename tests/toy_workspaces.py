"""Small pyhf workspaces and signals, with the channel names of ATLAS's two-lepton search."""

import json
from itertools import pairwise

import numpy as np
import pyhf

from inomass.kinematics import dilepton_line_shape

EDGES = [3, 5, 10, 20, 30, 40, 60]
CHANNELS = [f"SRmm_eMLL{letter}_hghmet_cuts" for letter in "cdefgh"]
BACKGROUND = np.array([4.0, 15, 30, 22, 18, 35])
STRENGTH = {"name": "mu_SIG", "type": "normfactor", "data": None}


def workspace(observed=BACKGROUND, channels=CHANNELS, control="CR"):
    """Two backgrounds with every kind of uncertainty, one of them normalised in a control bin."""

    def channel(name, events, tilt):
        top, fakes = 0.7 * events, 0.3 * events
        shape = {"hi_data": [top * (1 + tilt)], "lo_data": [top * (1 - 0.7 * tilt)]}
        modifiers = {
            "top": [
                {"name": f"mu_{control}", "type": "normfactor", "data": None},
                {"name": "jet_scale", "type": "histosys", "data": shape},
                {"name": f"stat_{name}", "type": "staterror", "data": [0.08 * top]},
            ],
            "fakes": [
                {"name": "fake_rate", "type": "normsys", "data": {"hi": 1.3, "lo": 0.75}},
                {"name": f"fakes_{name}", "type": "shapesys", "data": [0.3 * fakes]},
            ],
        }
        samples = [
            {"name": sample, "data": [rate], "modifiers": modifiers[sample]}
            for sample, rate in (("top", top), ("fakes", fakes))
        ]
        return {"name": name, "samples": samples}

    names, counts = [*channels, control], [*map(float, observed), 210.0]
    rates = [*BACKGROUND[: len(channels)].tolist(), 200.0]
    return {
        "channels": [
            channel(name, rate, 0.03 * (i - 2))
            for i, (name, rate) in enumerate(zip(names, rates, strict=True))
        ],
        "observations": [{"name": n, "data": [c]} for n, c in zip(names, counts, strict=True)],
        "measurements": [{"name": "all", "config": {"poi": "mu_SIG", "parameters": []}}],
        "version": "1.0.0",
    }


def signal(neutralino1, neutralino2, decay="same_sign"):
    """Events in each channel: the line shape, at a rate that falls with the mass."""
    masses = np.linspace(0.01, 60, 6000)
    density = dilepton_line_shape(masses, neutralino1, neutralino2, decay)
    shares = [density[(masses > low) & (masses <= high)].sum() for low, high in pairwise(EDGES)]
    return 25 * (200 / neutralino2) ** 3 * np.array(shares) / density.sum()


def patch(yields, modifiers=lambda channel, events: []):
    return [
        {
            "op": "add",
            "path": f"/channels/{index}/samples/0",
            "value": {
                "name": "signal",
                "data": [float(events)],
                "modifiers": [STRENGTH, *modifiers(CHANNELS[index], float(events))],
            },
        }
        for index, events in enumerate(yields)
        if events
    ]


def patch_set(spec, patches, labels=("m1", "m2")):
    return {
        "metadata": {
            "references": {"hepdata": "ins1234567"},
            "description": "signals",
            "digests": {"sha256": pyhf.utils.digest(spec)},
            "labels": list(labels),
        },
        "patches": [
            {"metadata": {"name": f"point_{i}", "values": list(values)}, "patch": each}
            for i, (values, each) in enumerate(patches.items())
        ],
        "version": "1.0.0",
    }


def write_json(path, content):
    path.write_text(json.dumps(content))
    return path


def write_yields(path, points, channels=CHANNELS):
    rows = [
        f"{m2},{m1},{channel},{events},1.5"
        for m1, m2 in points
        for channel, events in zip(channels, signal(m1, m2), strict=False)
    ]
    path.write_text(
        "\n".join(["m_neutralino2,m_neutralino1,channel,yield,cross_section_pb", *rows])
    )
    return path


def pyhf_cls(spec, strength, **options):
    """pyhf's own observed and five expected CLs values."""
    own = pyhf.Workspace(spec)
    model = own.model()
    observed, expected = pyhf.infer.hypotest(
        strength, own.data(model), model, return_expected_set=True, **options
    )
    return [float(each) for each in (observed, *expected)]
