"""The systematic variations that move momenta, and so need the selection to be redone."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np

from inomass.config import Config
from inomass.events.leptons import select_leptons
from inomass.events.weights import NOMINAL, weight_variations
from inomass.formats.chunks import Chunk
from inomass.formats.objects import Events, read_events
from inomass.kinematics.arrays import momenta

_SIGNS = {"Up": +1, "Down": -1}


def shape_variations(config: Config) -> list[str]:
    return [name + way for name, size in config.variations if size for way in _SIGNS]


def systematics(config: Config) -> list[str]:
    """The labels of the `systematic` axis."""
    return [NOMINAL, *weight_variations(config), *shape_variations(config)]


def variation_names(labels: Iterable[str]) -> list[str]:
    """The names of the variations, from labels such as `nominal`, `muon_idUp` and `muon_idDown`."""
    return [label.removesuffix("Up") for label in labels if label.endswith("Up")]


def variation_sources(config: Config) -> list[str]:
    """The names of the variations that a configuration asks for."""
    return variation_names(systematics(config))


def varied_events(chunk: Chunk, config: Config) -> Iterator[tuple[str, Events]]:
    """The nominal events, then one copy for each variation. Recorded data is never varied."""
    events = read_events(chunk.branches, chunk.plan, config)
    yield NOMINAL, events
    for way, sign in () if chunk.plan.recorded else _SIGNS.items():
        if size := config.variations.lepton_scale:
            yield f"lepton_scale{way}", _scale_leptons(events, 1 + sign * size, config)
        if size := config.variations.met_scale:
            yield f"met_scale{way}", replace(events, met=_scaled(events.met, 1 + sign * size))
        if config.variations.met_unclustered:
            yield f"met_unclustered{way}", _unclustered(events, chunk, sign)


def _scaled(objects: ak.Array, factor: float) -> ak.Array:
    return ak.with_field(objects, objects["pt"] * factor, "pt")


def _scale_leptons(events: Events, factor: float, config: Config) -> Events:
    """What the selected leptons gain, the missing momentum loses."""
    events = replace(
        events, electrons=_scaled(events.electrons, factor), muons=_scaled(events.muons, factor)
    )
    leptons = select_leptons(events, config)
    x, y = ((1 / factor - 1) * ak.sum(each, axis=1) for each in (leptons.px, leptons.py))
    return _shift_met(events, x, y)


def _unclustered(events: Events, chunk: Chunk, sign: int) -> Events:
    stored = [chunk.branches.per_event(name) for name in chunk.plan.unclustered]
    if len(stored) == 2:
        return _shift_met(events, sign * stored[0], sign * stored[1])
    pt, phi = stored[:2] if sign > 0 else stored[2:]
    return replace(events, met=momenta({"pt": pt, "phi": phi}))


def _shift_met(events: Events, x: Any, y: Any) -> Events:
    x, y = np.asarray(events.met.px + x), np.asarray(events.met.py + y)
    return replace(events, met=momenta({"pt": np.hypot(x, y), "phi": np.arctan2(y, x)}))
