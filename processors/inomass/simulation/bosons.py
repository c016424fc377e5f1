"""How a W and a Z decay, at tree level. Every branching ratio of the package comes from here."""

from collections import defaultdict
from typing import NamedTuple

from inomass.kinematics.constants import SIN2_WEAK


class ZChannel(NamedTuple):
    """Fermions of one kind. `number` includes colour, and `mass` is in GeV."""

    fermions: str
    number: int
    isospin: float
    charge: float
    mass: float = 0.0


# "Leptons" are electrons and muons. The other rows are ν, τ, u, c, d with s, and b.
Z_CHANNELS = (
    ZChannel("leptons", 2, -0.5, -1),
    ZChannel("neutrinos", 3, 0.5, 0),
    ZChannel("other", 1, -0.5, -1, 1.777),
    ZChannel("other", 3, 0.5, 2 / 3),
    ZChannel("other", 3, 0.5, 2 / 3, 1.5),
    ZChannel("other", 6, -0.5, -1 / 3),
    ZChannel("other", 3, -0.5, -1 / 3, 4.8),
)
# Every doublet counts alike, and a quark's in three colours.
W_CHANNELS = {"lepton_neutrino": 2, "tau_neutrino": 1, "charm_strange": 3, "other": 3}


def _z_sums() -> dict[str, float]:
    sums = defaultdict[str, float](float)
    for each in Z_CHANNELS:
        right = each.charge * SIN2_WEAK
        sums[each.fermions] += each.number * ((each.isospin - right) ** 2 + right**2)
    return dict(sums)


# Σ (g_L² + g_R²) over the fermions of each kind, whose masses are neglected.
Z_SUMS = _z_sums()
W_SUMS = {"lepton_neutrino": W_CHANNELS["lepton_neutrino"] / 2}
W_SUMS["other"] = sum(W_CHANNELS.values()) / 2 - W_SUMS["lepton_neutrino"]

Z_FRACTIONS, W_FRACTIONS = (
    {fermions: part / sum(sums.values()) for fermions, part in sums.items()}
    for sums in (Z_SUMS, W_SUMS)
)
