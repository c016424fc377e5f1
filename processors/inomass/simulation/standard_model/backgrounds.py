"""`--processes standard_model`: the stored events, at their tuned rates and through a detector."""

import logging
import zlib
from dataclasses import replace
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from inomass.config import Config
from inomass.errors import InputError
from inomass.events.leptons import select_leptons
from inomass.events.topology import topology_cuts
from inomass.formats.objects import Events
from inomass.kinematics.arrays import Floats, Integers
from inomass.progress import progress_bar
from inomass.simulation.cascades import Truth
from inomass.simulation.detector import observe
from inomass.simulation.event_files import Dataset, Detected, Simulation, write_events
from inomass.simulation.jets import with_jets
from inomass.simulation.nanoaod import branches
from inomass.simulation.standard_model import rates
from inomass.simulation.standard_model.fakes import LEAST_PT, fake_weights, with_fakes
from inomass.simulation.standard_model.stored import ENERGY, StoredEvents, stored_events

# In TeV. The weights follow the parton densities between the two.
ENERGIES = 13.0, 14.0
# The MET cuts in GeV above which two and three leptons are complete. Events are written from
# somewhat lower, so that a variation of the MET finds those that it moves across the cut.
_DILEPTON_MET, _TRILEPTON_MET, _WRITTEN_FROM = 120.0, 50.0, 0.85
# No stored pair owes its MET to the detector alone. Drell–Yan pairs that do are rare only beyond
# so many widths of the MET.
_MET_WIDTHS, _LEAST_TRUE_MET = 5, 50.0
# The tries of an event, over those of the median one. Beyond, more would only cost time.
_TRIES_RANGE = 0.6, 3.0


class Part(NamedTuple):
    """Some stored events as part of a dataset.

    Attributes
    ----------
    process
        In the stored file.
    prompt
        The numbers of prompt leptons that it takes.
    tries
        How often an event of the median weight goes through the detector.
    fakes, copies
        How many non-prompt leptons an event gets, and how many events that makes of each.
    """

    process: str
    prompt: tuple[int, ...] = (2, 3, 4)
    tries: int = 3
    fakes: int = 0
    copies: int = 1


class Seen(NamedTuple):
    """Measured events, their weights in pb, and each one's place before the detector."""

    events: Events
    weight: Floats
    origin: Integers


# As in ATLAS's searches, top pairs with two prompt leptons count as `top`, even with a third.
DATASETS = {
    "diboson": [Part("wz"), Part("ww", tries=5), Part("zz")],
    "top": [Part("top", tries=10), Part("top", (2,), tries=4, fakes=1, copies=2)],
    "z_tautau": [Part("z", tries=6)],
    "fakes": [
        Part("w", (1,), tries=1, fakes=1, copies=6),
        Part("top", (1,), tries=8, fakes=1, copies=3),
        Part("z", (2,), tries=1, fakes=1, copies=4),
        Part("z_invisible", (0,), tries=1, fakes=2, copies=4),
    ],
}


def require_energy(energy: float) -> None:
    """Refuse a collision energy in TeV that the stored events do not cover."""
    if not ENERGIES[0] <= energy <= ENERGIES[1]:
        raise InputError(
            "standard_model covers collisions at {:g} to {:g} TeV".format(*ENERGIES)
            + f", and not {energy:g}. Pythia makes wz, wgamma, zz, ww and ttbar at any energy"
        )


def description_keys(config: Config) -> dict[str, dict[str, Any]]:
    """For each of the `DATASETS`: its uncertainty, its class and the range that it covers."""
    covers = {
        "min_dilepton_met": max(_DILEPTON_MET, _MET_WIDTHS * config.detector.met_resolution),
        "min_met": _TRILEPTON_MET,
        "min_lepton_pt": LEAST_PT,
    }
    return {
        name: {"uncertainty": rates.UNCERTAINTIES[name], "process": name, "covers": covers}
        for name in DATASETS
    }


