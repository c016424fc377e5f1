"""Event weights: the generator's, times the corrections from correctionlib files."""

import gzip
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from inomass.config import Config
from inomass.config.analysis import Correction
from inomass.documents import MAX_TEXT_BYTES, read_text
from inomass.errors import InputError, cause, suggestion
from inomass.events.branches import Branches, per_event
from inomass.events.objects import Events
from inomass.events.plan import Plan
from inomass.kinematics.arrays import Floats

NOMINAL = "nominal"
_LEPTON_INPUTS = ("pt", "eta", "abseta", "phi")


def weight_variations(config: Config) -> list[str]:
    varied = [each.name for each in config.weights.corrections if each.variation_input]
    return [name + way for name in varied for way in ("Up", "Down")]


def generator_weight(branches: Branches, plan: Plan, size: int) -> Floats:
    return per_event(branches, plan.layout.weight) if plan.layout.weight else np.ones(size)


class Corrections:
    """Holds the text of the files, so that workers need no access to them."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._texts = {each.file: _read(each.file) for each in config.weights.corrections}
        for correction in config.weights.corrections:
            self._check(correction)

    def weights(
        self, branches: Branches, plan: Plan, events: Events, *, vary: bool
    ) -> dict[str, Floats]:
        """The nominal weight of each event, and with `vary` its weight under each variation."""
        weights = {NOMINAL: generator_weight(branches, plan, len(events))}
        if plan.recorded:
            return weights
        for correction in self._config.weights.corrections:
            before = weights[NOMINAL]
            factor = self._factor(correction, correction.nominal, branches, events)
            weights = {name: weight * factor for name, weight in weights.items()}
            if vary and correction.variation_input:
                for way, label in (("Up", correction.up), ("Down", correction.down)):
                    factor = self._factor(correction, label, branches, events)
                    weights[correction.name + way] = before * factor
        return weights

    def _factor(
        self, correction: Correction, label: str, branches: Branches, events: Events
    ) -> Floats:
        factor = np.ones(len(events))
        if correction.applies_to == "event":
            columns = {name: per_event(branches, name) for name in correction.inputs.values()}
            return factor * self._evaluate(correction, label, columns)
        leptons = events.electrons if correction.applies_to == "electron" else events.muons
        good = np.flatnonzero(leptons.passing(getattr(self._config, correction.applies_to)))
        columns = {name: getattr(leptons, name)[good] for name in ("pt", "eta", "phi")}
        columns["abseta"] = np.abs(columns["eta"])
        np.multiply.at(factor, leptons.event_of(good), self._evaluate(correction, label, columns))
        return factor

    def _evaluate(self, correction: Correction, label: str, columns: dict[str, Floats]) -> Floats:
        """NaN where an input is not finite, which rejects the event."""
        evaluator = _parsed(self._texts[correction.file])[correction.correction]
        finite = np.atleast_1d(np.isfinite(sum(columns.values())))
        values: dict[str, Any] = {str(correction.variation_input): label, **correction.constants}
        values |= {name: columns[source][finite] for name, source in correction.inputs.items()}
        types = {"real": np.float64, "int": np.int64}
        arguments = [types.get(each.type, str)(values[each.name]) for each in evaluator.inputs]
        result = np.full(len(finite), np.nan)
        try:
            if finite.any():
                plain = [x.item() if isinstance(x, np.generic) else x for x in arguments]
                result[finite] = evaluator.evaluate(*plain)
        except (RuntimeError, LookupError, ValueError) as error:
            raise InputError(
                f"{correction.file}: {correction.correction}: {cause(error)}"
            ) from None
        return result

    def _check(self, correction: Correction) -> None:
        path, name = correction.file, correction.correction
        try:
            available = _parsed(self._texts[path])
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{path}: not a correctionlib file: {cause(error)}") from None
        if name not in list(available):
            raise InputError(f"{path}: no correction {name!r}{suggestion(name, available)}")
        needed = {each.name: each.type for each in available[name].inputs}
        given = {*correction.inputs, *correction.constants, correction.variation_input} - {None}
        if given != set(needed):
            raise InputError(f"{path}: {name} takes exactly the inputs {', '.join(needed)}")
        for key, kind in needed.items():
            text = key == correction.variation_input or isinstance(
                correction.constants.get(key), str
            )
            if text != (kind == "string"):
                raise InputError(f"{path}: the input {key} of {name} is of type {kind}")
        if correction.applies_to != "event" and {*correction.inputs.values()} - {*_LEPTON_INPUTS}:
            raise InputError(f"{path}: a lepton's inputs are {', '.join(_LEPTON_INPUTS)}")


def _read(path: Path) -> str:
    if path.suffix != ".gz":
        return read_text(path)
    try:
        with gzip.open(path, "rt", encoding="utf-8-sig") as file:
            text = file.read(MAX_TEXT_BYTES + 1)
    except (OSError, EOFError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {cause(error)}") from None
    if len(text) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_TEXT_BYTES // 2**20} MiB")
    return text


@lru_cache(maxsize=32)
def _parsed(text: str) -> Any:
    import correctionlib

    return correctionlib.CorrectionSet.from_string(text)
