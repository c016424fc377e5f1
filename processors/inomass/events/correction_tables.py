"""One table of a correctionlib file: checked against its settings, and read beyond its range."""

import json
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from inomass.config.analysis import CorrectionSettings
from inomass.errors import InputError, cause, suggestion
from inomass.kinematics.arrays import Floats, Mask

# No table holds this value, so it can mark what falls outside one.
_OUTSIDE = -1e300
# Each rule as the `flow` of a correctionlib binning.
_FLOWS: dict[str, str | float] = {"nearest": "clamp", "unity": 1.0, "error": "error"}


class CorrectionTable:
    """Holds the table as text, so that workers need no access to its file.

    `supercluster_inputs` are those that the table describes as being of the supercluster.
    """

    def __init__(self, settings: CorrectionSettings, text: str) -> None:
        self.settings = settings
        path, name = settings.file, settings.correction
        try:
            _parsed(text)
            tables = {each["name"]: each for each in json.loads(text)["corrections"]}
        except (RuntimeError, ValueError, LookupError, TypeError) as error:
            raise InputError(f"{path}: not a correctionlib file: {cause(error)}") from None
        if name not in tables:
            raise InputError(f"{path}: no correction {name!r}{suggestion(name, tables)}")
        table = tables[name]
        self._types = {each["name"]: each["type"] for each in table["inputs"]}
        self.supercluster_inputs = {
            each["name"]
            for each in table["inputs"]
            if re.search("super.?cluster", each.get("description") or "", re.IGNORECASE)
        }
        self._check_inputs()
        for label in (settings.nominal, settings.up, settings.down):
            self._check_keys(table["data"], self._fixed(label))

        # A table's own rule for what lies outside it is kept.
        binnings = [node for node in _nodes(table["data"]) if "flow" in node]
        for node in (each for each in binnings if each["flow"] == "error"):
            node["flow"] = _FLOWS[settings.out_of_range]
        self._values = json.dumps({"schema_version": 2, "corrections": [table]})
        for node in binnings:
            if node["flow"] != "wrap" and not isinstance(node["flow"], dict):
                node["flow"] = _OUTSIDE
        self._range = json.dumps({"schema_version": 2, "corrections": [table]})

    def evaluate(self, label: str, inputs: Mapping[str, Floats], size: int) -> Floats:
        """The `size` values under a variation. NaN where an input is not finite."""
        return self._look_up(self._values, label, inputs, size)

    def is_outside(self, inputs: Mapping[str, Floats], size: int) -> Mask:
        outside: Mask = self._look_up(self._range, self.settings.nominal, inputs, size) == _OUTSIDE
        return outside

    def _look_up(self, text: str, label: str, inputs: Mapping[str, Floats], size: int) -> Floats:
        settings = self.settings
        finite = np.isfinite(sum(inputs.values(), np.zeros(size)))
        values = self._fixed(label)
        for name, column in inputs.items():
            values[name] = column[finite].astype(np.int64 if self._types[name] == "int" else float)
        result = np.full(size, np.nan)
        try:
            if finite.any():
                table = _parsed(text)[settings.correction]
                result[finite] = table.evaluate(*(values[name] for name in self._types))
        except (RuntimeError, LookupError, ValueError) as error:
            raise InputError(f"{settings.file}: {settings.correction}: {cause(error)}") from None
        return result

    def _fixed(self, label: str) -> dict[str, Any]:
        """The inputs that are the same for every event, each of the table's type."""
        kinds = {"real": float, "int": int, "string": str}
        fixed = {name: kinds[self._types[name]](v) for name, v in self.settings.constants.items()}
        return fixed | ({name: label} if (name := self.settings.variation_input) else {})

    def _check_inputs(self) -> None:
        settings = self.settings
        path, name, constants = settings.file, settings.correction, settings.constants
        given = {*settings.inputs, *constants, settings.variation_input} - {None}
        if given != set(self._types):
            raise InputError(f"{path}: {name} takes exactly the inputs {', '.join(self._types)}")
        for key, kind in self._types.items():
            text = key == settings.variation_input or isinstance(constants.get(key), str)
            year = isinstance(constants.get(key), int)
            if not (text or year) if kind == "string" else text:
                raise InputError(f"{path}: the input {key} of {name} is of type {kind}")

    def _check_keys(self, data: Any, fixed: Mapping[str, Any]) -> None:
        """Refuse a year, working point or variation that the table lacks, before any event."""
        for node in _nodes(data, fixed):
            if node["nodetype"] == "category" and node["input"] in fixed:
                keys = [item["key"] for item in node["content"]]
                if fixed[node["input"]] not in keys and node.get("default") is None:
                    raise InputError(
                        f"{self.settings.file}: {self.settings.correction}: its {node['input']} is "
                        f"one of {', '.join(map(str, keys))}, not {fixed[node['input']]!r}"
                    )


def _nodes(node: Any, fixed: Mapping[str, Any] | None = None) -> Iterator[dict[str, Any]]:
    """A node and all below it, except those that the `fixed` inputs never lead to."""
    if not isinstance(node, dict):
        return
    yield node
    content = node.get("content")
    below = [*(content if isinstance(content, list) else [content]), node.get("flow")]
    if node["nodetype"] == "category":
        by_key = {item["key"]: item["value"] for item in node["content"]}
        below = [*by_key.values(), node.get("default")]
        if fixed and node["input"] in fixed:
            below = [by_key.get(fixed[node["input"]], node.get("default"))]
    for child in below:
        yield from _nodes(child, fixed)


@lru_cache(maxsize=64)
def _parsed(text: str) -> Any:
    import correctionlib

    return correctionlib.CorrectionSet.from_string(text)
