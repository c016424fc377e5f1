"""Neutralino and chargino masses from multilepton events at the LHC.

The names below and those of `inomass.kinematics` are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from inomass.config import Config, load_config
    from inomass.errors import InputError
    from inomass.kinematics import solve_masses
    from inomass.output.saving import save
    from inomass.processor import InoMassProcessor
    from inomass.results.fit_result import FitResult
    from inomass.results.forecast_document import ForecastResult
    from inomass.running.job import run
    from inomass.studies.export import export
    from inomass.studies.fit import fit
    from inomass.studies.forecast import forecast
    from inomass.studies.limits import limits
    from inomass.studies.merge import merge
    from inomass.studies.simulate import simulate

    __version__: str

__all__ = [
    "Config",
    "FitResult",
    "ForecastResult",
    "InoMassProcessor",
    "InputError",
    "__version__",
    "export",
    "fit",
    "forecast",
    "limits",
    "load_config",
    "merge",
    "run",
    "save",
    "simulate",
    "solve_masses",
]

# Imported on first use: coffea takes seconds to load, and `inomass --help` should not.
_HOMES = {
    "Config": "config",
    "FitResult": "results.fit_result",
    "ForecastResult": "results.forecast_document",
    "InoMassProcessor": "processor",
    "InputError": "errors",
    "export": "studies.export",
    "fit": "studies.fit",
    "forecast": "studies.forecast",
    "limits": "studies.limits",
    "load_config": "config",
    "merge": "studies.merge",
    "run": "running.job",
    "save": "output.saving",
    "simulate": "studies.simulate",
    "solve_masses": "kinematics",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("inomass")
    if name not in _HOMES:
        raise AttributeError(f"module 'inomass' has no attribute {name!r}")
    return getattr(import_module(f"inomass.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
