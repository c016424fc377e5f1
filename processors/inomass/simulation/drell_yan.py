"""Wino pairs from an off-shell W, whose hardest jet follows the matrix element.

Pythia corrects its shower to the matrix element for a single boson, but not for a pair of
electroweakinos. A soft-lepton search sees only the few pairs that recoil against a hard jet, so
here Pythia makes the W*, and we turn it into the pair.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import vector

from inomass.kinematics.arrays import Floats, as_vectors
from inomass.simulation.cascades import Particles, joined
from inomass.simulation.pythia import generate
from inomass.simulation.spectrum import CHARGINO1, NEUTRALINO2, Spectrum

_W = 24
# Pythia's rate is that of W* → eν. Winos couple with both chiralities, and each √2 times as much.
_OVER_LEPTONS = 4
_SETTINGS = ("WeakSingleBoson:ffbar2W = on", "24:onMode = off", "24:onIfAny = 11")


def wino_pairs(
    spectrum: Spectrum, events: int, energy: float, rng: np.random.Generator, shower: Sequence[str]
) -> tuple[Particles, Floats, float]:
    """Undecayed χ̃₁±χ̃₂⁰ pairs, with the partons that they recoil against.

    Parameters
    ----------
    spectrum
        Gives the two masses.
    events
        Their number, N.
    energy
        That of the collisions, in TeV.
    rng
        Seeds Pythia, and draws the pair's axis.
    shower
        Further settings of Pythia.

    Returns
    -------
    tuple
        The particles; the events' weights, of mean one and shape (N,); the cross-section in pb.
    """
    m2, mc = spectrum.mass(NEUTRALINO2), spectrum.mass(CHARGINO1)
    settings = [*_SETTINGS, "24:mayDecay = off", f"PhaseSpace:mHatMin = {m2 + mc}", *shower]
    final, _, cross_section = generate(settings, events, energy, rng)
    is_w = np.abs(final.pdg_id) == _W
    bosons, partons = final.take(np.flatnonzero(is_w)), final.take(np.flatnonzero(~is_w))

    w = as_vectors(bosons.momenta)
    mass = w.tau
    e2 = (mass**2 + m2**2 - mc**2) / (2 * mass)
    p = np.sqrt(np.maximum(e2**2 - m2**2, 0))
    cosine, phi = rng.uniform(-1, 1, events), rng.uniform(-np.pi, np.pi, events)
    # The vector current's rate over that of a massless pair, at this angle to the beams.
    weight = 6 * p * (e2 * (mass - e2) + m2 * mc + (p * cosine) ** 2) / mass**3

    at_rest: Any = vector.array(
        {"rho": p * np.sqrt(1 - cosine**2), "phi": phi, "z": p * cosine, "t": e2}
    )
    # Two boosts, across the beams and then along them, make that angle Collins and Soper's.
    across = vector.array({"x": w.x, "y": w.y, "z": np.zeros(events), "tau": mass})
    moving = at_rest.boost_p4(across).boostZ(beta=w.z / w.t)
    neutralino = np.column_stack([moving.x, moving.y, moving.z, moving.t])
    pair = [
        Particles(bosons.event, np.full(events, NEUTRALINO2), neutralino),
        Particles(bosons.event, np.sign(bosons.pdg_id) * CHARGINO1, bosons.momenta - neutralino),
    ]
    mean = float(weight.mean())
    return joined([*pair, partons]), weight / mean, _OVER_LEPTONS * cross_section * mean
