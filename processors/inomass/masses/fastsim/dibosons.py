"""The calibration's dibosons: the stored Standard Model's events with three leptons or four."""

from functools import cache
from typing import NamedTuple

import numpy as np

from inomass.config.datasets import FEMTOBARNS_PER_PICOBARN
from inomass.kinematics.arrays import Floats, Integers, as_vectors
from inomass.simulation.processes import photon_enhancement
from inomass.simulation.standard_model.stored import stored_events

MOST_LEPTONS = 4


class DibosonBank(NamedTuple):
    """WZ, Wγ* and ZZ events before the detector.

    Attributes
    ----------
    momenta
        (px, py, pz) of the leptons in GeV, shape (events, 4, 3).
    pdg_id
        Shape (events, 4). It is 0 where an event has no fourth lepton.
    invisible
        (px, py) of the neutrinos in GeV, shape (events, 2).
    cross_sections
        What each event stands for in fb: as WZ, as Wγ* with its interference, as ZZ, and as any of
        them with a lepton from a tau. Shape (events, 4).
    """

    momenta: Floats
    pdg_id: Integers
    invisible: Floats
    cross_sections: Floats


@cache
def diboson_bank() -> DibosonBank:
    """At leading order, as the fit frees their rate."""
    return DibosonBank._make(map(np.concatenate, zip(_process("wz"), _process("zz"), strict=True)))


def _process(name: str) -> DibosonBank:
    events = stored_events(name)
    events = events.take(np.flatnonzero(events.lepton_counts >= 3))
    count, (event, pdg_id, rows) = len(events.weight), events.leptons
    slot = np.arange(len(event)) - np.searchsorted(event, event)
    momenta, codes = np.zeros((count, MOST_LEPTONS, 4)), np.zeros((count, MOST_LEPTONS), np.int64)
    momenta[event, slot], codes[event, slot] = rows, pdg_id
    momenta[::2, :, 2] *= -1  # The stored events have their quark or their gluon on one side.

    shares = np.zeros((count, 4))
    if name == "wz":
        mass = as_vectors(momenta[:, 0] + momenta[:, 1]).tau.clip(min=0.1)
        shares[:, 0] = np.minimum(1 / photon_enhancement(mass), 1)
        shares[:, 1] = 1 - shares[:, 0]
    else:
        shares[:, 2] = 1
    shares[events.from_tau] = 0, 0, 0, 1
    cross_sections = FEMTOBARNS_PER_PICOBARN * events.weight[:, None] * shares
    return DibosonBank(momenta[..., :3].copy(), codes, events.invisible, cross_sections)
