"""ATLAS's PHYSLITE, which stores the missing momentum's soft terms but not their total."""

from collections.abc import Collection

import awkward as ak
import numpy as np

from inomass.config.inputs import POLAR, JetBranches, Layout, LeptonBranches
from inomass.formats.branches import Branches
from inomass.kinematics.arrays import Floats

ELECTRONS, MUONS, JETS = (f"Analysis{name}AuxDyn." for name in ("Electrons", "Muons", "Jets"))
EVENT_TYPE = "EventInfoAuxDyn.eventTypeBitmask"
MET_DESCRIPTION = "rebuilt from electrons, muons, jets and the track soft term"
MET_WARNING = (
    f"PHYSLITE stores no total missing momentum (MET), so it was {MET_DESCRIPTION}; "
    "this is approximate, and not ATLAS's own calculation"
)

_SOFT_TERMS = "MET_Core_AnalysisMETAuxDyn."
_SOURCE, _NOT_PILE_UP = _SOFT_TERMS + "source", JETS + "NNJvtPass"
# The bit of `source` that tells the soft term of tracks from that of clusters.
_FROM_TRACKS = 0x4000
# As in ATLAS's MET: jets of radius 0.4 count from 20 GeV on, unless they are mostly an electron.
_MIN_JET_PT_MEV, _JET_RADIUS, _ELECTRON_SHARE = 20e3, 0.4, 0.5
# The newest name first.
_TRACK_SUMS = (
    "ptvarcone30_Nonprompt_All_MaxWeightTTVALooseCone_pt1000",
    "ptvarcone30_Nonprompt_All_MaxWeightTTVA_pt1000",
    "ptvarcone30_TightTTVALooseCone_pt1000",
    "ptvarcone30_TightTTVA_pt1000",
    "ptvarcone30",
    "ptvarcone20",
)
# These sums leave out other leptons in the cone. A compressed spectrum's pairs are that close.
_CLOSE_BY = "_CloseByCorr"


def layout(names: Collection[str]) -> Layout:
    def leptons(prefix: str) -> LeptonBranches:
        def best(*sums: str) -> str | None:
            choices = (*(name + _CLOSE_BY for name in sums), *sums)
            return next((name for name in choices if prefix + name in names), None)

        isolation = {
            "track_isolation": best(*_TRACK_SUMS),
            "neutral_isolation": best("topoetcone20"),
        }
        return LeptonBranches.named(prefix, **POLAR, charge="charge", **isolation)

    return Layout(
        tree="CollectionTree",
        unit="MeV",
        electron=leptons(ELECTRONS),
        muon=leptons(MUONS),
        jet=JetBranches.named(JETS, **POLAR, mass="m"),
        met_px=_SOFT_TERMS + "mpx",
        met_py=_SOFT_TERMS + "mpy",
        weight="EventInfoAuxDyn.mcEventWeights",
        weight_index=0,
        run="EventInfoAuxDyn.runNumber",
        luminosity_block="EventInfoAuxDyn.lumiBlock",
        event="EventInfoAuxDyn.eventNumber",
    )


def met_branches(names: Collection[str]) -> list[str]:
    """What `rebuild_met` reads besides the leptons and the soft terms."""
    return [*_directions(JETS).values(), *(n for n in (_SOURCE, _NOT_PILE_UP) if n in names)]


def rebuild_met(branches: Branches) -> tuple[Floats, Floats]:
    """Its x and y in MeV. Photons and taus enter as the jets that they also are."""
    if not branches.size:
        return np.empty(0), np.empty(0)
    electrons, muons, jets = (
        _lists(branches, _directions(prefix)) for prefix in (ELECTRONS, MUONS, JETS)
    )
    counted = jets.pt > _MIN_JET_PT_MEV
    if _NOT_PILE_UP in branches:
        counted = counted & (_lists(branches, {"flag": _NOT_PILE_UP}).flag != 0)
    jets = jets[counted]
    # Each electron is also clustered into a jet, and only one of the two may count.
    jets = jets[_pt_nearby(jets, electrons) < _ELECTRON_SHARE * jets.pt]
    electrons = electrons[_pt_nearby(electrons, jets) == 0]
    hard = ak.concatenate([electrons, muons, jets], axis=1)

    fields = {"x": _SOFT_TERMS + "mpx", "y": _SOFT_TERMS + "mpy"}
    terms = _lists(branches, fields | ({"source": _SOURCE} if _SOURCE in branches else {}))
    if _SOURCE in branches:
        terms = terms[ak.values_astype(terms.source, np.int64) & _FROM_TRACKS != 0]
    soft = ak.firsts(terms[:, -1:])  # That of tracks is stored last.
    x = soft.x - ak.sum(hard.pt * np.cos(hard.phi), axis=1)
    y = soft.y - ak.sum(hard.pt * np.sin(hard.phi), axis=1)
    return np.asarray(ak.fill_none(x, np.nan)), np.asarray(ak.fill_none(y, np.nan))


def _directions(prefix: str) -> dict[str, str]:
    return {name: prefix + name for name in POLAR}


def _lists(branches: Branches, fields: dict[str, str]) -> ak.Array:
    counts = branches.counts(next(iter(fields.values())))
    flat = {field: branches.per_object(name, int(counts.sum())) for field, name in fields.items()}
    return ak.unflatten(ak.zip(flat), counts)


def _pt_nearby(objects: ak.Array, others: ak.Array) -> ak.Array:
    """For each object, the summed pT of the others within a jet's radius."""
    one, other = ak.unzip(ak.cartesian([objects, others], nested=True))
    delta_phi = (one.phi - other.phi + np.pi) % (2 * np.pi) - np.pi
    return ak.sum(other.pt[np.hypot(one.eta - other.eta, delta_phi) < _JET_RADIUS], axis=2)
