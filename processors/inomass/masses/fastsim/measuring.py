"""The calibration's detector and selection, as one compiled loop."""

import math
from typing import Any, NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.compiled import compiled, helper
from inomass.kinematics.constants import ELECTRON_MASS, MUON, MUON_MASS
from inomass.masses.fastsim.dibosons import MOST_LEPTONS
from inomass.masses.fastsim.draws import DETECTOR_KEYS, KEYS_PER_EVENT, normal, uniforms
from inomass.masses.fastsim.generation import Generated
from inomass.simulation.response import FORWARD_ETA, RecoilModel, lepton_resolution, measured_recoil

_FORWARD = math.sinh(FORWARD_ETA)


class EventCuts(NamedTuple):
    """The keys of `[selection]` that have these names. No limit on the ratio is an infinite one."""

    min_met: float
    max_lepton_met_ratio: float
    min_lepton_distance: float
    min_trilepton_pt_over_mass: float


class Selected(NamedTuple):
    """The events that pass, in GeV. The last axis runs over them.

    Attributes
    ----------
    row
        In the `Generated`.
    momenta, pdg_id, met
        As in `Trileptons`.
    radiated
        Shape (3, events).
    recoil
        The true (px, py), and the measured components along and across it. Shape (4, events).
    weight
        For events with a fourth lepton in the acceptance, the chance that one is missed.
    """

    row: Integers
    momenta: Any
    pdg_id: Any
    met: Any
    radiated: Any
    recoil: Any
    weight: Any


