"""MadGraph's squared matrix elements, compiled as a library."""

import contextlib
import ctypes
import os
import re
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from inomass.kinematics.arrays import Floats

ALPHA_S = 0.118  # That of MadGraph's parameter card.
_FORTRAN_FLAGS = "-w -fPIC -O2 -std=legacy -ffixed-line-length-132"


class Subprocess(NamedTuple):
    """`codes` are the PDG codes of the two partons, the four leptons and any jet."""

    codes: tuple[int, ...]
    routine: Any

    def squared(self, momenta: Floats) -> Floats:
        """|M|², averaged over spins and colours, for momenta of shape (events, codes, 4)."""
        rows = np.ascontiguousarray(np.roll(momenta, 1, axis=2))  # MadGraph has the energy first.
        values = np.zeros(len(rows))
        source, target = rows.ctypes.data, values.ctypes.data
        for i in range(len(rows)):
            self.routine(source + i * rows.strides[0], target + i * values.strides[0])
        return values


def subprocesses(card: Path, work: Path) -> list[Subprocess]:
    """Those of a MadGraph card. `mg5_aMC` and `gfortran` must be on the path."""
    folder = work.resolve() / card.stem
    if not (path := folder / "matrix.so").exists():
        script = folder.with_suffix(".mg5")
        script.write_text(f"{card.read_text('utf-8')}output standalone {folder} --prefix=int -f\n")
        environment = os.environ | {"FFLAGS": _FORTRAN_FLAGS}
        subprocess.run(["mg5_aMC", script], cwd=work, env=environment, check=True)
        sources = sorted(folder.glob("SubProcesses/P*/matrix.f"))
        libraries = [f"-L{folder / 'lib'}", "-ldhelas", "-lmodel"]
        compiler = ["gfortran", *_FORTRAN_FLAGS.split(), "-shared", "-o", str(path)]
        subprocess.run([*compiler, *map(str, sources), *libraries], check=True)

    library = ctypes.CDLL(str(path))
    parameters = str(folder / "Cards" / "param_card.dat").ljust(512).encode()
    with contextlib.chdir(folder):  # It writes a log.
        library.m0_initialisemodel_(parameters, ctypes.c_size_t(len(parameters)))
    listing = re.sub(r"\nC {6}", " ", (folder / "SubProcesses" / "all_matrix.f").read_text())
    found = []
    for codes, prefix in re.findall(r"C +PY .*? : \((.*?)\) +# +(M\d+_)", listing):
        routine = getattr(library, f"{prefix.lower()}smatrix_")
        routine.argtypes, routine.restype = 2 * [ctypes.c_void_p], None
        found.append(Subprocess(tuple(map(int, codes.split(","))), routine))
    return found
