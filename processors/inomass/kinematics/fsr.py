"""Final-state radiation (FSR): collinear photons from a lepton, at leading logarithm.

A lepton keeps the fraction z of its energy with the density β (1 − z)^(β − 1) (1 + z²) / 2.
Simulations draw z with `radiated_share`. Fits fold a mass spectrum with `splitting_transform`,
which is the same law to first order in β, and a test compares the two.
"""

from typing import Any

import numpy as np
from scipy.special import digamma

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


def splitting_transform(frequency: Any) -> Any:
    """FSR multiplies the Fourier transform of a pair's dN/d ln m by exp(Σβ × this).

    A lepton that keeps the fraction z scales the mass by √z. This is the transform of the splitting
    function (1 + z²) / 2(1 − z), which exponentiates to any number of photons.
    """
    moment = -0.5j * frequency
    return (digamma(1) + digamma(3) - digamma(1 + moment) - digamma(3 + moment)) / 2
