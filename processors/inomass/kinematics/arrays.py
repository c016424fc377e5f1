"""Between `vector` arrays and the plain float64 rows (px, py, pz, E) that kernels read."""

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


def as_vectors(rows: Floats) -> Any:
    """View rows of (px, py, pz, E) as `vector` four-momenta, without a copy."""
    fields = np.dtype([(name, np.float64) for name in "xyzt"])
    return np.ascontiguousarray(rows).view(fields)[..., 0].view(vector.MomentumNumpy4D)


def four_momentum_rows(momenta: Any, name: str) -> Floats:
    """Rows of (px, py, pz, E) from an array of four-momenta in any coordinates."""
    exact = _in_float64(momenta, name, _TRANSVERSE, _LONGITUDINAL, _TEMPORAL)
    return np.column_stack([exact.x, exact.y, exact.z, exact.t])


def transverse_rows(momenta: Any, name: str) -> Floats:
    """Rows of (px, py) from an array that has px and py, or pt and phi."""
    exact = _in_float64(momenta, name, _TRANSVERSE)
    return np.column_stack([exact.x, exact.y])


def _in_float64(momenta: Any, name: str, *groups: tuple[tuple[str, ...], ...]) -> Any:
    """Widen the stored coordinates first: converting them in float32 loses small masses."""
    momenta = ak.Array(momenta)
    if momenta.ndim != 1:
        raise ValueError(f"{name} must hold one momentum for each event, not a list of them")
    columns = {}
    for choices in groups:
        fields = next((each for each in choices if set(each) <= set(momenta.fields)), None)
        if fields is None:
            wanted = " or ".join("/".join(each) for each in choices)
            raise ValueError(f"{name} has the fields {momenta.fields}, but needs {wanted}")
        for field in fields:
            column = ak.to_numpy(ak.materialize(momenta[field]))
            columns[field] = np.ma.filled(column.astype(np.float64, copy=False), np.nan)
    return vector.array(columns)
