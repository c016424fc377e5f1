"""Counting events in a search's regions, cut after cut."""

from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np

from inomass.config.search import Search
from inomass.errors import InputError
from inomass.events.expressions import evaluate
from inomass.formats.objects import Events
from inomass.kinematics.arrays import Floats, Mask
from inomass.output.filling import Rows
from inomass.output.histograms import REGION_CUTFLOW, REGION_YIELDS
from inomass.searches.objects import search_objects
from inomass.searches.variables import Variables


def fill_regions(rows: Rows, leptons: ak.Array, events: Events, search: Search) -> None:
    """Fill each region's cut flow and the yields of its channels.

    Parameters
    ----------
    rows
        N events of a chunk, with their weights.
    leptons
        Their selected leptons, N * var.
    events
        The whole chunk, for the jets and the missing momentum.
    search
        The regions.
    """
    assert events.jets is not None
    objects = search_objects(leptons, events.jets[rows.event], events.met[rows.event], search)
    recorded = rows.output.chunk.plan.recorded
    passing: dict[str | None, tuple[Rows, Variables]]
    passing = {None: (rows, Variables(objects, search.variables))}
    for name, region in search.regions.items():
        rows, variables = passing[region.after]
        key = f"search.regions.{name}"
        for step, cut in region.cuts.items():
            passed = _passed(cut, variables, f"{key}.cuts.{step}")
            rows, variables = rows[passed], variables.of_events(passed)
            _count(rows, REGION_CUTFLOW, f"{name}/{step}")
        for step, efficiency in region.efficiencies.items():
            factor = _efficiency(efficiency, variables, f"{key}.efficiencies.{step}")
            if not recorded:
                rows = replace(rows, weights={each: factor * w for each, w in rows.weights.items()})
            _count(rows, REGION_CUTFLOW, f"{name}/{step}")
        for channel, cut in region.channels.items():
            passed = _passed(cut, variables, f"{key}.channels.{channel}")
            _count(rows[passed], REGION_YIELDS, channel)
        passing[name] = rows, variables


def _count(rows: Rows, histogram: str, label: str) -> None:
    rows.fill(histogram, np.full(len(rows.event), label))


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
