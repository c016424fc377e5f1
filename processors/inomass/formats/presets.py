"""The file formats that are recognised without a mapping."""

from collections.abc import Collection
from functools import partial

import numpy as np

from inomass.config.inputs import POLAR, InputSettings, JetBranches, Layout, LeptonBranches
from inomass.errors import InputError
from inomass.formats import delphes, physlite
from inomass.formats.normalisation import Reader

TREE_NAMES = (
    *("Events", "Delphes", "mini", "events"),
    *("aod2nanoaod/Events", "CollectionTree", "analysis"),
)

# Branches that only one format has. Anything else is taken for NanoAOD.
_SIGNATURES = {
    "atlas_open_data": ("lep_type", "lep_pt"),
    "cms_tutorial": ("Muon_Px", "Electron_Px"),
    "physlite": (physlite.ELECTRONS + "pt", physlite.MUONS + "pt"),
}
_ONE_SUM, _GENERATED, _CHANNEL = "Muon_pfRelIso03_all", "GenPart_pdgId", "channelNumber"
# Where a file has them, these are read only to tell what it is.
TELLTALES = {
    "cms_outreach": (_ONE_SUM, _GENERATED),
    "atlas_open_data": (_CHANNEL,),
    "physlite": (physlite.EVENT_TYPE,),
}
# Those that ATLAS's own lepton analyses apply. TRIGGER and ZVERTEX are of the 8 TeV release.
_ATLAS_SCALE_FACTORS = ("PILEUP", "ELE", "MUON", "LepTRIGGER", "TRIGGER", "ZVERTEX")


def preset_of(names: Collection[str], settings: InputSettings) -> str:
    """The name of the format of a file with these branches."""
    if settings.mapping:
        return "mapping"
    return _recognise(names) if settings.preset == "auto" else settings.preset


def choose_layout(
    names: Collection[str], settings: InputSettings, collections: delphes.Collections
) -> tuple[str, Layout]:
    """The name of a file's format, and how it is laid out. `collections` are a Delphes file's."""
    preset = preset_of(names, settings)
    if settings.mapping:
        return preset, settings.mapping
    if preset == "delphes":
        return preset, delphes.layout(names, delphes.chosen(collections, settings))
    if settings.collections:
        raise InputError(f"input.collections applies to Delphes only, and this file is {preset}")
    layout = _LAYOUTS[preset](names)
    if not (met := settings.met):
        return preset, layout
    if preset not in ("nanoaod", "cms_outreach"):
        raise InputError(
            f"input.met applies to NanoAOD and Delphes only, and this file is {preset}"
        )
    return preset, layout.replace(met_pt=f"{met}_pt", met_phi=f"{met}_phi")


def is_simulated(preset: str, layout: Layout, names: Collection[str], peek: Reader) -> bool | None:
    """What a file says of itself. None where simulation need not have a weight either."""
    if preset == "physlite" and physlite.EVENT_TYPE in names:
        return bool(np.all(peek(physlite.EVENT_TYPE) % 2 == 1))
    if layout.zero_weight_is_recorded and layout.weight and layout.weight in names:
        weight = peek(layout.weight)
        if preset == "atlas_open_data" and _CHANNEL in names and np.all(weight == 1):
            # Simulation has the number of its process here, and data none or that of its run.
            channel = peek(_CHANNEL)
            weight = (channel != 0) & (channel != (peek(layout.run) if layout.run else 0))
        return bool(np.any(weight)) or not len(weight)
    if layout.weight or (preset == "cms_outreach" and _GENERATED in names):
        return True
    return False if preset in ("nanoaod", "physlite") else None


def _recognise(names: Collection[str]) -> str:
    if delphes.is_delphes(names):
        return "delphes"
    for preset, marks in _SIGNATURES.items():
        if any(mark in names for mark in marks):
            return preset
    split = "Muon_pfRelIso03_chg" in names or "Electron_pfRelIso03_chg" in names
    return "cms_outreach" if _ONE_SUM in names and not split else "nanoaod"


