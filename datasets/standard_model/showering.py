"""Pythia's shower, which leaves the leptons of the hard process and the jets around them."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from inomass.kinematics.arrays import Floats, Integers
from inomass.simulation.jets import true_jets
from inomass.simulation.pythia import cross_section_of, flattened, started
from inomass.simulation.standard_model.stored import ENERGY
from standard_model.dibosons import HardEvents, write_lhe
from standard_model.partons import GLUON, energy_slope

MOST_JETS = 6
TOP = 6
_BATCH = 2000
_COMMON = (
    *("HadronLevel:all = off", "SpaceShower:QEDshowerByQ = off"),
    *(f"TimeShower:QEDshowerBy{source} = off" for source in ("Q", "L", "Gamma", "Other")),
    *("23:onMode = off", "23:onIfAny = 11", "24:onMode = off", "24:onIfAny = 11"),
)


class Showered(NamedTuple):
    """Events whose leptons have no flavour yet.

    Attributes
    ----------
    momenta, codes
        Shapes (events, particles, 4) and (events, particles). Each two are one boson's leptons, the
        charged one first. Events with tops have those, and then a W⁺ and a W⁻.
    jets, flavours
        Shapes (events, `MOST_JETS`, 4) and (events, `MOST_JETS`), by falling pT, and then zeros.
    weight
        In pb, for one flavour of each boson's leptons.
    slope
        d ln(weight) / d ln(√s).
    """

    momenta: Floats
    codes: Integers
    jets: Floats
    flavours: Integers
    weight: Floats
    slope: Floats


def shower_hard_events(hard: HardEvents, rng: np.random.Generator) -> Showered:
    with tempfile.TemporaryDirectory() as folder:
        write_lhe(hard, path := Path(folder, "events.lhe"))
        source = ["Beams:frameType = 4", f"Beams:LHEF = {path}"]
        limits = ["SpaceShower:pTmaxMatch = 1", "TimeShower:pTmaxMatch = 1", "24:mayDecay = off"]
        events = _joined(started([*_COMMON, *source, *limits], rng), len(hard.weight))
    places = np.rint(events.weight).astype(int) - 1
    return events._replace(weight=hard.weight[places], slope=hard.slope[places])


def pythia_events(settings: list[str], count: int, rng: np.random.Generator) -> Showered:
    pythia = started([*_COMMON, f"Beams:eCM = {1000 * ENERGY}", *settings], rng)
    events = _joined(pythia, count)
    return events._replace(weight=events.weight * cross_section_of(pythia) / events.weight.sum())


def _joined(pythia: Any, count: int) -> Showered:
    return Showered(*map(np.concatenate, zip(*_batches(pythia, count), strict=True)))


def _batches(pythia: Any, count: int) -> Iterator[Showered]:
    for first in range(0, count, _BATCH):
        if not (events := len(batch := pythia.nextBatch(min(_BATCH, count - first), "skip"))):
            return
        particles, flat = flattened(batch.prt)
        status, species = np.asarray(flat.status), np.abs(particles.pdg_id)
        parton = (species < TOP) | (species == GLUON)
        hard = (status > 0) & (species > 10) & (species < 30) & ~parton
        hard |= (species == TOP) & (status == -62)  # As the shower leaves them, before they decay.
        rows = np.flatnonzero(hard)
        rows = rows[np.lexsort((particles.pdg_id[rows] < 0, species[rows], particles.event[rows]))]

        partons = particles.take(np.flatnonzero(parton & (status > 0)))
        jets = true_jets(partons, partons, events)
        jets = jets.take(np.lexsort((-np.hypot(*jets.momenta.T[:2]), jets.event)))
        rank = np.arange(len(jets.event)) - np.searchsorted(jets.event, jets.event)
        jets, rank = jets.take(np.flatnonzero(rank < MOST_JETS)), rank[rank < MOST_JETS]
        padded, flavours = np.zeros((events, MOST_JETS, 4)), np.zeros((events, MOST_JETS), np.int64)
        padded[jets.event, rank], flavours[jets.event, rank] = jets.momenta, jets.pdg_id

        info = batch.info
        incoming = np.array([info.id1, info.id2]), np.array([info.x1, info.x2])
        yield Showered(
            particles.momenta[rows].reshape(events, -1, 4),
            particles.pdg_id[rows].reshape(events, -1),
            padded,
            flavours,
            ak.to_numpy(info.weights[:, 0]),
            energy_slope(*incoming, np.sqrt(np.maximum(np.asarray(info.Q2Fac), 1))),
        )
