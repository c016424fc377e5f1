"""Signal yields at each mass point, from patch sets, CSV files and the folders of `run`."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyhf

from inomass.documents import read_json, read_text
from inomass.errors import InputError, cause, suggestion
from inomass.kinematics.arrays import Floats
from inomass.output.reading import StoredRun
from inomass.reinterpretation.published import MAX_PYHF_BYTES, Spec, Workspace, signal_samples

Yields = dict[str, Floats]
"""Expected events in the bins of each channel. A channel that is left out has none."""

_COLUMNS = ("m_neutralino2", "m_neutralino1", "channel", "yield")
_CROSS_SECTION = "cross_section_pb"
# A statistical error on the whole signal that is as large as its usual systematic one.
_ROUGH = 0.2
_SPLITTING_LABEL = re.compile(r"(d|delta)_?m|.*splitting", re.IGNORECASE)
_NEUTRALINO_LABELS = [re.compile(rf"m?_?(n|neutralino)_?{i}", re.IGNORECASE) for i in (1, 2)]


@dataclass(frozen=True, eq=False)
class SignalPoint:
    """A signal at a strength of one. Masses are in GeV, and the cross-section in pb.

    `patches` holds, by workspace, the patches that add more than bare yields.
    """

    neutralino1: float
    neutralino2: float
    yields: Yields
    cross_section: float | None = None
    patches: dict[Path, Any] = field(default_factory=dict)

    @property
    def splitting(self) -> float:
        """m₂ − m₁, rounded so that equal splittings compare equal."""
        return round(self.neutralino2 - self.neutralino1, 6)

    @property
    def events(self) -> float:
        """The yield of all channels together."""
        return float(sum(each.sum() for each in self.yields.values()))

    def __str__(self) -> str:
        return f"(m1, m2) = ({self.neutralino1:g}, {self.neutralino2:g})"


def read_signals(
    paths: Sequence[Path], workspaces: Sequence[Workspace], luminosity: float, warnings: list[str]
) -> list[SignalPoint]:
    """The mass points of all sources, by ascending m₂ and splitting.

    Parameters
    ----------
    paths
        Patch sets, CSV files and folders of `run`. Each may fill other channels of the same points.
    workspaces
        Those that the signals go into. Yields of other channels are left out.
    luminosity
        That of the workspaces in fb⁻¹, to which the yields of a run are scaled.
    warnings
        A list to which remarks for the user are added.
    """
    bins = {name: size for each in workspaces for name, size in each.channels.items()}
    points: dict[tuple[float, float], SignalPoint] = {}
    for path in paths:
        if path.is_dir():
            found = _from_run(path, luminosity, warnings)
        elif {".json", ".gz"} & {suffix.lower() for suffix in path.suffixes}:
            found = list(_from_patch_set(path, workspaces))
        else:
            found = list(_from_csv(path))
        for point in _in_channels(found, bins, path, warnings):
            if not 0 <= point.neutralino1 < point.neutralino2:
                raise InputError(f"{path}: the masses {point} are not 0 ≤ m1 < m2")
            key = point.neutralino2, point.splitting
            points[key] = _merged(points[key], point, path) if key in points else point
    filled = {name for point in points.values() for name in point.yields}
    if empty := sorted(bins.keys() - filled):
        warnings.append(
            f"{len(empty)} of the workspaces' {len(bins)} channels, such as {empty[0]!r}, get no "
            "signal. If it would enter a control region among them, the limits are too strong"
        )
    return [points[key] for key in sorted(points)]


def partial_points(
    points: Sequence[SignalPoint], workspaces: Sequence[Workspace]
) -> list[SignalPoint]:
    """Points without yields for a workspace that has some at smaller and at larger splittings."""
    gaps = set()
    for channels in (workspace.channels for workspace in workspaces):
        covered = np.array([any(name in channels for name in each.yields) for each in points])
        splittings = np.array([each.splitting for each in points])
        if covered.any():
            within = (splittings >= splittings[covered].min()) & (
                splittings <= splittings[covered].max()
            )
            gaps |= set(np.flatnonzero(within & ~covered).tolist())
    return [points[index] for index in sorted(gaps)]


def _in_channels(
    points: list[SignalPoint], bins: dict[str, int], path: Path, warnings: list[str]
) -> Iterator[SignalPoint]:
    names = list(dict.fromkeys(name for point in points for name in point.yields))
    if not names:
        raise InputError(f"{path}: holds no signal yields")
    if unknown := [name for name in names if name not in bins]:
        example = f"{unknown[0]!r}{suggestion(unknown[0], bins, 1)}"
        if unknown == names:
            raise InputError(f"{path}: no channel is in a workspace, such as {example}")
        warnings.append(
            f"{path}: {len(unknown)} of its channels are in no workspace and are left out, "
            f"such as {example}"
        )
    for point in points:
        yields = {name: each for name, each in point.yields.items() if name in bins}
        for name, each in yields.items():
            if len(each) != bins[name]:
                raise InputError(
                    f"{path}: gives {len(each)} yield for the {bins[name]} bins of {name!r}; "
                    "channels of several bins need a patch set"
                )
        if yields:
            yield replace(point, yields=yields)


def _merged(first: SignalPoint, second: SignalPoint, path: Path) -> SignalPoint:
    for name in sorted(first.yields.keys() & second.yields.keys()):
        raise InputError(f"{path}: gives the yield of {name!r} at {second} a second time")
    return replace(
        first,
        yields=first.yields | second.yields,
        cross_section=first.cross_section or second.cross_section,
        patches=first.patches | second.patches,
    )


def _from_run(folder: Path, luminosity: float, warnings: list[str]) -> list[SignalPoint]:
    """Datasets of the same two masses, such as several processes, add up to one point."""
    run = StoredRun(folder)
    if not run.config.search:
        raise InputError(
            f"{folder}: was run without regions; give `inomass run` a --config with a [search], "
            "such as datasets/atlas_2l.toml"
        )
    totals: dict[tuple[float, float], Floats] = {}
    unusable = []
    for name in run.with_role("signal"):
        record = run.summary.datasets[name]
        sample = record.sample
        if not (sample.masses and sample.cross_section and sample.luminosity):
            unusable.append(name)
            continue
        if sample.luminosity != luminosity:
            warnings.append(
                f"{folder}: its yields were scaled from {sample.luminosity:g}/fb to the "
                f"{luminosity:g}/fb of --workspace-luminosity"
            )
        counts = np.array([[each.events, each.error] for each in record.region_yields.values()])
        moments = (counts * luminosity / sample.luminosity) ** [1, 2]
        totals[sample.masses[:2]] = totals.get(sample.masses[:2], 0) + moments
    if not totals:
        raise InputError(
            f'{folder}: has no dataset with role = "signal", masses and a cross_section; '
            "give them in the dataset description"
        )
    if unusable:
        warnings.append(
            f"{folder}: {len(unusable)} signals, such as {unusable[0]!r}, lack masses or a "
            "cross-section and are left out"
        )
    if rough := sum(np.sqrt(m[:, 1].sum()) >= _ROUGH * m[:, 0].sum() for m in totals.values()):
        warnings.append(
            f"{folder}: at {rough} of {len(totals)} points, so few events pass that the yield is "
            f"uncertain by {_ROUGH:.0%} or more, which the limits do not allow for"
        )
    channels = run.config.search.channels
    return [
        # Negative generator weights can leave a bin below zero.
        SignalPoint(*masses, dict(zip(channels, np.maximum(each[:, :1], 0), strict=True)))
        for masses, each in totals.items()
    ]


def _from_csv(path: Path) -> Iterator[SignalPoint]:
    points: dict[tuple[float, float], SignalPoint] = {}
    for line, row in _rows(path):
        numbers = {}
        for column in row.keys() - {"channel"}:
            try:
                numbers[column] = float(row[column])
            except ValueError:
                numbers[column] = math.nan
            if not 0 <= numbers[column] < math.inf:
                raise InputError(
                    f"{path}: line {line}: {column} is {row[column][:30]!r}, "
                    "not a number of zero or more, written like 12.5"
                )
        masses = numbers["m_neutralino1"], numbers["m_neutralino2"]
        point = points.setdefault(masses, SignalPoint(*masses, {}, numbers.get(_CROSS_SECTION)))
        if row["channel"] in point.yields:
            raise InputError(f"{path}: line {line} repeats {row['channel']!r} at {point}")
        point.yields[row["channel"]] = np.array([numbers["yield"]])
    yield from points.values()


def _rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """The cells that we read in each line below the header, with the line's number."""
    lines = read_text(path).split("\n")
    start = next((i for i, line in enumerate(lines) if _COLUMNS[0] in line.lower()), 0)
    reader = csv.reader(
        lines[start:], delimiter=max(",;\t|", key=lines[start].count), skipinitialspace=True
    )
    try:
        header = [cell.strip().lower() for cell in next(reader, [])]
        if any(header.count(column) != 1 for column in _COLUMNS):
            raise InputError(
                f"{path}: neither a patch set (.json) nor a table with the columns "
                f"{', '.join(_COLUMNS)}, each once"
            )
        for cells in reader:
            if not "".join(cells).strip():
                continue
            line = start + reader.line_num
            if "".join(cells[len(header) :]).strip():
                raise InputError(f"{path}: line {line} has more cells than the header")
            row = dict(zip(header, (cell.strip() for cell in cells), strict=False))
            optional = [_CROSS_SECTION] if row.get(_CROSS_SECTION) else []
            yield line, {column: row.get(column, "") for column in (*_COLUMNS, *optional)}
    except csv.Error as error:
        raise InputError(f"{path}: line {start + reader.line_num}: {cause(error)}") from None


