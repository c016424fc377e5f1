"""Signal yields at each mass point, from patch sets, CSV files and the folders of `run`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from inomass.errors import InputError, suggestion
from inomass.filenames import SUMMARY, UNFINISHED
from inomass.kinematics.arrays import Floats
from inomass.output.reading import StoredRun
from inomass.reinterpretation.archives import listed, text_files
from inomass.reinterpretation.patch_sets import is_patch_set, read_patch_sets
from inomass.reinterpretation.points import SignalPoint
from inomass.reinterpretation.published import Workspace
from inomass.reinterpretation.yield_tables import is_table, read_table

# A statistical error on the whole signal that is as large as its usual systematic one.
_ROUGH = 0.2


def read_signals(
    paths: Sequence[Path],
    workspaces: Sequence[Workspace],
    luminosity: float,
    warnings: list[str],
    models: Sequence[str] = (),
) -> list[SignalPoint]:
    """The mass points of all sources, by ascending m₂ and splitting.

    Parameters
    ----------
    paths
        Patch sets, CSV files, archives of either, and folders of `run`. Each may fill other
        channels of the same points.
    workspaces
        Those that the signals go into. Yields of other channels are left out.
    luminosity
        That of the workspaces in fb⁻¹, to which the yields of a run are scaled.
    warnings
        A list to which remarks for the user are added.
    models
        The names of the models to take from patch sets that have several.
    """
    bins = {name: size for each in workspaces for name, size in each.channels.items()}
    points: dict[tuple[float, float], SignalPoint] = {}
    for path in paths:
        if (path / SUMMARY).exists() or (path / UNFINISHED).exists():
            found = _from_run(path, luminosity, warnings)
        else:
            found = _from_files(path, workspaces, models, warnings)
        for point in _in_channels(found, bins, path, warnings):
            if not 0 <= point.neutralino1 < point.neutralino2:
                raise InputError(f"{path}: the masses {point} are not 0 ≤ m1 < m2")
            key = point.neutralino2, point.splitting
            points[key] = _merged(points[key], point, path) if key in points else point
    for name in sorted({*models} - {name for point in points.values() for name in point.models}):
        files = ", ".join(map(str, paths))
        raise InputError(f"{files}: --model is {name!r}, but no signal there has that name")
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
        models=first.models + second.models,
    )


def _from_files(
    path: Path, workspaces: Sequence[Workspace], models: Sequence[str], warnings: list[str]
) -> list[SignalPoint]:
    """A file is known by its content, whatever its name."""
    files = list(text_files(path))
    if [each.path for each in files] == [path]:
        if files[0].text.lstrip().startswith(("{", "[")):
            return read_patch_sets(path, files, workspaces, models)
        return read_table(files[0], warnings)
    if patch_sets := [each for each in files if is_patch_set(each.text)]:
        return read_patch_sets(path, patch_sets, workspaces, models)
    tables = [each for each in files if is_table(each.text)]
    if len(tables) > 1:
        raise InputError(f"{path}: holds {len(tables)} tables of yields; name one:{listed(tables)}")
    if not tables:
        no_run = "is not an output folder of `inomass run`, and " * path.is_dir()
        raise InputError(f"{path}: {no_run}holds neither a pyhf patch set nor a table of yields")
    return read_table(tables[0], warnings)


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
