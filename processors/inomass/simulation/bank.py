"""The shipped bank of χ̃₁±χ̃₂⁰ pairs, which can be given any masses and decayed again.

`python -m inomass.simulation.bank` remakes it with Pythia.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from inomass.kinematics.arrays import Floats, as_vectors
from inomass.output.summary import FORMAT, check_format
from inomass.simulation.cascades import Particles
from inomass.simulation.pythia import electroweakino_pairs
from inomass.simulation.spectrum import Spectrum

BANK_PATH = Path(__file__).parent.parent / "data" / "parents.npz"

_PARENT_MASSES = (40.0, 60.0, 90.0, 135.0, 200.0, 300.0, 450.0)
_EVENTS, _ENERGY, _SEED = 120_000, 14.0, 20_080_626


@dataclass(frozen=True)
class Production:
    """Distortions of the bank. The first three are logarithms of scale factors."""

    recoil: float = 0.0
    hardness: float = 0.0
    rapidity: float = 0.0
    angle: float = 0.0


def draw_pairs(
    masses: dict[int, float], production: Production, events: int, rng: np.random.Generator
) -> list[Particles]:
    """Pairs of two species, given with their masses, from the two neighbouring masses of the bank.

    Momenta are stored in units of the parents' mass, in which they change only slowly with it.
    """
    nodes, stored = _load()
    mass = sum(masses.values()) / 2
    position = np.interp(np.log(mass), np.log(nodes), np.arange(len(nodes)))
    node = (position + rng.random(events)).astype(np.int64).clip(max=len(nodes) - 1)
    rows = node * stored.shape[1] + rng.integers(stored.shape[1], size=events)
    recoil, rapidity, momentum, cosine, azimuth = stored.reshape(-1, 5).take(rows, axis=0).T

    momentum = momentum * np.float32(mass * np.exp(production.hardness))
    cosine = cosine * (1 + np.float32(production.angle) * (1 - cosine**2))
    across = momentum * np.sqrt(np.maximum(1 - cosine**2, 0))
    at_rest = np.array(
        [across * np.cos(azimuth), across * np.sin(azimuth), momentum * cosine], float
    )
    energies = [np.sqrt((at_rest**2).sum(axis=0) + each**2) for each in masses.values()]

    # Boost along x to the pair's transverse momentum, and then along z to its rapidity.
    beta_gamma = recoil * (mass * np.exp(production.recoil)) / sum(energies)
    gamma = np.sqrt(1 + beta_gamma**2)
    rising = np.exp(rapidity * np.exp(production.rapidity))
    cosh, sinh = (rising + 1 / rising) / 2, (rising - 1 / rising) / 2
    pairs = []
    for pdg_id, (x, y, z), energy in zip(masses, (at_rest, -at_rest), energies, strict=True):
        x, energy = gamma * x + beta_gamma * energy, gamma * energy + beta_gamma * x
        momenta = np.column_stack([x, y, cosh * z + sinh * energy, cosh * energy + sinh * z])
        pairs.append(Particles(np.arange(events), np.full(events, pdg_id), momenta))
    return pairs


def describe_pairs(neutralinos: Floats, charginos: Floats, mass: float) -> Floats:
    """The five numbers that `draw_pairs` undoes, for each pair."""
    pair, own = as_vectors(neutralinos + charginos), as_vectors(neutralinos)
    own = own.rotateZ(-pair.phi).boostZ(beta=-pair.z / pair.t)
    own = own.boostX(beta=-pair.rho / np.hypot(pair.rho, pair.tau))
    return np.column_stack([pair.rho / mass, pair.rapidity, own.mag / mass, own.costheta, own.phi])


@cache
def _load() -> tuple[Floats, Floats]:
    with np.load(BANK_PATH) as bank:
        check_format(int(bank["format"]), BANK_PATH)
        return bank["masses"], np.ascontiguousarray(bank["pairs"].transpose(0, 2, 1), np.float32)


def _remake() -> None:
    rng, pairs = np.random.default_rng(_SEED), []
    for mass in _PARENT_MASSES:
        spectrum = Spectrum.from_masses(mass / 2, mass, mass)
        batches = (electroweakino_pairs(spectrum, _EVENTS // 6, _ENERGY, rng)[0] for _ in range(6))
        parents = [[group.momenta for group in batch if len(group.event)] for batch in batches]
        pairs.append(np.concatenate([describe_pairs(n, c, mass) for n, c in parents]).T)
    np.savez_compressed(
        BANK_PATH, format=FORMAT, masses=_PARENT_MASSES, pairs=np.array(pairs, np.float16)
    )


if __name__ == "__main__":
    _remake()
