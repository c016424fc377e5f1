"""What the names of ATLAS's channels say about the dilepton mass.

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
