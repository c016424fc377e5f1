"""Between `vector` arrays and the plain float64 rows (px, py, pz, E) that kernels read."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np
import vector
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

_TRANSVERSE = (("px", "py"), ("x", "y"), ("pt", "phi"), ("rho", "phi"))
_LONGITUDINAL = (("pz",), ("z",), ("eta",), ("theta",))
_TEMPORAL = (("energy",), ("E",), ("e",), ("t",), ("mass",), ("M",), ("m",), ("tau",))


def for_kernel(values: Any, dtype: Any = np.float64) -> Any:
    """Contiguous and writable, so that a kernel is compiled for one kind of array only."""
    return np.require(values, dtype, ["C", "W"])


def records(columns: Mapping[str, Any], name: str | None = None) -> Any:
    """`ak.zip` of the outer dimension, without the broadcasting that would cost more."""
    contents = [
        each.layout if isinstance(each, ak.Array) else ak.contents.NumpyArray(each)
        for each in columns.values()
    ]
    parameters = {"__record__": name} if name else None
    layout = ak.contents.RecordArray(contents, list(columns), parameters=parameters)
    return ak.Array(layout, behavior=vector.backends.awkward.behavior)


def momenta(columns: Mapping[str, Any]) -> Any:
    """An awkward array of `vector` momenta, with as many dimensions as the columns give."""
    groups = _LONGITUDINAL, _TEMPORAL
    dimensions = 2 + sum(any(choice[0] in columns for choice in group) for group in groups)
    return records(columns, f"Momentum{dimensions}D")


def take(flat: Any, index: Integers) -> Any:
    """`flat[index]` for momenta, copied at once. A view would be resolved at each use."""
    layout = flat.layout
    return momenta({name: layout[name].to_backend_array().take(index) for name in layout.fields})


def as_vectors(rows: Floats) -> Any:
    """View rows of (px, py, pz, E) as `vector` four-momenta, without a copy."""
    fields = np.dtype([(name, np.float64) for name in "xyzt"])
    return np.ascontiguousarray(rows).view(fields)[..., 0].view(vector.MomentumNumpy4D)


def four_momentum_rows(array: Any, name: str) -> Floats:
    """Rows of (px, py, pz, E) from an array of four-momenta in any coordinates."""
    exact = _in_float64(array, name, _TRANSVERSE, _LONGITUDINAL, _TEMPORAL)
    return np.column_stack([exact.x, exact.y, exact.z, exact.t])


def transverse_rows(array: Any, name: str) -> Floats:
    """Rows of (px, py) from an array that has px and py, or pt and phi."""
    exact = _in_float64(array, name, _TRANSVERSE)
    return np.column_stack([exact.x, exact.y])


def _in_float64(array: Any, name: str, *groups: tuple[tuple[str, ...], ...]) -> Any:
    """Widen the stored coordinates first: converting them in float32 loses small masses."""
    array = array if isinstance(array, ak.Array) else ak.Array(array)
    if array.ndim != 1:
        raise ValueError(f"{name} must hold one momentum for each event, not a list of them")
    columns = {}
    for choices in groups:
        fields = next((each for each in choices if set(each) <= set(array.fields)), None)
        if fields is None:
            wanted = " or ".join("/".join(each) for each in choices)
            raise ValueError(f"{name} has the fields {array.fields}, but needs {wanted}")
        for field in fields:
            column = array.layout[field].to_backend_array()
            columns[field] = np.ma.filled(column.astype(np.float64, copy=False), np.nan)
    return vector.array(columns)
