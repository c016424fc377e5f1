"""Signals from pyhf patch sets, as the experiments publish them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyhf

from inomass.documents import parsed_json
from inomass.errors import InputError, cause
from inomass.reinterpretation.archives import TextFile
from inomass.reinterpretation.points import SignalPoint
from inomass.reinterpretation.published import Spec, Workspace, signal_samples

_SPLITTING_LABEL = re.compile(r"(d|delta)_?m|.*splitting", re.IGNORECASE)
_NEUTRALINO_LABELS = [re.compile(rf"m?_?(n|neutralino)_?{i}", re.IGNORECASE) for i in (1, 2)]
_MODEL_LABELS = ("model", "scenario")
# As in ATLAS's names of samples, 197p5 is 197.5.
_MASS = re.compile(r"[-+]?\d+([.p]\d*)?(e[-+]?\d+)?")
_FILE_NAME_END = re.compile(r"([-_.]?patch_?set)?\.json(\.gz)?$", re.IGNORECASE)


class _Signal(NamedTuple):
    """One of pyhf's patches, with its file, its model's name if it has one, and its masses."""

    path: Path
    patch: Any
    model: str
    numbers: dict[str, float]


def is_patch_set(text: str) -> bool:
    """From its keys alone, without parsing it."""
    return '"patches"' in text and '"digests"' in text


def read_patch_sets(
    source: Path, files: Sequence[TextFile], workspaces: Sequence[Workspace], models: Sequence[str]
) -> list[SignalPoint]:
    """One model's points for each workspace that the files were made for.

    Parameters
    ----------
    source
        What the user named: the one file, or the archive.
    files
        The patch sets. Those of other workspaces are passed over.
    workspaces
        Those that the signals go into.
    models
        The names of the models to take. A model's name is among its patches' values. Where
        several files serve one workspace and have no such value, it is the file's name.
    """
    found: dict[Path, dict[Path, list[_Signal]]] = {each.path: {} for each in workspaces}
    for path, text in files:
        spec = parsed_json(text, path)
        try:
            patch_set = pyhf.PatchSet(spec if isinstance(spec, dict) else {})
        except Exception as error:  # pyhf's errors have no common base.
            raise InputError(f"{path}: not a pyhf patch set: {cause(error)}") from None
        # A patch finds its channel by position, so in another workspace it would land anywhere.
        for workspace in (each for each in workspaces if _is_for(patch_set, each.spec)):
            found[workspace.path][path] = [_signal(path, patch_set.labels, p) for p in patch_set]
    if not any(found.values()):
        raise InputError(f"{source}: its digest shows that it was made for another workspace")
    return [
        _point(signal, workspace)
        for workspace in workspaces
        for signal in _of_one_model(found[workspace.path], models, source)
    ]


def _is_for(patch_set: Any, spec: Spec) -> bool:
    try:
        patch_set.verify(spec)
    except pyhf.exceptions.PatchSetVerificationError:
        return False
    return True


def _signal(path: Path, labels: Sequence[str], patch: Any) -> _Signal:
    numbers, words = {}, []
    for label, value in zip(labels, map(str, patch.values), strict=True):
        if _MASS.fullmatch(value.strip()) and label.lower() not in _MODEL_LABELS:
            numbers[label] = float(value.replace("p", "."))
        else:
            words.append(value)
    return _Signal(path, patch, "_".join(words), numbers)


def _of_one_model(
    files: dict[Path, list[_Signal]], wanted: Sequence[str], source: Path
) -> list[_Signal]:
    by_model: dict[str, list[_Signal]] = {}
    for path, signals in files.items():
        stem = _FILE_NAME_END.sub("", path.name) or path.parent.name
        for signal in signals:
            name = signal.model or (stem if len(files) > 1 or stem in wanted else "")
            by_model.setdefault(name, []).append(signal._replace(model=name))
    chosen = [name for name in by_model if name in wanted or not (wanted and name)]
    if by_model and len(chosen) != 1:
        raise InputError(f"{source}: --model must name one of its models: {', '.join(by_model)}")
    return [signal for name in chosen for signal in by_model[name]]


def _point(signal: _Signal, workspace: Workspace) -> SignalPoint:
    path, patch = signal.path, signal.patch
    yields = {name: np.zeros(size) for name, size in workspace.channels.items()}
    try:
        samples = list(signal_samples(workspace.measured(patch.apply(workspace.spec))))
        for channel, sample in samples:
            yields[channel] += sample["data"]
    except Exception as error:
        raise InputError(f"{path}: cannot apply {patch.name!r}: {cause(error)}") from None
    if not samples:
        raise InputError(
            f"{path}: {patch.name!r} adds no sample that the parameter of interest of the "
            f"measurement {workspace.measurement!r} scales"
        )
    bare = len(samples) == len(patch.patch) and all(
        len(sample["modifiers"]) == 1 for _, sample in samples
    )
    return SignalPoint(
        *_masses(signal.numbers, path),
        yields,
        patches={} if bare else {workspace.path: patch},
        models=(signal.model,) if signal.model else (),
    )


def _masses(numbers: dict[str, float], path: Path) -> tuple[float, float]:
    """m₁ and m₂ of a patch. ATLAS labels the heavier mass "m1", so two plain masses are sorted."""
    light, heavy, splitting = (
        next((value for label, value in numbers.items() if pattern.fullmatch(label)), None)
        for pattern in (*_NEUTRALINO_LABELS, _SPLITTING_LABEL)
    )
    if light is not None and heavy is not None:
        return light, heavy
    if len(numbers) != 2:
        raise InputError(
            f"{path}: cannot tell the two neutralino masses from {numbers}; "
            "label them neutralino1 and neutralino2"
        )
    if splitting is None:
        return min(numbers.values()), max(numbers.values())
    other = sum(numbers.values()) - splitting
    return (other - splitting, other) if light is None else (light, light + splitting)
