"""Which branches a configuration needs from a file, decided from their names alone."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from inomass.config import Config
from inomass.config.analysis import LeptonCuts, Selection
from inomass.config.inputs import Layout, LeptonBranches
from inomass.errors import InputError, suggestion
from inomass.events.presets import choose_layout
from inomass.kinematics.arrays import Floats

_OPTIONAL = ("weight", "run", "luminosity_block", "event")
_NO_ISOLATION = {"track_isolation": None, "neutral_isolation": None, "total_isolation": None}


@dataclass(frozen=True)
class Plan:
    """How one file is read. `layout` names only branches that exist and are used."""

    preset: str
    layout: Layout
    recorded: bool
    branches: tuple[str, ...]
    triggers: tuple[str, ...]
    vetoed_triggers: tuple[str, ...]
    unclustered: tuple[str, ...]
    isolation: dict[str, str]
    warnings: tuple[str, ...]

    @property
    def met(self) -> str:
        return str(self.layout.met_pt or self.layout.met_px)


def plan_reading(
    names: Collection[str],
    config: Config,
    primary_dataset: str,
    peek: Callable[[str], Floats],
    *,
    simulated: bool = False,
) -> Plan:
    """Plan the reading of a file, or raise an `InputError` that lists all it lacks.

    `peek` returns the first values of a branch. `simulated` settles whether a file is recorded
    data where its format has no weight to tell by.
    """
    preset, layout = choose_layout(names, config.input)
    if preset != "mapping":
        absent = {key: None for key in _OPTIONAL if getattr(layout, key) not in names}
        layout = layout.replace(**absent)
    if layout.zero_weight_is_recorded and layout.weight and layout.weight in names:
        first = peek(layout.weight)
        if len(first) and not np.any(first):
            layout, simulated = layout.replace(weight=None), False
    recorded = layout.weight is None and (preset == "nanoaod" or not simulated)

    problems: list[str] = []
    warnings: list[str] = []
    layout = _one_table_a_flavour(layout, config)
    wanted = [layout.met_pt, layout.met_phi, layout.met_px, layout.met_py]
    wanted += [getattr(layout, key) for key in _OPTIONAL]
    isolation = {}
    for flavour in ("electron", "muon"):
        leptons: LeptonBranches | None = getattr(layout, flavour)
        cuts: LeptonCuts = getattr(config, flavour)
        if leptons is None:
            continue
        if not any(name in names for name in (leptons.pt, leptons.px, leptons.charge)):
            title = leptons.prefix.strip("_.") or flavour
            problems.append(f"no {title} collection ({leptons.pt or leptons.px} is missing)")
            continue
        wanted += leptons.model_dump(exclude={"relative_isolation", "prefix"}).values()
        wanted += [leptons.prefix + name for name in cuts.id]
        isolation[flavour] = _describe_isolation(leptons, cuts)
        if cuts.isolated and isolation[flavour] == "none":
            warnings.append(f"no {flavour} isolation is stored, so none was required")

    selection = config.selection
    wanted += selection.filters
    if selection.b_jet_veto:
        wanted += ["Jet_pt", "Jet_eta", "Jet_phi", f"Jet_{selection.b_jet_veto.tagger}"]
    if selection.lumi_mask and recorded and not (layout.run and layout.luminosity_block):
        problems.append("the luminosity mask needs run and luminosity-block numbers")

    own, earlier = _trigger_lists(selection, primary_dataset if recorded else None)
    triggers, vetoed = (tuple(name for name in each if name in names) for each in (own, earlier))
    if own and not triggers:
        problems.append(f"none of the triggers {', '.join(own)} exists{suggestion(own[0], names)}")
    elif missing := [name for name in dict.fromkeys(own + earlier) if name not in names]:
        warnings += [f"the trigger {name} is missing and counts as not fired" for name in missing]

    unclustered: tuple[str, ...] = ()
    if not recorded:
        if config.variations.met_unclustered:
            unclustered = _unclustered_branches(names, str(layout.met_pt).removesuffix("_pt"))
        for correction in config.weights.corrections:
            if correction.applies_to == "event":
                wanted += correction.inputs.values()

    branches = tuple(dict.fromkeys(filter(None, [*wanted, *triggers, *vetoed, *unclustered])))
    problems += [
        f"no branch {name}{suggestion(name, names)}" for name in branches if name not in names
    ]
    if problems:
        raise InputError(f"read as {preset}: " + "; ".join(dict.fromkeys(problems)))
    return Plan(
        preset, layout, recorded, branches, triggers, vetoed, unclustered, isolation, (*warnings,)
    )


def _one_table_a_flavour(layout: Layout, config: Config) -> Layout:
    def table(branches: LeptonBranches | None, cuts: LeptonCuts) -> LeptonBranches | None:
        return branches if cuts.isolated or not branches else branches.replace(**_NO_ISOLATION)

    return layout.replace(
        lepton=None,
        electron=table(layout.electron or layout.lepton, config.electron),
        muon=table(layout.muon or layout.lepton, config.muon),
    )


def _describe_isolation(leptons: LeptonBranches, cuts: LeptonCuts) -> str:
    track, total = leptons.track_isolation, leptons.total_isolation
    neutral = leptons.neutral_isolation or (f"({total} − {track})" if total and track else None)
    limits = [(track, cuts.max_track_isolation), (neutral, cuts.max_neutral_isolation)]
    if not track:
        limits.append((total, cuts.max_track_isolation + cuts.max_neutral_isolation))
    factor = " × pT" if leptons.relative_isolation else ""
    return " and ".join(f"{name}{factor} < {cut:g} GeV" for name, cut in limits if name) or "none"


def _trigger_lists(selection: Selection, primary: str | None) -> tuple[list[str], list[str]]:
    """The triggers that keep an event, and those that leave it to an earlier primary dataset."""
    earlier: list[str] = []
    for dataset in selection.primary_datasets:
        if dataset.name == primary:
            return list(dataset.triggers), earlier
        earlier += dataset.triggers
    if earlier and primary is not None:
        known = ", ".join(dataset.name for dataset in selection.primary_datasets)
        raise InputError(
            f"recorded data of {primary!r} is in none of the primary datasets ({known}); "
            "set primary_dataset in the dataset description"
        )
    return earlier or list(selection.triggers), []


def _unclustered_branches(names: Collection[str], met: str) -> tuple[str, ...]:
    """Older NanoAOD stores one shift in (x, y); newer stores (pT, φ) up and then down."""
    if f"{met}_MetUnclustEnUpDeltaX" in names:
        return f"{met}_MetUnclustEnUpDeltaX", f"{met}_MetUnclustEnUpDeltaY"
    return tuple(f"{met}_{x}Unclustered{way}" for way in ("Up", "Down") for x in ("pt", "phi"))
