"""The file formats that are recognised without a mapping."""

from collections.abc import Collection

from inomass.config.inputs import Input, Layout, LeptonBranches
from inomass.errors import InputError

TREE_NAMES = ("Events", "Delphes", "mini", "events")

# Branches that only one format has. Anything else is taken for NanoAOD.
_SIGNATURES = {
    "delphes": ("MissingET.MET", "Muon.PT"),
    "atlas_open_data": ("lep_type", "lep_pt"),
    "cms_tutorial": ("Muon_Px", "Electron_Px"),
}


def choose_layout(names: Collection[str], settings: Input) -> tuple[str, Layout]:
    """The name of the format of a file with these branches, and how it is laid out."""
    if settings.mapping:
        return "mapping", settings.mapping
    preset: str = settings.preset
    if preset == "auto":
        matches = (name for name, marks in _SIGNATURES.items() if any(m in names for m in marks))
        preset = next(matches, "nanoaod")
    if preset == "nanoaod":
        automatic = "PFMET" if "PFMET_pt" in names and "MET_pt" not in names else "MET"
        return preset, _nanoaod(settings.met or automatic)
    if settings.met:
        raise InputError(f"input.met applies to NanoAOD only, and this file is {preset}")
    if preset == "delphes":
        return preset, _delphes(names)
    return preset, _atlas_open_data() if preset == "atlas_open_data" else _cms_tutorial()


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
            return branches.replace(
                track_isolation=f"{name}.SumPtCharged", neutral_isolation=f"{name}.SumPtNeutral"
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


def _atlas_open_data() -> Layout:
    return Layout(
        tree="mini",
        unit="MeV",
        lepton=LeptonBranches(
            pt="lep_pt",
            eta="lep_eta",
            phi="lep_phi",
            charge="lep_charge",
            type="lep_type",
            track_isolation="lep_ptcone30",
            neutral_isolation="lep_etcone20",
            prefix="lep_",
        ),
        met_pt="met_et",
        met_phi="met_phi",
        weight="mcWeight",
        zero_weight_is_recorded=True,
        run="runNumber",
        event="eventNumber",
    )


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
