"""The systematic variations that move momenta, and so need the selection to be redone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from inomass.config import Config
from inomass.events.branches import Branches, per_event
from inomass.events.objects import Events
from inomass.events.plan import Plan
from inomass.events.weights import NOMINAL, weight_variations

_SIGNS = {"Up": +1, "Down": -1}


def shape_variations(config: Config) -> list[str]:
    return [name + way for name, size in config.variations if size for way in _SIGNS]


def systematics(config: Config) -> list[str]:
    """The labels of the `systematic` axis."""
    return [NOMINAL, *weight_variations(config), *shape_variations(config)]


def varied_events(
    events: Events, branches: Branches, plan: Plan, config: Config
) -> Iterator[tuple[str, Events]]:
    """The nominal events, then one copy for each variation. Recorded data is never varied."""
    yield NOMINAL, events
    if plan.recorded:
        return
    sizes = config.variations
    for way, sign in _SIGNS.items():
        if sizes.lepton_scale:
            yield f"lepton_scale{way}", events.scaled(leptons=1 + sign * sizes.lepton_scale)
        if sizes.met_scale:
            yield f"met_scale{way}", events.scaled(met=1 + sign * sizes.met_scale)
        if sizes.met_unclustered:
            yield f"met_unclustered{way}", _unclustered(events, branches, plan, sign)


def _unclustered(events: Events, branches: Branches, plan: Plan, sign: int) -> Events:
    stored = [per_event(branches, name) for name in plan.unclustered]
    if len(stored) == 4:
        met_pt, met_phi = stored[:2] if sign > 0 else stored[2:]
    else:
        x = events.met_pt * np.cos(events.met_phi) + sign * stored[0]
        y = events.met_pt * np.sin(events.met_phi) + sign * stored[1]
        met_pt, met_phi = np.hypot(x, y), np.arctan2(y, x)
    return replace(events, met_pt=met_pt, met_phi=met_phi)
