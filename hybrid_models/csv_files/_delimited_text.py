"""A delimited text file as people save it, read into named columns."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import math
import re
from collections.abc import Collection, Iterator

import numpy as np

from ..core.arrays import Array
from ..core.checks import FilePath
from ..core.disk import read_bytes
from ..errors import FileFormatError

MOST_BYTES = 2**27
MOST_ROWS = 1_000_000
TIME_NAMES = ("t", "time", "tout", "timestamp", "seconds")
_TITLE_ROWS = 50
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\xd0\xcf\x11": "a workbook",
    b"MATLAB": "a .mat file",
}
_WITH_UNIT = re.compile(
    r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])|(\S+)\s+(?:/|in)\s+(\S+)", re.DOTALL
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FACTORS = {"mm": ("m", 1e-3), "cm": ("m", 1e-2), "ms": ("s", 1e-3), "us": ("s", 1e-6)}
_FACTORS |= {"µs": ("s", 1e-6), "ns": ("s", 1e-9), "sec": ("s", 1.0), "seconds": ("s", 1.0)}
_FACTORS |= dict.fromkeys(["deg", "°"], ("rad", math.pi / 180))


class Table:
    """``header`` holds the cells of the first row that names the time and is followed by data."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        text = _decoded(read_bytes(path, MOST_BYTES), path)
        if text.count("\n") > MOST_ROWS + _TITLE_ROWS:
            raise FileFormatError(f"{path} has more than the limit of {MOST_ROWS:,} rows.")
        try:
            delimiter, skipped = self._layout(text)
            (_, self.header), *body = itertools.islice(_rows(text, delimiter), skipped, None)
        except csv.Error as error:
            raise FileFormatError(f"{path} is not valid CSV: {error}.") from None
        self.header[0] = self.header[0].lstrip("#% ")
        while not self.header[-1]:
            self.header.pop()
        self.names, self.units = map(list, zip(*map(_name_and_unit, self.header)))
        if body and _is_units_row(body[0][1]):
            self.units = [cell.strip("()[] ") or None for cell in body.pop(0)[1]] + [None] * len(
                self.names
            )
        self.lines, self.rows = [line for line, _ in body], [cells for _, cells in body]
        if not self.rows:
            raise FileFormatError(f"{path} has a header but no rows.")
        width = len(self.header)
        for line, cells in body:
            if len(cells) < width or any(cells[width:]):
                hint = " Decimal commas need another delimiter." * (
                    len(cells) > width and delimiter == ","
                )
                raise FileFormatError(
                    f"Line {line} of {path} has {len(cells)} cells, but the header has "
                    f"{width}.{hint}"
                )
        self._delimiter = delimiter
        self._marks: set[str] = set()
        self._grouped: str | None = None

    def _layout(self, text: str) -> tuple[str, int]:
        """The delimiter, and how many rows come before the header."""
        found = []
        for delimiter in ",;\t| ":
            rows = [cells for _, cells in itertools.islice(_rows(text, delimiter), _TITLE_ROWS)]
            for number, cells in enumerate(rows):
                names = [_key(_name_and_unit(cell.lstrip("#% "))[0]) for cell in cells if cell]
                below = [row for row in rows[number + 1 : number + 3] if not _is_units_row(row)]
                numeric = not below or any(map(_NUMBER.fullmatch, below[0]))
                timed = any(name.rstrip("_") in TIME_NAMES for name in names)
                if len(names) > 1 and timed and numeric and not any(map(_NUMBER.fullmatch, cells)):
                    found.append((delimiter != " ", len(names), number, delimiter))
        if not found:
            raise FileFormatError(
                f"{self.path} has no header: one of its first {_TITLE_ROWS} rows must name the "
                "columns, with t or time among them, and be followed by the numbers."
            )
        return max(found)[3], max(found)[2]

    def find(self, names: Collection[str], taken: Collection[int] = ()) -> int | None:
        """The column with the first of ``names`` that is there: as written, or else loosely."""
        for spell in (str, _key):
            for name in names:
                matches = [
                    k
                    for k, labels in enumerate(zip(self.header, self.names))
                    if k not in taken and spell(name) in map(spell, labels)
                ]
                if len(matches) > 1:
                    raise FileFormatError(f"{self.path} has {len(matches)} columns for {name!r}.")
                if matches:
                    return matches[0]
        return None

    def text(self, column: int | None) -> list[str]:
        return ["" if column is None else cells[column] for cells in self.rows]

    def is_numeric(self, column: int) -> bool:
        return any(_NUMBER.fullmatch(cells[column]) for cells in self.rows)

    def numbers(self, column: int, unit: str | None = None) -> Array:
        """In ``unit`` where the file says its own. Empty cells and NaN come back as NaN."""
        values = np.full(len(self.rows), np.nan)
        for row, (line, cell) in enumerate(zip(self.lines, self.text(column))):
            cell = cell.replace("\N{MINUS SIGN}", "-")
            if cell.lower() in ("", "nan", "na", "n/a"):
                continue
            if not _NUMBER.fullmatch(cell):
                raise FileFormatError(
                    f"Line {line} of {self.path} has {cell!r:.40} in column "
                    f"{self.header[column]!r}, which is not a plain number."
                )
            self._refuse_grouping(cell, line)
            values[row] = float(cell.replace(",", ".").lower().replace("d", "e"))
        return values * self._factor(column, unit)

    def _refuse_grouping(self, cell: str, line: int) -> None:
        """1,234 is a thousand or about one, unless the file has only that kind of mark."""
        self._marks.update(mark for mark in ".," if mark in cell)
        if self._grouped is None and _MAYBE_GROUPED.fullmatch(cell):
            self._grouped = f"Line {line} of {self.path} has {cell}"
            self._marks.update("." * (self._delimiter in cell))  # "1,234" between commas
        if self._grouped and len(self._marks) > 1:
            raise FileFormatError(
                f"{self._grouped}, which in this file could be a thousand or about one. Use one "
                "decimal mark and no thousands separators."
            )

    def _factor(self, column: int, wanted: str | None) -> float:
        given = self.units[column]
        if not given or not wanted or given == "-":
            return 1.0
        (ours, to_si), (theirs, from_si) = _in_si(wanted), _in_si(given)
        if ours != theirs:
            raise FileFormatError(
                f"Column {self.names[column]!r} of {self.path} is in {given}, but must be in "
                f"{wanted}."
            )
        return from_si / to_si


