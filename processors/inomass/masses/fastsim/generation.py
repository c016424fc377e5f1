"""The calibration's event generator: produce a pair of electroweakinos, and decay it.

Events are made a batch at a time. Look-ups in tables and arithmetic have separate loops, so that
the arithmetic has no branch and the compiler does four events at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.compiled import compiled, helper
from inomass.kinematics.constants import ELECTRON, ELECTRON_MASS, MUON, MUON_MASS
from inomass.kinematics.fsr import radiated_share, radiation_strength
from inomass.masses.fastsim.chains import DECAY_MODELS, FERMIONS
from inomass.masses.fastsim.dibosons import MOST_LEPTONS
from inomass.masses.fastsim.draws import (
    DECAY_KEYS,
    FSR_KEYS,
    KEYS_PER_EVENT,
    angle,
    favoured,
    index,
    normal,
    uniforms,
)
from inomass.simulation.production import DEVIATES
from inomass.simulation.three_body import (
    Momentum,
    angular_terms,
    boost,
    fermions_at_rest,
    parabolic_cosine,
)

# The columns of `Generated.latent`. After them come the pair mass and the helicity cosine of one
# decay for each of `DECAY_MODELS`; the mass is 0 where there is none.
LATENT = (
    *("channel", "weight", "recoil", "recoil_over_mt", "momentum_deviate", "rapidity_deviate"),
    *("polar_cosine", "azimuth_cosine", "helicity_spin", "beam_spin"),
)
_HELICITY_SPIN, _BEAM_SPIN = map(LATENT.index, ("helicity_spin", "beam_spin"))
_DECAYS, _COLUMNS = len(LATENT), len(LATENT) + 2 * len(DECAY_MODELS)
# The random numbers that decide most whether an event is selected, and so are importance sampled:
# the recoil, the parents' momentum, the rapidity and the polar angle of the production; and the
# pair mass, the helicity angle and the pair's direction in the first decay of either parent.
_OF_PRODUCTION, _OF_DECAY = 4, 3
FAVOURED = _OF_PRODUCTION + 2 * _OF_DECAY
# A place is a step of a chain: 0 and 1 in the first chain, and 2 and 3 in the second.
_PLACES = 4
# The rows of `production_curves`.
_RECOIL, _MOMENTUM, _SPREAD_A, _SPREAD_B, _RAPIDITY_A, _RAPIDITY_B, _RAPIDITY_C = range(7)
_OTHER, _NEUTRINOS, _LEPTONS, _LEPTON_NEUTRINO, _TAU_NEUTRINO = range(len(FERMIONS))

_LEVELS = (np.arange(1024) + 0.5) / 1024
# The share of an unpolarised tau's energy that its lepton takes: (5 − 9x² + 4x³) / 3.
_TAU_SHARE = np.interp(_LEVELS, (5 * _LEVELS - 3 * _LEVELS**3 + _LEVELS**4) / 3, _LEVELS)
_LOWEST_DEVIATE, _DEVIATE_STEP = float(DEVIATES[0]), float(DEVIATES[1] - DEVIATES[0])
# Below this level a lepton radiates less than 10⁻³ of its energy, and on average below 10⁻⁴.
_NO_FSR = 0.65

# So many events keep the rows that one loop needs in the processor's first cache.
_BATCH = 136


def _rows(names: str, **others: Any) -> Any:
    """A record's rows lie at fixed distances, so the compiler sees that they do not overlap."""
    return np.dtype([*((name, float, _BATCH) for name in names.split()), *others.items()])


# What is kept of a batch's pairs, of either of their chains, and of each of a chain's two steps.
_PAIR = _rows(
    "weight a b c recoil recoil_over_mt momentum exp_rapidity polar cos_phi sin_phi found",
    channel=(np.uint64, _BATCH),
    invisible=(float, (2, _BATCH)),
)
_CHAIN = _rows("mass", direction=(float, (3, _BATCH)), parent=(float, (4, _BATCH)))
_STEP = _rows(
    "heavy light pair_mass model shaped axial asymmetry fermions tau_share "
    "helicity cosine cos_phi sin_phi cos_psi sin_psi helicity_spin beam_spin",
    lepton=(float, (2, 3, _BATCH)),
    accepted=(float, (2, _BATCH)),
)
# One kind of decay. `fermions` is an index in `FERMIONS`, and `state` one in `DECAY_MODELS` or −1.
# `charge` is the boson's. It is a mixture of so many `models`, from the row `first_model` on.
DECAY = np.dtype(
    [("heavy", float), ("light", float)]
    + [(name, np.int64) for name in ("fermions", "charge", "state", "first_model", "models")]
)


