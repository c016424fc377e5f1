"""The LSP mass from four leptons whose two pairs are both at their endpoints."""

import numpy as np

from inomass.kinematics.arrays import Floats, as_vectors


def endpoint_lsp_mass(
    first_pair: Floats, second_pair: Floats, met: Floats
) -> tuple[Floats, Floats]:
    """The least-squares m₁ of each event, and the lever |v| that sets its precision.

    At its endpoint a pair moves with its LSP, so MET = m₁ v, with v = Σ P_T / M over both pairs.
    An error on the missing momentum moves m₁ by that error over |v|.
    """
    lever = sum(pair[:, :2] / as_vectors(pair).tau[:, None] for pair in (first_pair, second_pair))
    size = np.linalg.norm(lever, axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.sum(met * lever, axis=1) / size**2, size
