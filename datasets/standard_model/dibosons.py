"""Weighted diboson events from the matrix elements, as an LHE file for Pythia."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats, Integers, as_vectors
from inomass.simulation.standard_model.stored import ENERGY
from standard_model import phase_space
from standard_model.matrix_elements import ALPHA_S, Subprocess
from standard_model.partons import GLUON, density, energy_slope, strong_coupling
from standard_model.phase_space import JET, LEAST_MASS, Line

# In GeV. A harder jet comes from the matrix element, and a softer one from the shower.
MERGING_SCALE = 30.0
_PICOBARNS = 0.3893794e9  # In GeV⁻².
_SECOND_GENERATION = {1: 3, 2: 4, -1: -3, -2: -4, GLUON: GLUON}
_MASSIVE = 6, 24
_TRIES = 20_000
# Each kept event is chosen from about so many tries' worth of its chance, which evens the weights.
_TRIES_PER_EVENT = 100
_LINES = {
    (11, 11, 13, 14): (phase_space.Z_OR_PHOTON, phase_space.W, phase_space.W),
    (11, 12, 13, 14): (phase_space.W, phase_space.W, phase_space.Z),
    (11, 11, 13, 13): (phase_space.Z_OR_PHOTON, phase_space.Z_OR_PHOTON, phase_space.Z),
    (11, 11, 14, 14): (phase_space.Z_OR_PHOTON, phase_space.Z, phase_space.Z),
}


class HardEvents(NamedTuple):
    """`momenta` and `codes` are those of a `Subprocess`, and `weight` is in pb.

    `shower_limit` is the pT in GeV of the hardest emission that the shower may add.
    """

    momenta: Floats
    codes: Integers
    weight: Floats
    slope: Floats
    shower_limit: Floats


def hard_events(
    processes: list[Subprocess], events: int, rng: np.random.Generator, *, jet: bool
) -> HardEvents:
    """About so many events, which favour what the searches select."""
    processes = [each for each in processes if len(each.codes) == 6 + jet]
    leptons: Any = tuple(sorted(abs(code) for code in processes[0].codes[2:6]))
    lines: tuple[Line, Line, Line] = _LINES[leptons]
    mixture = phase_space.channels(*lines, jet=jet)
    interest = partial(_interest, np.array(leptons) % 2 == 1)
    rounds = max(events * _TRIES_PER_EVENT // (_TRIES * len(mixture)), 1)
    parts, scale = [], 0.0
    for _ in range(rounds):
        momenta, volume = phase_space.draw(mixture, _TRIES, lambda p: interest(p) > 0, rng)
        batch = _weighted(processes, momenta, volume / rounds, rng)
        wanted = batch.weight * interest(momenta)
        scale = scale or _scale_for(wanted, events / rounds)
        chance = np.minimum(scale * wanted, 1)
        kept = rng.random(len(chance)) < chance
        batch = HardEvents(*(column[kept] for column in batch))
        parts.append(batch._replace(weight=batch.weight / chance[kept]))
    return HardEvents(*map(np.concatenate, zip(*parts, strict=True)))


def cross_sections(final: Floats, volume: Floats, luminosity: Floats) -> tuple[Floats, Floats]:
    """The momenta with the two partons' in front, and each event's pb for each unit of |M|².

    `volume` is that of `phase_space.draw`, and `luminosity` the product of the partons' x f(x).
    """
    beams = _parton_energies(final)
    incoming = beams.T[:, :, None] * [[0, 0, 1, 1], [0, 0, -1, 1]]
    # Either proton can give the first parton, which doubles the rate.
    flux = 2 * luminosity / (4 * beams[0] * beams[1]) ** 2
    weight = _PICOBARNS * flux * volume * (2 * np.pi) ** (4 - 3 * final.shape[1])
    return np.concatenate([incoming, final], axis=1), weight


def _parton_energies(final: Floats) -> Floats:
    _, _, pz, energy = final.sum(axis=1).T
    return np.array([(energy + pz) / 2, (energy - pz) / 2])


def write_lhe(events: HardEvents, path: Path) -> None:
    """Each event's weight is its place, from 1."""
    beam = 500 * ENERGY
    with path.open("w") as file:
        file.write(f'<LesHouchesEvents version="1.0">\n<init>\n2212 2212 {beam} {beam} 0 0 0 0 4 1')
        file.write("\n1 0 1 1\n</init>\n")
        for place, (momenta, codes, _, _, scale) in enumerate(zip(*events, strict=True), 1):
            file.write(f"<event>\n{len(codes)} 1 {place} {scale} -1 -1\n")
            file.writelines(_lhe_lines(momenta.tolist(), codes.tolist()))
            file.write("</event>\n")
        file.write("</LesHouchesEvents>\n")


