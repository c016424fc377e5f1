"""Mapping a function over chunks, in this process, in worker processes or on a dask cluster.

coffea's executors add results up among the workers and hand back only the total. Here each
result comes back, in order, so that the driver can stream candidates to disk and resume.
"""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, Protocol, TypeVar

import loky

from inomass.errors import InputError, RunError, cause

Item = TypeVar("Item")
Result = TypeVar("Result")

# Tasks in flight for each worker: enough to keep it busy, few enough to bound the memory.
_QUEUED = 4
_RESTARTS = 2
_WORKER_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    # Each chunk reuses the last one's memory. dask would hand it back, and take twice as long.
    **dict.fromkeys(("MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_"), str(2**28)),
}

_shared: Any = None


class Mapper(Protocol):
    """Yields `function(shared, item)` for each item, in order."""

    def __call__(
        self, function: Callable[[Any, Item], Result], items: Iterable[Item], /
    ) -> Iterator[Result]: ...


@contextmanager
def open_executor(
    shared: Any, workers: int | None, kind: str | None = None, scheduler: str | None = None
) -> Iterator[Mapper]:
    """`shared` goes to each worker once, instead of with every task."""
    workers = workers or loky.cpu_count()
    kind = kind or ("futures" if workers > 1 else "iterative")
    with ExitStack() as stack:
        if kind == "futures":
            yield _Processes(shared, workers, stack)
        elif kind == "dask":
            yield _Cluster(shared, workers, scheduler, stack)
        else:
            yield lambda function, items: (function(shared, item) for item in items)


class _Processes:
    def __init__(self, shared: Any, workers: int, stack: ExitStack) -> None:
        self._shared, self._workers = shared, workers
        self._pool = self._new_pool()
        stack.callback(lambda: self._pool.shutdown(kill_workers=True))

    def _new_pool(self) -> Any:
        return loky.ProcessPoolExecutor(
            self._workers,
            initializer=_start_worker,
            initargs=(self._shared, os.getpid()),
            env=_WORKER_ENVIRONMENT,
        )

    def __call__(
        self, function: Callable[[Any, Item], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        remaining = iter(items)
        waiting: deque[Item] = deque()
        futures: deque[Any] = deque()
        restarts = 0
        while True:
            waiting.extend(islice(remaining, _QUEUED * self._workers - len(waiting)))
            if not waiting:
                return
            try:
                while len(futures) < len(waiting):
                    futures.append(self._pool.submit(_call, function, waiting[len(futures)]))
                result = futures[0].result()
            except BrokenExecutor:
                restarts += 1
                if restarts > _RESTARTS:
                    raise RunError(
                        "worker processes keep dying, perhaps for lack of memory; "
                        "repeat the command with a smaller --chunksize to resume"
                    ) from None
                self._pool.shutdown(kill_workers=True)
                self._pool = self._new_pool()
                futures.clear()
                continue
            restarts = 0
            waiting.popleft()
            futures.popleft()
            yield result


def _start_worker(shared: Any, driver: int) -> None:
    global _shared
    _shared = shared

    def leave_with_driver() -> None:
        while os.getppid() == driver:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=leave_with_driver, daemon=True).start()


def _call(function: Callable[[Any, Item], Result], item: Item) -> Result:
    return function(_shared, item)


def _identity(value: Any) -> Any:
    return value


class _Cluster:
    def __init__(self, shared: Any, workers: int, scheduler: str | None, stack: ExitStack) -> None:
        import distributed

        cluster = scheduler or stack.enter_context(local_cluster(workers))
        try:
            client = distributed.Client(cluster, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{cluster}: no dask scheduler answers: {cause(error)}") from None
        self._client = stack.enter_context(client)
        # A task and not scattered data, so that the cluster can remake it when a worker dies.
        self._shared = client.submit(_identity, shared, pure=False)
        self._threads, self._counted = 0, 0.0
        if not self._thread_count():
            logging.getLogger("inomass").warning("waiting for the cluster's first worker")

    def _thread_count(self) -> int:
        """Asked again now and then, as a batch system starts and stops workers."""
        if time.monotonic() - self._counted > 2:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads

    def __call__(
        self, function: Callable[[Any, Item], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        import distributed

        remaining = iter(items)
        futures: deque[Any] = deque()
        while True:
            try:
                room = max(_QUEUED * max(self._thread_count(), 4) - len(futures), 0)
                for item in islice(remaining, room):
                    futures.append(self._client.submit(function, self._shared, item, pure=False))
                if not futures:
                    return
                result = futures.popleft().result()
            except (distributed.KilledWorker, CancelledError, OSError) as error:
                raise RunError(
                    f"the dask cluster failed ({cause(error)}); repeat the command to resume"
                ) from None
            yield result


def local_cluster(workers: int) -> Any:
    """Every port, those of the status pages included, is bound to the loopback interface."""
    import dask
    import distributed

    with dask.config.set({"distributed.nanny.pre-spawn-environ": _WORKER_ENVIRONMENT}):
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        )
