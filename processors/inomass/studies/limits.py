"""`inomass limits`: from workspaces and signals to `limits.json` and a report."""

import logging
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import inomass
from inomass.documents import make_folder, read_json, validated, write_json
from inomass.errors import InputError, require_extra
from inomass.filenames import REPORT, SUMMARY
from inomass.output.summary import FORMAT
from inomass.report.limits_page import PLOTTERS, write_limits_report
from inomass.report.rendering import as_html, plotter
from inomass.results.plotted import PlottedResult

LIMITS = "limits.json"

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]


def limits(
    workspaces: Paths,
    signals: Paths,
    output: str | PathLike[str],
    *,
    model: str | Sequence[str] | None = None,
    measurement: str | Sequence[str] | None = None,
    signal_uncertainty: float = 0.0,
    workspace_luminosity: float = 139.0,
    luminosity: float | None = None,
    inject: Sequence[float] | None = None,
    workers: int | None = None,
) -> PlottedResult:
    """Set limits on signals with published likelihoods, and write `limits.json` and a report.

    It needs the optional extra ``limits``.

    Parameters
    ----------
    workspaces
        A background-only pyhf workspace, or several to combine. Each is a JSON file, an archive
        that holds one, or a file in an archive, as in ``"models.tar.gz/bkgonly.json"``.
    signals
        One or more pyhf patch sets, CSV tables of yields, archives of either, or output folders
        of `run`.
    output
        The folder to write.
    model
        Which of a patch set's signal models to test. Give a list if the patch sets of several
        workspaces name it differently.
    measurement
        Which of a workspace's measurements to use, or a list likewise. The default is the first.
    signal_uncertainty
        The relative uncertainty of the signal's normalisation, common to all channels.
    workspace_luminosity
        That of the workspaces' data in fb⁻¹, to which the yields of a `run` are scaled.
    luminosity
        Project to this luminosity in fb⁻¹. The data are then the expected background.
    inject
        ``(m1, m2, mu)``: replace the data by the expected background plus `mu` times the signal
        at these masses, in GeV.
    workers
        The number of threads. The default is one for each core, up to eight.

    Returns
    -------
    dict
        The content of `limits.json`. A notebook shows it as a table, and like a `FitResult` it
        can `plot`: "exclusion", "significance" and "spectrum".

    Raises
    ------
    InputError
        If a file or an argument is wrong, or if the signals do not fit the workspaces.
    """
    require_extra("limits", "setting limits", "jax")
    from inomass.reinterpretation.published import first_measurements, read_workspaces
    from inomass.reinterpretation.scan import injected_yields, scan
    from inomass.reinterpretation.scenario import Assumptions
    from inomass.reinterpretation.signals import read_signals

    arguments = {
        "signal_uncertainty": signal_uncertainty,
        "workspace_luminosity": workspace_luminosity,
        "luminosity": luminosity,
        "inject": inject,
    }
    assumptions = validated(Assumptions, arguments, "limits")
    if workers is not None and not (isinstance(workers, int) and workers > 0):
        raise InputError(f"limits: workers is {workers!r}, not a positive whole number")
    workspace_paths, signal_paths = ([*map(Path, _several(each))] for each in (workspaces, signals))
    if not (workspace_paths and signal_paths):
        raise InputError("limits: needs at least one workspace and one source of signals")

    searches = read_workspaces(workspace_paths, _several(measurement))
    warnings = [] if measurement else list(first_measurements(searches))
    points = read_signals(
        signal_paths, searches, assumptions.workspace_luminosity, warnings, _several(model)
    )
    if assumptions.inject:
        injected_yields(points, assumptions.inject)  # Refuses other masses before any output.
    folder = Path(output)
    make_folder(folder)
    document = {
        "format": FORMAT,
        **scan(searches, points, assumptions, workers, warnings),
        "signals": [str(path) for path in signal_paths],
        "warnings": list(dict.fromkeys(warnings)),
        # In a folder of `run`, report.html is the fit's.
        "report": "limits.html" if (folder / SUMMARY).exists() else REPORT,
        "version": inomass.__version__,
    }
    write_json(folder / LIMITS, document)
    write_limits_report(document, folder)
    for warning in dict.fromkeys(warnings):
        logging.getLogger("inomass").warning(warning)
    plotters = {name: plotter(draw, document) for name, draw in PLOTTERS.items()}
    return PlottedResult(read_json(folder / LIMITS), plotters, as_html("limits_result.html.jinja"))


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return [given] if isinstance(given, str | PathLike) else list(given)
