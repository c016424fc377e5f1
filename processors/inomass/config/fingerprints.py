"""Digests that tell whether two results were made in the same way."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import inomass
from inomass.config import Config
from inomass.errors import InputError, cause

# What decides which events are kept, and with which weight.
SELECTION_TABLES = ("electron", "muon", "selection")
RUN_TABLES = ("input", *SELECTION_TABLES, "weights", "variations", "binning", "box", "solver")


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:32]


def table_digests(config: Config) -> dict[str, str]:
    """One digest for each table that `run` uses. A file counts by its content, not by its name."""
    tables = config.model_dump(include=set(RUN_TABLES))
    if config.selection.lumi_mask:
        tables["selection"]["lumi_mask"] = file_digest(config.selection.lumi_mask)
    for correction in tables["weights"]["corrections"]:
        correction["file"] = file_digest(correction["file"])
    if config.search:  # The order of its cuts matters too.
        tables["search"] = config.search.model_dump_json()
    return {name: digest(table) for name, table in tables.items()}


@cache
def code_digest() -> str:
    """The version and the source, so that an edited checkout counts as another version."""
    sources = sorted(Path(inomass.__file__).parent.rglob("*.py"))
    return digest(inomass.__version__, [file_digest(path) for path in sources])


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {cause(error)}") from None
