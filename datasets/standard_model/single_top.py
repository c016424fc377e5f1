"""Weighted tW events from the matrix element, which Pythia lacks."""

import numpy as np
from scipy import stats

from inomass.simulation.standard_model.stored import ENERGY
from standard_model.dibosons import HardEvents, cross_sections
from standard_model.matrix_elements import ALPHA_S, Subprocess
from standard_model.partons import density, energy_slope, strong_coupling

_MASSES = 173.0, 80.419  # In GeV, as in MadGraph's parameter card.
_PT, _RAPIDITY = stats.fisk(2.2, scale=80), stats.logistic(0, 0.75)
_BRANCHING = 0.108  # Of a W to one flavour of leptons.
_TRIES_PER_EVENT = 8


def single_tops(process: Subprocess, events: int, rng: np.random.Generator) -> HardEvents:
    """So many events of equal weight, for both charges, and one flavour of each W's leptons."""
    tries = _TRIES_PER_EVENT * events
    pt, y = _PT.rvs(tries, random_state=rng), _RAPIDITY.rvs((2, tries), random_state=rng)
    volume = 2 * np.pi * pt / (4 * _PT.pdf(pt) * _RAPIDITY.pdf(y).prod(axis=0) * tries)
    mt = np.hypot(pt, np.array(_MASSES)[:, None])
    final = np.array([[pt, -pt], 0 * y, mt * np.sinh(y), mt * np.cosh(y)]).T
    x = np.array([mt * np.exp(y), mt * np.exp(-y)]).sum(axis=1) / (1000 * ENERGY)
    possible = x.max(axis=0) < 0.98
    final, volume, x, scale = final[possible], volume[possible], x[:, possible], mt.mean(axis=0)
    scale, codes = scale[possible], np.tile(process.codes, (len(volume), 1))

    luminosity = density(process.codes[0], x[0], scale) * density(process.codes[1], x[1], scale)
    momenta, weight = cross_sections(final, volume, 2 * luminosity)
    weight *= process.squared(momenta) * strong_coupling(scale) / ALPHA_S
    rows = rng.choice(len(weight), events, p=weight / weight.sum())
    slope = energy_slope(codes.T[:2, rows], x[:, rows], scale[rows])
    # With a jet, the matrix element would count top pairs again. So the shower makes them all.
    limit = np.full(events, sum(_MASSES))
    return HardEvents(
        momenta[rows],
        codes[rows],
        np.full(events, _BRANCHING**2 * weight.sum() / events),
        slope,
        limit,
    )
