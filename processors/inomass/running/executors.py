"""coffea's three executors, started and stopped for one job."""

import io
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager, redirect_stderr
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import loky
from coffea.processor import DaskExecutor, FuturesExecutor, IterativeExecutor
from coffea.util import coffea_console

from inomass.errors import InputError, RunError, cause
from inomass.workers import WORKER_ENVIRONMENT, process_pool, restore_collector

Result = TypeVar("Result")

EXECUTORS = ("iterative", "futures", "dask")
# Worker processes are started again so many times in a row without any progress.
_RESTARTS = 2
_CONNECT_SECONDS = 10


@dataclass
class _Guarded:
    """Calls `guard(function, item)` on the worker, in the place of `function(item)`."""

    guard: Callable[[Any, Any], Any] | None = None

    def __call__(self, items: Any, function: Any, accumulator: Any) -> Any:
        guarded = partial(self.guard, function) if self.guard else function
        return super().__call__(items, guarded, accumulator)  # type: ignore[misc]


@dataclass
class _Iterative(_Guarded, IterativeExecutor):  # type: ignore[misc]
    pass


@dataclass
class _Futures(_Guarded, FuturesExecutor):  # type: ignore[misc]
    def __call__(self, items: Any, function: Any, accumulator: Any) -> Any:
        with redirect_stderr(io.StringIO()):  # coffea prints each error before it raises it.
            return super().__call__(items, function, accumulator)


@dataclass
class _Dask(_Guarded, DaskExecutor):  # type: ignore[misc]
    pass


class Workers:
    """`executor` is a coffea executor that retries nothing: a guard knows what is worth it."""

    def __init__(self, stack: ExitStack, kind: str, count: int, scheduler: str | None) -> None:
        self._start_pool: Callable[[], Any] = lambda: stack.enter_context(process_pool(count))
        options: dict[str, Any] = {"retries": 0, "compression": None}
        options["status"] = not coffea_console.quiet
        self.executor: Any
        if kind == "futures":
            self.executor = _Futures(pool=self._start_pool(), **options)
        elif kind == "dask":
            self.executor = _Dask(client=_connect(stack, count, scheduler), **options)
        else:
            self.executor = _Iterative(**options)
        self.elsewhere = scheduler is not None

    def threads(self) -> int:
        """Of a dask cluster, at this moment: a batch system starts and stops workers."""
        return sum(self.executor.client.nthreads().values())

    def map(self, function: Callable[[Any], Result], items: list[Any], what: str) -> list[Result]:
        """The function's result for each item, in order."""
        task = partial(_numbered, function)

        def attempt() -> Any:
            return self.executor.copy(desc=what, unit="file")([*enumerate(items)], task, {})[0]

        results = self.persist(attempt, lambda: 0) if items else {}
        return [results[index][0] for index in range(len(items))]

    def persist(self, attempt: Callable[[], Result], progress: Callable[[], int]) -> Result:
        """Try again with new processes if one dies. dask replaces its own."""
        restarts, done = 0, progress()
        while True:
            try:
                return attempt()
            except BrokenExecutor:
                restarts, done = restarts + 1 if progress() == done else 1, progress()
                if restarts > _RESTARTS:
                    raise RunError(
                        "worker processes keep dying, perhaps for lack of memory; "
                        "repeat the command with a smaller --chunksize to resume"
                    ) from None
                self.executor.pool = self._start_pool()
            except (RuntimeError, CancelledError, OSError) as error:
                if not isinstance(self.executor, _Dask) or getattr(error, "errno", None):
                    raise
                raise RunError(
                    f"the dask cluster failed ({cause(error)}); repeat the command to resume"
                ) from None


def _numbered(function: Callable[[Any], Result], item: tuple[int, Any]) -> dict[int, list[Result]]:
    return {item[0]: [function(item[1])]}


@contextmanager
def start_workers(kind: str | None, count: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Progress bars are shown only on a terminal."""
    count = count or loky.cpu_count()
    kind = "dask" if scheduler else kind or ("futures" if count > 1 else "iterative")
    with ExitStack() as stack:
        stack.callback(restore_collector)
        stack.callback(setattr, coffea_console, "quiet", coffea_console.quiet)
        coffea_console.quiet |= not coffea_console.is_terminal
        yield Workers(stack, kind, count, scheduler)


def _connect(stack: ExitStack, workers: int, scheduler: str | None) -> Any:
    import distributed

    cluster = scheduler or stack.enter_context(local_cluster(workers))
    try:
        client = stack.enter_context(distributed.Client(cluster, timeout=_CONNECT_SECONDS))
    except (OSError, ValueError) as error:
        raise InputError(f"{cluster}: no dask scheduler answers: {cause(error)}") from None
    if not client.nthreads():
        logging.getLogger("inomass").warning("waiting for the cluster's first worker")
    return client


def local_cluster(workers: int) -> Any:
    """Every port, those of the status pages included, is bound to the loopback interface."""
    import dask
    import distributed

    with dask.config.set({"distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT}):
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        )
