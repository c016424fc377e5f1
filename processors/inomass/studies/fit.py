"""`inomass fit`: from an output folder to a result and a report."""

import logging
import tempfile
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from inomass.config import Config, ConfigLike, load_config
from inomass.config.fingerprints import RUN_TABLES
from inomass.documents import make_folder, read_json, write_json, write_text
from inomass.errors import InputError
from inomass.masses.learning import detector_toml
from inomass.output.names import FIT_OUTPUTS, FITTED_DETECTOR, RESULT
from inomass.output.reading import StoredRun
from inomass.report.page import write_report
from inomass.results.analysis import analyse
from inomass.results.document import result_document

# The box's candidates are solved again, so these two may change after the run.
_ADJUSTABLE = ("box", "solver")


def fit(
    folder: str | PathLike[str],
    *,
    config: ConfigLike = None,
    calibration: str | PathLike[str] | None = None,
) -> dict[str, Any]:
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
    dict
        The content of `result.json`.

    Raises
    ------
    InputError
        If a folder or the configuration is wrong, or if they do not belong together.
    """
    run = StoredRun(Path(folder))
    settings = load_config(config, base=run.config)
    cut = (
        settings.selection.cut or run.config.selection.cut
    )  # A `Config` lacks a function's record.
    settings = settings.replace(selection=settings.selection.replace(cut=cut))
    _require_same_events(
        settings, run, config if isinstance(config, str | PathLike) else "configuration"
    )
    other = StoredRun(Path(calibration)) if calibration else None

    make_folder(run.folder)
    with threadpool_limits(1):  # The matrices are small: threads would only slow them down.
        analysis = analyse(run, settings, other)
        result = result_document(analysis)
        with tempfile.TemporaryDirectory(prefix=".fit-", dir=run.folder) as staging:
            write_report(analysis, result, Path(staging))
            write_json(Path(staging, RESULT), result)
            if analysis.control:
                write_text(Path(staging, FITTED_DETECTOR), detector_toml(analysis.detector))
            for name in FIT_OUTPUTS:
                if Path(staging, name).exists():
                    Path(staging, name).replace(run.folder / name)
                else:
                    (run.folder / name).unlink(missing_ok=True)
    for warning in result["warnings"]:
        logging.getLogger("inomass").warning(warning)
    return dict(read_json(run.folder / RESULT))


def _require_same_events(config: Config, run: StoredRun, source: object) -> None:
    def table(settings: Config, name: str) -> Any:
        """A file may have moved since the run, so only whether there is one counts."""
        exclude = {"lumi_mask": True, "corrections": {"__all__": {"file"}}}
        return getattr(settings, name).model_dump(exclude=exclude)

    fixed = [name for name in RUN_TABLES if name not in _ADJUSTABLE]
    if changed := [name for name in fixed if table(config, name) != table(run.config, name)]:
        raise InputError(
            f"{source}: [{'], ['.join(changed)}] differs from the selection that "
            f"{run.folder} was made with; repeat `inomass run` with this configuration"
        )
