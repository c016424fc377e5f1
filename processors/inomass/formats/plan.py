"""Which branches a configuration needs from a file, decided from their names alone."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np

from inomass.config import Config
from inomass.config.analysis import LeptonCuts, Selection
from inomass.config.datasets import Declaration
from inomass.config.inputs import Layout, LeptonBranches
from inomass.errors import FileError, InputError, suggestion
from inomass.formats.jets import jet_branches, needed_branches
from inomass.formats.presets import choose_layout
from inomass.formats.scans import MARK, point_labels
from inomass.kinematics.arrays import Floats

_OPTIONAL = ("weight", "run", "luminosity_block", "event")
_NO_ISOLATION = {"track_isolation": None, "neutral_isolation": None, "total_isolation": None}


@dataclass(frozen=True)
class Plan:
    """How one file is read. `layout` names only branches that exist and are used.

    The plan for a file that is cut down to `branches` is the same. `points` are the labels of a
    signal scan.
    """

    preset: str
    layout: Layout
    recorded: bool
    branches: tuple[str, ...]
    triggers: tuple[str, ...]
    vetoed_triggers: tuple[str, ...]
    unclustered: tuple[str, ...]
    points: tuple[str, ...]
    isolation: dict[str, str]
    warnings: tuple[str, ...]

    @property
    def met(self) -> str:
        return str(self.layout.met_pt or self.layout.met_px)


def plan_reading(
    names: Collection[str],
    config: Config,
    dataset: str,
    declared: Declaration,
    peek: Callable[[str], Floats],
    *,
    empty: bool = False,
) -> Plan:
    """Plan the reading of a file.

    Parameters
    ----------
    names
        Those of the file's branches.
    config
        The analysis.
    dataset, declared
        The name of the file's dataset, and what the user says of it.
    peek
        Returns the first values of a branch.
    empty
        Whether the file has no events, in which case it need not have any branch.

    Raises
    ------
    FileError
        If the file lacks what its format should have.
    InputError
        If it lacks only what the configuration asks for.
    """
    preset, layout = choose_layout(names, config.input)
    if preset != "mapping":
        layout = layout.replace(**{k: None for k in _OPTIONAL if getattr(layout, k) not in names})
    wanted = [layout.met_pt, layout.met_phi, layout.met_px, layout.met_py]
    wanted += [getattr(layout, key) for key in _OPTIONAL]
    layout, recorded = _origin(preset, _one_table_a_flavour(layout, config), names, declared, peek)

    faults: list[str] = []
    mistakes: list[str] = []
    warnings: list[str] = []
    asked: list[str | None] = [layout.met_pt] if config.input.met else []
    isolation = {}
    for flavour in ("electron", "muon"):
        leptons: LeptonBranches | None = getattr(layout, flavour)
        cuts: LeptonCuts = getattr(config, flavour)
        if leptons is None:
            continue
        if not any(name in names for name in (leptons.pt, leptons.px, leptons.charge)):
            title = leptons.prefix.strip("_.") or flavour
            faults.append(f"no {title} collection ({leptons.pt or leptons.px} is missing)")
            continue
        wanted += leptons.model_dump(exclude={"relative_isolation", "prefix"}).values()
        asked += [leptons.prefix + name for name in cuts.id]
        isolation[flavour] = _describe_isolation(leptons, cuts)
        if cuts.isolated and isolation[flavour] == "none":
            warnings.append(f"no {flavour} isolation is stored, so none was required")

    selection = config.selection
    asked += selection.filters
    layout = layout.replace(jet=jet_branches(preset, layout, names, config))
    if jets := layout.jet:
        if config.search and (jets.pt or jets.px) not in names:
            mistakes.append(
                f"the search needs jets, and {jets.pt or jets.px} is missing "
                "(`inomass simulate` writes them if it is given the same --config)"
            )
        else:
            asked += needed_branches(jets, config)
    if selection.lumi_mask and recorded and not (layout.run and layout.luminosity_block):
        mistakes.append("the luminosity mask needs run and luminosity-block numbers")

    # An explicit role of data means that all events are to be measured together.
    points = (
        () if (recorded and not empty) or declared.role == "data" else tuple(point_labels(names))
    )
    primary = (declared.primary_dataset or dataset) if recorded and not empty else None
    own, earlier = _trigger_lists(selection, primary)
    triggers, vetoed = (tuple(name for name in each if name in names) for each in (own, earlier))
    if own and not triggers:
        if points or (config.input.waive_triggers and not recorded):
            warnings.append("a simulated file has none of the triggers, so none was required")
        else:
            remedy = "" if recorded else "; input.waive_triggers = true accepts such simulation"
            hint = suggestion(own[0], names) + remedy
            mistakes.append(f"none of the triggers {', '.join(own)} exists{hint}")
    elif missing := [name for name in dict.fromkeys(own + earlier) if name not in names]:
        warnings += [f"the trigger {name} is missing and counts as not fired" for name in missing]

    unclustered: tuple[str, ...] = ()
    if not recorded:
        if config.variations.met_unclustered:
            unclustered = _unclustered_branches(names, str(layout.met_pt).removesuffix("_pt"))
        asked += unclustered
        for correction in config.weights.corrections:
            if correction.applies_to == "event":
                asked += correction.inputs.values()

    def lacking(branches: Iterable[str | None]) -> list[str]:
        absent = (name for name in branches if name and name not in names)
        return [f"no branch {name}{suggestion(name, names)}" for name in absent]

    if empty:
        warnings = []
    else:
        faults += lacking(name for name in wanted if name not in asked)
        if problems := dict.fromkeys(faults + mistakes + lacking(asked)):
            raise (FileError if faults else InputError)(f"read as {preset}: {'; '.join(problems)}")
    needed = [*wanted, *asked, *triggers, *vetoed, *(MARK + label for label in points)]
    return Plan(
        preset=preset,
        layout=layout,
        recorded=recorded,
        branches=tuple(dict.fromkeys(name for name in needed if name and name in names)),
        triggers=triggers,
        vetoed_triggers=vetoed,
        unclustered=unclustered,
        points=points,
        isolation=isolation,
        warnings=tuple(warnings),
    )


def _origin(
    preset: str,
    layout: Layout,
    names: Collection[str],
    declared: Declaration,
    peek: Callable[[str], Floats],
) -> tuple[Layout, bool]:
    """The layout with a weight only if it is one, and whether the events are recorded.

    Where a format need not have a weight, the user's word decides.
    """
    if layout.zero_weight_is_recorded and layout.weight and layout.weight in names:
        first = peek(layout.weight)
        if len(first) and not np.any(first):
            return layout.replace(weight=None), True
    if layout.weight or preset == "nanoaod":
        return layout, layout.weight is None
    if declared.simulated is not None:
        return layout, not declared.simulated
    if declared.role in ("signal", "background"):
        return layout, False
    return layout, not (declared.cross_section or declared.masses)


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
