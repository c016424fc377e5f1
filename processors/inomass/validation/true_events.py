"""The events of the pseudo-experiments before the detector.

Pythia is slow, so they are drawn from pools. Electroweakinos are decayed afresh each time. A pool
of background stands for the process itself: data and background dataset are independent draws.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from inomass.kinematics.arrays import Floats, Integers
from inomass.simulation.cascades import Particles, Truth, cascade, joined
from inomass.simulation.non_prompt import with_non_prompt_lepton
from inomass.simulation.processes import Batch, Signal, background, four_lepton_zz
from inomass.simulation.pythia import electroweakino_events, split_species

# Each pool is several times what one experiment draws from it.
_DIBOSON_POOL, _TOP_POOL, _CONTROL_POOL = 150_000, 15_000, 20_000
_BACKGROUND_ENERGY = 14.0
# Pythia's record of so many events takes half a gigabyte.
_BATCH = 20_000


@dataclass(frozen=True)
class SignalPool:
    """Undecayed pairs, grouped by species, and the ISR partons of `size` events."""

    signal: Signal
    parents: list[Particles]
    partons: Particles
    size: int

    @classmethod
    def generate(
        cls,
        signal: Signal,
        size: int,
        energy: float,
        pythia_settings: tuple[str, ...],
        rng: np.random.Generator,
    ) -> Self:
        """At `energy` TeV."""
        batches = []
        for first in range(0, size, _BATCH):
            events = min(_BATCH, size - first)
            final = electroweakino_events(signal.spectrum, events, energy, rng, pythia_settings)[0]
            batches.append(final._replace(event=final.event + first))
        return cls(signal, *split_species(joined(batches), signal.spectrum), size)

    def draw(self, events: int, min_pt: float, rng: np.random.Generator) -> Truth:
        """Decay so many pairs, and keep those that give two leptons above `min_pt` GeV."""
        rows = rng.integers(self.size, size=events)
        parents = [_of_events(group, rows)[0] for group in self.parents]
        truth = cascade(parents, events, self.signal.spectrum.mass, self.signal.decays, rng)
        hard = np.hypot(*truth.leptons.momenta.T[:2]) > min_pt
        kept = np.flatnonzero(np.bincount(truth.leptons.event, hard, events) > 1)
        truth = _take(truth, kept)
        return replace(truth, partons=[*truth.partons, _of_events(self.partons, rows[kept])[0]])


def dibosons(events: int, seed: int, rng: np.random.Generator) -> Truth:
    """WZ, Wγ* and ZZ, in proportion to their cross-sections. `seed` is that of the pool."""
    truth, cross_section = _diboson_pool(seed)
    chance = cross_section / cross_section.sum()
    return _take(truth, rng.choice(len(chance), events, p=chance))


def non_prompt(events: int, seed: int, rng: np.random.Generator) -> Truth:
    """Top pairs with a third lepton from a b quark. `seed` is that of the pool."""
    tops = _take(_pool("ttbar", _TOP_POOL, seed), rng.integers(_TOP_POOL, size=events))
    return with_non_prompt_lepton(tops, rng)


def z_bosons(seed: int) -> Truth:
    """Z → ℓℓ and a jet, as a control sample."""
    return _pool("z_jet", _CONTROL_POOL, seed)


@cache
def _pool(process: str, events: int, seed: int) -> Truth:
    return background(process, events, _BACKGROUND_ENERGY, np.random.default_rng(seed)).truth


@cache
def _diboson_pool(seed: int) -> tuple[Truth, Floats]:
    """The events, and the cross-section that each stands for."""
    rng = np.random.default_rng([seed, 1])
    batches: list[Batch] = [
        background(name, _DIBOSON_POOL // 2, _BACKGROUND_ENERGY, rng) for name in ("wz", "wgamma")
    ]
    batches.append(four_lepton_zz(_DIBOSON_POOL // 6, _BACKGROUND_ENERGY, rng))
    starts = np.cumsum([0, *(len(each.weight) for each in batches)])

    def in_turn(groups: list[Particles]) -> Particles:
        numbered = zip(groups, starts, strict=False)
        return joined([each._replace(event=each.event + start) for each, start in numbered])

    truth = Truth(
        [],
        in_turn([each.truth.leptons for each in batches]),
        np.concatenate([each.truth.invisible for each in batches]),
        partons=[in_turn([joined(each.truth.partons) for each in batches])],
    )
    return truth, np.concatenate(
        [each.cross_section * each.weight / len(each.weight) for each in batches]
    )


def _of_events(particles: Particles, rows: Integers) -> tuple[Particles, Integers]:
    """The particles of the events `rows`, which may repeat, numbered anew; and where they stood."""
    counts = np.bincount(particles.event, minlength=rows.max(initial=0) + 1)
    event = np.repeat(np.arange(len(rows)), counts[rows])
    within = np.arange(len(event)) - np.repeat(np.cumsum(counts[rows]) - counts[rows], counts[rows])
    starts = (np.cumsum(counts) - counts)[rows]
    source = np.argsort(particles.event, kind="stable")[starts[event] + within]
    return particles.take(source)._replace(event=event), source


def _take(truth: Truth, rows: Integers) -> Truth:
    leptons, source = _of_events(truth.leptons, rows)
    radiated = None if truth.radiated is None else truth.radiated[source]
    partons = _of_events(joined(truth.partons), rows)[0]
    return Truth([], leptons, truth.invisible[rows], radiated, partons=[partons])