class ChannelTable(NamedTuple):
    """The channels of one component at one set of masses, as arrays. Masses are in GeV.

    Attributes
    ----------
    tickets
        Indices of channels, each as often as its rate says.
    decay_of, pair_of
        For each channel: the row in `decays` at each of its four places, and its row in `curves`.
    decays
        Records of the type `DECAY`. Row 0 changes nothing, and ends a chain of one step.
    currents, quantiles
        The results of `couplings_of` and of `pair_mass_quantiles`, a row for each decay model.
    curves
        The result of `production_curves` for each produced pair.
    shifts
        For each produced pair, what is added to the recoil's deviate. A weight undoes it.
    """

    tickets: Any
    decay_of: Any
    pair_of: Any
    decays: Any
    currents: Floats
    quantiles: Floats
    curves: Floats
    shifts: Floats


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
    latent: Any


def generate(
    first: int, tries: int, table: ChannelTable, grids: Floats, loose: tuple[float, float]
) -> Generated:
    """Produce and decay pairs, and keep those with three leptons that a detector might accept.

    Parameters
    ----------
    first, tries
        The number of the first event, and how many to make.
    table
        What to produce.
    grids
        For each of the `FAVOURED` numbers, the edges of the bins that are drawn equally often.
    loose
        The least pT in GeV and the largest |pz| / pT that could be accepted.
    """
    kept = Generated(
        np.empty(tries, np.int64),
        np.empty((tries, MOST_LEPTONS, 3)),
        np.empty((tries, MOST_LEPTONS), np.int64),
        np.empty((tries, 2)),
        np.empty((tries, MOST_LEPTONS)),
        np.empty((tries, _COLUMNS), np.float32),
    )
    places = np.flatnonzero(table.decay_of.any(axis=0))
    batch = np.zeros(1, _PAIR), np.zeros(2, _CHAIN), np.zeros(_PLACES, _STEP)
    size = _generate(first, tries, table, places, grids, loose, batch, kept)
    return Generated._make(each[:size] for each in kept)


@compiled
def favoured_levels(numbers: Integers) -> Floats:
    """The uniform numbers that the `grids` were given for these events. Shape (`FAVOURED`, n)."""
    levels = np.empty((FAVOURED, len(numbers)))
    for i, key in enumerate(numbers * KEYS_PER_EVENT):
        for row, level in enumerate(uniforms(key)):
            levels[row, i] = level
        for side in range(2):
            for row, level in enumerate(uniforms(key + DECAY_KEYS + 4 * side)[:_OF_DECAY]):
                levels[_OF_PRODUCTION + _OF_DECAY * side + row, i] = level
    return levels


