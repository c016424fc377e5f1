"""Typed, validated settings. The defaults are the paper's."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import model_validator

from inomass.config.analysis import (
    Binning,
    Box,
    ElectronCuts,
    LeptonCuts,
    Selection,
    Solver,
    Variations,
    Weights,
)
from inomass.config.forecast import ForecastSettings
from inomass.config.generator import Generator
from inomass.config.inputs import InputSettings
from inomass.config.measurement import Detector, FitSettings
from inomass.config.search import Search
from inomass.documents import Section, added, read_toml, validated

__all__ = ["Config", "ConfigLike", "load_config"]

# A configuration with all of these tables was stored by a run, and not written by hand.
_ALWAYS_STORED = {"input", "weights", "variations", "binning", "box", "solver", "fit"}


class Config(Section):
    """Every setting of the analysis. The manual's page "Configuration" describes each key."""

    input: InputSettings = InputSettings()
    electron: ElectronCuts = ElectronCuts(min_pt=10, max_abs_eta=2.5)
    muon: LeptonCuts = LeptonCuts(min_pt=8, max_abs_eta=2.4)
    selection: Selection = Selection()
    weights: Weights = Weights()
    variations: Variations = Variations()
    binning: Binning = Binning()
    box: Box = Box()
    solver: Solver = Solver()
    search: Search | None = added(None)
    generator: Generator = Generator()
    detector: Detector = Detector()
    fit: FitSettings = FitSettings()
    forecast: ForecastSettings = added(ForecastSettings())

    @model_validator(mode="before")
    @classmethod
    def _complete_tables(cls, table: Any) -> Any:
        """A table that sets one key keeps the defaults of the others, at every depth."""
        if not isinstance(table, Mapping):
            return table
        defaults = {
            name: field.default.model_dump()
            for name, field in cls.model_fields.items()
            if field.default
        }
        return _overlay(defaults, _with_stated_keys(table))


ConfigLike = Config | Mapping[str, Any] | str | PathLike[str] | None


def load_config(source: ConfigLike = None, *, base: Config | None = None) -> Config:
    """Read and validate a configuration.

    Parameters
    ----------
    source
        A TOML file, a nested mapping with the same keys, a `Config`, or None for the defaults.
    base
        Supplies the keys that `source` leaves out, in place of the defaults.

    Returns
    -------
    Config
        Immutable, with absolute paths.

    Raises
    ------
    InputError
        Naming the file and each wrong key.

    Examples
    --------
    >>> config = load_config({"muon": {"min_pt": 5.0}})
    >>> config.muon.min_pt, config.muon.max_abs_eta
    (5.0, 2.4)
    """
    if isinstance(source, Config):
        return source
    if isinstance(source, str | PathLike):
        path = Path(source)
        table, name, folder = read_toml(path), str(path), path.parent
    else:
        table, name, folder = dict(source or {}), "configuration", Path()
    if base:
        table = _overlay(base.model_dump(), _with_stated_keys(table, base.detector.stated))
    return _with_absolute_paths(validated(Config, table, name), folder)


def _with_stated_keys(table: Mapping[str, Any], earlier: Iterable[str] = ()) -> Mapping[str, Any]:
    """`table`, whose `[detector]` also lists the keys that it gives, and the `earlier` ones."""
    detector = table.get("detector")
    if not isinstance(detector, Mapping) or "stated" in detector:
        return table
    if table.keys() >= _ALWAYS_STORED and "track_probability" in detector:
        # Releases 1 and 2 stored every key, and took those at their defaults as left open.
        return {**table, "detector": {**detector, "stated": tuple(earlier)}}
    given = set(earlier)
    for name, value in detector.items():
        given |= {f"{name}.{key}" for key in value} if isinstance(value, Mapping) else {str(name)}
    return {**table, "detector": {**detector, "stated": sorted(given)}}


def _overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _overlay(base[key], value) if nested else value
    return merged


def _with_absolute_paths(config: Config, folder: Path) -> Config:
    def locate(path: Path) -> Path:
        return (folder / path.expanduser()).absolute()

    mask = config.selection.lumi_mask
    corrections = tuple(each.replace(file=locate(each.file)) for each in config.weights.corrections)
    return config.replace(
        selection=config.selection.replace(lumi_mask=mask and locate(mask)),
        weights=config.weights.replace(corrections=corrections),
    )
