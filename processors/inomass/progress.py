"""Progress bars, shown only on a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import current_process
from threading import Lock

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

_in_use = Lock()


@contextmanager
def progress_bar(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Show a bar on stderr, and yield the function that advances it.

    Two bars would garble each other, so one inside another, or in a worker, stays hidden.
    """
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    on_terminal = console.is_terminal and current_process().name == "MainProcess"
    shown = on_terminal and _in_use.acquire(blocking=False)
    try:
        with Progress(*columns, console=console, transient=True, disable=not shown) as bar:
            task = bar.add_task(description, total=total)
            yield lambda step: bar.advance(task, step)
    finally:
        if shown:
            _in_use.release()