def _in_si(unit: str) -> tuple[str, float]:
    head, slash, tail = re.sub(r"[\s^*·.-]", "", unit.lower().replace("²", "2")).partition("/")
    head, factor = _FACTORS.get(head, (head, 1.0))
    return head + slash + tail.replace("sec", "s").replace("s/s", "s2"), factor


def _decoded(raw: bytes, path: FilePath) -> str:
    for magic, kind in _FOREIGN.items():
        if raw.startswith(magic):
            raise FileFormatError(f"{path} is {kind}, not text. Export it as CSV.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else raw.decode("cp1252", "replace")
    if "\0" in text:
        raise FileFormatError(f"{path} is not text in UTF-8, UTF-16 or a Windows code page.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and the trimmed cells of each row that is not blank."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    for row in reader:
        cells = [cell.strip().removeprefix("'") for cell in row]
        cells = (
            [cell for cell in cells if cell not in ("", "#", "%")] if delimiter == " " else cells
        )
        comment = cells and cells[0].startswith(("#", "%")) and not any(cells[1:])
        if any(cells) and not comment:
            yield reader.line_num, cells


def _is_units_row(cells: list[str]) -> bool:
    units = {_in_si(cell.strip("()[] "))[0] for cell in cells}
    return ("s" in units or units == {""}) and not any(map(_NUMBER.fullmatch, cells))


def _name_and_unit(cell: str) -> tuple[str, str | None]:
    match = _WITH_UNIT.fullmatch(cell) if len(cell) < 200 else None
    if match is None:
        return cell, None
    name, unit = match[1] or match[4], (match[2] or match[3] or match[5] or "").strip()
    return (f"{name}_{unit}", None) if unit.isdigit() and match[3] else (name, unit)


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.casefold())
