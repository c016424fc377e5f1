"""Jets and b tags. They are read only for a search or a cut on them."""

from collections.abc import Collection
from typing import Any

import numpy as np

from inomass.config import Config
from inomass.config.inputs import POLAR, JetBranches, Layout
from inomass.formats.branches import Branches
from inomass.kinematics.arrays import Floats, Integers

# CMS's medium working points of 2018, the best tagger first. They tag about 80% of b jets.
_NANOAOD_TAGGERS = {"btagDeepFlavB": 0.2783, "btagDeepB": 0.4168, "btagCSVV2": 0.8838}


def jet_branches(
    layout: Layout, names: Collection[str], config: Config, constant: Collection[str]
) -> JetBranches | None:
    """The jets that the configuration needs. Those of a layout that names none are NanoAOD's.

    Old data in a new NanoAOD has taggers that were never filled, and so are `constant`.
    """
    search, veto = config.search, config.selection.b_jet_veto
    if not (search or veto):
        return None
    stored = [each for each in _NANOAOD_TAGGERS if f"Jet_{each}" in names]
    tagger = min(stored, key=lambda each: f"Jet_{each}" in constant, default="btagDeepFlavB")
    tag = {"b_tag": tagger, "b_threshold": _NANOAOD_TAGGERS[tagger]}
    jets = layout.jet or JetBranches.named("Jet_", **POLAR, mass="mass", **tag)
    if not search:
        own_tag = jets.b_tag if veto and not veto.tagger else None
        return jets.replace(mass=None, energy=None, b_tag=own_tag)
    if search.jets.tagger:
        jets = jets.replace(b_tag=jets.prefix + search.jets.tagger)
    if search.jets.threshold is not None:
        jets = jets.replace(b_threshold=search.jets.threshold)
    return jets


def tagger_candidates(layout: Layout, config: Config) -> list[str]:
    """The branches of every b tag that the configuration may come to use."""
    if not (jets := jet_branches(layout, (), config, ())):
        return []
    defaults = [] if layout.jet else [f"Jet_{each}" for each in _NANOAOD_TAGGERS]
    return list(dict.fromkeys(defaults + used_taggers(jets, config)))


def used_taggers(jets: JetBranches, config: Config) -> list[str]:
    """The branches of the search's b tag and of the veto's."""
    veto = config.selection.b_jet_veto
    return [
        name for name in (jets.b_tag, veto and veto.tagger and jets.prefix + veto.tagger) if name
    ]


def needed_branches(jets: JetBranches, config: Config) -> list[str]:
    """The names of all that `read_jets` reads."""
    names = list(jets.model_dump(exclude={"prefix", "b_threshold"}, exclude_none=True).values())
    return list(dict.fromkeys(names + used_taggers(jets, config)))


def read_jets(
    branches: Branches, jets: JetBranches, config: Config, unit: float
) -> tuple[Integers, dict[str, Any]]:
    """How many jets each event has, and their columns in GeV. The file's unit is `unit` GeV."""
    counts = branches.counts(str(jets.pt or jets.px))

    def column(name: str | None) -> Floats:
        return branches.per_object(str(name), int(counts.sum()))

    pt, eta, phi = branches.polar(jets, int(counts.sum()), unit)
    columns: dict[str, Any] = {"pt": pt, "eta": eta, "phi": phi}
    tag = column(jets.b_tag) if jets.b_tag else np.full(len(pt), np.nan)
    tagged = tag % 2 == 1 if jets.b_threshold is None else tag > jets.b_threshold
    if veto := config.selection.b_jet_veto:
        columns["vetoes"] = tagged
        if veto.tagger and veto.threshold is not None:
            columns["vetoes"] = column(jets.prefix + veto.tagger) > veto.threshold
    if config.search:
        if jets.energy:
            square = (unit * column(jets.energy)) ** 2 - (pt * np.cosh(eta)) ** 2
            columns["mass"] = np.sqrt(np.maximum(square, 0))
        else:
            columns["mass"] = unit * column(jets.mass) if jets.mass else np.zeros(len(pt))
        columns["b_tagged"] = tagged
    return counts, columns
