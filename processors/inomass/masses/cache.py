"""Calibrations on disk, as plain arrays under a digest of all that they depend on."""

import contextlib
import os
import zipfile
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from inomass.config import Config
from inomass.config.fingerprints import code_digest, digest, file_digest
from inomass.documents import replacing
from inomass.output.names import FORMAT_KEY
from inomass.output.summary import FORMAT
from inomass.simulation.bank import BANK_PATH

Arrays = dict[str, Any]


def cached(config: Config, key: Any, make: Callable[[], Arrays]) -> Arrays:
    """The cache is only ever a saving: a file that cannot be read or written is passed over."""
    folder = Path(os.environ.get("INOMASS_CACHE") or platformdirs.user_cache_dir("inomass"))
    detector = {name: value for name, value in config.detector if "uncertainty" not in name}
    settings = (
        config.electron,
        config.muon,
        config.selection.min_met,
        config.selection.cut,
        config.fit.calibration_events,
    )
    path = folder / f"{digest(_software(), repr(settings), repr(detector), repr(key))}.npz"
    with (
        contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
        path.open("rb") as file,
        np.load(file) as stored,
    ):
        if stored.get(FORMAT_KEY) == FORMAT:
            return dict(stored)
    arrays: Arrays = make() | {FORMAT_KEY: FORMAT}
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            np.savez(temporary, **arrays)
    return arrays


@cache
def _software() -> list[str]:
    libraries = map(version, ("numpy", "scipy", "numba", "scikit-learn"))
    return [code_digest(), file_digest(BANK_PATH), *libraries]