def _nanoaod(names: Collection[str]) -> Layout:
    isolation = {"track_isolation": "pfRelIso03_chg", "total_isolation": "pfRelIso03_all"}
    electron, muon = (
        LeptonBranches.named(prefix, **POLAR, charge="charge", **isolation, relative_isolation=True)
        for prefix in ("Electron_", "Muon_")
    )
    met = "PFMET" if "PFMET_pt" in names and "MET_pt" not in names else "MET"
    return Layout(
        electron=electron,
        muon=muon,
        met_pt=f"{met}_pt",
        met_phi=f"{met}_phi",
        weight="genWeight",
        run="run",
        luminosity_block="luminosityBlock",
        event="event",
    )


def _cms_outreach(names: Collection[str]) -> Layout:
    layout = _nanoaod(names)
    return layout.replace(
        electron=layout.electron and layout.electron.replace(track_isolation=None),
        muon=layout.muon and layout.muon.replace(track_isolation=None),
        # The medium working point of 2012's combined secondary vertex.
        jet=JetBranches.named("Jet_", **POLAR, mass="mass", b_tag="btag", b_threshold=0.679),
    )


def _cms_tutorial(_: Collection[str]) -> Layout:
    cartesian = {"px": "Px", "py": "Py", "pz": "Pz"}
    leptons = cartesian | {"charge": "Charge", "total_isolation": "Iso"}
    return Layout(
        tree="events",
        electron=LeptonBranches.named("Electron_", **leptons),
        muon=LeptonBranches.named("Muon_", **leptons),
        # The threshold is that of the tutorial's own analysis.
        jet=JetBranches.named("Jet_", **cartesian, energy="E", b_tag="btag", b_threshold=1.74),
        met_px="MET_px",
        met_py="MET_py",
        weight="EventWeight",
    )


def _atlas_open_data(names: Collection[str]) -> Layout:
    def stored(*choices: str) -> tuple[str, ...]:
        return tuple(name for name in choices if name in names)

    def leptons(track: str, neutral: str) -> LeptonBranches:
        isolation = {"track_isolation": track, "neutral_isolation": neutral}
        return LeptonBranches.named("lep_", **POLAR, charge="charge", type="type", **isolation)

    jets = partial(JetBranches.named, "jet_", **POLAR)  # Either threshold tags 85% of b jets.
    layout = Layout(
        tree="mini",
        unit="MeV",
        lepton=leptons("ptcone30", "etcone20"),
        jet=jets(energy="E", b_tag="MV2c10", b_threshold=0.1758),
        met_pt="met_et",
        met_phi="met_phi",
        weight="mcWeight",
        scale_factors=stored(*(f"{s}caleFactor_{n}" for s in "sS" for n in _ATLAS_SCALE_FACTORS)),
        zero_weight_is_recorded=True,
        run="runNumber",
        event="eventNumber",
    )
    cross_section, sums = stored("XSection"), stored("SumWeights")
    if "met" in names and "met_et" not in names:  # The release of 2025.
        layout = layout.replace(
            tree="analysis",
            unit="GeV",
            lepton=leptons("ptvarcone30", "topoetcone20"),
            jet=jets(energy="e", b_tag="btag_quantile", b_threshold=1.5),
            met_pt="met",
        )
        cross_section = stored("xsec") and stored("xsec", "filteff", "kfac")
        sums = stored("sum_of_weights", "initial_sum_of_weights")
    if cross_section and sums:
        return layout.replace(cross_section=cross_section, sum_of_weights=sums[0])
    return layout


# By the name of its preset: each format's layout, from the names of a file's branches.
_LAYOUTS = {
    "nanoaod": _nanoaod,
    "cms_outreach": _cms_outreach,
    "cms_tutorial": _cms_tutorial,
    "atlas_open_data": _atlas_open_data,
    "physlite": physlite.layout,
}
