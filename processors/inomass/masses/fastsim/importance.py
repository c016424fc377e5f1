"""Importance sampling after Lepage's VEGAS: draw more often what tends to be selected.

Each of a few uniform random numbers is drawn through a grid, whose bins are equally likely and
narrow where events pass. An event is weighted by its bins' widths, so any grid gives the same
distributions, and only their noise differs.
"""

import numpy as np
from scipy.special import ndtr

from inomass.kinematics.arrays import Floats
from inomass.masses.fastsim.generation import FAVOURED

_EVEN = np.linspace(0, 1, 129)
EVEN_GRIDS = np.tile(_EVEN, (FAVOURED, 1))
# The bins in which a pilot run is counted. They are finer at the ends, where a compressed spectrum
# has its selected events.
_COUNTED = np.array([0, *ndtr(np.linspace(-2, 3, 11)), 1])
# A selected event takes several times as long as a try that fails. This only shifts the noise.
_SELECTED_COST = 5.0
# So many average events are added to each bin, lest one that is empty by chance be neglected.
_PRIOR_EVENTS = 2.0
# A pilot's weights count up to this many times their mean. One heavy event would otherwise draw all
# ten grids to itself, and leave the next run with heavier ones.
_HEAVIEST = 5.0
# This share is drawn evenly, which bounds the weight of an event that the pilot did not foresee.
_EVEN_SHARE = 0.05
# Large recoils say most about the masses, so the highest is drawn this much more often than the
# lowest, beyond what its acceptance asks for.
_RECOIL_FAVOUR = 2.0


def adapted(grids: Floats, levels: Floats, weight: Floats, tries: int) -> Floats:
    """The grids that give the most precise sums for the time, by the selected events of a pilot.

    Parameters
    ----------
    grids
        Those of the pilot run, shape (`FAVOURED`, edges).
    levels
        The uniform numbers that went through them, shape (`FAVOURED`, events).
    weight
        Shape (events,).
    tries
        How many events the pilot made.
    """
    if not weight.any():
        return grids
    weight = np.minimum(np.abs(weight), _HEAVIEST * np.abs(weight).mean())
    squared, widths, rows = weight**2 / np.mean(weight**2), np.diff(_COUNTED), []
    for row, (grid, level) in enumerate(zip(grids, levels, strict=True)):
        bounds = np.interp(_COUNTED, grid, _EVEN)
        bins, drawn = np.searchsorted(bounds, level) - 1, np.diff(bounds)
        variance = np.bincount(bins, squared, len(widths)) + _PRIOR_EVENTS
        cost = drawn * tries + _SELECTED_COST * np.bincount(bins, minlength=len(widths))
        # Neyman's allocation: in proportion to a bin's spread, over the root of a try's cost.
        share = drawn * np.sqrt(variance / cost)
        if row == 0:
            share *= _RECOIL_FAVOUR ** _COUNTED[1:]
        share = (1 - _EVEN_SHARE) * share / share.sum() + _EVEN_SHARE * widths
        rows.append(np.interp(_EVEN, np.cumsum([0, *share]), _COUNTED))
    return np.array(rows)
