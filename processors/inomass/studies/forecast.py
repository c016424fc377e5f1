"""`inomass forecast`: from simulated signals to what an experiment would measure."""

import logging
import math
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import loky
from threadpoolctl import threadpool_limits

import inomass
from inomass.config import Config, ConfigLike
from inomass.config.fingerprints import code_digest, digest
from inomass.documents import make_folder, read_json, write_json
from inomass.errors import InputError, RunError, cause
from inomass.forecasting.experiment import (
    Experiment,
    TooSmallError,
    declared_luminosity,
    forecast_signals,
)
from inomass.forecasting.omissions import background_class, omissions
from inomass.forecasting.reach import Reach, forecast_reach
from inomass.forecasting.search_templates import SearchTemplates
from inomass.forecasting.signal import SignalForecast
from inomass.masses.detector.control import ControlFit, control_warnings, fit_control
from inomass.output.reading import StoredRun
from inomass.output.summary import FORMAT
from inomass.progress import progress_bar
from inomass.report.forecast_page import PLOTTERS, forecast_html, write_forecast_page
from inomass.report.rendering import plotter
from inomass.results.forecast_document import (
    ForecastResult,
    noise_warnings,
    signal_entry,
    unsupported_entry,
    with_reach,
)
from inomass.studies.fit import fit_settings
from inomass.workers import in_processes

FORECAST = "forecast.json"
_CHECKPOINTS = ".forecast"


def forecast(
    folder: str | PathLike[str],
    luminosity: float | Iterable[float] | None = None,
    *,
    config: ConfigLike = None,
    workers: int | None = None,
) -> ForecastResult:
    """Forecast what a search and `fit` would find. Write `forecast.json`, its page and the plots.

    Parameters
    ----------
    folder
        An output folder of `run`, with one signal dataset or more and any backgrounds, each with a
        cross-section. The results are written into it.
    luminosity
        In fb⁻¹, one or several. The default is that of the run.
    config
        A TOML file, a mapping or a `Config`, as for `fit`.
    workers
        How many signals are forecast at a time. The default is one for each core.

    Returns
    -------
    ForecastResult
        The content of `forecast.json`: a dict, whose `points` has an entry for each signal and
        luminosity. Its `lacks` says what the backgrounds omit, if anything.

    Raises
    ------
    InputError
        If there is no signal, a cross-section is missing, or a luminosity is not positive.

    Examples
    --------
    >>> signal = {"files": [signal_file], "metadata": {"role": "signal", "cross_section": 15.8}}
    >>> summary = inomass.run({"mine": signal}, folder, config={"weights": {"luminosity": 300}})
    >>> result = inomass.forecast(folder, [0.1, 30], config={"fit": {"measure_masses": False}})
    >>> [point["edge"]["value"] and round(point["edge"]["value"]) for point in result["points"]]
    [None, 39]
    """
    luminosities = _luminosities(luminosity)
    run = StoredRun(Path(folder))
    settings, signals = fit_settings(run, config), forecast_signals(run)
    luminosities = luminosities or [declared_luminosity(run)]
    make_folder(run.folder / _CHECKPOINTS)
    control, warnings = _control(run, settings)
    task = _Task(run.folder, settings, luminosities, control)
    entries = {}
    with progress_bar("Forecasting", len(signals)) as advance:
        outcomes = in_processes(task, signals, min(workers or loky.cpu_count(), len(signals)))
        for signal, entry in zip(signals, outcomes, strict=True):
            entries[signal] = entry
            advance(1)
    warnings += [warning for each in entries.values() for warning in each.pop("warnings")]
    warnings = list(dict.fromkeys(warnings))
    warnings += noise_warnings(run, entries.values())
    if all(each["status"] == "failed" for each in entries.values()):
        raise RunError(" ".join(warnings))

    document = {
        "format": FORMAT,
        "points": [point for each in entries.values() for point in each.pop("points")],
        "luminosities": luminosities,
        "signals": entries,
        "backgrounds": {
            name: {
                "uncertainty": run.uncertainty(name, settings.fit.background_uncertainty),
                "process": background_class(name, run.summary.datasets[name].sample),
            }
            for name in run.with_role("background")
        },
        "shape_uncertainty": settings.forecast.shape_uncertainty,
        "lacks": omissions(run),
        "control": run.with_role("control") if control else [],
        "warnings": warnings,
        "version": inomass.__version__,
        "config": settings.model_dump(mode="json"),
    }
    write_json(run.folder / FORECAST, document)
    document = read_json(run.folder / FORECAST)
    plots = write_forecast_page(document, run.folder)
    if all(each["status"] != "failed" for each in entries.values()):
        shutil.rmtree(run.folder / _CHECKPOINTS, ignore_errors=True)
    for warning in warnings:
        logging.getLogger("inomass").warning(warning)
    plotters = {name: plotter(PLOTTERS[name], document) for name in plots}
    return ForecastResult(document, plotters, forecast_html)


def _luminosities(given: Any) -> list[float]:
    """Each once, in the order given."""
    if given is None:
        return []
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for value in values or [given]:
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"the luminosity must be a positive number in fb⁻¹, not {value!r}")
    return list(dict.fromkeys(map(float, values)))


def _control(run: StoredRun, config: Config) -> tuple[ControlFit | None, list[str]]:
    """The fit of the control datasets, and warnings about what the forecast leaves out."""
    warnings = []
    if not run.with_role("background"):
        warnings.append("There is no background dataset, so the forecast is for the signal alone.")
    if not (names := run.with_role("control")):
        return None, warnings
    control = fit_control(run.control_pairs(names), config.detector.met_scale)
    return control, warnings + control_warnings(control)


@dataclass(frozen=True)
class _Task:
    """The forecast of one signal, which is kept on disk until all are finished."""

    folder: Path
    config: Config
    luminosities: list[float]
    control: ControlFit | None

    def __call__(self, signal: str) -> dict[str, Any]:
        experiment = Experiment(StoredRun(self.folder), self.config, signal)
        checkpoint = self.folder / _CHECKPOINTS / f"{self._digest(experiment)}.json"
        if checkpoint.exists():
            return dict(read_json(checkpoint))
        with threadpool_limits(1):  # The matrices are small: threads would only slow them down.
            entry = self._entry(experiment)
        if entry["status"] == "ok":
            write_json(checkpoint, entry)
        return entry

    def _entry(self, experiment: Experiment) -> dict[str, Any]:
        templates, reaches = SearchTemplates(experiment), []
        try:
            reaches = [forecast_reach(templates, each) for each in self.luminosities]
            forecast = SignalForecast(experiment, self.control)
            forecast.require_sample()
            entry = signal_entry(forecast, self.luminosities)
        except TooSmallError as error:
            entry = unsupported_entry(experiment, self.luminosities, "too_small", str(error))
        except (InputError, OSError):
            raise
        except Exception as error:  # A fit that breaks down must not lose the other signals.
            entry = unsupported_entry(experiment, self.luminosities, "failed", cause(error))
            reaches = reaches or [Reach(reason=cause(error))] * len(self.luminosities)
        return with_reach(entry, templates, reaches)

    def _digest(self, experiment: Experiment) -> str:
        """Of all that the forecast depends on."""
        run = experiment.run
        datasets = [*experiment.datasets, *run.with_role("control")]
        records = {name: run.summary.datasets[name].model_dump() for name in datasets}
        settings = self.config.model_dump(), self.luminosities, experiment.signal
        return digest(code_digest(), records, settings)
