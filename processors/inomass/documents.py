"""Text, TOML and JSON files, read however an editor saved them."""

import codecs
import gzip
import io
import json
import os
import tomllib
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from inomass.errors import InputError, cause, suggestion

MAX_TOML_BYTES = 4 * 2**20
MAX_TEXT_BYTES = 64 * 2**20
_GZIP_MAGIC = b"\x1f\x8b"

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Section(BaseModel):
    """A table of settings: immutable, finite, and strict about the spelling of its keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            unknown = [
                f"unknown key {key!r}{suggestion(str(key), cls.model_fields, 1)}"
                for key in table
                if key not in cls.model_fields
            ]
            if unknown:
                raise ValueError("; ".join(unknown[:5]))
        return table

    def replace(self, **changes: Any) -> Self:
        """A copy with some values changed."""
        return self.model_copy(update=changes)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release lacks the keys that were added since."""
        defaults = {
            name: field.get_default(call_default_factory=True)
            for name, field in type(self).model_fields.items()
            if not field.is_required()
        }
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})


def added(default: Any, **constraints: Any) -> Any:
    """A key that format 1 did not have. At its default it is not stored, so digests stay equal."""
    return Field(default=default, exclude_if=lambda value: value == default, **constraints)


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], table: Any, source: object) -> Model:
    """Check `table` against `model`, and report every problem with the name of its source."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problems = [
            ": ".join(filter(None, [".".join(map(str, problem["loc"])), problem["msg"]]))
            for problem in error.errors()[:10]
        ]
        message = "; ".join(problems).replace("Value error, ", "")
        raise InputError(f"{source}: {message}") from None


def read_text(path: Path, limit: int = MAX_TEXT_BYTES, *, errors: str = "strict") -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, gzipped or not, with Unix line ends."""
    try:
        with path.open("rb") as file:
            return decoded(read_bytes(file, path, limit), path, errors=errors)
    except OSError as error:
        raise InputError(f"{path}: {cause(error)}") from None


def read_bytes(file: IO[bytes], source: Path, limit: int) -> bytes:
    """The content of an open file, unpacked if it is gzipped."""
    try:
        raw = file.read(limit + 1)
        if raw.startswith(_GZIP_MAGIC):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source}: {cause(error)}") from None
    if len(raw) > limit:
        raise InputError(f"{source}: larger than the limit of {limit // 2**20} MiB")
    return raw


def decoded(raw: bytes, source: Path, *, errors: str = "strict", otherwise: str = "") -> str:
    """Unicode text with Unix line ends. Other bytes are read in the encoding `otherwise`."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), "")
    if not encoding and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8", errors)
    except UnicodeDecodeError as error:
        if not otherwise:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}: line {line} is not UTF-8 text; save the file as UTF-8"
            ) from None
        text = raw.decode(otherwise, "replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MAX_TOML_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {cause(error)}") from None


def read_json(path: Path) -> Any:
    return parsed_json(read_text(path), path)


def parsed_json(text: str, source: Path) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise InputError(f"{source}: the key {key!r} appears twice")
            table[key] = value
        return table

    try:
        return json.loads(text, object_pairs_hook=unique)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {cause(error)}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` only once it is completely written."""
    temporary = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def make_folder(path: Path) -> None:
    """Create an output folder, or say why the given name cannot be one."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{path}: not a folder") from None
    except PermissionError as error:
        raise InputError(f"{path}: {cause(error)}") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: the folder is not writable")
