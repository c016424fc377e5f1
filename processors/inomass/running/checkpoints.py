"""The finished work on one file, kept on the driver's disk so that a run can resume."""

import json
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from inomass.config import Config
from inomass.documents import replacing
from inomass.output.histograms import book
from inomass.output.summary import FORMAT
from inomass.output.tables import table_names
from inomass.output.tally import Tally
from inomass.running.chunks import ChunkResult

_SAVE_INTERVAL = 1.0


class Checkpoint:
    """Chunks arrive in order, so the state is one position and the totals up to it.

    Candidates are appended to one log for each table. The state records each log's length,
    and whatever a killed run wrote beyond that is cut off again.
    """

    def __init__(self, stem: Path, config: Config) -> None:
        self._stem, self._config = stem, config
        self._saved = time.monotonic()
        self._tally: Tally | None = None
        self.position: int | None = None
        self.sum_of_weights = 0.0
        self._log_sizes = dict.fromkeys(table_names(config), 0)
        try:
            with np.load(self._stem.with_suffix(".npz")) as stored:
                state = json.loads(stored["state"].item())
            logs = state["log_sizes"]
            intact = all(self._log(name).stat().st_size >= n for name, n in logs.items() if n)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return  # Absent or damaged: the file is read again.
        if intact:
            self.position, self.sum_of_weights = state["position"], state["sum_of_weights"]
            self._log_sizes = logs

    def add(self, result: ChunkResult, stop: int, *, last: bool) -> None:
        self._tally = self.tally()
        for name, table in result.tables.items():
            if len(table) or not self._log_sizes[name]:
                self._append(name, table)
        self._tally.add(result.tally)
        self.sum_of_weights += result.sum_of_weights
        self.position = stop
        if last or time.monotonic() - self._saved > _SAVE_INTERVAL:
            self._save(self._tally)
        if last:
            self._tally = None

    def tally(self) -> Tally:
        if self._tally is not None:
            return self._tally
        histograms = book(self._config)
        if self.position is None:
            return Tally(histograms)
        with np.load(self._stem.with_suffix(".npz")) as stored:
            for name, histogram in histograms.items():
                np.asarray(histogram.view(flow=True))[...] = stored[name]
            state = json.loads(stored["state"].item())
        return Tally(histograms, state["cutflow"], state["weighted_cutflow"])

    def tables(self, name: str) -> Iterator[Any]:
        with self._log(name).open("a+b") as log:
            log.seek(0)
            while log.tell() < self._log_sizes[name]:
                yield pa.ipc.open_stream(log).read_all()

    def _log(self, name: str) -> Path:
        return self._stem.with_suffix(f".{name}.arrows")

    def _append(self, name: str, table: Any) -> None:
        with self._log(name).open("ab") as log:
            log.truncate(self._log_sizes[name])
            with pa.ipc.new_stream(log, table.schema) as stream:
                stream.write_table(table)
        self._log_sizes[name] = self._log(name).stat().st_size

    def _save(self, tally: Tally) -> None:
        state = {
            "format": FORMAT,
            "position": self.position,
            "sum_of_weights": self.sum_of_weights,
            "log_sizes": self._log_sizes,
            "cutflow": tally.cutflow,
            "weighted_cutflow": tally.weighted_cutflow,
        }
        views: dict[str, Any] = {
            n: np.asarray(h.view(flow=True)) for n, h in tally.histograms.items()
        }
        with replacing(self._stem.with_suffix(".npz")) as temporary:
            np.savez_compressed(temporary, state=json.dumps(state), **views)
        self._saved = time.monotonic()
