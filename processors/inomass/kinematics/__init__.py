"""The mathematics of Kinematic Selection: invariants, endpoints, line shapes and solvers.

Everything is in GeV. Four-momenta are `vector` objects or arrays of any back end, unless a
function asks for awkward arrays.
"""

from inomass.kinematics.endpoints import dalitz_boundary, four_lepton_threshold, trilepton_threshold
from inomass.kinematics.grid_scan import scan_masses
from inomass.kinematics.invariants import four_lepton_invariants, trilepton_invariants
from inomass.kinematics.line_shapes import dilepton_line_shape
from inomass.kinematics.missing_momentum import isr_variables, m_t2, m_tautau
from inomass.kinematics.solver import solve_masses

__all__ = [
    "dalitz_boundary",
    "dilepton_line_shape",
    "four_lepton_invariants",
    "four_lepton_threshold",
    "isr_variables",
    "m_t2",
    "m_tautau",
    "scan_masses",
    "solve_masses",
    "trilepton_invariants",
    "trilepton_threshold",
]
