"""`inomass export`: from an output folder to models for pyhf and Combine."""

import logging
import math
from os import PathLike
from pathlib import Path

from inomass.errors import InputError
from inomass.output.reading import StoredRun
from inomass.report.rendering import as_html
from inomass.results.plotted import PlottedResult
from inomass.workspaces.exporting import write_model
from inomass.workspaces.templates import build_model


def export(
    folder: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    signal: str | None = None,
    bin_width: float = 5.0,
    inject: float | None = None,
) -> PlottedResult:
    """Write a run's dilepton mass spectra as a pyhf workspace and as a Combine datacard.

    Parameters
    ----------
    folder
        An output folder of `run`, with a dataset whose role is signal.
    output
        The folder to write. The default is ``export`` in `folder`.
    signal
        The name of the signal dataset, if there are several.
    bin_width
        In GeV. Bins are widened until the background in each is positive.
    inject
        Replace the data by the expected background plus this multiple of the signal.

    Returns
    -------
    dict
        The content of `export.json`. A notebook shows its yields as a table.

    Raises
    ------
    InputError
        If the folder or an argument is wrong, or if no signal event was selected.

    Examples
    --------
    >>> signal = {"files": {signal_file: "Events"}, "metadata": {"role": "signal"}}
    >>> summary = inomass.run({"winos": signal}, folder)
    >>> list(inomass.export(folder, inject=1)["yields"])
    ['same_flavour', 'emu_control', 'trilepton']
    >>> (folder / "export" / "workspace.json").exists()
    True
    """
    if not 0 < bin_width < math.inf:
        raise InputError(f"export: bin_width is {bin_width!r}, not a positive number")
    if inject is not None and not 0 <= inject < math.inf:
        raise InputError(f"export: inject is {inject!r}, not a number of zero or more")
    model = build_model(StoredRun(Path(folder)), signal, bin_width, inject)
    manifest = write_model(model, Path(folder, "export") if output is None else Path(output))
    for note in model.notes:
        logging.getLogger("inomass").warning(note)
    return PlottedResult(manifest, {}, as_html("export_result.html.jinja"))
