"""What a search's signal needs beyond three leptons: all W* decays, true rates, hard recoils."""

from dataclasses import replace

import numpy as np

from inomass.config.generator import CharginoDecays
from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.constants import ELECTRON, MUON, SIN2_WEAK, TAU_TO_LEPTON
from inomass.kinematics.line_shapes import Current, pair_mass_density
from inomass.simulation.bosons import W_CHANNELS, Z_CHANNELS
from inomass.simulation.branching import Mode
from inomass.simulation.cascades import Particles, Truth, joined, transverse_sum

_TAU, _TAU_NEUTRINO = 15, 16
# Of a hadronic tau's momentum, the neutrino takes a share that is about flat up to this.
_MOST_NEUTRINO_SHARE = 0.7

_CHARGINO_MODES: dict[CharginoDecays, tuple[str, ...]] = {
    "e_mu": ("lepton_neutrino",),
    "e_mu_tau": ("lepton_neutrino", "tau_neutrino"),
    "all": tuple(W_CHANNELS),
}
# Recoils are favoured by 1 + (pT / scale)², up to where the searches' MET cuts lie. In GeV.
_RECOIL_SCALE, _MOST_RECOIL = 60.0, 240.0


def chargino_modes(leptonic: Mode, decays: CharginoDecays) -> tuple[list[Mode], float]:
    """The chosen decays, with the current of the `leptonic` one, and their branching ratio."""
    counts = {name: W_CHANNELS[name] for name in _CHARGINO_MODES[decays]}
    total = sum(counts.values())
    modes = [replace(leptonic, fermions=name, fraction=n / total) for name, n in counts.items()]
    return modes, total / sum(W_CHANNELS.values())


def dilepton_branching(neutralino1: float, neutralino2: float, current: Current | None) -> float:
    """The share of χ̃₂⁰ → Z* χ̃₁⁰ decays that give e or μ pairs. Masses are in GeV.

    It rises from 6.9% at large splittings, as b, τ and c pairs run out of phase space.
    """
    masses = np.linspace(0, neutralino2 - neutralino1, 1001)[1:]
    density = pair_mass_density(masses, neutralino2, neutralino1, current)
    widths = []
    for _, count, isospin, charge, mass in Z_CHANNELS:
        velocity = np.sqrt(np.maximum(1 - (2 * mass / masses) ** 2, 0))
        vector = (isospin - 2 * charge * SIN2_WEAK) ** 2 * velocity * (3 - velocity**2) / 2
        widths.append(count * density @ (vector + isospin**2 * velocity**3))
    return float(widths[0] / sum(widths))


def lepton_share(count: int, rng: np.random.Generator) -> Floats:
    """The share x of a fast parent's momentum in a V − A decay: (5 − 9x² + 4x³) / 3."""
    x = np.linspace(0, 1, 1000)
    return np.interp(rng.random(count), (5 * x - 3 * x**3 + x**4) / 3, x)


def hadron_share(count: int, rng: np.random.Generator) -> Floats:
    """The share of a fast tau's momentum that its hadrons take."""
    return 1 - _MOST_NEUTRINO_SHARE * rng.random(count)


def with_taus_decayed(truth: Truth, rng: np.random.Generator) -> Truth:
    """Replace the taus among the partons by their products, unpolarised and collinear."""
    partons = joined(truth.partons)
    species = np.abs(partons.pdg_id)
    taus, neutrinos = (partons.take(np.flatnonzero(species == i)) for i in (_TAU, _TAU_NEUTRINO))
    if not (count := len(taus.event)):
        return truth
    leptonic = rng.random(count) < TAU_TO_LEPTON
    share = np.where(leptonic, lepton_share(count, rng), hadron_share(count, rng))[:, None]
    codes = np.where(leptonic, np.sign(taus.pdg_id) * rng.choice([ELECTRON, MUON], count), 1)
    visible = Particles(taus.event, codes, share * taus.momenta)
    lost = [neutrinos, taus._replace(momenta=(1 - share) * taus.momenta)]
    quarks = partons.take(np.flatnonzero(~np.isin(species, (_TAU, _TAU_NEUTRINO))))
    return Truth(
        truth.parents,
        joined([truth.leptons, visible.take(np.flatnonzero(leptonic))]),
        truth.invisible + transverse_sum(lost, len(truth.invisible)),
        None if truth.radiated is None else np.pad(truth.radiated, (0, leptonic.sum())),
        partons=[quarks, visible.take(np.flatnonzero(~leptonic))],
    )


def favouring_recoil(
    final: Particles, weight: Floats, recoil: Floats, rng: np.random.Generator
) -> tuple[Particles, Floats]:
    """As many events again, drawn so that hard recoils come several times and soft ones seldom.

    Parameters
    ----------
    final
        The particles of N events, before the electroweakinos decay.
    weight
        The events' weights, which are not negative, shape (N,).
    recoil
        The electroweakino pair's transverse momentum in GeV, shape (N,).
    rng
        Draws the events.

    Returns
    -------
    tuple
        The particles of the N drawn events, and the weights that undo the bias, shape (N,).
    """
    bias = 1 + (np.minimum(recoil, _MOST_RECOIL) / _RECOIL_SCALE) ** 2
    bias /= np.mean(weight * bias)
    # One draw at even steps, which adds less noise than N independent ones.
    ends = np.floor(np.cumsum(weight * bias) + rng.random()).astype(np.int64).clip(max=len(bias))
    ends[-1] = len(bias)
    copies: Integers = np.diff(ends, prepend=0)
    times = copies[final.event]
    drawn = final.take(np.repeat(np.arange(len(times)), times))
    # Each particle's copies go to the consecutive events that end at `ends`.
    event = ends[drawn.event] - np.repeat(np.cumsum(times), times) + np.arange(times.sum())
    return drawn._replace(event=event), np.repeat(1 / bias, copies)
