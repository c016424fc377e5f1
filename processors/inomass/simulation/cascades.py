"""From a pair of electroweakinos to the leptons and invisible particles that they end in."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats, Integers
from inomass.kinematics.constants import ELECTRON, ELECTRON_MASS, MUON, MUON_MASS
from inomass.simulation.branching import DecayTable, Mode
from inomass.simulation.spectrum import CHARGINOS
from inomass.simulation.three_body import decay, radiate

# The fermions of decays without leptons, for a positive parent. Light quarks all count as d.
_PARTONS = {"other": (-1, 1), "charm_strange": (-3, 4), "tau_neutrino": (-15, 16), "higgs": (-5, 5)}


class Particles(NamedTuple):
    """A flat list, in any order. `event` says where each belongs."""

    event: Integers
    pdg_id: Integers
    momenta: Floats

    def take(self, rows: Integers) -> "Particles":
        return Particles(self.event[rows], self.pdg_id[rows], self.momenta.take(rows, axis=0))


@dataclass(frozen=True)
class Truth:
    """Events before the detector.

    `invisible` is the (px, py) of all LSPs and neutrinos in GeV, shape (events, 2). `radiated` is
    the pT that each of `leptons` has lost to photons, where that is known.
    """

    partons: list[Particles] = field(default_factory=list, kw_only=True)  # What jets are made of.
    parents: list[Particles]
    leptons: Particles
    invisible: Floats
    radiated: Floats | None = None


def joined(groups: list[Particles]) -> Particles:
    if len(groups) == 1:
        return groups[0]
    nothing = Particles(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 4)))
    return Particles(*map(np.concatenate, zip(nothing, *groups, strict=True)))


def transverse_sum(groups: list[Particles], events: int) -> Floats:
    total = np.zeros((events, 2))
    for group in groups:
        for axis in (0, 1):
            total[:, axis] += np.bincount(group.event, group.momenta[:, axis], events)
    return total


def cascade(
    parents: list[Particles],
    events: int,
    mass: Callable[[int], float],
    table: DecayTable,
    rng: np.random.Generator,
) -> Truth:
    """Decay the parents, each group of which is one species. Quarks and taus stay partons.

    `mass` gives the mass in GeV for a positive PDG code.
    """
    waiting = defaultdict(list)
    for group in parents:
        if len(group.event):
            waiting[abs(int(group.pdg_id[0]))].append(group)
    partons: list[Particles] = []
    leptons: list[Particles] = []
    invisible: list[Particles] = []
    radiated = [np.empty(0)]

    for species, modes in table.items():
        everyone = joined(waiting.pop(species, []))
        for mode, group in _by_mode(everyone, modes, rng):
            products, pair_mass = decay(
                group.momenta, mass(species), mass(abs(mode.daughter)), mode.current, rng
            )
            sign = np.sign(group.pdg_id)
            charged_daughter = abs(mode.daughter) in CHARGINOS
            daughter_id = sign * mode.daughter if charged_daughter else np.abs(sign) * mode.daughter
            waiting[abs(mode.daughter)].append(Particles(group.event, daughter_id, products[2]))
            for code, momenta in zip(_PARTONS.get(mode.fermions, ()), products, strict=False):
                partons.append(Particles(group.event, sign * code, momenta))

            charges: dict[str, list[Any]] = {"leptons": [1, -1], "neutrinos": [0, 0]}
            charges |= {name: [] for name in _PARTONS}
            charges["lepton_neutrino"] = [-np.sign(daughter_id) if charged_daughter else sign, 0]
            muon = rng.random(len(sign)) < 0.5
            flavour, lepton_mass = (
                np.where(muon, MUON, ELECTRON),
                np.where(muon, MUON_MASS, ELECTRON_MASS),
            )
            for charge, momenta in zip(charges[mode.fermions], products, strict=False):
                if np.any(charge):
                    after = radiate(momenta, pair_mass, lepton_mass, rng)
                    leptons.append(Particles(group.event, -charge * flavour, after))
                    radiated.append(np.hypot(*(momenta - after).T[:2]))
                else:
                    invisible.append(Particles(group.event, 0 * sign, momenta))

    invisible += [group for groups in waiting.values() for group in groups]
    missing = transverse_sum(invisible, events)
    return Truth(parents, joined(leptons), missing, np.concatenate(radiated), partons=partons)


def _by_mode(
    particles: Particles, modes: list[Mode], rng: np.random.Generator
) -> list[tuple[Mode, Particles]]:
    if len(modes) == 1:
        return [(modes[0], particles)]
    choice = rng.choice(len(modes), len(particles.event), p=[mode.fraction for mode in modes])
    chosen = np.flatnonzero(np.bincount(choice))
    return [(modes[i], particles.take(np.flatnonzero(choice == i))) for i in chosen]
