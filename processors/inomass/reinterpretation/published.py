"""Published pyhf workspaces: read, joined, given a signal, and scaled to another luminosity."""

import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyhf

from inomass.documents import read_json
from inomass.errors import InputError, cause

Spec = dict[str, Any]
"""A workspace, or a part of one, as pyhf's JSON."""

STRENGTH = "signal strength"
_SIGNAL_NORMALISATION = "signal normalisation"
# In HistFactory, systematics of the same name are one parameter, whichever search has them.
_SHARED_TYPES = ("normsys", "histosys", "lumi")
_STATISTICAL_TYPES = ("staterror", "shapesys")
MAX_PYHF_BYTES = 2**30  # Room for a patch set, which is far larger than its workspace.


@dataclass(frozen=True)
class Workspace:
    """A background-only workspace, and the file that it came from."""

    path: Path
    spec: Spec

    @property
    def channels(self) -> dict[str, int]:
        """The number of bins in each channel."""
        return {each["name"]: len(each["samples"][0]["data"]) for each in self.spec["channels"]}


def read_workspaces(paths: Sequence[Path]) -> list[Workspace]:
    """Valid, background-only workspaces that have no channel in common."""
    workspaces = [Workspace(path, read_json(path, MAX_PYHF_BYTES)) for path in paths]
    owners: dict[str, Path] = {}
    for workspace in workspaces:
        path, spec = workspace.path, workspace.spec
        check_workspace(spec, path)
        for channel, sample in signal_samples(spec):
            raise InputError(
                f"{path}: not background-only: the parameter of interest scales the sample "
                f"{sample['name']!r} in {channel!r}"
            )
        for channel in workspace.channels:
            if channel in owners:
                raise InputError(f"{path}: the channel {channel!r} is in {owners[channel]} too")
            owners[channel] = path
    return workspaces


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
    for index, spec in enumerate(deepcopy(each) for each in specs):
        measurement = spec["measurements"][0]["config"]
        # pyhf evaluates every sample name in every channel, so the searches reuse the names.
        slots: dict[str, int] = {}
        names = {}
        for sample in (each for channel in spec["channels"] for each in channel["samples"]):
            sample["name"] = str(slots.setdefault(sample["name"], len(slots)))
            for modifier in sample["modifiers"]:
                name = modifier["name"]
                if modifier["type"] not in _SHARED_TYPES:
                    modifier["name"] = STRENGTH if name == measurement["poi"] else f"{index} {name}"
                names[name] = modifier["name"]
        for setting in measurement["parameters"]:
            name = names.get(setting["name"], STRENGTH)
            # Where one search fixes a shared parameter, another may still need it free.
            if name != STRENGTH and (name not in settings or settings[name].get("fixed")):
                settings[name] = setting | {"name": name}
        channels += spec["channels"]
        observations += spec["observations"]
    config = {"poi": STRENGTH, "parameters": list(settings.values())}
    return {
        "channels": channels,
        "observations": observations,
        "measurements": [{"name": "combined", "config": config}],
        "version": "1.0.0",
    }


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
    and control samples shrink by √factor.
    """
    spec = deepcopy(spec)
    for sample in (each for channel in spec["channels"] for each in channel["samples"]):
        sample["data"] = [factor * each for each in sample["data"]]
        for modifier in sample["modifiers"]:
            data = modifier["data"]
            if modifier["type"] == "histosys":
                modifier["data"] = {side: [factor * each for each in data[side]] for side in data}
            elif modifier["type"] in _STATISTICAL_TYPES:
                modifier["data"] = [math.sqrt(factor) * each for each in data]
    return spec
