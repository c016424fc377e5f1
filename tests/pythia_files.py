"""LHE and HepMC files of Pythia's events, as other generators would hand them over."""

import tempfile
from pathlib import Path

import awkward as ak
import numpy as np
import pyhepmc

from inomass.simulation.pythia import started
from inomass.simulation.slha import slha_text
from inomass.simulation.spectrum import Spectrum

TO_LEPTONS = """DECAY 1000023 0.001
 0.5 3 1000022 11 -11
 0.5 3 1000022 13 -13
DECAY 1000024 0.001
 0.5 3 1000022 -11 12
 0.5 3 1000022 -13 14
"""
WINOS = ["SUSY:qqbar2chi+-chi0 = on", "SUSY:idA = 1000023", "SUSY:idB = 1000024"]
UNDECAYED = ["1000023:mayDecay = off", "1000024:mayDecay = off", "SLHA:allowUserOverride = on"]
Z_TO_MUONS = [
    "WeakSingleBoson:ffbar2gmZ = on",
    "23:mMin = 60",
    "23:onMode = off",
    "23:onIfAny = 13",
]


def wino_card(masses, tables=TO_LEPTONS):
    stable = slha_text(Spectrum.from_masses(*masses))
    return stable.replace("DECAY 1000023 0\n", "").replace("DECAY 1000024 0\n", "") + tables


def pythia(settings, card=None, energy=13.6, seed=1):
    with tempfile.TemporaryDirectory() as folder:
        if card:
            Path(folder, "card.slha").write_text(card)
            settings = [f"SLHA:file = {folder}/card.slha", "SLHA:verbose = 0", *settings]
        return started([f"Beams:eCM = {1000 * energy}", *settings], np.random.default_rng(seed))


def picobarns(generator):
    info = generator.infoPython()
    return 1e9 * info.sigmaGen(), 1e9 * info.sigmaErr()


def hepmc_events(generator, events):
    """Whole events. Each particle keeps its first mother, and the rate is the running one."""
    for first in range(0, events, 100):
        batch = generator.nextBatch(min(100, events - first), "skip").prt[:, 1:]
        flat, ends = ak.flatten(batch), np.cumsum(ak.to_numpy(ak.num(batch)))
        status = np.where(flat.status > 0, 1, np.where(flat.status == -12, 4, 2))
        momenta = [np.asarray(flat.p[name]) for name in ("px", "py", "pz", "e")]
        columns = [*momenta, *map(np.asarray, (flat.m, flat.id, status, flat.mother1))]
        for number, own in enumerate(zip(*(np.split(c, ends[:-1]) for c in columns), strict=True)):
            event = pyhepmc.GenEvent()
            event.from_hepevt(first + number, *_mothers_first(*own))
            event.weights = [1.0]
            state_cross_section(event, *picobarns(generator))
            yield event


def _mothers_first(*columns):
    """The last column has each mother's row, from 1. Pythia lists some after their daughters."""
    mothers = np.append(0, columns[-1])
    ancestor, generation = columns[-1], np.zeros(len(columns[-1]))
    while ancestor.any():
        ancestor, generation = mothers[ancestor], generation + (ancestor > 0)
    order = np.argsort(generation, kind="stable")
    renumbered = np.append(0, np.argsort(order) + 1)[columns[-1][order]]
    return *(each[order] for each in columns[:-1]), np.column_stack([renumbered, renumbered])


def state_cross_section(event, value, error):
    event.cross_section = pyhepmc.GenCrossSection()
    event.cross_section.set_cross_section(value, error)


def write_hepmc(path, events, version=3):
    with pyhepmc.open(path, "w", format=f"hepmc{version}") as file:
        for event in events:
            file.write(event)
    return path


def hard_events(settings, events, card=None):
    """The scale and the particle lines of each hard process, and the cross-section in pb."""
    generator, found = pythia(["PartonLevel:all = off", *settings], card), []
    for _ in range(events):
        assert generator.next()
        lines = []
        for each in (generator.process[row] for row in range(3, generator.process.size())):
            status = -1 if each.status() == -21 else 1 if each.isFinal() else 2
            mothers = [max(mother - 2, 0) for mother in (each.mother1(), each.mother2())]
            momenta = each.px(), each.py(), each.pz(), each.e(), each.m()
            numbers = each.id(), status, *mothers, each.col(), each.acol(), *momenta, 0, 9
            lines.append(" ".join(map(str, numbers)))
        found.append((generator.process.scale(), lines))
    return found, picobarns(generator)[0]


def write_lhe(path, events, cross_sections, *, header="", strategy=3, weights=(1,), processes=(1,)):
    """`weights` and `processes` are used in turn. The header is as ill-formed as MadGraph's."""
    lines = ['<LesHouchesEvents version="3.0">', "<header>", "# 0 < pt && eta", header, "</header>"]
    lines += ["<init>", f"2212 2212 6800 6800 0 0 0 0 {strategy} {len(cross_sections)}"]
    lines += [f"{each} {abs(each) / 100} 1 {i}" for i, each in enumerate(cross_sections, 1)]
    lines += ["<generator name='Pythia' version='8'>a test</generator>", "</init>"]
    for i, (scale, particles) in enumerate(events):
        process, weight = processes[i % len(processes)], weights[i % len(weights)]
        lines += ["<event>", f"{len(particles)} {process} {weight} {scale} 0.0078 0.118"]
        lines += [*particles, "# a comment", "</event>"]
    path.write_text("\n".join([*lines, "</LesHouchesEvents>", ""]))
    return path
