"""What the events above the edge say about those below it that are not signal.

A signal event always has a pair below the edge, so the sideband holds only background and
heavier electroweakinos.
"""

from dataclasses import replace

import numpy as np

from inomass.config import Config
from inomass.events.candidates import Candidates
from inomass.kinematics.arrays import Floats, Integers, as_vectors
from inomass.kinematics.constants import ELECTRON, MUON
from inomass.masses.observables import Z_WINDOW, Observables, observables, off_peak_events

_NARROWEST = 6.0
# Without a sideband, the tail of the Z is the background: this much of the peak lies below 81 GeV.
_Z_TAIL = 0.08
_COPIES = 4
_SEED = 3


def sideband_rows(candidates: Candidates, cut: float) -> Integers:
    """The lighter pairing of each event between the cut and the Z, or else on the Z."""
    if cut > Z_WINDOW[0] - _NARROWEST:
        rows, highest = candidates.lighter_and_heavier[0], Z_WINDOW[1]
    else:
        rows, highest = off_peak_events(candidates, cut)[0], Z_WINDOW[0]
    mass = candidates.dilepton_mass[rows]
    return rows[(mass > cut) & (mass < highest)]


def moved_below(candidates: Candidates, weight: Floats, cut: float, config: Config) -> Observables:
    """The sideband continued flat in mass to below the cut.

    Each pair keeps its momentum and its decay angles, and passes the lepton cuts again.
    """
    rows = np.repeat(sideband_rows(candidates, cut), _COPIES)
    source = replace(candidates[rows], event=np.arange(len(rows)))
    mass = cut * np.random.default_rng(_SEED).uniform(0.05, 1, len(rows))
    old = source.plus + source.minus
    new = np.column_stack([old[:, :3], np.sqrt(np.sum(old[:, :3] ** 2, axis=1) + mass**2)])
    at_rest = (
        as_vectors(source.plus).boostCM_of_p4(as_vectors(old)).scale(mass / source.dilepton_mass)
    )
    moved = at_rest.boost_p4(as_vectors(new))
    plus = np.column_stack([moved.x, moved.y, moved.z, moved.t])
    lowered = replace(source, plus=plus, minus=new - plus)

    passing = np.zeros(len(rows), bool)
    pair = as_vectors(np.stack([lowered.plus, lowered.minus]))
    for flavour, cuts in ((ELECTRON, config.electron), (MUON, config.muon)):
        good = (pair.rho > cuts.min_pt) & (np.abs(pair.eta) < cuts.max_abs_eta)
        passing |= (lowered.pair_flavour == flavour) & good.all(axis=0)
    width = Z_WINDOW[0] - cut
    factor = cut / width if width >= _NARROWEST else _Z_TAIL
    return observables(lowered[passing], weight[rows][passing] * factor / _COPIES, cut)
