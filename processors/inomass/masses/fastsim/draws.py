"""Random numbers that are a hash of an event's number and of their purpose.

The same event can so be made again with other masses, and the difference shows the masses' effect
almost without noise. No result depends on which thread makes an event, or when.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from inomass.kinematics.arrays import Floats
from inomass.kinematics.compiled import helper

# An event's keys: two for its production, two for each of four decays, one for the final-state
# radiation of each decay, and two for the detector.
KEYS_PER_EVENT, DECAY_KEYS, FSR_KEYS, DETECTOR_KEYS = 16, 2, 10, 14

# The tables reach 3.8σ, and are small enough to stay in the processor's cache.
_NORMAL = ndtri((np.arange(8192) + 0.5) / 8192).astype(np.float32)
LARGEST_DEVIATE = float(_NORMAL[-1])
_ANGLES = 2 * np.pi * (np.arange(1024) + 0.5) / 1024
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


@helper
def uniforms(key: int) -> tuple[Any, Any, Any, Any]:
    """Four numbers between 0 and 1, of 16 bits each.

    This is SplitMix64 (Steele, Lea and Flood, 2014), whose n-th result needs no earlier one.
    """
    z = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = np.int64(z ^ (z >> np.uint64(31)))
    return _level(bits), _level(bits >> 16), _level(bits >> 32), _level(bits >> 48)


@helper
def normal(level: float) -> Any:
    """The standard normal deviate of a uniform number."""
    return _NORMAL[index(level, len(_NORMAL))]


@helper
def angle(level: float) -> tuple[float, float]:
    """The cosine and sine of a uniform angle."""
    row = index(level, len(_CIRCLE))
    return _CIRCLE[row, 0], _CIRCLE[row, 1]


@helper
def favoured(level: float, grids: Floats, row: Any) -> tuple[Any, Any]:
    """A number that falls in each bin of `grids[row]` equally often, and its weight."""
    bins = grids.shape[1] - 1
    below = index(level, bins)
    low = grids[row, below]
    width = grids[row, below + np.uint64(1)] - low
    return low + (level * bins - int(level * bins)) * width, width * bins


@helper
def index(level: float, size: int) -> Any:
    """Unsigned, which spares numba the test for counting from the end."""
    return np.uint64(np.int64(level * size))


@helper
def _level(bits: Any) -> Any:
    return ((bits & 0xFFFF) + 0.5) / 0x10000
