"""Pythia 8, which makes the hard process and the initial-state radiation."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from inomass.errors import InputError, RunError
from inomass.simulation.cascades import Particles
from inomass.simulation.slha import slha_text
from inomass.simulation.spectrum import CHARGINO1, NEUTRALINO2, Spectrum

_PICOBARNS_PER_MILLIBARN = 1e9
_COMMON = ("Print:quiet = on", "PartonLevel:MPI = off", "Check:event = off")


class PythiaEvents(NamedTuple):
    """The final particles, the Z bosons as first produced, and the cross-section in pb."""

    final: Particles
    z_bosons: Particles
    cross_section: float


def started(settings: Sequence[str], rng: np.random.Generator) -> Any:
    """A Pythia without an underlying event that is ready to run, or None if it cannot start."""
    import pythia8mc

    pythia = pythia8mc.Pythia("", False)
    seed = ["Random:setSeed = on", f"Random:seed = {rng.integers(1, 900_000_000)}"]
    for line in (*_COMMON, *seed, *settings):
        if not pythia.readString(line):
            raise InputError(f"Pythia does not know the setting {line!r}")
    return pythia if pythia.init() else None


def cross_section_of(pythia: Any) -> float:
    """In pb, as estimated from the events so far."""
    return float(pythia.infoPython().sigmaGen() * _PICOBARNS_PER_MILLIBARN)


def flattened(batch: ak.Array) -> tuple[Particles, ak.Array]:
    """All particles of Pythia's events in one list: as ours, and with all of Pythia's fields."""
    flat = ak.flatten(batch)
    momenta = np.column_stack([np.asarray(flat.p[name]) for name in ("px", "py", "pz", "e")])
    event = np.repeat(np.arange(len(batch)), np.asarray(ak.num(batch)))
    return Particles(event, np.asarray(flat.id, np.int64), momenta), flat


def generate(
    settings: Sequence[str], events: int, energy: float, rng: np.random.Generator
) -> PythiaEvents:
    """Proton collisions at `energy` TeV, without hadronisation or an underlying event."""
    beams = ["HadronLevel:all = off", f"Beams:eCM = {1000 * energy}"]
    if not (pythia := started([*beams, *settings], rng)):
        raise InputError(f"Pythia cannot produce this process at {energy:g} TeV")
    batch = pythia.nextBatch(events, "skip").prt
    if len(batch) != events:
        raise RunError(f"Pythia made {len(batch)} of {events} events")
    everything, flat = flattened(batch)
    status = np.asarray(flat.status)
    return PythiaEvents(
        everything.take(np.flatnonzero(status > 0)),
        everything.take(np.flatnonzero((status == -22) & (everything.pdg_id == 23))),
        cross_section_of(pythia),
    )


def electroweakino_pairs(
    spectrum: Spectrum,
    events: int,
    energy: float,
    rng: np.random.Generator,
    extra_settings: Sequence[str] = (),
) -> tuple[list[Particles], float]:
    """Undecayed pairs, grouped by species, and their cross-section in pb.

    Pythia would decay them by flat phase space whatever it is told, so `cascade` does that.
    """
    final, _, cross_section = electroweakino_events(spectrum, events, energy, rng, extra_settings)
    return split_species(final, spectrum)[0], cross_section


def split_species(final: Particles, spectrum: Spectrum) -> tuple[list[Particles], Particles]:
    """The electroweakinos, grouped by species, and all other particles."""
    species = np.abs(final.pdg_id)
    others = final.take(np.flatnonzero(~np.isin(species, list(spectrum.masses))))
    return [final.take(np.flatnonzero(species == each)) for each in spectrum.masses], others


def electroweakino_events(
    spectrum: Spectrum,
    events: int,
    energy: float,
    rng: np.random.Generator,
    extra_settings: Sequence[str] = (),
) -> PythiaEvents:
    """Undecayed pairs, with the partons that they recoil against."""
    settings = ["SLHA:verbose = 0", "PartonLevel:FSR = off", "SUSY:qqbar2chi+-chi0 = on"]
    if spectrum.simplified:
        settings += [f"SUSY:idA = {NEUTRALINO2}", f"SUSY:idB = {CHARGINO1}"]
    else:
        settings += ["SUSY:qqbar2chi0chi0 = on", "SUSY:qqbar2chi+chi- = on"]
    settings += [f"{pdg_id}:mayDecay = off" for pdg_id in spectrum.masses]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spectrum.slha")
        path.write_text(slha_text(spectrum))
        settings += [f"SLHA:file = {path}", *extra_settings]
        return generate(settings, events, energy, rng)
