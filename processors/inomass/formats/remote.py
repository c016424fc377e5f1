"""Files on servers: their clients, the true cause of a failure, and trying again."""

import os
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from http import HTTPStatus
from time import sleep
from typing import Any, TypeVar

import fsspec

from inomass.errors import FileError, InputError, ReadError, cause, causes, require_extra

Result = TypeVar("Result")

# In seconds, before each new attempt.
_PAUSES = (1.0, 2.0, 4.0)
# After so many files in a row have used up their attempts, their server counts as down.
_PATIENCE = 3
_given_up: Counter[str] = Counter()
# In seconds, for which a server may not answer.
_SILENCE = 60

# By protocol: the extra, and the modules that it brings.
_EXTRAS = {"root": ("xrootd", "fsspec_xrootd", "XRootD"), "s3": ("s3", "s3fs")}
# XRootD's client would wait ten minutes for a server that is down, and then shun it for thirty.
_XROOTD_SETTINGS = {"ConnectionWindow": _SILENCE, "ConnectionRetry": 1, "StreamErrorWindow": 0}
_XROOTD_STATUS = {"3010": HTTPStatus.FORBIDDEN, "3011": HTTPStatus.NOT_FOUND}


def is_remote(path: str) -> bool:
    return "://" in path


def require_client(url: str) -> None:
    """Refuse a URL that no installed package can read."""
    protocol = _protocol(url)
    if protocol in _EXTRAS:
        extra, *modules = _EXTRAS[protocol]
        require_extra(extra, f"{url}: reading {protocol}://", *modules)
    try:
        fsspec.get_filesystem_class(protocol)
    except (ImportError, ValueError) as error:
        raise InputError(f"{url}: no client for {protocol}://: {cause(error)}") from None


def client_options(url: str) -> dict[str, Any]:
    """The options with which fsspec opens a URL."""
    protocol = _protocol(url)
    if protocol in ("http", "https"):
        from aiohttp import ClientTimeout

        # The default would cut off a long transfer, and wait five minutes for a silent server.
        timeout = ClientTimeout(sock_connect=_SILENCE, sock_read=_SILENCE)
        return {protocol: {"client_kwargs": {"timeout": timeout}}}
    if protocol == "root":
        _configure_xrootd()
        # uproot never looks for other copies, and the search hides why the first one failed.
        return {protocol: {"locate_all_sources": False}}
    return {}


@cache
def _configure_xrootd() -> None:
    """The user's XRD_… variables take precedence."""
    from XRootD import client

    for name, value in _XROOTD_SETTINGS.items():
        client.EnvPutInt(name, value)


def file_error(error: BaseException) -> FileError:
    """The true cause: fsspec reports every failed HTTP request as a missing file."""
    chain = list(causes(error))
    first, status = chain[-1], next(filter(None, map(_status, chain)), None)
    if status == HTTPStatus.NOT_FOUND or isinstance(first, FileNotFoundError):
        return FileError("no such file")
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return FileError(f"the server denies access ({status} {HTTPStatus(status).phrase})")
    if status:
        phrase = next((each.phrase for each in HTTPStatus if each == status), "")
        return ReadError(f"the server answered {status} {phrase}".strip())
    if isinstance(first, ConnectionError) and first.errno:
        return ReadError(f"the server cannot be reached: {os.strerror(first.errno)}")
    if any(isinstance(each, TimeoutError) for each in chain):
        return ReadError("the server does not answer")
    if str(first).endswith("Connection error"):
        return ReadError("the server cannot be reached")
    if re.search("support range requests|seek streaming", str(first)):
        return FileError("the server sends only whole files; put simplecache:: before the URL")
    return ReadError(f"cannot be read: {cause(first)}")


def _status(error: BaseException) -> int | None:
    """The HTTP status that an error of aiohttp, botocore or XRootD stands for."""
    if isinstance(status := getattr(error, "status", None), int):
        return status
    if isinstance(response := getattr(error, "response", None), dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")  # type: ignore[no-any-return]
    code = re.search(r"Server responded with an error: \[(\d+)\]", str(error))
    return _XROOTD_STATUS.get(code[1]) if code else None


def with_retries(path: str, read: Callable[[], Result]) -> Result:
    """A server that fails is given time to recover, unless it has long been down."""
    if not is_remote(path):
        return read()
    server = "/".join(path.split("/")[:3])
    pauses = list(_PAUSES) if _given_up[server] < _PATIENCE else []
    while True:
        try:
            result = read()
        except ReadError:
            with suppress(Exception):  # Closing the handle of a lost connection fails too.
                filesystem, name = fsspec.url_to_fs(path, **client_options(path))
                filesystem.invalidate_cache(name)
            if not pauses:
                _given_up[server] += 1
                raise
            sleep(pauses.pop(0))
        else:
            del _given_up[server]
            return result


def _protocol(url: str) -> str:
    return url.partition("://")[0].rpartition("::")[2]