def _lhe_lines(momenta: list[list[float]], codes: list[int]) -> Iterator[str]:
    """One quark line with at most one gluon has a single colour flow."""
    gluon = codes.index(GLUON) if GLUON in codes else None
    for place, (code, (px, py, pz, energy)) in enumerate(zip(codes, momenta, strict=True)):
        incoming, colour = place < 2, (0, 0)
        if code == GLUON:
            colour = (502, 501) if incoming else (501, 502)
        elif abs(code) < 7:
            line = 501 if gluon is None or (code > 0) == incoming else 502
            colour = (line, 0) if code > 0 else (0, line)
        mass = np.sqrt(energy**2 - px**2 - py**2 - pz**2) if abs(code) in _MASSIVE else 0
        history = "-1 0 0" if incoming else "1 1 2"
        yield f"{code} {history} {colour[0]} {colour[1]} {px} {py} {pz} {energy} {mass} 0 9"
        yield "\n"


def _scale_for(wanted: Floats, count: float) -> float:
    """The factor on `wanted` that keeps `count` events, when no chance can exceed one."""
    scale = count / wanted.sum()
    for _ in range(20):
        scale *= count / np.minimum(scale * wanted, 1).sum()
    return float(scale)


def _interest(charged: Any, momenta: Floats) -> Any:
    """How much more often an event is kept. It is zero outside the sample's cuts."""
    all_four = as_vectors(momenta[:, :JET])
    transverse = all_four.x + 1j * all_four.y
    central = charged & (np.abs(all_four.eta) < 2.8)
    allowed = _parton_energies(momenta).max(axis=0) < 490 * ENERGY
    jet = np.zeros(len(momenta))
    if momenta.shape[1] > JET:
        parton = as_vectors(momenta[:, JET])
        jet = parton.rho
        allowed &= (jet > MERGING_SCALE) & (np.abs(parton.eta) < 5)
        central &= np.column_stack([parton.deltaR(all_four[:, i]) > 0.25 for i in range(JET)])
    seen = (central & (all_four.rho > 2.5)).sum(axis=1)

    # Taus can turn most of the jet's recoil into MET.
    met = np.maximum(np.abs(transverse[:, ~charged].sum(axis=1)), 0.7 * jet) + 1
    hard, share = np.minimum(met, 220) / 100, np.abs((transverse * central).sum(axis=1)) / met
    interest = (seen >= 2) * hard**3 / (0.1 + share**2) + (seen >= 3) * (0.03 + hard**2)
    for one, other in ((0, 1), (2, 3)):
        if charged[one] and charged[other]:
            mass = (all_four[:, one] + all_four[:, other]).tau
            allowed &= mass > LEAST_MASS
            interest *= np.where(mass > 78, 0.4, np.minimum(0.25 + mass / 16, 1))
    return interest * allowed


def _weighted(
    processes: list[Subprocess], final: Floats, volume: Floats, rng: np.random.Generator
) -> HardEvents:
    """Give each event one subprocess, by its partons' densities, and its cross-section."""
    count, x, vectors = len(final), _parton_energies(final) / (500 * ENERGY), as_vectors(final)
    bosons = [(vectors[:, i] + vectors[:, i + 1]).Mt for i in (0, 2)]
    jet = vectors[:, JET].rho if final.shape[1] > JET else np.zeros(count)
    scale = np.maximum((sum(bosons) + jet) / 2, 5)  # Half the sum of the transverse masses.

    codes = {*_SECOND_GENERATION, *_SECOND_GENERATION.values()}
    one, two = ({code: density(code, each, scale) for code in codes} for each in x)
    luminosities = np.cumsum(
        [
            one[a] * two[b] + one[_SECOND_GENERATION[a]] * two[_SECOND_GENERATION[b]]
            for a, b, *_ in (each.codes for each in processes)
        ],
        axis=0,
    )
    choice = (luminosities < rng.random(count) * luminosities[-1]).sum(axis=0)
    momenta, weight = cross_sections(final, volume, luminosities[-1])
    for index, process in enumerate(processes):
        weight[choice == index] *= process.squared(momenta[choice == index])
    if final.shape[1] > JET:
        weight *= strong_coupling(scale) / ALPHA_S
    chosen = np.array([each.codes for each in processes])[choice]
    slope = energy_slope(chosen.T[:2], x, scale)
    return HardEvents(momenta, chosen, weight, slope, np.maximum(jet, MERGING_SCALE))
