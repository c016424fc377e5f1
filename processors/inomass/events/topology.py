"""The cuts of today's soft-lepton searches on how the leptons, the jets and the MET lie."""

from typing import Any

import awkward as ak
import numpy as np

from inomass.config.analysis import Selection
from inomass.events.leptons import four_momenta, is_apart, of_events
from inomass.formats.objects import Events
from inomass.kinematics import m_tautau
from inomass.kinematics.arrays import Mask, take

# A jet this close to a selected lepton is that lepton.
LEPTON_CONE = 0.4
# As in ATLAS's searches. Farther forward, no tracks tell a jet from pile-up.
_JET_ETA = 2.8


def topology_cuts(leptons: ak.Array, events: Events, selection: Selection) -> dict[str, Mask]:
    """The configured cuts, in order. Each passes the events of a channel that it is not for."""
    cuts: dict[str, Mask] = {}
    if distance := selection.min_lepton_distance:
        one, other = ak.unzip(ak.combinations(leptons, 2))
        cuts["lepton_distance"] = np.asarray(ak.all(one.deltaR(other) > distance, axis=1))
    if ratio := selection.max_lepton_met_ratio:
        total = np.hypot(ak.sum(leptons.px, axis=1), ak.sum(leptons.py, axis=1))
        cuts["lepton_met_ratio"] = np.asarray(total < ratio * events.met["pt"])
    if selection.tau_tau_veto or selection.max_dilepton_mt or selection.min_dilepton_jet_pt:
        index = np.flatnonzero(np.asarray(ak.num(leptons)) == 2)
        for name, passed in _dilepton_cuts(leptons, events, index, selection).items():
            cuts[name] = np.ones(len(leptons), bool)
            cuts[name][index] = np.asarray(passed)
    return cuts


def _dilepton_cuts(
    leptons: ak.Array, events: Events, index: Any, selection: Selection
) -> dict[str, Any]:
    """For the events at `index`, which have two leptons."""
    pairs, met, cuts = of_events(leptons, index, 2), take(events.met, index), {}
    both = four_momenta(pairs)
    first, second = both[0::2], both[1::2]
    if veto := selection.tau_tau_veto:
        mass = m_tautau(first, second, met)
        cuts["tau_tau_veto"] = ~((veto[0] < mass) & (mass < veto[1]))
    if most := selection.max_dilepton_mt:
        pt = np.maximum(first.pt, second.pt)
        phi = np.where(first.pt > second.pt, first.phi, second.phi)
        cuts["dilepton_mt"] = 2 * pt * met.pt * (1 - np.cos(phi - met.phi)) < most**2
    if (least := selection.min_dilepton_jet_pt) and (jets := events.jets) is not None:
        jets = jets[index]
        hard = jets[(jets.pt > least) & (abs(jets.eta) < _JET_ETA)]
        cuts["dilepton_jet"] = ak.any(is_apart(hard, pairs, LEPTON_CONE), axis=1)
    return cuts
