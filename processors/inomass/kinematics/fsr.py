"""Final-state radiation (FSR): collinear photons from a lepton, at leading logarithm.

A lepton keeps the fraction z of its energy with the density β (1 − z)^(β − 1) (1 + z²) / 2.
Arguments are numbers or arrays, and kernels can call these functions too.
"""

from typing import Any

import numpy as np

from inomass.kinematics.compiled import helper
from inomass.kinematics.constants import FINE_STRUCTURE


@helper
def radiation_strength(scale: Any, lepton_mass: Any) -> Any:
    """β for a lepton in a decay of mass `scale`. Both are in GeV."""
    # The floor keeps β positive for a pair at its threshold.
    return FINE_STRUCTURE / np.pi * (2 * np.log(np.maximum(np.divide(scale, lepton_mass), 2.0)) - 1)


@helper
def radiated_share(strength: Any, level: Any, veto: Any) -> Any:
    """1 − z, drawn with the two uniform random numbers `level` and `veto`."""
    lost = np.exp(np.maximum(np.log(level) / strength, -40.0))
    return lost * (veto < (1 + (1 - lost) ** 2) / 2)
