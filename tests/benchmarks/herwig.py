"""Winos from Herwig 7.3 in Delphes's CMS card. Herwig does the decays too, with their spins.

They need `Herwig` and `DelphesHepMC2` on the path, and Herwig's default parton densities.
LHAPDF must also have `NNPDF31_lo_as_0118`, which is the one that is used.
"""

import subprocess

import numpy as np
from delphes import DECAYS, program, slim_card
from files import FOLDER

from inomass.simulation.spectrum import Spectrum

MASSES = 83, 124, 127
# In the ratio of their cross-sections. Herwig makes one charge at a time.
_EVENTS = {"+": 15_000, "-": 10_000}
_DENSITIES = "HardLOPDF", "HardNLOPDF", "ShowerLOPDF", "ShowerNLOPDF", "MPIPDF", "RemnantPDF"
_SETTINGS = """
read snippets/PPCollider.in
{densities}
read MSSM.model
cd /Herwig/NewPhysics
set HPConstructor:IncludeEW Yes
set HPConstructor:Processes Exclusive
{quarks}
insert HPConstructor:Outgoing 0 /Herwig/Particles/~chi_20
insert HPConstructor:Outgoing 1 /Herwig/Particles/~chi_1{charge}
insert HPConstructor:Excluded 0 /Herwig/Particles/H{charge}
clear NewModel:DecayParticles
insert NewModel:DecayParticles 0 /Herwig/Particles/~chi_20
insert NewModel:DecayParticles 0 /Herwig/Particles/~chi_1+
set NewModel:WhichOffshell Selected
setup MSSM/Model spectrum.slha
set /Herwig/Shower/ShowerHandler:MPIHandler NULL
clear /Herwig/Generators/EventGenerator:AnalysisHandlers
read snippets/HepMC.in
set /Herwig/Analysis/HepMC:PrintEvent 10000000
set /Herwig/Analysis/HepMC:Filename events.hepmc
cd /Herwig/Generators
set EventGenerator:EventHandler:LuminosityFunction:Energy 13600.0
saverun winos EventGenerator
"""


def files(count):
    """The first so many, of each charge in turn. Each is made when it is first needed."""
    return [_made(index // 2 + 1, "+-"[index % 2]) for index in range(count)]


def _made(batch, charge):
    folder = FOLDER / "herwig"
    path, seed = folder / f"winos{charge}{batch}.root", f"{batch}{_EVENTS[charge]}"
    if path.exists():
        return path
    folder.mkdir(parents=True, exist_ok=True)
    densities = [f"set /Herwig/Partons/{each}:PDFName NNPDF31_lo_as_0118" for each in _DENSITIES]
    quarks = [
        f"insert HPConstructor:Incoming 0 /Herwig/Particles/{each}"
        for each in ("u", "ubar", "d", "dbar")
    ]
    (folder / "winos.in").write_text(
        _SETTINGS.format(densities="\n".join(densities), quarks="\n".join(quarks), charge=charge)
    )
    (folder / "spectrum.slha").write_text(_spectrum())
    (folder / "card.tcl").write_text(f"set RandomSeed {seed}\n{slim_card('CMS')}")
    for name in ("events.hepmc", "events.part"):
        (folder / name).unlink(missing_ok=True)
    for command in (
        [program("Herwig"), "read", "winos.in"],
        [program("Herwig"), "run", "winos.run", "-q", "-N", str(_EVENTS[charge]), "-s", seed],
        [program("DelphesHepMC2"), "card.tcl", "events.part", "events.hepmc"],
    ):
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
    (folder / "events.hepmc").unlink()
    return (folder / "events.part").rename(path)


def _spectrum():
    """Winos over a bino, with enough higgsino in them to decay through the W and the Z."""
    spectrum = Spectrum.at_tree_level(85, 130, 600, 10)
    sfermions = [1000000 + i for i in (*range(1, 7), *range(11, 17))]
    sfermions += [2000000 + i for i in (*range(1, 7), 11, 13, 15)]
    masses = spectrum.masses | dict(zip((1000022, 1000023, 1000024), MASSES, strict=True))
    masses |= dict.fromkeys([1000021, 35, 36, 37, *sfermions], 2e4) | {25: 125}
    blocks = {
        "MODSEL": {1: 0},
        "MINPAR": {3: 10},
        "HMIX": {1: 600, 2: 10},
        "ALPHA": {"": -0.1},
        "MSOFT": {1: 85, 2: 130, 3: 2e4},
        "MASS": masses,
    } | {name: {"3 3": 0} for name in ("AU", "AD", "AE")}
    matrices = {"NMIX": spectrum.neutralino_mixing, "UMIX": spectrum.u_mixing}
    matrices |= {"VMIX": spectrum.v_mixing}
    matrices |= dict.fromkeys(("STOPMIX", "SBOTMIX", "STAUMIX"), np.eye(2))
    for name, matrix in matrices.items():
        blocks[name] = {f"{i + 1} {j + 1}": value for (i, j), value in np.ndenumerate(matrix)}
    lines = [
        line
        for name, block in blocks.items()
        for line in (f"BLOCK {name}", *(f" {key} {value}" for key, value in block.items()))
    ]
    return "\n".join([*lines, "DECAY 1000022 0"]) + DECAYS
