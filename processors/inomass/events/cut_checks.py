"""Finding a cut that removes nearly everything, or nothing, because a branch means something else.

The first events of each file are enough for that, and cost no time.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from inomass.config import Config
from inomass.events.leptons import isolation_limits
from inomass.formats.branches import Branches
from inomass.formats.jets import read_jets
from inomass.formats.objects import read_leptons
from inomass.formats.plan import Plan, lepton_cuts
from inomass.formats.survey import ENOUGH_VALUES
from inomass.kinematics.arrays import Floats, Integers, Mask
from inomass.kinematics.constants import ELECTRON, MUON

CHECKED_ENTRIES = 10_000
# With pile-up left in, isolation passes 7% of prompt leptons. It should pass over 90%.
_FEW = 0.15
# Each of a dataset's many files is a trial, so one alone needs more evidence than they all do.
_ENOUGH_IN_ONE_FILE = 100


class CutCheck(NamedTuple):
    """How many `objects` reached a cut and passed it, and the values that its `branch` had.

    The cut is suspect if `few` pass, if `none` do, or if the branch is `constant`.
    """

    cut: str
    branch: str
    objects: str
    suspect_if: Literal["few", "none", "constant"]
    reached: int
    passed: int
    lowest: float
    median: float
    highest: float

    def is_suspect(self, enough: int) -> bool:
        if self.reached < enough:
            return False
        if self.suspect_if == "constant":
            return not self.lowest < self.highest
        if self.suspect_if == "none":
            return not self.passed
        return self.passed + 3 * math.sqrt(self.passed) < _FEW * self.reached  # By 3σ.

    def __str__(self) -> str:
        if self.lowest < self.highest:
            values = f"is typically {self.median:.3g}, from {self.lowest:.3g} to {self.highest:.3g}"
        else:
            values = f"is always {self.median:g}"
        if self.suspect_if == "constant":
            outcome = f"cannot tell the first {self.reached:,} {self.objects} apart"
        else:
            outcome = f"passes {self.passed:,} of the first {self.reached:,} {self.objects}"
        return f"{self.cut} {outcome}: {self.branch} {values}"


def check_cuts(branches: Branches, plan: Plan, config: Config) -> list[CutCheck]:
    """What each cut on the leptons' quality, each filter, the triggers and the b tag do."""
    if not branches.size:
        return []
    config, checks = lepton_cuts(config, plan.loose_leptons), list[CutCheck]()
    leptons = np.zeros(branches.size, np.int64)
    for flavour in ("electron", "muon"):
        if getattr(plan.layout, flavour):
            leptons += _check_leptons(branches, plan, config, flavour, checks)

    reached = np.ones(branches.size, bool)
    for name in plan.filters:
        flag = branches.per_event(name)
        checks += _check("the filter", name, "events", reached, flag != 0, flag)
        reached = reached & (flag != 0)
    # Most events of a simulated process are not meant to fire a lepton trigger.
    several, objects = reached & (leptons >= 2), "events with two leptons or more"
    for cut, triggers, wanted in (
        ("the trigger", plan.triggers, True),
        ("the veto on earlier primary datasets", plan.vetoed_triggers, False),
    ):
        if triggers:
            fired = np.any([branches.per_event(name, bool) for name in triggers], axis=0)
            name = " or ".join(triggers)
            checks += _check(cut, name, objects, several, fired == wanted, fired.astype(float))
            several = several & (fired == wanted)
    return checks + list(_check_b_tags(branches, plan, config, reached))


def suspect_cuts(dataset: str, files: Iterable[tuple[str, Iterable[CutCheck]]]) -> list[str]:
    """A warning for each cut that is suspect in the whole dataset, or else in some of its files."""
    by_cut: dict[tuple[str, ...], dict[str, list[CutCheck]]] = {}
    for path, checks in files:
        for check in checks:
            by_cut.setdefault(check[:4], {}).setdefault(path, []).append(check)
    warnings = []
    for by_file in by_cut.values():
        each_file = {path: _pooled(checks) for path, checks in by_file.items()}
        suspects = [path for path, one in each_file.items() if one.is_suspect(_ENOUGH_IN_ONE_FILE)]
        if (whole := _pooled(list(each_file.values()))).is_suspect(ENOUGH_VALUES):
            warnings.append(f"dataset {dataset!r}: {whole}")
        elif suspects:
            others = f" and {len(suspects) - 1:,} more files" * (len(suspects) > 1)
            warnings.append(f"{suspects[0]}{others}: {each_file[suspects[0]]}")
    return warnings


