"""The cuts of today's soft-lepton searches on how the leptons and the MET lie."""

import awkward as ak
import numpy as np

from inomass.config.analysis import Selection
from inomass.events.leptons import four_momenta, of_events
from inomass.formats.objects import Events
from inomass.kinematics import m_tautau
from inomass.kinematics.arrays import Integers, Mask, take


def topology_cuts(leptons: ak.Array, events: Events, selection: Selection) -> dict[str, Mask]:
    """The configured cuts, in order. Each passes the events of a channel that it is not for."""
    cuts: dict[str, Mask] = {}
    if distance := selection.min_lepton_distance:
        one, other = ak.unzip(ak.combinations(leptons, 2))
        cuts["lepton_distance"] = np.asarray(ak.all(one.deltaR(other) > distance, axis=1))
    if ratio := selection.max_lepton_met_ratio:
        total = np.hypot(ak.sum(leptons.px, axis=1), ak.sum(leptons.py, axis=1))
        cuts["lepton_met_ratio"] = np.asarray(total < ratio * events.met["pt"])
    if selection.min_dilepton_pt_over_mass or selection.min_trilepton_pt_over_mass:
        passed = cuts["pt_over_mass"] = np.ones(len(leptons), bool)
        shares = selection.min_dilepton_pt_over_mass, selection.min_trilepton_pt_over_mass
        for count, share in enumerate(shares, 2):
            index, each = _with_so_many(leptons, count)
            softest = np.min([np.asarray(lepton.pt) for lepton in each], axis=0)
            passed[index] = softest > share * np.asarray(sum(each[1:], each[0]).mass)
    if veto := selection.tau_tau_veto:
        passed = cuts["tau_tau_veto"] = np.ones(len(leptons), bool)
        index, (first, second) = _with_so_many(leptons, 2)
        mass = m_tautau(first, second, take(events.met, index))
        passed[index] = ~((veto[0] < mass) & (mass < veto[1]))
    return cuts


def _with_so_many(leptons: ak.Array, count: int) -> tuple[Integers, list[ak.Array]]:
    """The events that have `count` leptons, and the four-momenta of their first, second…"""
    index = np.flatnonzero(np.asarray(ak.num(leptons)) == count)
    flat = four_momenta(of_events(leptons, index, count))
    return index, [flat[slot::count] for slot in range(count)]
