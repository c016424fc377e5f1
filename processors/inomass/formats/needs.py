"""What the cuts on leptons, jets and triggers need from a file, and what it lacks."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from inomass.config import Config
from inomass.config.analysis import LeptonCuts, Selection
from inomass.config.inputs import JetBranches, Layout, LeptonBranches
from inomass.errors import InputError, suggestion
from inomass.formats import delphes
from inomass.formats.jets import jet_branches, needed_branches, tagger_candidates, used_taggers
from inomass.formats.survey import Survey

# NanoAOD has these only from some version on, and CMS recommends them only where it has.
_LATER_FILTERS = ("Flag_BadPFMuonDzFilter", "Flag_hfNoisyHitsFilter", "Flag_ecalBadCalibFilter")
# What a correction can take of a lepton, besides the branches of its collection.
_LEPTON_INPUTS = ("pt", "eta", "abseta", "phi", "charge")
SUPERCLUSTER_INPUTS = {"eta": "supercluster_eta", "abseta": "supercluster_abseta"}
SUPERCLUSTER_OFFSET = "deltaEtaSC"


@dataclass
class Needs:
    """Collects the branches to read from a file that has these `names`, step by step.

    The format is what `wanted` them, or the configuration `asked` for them. Likewise `faults` are
    the file's, which may be skipped, and `mistakes` are the configuration's.
    """

    names: Collection[str]
    config: Config
    survey: Survey
    recorded: bool
    wanted: list[str | None] = field(default_factory=list)
    asked: list[str | None] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    mistakes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    isolation: dict[str, str] = field(default_factory=dict)
    lepton_inputs: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def leptons(self, flavour: str, leptons: LeptonBranches | None) -> LeptonBranches | None:
        """One flavour's branches, without any isolation that was never filled."""
        cuts, names, survey = getattr(self.config, flavour), self.names, self.survey
        self.lepton_inputs[flavour] = ()
        if leptons is None:
            return None
        if not any(name in names for name in (leptons.pt, leptons.px, leptons.charge)):
            title = leptons.prefix.strip("_.") or flavour
            others = " or ".join(survey.collections.get(flavour, ()))
            (self.mistakes if others else self.faults).append(
                f"no {title} collection ({leptons.pt or leptons.px} is missing)"
                + f"; the file has {others}" * bool(others)
            )
            return leptons
        if unfilled := [name for name in leptons.isolations.values() if name in survey.unfilled]:
            self.warnings.append(
                f"the {flavour} isolation in {', '.join(unfilled)} was never filled (it is always "
                f"{survey.unfilled[unfilled[0]]}), so it was not required"
            )
            leptons = without_isolation(leptons, unfilled)
        elif cuts.isolated and not leptons.isolations:
            self.warnings.append(f"no {flavour} isolation is stored, so none was required")
        self.isolation[flavour] = _describe_isolation(leptons, cuts)
        self.wanted += leptons.model_dump(exclude={"relative_isolation", "prefix"}).values()
        if not self.recorded:
            inputs, unknown = _lepton_inputs(flavour, leptons.prefix, names, self.config)
            self.lepton_inputs[flavour] = inputs
            self.mistakes += unknown
        self.asked += [leptons.prefix + name for name in (*cuts.id, *self.lepton_inputs[flavour])]
        return leptons

    def jets(self, layout: Layout) -> JetBranches | None:
        """The jets' branches, if a search or a cut needs them."""
        config, survey, search = self.config, self.survey, self.config.search
        if not (jets := jet_branches(layout, self.names, config, survey.constant)):
            return None
        veto = config.selection.b_jet_veto
        if (jets.pt or jets.px) not in self.names:
            self.mistakes.append(
                f"the {'search' if search else 'selection'} needs jets, and {jets.pt or jets.px} "
                "is missing (`inomass simulate` writes them if it is given the same --config)"
            )
        elif veto and not (veto.tagger or jets.b_tag):
            self.mistakes.append("selection.b_jet_veto needs a tagger, as this format has no b tag")
        else:
            self.asked += needed_branches(jets, config)
        taggers = [name for name in tagger_candidates(layout, config) if name in self.names]
        filled = [name for name in taggers if name not in survey.constant]
        self.mistakes += [
            f"the b tag {name} was never filled (it is always {survey.unfilled[name]})"
            + f"; set {' or '.join(filled)} as the tagger, with its threshold" * bool(filled)
            for name in used_taggers(jets, config)
            if name in survey.unfilled
        ]
        chosen = search and search.jets.tagger
        if search and not jets.b_tag:
            self.warnings.append("no b tag is stored with the jets, so none counts as tagged")
        elif not chosen and jets.b_tag in filled and taggers[0] not in filled:
            self.warnings.append(
                f"{taggers[0]} was never filled, so b jets are those with {jets.b_tag} "
                f"above {jets.b_threshold:g}"
            )
        return jets

    def collections(self, *, with_jets: bool) -> dict[str, str]:
        """Delphes's, with a warning for each that was picked from several of unusual names."""
        settings = self.config.input
        chosen = delphes.chosen(self.survey.collections, settings)
        self.warnings += [
            f"the collection {chosen[kind]} was read, and not {' or '.join(names[1:4])}; "
            f"set input.{'met' if kind == 'met' else f'collections.{kind}'} to choose another"
            for kind, names in self.survey.collections.items()
            if len(names) > 1 and (with_jets or kind != "jet")
            if chosen[kind] not in (*settings.collections.values(), settings.met)
            if chosen[kind] != delphes.CLASSES[kind]
        ]
        return chosen

    def triggers(self, primary: str | None, *, waived: bool) -> tuple[tuple[str, ...], ...]:
        """Those that keep an event, and those that leave it to an earlier `primary` dataset."""
        own, earlier = _trigger_lists(self.config.selection, primary)
        if own and not self.present(own) and waived:
            self.warnings.append("a simulated file has none of the triggers, so none was required")
        elif own and not self.present(own):
            remedy = "; input.waive_triggers = true accepts such simulation" * (not self.recorded)
            hint = suggestion(own[0], self.names) + remedy
            self.mistakes.append(f"none of the triggers {', '.join(own)} exists{hint}")
        else:
            self.warnings += [
                f"the trigger {name} is missing and counts as not fired"
                for name in dict.fromkeys(own + earlier)
                if name not in self.names
            ]
        return self.present(own), self.present(earlier)

    def filters(self, *, waived: bool) -> tuple[str, ...]:
        """Those that the file must have."""
        filters = self.config.selection.filters
        excused = [n for n in filters if n not in self.names and (waived or n in _LATER_FILTERS)]
        self.warnings += [f"the filter {name} is missing and counts as passed" for name in excused]
        return tuple(name for name in filters if name not in excused)

    def unclustered(self, met_pt: str | None) -> tuple[str, ...]:
        """Older NanoAOD stores one shift in (x, y); newer stores (pT, φ) up and then down."""
        if self.recorded or not self.config.variations.met_unclustered:
            return ()
        if not met_pt:
            self.mistakes.append("variations.met_unclustered needs NanoAOD's branches for it")
            return ()
        met = met_pt.removesuffix("_pt")
        if f"{met}_MetUnclustEnUpDeltaX" in self.names:
            return f"{met}_MetUnclustEnUpDeltaX", f"{met}_MetUnclustEnUpDeltaY"
        return tuple(f"{met}_{x}Unclustered{way}" for way in ("Up", "Down") for x in ("pt", "phi"))

    def present(self, branches: Iterable[str | None]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for name in branches if name and name in self.names))

    def lacking(self, branches: Iterable[str | None]) -> list[str]:
        absent = (name for name in branches if name and name not in self.names)
        return [f"no branch {name}{suggestion(name, self.names)}" for name in absent]


def without_isolation(leptons: LeptonBranches, dropped: Collection[str]) -> LeptonBranches:
    kept = {key: name for key, name in leptons.isolations.items() if name not in dropped}
    if not kept.keys() & {"neutral_isolation", "total_isolation"}:  # Nothing is left to correct.
        kept = {key: name for key, name in kept.items() if key == "track_isolation"}
    return leptons.replace(**dict.fromkeys(leptons.isolations) | kept)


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
