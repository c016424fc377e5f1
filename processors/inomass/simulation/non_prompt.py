"""A lepton from a b quark's decay that passes as isolated."""

from dataclasses import replace

import numpy as np

from inomass.kinematics.constants import ELECTRON, MUON
from inomass.simulation.cascades import Truth, joined, transverse_sum
from inomass.simulation.search_signals import lepton_share

_BOTTOM = 5
# A beta distribution of mean 0.7 and width 0.16, as LEP measured for a B hadron's share of the
# quark's energy.
_FRAGMENTATION = (5.0, 2.15)


def with_non_prompt_lepton(truth: Truth, rng: np.random.Generator) -> Truth:
    """Turn one b quark of each event into a collinear lepton and neutrino.

    Mixing and decays through charm give either charge, so it is drawn at random. The rest of the
    quark's momentum stays in the hadronic recoil, and makes no jet.
    """
    partons = joined(truth.partons)
    quarks = rng.permutation(np.flatnonzero(np.abs(partons.pdg_id) == _BOTTOM))
    rows = quarks[np.unique(partons.event[quarks], return_index=True)[1]]
    chosen, count = partons.take(rows), len(rows)

    hadron, share = rng.beta(*_FRAGMENTATION, count), lepton_share(count, rng)
    lepton = chosen._replace(
        pdg_id=rng.choice([ELECTRON, -ELECTRON, MUON, -MUON], count),
        momenta=(hadron * share)[:, None] * chosen.momenta,
    )
    # The neutrino and the charmed hadron share the rest evenly.
    neutrino = (hadron * (1 - share) * rng.random(count))[:, None] * chosen.momenta
    lost = transverse_sum([chosen._replace(momenta=neutrino)], len(truth.invisible))
    return replace(
        truth,
        leptons=joined([truth.leptons, lepton]),
        invisible=truth.invisible + lost,
        partons=[partons.take(np.delete(np.arange(len(partons.event)), rows))],
    )
