"""What LHE events still lack: Pythia's shower and hadronisation, and any decays not yet done."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import awkward as ak
import numpy as np

from inomass.errors import InputError
from inomass.simulation.cascades import Truth, cascade
from inomass.simulation.generator_files.lhe import LHEEvents, Part, run_card
from inomass.simulation.generator_files.records import Record, is_new
from inomass.simulation.processes import Signal
from inomass.simulation.pythia import flattened, started
from inomass.simulation.slha import Card
from inomass.simulation.slha_decays import ForeignDecayError, slha_decays
from inomass.simulation.spectrum import CHARGINOS, LSP, NEUTRALINOS

_BATCH = 250  # Events, which take 30 MB.
_ELECTROWEAKINOS = NEUTRALINOS + CHARGINOS
_MASS_TOLERANCE = 0.01
# At next-to-leading order the hardest emission is in the file, and the shower stays below it.
_BELOW_THE_SCALE = ("SpaceShower:pTmaxMatch = 1", "TimeShower:pTmaxMatch = 1")
# The shower that MC@NLO's subtraction terms assume (Pythia's manual, "aMC@NLO Matching").
_MC_AT_NLO = (
    *_BELOW_THE_SCALE,
    *("SpaceShower:MEcorrections = off", "TimeShower:MEcorrections = off"),
    *("TimeShower:globalRecoil = on", "TimeShower:limitPTmaxGlobal = on"),
    *("TimeShower:nMaxGlobalRecoil = 1", "TimeShower:globalRecoilMode = 2"),
    *("TimeShower:nMaxGlobalBranch = 1", "TimeShower:weightGluonToQuark = 1"),
)


class Shower(NamedTuple):
    """Pythia's settings, the decays that we do after it, and the header's masses in GeV."""

    settings: list[str]
    signal: Signal | None
    masses: dict[int, float]


def plan_shower(
    path: Path, events: LHEEvents, folder: Path, slha: Path | None, *, phase_space: bool
) -> Shower:
    """We decay electroweakinos as for `--slha`, and Pythia decays other new particles.

    `slha` replaces the header's spectrum, and `folder` takes a copy of it for Pythia.
    """
    settings = list(_matching(path, events.header))
    block = re.search(r"<slha>(.*?)</slha>", events.header, re.DOTALL | re.IGNORECASE)
    # Blank lines in place of what precedes the block keep the messages' line numbers right.
    text = "\n" * events.header.count("\n", 0, block.start()) + block[1] if block else ""
    card = Card.read(slha) if slha else Card(path, text)
    undecayed = {code for code in events.outgoing if is_new(code)}
    others, signal = undecayed.difference(_ELECTROWEAKINOS), None
    if heavier := sorted(undecayed.intersection(_ELECTROWEAKINOS) - {LSP}):
        if not card.masses:
            raise InputError(
                f"{path}: its events leave {heavier[0]} undecayed, and its header has no SLHA "
                "block. Give the spectrum with --slha"
            )
        for code in (each for each in (LSP, *heavier) if each in undecayed):
            mass, stated = events.outgoing[code], abs(card.masses.get(code, 0))
            if abs(mass - stated) > _MASS_TOLERANCE * stated:
                raise InputError(
                    f"{path}: {code} has {mass:g} GeV in the events, but {stated:g} in the spectrum"
                )
    if heavier or (others and card.masses.keys() >= set(_ELECTROWEAKINOS)):
        signal = _our_decays(card, phase_space=phase_space, needed=bool(heavier))
    by_pythia = others or (undecayed and not signal and (heavier or card.channels(LSP)))
    if by_pythia and card.masses:
        (folder / "card.slha").write_text(re.sub(r"<!\[CDATA\[|\]\]>", "", card.text), "utf-8")
        settings += [f"SLHA:file = {folder / 'card.slha'}", "SLHA:verbose = 0"]
        settings += ["SLHA:allowUserOverride = on"]  # Its tables do not undo the next lines.
    if signal or not by_pythia:
        settings += [f"{code}:mayDecay = off" for code in _ELECTROWEAKINOS]
    masses = {code: abs(card.masses[code]) for code in _ELECTROWEAKINOS if code in card.masses}
    return Shower(settings, signal, masses)


def showered(
    part: Part, shower: Shower, rng: np.random.Generator
) -> Iterator[tuple[Record, Truth | None]]:
    """Batches of whole events, each with the products of the decays that we did."""
    source = ["Beams:frameType = 4", f"Beams:LHEF = {part.path}"]
    if not (pythia := started([*source, *shower.settings], rng)):
        return
    while len(batch := pythia.nextBatch(_BATCH, "skip")):
        particles, flat = flattened(batch.prt)
        starts = np.searchsorted(particles.event, particles.event)
        first_mother = np.asarray(flat.mother1)
        places = np.rint(ak.to_numpy(batch.info.weights[:, 0])).astype(int) - 1
        record = Record(
            particles,
            np.asarray(flat.status) > 0,
            np.where(first_mother > 0, starts + first_mother, -1),
            np.asarray(flat.m),
            part.weight[places],
        )
        yield _decayed(record, shower.signal, rng) if shower.signal else (record, None)


def _matching(path: Path, header: str) -> tuple[str, ...]:
    if not (shower := run_card(header, "parton_shower")):
        return _BELOW_THE_SCALE if "powheg" in header.lower() else ()
    if shower != "pythia8":
        raise InputError(
            f"{path}: these MC@NLO events are valid only with the shower {shower.upper()}. "
            "Give its HepMC file, or set parton_shower = PYTHIA8"
        )
    return _MC_AT_NLO


def _our_decays(card: Card, *, phase_space: bool, needed: bool) -> Signal | None:
    """Nothing, where Pythia must follow the card's tables instead."""
    try:
        spectrum = card.spectrum(needs_mixing=False)
        return Signal(spectrum, slha_decays(card, spectrum, phase_space=phase_space), 1.0)
    except InputError as error:
        if needed and not isinstance(error, ForeignDecayError):
            raise
        if needed:
            logging.getLogger("inomass").warning(
                f"{error}. So Pythia does all decays, by phase space and without spin correlations"
            )
        return None


def _decayed(record: Record, signal: Signal, rng: np.random.Generator) -> tuple[Record, Truth]:
    codes = np.abs(record.particles.pdg_id)
    groups = [np.flatnonzero(record.final & (codes == each)) for each in signal.decays]
    parents = [record.particles.take(rows) for rows in groups]
    truth = cascade(parents, len(record.weight), signal.spectrum.mass, signal.decays, rng)
    return record._replace(final=record.final & ~np.isin(codes, list(signal.decays))), truth
