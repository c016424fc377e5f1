"""What the names of ATLAS's channels and systematics say.

A workspace holds counts but no axes. These are the bins of arXiv:1911.12606 (two leptons) and of
the off-shell regions of arXiv:2106.01676 (three leptons).
"""

import re
from typing import NamedTuple

_TWO_LEPTONS = re.compile(r"SR(?:ee|mm)_eMLL([a-h])_(hghmet|lowmet_deltaM_(?:low|high))_cuts")
_TWO_LEPTON_EDGES = (1, 2, 3, 5, 10, 20, 30, 40, 60)
_TWO_LEPTON_REGIONS = {"hghmet": "high", "lowmet_deltaM_low": "med", "lowmet_deltaM_high": "low"}
_THREE_LEPTONS = re.compile(r"SR(low|high)_([0n]J)([a-g])[12]?_cuts")
_THREE_LEPTON_EDGES = (1, 12, 15, 20, 30, 40, 60, 75)

_SAME_NAME = (
    *("EG_RESOLUTION_ALL", "EG_SCALE_ALL", "MUON_ID", "MUON_MS", "MUON_SCALE"),
    *(f"MET_SoftTrk_{each}" for each in ("ResoPara", "ResoPerp", "Scale")),
    *(f"JET_Flavor_{each}" for each in ("Composition", "Response")),
    *(f"JET_Pileup_{each}" for each in ("OffsetMu", "OffsetNPV", "PtTerm", "RhoTopology")),
    *(
        f"JET_EtaIntercalibration_{each}"
        for each in ("Modelling", "TotalStat", "NonClosure_negEta", "NonClosure_posEta")
    ),
)
COMBINED_NAMES = {
    **{name: f"COMB_{name}" for name in _SAME_NAME},
    "btag_BT": "COMB_FT_EFF_B_systematics",
    "btag_CT": "COMB_FT_EFF_C_systematics",
    "btag_LightT": "COMB_FT_EFF_Light_systematics",
    "EG_Eff": "COMB_EL_EFF_ID_TOTAL_1NPCOR_PLUS_UNCOR",
    "EG_Iso": "COMB_EL_EFF_Iso_TOTAL_1NPCOR_PLUS_UNCOR",
    "EG_Reco": "COMB_EL_EFF_Reco_TOTAL_1NPCOR_PLUS_UNCOR",
    "JVT": "COMB_JET_JvtEfficiency",
}
"""The three-lepton name of each two-lepton systematic that the two searches share.

ATLAS asks for the two-lepton parameters to be renamed in a combination, and its three-lepton
workspaces prefix some with COMB_. These are paired by what their names describe.
"""


class MassBin(NamedTuple):
    """A channel's region, and its range of the dilepton mass in GeV."""

    region: str
    low: float
    high: float


def mass_bin(channel: str) -> MassBin | None:
    """The bin that a channel stands for, or None if it is not one of these searches' mass bins.

    Examples
    --------
    >>> mass_bin("SRmm_eMLLe_hghmet_cuts")
    MassBin(region='2ℓ SR-E-high', low=10, high=20)
    """
    if match := _TWO_LEPTONS.fullmatch(channel):
        index, region = ord(match[1]) - ord("a"), _TWO_LEPTON_REGIONS[match[2]]
        return MassBin(f"2ℓ SR-E-{region}", *_TWO_LEPTON_EDGES[index : index + 2])
    if match := _THREE_LEPTONS.fullmatch(channel):
        index = ord(match[3]) - ord("a")
        return MassBin(f"3ℓ {match[1]} MET, {match[2]}", *_THREE_LEPTON_EDGES[index : index + 2])
    return None
