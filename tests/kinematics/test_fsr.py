import numpy as np
import pytest

from inomass.kinematics.fsr import radiated_share, splitting_transform


@pytest.mark.parametrize("strength", [0.015, 0.055])
def test_drawn_and_folded_radiation_agree_to_first_order(strength):
    level, veto = np.meshgrid((np.arange(20_000) + 0.5) / 20_000, (np.arange(50) + 0.5) / 50)
    log_mass = np.log1p(-radiated_share(strength, level, veto)).ravel() / 2
    for frequency in (1.0, 10.0, 100.0):
        drawn = np.log(np.mean(np.exp(-1j * frequency * log_mass)))
        assert drawn == pytest.approx(strength * splitting_transform(frequency), rel=2 * strength)