def write_standard_model(
    simulation: Simulation, energy: float, events: int | None = None
) -> dict[str, Dataset]:
    """Write the `DATASETS` at `energy` TeV, from all of the stored events or from so many."""
    processes = {part.process for parts in DATASETS.values() for part in parts}
    stored = sum(len(stored_events(each).weight) for each in processes)
    if events and events > stored:
        logging.getLogger("inomass").warning(
            f"standard_model has {stored:,} stored events, and not {events:,}. All are used"
        )
    config, share, datasets = simulation.config, min((events or stored) / stored, 1), {}
    with progress_bar("Standard Model", len(DATASETS)) as advance:
        for name, parts in DATASETS.items():
            rng = np.random.default_rng([simulation.seed, zlib.crc32(name.encode())])
            seen = [
                detected(each, prepared(each, energy, share, rng), config, rng) for each in parts
            ]
            weight = np.concatenate([each.weight for each in seen])
            if not (total := float(weight.sum())):
                raise InputError(f"standard_model: no {name} event is left, for this detector")
            unit = total / len(weight)
            batches = (Detected(branches(one, own / unit), own / unit) for one, own, _ in seen)
            path = write_events(simulation, name, batches)
            datasets[name] = Dataset(path, "background", len(weight), total, energy, None)
            advance(1)
    return datasets


def prepared(part: Part, energy: float, share: float, rng: np.random.Generator) -> StoredEvents:
    """The events of a part before the detector, from this `share` of the stored ones."""
    events = stored_events(part.process)
    wanted = np.isin(events.lepton_counts, part.prompt) & (rng.random(len(events.weight)) < share)
    if not part.fakes:
        wanted &= (events.lepton_counts > 2) | (events.invisible[:, 0] > _LEAST_TRUE_MET)
    events = events.take(np.repeat(np.flatnonzero(wanted), part.copies))
    count = len(events.weight)
    events = events.turned(rng.uniform(-np.pi, np.pi, count), rng.choice([-1, 1], count))
    weight = events.weight * (energy / ENERGY) ** events.slope / (share * part.copies)
    if not part.fakes:
        return events._replace(weight=weight * rates.K_FACTORS[part.process])
    events = with_fakes(events, part.fakes, rng)
    chance = fake_weights(events, part.fakes, part.process, rates.NON_PROMPT)
    return events._replace(weight=weight * chance)


def detected(part: Part, events: StoredEvents, config: Config, rng: np.random.Generator) -> Seen:
    """The measured events that lie in the covered range.

    An event is often lost to a missed lepton, a b tag or a cut, so it is tried several times, and
    a heavy one more often. Of the tries that end alike only one is kept, with the weight of all,
    so that the selected sample has no repeats.
    """
    heaviness: Any = np.sqrt(events.weight / np.median(events.weight)) if len(events.weight) else []
    tries = np.rint(part.tries * np.clip(heaviness, *_TRIES_RANGE)).astype(int).clip(min=1)
    origin = np.repeat(np.arange(len(tries)), tries)
    events = events.take(origin)
    seen = observe(Truth([], events.leptons, events.invisible), config.detector, rng)
    tagged: Any = 0
    if config.generator.jets:
        seen = with_jets(seen, events.jets, config.generator, rng)
        assert seen.jets is not None
        tagged = np.asarray(ak.any(seen.jets.b_tagged, axis=1))
    leptons, met = np.asarray(ak.num(seen.electrons) + ak.num(seen.muons)), np.asarray(seen.met.pt)
    # Prompt trileptons are kept without MET too, as the WZ control regions are there.
    least = np.where(leptons > 2, _TRILEPTON_MET if part.fakes else 0, _DILEPTON_MET)
    rows = np.flatnonzero((leptons >= 2) & (met >= _WRITTEN_FROM * least))

    selection = config.selection
    passed = met > np.where(leptons > 2, selection.min_met, selection.min_dilepton_met)
    candidates = _of_events(seen, index := rows[passed[rows]])
    for cut in topology_cuts(select_leptons(candidates, config), candidates, selection).values():
        passed[index] &= cut
    outcome = 8 * origin + 4 * (leptons > 2) + 2 * tagged + passed
    _, first, alike = np.unique(outcome[rows], return_index=True, return_counts=True)
    rows, origin = rows[first], origin[rows[first]]
    return Seen(_of_events(seen, rows), events.weight[rows] * alike / tries[origin], origin)


def _of_events(events: Events, rows: Integers) -> Events:
    present = {name: each for name, each in vars(events).items() if each is not None}
    return replace(events, **{name: ak.to_packed(each[rows]) for name, each in present.items()})
