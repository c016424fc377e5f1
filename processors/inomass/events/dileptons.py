"""The numbers that are filled for an event of two leptons.

Such events are most of all that pass, so one kernel goes from the stored angles to the results.
"""

import math
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from inomass.events.leptons import cartesian, flat_columns
from inomass.kinematics.arrays import Floats, Integers, for_kernel
from inomass.kinematics.compiled import compiled_for_many


class Dileptons(NamedTuple):
    """The pair's `mass` and the `recoil` in GeV, and its `flavour`: 11 or 13, or 0 for eμ."""

    mass: Floats
    recoil: Floats
    flavour: Integers


def dilepton_variables(leptons: ak.Array, met: ak.Array) -> Dileptons:
    """For events that each have two `leptons`."""
    _, flat = flat_columns(leptons)
    pdg_id = for_kernel(flat["pdg_id"], np.int8)
    met_pt, met_phi = (for_kernel(np.asarray(met[name])) for name in ("pt", "phi"))
    pt, eta, phi = (for_kernel(np.asarray(flat[name])) for name in ("pt", "eta", "phi"))
    mass, recoil = _mass_and_recoil(met_pt, met_phi, pt, eta, phi, pdg_id)
    return Dileptons(mass, recoil, pair_flavour(pdg_id[0::2], pdg_id[1::2]))


def pair_flavour(one: Integers, other: Integers) -> Integers:
    """From the two PDG codes."""
    return np.asarray(np.abs(one) * (np.abs(one) == np.abs(other)))


@compiled_for_many
def _mass_and_recoil(
    met: Floats, met_phi: Floats, pt: Floats, eta: Floats, phi: Floats, pdg_id: Any
) -> Floats:
    rows = np.empty((2, len(met)))
    for event in range(len(met)):
        x = y = z = energy = 0.0
        for i in range(2 * event, 2 * event + 2):
            # The x axis is along the MET, which saves its sine and cosine.
            lepton = cartesian(pt[i], eta[i], phi[i] - met_phi[event], pdg_id[i])
            x, y, z, energy = x + lepton[0], y + lepton[1], z + lepton[2], energy + lepton[3]
        rows[0, event] = math.sqrt(max(energy**2 - x**2 - y**2 - z**2, 0.0))
        rows[1, event] = math.sqrt((x + met[event]) ** 2 + y**2)
    return rows
