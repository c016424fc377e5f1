"""Users' names of datasets and histograms, made safe for ROOT files and for datacards."""

import hashlib
import re
from collections.abc import Iterable

from inomass.events.weights import NOMINAL

FORMAT_KEY = "format"
_LONGEST = 120


def histogram_key(name: str, systematic: str) -> str:
    name = root_directory(name)  # Users name histograms too.
    return name if systematic == NOMINAL else f"{name}__{systematic}"


def root_directory(dataset: str) -> str:
    """The name itself, with percent codes for whatever ROOT or uproot would take as syntax."""

    def escape(match: re.Match[str]) -> str:
        return "".join(f"%{byte:02X}" for byte in match[0].encode(errors="backslashreplace"))

    name = re.sub(rf"[^A-Za-z0-9_.+\- ]|^[. ]| $|^(?={FORMAT_KEY}$).", escape, dataset)
    if len(name) > _LONGEST:
        return f"{name[:_LONGEST]}~{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return name


def identifiers(datasets: Iterable[str], reserved: Iterable[str] = ()) -> dict[str, str]:
    """A distinct name of letters, digits and underscores for each dataset."""
    taken, names = set(reserved), {}
    for dataset in datasets:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", dataset).strip("_")[:60]
        name = stem = stem if stem[:1].isalpha() else f"sample_{stem}"
        copies = 1
        while name in taken:
            copies += 1
            name = f"{stem}_{copies}"
        taken.add(name)
        names[dataset] = name
    return names
