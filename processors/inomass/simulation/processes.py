"""The signal and each background, as generator truth with a cross-section."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from inomass.config.generator import CharginoDecays, Generator, SimplifiedModel
from inomass.kinematics.arrays import Floats, as_vectors
from inomass.kinematics.constants import ELECTRON, MUON, SIN2_WEAK, Z_MASS, Z_WIDTH
from inomass.kinematics.line_shapes import (
    CHARGINO_CURRENTS,
    NEUTRALINO_CURRENTS,
    CharginoDecay,
    NeutralinoDecay,
)
from inomass.simulation.branching import (
    DecayTable,
    decay_table,
    leptonic_decays,
)
from inomass.simulation.cascades import Particles, Truth, cascade, joined, transverse_sum
from inomass.simulation.drell_yan import NEUTRAL_HIGGSINOS, WINO_PAIRS, off_shell_pairs
from inomass.simulation.non_prompt import with_non_prompt_lepton
from inomass.simulation.pythia import electroweakino_events, generate, split_species
from inomass.simulation.search_signals import (
    chargino_modes,
    dilepton_branching,
    favouring_recoil,
    with_taus_decayed,
)
from inomass.simulation.slha import Card
from inomass.simulation.slha_decays import slha_decays
from inomass.simulation.spectrum import CHARGINO1, Spectrum

# The paper's three cross-sections are Pythia's leading-order ones times this common factor.
PAPER_K_FACTOR = 1.38
# Where jets are not simulated, a b-jet veto on top pairs is stood in for by a flat factor.
TOP_VETO_SURVIVAL = 0.03
# The W couples a chargino to a higgsino-like neutralino with half of a wino's amplitude. Both
# currents are vectors, so the pairs have the same kinematics.
_RATE_OVER_WINOS = {"wino": 1.0, "higgsino": 0.25}
# About the share of χ̃₂⁰χ̃₁⁰ among a higgsino's pairs with a χ̃₂⁰. Weights make it exact.
_NEUTRAL_SHARE = 1 / 3

_GLUON = 21
_PLAIN_GENERATOR = Generator()
_SHOWER = [f"TimeShower:{name} = off" for name in ("QCDshower", "QEDshowerByQ", "QEDshowerByGamma")]
_LEPTONIC_W = ["24:onMode = off", "24:onIfAny = 11 13"]
_WZ = ["WeakDoubleBoson:ffbar2ZW = on", "23:onMode = off", "23:onIfAny = 11 13", *_LEPTONIC_W]
_PLAIN = {
    "zz": [
        "WeakDoubleBoson:ffbar2gmZgmZ = on",
        "23:mMin = 4",
        "23:onMode = off",
        "23:onIfAny = 11 12 13 14 16",
    ],
    "ww": ["WeakDoubleBoson:ffbar2WW = on", *_LEPTONIC_W],
    "ttbar": ["Top:gg2ttbar = on", "Top:qqbar2ttbar = on", *_LEPTONIC_W],
    "z_jet": [
        *("WeakBosonAndParton:qqbar2gmZg = on", "WeakBosonAndParton:qg2gmZq = on"),
        *("PhaseSpace:pTHatMin = 15", "23:mMin = 60", "23:onMode = off", "23:onIfAny = 11 13"),
    ],
}
# Pythia's WZ has no γ*. Its Z is made in slices of mass, and weighted up to Z and γ* together.
_MASS_SLICES = {"wgamma": (4, 6.5, 10, 16, 25, 40, 60), "wz": (60, 1000)}


class Batch(NamedTuple):
    truth: Truth
    weight: Floats
    cross_section: float


@dataclass(frozen=True)
class Signal:
    """`rate_factor` multiplies Pythia's cross-section.

    `neutral_factor` does the same for that of the χ̃₂⁰χ̃₁⁰ pairs of a simplified model's higgsinos.
    """

    spectrum: Spectrum
    decays: DecayTable
    rate_factor: float
    neutral_factor: float = 0.0

    @classmethod
    def of_all_pairs(cls, slha: Path | None, *, phase_space: bool = False) -> Self:
        """The spectrum of an SLHA file, or else the paper's point at the paper's rate."""
        if slha:
            card = Card.read(slha)
            spectrum = card.spectrum()
            return cls(spectrum, slha_decays(card, spectrum, phase_space=phase_space), 1.0)
        spectrum = Spectrum.paper()
        return cls(spectrum, decay_table(spectrum, phase_space=phase_space), PAPER_K_FACTOR)

    @classmethod
    def simplified(
        cls,
        masses: Sequence[float],
        neutralino: NeutralinoDecay,
        chargino: CharginoDecay,
        chargino_decays: CharginoDecays = "e_mu",
        model: SimplifiedModel = "wino",
    ) -> Self:
        decays = leptonic_decays(NEUTRALINO_CURRENTS[neutralino], CHARGINO_CURRENTS[chargino])
        spectrum = Spectrum.from_masses(*masses)
        decays[CHARGINO1], branching = chargino_modes(decays[CHARGINO1][0], chargino_decays)
        pair = dilepton_branching(masses[0], masses[1], NEUTRALINO_CURRENTS[neutralino])
        factor = branching * pair * _RATE_OVER_WINOS[model]
        return cls(spectrum, decays, factor, pair if model == "higgsino" else 0.0)

    def generate(
        self,
        events: int,
        energy: float,
        rng: np.random.Generator,
        settings: Generator = _PLAIN_GENERATOR,
    ) -> Batch:
        spectrum = self.spectrum
        final, weight, cross_section = self._pairs(events, energy, rng, jets=settings.jets)
        if settings.favour_recoil:
            recoil = transverse_sum(split_species(final, spectrum)[0], events)
            final, weight = favouring_recoil(final, weight, np.hypot(*recoil.T), rng)
        parents, radiation = split_species(final, spectrum)
        truth = with_taus_decayed(cascade(parents, events, spectrum.mass, self.decays, rng), rng)
        truth = replace(truth, partons=[*truth.partons, radiation])
        return Batch(truth, weight, cross_section * settings.k_factor)

    def _pairs(
        self, events: int, energy: float, rng: np.random.Generator, *, jets: bool
    ) -> tuple[Particles, Floats, float]:
        """Undecayed pairs, their weights of mean one, and their cross-section in pb."""
        spectrum, neutral = self.spectrum, int(_NEUTRAL_SHARE * events * bool(self.neutral_factor))
        shower = ["PartonLevel:FSR = on", *_SHOWER[1:]] if jets else ["PartonLevel:FSR = off"]
        if jets and spectrum.simplified:
            final, weight, rate = off_shell_pairs(
                WINO_PAIRS, spectrum, events - neutral, energy, rng, shower
            )
        else:
            final, _, rate = electroweakino_events(spectrum, events - neutral, energy, rng, shower)
            weight = np.ones(events - neutral)
        if not neutral:
            return final, weight, rate * self.rate_factor
        more, own, own_rate = off_shell_pairs(
            NEUTRAL_HIGGSINOS, spectrum, neutral, energy, rng, shower
        )
        rates = rate * self.rate_factor / len(weight), own_rate * self.neutral_factor / neutral
        final = joined([final, more._replace(event=more.event + len(weight))])
        weight = np.concatenate([rates[0] * weight, rates[1] * own])
        return final, weight / weight.mean(), float(weight.sum())


def background(
    name: str,
    events: int,
    energy: float,
    rng: np.random.Generator,
    settings: Generator = _PLAIN_GENERATOR,
) -> Batch:
    """A Standard Model process by its name in `docs/simulation.md`, at `energy` TeV."""
    jets = settings.jets
    shower = _SHOWER[1:] if jets else _SHOWER  # Jets need the QCD shower.
    if name == "ttbar_non_prompt":
        truth, weight, cross_section = background("ttbar", events, energy, rng, settings)
        # Either b quark can give the lepton, and then only the other can fail the veto.
        rate = 2 * settings.non_prompt_rate / (1 if jets else TOP_VETO_SURVIVAL**0.5)
        return Batch(with_non_prompt_lepton(truth, rng), weight, cross_section * rate)
    if name in _PLAIN:
        final, _, cross_section = generate(shower + _PLAIN[name], events, energy, rng)
        survival = TOP_VETO_SURVIVAL if name == "ttbar" and not jets else 1
        return Batch(_truth(final, events), np.ones(events), cross_section * survival)

    slices = list(pairwise(_MASS_SLICES[name]))
    groups, weights = [], []
    for (low, high), entries in zip(
        slices, np.array_split(np.arange(events), len(slices)), strict=True
    ):
        if len(entries):
            final, mass, cross_section = _wz(low, high, len(entries), energy, rng, shower)
            groups.append(final._replace(event=entries[final.event]))
            weights.append(cross_section / len(entries) * photon_enhancement(mass))
    weight = np.concatenate(weights)
    return Batch(_truth(joined(groups), events), weight / weight.mean(), float(weight.sum()))


def four_lepton_zz(events: int, energy: float, rng: np.random.Generator) -> Batch:
    """Pairs of Z or γ* that both decay to electrons or muons."""
    settings = [*_SHOWER, *_PLAIN["zz"][:-1], "23:onIfAny = 11 13"]
    final, _, cross_section = generate(settings, events, energy, rng)
    return Batch(_truth(final, events), np.ones(events), cross_section)


def _wz(
    low: float,
    high: float,
    events: int,
    energy: float,
    rng: np.random.Generator,
    shower: Sequence[str],
) -> tuple[Particles, Floats, float]:
    """WZ without γ*: the particles, the Z's mass in each event, and the cross-section in pb."""
    settings = [*shower, *_WZ, f"23:mMin = {low}", f"23:mMax = {high}"]
    final, bosons, cross_section = generate(settings, events, energy, rng)
    return final, as_vectors(bosons.momenta).tau, cross_section


def photon_enhancement(mass: Floats) -> Floats:
    """|Z + γ*|² / |Z|² for a lepton pair from the neutral SU(2) boson; hypercharge is neglected."""
    z = np.array([[SIN2_WEAK - 0.5], [SIN2_WEAK]]) / (mass**2 - Z_MASS**2 + 1j * Z_MASS * Z_WIDTH)
    ratio: Floats = np.sum(np.abs(z - SIN2_WEAK / mass**2) ** 2, axis=0) / np.sum(
        np.abs(z) ** 2, axis=0
    )
    return ratio


def _truth(final: Particles, events: int) -> Truth:
    species = np.abs(final.pdg_id)
    leptons, neutrinos = (
        final.take(np.flatnonzero(np.isin(species, wanted)))
        for wanted in ((ELECTRON, MUON), (12, 14, 16))
    )
    partons = final.take(np.flatnonzero((species < ELECTRON) | (species == _GLUON)))
    return Truth([], leptons, transverse_sum([neutrinos], events), partons=[partons])
