"""Which of the many decayed events are stored: mostly those that a search would select."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from inomass.kinematics import m_tautau
from inomass.kinematics.arrays import Floats, as_vectors, momenta
from inomass.simulation.cascades import Particles
from inomass.simulation.standard_model.stored import StoredEvents
from standard_model.flavours import Final, decayed
from standard_model.samples import Sample
from standard_model.showering import Showered

_BATCH = 40_000
_NEGLIGIBLE = 0.015  # Events below this chance would come seldom, and with enormous weights.


def _quotas(fakes: int, **events: int) -> dict[tuple[int, str], int]:
    return {(fakes, region): count for region, count in events.items()}


# For each process, how many events go to each of the regions of `_chances`. The first number is
# that of the non-prompt leptons which `simulate` will add.
QUOTAS = {
    "wz": _quotas(0, two=2000, two_soft=5000, two_hard=5000, two_hardest=6000)
    | _quotas(
        0, three=18_000, off_shell=16_000, control=8000, three_soft=28_000, three_hard=20_000
    ),
    "ww": _quotas(0, two=7000, two_soft=18_000, two_hard=18_000, two_hardest=16_000),
    "zz": _quotas(0, two=500, two_soft=500, two_hard=1000, two_hardest=1000)
    | _quotas(0, three=3000, off_shell=3000, control=2000, three_soft=3000),
    "top": _quotas(0, two=4000, two_soft=22_000, two_hard=20_000, two_hardest=18_000)
    | _quotas(1, two=1000, two_soft=2000, two_hard=2000, two_hardest=2000)
    | _quotas(1, three=3000, off_shell=6000, three_soft=4000, three_hard=8000),
    "z": _quotas(0, two=4000, two_soft=14_000, two_hard=10_000, two_hardest=8000)
    | _quotas(1, three=6000, off_shell=8000, three_soft=2000, three_hard=3000),
    "w": _quotas(1, two=2000, two_soft=12_000, two_hard=7000, two_hardest=7000),
    "z_invisible": _quotas(2, two=2000, two_hard=1500, two_hardest=1000),
}


def thinned(
    samples: list[Sample], quotas: Mapping[tuple[int, str], int], work: Path, seed: int
) -> StoredEvents:
    """The events of one process. A first pass measures each region's cross-section."""
    rng, totals = np.random.default_rng(seed), np.zeros(len(quotas))
    for events in _decays(samples, work, rng, 1):
        totals += _all_chances(events, quotas, rng) @ events.weight
    kept = []
    for events in _decays(samples, work, rng):
        wanted = list(quotas.values()) / totals @ _all_chances(events, quotas, rng)
        chance = np.minimum(events.weight * wanted, 1)
        rows = rng.random(len(chance)) < chance
        events = Final._make(column[rows] for column in events)
        kept.append(events._replace(weight=events.weight / chance[rows]))
    final = Final(*map(np.concatenate, zip(*kept, strict=True)))
    leptons, jets = (
        Particles(np.nonzero(present)[0], codes[present], rows[present])
        for rows, codes, present in (
            (final.leptons, final.codes, final.codes != 0),
            (final.jets, final.flavours, final.flavours >= 0),
        )
    )
    return StoredEvents(leptons, jets, final.invisible, final.weight, final.slope, final.from_tau)


def _decays(
    samples: list[Sample], work: Path, rng: np.random.Generator, times: int | None = None
) -> Iterator[Final]:
    """Each sample decayed so many times, or as often as its card says."""
    for sample in samples:
        events, repeats = sample.showered(work), times or sample.decays
        events = events._replace(weight=events.weight / repeats)
        for first in repeats * list(range(0, len(events.weight), _BATCH)):
            yield decayed(Showered._make(column[first : first + _BATCH] for column in events), rng)


def _all_chances(
    events: Final, quotas: Mapping[tuple[int, str], int], rng: np.random.Generator
) -> Floats:
    with np.errstate(all="ignore"):  # The padding has no direction.
        chances = _chances(events, {fakes for fakes, _ in quotas}, rng)
    return np.array([chances[key] for key in quotas])