@compiled
def measure_and_select(
    generated: Generated,
    responses: Floats,
    efficiencies: Floats,
    recoil_model: RecoilModel,
    scales: tuple[float, float],
    cuts: EventCuts,
) -> Selected:
    """Smear the events, and keep the trilepton events that pass the `cuts`.

    Efficiencies are left to weights.

    Parameters
    ----------
    generated
        The events.
    responses
        For electrons and for muons: the least pT in GeV, the largest |pz| / pT, and the three
        arguments of `lepton_resolution`. Shape (2, 5).
    efficiencies
        For each of the two, at a pT of 0.5, 1.5… GeV. The last holds beyond. Shape (2, bins).
    recoil_model
        How the recoil is measured.
    scales
        Measured over true, for the leptons and for the MET.
    cuts
        In GeV.
    """
    number, true_momenta, true_ids, invisible, true_radiated, _ = generated
    size, (min_met, max_ratio, least, pt_over_mass) = len(number), cuts
    row, pdg_id = np.empty(size, np.int64), np.empty((3, size), np.int8)
    # Single precision halves the time of all that follows.
    weight = np.empty(size, np.float32)
    momenta, met = np.empty((3, 4, size), np.float32), np.empty((2, size), np.float32)
    radiated, recoil = np.empty((3, size), np.float32), np.empty((4, size), np.float32)
    slots, factors = np.empty(MOST_LEPTONS, np.int64), np.empty(MOST_LEPTONS)
    n, last_bin = 0, efficiencies.shape[1] - 1
    for i in range(size):
        key, found = number[i] * KEYS_PER_EVENT + DETECTOR_KEYS, 0
        levels = uniforms(key)
        for slot in range(MOST_LEPTONS):
            if true_ids[i, slot] == 0:
                continue
            kind = int(abs(true_ids[i, slot]) == MUON)
            pt = math.sqrt(true_momenta[i, slot, 0] ** 2 + true_momenta[i, slot, 1] ** 2)
            slope = abs(true_momenta[i, slot, 2]) / pt
            resolution = lepton_resolution(
                responses[kind, 2], responses[kind, 3], responses[kind, 4], pt, slope > _FORWARD
            )
            factors[slot] = scales[0] * (1 + resolution * normal(levels[slot]))
            slots[found] = slot
            found += (pt * factors[slot] > responses[kind, 0]) & (slope < responses[kind, 1])
        if found < 3:
            continue
        choice, tail, level_along, level_across = uniforms(key + 1)
        weight[n] = 1.0
        if found == 4:
            missed = int(4 * choice)
            pt = math.hypot(true_momenta[i, missed, 0], true_momenta[i, missed, 1])
            kind, column = int(abs(true_ids[i, missed]) == MUON), min(int(pt), last_bin)
            weight[n] = 4 * (1 - efficiencies[kind, column])
            slots[missed] = slots[3]

        # Put a pair first, and before its partner the lepton that a second pair would share.
        a, b, c = slots[0], slots[1], slots[2]
        if true_ids[i, a] != -true_ids[i, b]:
            a, b, c = (a, c, b) if true_ids[i, a] == -true_ids[i, c] else (b, c, a)
        if true_ids[i, a] != -true_ids[i, b] or weight[n] == 0:
            continue
        if true_ids[i, a] == true_ids[i, c]:
            a, b = b, a

        x, y, seen_x, seen_y = invisible[i, 0], invisible[i, 1], 0.0, 0.0
        for slot in (a, b, c):
            px, py = true_momenta[i, slot, 0], true_momenta[i, slot, 1]
            x, y = x + px, y + py
            seen_x, seen_y = seen_x + px * factors[slot], seen_y + py * factors[slot]
        true = math.sqrt(x**2 + y**2) + 1e-9
        along, across = measured_recoil(
            recoil_model, true, tail, normal(level_along), normal(level_across)
        )
        met[0, n] = scales[1] * ((along * x - across * y) / true - seen_x)
        met[1, n] = scales[1] * ((along * y + across * x) / true - seen_y)
        least_met2 = max(min_met**2, (seen_x**2 + seen_y**2) / max_ratio**2)
        if met[0, n] ** 2 + met[1, n] ** 2 <= least_met2:
            continue
        if least > 0 and not (
            _are_apart(true_momenta, i, a, b, least)
            and _are_apart(true_momenta, i, a, c, least)
            and _are_apart(true_momenta, i, b, c, least)
        ):
            continue

        for place, slot in enumerate((a, b, c)):
            energy2 = (MUON_MASS if abs(true_ids[i, slot]) == MUON else ELECTRON_MASS) ** 2
            for axis in range(3):
                momenta[place, axis, n] = true_momenta[i, slot, axis] * factors[slot]
                energy2 += momenta[place, axis, n] ** 2
            momenta[place, 3, n] = math.sqrt(energy2)
            pdg_id[place, n], radiated[place, n] = true_ids[i, slot], true_radiated[i, slot]
        if pt_over_mass > 0 and not _is_hard_enough(momenta, n, pt_over_mass):
            continue
        row[n], recoil[0, n], recoil[1, n], recoil[2, n], recoil[3, n] = i, x, y, along, across
        n += 1
    return Selected(
        row[:n],
        momenta[:, :, :n],
        pdg_id[:, :n],
        met[:, :n],
        radiated[:, :n],
        recoil[:, :n],
        weight[:n],
    )


@helper
def _is_hard_enough(momenta: Any, n: int, share: float) -> bool:
    """Whether the softest lepton of event `n` has this `share` of the three leptons' mass."""
    mass2, softest2 = 0.0, math.inf
    for axis in range(4):
        total = float(momenta[0, axis, n]) + momenta[1, axis, n] + momenta[2, axis, n]
        mass2 += total**2 if axis == 3 else -(total**2)
    for place in range(3):
        softest2 = min(softest2, momenta[place, 0, n] ** 2 + momenta[place, 1, n] ** 2)
    return softest2 > share**2 * mass2


@helper
def _are_apart(momenta: Floats, i: int, one: int, two: int, least: float) -> bool:
    """Whether two leptons of event `i` have a ΔR above the `least`."""
    x1, y1, z1 = momenta[i, one, 0], momenta[i, one, 1], momenta[i, one, 2]
    x2, y2, z2 = momenta[i, two, 0], momenta[i, two, 1], momenta[i, two, 2]
    pt1, pt2, along = math.sqrt(x1**2 + y1**2), math.sqrt(x2**2 + y2**2), x1 * x2 + y1 * y2
    if 2 * (1 - along / (pt1 * pt2)) > least**2:  # This is below Δφ², and settles most pairs.
        return True
    delta_eta = math.asinh(z1 / pt1) - math.asinh(z2 / pt2)
    return delta_eta**2 + math.atan2(x1 * y2 - y1 * x2, along) ** 2 > least**2
