"""Signals from a table of yields, in whichever country's way a spreadsheet saved it."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from inomass.errors import InputError, cause
from inomass.reinterpretation.archives import TextFile
from inomass.reinterpretation.points import SignalPoint

_COLUMNS = ("m_neutralino2", "m_neutralino1", "channel", "yield")
_CROSS_SECTION = "cross_section_pb"
_DELIMITERS = ",;\t| "
# A column that states any other unit is not recognised.
_UNITS = {
    "m_neutralino2": "gev",
    "m_neutralino1": "gev",
    "channel": "",
    "yield": "events",
    _CROSS_SECTION: "pb",
}
# A spreadsheet's error value, such as #REF!, is no comment.
_COMMENT = re.compile(r"#([\s:]|$)")
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?P<whole>\d*|[1-9]\d{{0,2}}([ '’{thousands}]\d{{3}})+)"
        rf"([{mark}](?P<fraction>\d*))?(?P<exponent>[eE][-+]?\d+)?"
    )
    for mark, thousands in (".,", ",.")
}


class _Cell(NamedTuple):
    line: int
    column: str
    text: str

    def number(self, mark: str) -> float | None:
        """Its value if `mark` is the decimal mark, or None unless that is zero or more."""
        text = unicodedata.normalize("NFKC", self.text).replace("−", "-")
        match = _NUMBERS[mark].fullmatch(text)
        if not (match and (match["whole"] or match["fraction"])):
            return None
        whole = re.sub(r"\D", "", match["whole"])
        value = float(f"{whole}.{match['fraction'] or 0}{match['exponent'] or ''}")
        return None if math.isinf(value) or (value and text.startswith("-")) else value

    def __str__(self) -> str:
        return f"line {self.line}: {self.column} is {self.text[:30]!r}"


class _Header(NamedTuple):
    """Its index among the lines, and the column that each of its cells names."""

    start: int
    delimiter: str
    columns: list[str]


def is_table(text: str) -> bool:
    """Whether some line names all the columns."""
    return _header(text.split("\n")) is not None


def read_table(file: TextFile, warnings: list[str]) -> list[SignalPoint]:
    """The mass points of a table that has one row for each point and channel."""
    path, lines = file.path, file.text.split("\n")
    if not (header := _header(lines)):
        raise InputError(
            f"{path}: neither a patch set nor a table with the columns {', '.join(_COLUMNS)}, "
            "each once"
        )
    rows = list(_rows(lines, header, path))
    mark = _decimal_mark([cell for *_, cells in rows for cell in cells], header, path, warnings)
    points: dict[tuple[float, float], SignalPoint] = {}
    for line, channel, cells in rows:
        heavy, light, events, *cross_section = (cell.number(mark) or 0.0 for cell in cells)
        new = SignalPoint(light, heavy, {}, cross_section[0] if cross_section else None)
        point = points.setdefault((light, heavy), new)
        if channel in point.yields:
            raise InputError(f"{path}: line {line} repeats {channel!r} at {point}")
        point.yields[channel] = np.array([events])
    return list(points.values())


def _header(lines: list[str]) -> _Header | None:
    """The first line that names each column once. Titles and comments may stand above it."""
    for start, line in enumerate(lines):
        names = line.lstrip("#")
        for delimiter in _DELIMITERS if "yield" in line.lower() else ():
            try:
                cells = next(csv.reader([names], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            columns = [_column(cell) for cell in cells]
            if all(columns.count(each) == 1 for each in _COLUMNS):
                return _Header(start, delimiter, columns)
    return None


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).lower()


def _column(cell: str) -> str:
    """Which of our columns a header's cell names, in any case and spacing and with its unit."""
    known = (
        name
        for name, unit in _UNITS.items()
        if _letters(cell) in (_letters(name), _letters(name + unit))
    )
    return next(known, "")


def _rows(lines: list[str], header: _Header, path: Path) -> Iterator[tuple[int, str, list[_Cell]]]:
    """Each row's line, its channel, and its cells of m₂, m₁, the yield and any cross-section."""
    below = ["" if _COMMENT.match(line) else line for line in lines[header.start + 1 :]]
    reader = csv.reader(below, delimiter=header.delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            line = header.start + 1 + reader.line_num
            row = dict(zip(header.columns, (cell.strip() for cell in cells), strict=False))
            ours = {name: row.get(name, "") for name in _UNITS}
            only_units = all(_letters(cell) in ("", _UNITS[name]) for name, cell in ours.items())
            if only_units or all(_column(ours[name]) == name for name in _COLUMNS):
                continue  # An empty row, one of units, or the header of a table that was appended.
            if "".join(cells[len(header.columns) :]).strip():
                raise InputError(f"{path}: line {line} has more cells than the header")
            if not ours["channel"]:
                raise InputError(f"{path}: line {line} names no channel")
            numbers = ["m_neutralino2", "m_neutralino1", "yield"]
            numbers += [_CROSS_SECTION] * bool(ours[_CROSS_SECTION])
            channel = unicodedata.normalize("NFC", ours["channel"])
            yield line, channel, [_Cell(line, each, ours[each]) for each in numbers]
    except csv.Error as error:
        line = header.start + 1 + reader.line_num
        raise InputError(f"{path}: line {line}: {cause(error)}") from None


def _decimal_mark(cells: list[_Cell], header: _Header, path: Path, warnings: list[str]) -> str:
    """The point or the comma: whichever makes a number of every cell."""
    unread = {mark: [cell for cell in cells if cell.number(mark) is None] for mark in _NUMBERS}
    mark = min(unread, key=lambda each: len(unread[each]))
    for cell in unread[mark]:
        raise InputError(f"{path}: {cell}, not a number of zero or more, written like 12{mark}5")
    if any(unread.values()):
        return mark
    # Only numbers such as 1.234 and 1,234 are left to tell by. Spreadsheets put semicolons
    # between cells where the comma is the decimal mark.
    doubtful = [cell for cell in cells if cell.number(".") != cell.number(",")]
    with_comma = [cell for cell in doubtful if "," in cell.text]
    if with_comma and (header.delimiter != ";" or with_comma != doubtful):
        raise InputError(
            f"{path}: {with_comma[0]}, whose comma may mark decimals or thousands; "
            "write numbers like 1234.5"
        )
    if doubtful and not with_comma and header.delimiter == ";":
        warnings.append(f"{path}: {doubtful[0]}, whose point is taken to mark decimals")
    return "," if with_comma else "."
