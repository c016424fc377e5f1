"""A fileset's metadata, as the common analysis frameworks spell it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, get_args

from inomass.config.datasets import BackgroundClass, Declaration
from inomass.documents import validated
from inomass.errors import InputError

# Keys are compared in lower case, without underscores, hyphens or spaces.
_NUMBERS = {
    "cross_section": ("crosssection", "xsec", "xsection", "xs", "xsecpb"),
    "sum_of_weights": ("sumofweights", "sumgenweights", "sumweights", "sumw", "geneventsumw"),
    "luminosity": ("luminosity",),
    "uncertainty": ("uncertainty",),
}
_MEANS_SIMULATED = {"ismc": True, "simulated": True, "issimulation": True, "isdata": False}
_VERBATIM = (
    "role",
    "masses",
    "primary_dataset",
    "cross_sections",
    "point_factors",
    "weight_branch",
    "loose_leptons",
)
_YES_OR_NO = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def declaration(metadata: Mapping[str, Any], source: str) -> Declaration:
    """What the metadata say of a dataset. Keys that mean nothing to inomass are left alone."""
    given = {
        "".join(filter(str.isalnum, str(key).lower())): (key, value)
        for key, value in metadata.items()
        if value is not None and not (isinstance(value, str) and not value.strip())
    }

    def agreed(values: dict[str, Any]) -> Any:
        if len(set(map(repr, values.values()))) > 1:
            raise InputError(f"{source}: {' and '.join(values)} contradict each other")
        return next(iter(values.values()), None)

    flags = {}
    for name in filter(given.__contains__, _MEANS_SIMULATED):
        key, value = given[name]
        answer = _YES_OR_NO.get(str(value).strip().lower().removesuffix(".0"))
        if answer is None:
            raise InputError(f"{source}: {key} must be true or false, not {value!r}")
        flags[key] = answer == _MEANS_SIMULATED[name]

    table = {key: metadata[key] for key in _VERBATIM if metadata.get(key) is not None}
    table["simulated"] = agreed(flags)
    for field, spellings in _NUMBERS.items():
        found = (given[name] for name in spellings if name in given)
        table[field] = agreed({key: _number(value) for key, value in found})
    # Frameworks give data a cross-section all the same, and write 0 or −1 where none is known.
    is_data = table["simulated"] is False or table.get("role") == "data"
    for field in ("cross_section", "sum_of_weights"):
        if is_data or (isinstance(table[field], float) and not 0 < table[field] < math.inf):
            table[field] = None
    if isinstance(energy := metadata.get("energy"), int | float) and 0 < energy <= 1000:
        table["energy"] = energy  # Other frameworks' "13TeV" or 13000 are left alone.
    if metadata.get("process") in get_args(BackgroundClass):
        table["process"] = metadata["process"]  # Other frameworks' "ttbar" is left alone.
    if isinstance(covers := metadata.get("covers"), Mapping):
        table["covers"] = {key: _number(value) for key, value in covers.items()}
    if isinstance(table.get("masses"), list | tuple):
        table["masses"] = [_number(mass) for mass in table["masses"]]
    return validated(Declaration, table, source)


def _number(value: Any) -> Any:
    """Anything that is not a number stays as it is, for the validation to name."""
    with suppress(TypeError, ValueError):
        return value if isinstance(value, bool) else float(value)
    return value
