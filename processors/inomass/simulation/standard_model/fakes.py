"""Non-prompt leptons: soft ones from hadrons, added to events that have too few prompt ones."""

import numpy as np

from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.simulation.cascades import Particles, joined
from inomass.simulation.standard_model.rates import NonPrompt
from inomass.simulation.standard_model.stored import StoredEvents

LEAST_PT = 3.0  # In GeV.
_MOST_ETA = 2.5  # They are even in η up to the end of today's trackers.
# They are drawn with a spectrum this steep, which fills the tail, and then weighted.
_DRAWN_POWER = 2.4
# Two leptons of one b hadron are lighter than it is. This is their mean mass in GeV, and its width.
_PAIR_MASS = 1.7, 0.8


def with_fakes(events: StoredEvents, fakes: int, rng: np.random.Generator) -> StoredEvents:
    """One more lepton in each event, of either charge and in any direction, or two.

    The two have opposite charges and lie close, like those of a b hadron and its charmed daughter.
    The weights are left to `fake_weights`.
    """
    count = len(events.weight)
    eta, phi = rng.uniform(-_MOST_ETA, _MOST_ETA, count), rng.uniform(-np.pi, np.pi, count)
    pt = LEAST_PT * (1 + rng.pareto(_DRAWN_POWER - 1, (fakes, count)))
    codes = rng.choice([ELECTRON, MUON], (fakes, count)) * rng.choice([-1, 1], count)
    events = _added(events, codes[0], pt[0], eta, phi)
    if fakes == 1:
        return events
    distance = np.abs(rng.normal(*_PAIR_MASS, count)) / np.sqrt(pt[0] * pt[1])
    apart = distance * np.exp(2j * np.pi * rng.random(count))
    return _added(events, -codes[1], pt[1], eta + apart.real, phi + apart.imag)


def fake_weights(events: StoredEvents, fakes: int, process: str, model: NonPrompt) -> Floats:
    """The chance that each event has the last leptons that `with_fakes` gave it."""
    rows = np.cumsum(events.lepton_counts) - 1 - np.arange(fakes)[:, None]
    ratio = np.hypot(*events.leptons.momenta[rows, :2].T).T / LEAST_PT
    power = np.where(events.lepton_counts > 2, model.third_power, model.power)
    spectrum = (power - 1) / (_DRAWN_POWER - 1) * ratio ** (_DRAWN_POWER - power)
    flavour = 2 * np.where(np.abs(events.leptons.pdg_id[rows]) == MUON, 1, model.electrons)
    return np.asarray(model.rates[process] * np.prod(spectrum * flavour, axis=0))


def _added(
    events: StoredEvents, codes: Integers, pt: Floats, eta: Floats, phi: Floats
) -> StoredEvents:
    momenta = pt[:, None] * np.column_stack([np.cos(phi), np.sin(phi), np.sinh(eta), np.cosh(eta)])
    leptons = joined([events.leptons, Particles(np.arange(len(pt)), codes, momenta)])
    return events._replace(leptons=leptons.take(np.argsort(leptons.event, kind="stable")))
