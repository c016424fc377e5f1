"""The events in a search's regions, cut after cut."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from inomass.config.search import Search
from inomass.errors import InputError
from inomass.events.expressions import evaluate
from inomass.events.region_variables import Variables
from inomass.events.search_objects import search_objects
from inomass.kinematics.arrays import Floats, Integers, Mask


class Passed(NamedTuple):
    """The `events` left after one step of a region, or in one of its channels.

    `efficiency` is for each of them the product of the region's efficiencies so far.
    """

    label: str
    is_channel: bool
    events: Integers
    efficiency: Floats


def apply_regions(
    leptons: ak.Array, jets: ak.Array, met: ak.Array, search: Search
) -> Iterator[Passed]:
    """Each step of each region in turn, for N events with `leptons` and `jets` of type N * var."""
    everything = Variables(search_objects(leptons, jets, met, search), search.variables)
    passing: dict[str | None, tuple[Integers, Floats, Variables]]
    passing = {None: (np.arange(len(met)), np.ones(len(met)), everything)}
    for name, region in search.regions.items():
        events, factor, variables = passing[region.after]
        key = f"search.regions.{name}"
        for step, cut in region.cuts.items():
            passed = _passed(cut, variables, f"{key}.cuts.{step}")
            events, factor, variables = events[passed], factor[passed], variables.of_events(passed)
            yield Passed(f"{name}/{step}", False, events, factor)
        for step, efficiency in region.efficiencies.items():
            factor = factor * _efficiency(efficiency, variables, f"{key}.efficiencies.{step}")
            yield Passed(f"{name}/{step}", False, events, factor)
        for channel, cut in region.channels.items():
            passed = _passed(cut, variables, f"{key}.channels.{channel}")
            yield Passed(channel, True, events[passed], factor[passed])
        passing[name] = events, factor, variables


def _passed(cut: str, variables: Variables, key: str) -> Mask:
    passed: Mask = _per_event(cut, variables, key, missing=False)
    if passed.dtype != bool:
        raise InputError(f"{key}: {cut!r} gives numbers, where a cut is true or false")
    return passed


def _efficiency(expression: str, variables: Variables, key: str) -> Floats:
    values: Floats = _per_event(expression, variables, key, missing=np.nan).astype(float)
    if not np.all((values >= 0) & (values <= 1)):
        raise InputError(f"{key}: {expression!r} does not lie between 0 and 1 in every event")
    return values


def _per_event(expression: str, variables: Variables, key: str, missing: Any) -> Any:
    """An expression's value as one number or boolean for each event."""
    try:
        values = evaluate(expression, variables)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    events = len(variables.objects.met)
    if isinstance(values, ak.Array) and values.ndim == 1 and not values.fields:
        values = np.ma.filled(ak.to_numpy(values), missing)
    if not isinstance(values, np.ndarray | np.generic | int | float) or (
        np.shape(values) not in ((), (events,)) or np.asarray(values).dtype.kind not in "biuf"
    ):
        raise InputError(f"{key}: {expression!r} does not give one value for each event")
    return np.broadcast_to(values, events)
