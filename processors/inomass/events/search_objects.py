"""A search's leptons and jets, once each overlap between the two is settled."""

from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from inomass.config.search import LeptonEfficiency, Search
from inomass.events.leptons import four_momenta
from inomass.kinematics.constants import ELECTRON, MUON

# ATLAS drops a jet near a muon if it has few tracks. Few files count a jet's tracks, so a jet is
# taken for the muons' own if they carry this share of its pT.
_MUON_SHARE = 0.5
# ATLAS's cone around a boosted lepton: ΔR = 0.04 + 10 GeV / pT.
_CONE_FLOOR, _CONE_SCALE = 0.04, 10.0


class SearchObjects(NamedTuple):
    """Lists of `vector` four-momenta by falling pT, and the missing momentum, of N events.

    Leptons also have a `pdg_id` and an `efficiency`, and jets the flag `b_tagged`.
    """

    leptons: ak.Array
    jets: ak.Array
    b_jets: ak.Array
    met: ak.Array

    def of_events(self, index: Any) -> "SearchObjects":
        """The objects of some of the events."""
        return SearchObjects(*(each[index] for each in self))


def search_objects(
    leptons: ak.Array, jets: ak.Array, met: ak.Array, search: Search
) -> SearchObjects:
    """Drop the jets that are leptons, then the leptons that are in jets, and sort what is left.

    Parameters
    ----------
    leptons
        The selected leptons, N * var, with `pt`, `eta`, `phi` and `pdg_id`.
    jets
        All jets, N * var, with `pt`, `eta`, `phi`, `mass` and `b_tagged`.
    met
        The missing transverse momentum, length N.
    search
        The jets' cuts and the cones.
    """
    cuts, cones = search.jets, search.overlap
    jets = jets[jets.pt > min(cuts.min_pt, cuts.b_min_pt)]

    jet, lepton = ak.unzip(ak.cartesian([jets, leptons], nested=True))
    distance, flavour = jet.deltaR(lepton), abs(lepton.pdg_id)
    near_electron = ak.any((flavour == ELECTRON) & (distance < cones.jet_near_electron), axis=2)
    muons_pt = ak.sum(lepton.pt[(flavour == MUON) & (distance < cones.jet_near_muon)], axis=2)
    spared = jets.b_tagged & cones.keep_b_jets
    jets = jets[(spared | ~near_electron) & (muons_pt < _MUON_SHARE * jets.pt)]

    lepton, jet = ak.unzip(ak.cartesian([leptons, jets], nested=True))
    cone = cones.lepton_near_jet
    if cones.shrinking_cone:
        cone = np.minimum(cone, _CONE_FLOOR + _CONE_SCALE / lepton.pt)
    leptons = _by_pt(leptons[~ak.any(lepton.deltaR(jet) < cone, axis=2)])

    jets = _by_pt(jets)
    return SearchObjects(
        _described(leptons, search.lepton_efficiency),
        jets[(jets.pt > cuts.min_pt) & (abs(jets.eta) < cuts.max_abs_eta)],
        jets[jets.b_tagged & (jets.pt > cuts.b_min_pt) & (abs(jets.eta) < cuts.b_max_abs_eta)],
        met,
    )


def _described(leptons: ak.Array, curves: LeptonEfficiency) -> ak.Array:
    """The leptons, N * var, as four-momenta with a `pdg_id` and an `efficiency`."""
    pt, pdg_id = (np.asarray(ak.flatten(leptons[name])) for name in ("pt", "pdg_id"))
    electron, muon = (np.interp(pt, *np.transpose(each)) for each in (curves.electron, curves.muon))
    described = four_momenta(leptons)
    described["pdg_id"] = pdg_id
    described["efficiency"] = np.where(abs(pdg_id) == ELECTRON, electron, muon)
    return ak.unflatten(described, ak.num(leptons))


def _by_pt(objects: ak.Array) -> ak.Array:
    return objects[ak.argsort(objects.pt, ascending=False)]
