"""The samples of `cards/samples.toml`, each made once and kept in a working folder."""

import tomllib
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from standard_model.dibosons import hard_events
from standard_model.matrix_elements import subprocesses
from standard_model.showering import Showered, pythia_events, shower_hard_events
from standard_model.single_top import single_tops

CARDS = Path(__file__).with_name("cards")


class Sample(NamedTuple):
    """One table of `samples.toml`, which explains the keys."""

    name: str
    stored_as: str
    events: int
    decays: int
    madgraph: str | None = None
    jet: bool = False
    pythia: tuple[str, ...] = ()
    recoil: tuple[float, float] = (0, np.inf)

    def showered(self, work: Path) -> Showered:
        """Its events. They are made unless `work` has them already."""
        if not (path := work / f"{self.name}.npz").exists():
            rng = np.random.default_rng(zlib.crc32(self.name.encode()))
            if self.madgraph:
                processes = subprocesses(CARDS / f"{self.madgraph}.mg5", work)
                if self.stored_as == "top":
                    hard = single_tops(processes[0], self.events, rng)
                else:
                    hard = hard_events(processes, self.events, rng, jet=self.jet)
                events = shower_hard_events(hard, rng)
            else:
                events = pythia_events(list(self.pythia), self.events, rng)
            np.savez(unfinished := path.with_suffix(".part.npz"), **events._asdict())
            unfinished.replace(path)
        with np.load(path) as file:
            events = Showered(**file)
        recoil, (low, high) = np.hypot(*events.momenta.sum(axis=1).T[:2]), self.recoil
        return Showered(*(column[(low <= recoil) & (recoil < high)] for column in events))


def read_samples() -> list[Sample]:
    tables = tomllib.loads((CARDS / "samples.toml").read_text("utf-8"))
    return [Sample(name, **table) for name, table in tables.items()]
