"""Branches by name, whether they come straight from a file or out of coffea's NanoEvents."""

from collections.abc import Iterator, Mapping
from typing import Any

import awkward as ak
import numpy as np

from inomass.errors import InputError
from inomass.kinematics.arrays import Floats, Integers

Branches = Mapping[str, Any]


class NanoBranches(Branches):
    """`events.Muon.pt` under its name in the file, `Muon_pt`. A branch is read when asked for."""

    def __init__(self, events: Any) -> None:
        self._events = events
        self._paths: dict[str, tuple[str, ...]] = {}
        for name in events.fields:
            members = events.layout.content(name).fields
            self._paths |= {f"{name}_{member}": (name, member) for member in members}
            self._paths.setdefault(name.rpartition("/")[2], (name,))

    def __getitem__(self, name: str) -> Any:
        return ak.materialize(self._events[self._paths[name]])

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)


def per_event(branches: Branches, name: str, dtype: Any = np.float64) -> Any:
    """One value an event. Delphes stores these as lists of one."""
    array = branches[name]
    if array.ndim > 1:
        array = ak.firsts(array)
    return _numbers(array, name, dtype)


def per_object(branches: Branches, name: str, offsets: Integers) -> Floats:
    """The values of a collection's branch, event after event."""
    own_offsets, content = _lists(branches, name)
    if not np.array_equal(own_offsets, offsets):
        raise InputError(f"the branch {name} does not have one value for each of its objects")
    values: Floats = _numbers(content, name, np.float64)
    return values


def list_offsets(branches: Branches, name: str) -> Integers:
    """Where each event's objects start among the values of `per_object`."""
    return np.asarray(_lists(branches, name)[0], dtype=np.int64)


def _lists(branches: Branches, name: str) -> tuple[Integers, Any]:
    array = branches[name]
    if array.ndim != 2:
        raise InputError(f"the branch {name} must hold a list of numbers for each event")
    if array.layout.is_option:
        array = ak.fill_none(array, [], axis=0)
    layout = array.layout
    if not isinstance(layout, ak.contents.ListOffsetArray) or layout.offsets[0] != 0:
        layout = ak.to_packed(array).layout.to_ListOffsetArray64(True)
    offsets = np.asarray(layout.offsets)
    return offsets, layout.content[: offsets[-1]]


def _numbers(array: Any, name: str, dtype: Any) -> Any:
    """A missing value becomes NaN, or zero where the type has no NaN."""
    values = ak.to_numpy(array)
    if values.dtype.kind not in "biuf":
        raise InputError(f"the branch {name} does not hold numbers")
    with np.errstate(invalid="ignore"):
        values = values.astype(dtype, copy=False)
    return np.ma.filled(values, np.nan if dtype is np.float64 else 0)
