"""What `simulate` writes: a ROOT file for each dataset, and the description that names them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import tomli_w
import uproot

from inomass.config import Config
from inomass.config.datasets import Role
from inomass.documents import replacing, write_text
from inomass.kinematics.arrays import Floats
from inomass.output.names import FORMAT_KEY
from inomass.output.summary import FORMAT
from inomass.simulation.cascades import Particles, Truth, joined
from inomass.simulation.detector import observe
from inomass.simulation.jets import true_jets, with_jets
from inomass.simulation.nanoaod import branches
from inomass.simulation.selection import in_any_channel

DESCRIPTION = "datasets.toml"
_BASKET = 50_000


class Detected(NamedTuple):
    """The branches of the events that are kept, numbered from 1, and the weights of all."""

    columns: dict[str, Any]
    weight: Floats


class Dataset(NamedTuple):
    """One event file. `cross_section` is in pb, `energy` in TeV, and `masses` in GeV."""

    path: Path
    role: Role
    events: int
    cross_section: float | None
    energy: float | None
    masses: tuple[float, float, float] | None


@dataclass(frozen=True)
class Simulation:
    """How events are detected and where they go. `slim` keeps only what the analysis selects."""

    config: Config
    folder: Path
    seed: int = 1
    slim: bool = False
    workers: int | None = None

    def detect(
        self,
        truth: Truth,
        weight: Floats,
        rng: np.random.Generator,
        lepton_columns: Mapping[str, Floats] | None = None,
        heavy_flavour: Particles | None = None,
    ) -> Detected:
        """The last two arguments are known of whole events: see `FinalState`."""
        events = observe(truth, self.config.detector, rng, columns=lepton_columns)
        if (settings := self.config.generator).jets:
            partons = joined(truth.partons)
            jets = true_jets(partons, heavy_flavour or partons, len(events))
            events = with_jets(events, jets, settings, rng)
        columns = branches(events, weight, None if self.slim else truth)
        if self.slim:
            keep = in_any_channel(events, self.config)
            columns = {name: column[keep] for name, column in columns.items()}
        return Detected(columns, weight)


def point_name(masses: Sequence[float]) -> str:
    return "signal_{:g}_{:g}_{:g}".format(*masses).replace(".", "p").replace("+", "")


def write_events(simulation: Simulation, name: str, batches: Iterable[Detected]) -> Path:
    """Write one dataset. An earlier description goes first, as it would no longer be true."""
    path, count, sum_of_weights, sum_of_squares = simulation.folder / f"{name}.root", 0, 0.0, 0.0
    compression = uproot.LZMA(6) if simulation.slim else uproot.ZLIB(1)
    pending: list[dict[str, Any]] = []

    def flush() -> None:
        if any(len(each["event"]) for each in pending):
            tree.extend(
                {key: ak.concatenate([each[key] for each in pending]) for key in pending[0]}
            )
        pending.clear()

    with (
        replacing(path) as temporary,
        temporary.open("w+b") as handle,
        uproot.recreate(handle, compression=compression) as file,
    ):
        for columns, weight in batches:
            if not count:
                types = {key: ak.type(each).content for key, each in columns.items()}
                tree = file.mktree("Events", types)
            pending.append(columns | {"event": columns["event"] + np.uint64(count)})
            if sum(len(each["event"]) for each in pending) >= _BASKET:
                flush()
            count += len(weight)
            sum_of_weights += weight.sum()
            sum_of_squares += float(weight @ weight)
        flush()
        runs = {
            "run": np.ones(1, np.uint32),
            "genEventCount": np.array([count]),
            "genEventSumw": np.array([sum_of_weights]),
            "genEventSumw2": np.array([sum_of_squares]),
        }
        file.mktree("Runs", {key: each.dtype for key, each in runs.items()}).extend(runs)
        file[FORMAT_KEY] = str(FORMAT)
        (simulation.folder / DESCRIPTION).unlink(missing_ok=True)
    return path


def write_description(
    folder: Path,
    luminosity: float,
    datasets: Mapping[str, Dataset],
    further_keys: Mapping[str, Mapping[str, Any]],
) -> Path:
    """The input of `inomass run`, for a luminosity in fb⁻¹. `further_keys` is by dataset."""
    tables = {}
    for name, each in datasets.items():
        rate = each.cross_section and float(f"{each.cross_section:.6g}")
        table: dict[str, Any] = {"files": [each.path.name], "role": each.role}
        table |= {"cross_section": rate, "energy": each.energy, "masses": each.masses}
        table |= further_keys.get(name, {})
        tables[name] = {key: value for key, value in table.items() if value}
    write_text(folder / DESCRIPTION, tomli_w.dumps({"luminosity": luminosity, "datasets": tables}))
    return folder / DESCRIPTION
