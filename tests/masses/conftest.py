import numpy as np
import pytest

from inomass import load_config
from inomass.masses.best_fit import simulated_centre
from inomass.masses.detector.learning import complete_detector
from inomass.masses.parameters import MASS_COORDINATES, MassPoint
from inomass.masses.problem import EdgeConstraint, MassProblem
from inomass.masses.trileptons import Trileptons


@pytest.fixture(scope="session")
def model_at():
    """The completed configuration, and the hypothesis at the priors' means and these masses."""
    nothing = Trileptons(np.empty((3, 4, 0)), np.empty((3, 0), int), np.empty((2, 0)), np.empty(0))

    def call(masses, settings=None):
        config = load_config(settings)
        config = config.replace(detector=complete_detector(config, "generic", nothing, None))
        prior = MassProblem(nothing, EdgeConstraint(masses[1] - masses[0], 0.1), config).prior
        hypothesis = dict(zip(prior.names, prior.means, strict=True))
        hypothesis |= zip(MASS_COORDINATES, MassPoint.from_masses(*masses).coordinates, strict=True)
        return config, simulated_centre(hypothesis)

    return call
