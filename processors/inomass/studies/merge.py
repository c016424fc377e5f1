"""`inomass merge`: one output folder from those of separate jobs."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from inomass.errors import InputError
from inomass.output.merging import merge_folders
from inomass.output.summary import RunSummary

Folder = str | PathLike[str]


def merge(folders: Folder | Iterable[Folder], output: Folder) -> RunSummary:
    """Add the outputs of separate jobs, as one job over all their inputs would have written them.

    A dataset that was split over jobs is normalised anew, and each collision counts once.

    Parameters
    ----------
    folders
        Output folders of `run`, `save` or an earlier `merge`.
    output
        The folder to write.

    Returns
    -------
    dict
        The content of `summary.json`. A notebook shows it as a table of the datasets.

    Raises
    ------
    InputError
        If the jobs differ in their configuration, or two of them read the same events.

    Examples
    --------
    >>> first = inomass.run(signal_file, Path(folder, "job"))
    >>> total = inomass.merge([Path(folder, "job")], Path(folder, "all"))
    >>> total["datasets"]["input"]["trilepton"] == first["datasets"]["input"]["trilepton"]
    True
    """
    paths = [Path(folders)] if isinstance(folders, str | PathLike) else list(map(Path, folders))
    if not paths:
        raise InputError("no folder was given to merge")
    return RunSummary.of(merge_folders(paths, Path(output)))
