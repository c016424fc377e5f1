"""The proton's parton densities and the strong coupling, which are Pythia's defaults."""

from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import RectBivariateSpline

from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.constants import Z_MASS
from inomass.simulation.pythia import started
from inomass.simulation.standard_model.stored import ENERGY

GLUON = 21
_ALPHA_S = 0.130  # At the Z, as in NNPDF2.3 LO.
_HIGHER_ENERGY = 14.0  # In TeV.


def strong_coupling(scale: Floats) -> Any:
    """At one loop, with five flavours. `scale` is in GeV."""
    return _ALPHA_S / (1 + _ALPHA_S * 23 / (6 * np.pi) * np.log(scale / Z_MASS))


def density(code: int, x: Floats, scale: Floats) -> Any:
    """x f(x) of the parton with this PDG code, at `scale` GeV."""
    return np.maximum(_table(code).ev(np.log(x / (1 - x)), np.log(scale)), 1e-30)


def energy_slope(codes: Integers, x: Floats, scale: Floats) -> Floats:
    """d ln(σ) / d ln(√s) of events whose two partons have `codes` and `x`, shape (2, events)."""
    slope, lower = np.zeros(x.shape), x * ENERGY / _HIGHER_ENERGY
    scales = np.broadcast_to(scale, x.shape)
    for code in np.unique(codes):
        rows = codes == code
        after, before = (density(int(code), each[rows], scales[rows]) for each in (lower, x))
        slope[rows] = np.log(after / before) / np.log(_HIGHER_ENERGY / ENERGY)
    return np.asarray(slope.sum(axis=0))


@cache
def _table(code: int) -> Any:
    pythia = started(["WeakSingleBoson:ffbar2W = on"], np.random.default_rng(0))
    logits, log_scales = np.linspace(-15, 4, 150), np.linspace(0, 9, 37)
    xf = pythia.getPDFPtr(2212).xf
    values = [[xf(code, 1 / (1 + np.exp(-t)), np.exp(2 * q)) for q in log_scales] for t in logits]
    return RectBivariateSpline(logits, log_scales, values)
