"""The `inomass` command."""

import gc
import logging
import signal
import sys
import threading
from collections.abc import Sequence
from typing import NoReturn

from inomass.cli.arguments import parser
from inomass.errors import InputError, RunError, cause


def program() -> NoReturn:
    """`main` in a process of its own."""
    gc.set_threshold(1_000_000)  # Collecting garbage during the imports only costs time.
    status = main()
    gc.freeze()
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    options = parser().parse_args(arguments)
    log, handler = logging.getLogger("inomass"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("inomass: warning: %(message)s"))
    log.addHandler(handler)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # A batch system's way to stop.
    try:
        options.action(options)
    except InputError as error:
        return _fail(str(error), 2)
    except RunError as error:
        return _fail(str(error), 1)
    except OSError as error:
        place = error.filename or getattr(options, "output", None) or getattr(options, "folder", "")
        return _fail(f"{place}: {cause(error)}", 1)
    except KeyboardInterrupt:
        resumes = options.command in ("run", "forecast")
        return _fail("interrupted" + "; repeat the command to resume" * resumes, 1)
    finally:
        log.removeHandler(handler)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"inomass: error: {message}", file=sys.stderr)
    return status
