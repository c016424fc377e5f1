"""`inomass fit`: from an output folder to a result and a report."""

import logging
import tempfile
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from inomass.config import Config, ConfigLike, load_config
from inomass.config.fingerprints import RUN_TABLES
from inomass.config.measurement import ENERGIES
from inomass.documents import make_folder, read_json, write_json, write_text
from inomass.errors import InputError
from inomass.filenames import FIT_OUTPUTS, FITTED_DETECTOR, RESULT
from inomass.masses.detector.learning import detector_toml
from inomass.output.reading import StoredRun
from inomass.report.page import PLOTTERS, write_report
from inomass.report.rendering import as_html, plotter
from inomass.results.analysis import Analysis, analyse
from inomass.results.document import result_document
from inomass.results.fit_result import FitResult

# The box's candidates are solved again, so these two may change after the run.
_ADJUSTABLE = ("box", "solver")


def fit(
    folder: str | PathLike[str],
    *,
    config: ConfigLike = None,
    calibration: str | PathLike[str] | None = None,
) -> FitResult:
    """Fit the edge and the masses, and write `result.json`, `report.html` and the plots.

    Parameters
    ----------
    folder
        An output folder of `run`. The results are written into it.
    config
        A TOML file, a mapping or a `Config`. Its keys replace those that `run` stored.
    calibration
        Another output folder, which holds signal samples at known masses.

    Returns
    -------
    FitResult
        The content of `result.json`: a dict, with masses in GeV.

    Raises
    ------
    InputError
        If a folder or the configuration is wrong, or if they do not belong together.

    Examples
    --------
    The edge takes seconds, and the masses a minute or so.

    >>> summary = inomass.run(signal_file, folder)
    >>> result = inomass.fit(folder, config={"fit": {"measure_masses": False}})
    >>> round(result["edge"]["value"]), result["masses"]
    (39, None)
    >>> result.plot("dalitz").savefig(folder / "my_dalitz.svg")
    """
    run = StoredRun(Path(folder))
    settings = fit_settings(run, config)
    anchors = StoredRun(Path(calibration)) if calibration else None
    make_folder(run.folder)
    with threadpool_limits(1):  # The matrices are small: threads would only slow them down.
        analysis = analyse(run, settings, anchors)
        plots = _write_outputs(analysis, run.folder)
    plotters = {name: plotter(PLOTTERS[name], analysis) for name in plots}
    result = FitResult(read_json(run.folder / RESULT), plotters, as_html("fit_result.html.jinja"))
    for warning in result["warnings"]:
        logging.getLogger("inomass").warning(warning)
    return result


def fit_settings(run: StoredRun, config: ConfigLike) -> Config:
    """The run's configuration with the keys of `config`, which must select the same events."""
    settings = load_config(config, base=run.config)
    # A `Config` lacks the record of a cut that was given as a function.
    cut = settings.selection.cut or run.config.selection.cut
    settings = settings.replace(selection=settings.selection.replace(cut=cut))

    def table(of: Config, name: str) -> Any:
        """A file may have moved since the run, so its name does not count."""
        exclude = {"lumi_mask": True, "corrections": {"__all__": {"file"}}}
        return getattr(of, name).model_dump(exclude=exclude)

    fixed = [name for name in RUN_TABLES if name not in _ADJUSTABLE]
    if changed := [name for name in fixed if table(settings, name) != table(run.config, name)]:
        source = config if isinstance(config, str | PathLike) else "configuration"
        raise InputError(
            f"{source}: [{'], ['.join(changed)}] differs from the selection that "
            f"{run.folder} was made with; repeat `inomass run` with this configuration"
        )
    return settings if settings.fit.energy else _with_stored_energy(settings, run)


def _with_stored_energy(settings: Config, run: StoredRun) -> Config:
    """With the collision energy that the data or the signals state, if the calibration has it."""
    names = run.with_role("data") or run.with_role("signal")
    energies = {run.summary.datasets[name].sample.energy for name in names}
    if len(energies) == 1 and (energy := energies.pop()) and ENERGIES[0] <= energy <= ENERGIES[1]:
        return settings.replace(fit=settings.fit.replace(energy=energy))
    return settings


def _write_outputs(analysis: Analysis, folder: Path) -> list[str]:
    """Replace an earlier fit's files once the new ones are all written, and name the plots."""
    result = result_document(analysis)
    with tempfile.TemporaryDirectory(prefix=".fit-", dir=folder) as name:
        staging = Path(name)
        plots = write_report(analysis, result, staging)
        write_json(staging / RESULT, result)
        if analysis.control:
            write_text(staging / FITTED_DETECTOR, detector_toml(analysis.detector))
        for output in FIT_OUTPUTS:
            if (staging / output).exists():
                (staging / output).replace(folder / output)
            else:
                (folder / output).unlink(missing_ok=True)
    return plots
