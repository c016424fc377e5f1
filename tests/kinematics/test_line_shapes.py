import numpy as np
import pytest

from inomass.kinematics import dilepton_line_shape

MASS = np.linspace(0.1, 38.7, 400)


@pytest.mark.parametrize(("decay", "sign"), [("same_sign", 1), ("opposite_sign", -1)])
def test_line_shape_is_the_closed_form_with_signed_masses(decay, sign):
    d, s, x = 109.9 - sign * 71.1, 109.9 + sign * 71.1, MASS
    closed = x * np.sqrt((d**2 - x**2) * (s**2 - x**2)) / (x**2 - 91.188**2) ** 2
    closed *= -2 * x**4 + x**2 * (2 * s**2 - d**2) + d**2 * s**2
    shape = dilepton_line_shape(x, 71.1, 109.9, decay)
    np.testing.assert_allclose(shape / shape.sum(), closed / closed.sum(), rtol=1e-3)


@pytest.mark.parametrize(
    ("decay", "mean"), [("same_sign", 26.1), ("opposite_sign", 19.8), ("phase_space", 22.8)]
)
def test_mean_and_range(decay, mean):
    shape = dilepton_line_shape(MASS, 71.1, 109.9, decay)
    assert np.average(MASS, weights=shape) == pytest.approx(mean, abs=0.1)
    assert not dilepton_line_shape([-1, 38.9, 500], 71.1, 109.9, decay).any()
