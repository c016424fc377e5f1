"""Delphes's files, in which the card names each collection as it likes."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from inomass.config.inputs import InputSettings, JetBranches, Layout, LeptonBranches

CROSS_SECTION = "Event.CrossSection"
# The class of each kind of collection, which is also its name in most cards.
CLASSES = {"electron": "Electron", "muon": "Muon", "jet": "Jet", "met": "MissingET"}
# Among other names, one with an earlier of these words comes first. "" is any other name.
_PREFERRED = ("tight", "medium", "puppi", "pf", "", "loose", "noiso", "calo")
_POLAR = {"pt": "PT", "eta": "Eta", "phi": "Phi"}

# For each key of `CLASSES`, the names of the file's collections, with the one to read first.
Collections = Mapping[str, Sequence[str]]


def is_delphes(names: Collection[str]) -> bool:
    members = {name.rpartition(".")[2] for name in names if "." in name}
    return "MissingET.MET" in names or "Muon.PT" in names or {"MET", "PT"} <= members


def find_collections(names: Collection[str], classes: Mapping[str, str]) -> dict[str, list[str]]:
    """The reconstructed collections of each class, the preferred one first.

    `classes` are those that the file states, by collection. A flat copy states none.

    >>> names = ["MuonLoose.PT", "MuonLoose.Charge", "MuonTight.PT", "MuonTight.Charge"]
    >>> find_collections(names, {})["muon"]
    ['MuonTight', 'MuonLoose']
    """
    members: dict[str, set[str]] = {}
    for name in names:
        collection, _, member = name.rpartition("/")[2].partition(".")
        counter = name.startswith("n") and name[1:] in names  # As uproot writes for each list.
        if member and not (counter or collection.lower().startswith("gen")):
            members.setdefault(collection, set()).add(member)
    found = {name: classes.get(name) or _class_of(name, each) for name, each in members.items()}
    return {
        kind: sorted((name for name in found if found[name] == wanted), key=_preference)
        for kind, wanted in CLASSES.items()
    }


def chosen(collections: Collections, settings: InputSettings) -> dict[str, str]:
    """The collection to read for each kind: the user's, or else the preferred one."""
    stated: dict[str, str | None] = {**settings.collections, "met": settings.met}  # type: ignore[dict-item]
    return {
        kind: stated.get(kind) or next(iter(collections.get(kind, ())), usual)
        for kind, usual in CLASSES.items()
    }


def layout(names: Collection[str], collections: Mapping[str, str]) -> Layout:
    def leptons(prefix: str) -> LeptonBranches:
        isolation: dict[str, Any] = {}  # If none is stored, Delphes has applied its own.
        if prefix + "SumPtCharged" in names and prefix + "SumPtNeutral" in names:
            isolation = {"track_isolation": "SumPtCharged", "neutral_isolation": "SumPtNeutral"}
            if prefix + "SumPtChargedPU" in names:
                isolation["pileup_isolation"] = "SumPtChargedPU"
        elif prefix + "IsolationVar" in names:
            isolation = {"total_isolation": "IsolationVar", "relative_isolation": True}
        if isolation and prefix + "IsolationVarRhoCorr" in names:
            isolation["area_corrected_isolation"] = "IsolationVarRhoCorr"
        return LeptonBranches.named(prefix, **_POLAR, charge="Charge", **isolation)

    electron, muon, jet, met = (f"{collections[kind]}." for kind in CLASSES)
    return Layout(
        tree="Delphes",
        electron=leptons(electron),
        muon=leptons(muon),
        jet=JetBranches.named(jet, **_POLAR, mass="Mass", b_tag="BTag"),
        met_pt=met + "MET",
        met_phi=met + "Phi",
        weight="Event.Weight",
        event="Event.Number",
    )


def _class_of(name: str, members: set[str]) -> str | None:
    """From the members that only one class has, and else from the name."""
    if "MET" in members:
        return "MissingET"
    if "BTag" in members or ("PT" in members and "jet" in name.lower()):
        return "Jet"
    if "PID" in members or not {"PT", "Charge"} <= members:
        return None
    if "EhadOverEem" in members or "ele" in name.lower():
        return "Electron"
    return "Muon" if "mu" in name.lower() or "IsolationVar" in members else None


def _preference(name: str) -> tuple[bool, int, int, str]:
    word = next((each for each in _PREFERRED if each and each in name.lower()), "")
    return name not in CLASSES.values(), _PREFERRED.index(word), len(name), name
