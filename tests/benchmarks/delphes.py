"""Samples from Pythia and Delphes alone, with no code of ours but the spectrum file.

They need `DelphesPythia8` on the path, with `cards/` beside its folder, as conda-forge has it,
and PYTHIA8DATA to name that Pythia's `xmldoc`.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from files import FOLDER

from inomass.simulation.slha import slha_text
from inomass.simulation.spectrum import Spectrum

DECAYS = """
DECAY 1000023 1e-6
 0.5 3 1000022 11 -11
 0.5 3 1000022 13 -13
DECAY 1000024 1e-6
 0.5 3 1000022 -11 12
 0.5 3 1000022 -13 14
"""
_SIGNAL = "SUSY:qqbar2chi+-chi0 = on", "SUSY:idA = 1000023", "SUSY:idB = 1000024"
_Z = (
    *("WeakBosonAndParton:qqbar2gmZg = on", "WeakBosonAndParton:qg2gmZq = on"),
    *("PhaseSpace:pTHatMin = 15", "23:mMin = 60", "23:onMode = off", "23:onIfAny = 11 13"),
)
_Z_EVENTS = 20_000


def program(name):
    return shutil.which(name) or sys.exit(f"{name} is not on the path")


def slim_card(name):
    """A stock card, without the jets and the branches that the mass fit does not read."""
    folder = Path(program("DelphesHepMC2")).parents[1] / "cards"
    jet_modules = (
        "GenJetFinder|FastJetFinder|FatJetFinder|JetEnergyScale|JetFlavorAssociation|BTagging"
        "|TauTagging|ScalarHT"
    )
    unread = (
        rf"(?m)^ *({jet_modules}|add InputArray JetEnergyScale/.*"
        r"|add Branch \S+ (?!(Electron|Muon|MissingET) ).*)$"
    )
    return re.sub(unread, "", (folder / f"delphes_card_{name}.tcl").read_text())


class DelphesSample(NamedTuple):
    """`strange_decays` is Pythia's default: it decays K⁰s and Λs, wherever they are by then."""

    masses: tuple[float, float, float]
    card: str
    energy: float
    events: int
    strange_decays: bool = False
    underlying_event: bool = False

    def files(self):
        """Of the signal and of the Z. Each is made when it is first needed."""
        folder = FOLDER / f"delphes_{self.card}_{self.masses[0]}"
        folder.mkdir(parents=True, exist_ok=True)
        spectrum = folder / "spectrum.slha"
        spectrum.write_text(slha_text(Spectrum.from_masses(*self.masses)) + DECAYS)
        signal = [*_SIGNAL, f"SLHA:file = {spectrum}"]
        return (
            self._made(folder / "signal.root", signal, self.events),
            self._made(folder / "z.root", _Z, _Z_EVENTS),
        )

    def _made(self, path, process, events):
        if path.exists():
            return path
        path.with_suffix(".tcl").write_text(slim_card(self.card))
        settings = [
            *process,
            *(f"Main:numberOfEvents = {events}", f"Beams:eCM = {1000 * self.energy}"),
            *("Random:setSeed = on", f"Random:seed = {round(self.masses[0])}"),
            f"PartonLevel:MPI = {self.underlying_event}",
            f"ParticleDecays:limitTau0 = {not self.strange_decays}",
        ]
        path.with_suffix(".cmnd").write_text("\n".join(settings) + "\n")
        path.with_suffix(".part").unlink(missing_ok=True)
        arguments = map(path.with_suffix, (".tcl", ".cmnd", ".part"))
        subprocess.run([program("DelphesPythia8"), *arguments], capture_output=True, check=True)
        return path.with_suffix(".part").rename(path)
