"""The compiled loops of the calibration: produce and decay a pair, then measure and select it.

Each random number is a hash of the event's number and of its purpose. The same event can so be
made again with other masses, and the difference shows the masses' effect almost without noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.compiled import compiled, helper
from inomass.kinematics.constants import ELECTRON, ELECTRON_MASS, FINE_STRUCTURE, MUON, MUON_MASS
from inomass.masses.fastsim.chains import FERMIONS
from inomass.simulation.bank import DEVIATES, MOST_LEPTONS
from inomass.simulation.response import (
    FORWARD_ETA,
    TAIL_WIDTH,
    RecoilModel,
    lepton_resolution,
    recoil_response,
    recoil_variances,
)
from inomass.simulation.three_body import Momentum, angular_terms, boost, fermions_at_rest

# The columns of `Generated.latent`. After them come the pair mass and the helicity cosine of one
# decay for each of `DECAY_MODELS`; the mass is 0 where there is none.
LATENT = (
    *("channel", "weight", "recoil", "recoil_over_mt"),
    *("recoil_deviate", "momentum_deviate", "rapidity_deviate"),
    *("polar_cosine", "azimuth_cosine", "helicity_spin", "beam_spin"),
)
_DECAYS = len(LATENT)
_OTHER, _NEUTRINOS, _LEPTONS, _LEPTON_NEUTRINO, _TAU_NEUTRINO = range(len(FERMIONS))
# How an event's random numbers are shared out between production, each step and the detector.
DRAWS_PER_EVENT, _DRAWS_PER_STEP, _DETECTOR_DRAWS = 512, 80, 400
# Rapidities are drawn from a narrower normal distribution, since few forward events are selected.
_RAPIDITY_WIDTH = 0.8

_LEVELS = (np.arange(4096) + 0.5) / 4096
_NORMAL = ndtri(_LEVELS)
_CIRCLE = np.column_stack([np.cos(2 * np.pi * _LEVELS[::4]), np.sin(2 * np.pi * _LEVELS[::4])])
# The share of an unpolarised tau's energy that its lepton takes: (5 − 9x² + 4x³) / 3.
_TAU_SHARE = np.interp(_LEVELS, (5 * _LEVELS - 3 * _LEVELS**3 + _LEVELS**4) / 3, _LEVELS)
_LOWEST_DEVIATE, _DEVIATE_STEP = float(DEVIATES[0]), float(DEVIATES[1] - DEVIATES[0])
_FORWARD = math.sinh(FORWARD_ETA)


class ChannelTable(NamedTuple):
    """The channels of one component at one set of masses, as arrays. Masses are in GeV.

    Attributes
    ----------
    cumulative
        The running sum of the channels' probabilities, shape (channels,).
    channels
        The rows in `steps` of both chains' two steps, or −1; the row in `curves`; and the number
        of leptons. Shape (channels, 6).
    steps
        The index in `FERMIONS`, the boson's charge, the first row in `currents`, the number of
        such rows, and the index in `DECAY_MODELS` or −1. Shape (steps, 5).
    step_masses
        Of the parent and the daughter, shape (steps, 2).
    currents, quantiles
        The results of `couplings_of` and of `pair_mass_quantiles`, a row for each decay model.
    curves
        The result of `production_curves` for each produced pair.
    """

    cumulative: Floats
    channels: Integers
    steps: Integers
    step_masses: Floats
    currents: Floats
    quantiles: Floats
    curves: Floats


class Generated(NamedTuple):
    """Events before the detector, in GeV.

    Attributes
    ----------
    number
        What each event's random numbers are made from, shape (events,).
    momenta, pdg_id, invisible
        As in a `DibosonBank`.
    radiated
        The pT that each lepton lost to photons, shape (events, 4).
    latent
        See `LATENT`.
    """

    number: Integers
    momenta: Floats
    pdg_id: Integers
    invisible: Floats
    radiated: Floats
    latent: Floats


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
    pdg_id: Integers
    met: Any
    radiated: Any
    recoil: Any
    weight: Floats


@compiled
def generate(
    first: int,
    events: int,
    table: ChannelTable,
    shifts: tuple[float, float],
    loose: tuple[float, float],
) -> Generated:
    """Produce and decay pairs, and keep those with three leptons that a detector might accept.

    Parameters
    ----------
    first, events
        The number of the first event, and how many to try.
    table
        What to produce.
    shifts
        The means of the deviates of the recoil and of the parents' momentum. Events are weighted
        back to a mean of 0.
    loose
        The least pT in GeV and the largest |pz| / pT that could be accepted.
    """
    cumulative, channels, steps, step_masses, currents, quantiles, curves = table
    number, invisible = np.empty(events, np.int64), np.empty((events, 2))
    momenta = np.empty((events, MOST_LEPTONS, 3))
    pdg_id = np.empty((events, MOST_LEPTONS), np.int64)
    radiated, latent = np.empty((events, MOST_LEPTONS)), np.empty((events, _DECAYS + 6))
    n = 0
    for event in range(first, first + events):
        key = event * DRAWS_PER_EVENT
        channel = np.searchsorted(cumulative, _uniform(key))
        pair = channels[channel, 4]
        mass_1, mass_2 = step_masses[channels[channel, 0], 0], step_masses[channels[channel, 2], 0]
        mass = (mass_1 + mass_2) / 2

        a, b = _normal(key + 1) + shifts[0], _normal(key + 2) + shifts[1]
        c = _RAPIDITY_WIDTH * _normal(key + 3)
        recoil = math.exp(_curve(curves, pair, 0, a))
        spread = _curve(curves, pair, 2, a) * _curve(curves, pair, 3, b)
        momentum = mass * math.exp(_curve(curves, pair, 1, a) + spread)
        rapidity = _curve(curves, pair, 4, a) * _curve(curves, pair, 5, b)
        rapidity *= _curve(curves, pair, 6, c)
        # Fermions made through a vector current follow 2 − β² sin²θ.
        velocity2 = momentum**2 / (momentum**2 + mass**2)
        polar = _cosine(key + 5, 2 - velocity2, 0.0, -velocity2, 2.0)
        cos_phi, sin_phi = _angle(key + 4)
        sine = math.sqrt(1 - polar**2)
        energy_1, energy_2 = math.sqrt(momentum**2 + mass_1**2), math.sqrt(momentum**2 + mass_2**2)
        beta_gamma, rising = recoil * mass / (energy_1 + energy_2), math.exp(rapidity)

        leptons, may_lose = 0, channels[channel, 5] - 3
        invisible_x = invisible_y = helicity_spin = beam_spin = 0.0
        for column in range(_DECAYS, _DECAYS + 6):
            latent[n, column] = 0.0
        for side in range(2):
            sign = 1.0 - 2 * side
            x, y, z = sign * sine * cos_phi, sign * sine * sin_phi, sign * polar
            at_rest = momentum * x, momentum * y, momentum * z, energy_2 if side else energy_1
            parent = _to_laboratory(at_rest, beta_gamma, rising)
            for place in range(2 * side, 2 * side + 2):
                step = channels[channel, place]
                if step < 0 or may_lose < 0:
                    break
                draw = key + (place + 1) * _DRAWS_PER_STEP
                fermions, charge = steps[step, 0], steps[step, 1]
                heavy, light = step_masses[step, 0], step_masses[step, 1]
                model = steps[step, 2] + int(_uniform(draw) * steps[step, 3])
                position = _uniform(draw + 1) * (quantiles.shape[1] - 1)
                low, high = quantiles[model, int(position)], quantiles[model, int(position) + 1]
                q = low + (position - int(position)) * (high - low)
                constant, linear, quadratic = angular_terms(
                    heavy, light, q, currents[model, 1], currents[model, 2]
                )
                highest = currents[model, 0] * (constant + abs(linear))
                helicity = _cosine(draw + 10, constant, linear, quadratic, highest)
                cosine, phi, psi = 2 * _uniform(draw + 2) - 1, _angle(draw + 3), _angle(draw + 4)
                both, one = fermions_at_rest(heavy, light, q, helicity, cosine, phi, psi)
                column = _DECAYS + 2 * steps[step, 4]
                if fermions >= _LEPTONS and column >= _DECAYS and latent[n, column] == 0:
                    latent[n, column], latent[n, column + 1] = q, helicity
                    if charge and place == 2 * side:  # A chargino that was produced directly.
                        helicity_spin = (one[0] * x + one[1] * y + one[2] * z) / one[3]
                        beam_spin = one[2] / one[3] * math.copysign(1.0, rapidity)

                both, one = boost(both, parent, heavy), boost(one, parent, heavy)
                parent = _minus(parent, both)
                if fermions == _OTHER:
                    continue
                if fermions != _LEPTONS:
                    invisible_x, invisible_y = invisible_x + both[0], invisible_y + both[1]
                if fermions == _NEUTRINOS:
                    continue
                muon = _uniform(draw + 5) < 0.5
                for index in range(2 if fermions == _LEPTONS else 1):
                    px, py, pz, _ = _minus(both, one) if index else one
                    if fermions == _TAU_NEUTRINO:
                        share = _TAU_SHARE[int(_uniform(draw + 6) * len(_TAU_SHARE))]
                        px, py, pz = share * px, share * py, share * pz
                    if fermions != _LEPTONS:
                        invisible_x, invisible_y = invisible_x - px, invisible_y - py
                    lepton_mass = MUON_MASS if muon else ELECTRON_MASS
                    lost = _radiated_share(draw + 7 + index, q / lepton_mass)
                    pt = math.sqrt(px**2 + py**2)
                    if pt * (1 - lost) < loose[0] or abs(pz) > loose[1] * pt:
                        may_lose -= 1
                        continue
                    for axis, component in enumerate((px, py, pz)):
                        momenta[n, leptons, axis] = component * (1 - lost)
                    radiated[n, leptons] = pt * lost
                    particle = -charge if charge else 2 * index - 1
                    pdg_id[n, leptons] = particle * (MUON if muon else ELECTRON)
                    leptons += 1
            invisible_x, invisible_y = invisible_x + parent[0], invisible_y + parent[1]
        if may_lose < 0:
            continue

        if leptons == 3:
            pdg_id[n, 3] = 0
        number[n], invisible[n, 0], invisible[n, 1] = event, invisible_x, invisible_y
        exponent = shifts[0] * (shifts[0] / 2 - a) + shifts[1] * (shifts[1] / 2 - b)
        weight = math.exp(exponent + c**2 / 2 * (1 / _RAPIDITY_WIDTH**2 - 1))
        over_mt = recoil * mass / math.sqrt(mass**2 + (momentum * sine) ** 2)
        production = float(channel), weight, recoil, over_mt, a, b, c, polar, cos_phi
        values = (*production, helicity_spin, beam_spin)
        for column, value in enumerate(values):
            latent[n, column] = value
        n += 1
    return Generated(number[:n], momenta[:n], pdg_id[:n], invisible[:n], radiated[:n], latent[:n])


@compiled
def measure_and_select(
    generated: Generated,
    responses: Floats,
    recoil_model: RecoilModel,
    scales: tuple[float, float],
    min_met: float,
) -> Selected:
    """Smear the events, and keep those with three leptons, a pair among them, and enough MET.

    Efficiencies are left to weights.

    Parameters
    ----------
    generated
        The events.
    responses
        For electrons and for muons: the least pT in GeV, the largest |pz| / pT, the three
        arguments of `lepton_resolution`, and the efficiency. Shape (2, 6).
    recoil_model
        How the recoil is measured.
    scales
        Measured over true, for the leptons and for the MET.
    min_met
        In GeV.
    """
    number, true_momenta, true_ids, invisible, true_radiated, _ = generated
    size = len(number)
    row, weight, pdg_id = np.empty(size, np.int64), np.empty(size), np.empty((3, size), np.int64)
    # Single precision halves the time of all that follows.
    momenta, met = np.empty((3, 4, size), np.float32), np.empty((2, size), np.float32)
    radiated, recoil = np.empty((3, size), np.float32), np.empty((4, size), np.float32)
    slots, factors = np.empty(MOST_LEPTONS, np.int64), np.empty(MOST_LEPTONS)
    n = 0
    for i in range(size):
        key, found = number[i] * DRAWS_PER_EVENT + _DETECTOR_DRAWS, 0
        for slot in range(MOST_LEPTONS):
            if true_ids[i, slot] == 0:
                continue
            kind = int(abs(true_ids[i, slot]) == MUON)
            pt = math.sqrt(true_momenta[i, slot, 0] ** 2 + true_momenta[i, slot, 1] ** 2)
            slope = abs(true_momenta[i, slot, 2]) / pt
            resolution = lepton_resolution(
                responses[kind, 2], responses[kind, 3], responses[kind, 4], pt, slope > _FORWARD
            )
            factors[slot] = scales[0] * (1 + resolution * _normal(key + slot))
            if pt * factors[slot] > responses[kind, 0] and slope < responses[kind, 1]:
                slots[found] = slot
                found += 1
        if found < 3:
            continue
        weight[n] = 1.0
        if found == 4:
            missed = int(4 * _uniform(key + 4))
            weight[n] = 4 * (1 - responses[int(abs(true_ids[i, missed]) == MUON), 5])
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
        variance_along, variance_across = recoil_variances(recoil_model, true)
        width = TAIL_WIDTH if _uniform(key + 5) < recoil_model.tail_fraction else 1.0
        along = recoil_response(recoil_model, true) * true
        along += width * math.sqrt(variance_along) * _normal(key + 6)
        across = width * math.sqrt(variance_across) * _normal(key + 7)
        met[0, n] = scales[1] * ((along * x - across * y) / true - seen_x)
        met[1, n] = scales[1] * ((along * y + across * x) / true - seen_y)
        if met[0, n] ** 2 + met[1, n] ** 2 <= min_met**2:
            continue

        for place, slot in enumerate((a, b, c)):
            energy2 = (MUON_MASS if abs(true_ids[i, slot]) == MUON else ELECTRON_MASS) ** 2
            for axis in range(3):
                momenta[place, axis, n] = true_momenta[i, slot, axis] * factors[slot]
                energy2 += momenta[place, axis, n] ** 2
            momenta[place, 3, n] = math.sqrt(energy2)
            pdg_id[place, n], radiated[place, n] = true_ids[i, slot], true_radiated[i, slot]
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
def _uniform(key: int) -> Any:
    """SplitMix64 (Steele, Lea and Flood, 2014), whose n-th number needs no earlier one."""
    z = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@helper
def _normal(key: int) -> Any:
    return _NORMAL[int(_uniform(key) * len(_NORMAL))]


@helper
def _angle(key: int) -> tuple[float, float]:
    """The cosine and sine of a uniform angle."""
    index = int(_uniform(key) * len(_CIRCLE))
    return _CIRCLE[index, 0], _CIRCLE[index, 1]


@helper
def _cosine(key: int, constant: float, linear: float, quadratic: float, highest: float) -> float:
    """From constant + linear·c − quadratic·c², or uniform if its bound `highest` is 0."""
    c = 0.0
    for draw in range(key, key + 60, 2):
        c = 2 * _uniform(draw) - 1
        if highest <= 0 or _uniform(draw + 1) * highest <= constant + linear * c - quadratic * c**2:
            break
    return c


@helper
def _curve(curves: Floats, pair: int, which: int, deviate: float) -> Any:
    position = min(max((deviate - _LOWEST_DEVIATE) / _DEVIATE_STEP, 0.0), curves.shape[2] - 1.001)
    low, high = curves[pair, which, int(position)], curves[pair, which, int(position) + 1]
    return low + (position - int(position)) * (high - low)


@helper
def _to_laboratory(p: Momentum, beta_gamma: float, rising: float) -> Momentum:
    """Boost along x by βγ, and then along z by the rapidity ln(`rising`)."""
    gamma = math.sqrt(1 + beta_gamma**2)
    x, energy = gamma * p[0] + beta_gamma * p[3], gamma * p[3] + beta_gamma * p[0]
    cosh, sinh = (rising + 1 / rising) / 2, (rising - 1 / rising) / 2
    return x, p[1], cosh * p[2] + sinh * energy, cosh * energy + sinh * p[2]


@helper
def _minus(p: Momentum, q: Momentum) -> Momentum:
    return p[0] - q[0], p[1] - q[1], p[2] - q[2], p[3] - q[3]


@helper
def _radiated_share(key: int, scale_over_mass: float) -> float:
    """The law of `three_body.radiate`. Most leptons lose too little to be worth a logarithm."""
    level = _uniform(key)
    if level < 0.55:
        return 0.0
    strength = FINE_STRUCTURE / math.pi * (2 * math.log(max(scale_over_mass, 2.0)) - 1)
    lost = math.exp(max(math.log(level) / strength, -40.0))
    return lost if _uniform(key + 65) < (1 + (1 - lost) ** 2) / 2 else 0.0
