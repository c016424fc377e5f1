"""The errors that reach a user as a message instead of a traceback."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from importlib.util import find_spec


class InputError(ValueError):
    """A wrong argument, configuration or input file. The command line exits with status 2."""


class FileError(InputError):
    """A fault of one event file, which `--skip-bad-files` may pass over."""


class MisfitError(FileError):
    """A file lacks the tree or layout that the user names. If all its dataset does, they erred."""


class ReadError(FileError):
    """A file could not be fetched or decoded. From a server, another attempt may succeed."""


class RunError(RuntimeError):
    """The machine failed, for example by losing workers. The command line exits with status 1."""


def suggestion(word: str, choices: Iterable[str], most: int = 3) -> str:
    """A clause naming the choices closest to a misspelt word, or nothing if none is close."""
    close = get_close_matches(word, sorted(choices), n=most)
    return f" (did you mean {' or '.join(close)}?)" if close else ""


def refuse(problems: Iterable[str]) -> None:
    """Raise one error for all the problems, if there are any."""
    lines = list(dict.fromkeys(problems))
    if len(lines) > 1:
        raise InputError("\n  ".join([f"{len(lines)} problems with the inputs:", *lines]))
    if lines:
        raise InputError(lines[0])


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error, and those from which it was raised."""
    while error:
        yield error
        error = error.__cause__


def cause(error: BaseException) -> str:
    """A library's error as one short line."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return " ".join(str(error).split())[:200] or type(error).__name__


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Raise an `InputError` that names the optional extra, if one of its modules is missing."""
    if missing := [module for module in modules if find_spec(module) is None]:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}, from the optional extra '{extra}': "
            f'run `pip install ".[{extra}]"` in the inomass checkout'
        )
