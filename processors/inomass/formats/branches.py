"""The branches of coffea's NanoEvents under their names in the file, whatever the schema."""

import copy
from collections.abc import Collection, Iterator
from typing import Any, Self

import awkward as ak
import numpy as np
import vector

from inomass.config.inputs import JetBranches, LeptonBranches
from inomass.errors import FileError, InputError
from inomass.formats.storage import explained
from inomass.kinematics.arrays import Floats, Integers

# coffea's PHYSLITESchema shortens these names.
_PHYSLITE_COLLECTIONS = {name: f"Analysis{name}" for name in ("Electrons", "Muons", "Jets")} | {
    "EventInfo": "EventInfo",
    "MET_Core_MET": "MET_Core_AnalysisMET",
}


class Branches(Collection[str]):
    """`events.Muon.pt` is `Muon_pt` or `Muon.pt`. A branch is read when it is asked for.

    Where there are no events, every branch is empty, even one that the file lacks. If one of the
    `configured` branches has the wrong shape, the fault is the configuration's and not the file's.
    """

    def __init__(self, events: ak.Array, configured: Collection[str] = ()) -> None:
        self.events, self.configured = events, configured
        self.size = len(events)
        self._arrays: dict[str, Any] = {}
        self._paths: dict[str, tuple[str, ...]] = {}
        form = events.layout.form
        while not form.is_record:  # Events that were masked are a view of the others.
            form = form.content
        for name, content in zip(form.fields, form.contents, strict=True):
            for member in content.fields:
                self._paths[f"{name}_{member}"] = self._paths[f"{name}.{member}"] = name, member
            self._paths.setdefault(name.rpartition("/")[2], (name,))
            if stored := _PHYSLITE_COLLECTIONS.get(name):
                self._paths |= {f"{stored}AuxDyn.{each}": (name, each) for each in content.fields}

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def head(self, size: int) -> Self:
        """The branches of the first events."""
        first = copy.copy(self)
        first.size = min(size, self.size)
        return first

    def array(self, name: str) -> Any:
        """The branch as it is stored."""
        if name not in self._arrays:
            with explained():
                self._arrays[name] = ak.materialize(self.events[self._paths[name]])
        whole = self._arrays[name]
        return whole if len(whole) == self.size else whole[: self.size]

    def per_event(self, name: str, dtype: Any = np.float64, index: int | None = None) -> Any:
        """One value for each event, as NumPy: the list's only one, or that at `index`."""
        if not self.size:
            return np.empty(0, dtype)
        array = self.array(name)
        if array.ndim > 1:  # Delphes stores single values as lists of one.
            if index is None and (most := ak.max(ak.num(array))) > 1:
                raise self.fault(name, f"has up to {most} values an event, not one")
            array = ak.firsts(array[:, index:])
        return self._numbers(array, name, dtype)

    def counts(self, name: str) -> Integers:
        """How many objects of a collection each event has."""
        if not self.size:
            return np.empty(0, np.int64)
        counts: Integers = np.diff(self._lists(name).offsets.data)
        return counts

    def per_object(self, name: str, total: int) -> Floats:
        """The values of a collection of `total` objects, event after event."""
        if not self.size:
            return np.empty(0)
        lists = self._lists(name)
        if lists.offsets[-1] != total:
            raise self.fault(name, "does not have one value for each of its objects")
        values: Floats = self._numbers(lists.content[:total], name, np.float64)
        return values

    def polar(
        self, names: LeptonBranches | JetBranches, total: int, unit: float
    ) -> tuple[Floats, Floats, Floats]:
        """The pT in GeV, η and φ of a collection that is stored in `unit` GeV."""
        fields = ("pt", "eta", "phi") if names.pt else ("px", "py", "pz")
        first, second, third = (self.per_object(getattr(names, each), total) for each in fields)
        if names.pt:
            return times(first, unit), second, third
        flat = vector.MomentumNumpy3D({"x": unit * first, "y": unit * second, "z": unit * third})
        return np.asarray(flat.pt), np.asarray(flat.eta), np.asarray(flat.phi)

    def fault(self, name: str, text: str) -> InputError:
        return (InputError if name in self.configured else FileError)(f"the branch {name} {text}")

    def _lists(self, name: str) -> Any:
        array = self.array(name)
        if array.ndim != 2:
            raise self.fault(name, "must hold a list of numbers for each event")
        if array.layout.is_option:
            array = ak.fill_none(array, [], axis=0)
        layout = array.layout
        if isinstance(layout, ak.contents.ListOffsetArray) and layout.offsets[0] == 0:
            return layout
        return ak.to_packed(array).layout.to_ListOffsetArray64(True)

    def _numbers(self, array: Any, name: str, dtype: Any) -> Any:
        """A missing value becomes NaN, or zero where the type has no NaN."""
        values = ak.to_numpy(array)
        if values.dtype.kind not in "biuf":
            raise self.fault(name, "does not hold numbers")
        with np.errstate(invalid="ignore"):
            values = values.astype(dtype, copy=False)
        return np.ma.filled(values, np.nan if dtype is np.float64 else 0)


def times(values: Floats, factor: Floats | float) -> Floats:
    """Their product, without a copy where the factor is 1."""
    return values if isinstance(factor, float) and factor == 1 else values * factor
