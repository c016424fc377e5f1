from dataclasses import dataclass, replace

import numpy as np
import pytest

from inomass import load_config
from inomass.masses.best_fit import simulated_centre
from inomass.masses.calibration import Calibration, calibrate
from inomass.masses.detector.learning import complete_detector
from inomass.masses.fastsim.event_source import EventSource
from inomass.masses.measurement import MassMeasurement
from inomass.masses.moments import MomentBasis
from inomass.masses.objective import maximise
from inomass.masses.parameters import COMPONENTS, FREE_MASSES, MassPoint
from inomass.masses.problem import EdgeConstraint, MassProblem
from inomass.masses.trileptons import Trileptons


@dataclass(frozen=True)
class Experiment:
    """Signal events, and one calibration at their true masses."""

    MASSES = 100, 140, 150
    problem: MassProblem
    calibration: Calibration

    def measure(self, **changes):
        """The fit of the problem with these changes."""
        problem = replace(self.problem, **changes)
        start = {name: self.calibration.centre[name] for name in FREE_MASSES}
        return MassMeasurement(problem, maximise(problem.likelihood(self.calibration), start))


@pytest.fixture(scope="session")
def model_at():
    """The completed configuration, and the hypothesis at the priors' means and these masses."""
    nothing = Trileptons(np.empty((3, 4, 0)), np.empty((3, 0), int), np.empty((2, 0)), np.empty(0))

    def call(masses, settings=None):
        config = load_config(settings)
        config = config.replace(detector=complete_detector(config, "generic", nothing, None))
        prior = MassProblem(nothing, EdgeConstraint(masses[1] - masses[0], 0.1), config).prior
        hypothesis = prior.named(prior.means) | MassPoint.from_masses(*masses).hypothesis
        return config, simulated_centre(hypothesis)

    return call


@pytest.fixture(scope="session")
def unweighted():
    """So many signal events of weight 1, which are independent of any calibration."""

    def call(config, hypothesis, size, rng):
        other = config.replace(fit=config.fit.replace(calibration_seed=99))
        source, _ = EventSource("signal", hypothesis, other).tuned()
        pool = source.simulate(0, 100 * size, scores=False).events
        chance = pool.weight.clip(min=0).astype(float)
        events = pool[rng.choice(len(pool), size, p=chance / chance.sum())]
        return replace(events, weight=np.ones(size))

    return call


@pytest.fixture(scope="session")
def experiment(model_at, unweighted):
    config, centre = model_at(Experiment.MASSES)
    events = unweighted(config, centre, 2000, np.random.default_rng(1))
    problem = MassProblem(events, EdgeConstraint(40, 0.1), config)
    sizes = dict.fromkeys(COMPONENTS, 4000) | {"signal": 100_000}
    basis = MomentBasis(problem.cut, MassPoint.of(centre))
    return Experiment(problem, calibrate(centre, basis, config, sizes))