def _check_leptons(
    branches: Branches, plan: Plan, config: Config, flavour: str, checks: list[CutCheck]
) -> Integers:
    """Adds to `checks`, and returns the number of good leptons in each event."""
    names, cuts = getattr(plan.layout, flavour), getattr(config, flavour)
    counts, columns, required = read_leptons(branches, plan, flavour, cuts)
    reached, objects = np.isfinite(columns["pt"]), f"{flavour}s"

    def stored(branch: str) -> Floats:
        return branches.per_object(branch, len(reached))

    if names.type:
        code, cut = stored(names.type), "the flavour (±11 or ±13)"
        known = np.isin(np.abs(code), (ELECTRON, MUON))
        checks += _check(cut, names.type, "leptons", reached, known, code, "none")
        reached = reached & required[names.type]
    hard, pt = columns["pt"] > cuts.min_pt, names.pt or names.px
    cut = f"{flavour}.min_pt = {cuts.min_pt:g} GeV, on a file taken to be in {plan.layout.unit},"
    checks += _check(cut, pt, objects, reached, hard, stored(pt), "none")
    reached = reached & hard & (np.abs(columns["eta"]) < cuts.max_abs_eta)

    for name, wanted in cuts.id.items():
        cut, branch = f"the ID {flavour}.id.{name} = {str(wanted).lower()}", names.prefix + name
        checks += _check(cut, branch, objects, reached, required[branch], stored(branch))
        reached = reached & required[branch]
    for field, limit in isolation_limits(cuts).items():
        if field in columns:
            branch = getattr(names, field) or names.total_isolation
            passed = (columns[field] < limit) & required.get(branch, True)
            cut = f"the {flavour} {field.replace('_', ' ')} below {limit:g} GeV"
            checks += _check(cut, branch, objects, reached, passed, stored(branch))
            reached = reached & passed
    return np.bincount(np.repeat(np.arange(len(counts)), counts)[reached], minlength=len(counts))


def _check_b_tags(
    branches: Branches, plan: Plan, config: Config, reached: Mask
) -> Iterator[CutCheck]:
    if not (jets := plan.layout.jet):
        return
    counts, columns = read_jets(branches, jets, config, plan.unit)
    every_jet, event = np.ones(counts.sum(), bool), np.repeat(np.arange(len(counts)), counts)
    tags = []
    if veto := config.selection.b_jet_veto:
        cut = "the b-jet veto" + (f" above {veto.threshold:g}" if veto.tagger else "")
        branch = jets.prefix + veto.tagger if veto.tagger else str(jets.b_tag)
        tags.append((cut, branch, columns["vetoes"], veto.min_pt, veto.max_abs_eta))
    if config.search and jets.b_tag:
        limits = config.search.jets.b_min_pt, config.search.jets.b_max_abs_eta
        tags.append(("a veto on the search's b jets", jets.b_tag, columns["b_tagged"], *limits))
    for cut, branch, tagged, min_pt, max_abs_eta in tags:
        score = branches.per_object(branch, len(event))
        yield from _check(cut, branch, "jets", every_jet, ~tagged, score, "constant")
        vetoing = tagged & (columns["pt"] > min_pt) & (np.abs(columns["eta"]) < max_abs_eta)
        passed = np.bincount(event[vetoing], minlength=len(counts)) == 0
        yield from _check(cut, branch, "events", reached, passed, score, per_jet=True)


def _check(
    cut: str,
    branch: str,
    objects: str,
    reached: Mask,
    passed: Mask,
    values: Floats,
    suspect_if: Literal["few", "none", "constant"] = "few",
    *,
    per_jet: bool = False,
) -> list[CutCheck]:
    """Nothing if no object reached the cut."""
    values = values if per_jet else values[reached]
    if not (reached.any() and len(values)):
        return []
    ordered = np.sort(values[~np.isnan(values)] if not np.isnan(values).all() else values)
    typical = ordered[[0, len(ordered) // 2, -1]].tolist()
    counts = int(reached.sum()), int((reached & passed).sum())
    return [CutCheck(cut, branch, objects, suspect_if, *counts, *typical)]


def _pooled(checks: list[CutCheck]) -> CutCheck:
    return checks[0]._replace(
        reached=sum(each.reached for each in checks),
        passed=sum(each.passed for each in checks),
        lowest=min(each.lowest for each in checks),
        median=sorted(each.median for each in checks)[len(checks) // 2],
        highest=max(each.highest for each in checks),
    )
