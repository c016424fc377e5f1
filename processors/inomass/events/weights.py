"""Event weights: the generator's, times the corrections from correctionlib files."""

from functools import lru_cache
from typing import Any

import awkward as ak
import numpy as np

from inomass.config import Config
from inomass.config.analysis import Correction
from inomass.documents import read_text
from inomass.errors import InputError, cause, suggestion
from inomass.events.leptons import flat_columns
from inomass.formats.chunks import Chunk
from inomass.kinematics.arrays import Floats
from inomass.kinematics.constants import ELECTRON, MUON

NOMINAL = "nominal"
_LEPTON_INPUTS = ("pt", "eta", "abseta", "phi")


def weight_variations(config: Config) -> list[str]:
    varied = [each.name for each in config.weights.corrections if each.variation_input]
    return [name + way for name in varied for way in ("Up", "Down")]


class Corrections:
    """Holds the text of the files, so that workers need no access to them."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._texts = {each.file: read_text(each.file) for each in config.weights.corrections}
        for correction in config.weights.corrections:
            self._check(correction)

    def weights(self, chunk: Chunk, leptons: ak.Array, *, vary: bool) -> dict[str, Floats]:
        """The nominal weight of each event, and with `vary` its weight under each variation."""
        from coffea.analysis_tools import Weights  # Reading an output folder needs no coffea.

        weights = Weights(len(leptons))
        weights.add("generator weight", chunk.generator_weight)
        for correction in () if chunk.plan.recorded else self._config.weights.corrections:
            labels = [correction.nominal]
            labels += [correction.up, correction.down] * (vary and bool(correction.variation_input))
            factors = (self._factor(correction, label, chunk, leptons) for label in labels)
            weights.add(correction.name, *factors)
        varied = {name: weights.weight(name) for name in sorted(weights.variations)}
        return {NOMINAL: weights.weight()} | varied

    def _factor(
        self, correction: Correction, label: str, chunk: Chunk, leptons: ak.Array
    ) -> Floats:
        if correction.applies_to == "event":
            columns = {name: chunk.branches.per_event(name) for name in correction.inputs.values()}
            return np.ones(len(leptons)) * self._evaluate(correction, label, columns)
        flavour = ELECTRON if correction.applies_to == "electron" else MUON
        own = leptons[abs(leptons.pdg_id) == flavour]
        offsets, columns = flat_columns(own)
        columns["abseta"] = np.abs(columns["eta"])
        factors = ak.unflatten(self._evaluate(correction, label, columns), np.diff(offsets))
        return np.array(ak.prod(factors, axis=1))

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


@lru_cache(maxsize=32)
def _parsed(text: str) -> Any:
    import correctionlib

    return correctionlib.CorrectionSet.from_string(text)
