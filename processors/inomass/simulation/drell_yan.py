"""Pairs of electroweakinos from an off-shell W or Z, whose hardest jet follows the matrix element.

Pythia corrects its shower to the matrix element for a single boson, but not for a pair of
electroweakinos. A soft-lepton search sees only the few pairs that recoil against a hard jet, so
here Pythia makes the boson, and we turn it into the pair.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import vector

from inomass.kinematics.arrays import Floats, as_vectors
from inomass.simulation.cascades import Particles, joined
from inomass.simulation.pythia import generate
from inomass.simulation.spectrum import CHARGINO1, LSP, NEUTRALINO2, Spectrum


class Production(NamedTuple):
    """A `boson` that gives χ̃₂⁰ and a `partner`, by their PDG codes, through a vector current.

    Pythia's `settings` give the rate to one pair of leptons. The electroweakinos' is so many times
    that, `over_leptons`, far above their threshold.
    """

    boson: int
    partner: int
    over_leptons: float
    settings: tuple[str, ...]


# Winos couple with both chiralities, and each √2 times as much as eν.
WINO_PAIRS = Production(24, CHARGINO1, 4, ("WeakSingleBoson:ffbar2W = on", "24:onIfAny = 11"))
# The two neutral higgsinos form a Dirac particle, both of whose chiralities couple like a neutrino.
NEUTRAL_HIGGSINOS = Production(
    23, LSP, 2, ("WeakSingleBoson:ffbar2gmZ = on", "WeakZ0:gmZmode = 2", "23:onIfAny = 12")
)


def off_shell_pairs(
    production: Production,
    spectrum: Spectrum,
    events: int,
    energy: float,
    rng: np.random.Generator,
    shower: Sequence[str],
) -> tuple[Particles, Floats, float]:
    """Undecayed pairs, with the partons that they recoil against.

    Parameters
    ----------
    production
        Which pairs.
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
    boson, partner = production.boson, production.partner
    m2, mc = spectrum.mass(NEUTRALINO2), spectrum.mass(partner)
    settings = [f"{boson}:onMode = off", *production.settings, f"{boson}:mayDecay = off"]
    settings += [f"PhaseSpace:mHatMin = {m2 + mc}", *shower]
    final, _, cross_section = generate(settings, events, energy, rng)
    is_w = np.abs(final.pdg_id) == boson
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
        Particles(bosons.event, np.sign(bosons.pdg_id) * partner, bosons.momenta - neutralino),
    ]
    mean = float(weight.mean())
    return joined([*pair, partons]), weight / mean, production.over_leptons * cross_section * mean
