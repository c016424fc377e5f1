import numpy as np
import pytest

from inomass.kinematics.line_shapes import CHARGINO_CURRENTS
from inomass.simulation.three_body import angular_terms, parabolic_cosine

DECAYS = [
    angular_terms(140, 100, pair_mass, current.axial, current.asymmetry)
    for current in filter(None, CHARGINO_CURRENTS.values())
    for pair_mass in (0.01, 20, 39.99)
]


@pytest.mark.parametrize("terms", [(1, 0, 0), (1, 0, -1), *DECAYS])
def test_a_cosine_is_the_quantile_of_its_density(terms):
    cumulative = (np.polynomial.Polynomial(terms * np.array([1, 1, -1]))).integ(lbnd=-1)
    levels = np.linspace(1e-5, 1 - 1e-5, 201)
    cosines = np.array([parabolic_cosine(level, *terms) for level in levels])
    assert cumulative(cosines) / cumulative(1) == pytest.approx(levels, abs=1e-3)
