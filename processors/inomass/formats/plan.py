"""Which branches a configuration needs from a file, decided before its events are read."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from inomass.config import Config
from inomass.config.analysis import LeptonCuts, Selection
from inomass.config.datasets import Declaration
from inomass.config.inputs import Layout, LeptonBranches
from inomass.errors import FileError, InputError, MisfitError, suggestion
from inomass.formats import delphes, physlite
from inomass.formats.jets import jet_branches, needed_branches, tagger_candidates, used_taggers
from inomass.formats.normalisation import Reader, StoredWeights, stored_weights
from inomass.formats.presets import TELLTALES, choose_layout, is_simulated
from inomass.formats.scans import MARK, point_labels
from inomass.formats.survey import Survey

_OPTIONAL = ("weight", "run", "luminosity_block", "event")
# NanoAOD has these only from some version on, and CMS recommends them only where it has.
_LATER_FILTERS = ("Flag_BadPFMuonDzFilter", "Flag_hfNoisyHitsFilter", "Flag_ecalBadCalibFilter")
# What a correction can take of a lepton, besides the branches of its collection.
_LEPTON_INPUTS = ("pt", "eta", "abseta", "phi", "charge")
SUPERCLUSTER_INPUTS = {"eta": "supercluster_eta", "abseta": "supercluster_abseta"}
SUPERCLUSTER_OFFSET = "deltaEtaSC"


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
    collections = delphes.chosen(survey.collections, config.input) if preset == "delphes" else {}
    stored = [*layout.scale_factors, *layout.cross_section, layout.sum_of_weights]

    faults: list[str] = []
    mistakes: list[str] = []
    warnings: list[str] = []
    asked: list[str | None] = [layout.met_pt] if config.input.met else []
    asked.append(declared.weight_branch)
    per_event = [*stored, layout.run, layout.luminosity_block, layout.event]
    per_event += [layout.weight] * (layout.weight_index is None)
    if preset == "physlite":
        wanted += physlite.met_branches(names)
        warnings.append(physlite.MET_WARNING)
    else:
        per_event += met

    lepton_inputs: dict[str, tuple[str, ...]] = {"electron": (), "muon": ()}
    isolation = {}
    for flavour in ("electron", "muon"):
        leptons: LeptonBranches | None = getattr(layout, flavour)
        cuts: LeptonCuts = getattr(config, flavour)
        if leptons is None:
            continue
        if not any(name in names for name in (leptons.pt, leptons.px, leptons.charge)):
            title = leptons.prefix.strip("_.") or flavour
            others = " or ".join(survey.collections.get(flavour, ()))
            (mistakes if others else faults).append(
                f"no {title} collection ({leptons.pt or leptons.px} is missing)"
                + f"; the file has {others}" * bool(others)
            )
            continue
        if unfilled := [name for name in leptons.isolations.values() if name in survey.unfilled]:
            warnings.append(
                f"the {flavour} isolation in {', '.join(unfilled)} was never filled (it is always "
                f"{survey.unfilled[unfilled[0]]}), so it was not required"
            )
            leptons = _without_isolation(leptons, unfilled)
            layout = layout.replace(**{flavour: leptons})
        wanted += leptons.model_dump(exclude={"relative_isolation", "prefix"}).values()
        asked += [leptons.prefix + name for name in cuts.id]
        if not recorded:
            lepton_inputs[flavour], unknown = _lepton_inputs(flavour, leptons.prefix, names, config)
            asked += [leptons.prefix + name for name in lepton_inputs[flavour]]
            mistakes += unknown
        isolation[flavour] = _describe_isolation(leptons, cuts)
        if cuts.isolated and isolation[flavour] == "none" and not unfilled:
            warnings.append(f"no {flavour} isolation is stored, so none was required")

    selection = config.selection
    taggers = [name for name in tagger_candidates(layout, config) if name in names]
    layout = layout.replace(jet=jet_branches(layout, names, config, survey.constant))
    warnings += _choices(survey, collections, config, with_jets=bool(layout.jet))
    if jets := layout.jet:
        if config.search and (jets.pt or jets.px) not in names:
            mistakes.append(
                f"the search needs jets, and {jets.pt or jets.px} is missing "
                "(`inomass simulate` writes them if it is given the same --config)"
            )
        else:
            asked += needed_branches(jets, config)
        filled = [name for name in taggers if name not in survey.constant]
        mistakes += [
            f"the b tag {name} was never filled (it is always {survey.unfilled[name]})"
            + f"; set {' or '.join(filled)} as the tagger, with its threshold" * bool(filled)
            for name in used_taggers(jets, config)
            if name in survey.unfilled
        ]
        by_default = config.search and not config.search.jets.tagger
        if by_default and jets.b_tag in filled and taggers[0] in survey.constant:
            warnings.append(
                f"{taggers[0]} was never filled, so b jets are those with {jets.b_tag} "
                f"above {jets.b_threshold:g}"
            )
        if config.search and not jets.b_tag:
            warnings.append("no b tag is stored with the jets, so none counts as tagged")
    if selection.lumi_mask and recorded and not (layout.run and layout.luminosity_block):
        mistakes.append("the luminosity mask needs run and luminosity-block numbers")

    # An explicit role of data means that all events are to be measured together.
    points = (
        () if (recorded and not empty) or declared.role == "data" else tuple(point_labels(names))
    )
    primary = (declared.primary_dataset or dataset) if recorded and not empty else None
    own, earlier = _trigger_lists(selection, primary)
    triggers, vetoed = (tuple(name for name in each if name in names) for each in (own, earlier))
    waived = bool(points) or (config.input.waive_triggers and not recorded)
    if own and not triggers:
        if waived:
            warnings.append("a simulated file has none of the triggers, so none was required")
        else:
            remedy = "" if recorded else "; input.waive_triggers = true accepts such simulation"
            hint = suggestion(own[0], names) + remedy
            mistakes.append(f"none of the triggers {', '.join(own)} exists{hint}")
    elif missing := [name for name in dict.fromkeys(own + earlier) if name not in names]:
        warnings += [f"the trigger {name} is missing and counts as not fired" for name in missing]

    excused = [n for n in selection.filters if n not in names and (waived or n in _LATER_FILTERS)]
    warnings += [f"the filter {name} is missing and counts as passed" for name in excused]
    filters = tuple(name for name in selection.filters if name not in excused)

    unclustered: tuple[str, ...] = ()
    single = [*filters, *triggers, *vetoed]
    if not recorded:
        if config.variations.met_unclustered and not layout.met_pt:
            mistakes.append("variations.met_unclustered needs NanoAOD's branches for it")
        elif config.variations.met_unclustered:
            unclustered = _unclustered_branches(names, str(layout.met_pt).removesuffix("_pt"))
        single += unclustered
        for correction in config.weights.corrections:
            if correction.applies_to == "event":
                single += correction.inputs.values()
    wanted += stored
    asked += single

    def lacking(branches: Iterable[str | None]) -> list[str]:
        absent = (name for name in branches if name and name not in names)
        return [f"no branch {name}{suggestion(name, names)}" for name in absent]

    if empty:
        warnings = []
    else:
        faults += lacking(name for name in wanted if name not in asked)
        if problems := dict.fromkeys(faults + mistakes + lacking(asked)):
            kind = (
                FileError if config.input.preset == "auto" and preset != "mapping" else MisfitError
            )
            raise (kind if faults else InputError)(f"read as {preset}: {'; '.join(problems)}")

    def present(branches: Iterable[str | None]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for name in branches if name and name in names))

    return Plan(
        preset=preset,
        layout=layout,
        recorded=recorded,
        branches=present([*wanted, *asked, *(MARK + label for label in points)]),
        per_event=present([*per_event, *single]),
        configured=present([*asked, *wanted] if preset == "mapping" else asked),
        lepton_inputs=lepton_inputs,
        weights=StoredWeights() if empty else stored_weights(layout, config, declared, peek),
        weight_branch=declared.weight_branch,
        loose_leptons=declared.loose_leptons,
        filters=filters,
        triggers=triggers,
        vetoed_triggers=vetoed,
        unclustered=unclustered,
        points=points,
        isolation=isolation,
        collections=collections,
        cross_section=survey.cross_section,
        warnings=tuple(warnings),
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
        return _without_isolation(branches, branches.isolations.values())

    return layout.replace(
        scale_factors=(*layout.scale_factors, weight) if weight else layout.scale_factors,
        lepton=None,
        electron=table(layout.electron or layout.lepton, config.electron),
        muon=table(layout.muon or layout.lepton, config.muon),
    )


def _without_isolation(leptons: LeptonBranches, dropped: Collection[str]) -> LeptonBranches:
    kept = {key: name for key, name in leptons.isolations.items() if name not in dropped}
    if not kept.keys() & {"neutral_isolation", "total_isolation"}:  # Nothing is left to correct.
        kept = {key: name for key, name in kept.items() if key == "track_isolation"}
    return leptons.replace(**dict.fromkeys(leptons.isolations) | kept)


def _choices(
    survey: Survey, chosen: dict[str, str], config: Config, *, with_jets: bool
) -> list[str]:
    """A warning for each Delphes collection that was picked from several of unusual names."""
    stated = {*config.input.collections.values(), config.input.met}
    return [
        f"the collection {chosen[kind]} was read, and not {' or '.join(names[1:4])}; "
        f"set input.{'met' if kind == 'met' else f'collections.{kind}'} to choose another"
        for kind, names in survey.collections.items()
        if len(names) > 1 and (with_jets or kind != "jet")
        if chosen[kind] not in (*stated, delphes.CLASSES[kind])
    ]


def _lepton_inputs(
    flavour: str, prefix: str, names: Collection[str], config: Config
) -> tuple[tuple[str, ...], list[str]]:
    """The branches that a flavour's corrections take, and a message for each that is missing."""
    inputs, unknown = [], []
    for correction in (each for each in config.weights.corrections if each.applies_to == flavour):
        for source in correction.inputs.values():
            name = SUPERCLUSTER_OFFSET if source in SUPERCLUSTER_INPUTS.values() else source
            if source in SUPERCLUSTER_INPUTS and prefix + SUPERCLUSTER_OFFSET in names:
                inputs.append(SUPERCLUSTER_OFFSET)  # The table may turn out to mean that η.
            elif source not in _LEPTON_INPUTS and prefix + name in names:
                inputs.append(name)
            elif source not in _LEPTON_INPUTS:
                known = ", ".join([*_LEPTON_INPUTS, *SUPERCLUSTER_INPUTS.values()])
                unknown.append(
                    f"{correction.file}: a lepton's inputs are {known} and its branches, "
                    f"but there is no {prefix}{name}{suggestion(prefix + name, names)}"
                )
    return tuple(dict.fromkeys(inputs)), unknown


def _describe_isolation(leptons: LeptonBranches, cuts: LeptonCuts) -> str:
    track, total = leptons.track_isolation, leptons.total_isolation
    neutral = leptons.neutral_isolation or (f"({total} − {track})" if total and track else None)
    if neutral and leptons.pileup_isolation:
        neutral = f"({neutral} − {leptons.pileup_isolation} / 2)"
    limits = [(track, cuts.max_track_isolation), (neutral, cuts.max_neutral_isolation)]
    if not track:
        limits.append((total, cuts.max_track_isolation + cuts.max_neutral_isolation))
    factor = " × pT" if leptons.relative_isolation else ""
    text = " and ".join(f"{name}{factor} < {cut:g} GeV" for name, cut in limits if name) or "none"
    if area := leptons.area_corrected_isolation:
        return f"{text}, or with {area} if the card corrects by area"
    return text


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
