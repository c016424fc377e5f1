"""Published pyhf workspaces: read, joined, given a signal, and scaled to another luminosity."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyhf

from inomass.documents import parsed_json
from inomass.errors import InputError, cause
from inomass.reinterpretation.archives import TextFile, listed, text_files
from inomass.reinterpretation.atlas import COMBINED_NAMES

Spec = dict[str, Any]
"""A workspace, or a part of one, as pyhf's JSON."""

STRENGTH = "signal strength"
_SIGNAL_NORMALISATION = "signal normalisation"
# In HistFactory, systematics of the same name are one parameter, whichever search has them.
_SHARED_TYPES = ("normsys", "histosys", "lumi")
# A word of a name, as in FF_stat_el, MUON_EFF_RECO_STAT and JET_EffectiveNP_Statistical1.
_STATISTICAL_WORD = re.compile(
    r"((?<![A-Za-z])(mc)?stat|Stat)(s|istical)?(?![a-z])|(?<![A-Z])(MC)?STAT(?![A-Z])"
)


@dataclass(frozen=True)
class Workspace:
    """A background-only workspace, the file that it came from, and which measurement is used."""

    path: Path
    spec: Spec
    measurement_index: int = 0

    @property
    def channels(self) -> dict[str, int]:
        """The number of bins in each channel."""
        return {each["name"]: len(each["samples"][0]["data"]) for each in self.spec["channels"]}

    @property
    def measurement(self) -> str:
        """The name of the measurement that is used."""
        return str(self.spec["measurements"][self.measurement_index]["name"])

    def measured(self, patched: Spec | None = None) -> Spec:
        """The workspace, or a `patched` copy of it, without its other measurements."""
        spec = patched or self.spec
        return spec | {"measurements": [spec["measurements"][self.measurement_index]]}


def read_workspaces(paths: Sequence[Path], measurements: Sequence[str] = ()) -> list[Workspace]:
    """Valid, background-only workspaces that have no channel in common.

    Parameters
    ----------
    paths
        JSON files, archives that hold one workspace each, or files inside archives.
    measurements
        The names of those to use. Without any, each workspace's first is used.
    """
    workspaces = []
    owners: dict[str, Path] = {}
    for path, text in map(_workspace_file, paths):
        spec = parsed_json(text, path)
        check_workspace(spec, path)
        workspace = Workspace(path, spec, _measurement_index(spec, measurements, path))
        for channel, sample in signal_samples(workspace.measured()):
            raise InputError(
                f"{path}: not background-only: the parameter of interest scales the sample "
                f"{sample['name']!r} in {channel!r}"
            )
        for channel in workspace.channels:
            if channel in owners:
                raise InputError(f"{path}: the channel {channel!r} is in {owners[channel]} too")
            owners[channel] = path
        workspaces.append(workspace)
    used = [each.measurement for each in workspaces]
    for name in (each for each in measurements if each not in used):
        files = ", ".join(str(each.path) for each in workspaces)
        raise InputError(f"{files}: has no measurement {name!r}, but only {', '.join(used)}")
    return workspaces


def first_measurements(workspaces: Sequence[Workspace]) -> Iterator[str]:
    """A remark on each workspace that has several measurements, for when none was named."""
    for workspace in workspaces:
        first, *others = (each["name"] for each in workspace.spec["measurements"])
        if others:
            yield (
                f"{workspace.path}: the first of its measurements, {first!r}, is used; "
                f"--measurement picks another: {', '.join(others)}"
            )


def _workspace_file(path: Path) -> TextFile:
    found = [each for each in text_files(path) if each.path == path or _is_workspace(each.text)]
    if not found:
        raise InputError(f"{path}: holds no pyhf workspace")
    if len(found) > 1:
        raise InputError(f"{path}: holds {len(found)} workspaces; name one:{listed(found)}")
    return found[0]


def _is_workspace(text: str) -> bool:
    """From its keys alone: the patch sets beside it would take long to parse."""
    return '"observations"' in text and '"channels"' in text and '"patches"' not in text


def _measurement_index(spec: Spec, wanted: Sequence[str], path: Path) -> int:
    names = [each["name"] for each in spec["measurements"]]
    if len(names) == 1 or not wanted:
        return 0
    matches = [index for index, name in enumerate(names) if name in wanted]
    if len(matches) != 1:
        raise InputError(
            f"{path}: --measurement must name one of its measurements: {', '.join(names)}"
        )
    return matches[0]


def check_workspace(spec: Any, source: object) -> None:
    """Raise an `InputError` unless pyhf's schema holds and every bin has an observation."""
    try:
        pyhf.schema.validate(spec, "workspace.json")
    except pyhf.exceptions.InvalidSpecification as error:
        raise InputError(f"{source}: not a pyhf workspace: {cause(error)}") from None
    observed = {each["name"]: each["data"] for each in spec["observations"]}
    for channel in spec["channels"]:
        counts = observed.get(channel["name"], [])
        if any(len(sample["data"]) != len(counts) for sample in channel["samples"]):
            raise InputError(
                f"{source}: the samples and the observation of {channel['name']!r} "
                "differ in their number of bins"
            )
        if not all(0 <= count < math.inf for count in counts):
            raise InputError(f"{source}: the observation of {channel['name']!r} is not a count")


