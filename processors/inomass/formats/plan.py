"""Which branches a configuration needs from a file, decided before its events are read."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from inomass.config import Config
from inomass.config.analysis import LeptonCuts
from inomass.config.datasets import Declaration
from inomass.config.inputs import Layout, LeptonBranches
from inomass.errors import FileError, InputError, MisfitError
from inomass.formats import physlite
from inomass.formats.needs import Needs, without_isolation
from inomass.formats.normalisation import Reader, StoredWeights, stored_weights
from inomass.formats.presets import TELLTALES, choose_layout, is_simulated
from inomass.formats.scans import MARK, point_labels
from inomass.formats.survey import Survey

_OPTIONAL = ("weight", "run", "luminosity_block", "event")


@dataclass(frozen=True)
class Plan:
    """How one file is read. `layout` names only branches that exist and are used.

    The plan for a file that is cut down to `branches` is the same. `points` are the labels of a
    signal scan. Of the `branches`, `per_event` must hold one number an event, and `configured` are
    named by the user. `lepton_inputs` are those that corrections take, by flavour, without prefix.
    `collections` and `cross_section`, in pb, are those of a Delphes file.
    """

    preset: str
    layout: Layout
    recorded: bool
    branches: tuple[str, ...]
    per_event: tuple[str, ...]
    configured: tuple[str, ...]
    lepton_inputs: dict[str, tuple[str, ...]]
    weights: StoredWeights
    weight_branch: str | None
    loose_leptons: bool
    filters: tuple[str, ...]
    triggers: tuple[str, ...]
    vetoed_triggers: tuple[str, ...]
    unclustered: tuple[str, ...]
    points: tuple[str, ...]
    isolation: dict[str, str]
    collections: dict[str, str]
    cross_section: float | None
    warnings: tuple[str, ...]

    @property
    def unit(self) -> float:
        """The file's unit of momentum, in GeV."""
        return 1e-3 if self.layout.unit == "MeV" else 1.0

    @property
    def met(self) -> str:
        if self.preset == "physlite":
            return physlite.MET_DESCRIPTION
        return str(self.layout.met_pt or self.layout.met_px)


def plan_reading(
    names: Collection[str],
    config: Config,
    dataset: str,
    declared: Declaration,
    peek: Reader,
    survey: Survey,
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
    survey
        What the file's values show.
    empty
        Whether the file has no events, in which case it need not have any branch.

    Raises
    ------
    FileError
        If the file lacks what its format should have.
    InputError
        If it lacks only what the configuration asks for.
    """
    # Unfilled branches are not read, so a chunk lacks them, and must get the same layout.
    preset, layout = choose_layout({*names, *survey.unfilled}, config.input, survey.collections)
    if preset != "mapping":
        layout = layout.replace(**{k: None for k in _OPTIONAL if getattr(layout, k) not in names})
    met = [layout.met_pt, layout.met_phi, layout.met_px, layout.met_py]
    wanted = [*met, *(getattr(layout, key) for key in _OPTIONAL)]
    wanted += [name for name in TELLTALES.get(preset, ()) if name in names]
    recorded = _is_recorded(is_simulated(preset, layout, names, peek), declared)
    config = lepton_cuts(config, declared.loose_leptons)
    layout = _what_is_used(layout, config, recorded, declared.weight_branch)
    stored = [*layout.scale_factors, *layout.cross_section, layout.sum_of_weights]

    needs = Needs(names, config, survey, recorded, wanted, asked=[declared.weight_branch])
    needs.asked += [layout.met_pt] * bool(config.input.met)
    per_event = [*stored, layout.run, layout.luminosity_block, layout.event]
    per_event += [layout.weight] * (layout.weight_index is None)
    if preset == "physlite":
        needs.wanted += physlite.met_branches(names)
        needs.warnings.append(physlite.MET_WARNING)
    else:
        per_event += met
    layout = layout.replace(
        electron=needs.leptons("electron", layout.electron),
        muon=needs.leptons("muon", layout.muon),
        jet=needs.jets(layout),
    )
    collections = needs.collections(with_jets=bool(layout.jet)) if preset == "delphes" else {}
    if config.selection.lumi_mask and recorded and not (layout.run and layout.luminosity_block):
        needs.mistakes.append("the luminosity mask needs run and luminosity-block numbers")

    # An explicit role of data means that all events are to be measured together.
    primary = (declared.primary_dataset or dataset) if recorded and not empty else None
    points = () if primary or declared.role == "data" else tuple(point_labels(names))
    waived = bool(points) or (config.input.waive_triggers and not recorded)
    triggers, vetoed = needs.triggers(primary, waived=waived)
    filters, unclustered = needs.filters(waived=waived), needs.unclustered(layout.met_pt)
    single = [*filters, *triggers, *vetoed, *unclustered]
    for correction in () if recorded else config.weights.corrections:
        single += correction.inputs.values() if correction.applies_to == "event" else ()
    wanted, asked = needs.wanted + stored, needs.asked + single

    faults = needs.faults + needs.lacking(name for name in wanted if name not in asked)
    if (problems := dict.fromkeys(faults + needs.mistakes + needs.lacking(asked))) and not empty:
        kind = FileError if config.input.preset == "auto" and preset != "mapping" else MisfitError
        raise (kind if faults else InputError)(f"read as {preset}: {'; '.join(problems)}")

    return Plan(
        preset=preset,
        layout=layout,
        recorded=recorded,
        branches=needs.present([*wanted, *asked, *(MARK + label for label in points)]),
        per_event=needs.present([*per_event, *single]),
        configured=needs.present([*asked, *wanted] if preset == "mapping" else asked),
        lepton_inputs=needs.lepton_inputs,
        weights=StoredWeights() if empty else stored_weights(layout, config, declared, peek),
        weight_branch=declared.weight_branch,
        loose_leptons=declared.loose_leptons,
        filters=filters,
        triggers=triggers,
        vetoed_triggers=vetoed,
        unclustered=unclustered,
        points=points,
        isolation=needs.isolation,
        collections=collections,
        cross_section=survey.cross_section,
        warnings=() if empty else tuple(needs.warnings),
    )


def lepton_cuts(config: Config, loose: bool) -> Config:
    """The configuration, without isolation and ID for a dataset of `loose` leptons."""
    if not loose:
        return config
    waived: dict[str, Any] = {"isolated": False, "id": {}}
    return config.replace(
        electron=config.electron.replace(**waived), muon=config.muon.replace(**waived)
    )


def _is_recorded(simulated: bool | None, declared: Declaration) -> bool:
    """Where the file does not say, the user's word decides."""
    for word in (simulated, declared.simulated):
        if word is not None:
            return not word
    background = declared.role == "background" and not declared.weight_branch
    return not (
        background or declared.role == "signal" or declared.cross_section or declared.masses
    )


def _what_is_used(layout: Layout, config: Config, recorded: bool, weight: str | None) -> Layout:
    """With one table a flavour. Recorded events have no weight but their dataset's own."""
    if recorded:
        layout = layout.replace(
            weight=None, scale_factors=(), cross_section=(), sum_of_weights=None
        )

    def table(branches: LeptonBranches | None, cuts: LeptonCuts) -> LeptonBranches | None:
        if cuts.isolated or not branches:
            return branches
        return without_isolation(branches, branches.isolations.values())

    return layout.replace(
        scale_factors=(*layout.scale_factors, weight) if weight else layout.scale_factors,
        lepton=None,
        electron=table(layout.electron or layout.lepton, config.electron),
        muon=table(layout.muon or layout.lepton, config.muon),
    )