@compiled
def _generate(
    first: int,
    tries: int,
    table: ChannelTable,
    places: Integers,
    grids: Floats,
    loose: tuple[float, float],
    batch: Any,
    kept: Generated,
) -> int:
    pairs, chains, steps, size = batch[0][0], batch[1], batch[2], 0
    for start in range(first, first + tries, _BATCH):
        _draw_production(pairs, chains[0], chains[1], start, table, grids)
        _produce(pairs, chains[0], chains[1])
        for place in places:
            _draw_decay(pairs, steps[place], start, place, table, grids)
            _decay(pairs, chains[place // 2], steps[place], place % 2 == 0, loose)
        size = _keep(pairs, steps, start, min(_BATCH, first + tries - start), table, kept, size)
    return size


@helper
def _draw_production(
    pairs: Any, one: Any, two: Any, start: int, table: ChannelTable, grids: Floats
) -> None:
    """a, b and c are the deviates of `production_curves`."""
    tickets, decay_of, pair_of, decays, _, _, curves, shifts = table
    for i in range(_BATCH):
        key = (start + i) * KEYS_PER_EVENT
        levels, (ticket, azimuth, _, _) = uniforms(key), uniforms(key + 1)
        pairs.channel[i] = tickets[index(ticket, len(tickets))]
        a, weight_a = favoured(levels[0], grids, 0)
        b, weight_b = favoured(levels[1], grids, 1)
        c, weight_c = favoured(levels[2], grids, 2)
        pairs.polar[i], weight_polar = favoured(levels[3], grids, 3)
        pairs.weight[i] = weight_a * weight_b * weight_c * weight_polar
        pairs.a[i], pairs.b[i], pairs.c[i] = normal(a), normal(b), normal(c)
        pairs.cos_phi[i], pairs.sin_phi[i] = angle(azimuth)
    for i in range(_BATCH):
        channel, b, c = pairs.channel[i], pairs.b[i], pairs.c[i]
        one.mass[i] = decays[decay_of[channel, 0]].heavy
        two.mass[i] = decays[decay_of[channel, 2]].heavy
        pair = pair_of[channel]
        shift = shifts[pair]
        pairs.weight[i] *= math.exp(-shift * (pairs.a[i] + shift / 2)) if shift else 1.0
        a = min(max(pairs.a[i] + shift, _LOWEST_DEVIATE), -_LOWEST_DEVIATE - 1e-9)
        spread = _curve(curves, pair, _SPREAD_A, a) * _curve(curves, pair, _SPREAD_B, b)
        width = _curve(curves, pair, _RAPIDITY_A, a) * _curve(curves, pair, _RAPIDITY_B, b)
        pairs.recoil[i] = math.exp(_curve(curves, pair, _RECOIL, a))
        pairs.momentum[i] = math.exp(_curve(curves, pair, _MOMENTUM, a) + spread)
        pairs.exp_rapidity[i] = math.exp(width * _curve(curves, pair, _RAPIDITY_C, c))


@helper
def _produce(pairs: Any, one: Any, two: Any) -> None:
    """The pairs' `recoil` and `momentum` are in units of their mean mass."""
    for i in range(_BATCH):
        # Fermions made through a vector current follow 2 − β² sin²θ.
        velocity2 = pairs.momentum[i] ** 2 / (pairs.momentum[i] ** 2 + 1)
        pairs.polar[i] = parabolic_cosine(pairs.polar[i], 2 - velocity2, 0.0, -velocity2)
    for i in range(_BATCH):
        mass, z, sine = (one.mass[i] + two.mass[i]) / 2, pairs.polar[i], _sine(pairs.polar[i])
        x, y, p = sine * pairs.cos_phi[i], sine * pairs.sin_phi[i], pairs.momentum[i] * mass
        pairs.recoil_over_mt[i] = pairs.recoil[i] / math.sqrt(1 + (pairs.momentum[i] * sine) ** 2)
        energy_1, energy_2 = math.sqrt(p**2 + one.mass[i] ** 2), math.sqrt(p**2 + two.mass[i] ** 2)
        motion = pairs.recoil[i] * mass / (energy_1 + energy_2), pairs.exp_rapidity[i]
        _store(one.parent, i, _to_laboratory((p * x, p * y, p * z, energy_1), motion))
        _store(two.parent, i, _to_laboratory((-p * x, -p * y, -p * z, energy_2), motion))
        one.direction[0, i], one.direction[1, i], one.direction[2, i] = x, y, z
        two.direction[0, i], two.direction[1, i], two.direction[2, i] = -x, -y, -z
        # All is invisible, until a decay gives something that is not.
        pairs.invisible[0, i], pairs.invisible[1, i] = pairs.recoil[i] * mass, 0.0
        pairs.found[i] = 0.0


@helper
def _draw_decay(
    pairs: Any, step: Any, start: int, place: int, table: ChannelTable, grids: Floats
) -> None:
    _, decay_of, _, decays, currents, quantiles, _, _ = table
    for i in range(_BATCH):
        key = (start + i) * KEYS_PER_EVENT + DECAY_KEYS + 2 * place
        step.pair_mass[i], step.helicity[i], step.cosine[i], step.model[i] = uniforms(key)
        azimuth, plane, tau, _ = uniforms(key + 1)
        step.cos_phi[i], step.sin_phi[i] = angle(azimuth)
        step.cos_psi[i], step.sin_psi[i] = angle(plane)
        step.tau_share[i] = _TAU_SHARE[index(tau, len(_TAU_SHARE))]
    grid, at = np.uint64(_OF_PRODUCTION + _OF_DECAY * (place // 2)), np.uint64(place)
    for i in range(_BATCH if place % 2 == 0 else 0):  # Only a first decay is favoured.
        step.pair_mass[i], weight_mass = favoured(step.pair_mass[i], grids, grid)
        step.helicity[i], weight_helicity = favoured(step.helicity[i], grids, grid + 1)
        step.cosine[i], weight_direction = favoured(step.cosine[i], grids, grid + 2)
        pairs.weight[i] *= weight_mass * weight_helicity * weight_direction
    for i in range(_BATCH):
        decay = decays[decay_of[pairs.channel[i], at]]
        model = np.uint64(decay.first_model + int(step.model[i] * decay.models))
        level, bins = step.pair_mass[i], quantiles.shape[1] - 1
        below = index(level, bins)
        low, high = quantiles[model, below], quantiles[model, below + np.uint64(1)]
        step.pair_mass[i] = low + (level * bins - int(level * bins)) * (high - low)
        step.heavy[i], step.light[i] = decay.heavy, decay.light
        step.shaped[i], step.axial[i] = currents[model, 0], currents[model, 1]
        step.asymmetry[i], step.fermions[i] = currents[model, 2], decay.fermions


@helper
def _decay(pairs: Any, chain: Any, step: Any, is_first: bool, loose: tuple[float, float]) -> None:
    for i in range(_BATCH):
        constant, linear, quadratic = angular_terms(
            step.heavy[i], step.light[i], step.pair_mass[i], step.axial[i], step.asymmetry[i]
        )
        shaped = step.shaped[i]
        step.helicity[i] = parabolic_cosine(
            step.helicity[i], constant if shaped else 1, shaped * linear, shaped * quadratic
        )
    for i in range(_BATCH):
        rows, heavy, fermions = chain.parent, step.heavy[i], step.fermions[i]
        parent = rows[0, i], rows[1, i], rows[2, i], rows[3, i]
        both, first = fermions_at_rest(
            heavy,
            step.light[i],
            step.pair_mass[i],
            step.helicity[i],
            2 * step.cosine[i] - 1,
            (step.cos_phi[i], step.sin_phi[i]),
            (step.cos_psi[i], step.sin_psi[i]),
        )
        # Measured from the parent's flight, a first decay's direction says how hard the leptons
        # are. The flight of a second parent would change with the masses, and only add noise.
        axis = parent if is_first else (1.0, 0.0, 0.0, 1.0)
        both, first = _along(both, axis), _along(first, axis)
        x, y, z = chain.direction[0, i], chain.direction[1, i], chain.direction[2, i]
        unit = 1 / first[3]
        step.helicity_spin[i] = (first[0] * x + first[1] * y + first[2] * z) * unit
        step.beam_spin[i] = first[2] * (unit if pairs.exp_rapidity[i] > 1 else -unit)
        both, first = boost(both, parent, heavy), boost(first, parent, heavy)
        _store(rows, i, _minus(parent, both))

        tau_share, hadronic = step.tau_share[i], 1.0 * (fermions == _OTHER)
        share = tau_share if fermions == _TAU_NEUTRINO else 1.0 * (fermions >= _LEPTONS)
        _store_lepton(pairs, step, 0, i, first, share, loose)
        _store_lepton(pairs, step, 1, i, _minus(both, first), 1.0 * (fermions == _LEPTONS), loose)
        pairs.invisible[0, i] -= hadronic * both[0]
        pairs.invisible[1, i] -= hadronic * both[1]


@helper
def _keep(
    pairs: Any,
    steps: Any,
    start: int,
    events: int,
    table: ChannelTable,
    kept: Generated,
    size: int,
) -> int:
    """Append the events with three leptons or more to the `size` that are `kept`."""
    number, momenta, pdg_id, invisible, radiated, latent = kept
    decay_of, decays = table.decay_of, table.decays
    accepted = np.empty(2 * _PLACES, np.int64)
    for i in range(events):
        if pairs.found[i] < 3:
            continue
        n, channel, key = np.uint64(size), pairs.channel[i], (start + i) * KEYS_PER_EVENT
        size += 1
        number[n], pdg_id[n, 3] = start + i, 0
        invisible[n, 0], invisible[n, 1] = pairs.invisible[0, i], pairs.invisible[1, i]

        found = 0
        for slot in range(2 * _PLACES):  # A place has two slots, one for each of its fermions.
            accepted[found] = slot
            found += int(steps[slot // 2].accepted[slot % 2, i])
        for lepton in range(found):
            place, second = divmod(accepted[lepton], 2)
            step, muon = steps[place], uniforms(key + DECAY_KEYS + 2 * place + 1)[3] < 0.5
            lost = _radiated(key + FSR_KEYS + place, second, step.pair_mass[i], muon)
            for axis in range(3):
                momenta[n, lepton, axis] = step.lepton[second, axis, i] * (1 - lost)
            px, py = step.lepton[second, 0, i], step.lepton[second, 1, i]
            radiated[n, lepton] = math.sqrt(px**2 + py**2) * lost
            # A W's lepton has its charge, and a Z's first lepton is the positive one.
            charge = decays[decay_of[channel, place]].charge or 1 - 2 * second
            pdg_id[n, lepton] = -charge * (MUON if muon else ELECTRON)

        for column, value in enumerate(_production_latent(pairs, i)):
            latent[n, column] = value
        for column in range(_HELICITY_SPIN, _COLUMNS):
            latent[n, column] = 0.0
        for place in range(_PLACES - 1, -1, -1):  # Of two like decays, the first is kept.
            decay, step = decays[decay_of[channel, place]], steps[place]
            if decay.fermions >= _LEPTONS and decay.state >= 0:
                column = _DECAYS + 2 * decay.state
                latent[n, column], latent[n, column + 1] = step.pair_mass[i], step.helicity[i]
                if decay.charge and place % 2 == 0:  # A chargino that was produced directly.
                    latent[n, _HELICITY_SPIN] = step.helicity_spin[i]
                    latent[n, _BEAM_SPIN] = step.beam_spin[i]
    return size


@helper
def _radiated(key: int, second: int, pair_mass: float, muon: bool) -> float:
    """The share of its energy that a decay's first or `second` lepton gives to photons."""
    levels = uniforms(key)
    level, veto = levels[2:] if second else levels[:2]
    if level <= _NO_FSR:
        return 0.0
    strength = radiation_strength(pair_mass, MUON_MASS if muon else ELECTRON_MASS)
    return float(radiated_share(strength, level, veto))


@helper
def _production_latent(pairs: Any, i: int) -> tuple[float, ...]:
    """The values of `LATENT` before the spins."""
    return (
        float(pairs.channel[i]),
        pairs.weight[i],
        pairs.recoil[i],
        pairs.recoil_over_mt[i],
        pairs.b[i],
        pairs.c[i],
        pairs.polar[i],
        pairs.cos_phi[i],
    )


@helper
def _store(rows: Any, i: int, p: Momentum) -> None:
    rows[0, i], rows[1, i], rows[2, i], rows[3, i] = p


@helper
def _store_lepton(
    pairs: Any, step: Any, slot: int, i: int, p: Momentum, share: float, loose: tuple[float, float]
) -> None:
    """The lepton that has this `share` of a fermion's momentum `p`: 0 if there is none."""
    px, py, pz = share * p[0], share * p[1], share * p[2]
    step.lepton[slot, 0, i], step.lepton[slot, 1, i], step.lepton[slot, 2, i] = px, py, pz
    pt2 = px**2 + py**2
    step.accepted[slot, i] = 1.0 * ((pt2 > loose[0] ** 2) & (pz**2 < loose[1] ** 2 * pt2))
    pairs.found[i] += step.accepted[slot, i]
    pairs.invisible[0, i] -= px
    pairs.invisible[1, i] -= py


@helper
def _sine(cosine: float) -> float:
    return math.sqrt(1 - cosine**2)


@helper
def _curve(curves: Floats, pair: int, which: int, deviate: float) -> Any:
    position = (deviate - _LOWEST_DEVIATE) * (1 / _DEVIATE_STEP)
    below = index(position, 1)
    low, high = curves[pair, which, below], curves[pair, which, below + np.uint64(1)]
    return low + (position - int(position)) * (high - low)


@helper
def _to_laboratory(p: Momentum, motion: tuple[float, float]) -> Momentum:
    """Boost along x and then along z. `motion` is βγ of the first and e^rapidity of the second."""
    beta_gamma, rising = motion
    gamma = math.sqrt(1 + beta_gamma**2)
    x, energy = gamma * p[0] + beta_gamma * p[3], gamma * p[3] + beta_gamma * p[0]
    cosh, sinh = (rising + 1 / rising) / 2, (rising - 1 / rising) / 2
    return x, p[1], cosh * p[2] + sinh * energy, cosh * energy + sinh * p[2]


@helper
def _along(p: Momentum, axis: Momentum) -> Momentum:
    """Rotate so that what pointed along z points along `axis`."""
    pt = math.sqrt(axis[0] ** 2 + axis[1] ** 2)
    over_pt, over_p = 1 / pt, 1 / math.sqrt(pt**2 + axis[2] ** 2)
    outward, z = (p[0] * axis[2] + p[2] * pt) * over_p, (p[2] * axis[2] - p[0] * pt) * over_p
    x, y = outward * axis[0] - p[1] * axis[1], outward * axis[1] + p[1] * axis[0]
    return x * over_pt, y * over_pt, z, p[3]


@helper
def _minus(p: Momentum, q: Momentum) -> Momentum:
    return p[0] - q[0], p[1] - q[1], p[2] - q[2], p[3] - q[3]