def signal_samples(spec: Spec) -> Iterator[tuple[str, Spec]]:
    """Each sample that the parameter of interest scales, with the name of its channel."""
    strength = "normfactor", spec["measurements"][0]["config"]["poi"]
    for channel in spec["channels"]:
        for sample in channel["samples"]:
            if any((each["type"], each["name"]) == strength for each in sample["modifiers"]):
                yield channel["name"], sample


def combined(specs: Sequence[Spec]) -> Spec:
    """One workspace with the channels of all, in which `STRENGTH` is the parameter of interest.

    Systematics of the same name are shared. Free factors and bin-by-bin errors never are.
    """
    channels, observations = [], []
    settings: dict[str, Spec] = {}
    for index, (spec, systematics) in enumerate(
        zip(map(deepcopy, specs), _systematics(specs), strict=True)
    ):
        measurement = spec["measurements"][0]["config"]
        # pyhf evaluates every sample name in every channel, so the searches reuse the names.
        slots: dict[str, int] = {}
        names = {}
        for sample in _samples(spec):
            sample["name"] = str(slots.setdefault(sample["name"], len(slots)))
            for modifier in sample["modifiers"]:
                name = modifier["name"]
                if modifier["type"] in _SHARED_TYPES:
                    modifier["name"] = systematics[name]
                else:
                    modifier["name"] = STRENGTH if name == measurement["poi"] else f"{index} {name}"
                names[name] = modifier["name"]
        stated = {each["name"]: each for each in measurement["parameters"]}
        for own, name in names.items():
            # Where one search fixes a shared parameter, another may still need it free.
            if name != STRENGTH and (name not in settings or settings[name].get("fixed")):
                settings[name] = stated.get(own, {}) | {"name": name}
        channels += spec["channels"]
        observations += spec["observations"]
    config = {"poi": STRENGTH, "parameters": list(settings.values())}
    return {
        "channels": channels,
        "observations": observations,
        "measurements": [{"name": "combined", "config": config}],
        "version": "1.0.0",
    }


def shared_systematics(specs: Sequence[Spec]) -> list[str]:
    """The parameters that two workspaces or more have in common, once they are combined."""
    counts = Counter(name for each in _systematics(specs) for name in each.values())
    return sorted(name for name, count in counts.items() if count > 1)


def _systematics(specs: Sequence[Spec]) -> list[dict[str, str]]:
    """For each workspace, the name that each of its systematics has in the combination."""
    own = [
        {m["name"] for s in _samples(spec) for m in s["modifiers"] if m["type"] in _SHARED_TYPES}
        for spec in specs
    ]
    known = set().union(*own)
    return [
        {
            name: alias if (alias := COMBINED_NAMES.get(name, name)) in known - names else name
            for name in names
        }
        for names in own
    ]


def _samples(spec: Spec) -> Iterator[Spec]:
    return (sample for channel in spec["channels"] for sample in channel["samples"])


def yield_parameter(channel: str) -> str:
    """The name of the parameter that holds a channel's signal yields."""
    return f"signal yield {channel}"


def with_open_signal(spec: Spec) -> Spec:
    """A combined workspace with a signal whose yields are parameters, so that it fits any point.

    Channels that have a signal already are left alone.
    """
    spec = deepcopy(spec)
    patched = {channel for channel, _ in signal_samples(spec)}
    for channel in (each for each in spec["channels"] if each["name"] not in patched):
        modifiers = [
            {"name": STRENGTH, "type": "normfactor", "data": None},
            {"name": yield_parameter(channel["name"]), "type": "shapefactor", "data": None},
        ]
        ones = [1.0] * len(channel["samples"][0]["data"])
        channel["samples"].append({"name": "signal", "data": ones, "modifiers": modifiers})
    return spec


def with_signal_uncertainty(spec: Spec, fraction: float) -> Spec:
    """The workspace with one more uncertainty, of ± `fraction` on the signal in all channels."""
    spec = deepcopy(spec)
    if fraction:
        data = {"hi": 1 + fraction, "lo": 1 - fraction}
        for _, sample in signal_samples(spec):
            sample["modifiers"].append(
                {"name": _SIGNAL_NORMALISATION, "type": "normsys", "data": data}
            )
    return spec


def projected(spec: Spec, factor: float) -> Spec:
    """The workspace for `factor` times the luminosity. Its observations are left as they were.

    Systematic uncertainties keep their relative size. Those from the limited size of simulated
    and control samples shrink by √factor: the bin-by-bin ones, and those that are named "stat".
    """
    spec = deepcopy(spec)
    for sample in _samples(spec):
        nominal = np.array(sample["data"], float)
        sample["data"] = (factor * nominal).tolist()
        for modifier in sample["modifiers"]:
            kind, data = modifier["type"], modifier["data"]
            size = factor**-0.5 if _STATISTICAL_WORD.search(modifier["name"]) else 1.0
            if kind == "histosys":
                modifier["data"] = {
                    side: (factor * (nominal + size * (varied - nominal))).tolist()
                    for side, varied in data.items()
                }
            elif kind == "normsys":
                modifier["data"] = {side: ratio**size for side, ratio in data.items()}
            elif kind in ("staterror", "shapesys"):
                modifier["data"] = [math.sqrt(factor) * each for each in data]
    return spec