def _chances(events: Final, added: set[int], rng: np.random.Generator) -> dict[Any, Floats]:
    """Roughly how likely each event is to enter each region, with so many leptons `added`.

    The cuts are those of today's searches, made soft so that they hold for any detector. The noise
    is least if they fall like the root of the true chance.
    """
    leptons, jets = as_vectors(events.leptons), as_vectors(events.jets)
    seen = (events.codes != 0) & (np.abs(leptons.eta) < 2.8)
    count, met = seen.sum(axis=1), np.hypot(*events.invisible.T)
    share = np.hypot(*(events.leptons[..., :2] * seen[..., None]).sum(axis=1).T) / (met + 1)
    softest, jet_pt = np.where(seen, leptons.rho, 99).min(axis=1), jets.rho
    b_jets = (events.flavours == 5) & (jet_pt > 22) & (np.abs(jets.eta) < 2.5)
    untagged = 0.25 ** b_jets.sum(axis=1)
    masses = np.array(
        [
            np.where(
                seen[:, i] & seen[:, j] & (events.codes[:, i] * events.codes[:, j] < 0),
                as_vectors(events.leptons[:, i] + events.leptons[:, j]).tau,
                np.inf,
            )
            for i, j in combinations(range(4), 2)
        ]
    )
    lightest, hard = masses.min(axis=0), expit((met - 190) / 25)
    balanced = 0.04 + expit((0.45 - share) / 0.1)
    leading = events.leptons[np.arange(len(met)), (leptons.rho * seen).argmax(axis=1), :2]
    along = (leading * events.invisible).sum(axis=1)
    transverse_mass = np.sqrt(np.abs(2 * (np.hypot(*leading.T) * met - along)))

    chances: dict[Any, Floats] = {}
    for fakes in added:
        pair = (count == 2 - fakes) if fakes else np.select([count == 2, count > 2], [1, 0.4])
        two = pair * _unless_negligible(expit((met - 112) / 17)) * untagged
        soft = two * balanced * (0.15 + expit((jet_pt.max(axis=1) - 85) / 10))
        soft *= 0.6 + expit((70 - transverse_mass) / 8)
        if not fakes:
            soft *= (0.04 + 1 / (1 + (lightest / 40) ** 2)) * (0.4 + (softest > lightest / 4))
            soft *= _passing_tau_veto(events, soft > 0, rng)
        three = (count + fakes >= 3) * untagged
        three_soft = three * _unless_negligible(expit((met - 112) / 17)) * (0.1 + balanced)
        three = three * (0.06 + expit((met - 42) / 8))
        regions = {
            "two": two,
            "two_soft": soft,
            "two_hard": soft * hard,
            "two_hardest": soft * expit((met - 280) / 30),
            "three": three,
            "off_shell": three * (lightest > 12) * (lightest < 78) * (softest > 9),
            "control": (count >= 3) * (lightest > 30) * (softest > 9),
            "three_soft": three_soft,
            "three_hard": three_soft * hard,
        }
        chances |= {(fakes, name): chance for name, chance in regions.items()}
    return chances


def _unless_negligible(chance: Floats) -> Floats:
    return chance * (chance > _NEGLIGIBLE)


def _passing_tau_veto(events: Final, wanted: Any, rng: np.random.Generator) -> Floats:
    """From a few tries with a mismeasured MET."""
    rows = np.flatnonzero(wanted & ((events.codes != 0).sum(axis=1) == 2))
    pairs = events.leptons[rows][events.codes[rows] != 0].reshape(-1, 2, 4)
    one, two = (
        momenta(dict(zip(("px", "py", "pz", "E"), pairs[:, i].T.copy(), strict=True)))
        for i in (0, 1)
    )
    tries = []
    for _ in range(4):
        x, y = rng.normal(events.invisible[rows], 35).T.copy()
        mass = m_tautau(one, two, momenta({"px": x, "py": y}))
        tries.append(~((mass > 0) & (mass < 160)))
    passing = np.ones(len(wanted))
    passing[rows] = 0.15 + np.mean(tries, axis=0)
    return passing