def _from_patch_set(path: Path, workspaces: Sequence[Workspace]) -> Iterator[SignalPoint]:
    spec = read_json(path, MAX_PYHF_BYTES)
    try:
        patch_set = pyhf.PatchSet(spec if isinstance(spec, dict) else {})
    except Exception as error:  # pyhf's errors have no common base.
        raise InputError(f"{path}: not a pyhf patch set: {cause(error)}") from None
    # A patch finds its channel by position, so in another workspace it would land anywhere.
    workspace = next((each for each in workspaces if _is_for(patch_set, each.spec)), None)
    if workspace is None:
        raise InputError(f"{path}: its digest shows that it was made for another workspace")

    for patch in patch_set:
        yields = {name: np.zeros(size) for name, size in workspace.channels.items()}
        try:
            samples = list(signal_samples(patch.apply(workspace.spec)))
            for channel, sample in samples:
                yields[channel] += sample["data"]
        except Exception as error:
            raise InputError(f"{path}: cannot apply {patch.name!r}: {cause(error)}") from None
        if not samples:
            raise InputError(
                f"{path}: {patch.name!r} adds no sample that the parameter of interest scales"
            )
        bare = len(samples) == len(patch.patch) and all(
            len(sample["modifiers"]) == 1 for _, sample in samples
        )
        masses = _masses(patch_set.labels, patch.values, path)
        yield SignalPoint(*masses, yields, patches={} if bare else {workspace.path: patch})


def _is_for(patch_set: Any, spec: Spec) -> bool:
    try:
        patch_set.verify(spec)
    except pyhf.exceptions.PatchSetVerificationError:
        return False
    return True


def _masses(labels: Sequence[str], values: Sequence[Any], path: Path) -> tuple[float, float]:
    """m₁ and m₂ of a patch. ATLAS labels the heavier mass "m1", so two plain masses are sorted."""
    try:
        numbers = {label: float(value) for label, value in zip(labels, values, strict=True)}
    except ValueError:
        numbers = {}
    light, heavy, splitting = (
        next((value for label, value in numbers.items() if pattern.fullmatch(label)), None)
        for pattern in (*_NEUTRALINO_LABELS, _SPLITTING_LABEL)
    )
    if light is not None and heavy is not None:
        return light, heavy
    if len(numbers) != 2:
        raise InputError(
            f"{path}: cannot tell the two neutralino masses from {list(labels)} = {list(values)}; "
            "label them neutralino1 and neutralino2"
        )
    if splitting is None:
        return min(numbers.values()), max(numbers.values())
    other = sum(numbers.values()) - splitting
    return (other - splitting, other) if light is None else (light, light + splitting)
