"""The file formats that are recognised without a mapping."""

from collections.abc import Collection

import numpy as np

from inomass.config.inputs import Input, JetBranches, Layout, LeptonBranches
from inomass.errors import InputError
from inomass.formats import physlite
from inomass.formats.normalisation import Reader

TREE_NAMES = (
    "Events",
    "Delphes",
    "mini",
    "events",
    "aod2nanoaod/Events",
    "CollectionTree",
    "analysis",
)

# Branches that only one format has. Anything else is taken for NanoAOD.
_SIGNATURES = {
    "delphes": ("MissingET.MET", "Muon.PT"),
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


def choose_layout(names: Collection[str], settings: Input) -> tuple[str, Layout]:
    """The name of the format of a file with these branches, and how it is laid out."""
    if settings.mapping:
        return "mapping", settings.mapping
    preset: str = _recognise(names) if settings.preset == "auto" else settings.preset
    if preset in ("nanoaod", "cms_outreach"):
        automatic = "PFMET" if "PFMET_pt" in names and "MET_pt" not in names else "MET"
        layout = _nanoaod if preset == "nanoaod" else _cms_outreach
        return preset, layout(settings.met or automatic)
    if settings.met:
        raise InputError(f"input.met applies to NanoAOD only, and this file is {preset}")
    if preset == "cms_tutorial":
        return preset, _cms_tutorial()
    layouts = {
        "delphes": _delphes,
        "atlas_open_data": _atlas_open_data,
        "physlite": physlite.layout,
    }
    return preset, layouts[preset](names)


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
    for preset, marks in _SIGNATURES.items():
        if any(mark in names for mark in marks):
            return preset
    split = "Muon_pfRelIso03_chg" in names or "Electron_pfRelIso03_chg" in names
    return "cms_outreach" if _ONE_SUM in names and not split else "nanoaod"


def _nanoaod(met: str) -> Layout:
    def leptons(name: str) -> LeptonBranches:
        return LeptonBranches(
            pt=f"{name}_pt",
            eta=f"{name}_eta",
            phi=f"{name}_phi",
            charge=f"{name}_charge",
            track_isolation=f"{name}_pfRelIso03_chg",
            total_isolation=f"{name}_pfRelIso03_all",
            relative_isolation=True,
            prefix=f"{name}_",
        )

    return Layout(
        electron=leptons("Electron"),
        muon=leptons("Muon"),
        met_pt=f"{met}_pt",
        met_phi=f"{met}_phi",
        weight="genWeight",
        run="run",
        luminosity_block="luminosityBlock",
        event="event",
    )


def _cms_outreach(met: str) -> Layout:
    layout = _nanoaod(met)
    assert layout.electron
    assert layout.muon
    return layout.replace(
        electron=layout.electron.replace(track_isolation=None),
        muon=layout.muon.replace(track_isolation=None),
        # The medium working point of 2012's combined secondary vertex.
        jet=_jets("Jet_", 0.679, mass="mass", b_tag="btag"),
    )


def _jets(prefix: str, b_threshold: float, **fields: str) -> JetBranches:
    fields |= {name: name for name in ("pt", "eta", "phi")}
    named = {field: prefix + name for field, name in fields.items()}
    return JetBranches(**named, b_threshold=b_threshold, prefix=prefix)


def _delphes(names: Collection[str]) -> Layout:
    def leptons(name: str) -> LeptonBranches:
        branches = LeptonBranches(
            pt=f"{name}.PT",
            eta=f"{name}.Eta",
            phi=f"{name}.Phi",
            charge=f"{name}.Charge",
            prefix=f"{name}.",
        )
        if f"{name}.SumPtCharged" in names and f"{name}.SumPtNeutral" in names:
            pileup = f"{name}.SumPtChargedPU"
            return branches.replace(
                track_isolation=f"{name}.SumPtCharged",
                neutral_isolation=f"{name}.SumPtNeutral",
                pileup_isolation=pileup if pileup in names else None,
            )
        if f"{name}.IsolationVar" in names:
            return branches.replace(total_isolation=f"{name}.IsolationVar", relative_isolation=True)
        return branches  # Delphes has applied its own isolation before writing.

    return Layout(
        tree="Delphes",
        electron=leptons("Electron"),
        muon=leptons("Muon"),
        met_pt="MissingET.MET",
        met_phi="MissingET.Phi",
        weight="Event.Weight",
        event="Event.Number",
    )


def _atlas_open_data(names: Collection[str]) -> Layout:
    def stored(*choices: str) -> tuple[str, ...]:
        return tuple(name for name in choices if name in names)

    leptons = LeptonBranches(
        pt="lep_pt",
        eta="lep_eta",
        phi="lep_phi",
        charge="lep_charge",
        type="lep_type",
        track_isolation="lep_ptcone30",
        neutral_isolation="lep_etcone20",
        prefix="lep_",
    )
    layout = Layout(
        tree="mini",
        unit="MeV",
        lepton=leptons,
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
        isolation = {"track_isolation": "lep_ptvarcone30", "neutral_isolation": "lep_topoetcone20"}
        layout = layout.replace(
            tree="analysis",
            unit="GeV",
            lepton=leptons.replace(**isolation),
            # From the second quantile on, 85% of b jets are tagged.
            jet=_jets("jet_", 1.5, energy="e", b_tag="btag_quantile"),
            met_pt="met",
        )
        cross_section = stored("xsec") and stored("xsec", "filteff", "kfac")
        sums = stored("sum_of_weights", "initial_sum_of_weights")
    if cross_section and sums:
        return layout.replace(cross_section=cross_section, sum_of_weights=sums[0])
    return layout


def _cms_tutorial() -> Layout:
    def leptons(name: str) -> LeptonBranches:
        return LeptonBranches(
            px=f"{name}_Px",
            py=f"{name}_Py",
            pz=f"{name}_Pz",
            charge=f"{name}_Charge",
            total_isolation=f"{name}_Iso",
            prefix=f"{name}_",
        )

    return Layout(
        tree="events",
        electron=leptons("Electron"),
        muon=leptons("Muon"),
        met_px="MET_px",
        met_py="MET_py",
        weight="EventWeight",
    )
