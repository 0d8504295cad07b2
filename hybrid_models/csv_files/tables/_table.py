"""A delimited text file as people save it, read into named columns."""

from __future__ import annotations

import csv
import re
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import chain, count, islice, repeat
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...core.checks import FilePath
from ...errors import FileFormatError
from ._grouping import DECIMAL_COMMA, MAYBE_GROUPED, could_hide_thousands, drop_at_a_thousand
from ._header import TITLE_ROWS, Layout, ends_in_remarks, find_layout, loose
from ._text import NUMBER, Block, Reader, read_as_utf8, trimmed
from ._units import as_meant, in_si, is_known, name_and_unit

MOST_ROWS = 1_000_000
_MISSING = dict.fromkeys(["", "nan", "-nan", "na", "n/a", "#n/a", "null"], "nan")
_NUMBER_CELL = re.compile(rf"\0\s*'?{NUMBER.pattern}\s*\0")
_OPENING_ROWS = 200
_NO_GROUPING = "Use one decimal mark and no thousands separators."


class Labels(NamedTuple):
    """A column of words. Each row has its word's place in ``words``, or -1 for none."""

    words: list[str]
    codes: Indices

    def at(self, row: int) -> str | None:
        return self.words[self.codes[row]] if self.codes[row] >= 0 else None

    def only(self, rows: Indices | Mask) -> Labels:
        return Labels(self.words, self.codes[rows])

    def are(self, word: str) -> Mask:
        return self.codes == (self.words.index(word) if word in self.words else -2)


class Table:
    """``header`` holds the cells of the first row that names the time and is followed by data.

    A column comes as a few long strings, with NUL between the cells, so that one call cleans or
    searches many. ``doubts`` gathers what reading the columns leaves unclear.
    """

    def __init__(self, path: FilePath) -> None:
        self.path = path
        text = read_as_utf8(path)
        if text.count(b"\n") > MOST_ROWS + TITLE_ROWS:
            raise FileFormatError(f"{path} has more than the limit of {MOST_ROWS:,} rows.")
        try:
            layout = find_layout(text, path)
            self._delimiter = layout.delimiter
            self._read_header(layout)
            reader = Reader(text, self._delimiter)
            next(islice(reader.rows(), layout.rows_above_data - 1, None))
            self._read_body(reader.blocks(len(self.header), ends_in_remarks(self.header)))
        except csv.Error as error:
            raise FileFormatError(f"{path} is not valid CSV: {error}.") from None
        self._marks: set[str] = set()
        self._numeric: list[int] = []
        self.doubts: list[str] = []

    def _read_header(self, layout: Layout) -> None:
        self.header = list(map(trimmed, layout.titles))
        self.header[0] = self.header[0].lstrip("#% ")
        while not self.header[-1]:
            self.header.pop()
        self.names: list[str] = []
        self.units: list[str | None] = []
        for title, apart in zip(self.header, chain(layout.units, repeat(None))):
            name, unit = name_and_unit(title)
            remark = layout.units and unit and not is_known(unit)
            self.names.append(name)
            self.units.append(apart or (None if remark else unit))
        if layout.time_title:
            self.header[0], self.names[0] = layout.time_title, "time"
        # An index that takes no object for each column. A title's key is at its column, and a
        # name's at that plus the width.
        keys = np.fromiter(map(hash, map(loose, chain(self.header, self.names))), np.int64)
        self._key_order = keys.argsort()
        self._keys = keys[self._key_order]

    def _read_body(self, blocks: Iterator[Block]) -> None:
        width, lines = len(self.header), array("q")
        self._blocks: list[Block] = []
        for block in blocks:
            if block.ragged:
                line, found = block.ragged[0], len(block.ragged[1])
                hint = " Decimal commas need another delimiter." * (
                    found > width and self._delimiter == ","
                )
                raise FileFormatError(
                    f"Line {line} of {self.path} has {found} cells, but the header has "
                    f"{width}.{hint}"
                )
            lines.extend(block.lines)
            self._blocks.append(block)
        if not lines:
            raise FileFormatError(f"{self.path} has a header but no rows.")
        self.lines: Indices = np.asarray(lines, dtype=np.intp)

    @property
    def is_saved(self) -> bool:
        """Whether it begins as ``save_csv`` writes, and so has its time in seconds."""
        return [name.rstrip("_") for name in self.header[:3]] == ["t", "mode", "jump"]

    def find(self, names: Collection[str], taken: Collection[int] = ()) -> int | None:
        """The column with the first of ``names`` that is there: as written, or else loosely."""
        for spell in (str, loose):
            for name in names:
                matches = [
                    k
                    for k in self._alike(name)
                    if k not in taken
                    and spell(name) in (spell(self.header[k]), spell(self.names[k]))
                ]
                if len(matches) > 1:
                    raise FileFormatError(f"{self.path} has {len(matches)} columns for {name!r}.")
                if matches:
                    return matches[0]
        return None

    def _alike(self, name: str) -> set[int]:
        key = hash(loose(name))
        same = slice(self._keys.searchsorted(key), self._keys.searchsorted(key, "right"))
        return set((self._key_order[same] % len(self.header)).tolist())

    def keep_opening(self) -> None:
        """Cut a shallow copy to its first rows, for a trial that leaves the original as it is."""
        self._blocks = self._blocks[: 1 + _OPENING_ROWS // len(self._blocks[0].lines)]
        self.lines = self.lines[: sum(len(block.lines) for block in self._blocks)]
        self._marks, self._numeric, self.doubts = set(), [], []

    def _texts(self, column: int) -> Iterator[str]:
        return (block.column(column) for block in self._blocks)

    def blocks(self, column: int) -> Iterator[list[str]]:
        """The trimmed cells, some hundreds at a time."""
        return map(_cells, self._texts(column))

    def cell(self, column: int, row: int) -> str:
        return next(islice(chain.from_iterable(self.blocks(column)), row, None))

    def quote(self, column: int, row: int) -> str:
        """The start of a message about one cell."""
        return (
            f"Line {self.lines[row]} of {self.path} has {self.cell(column, row)!r:.50} in column "
            f"{self.header[column]!r}"
        )

    def labels(self, column: int | None) -> Labels:
        if column is None:
            return Labels([], np.broadcast_to(np.intp(-1), len(self.lines)))
        codes = defaultdict(count().__next__, {"": -1})
        cells = chain.from_iterable(self.blocks(column))
        numbered = np.fromiter(map(codes.__getitem__, cells), np.intp, len(self.lines))
        return Labels(list(codes)[1:], numbered)

    def is_numeric(self, column: int) -> bool:
        texts = (text.replace("\N{MINUS SIGN}", "-") for text in self._texts(column))
        return any(_NUMBER_CELL.search(f"\0{text}\0") for text in texts)

    def numbers(self, column: int, unit: str | None = None) -> Array:
        """In ``unit`` where the file says its own. Empty cells and NaN come back as NaN."""
        values, row = np.empty(len(self.lines)), 0
        for text in self._texts(column):
            self._marks.update(mark for mark in ".," if mark in text)
            text = text.lower().replace("\N{MINUS SIGN}", "-").replace(",", ".").replace("d", "e")
            if not text.isascii() or "_" in text or "i" in text:  # float() takes inf and 1_000
                self._refuse_text(column, row, _cells(text))
            try:
                parsed = _parsed(text)
            except ValueError:
                self._refuse_text(column, row, _cells(text))
                raise
            values[row : row + len(parsed)] = parsed
            row += len(parsed)
        self._numeric.append(column)
        self._refuse_grouping()
        self._look_for_thousands(column, values)
        return values * self.factor(column, unit)

    def _refuse_text(self, column: int, first: int, cells: list[str]) -> None:
        for row, cell in enumerate(cells, first):
            if cell not in _MISSING and not NUMBER.fullmatch(cell):
                raise FileFormatError(
                    f"{self.quote(column, row)}, which is not a plain number."
                ) from None

    def _refuse_grouping(self) -> None:
        """1,234 is a thousand or about one, unless the file has only that kind of mark."""
        mixed = len(self._marks) > 1
        if not (mixed or self._delimiter in self._marks):
            return
        while self._numeric:
            column = self._numeric.pop(0)
            text = "\0".join(["", *self._texts(column), ""])
            grouped = MAYBE_GROUPED.search(text)
            if grouped and (mixed or not DECIMAL_COMMA.search(text)):
                row = text.count("\0", 0, grouped.start())
                raise FileFormatError(
                    f"Line {self.lines[row]} of {self.path} has {self.cell(column, row)}, which in "
                    f"this file could be a thousand or about one. {_NO_GROUPING}"
                )

    def _look_for_thousands(self, column: int, values: Array) -> None:
        if not could_hide_thousands(values):
            return
        if drop := drop_at_a_thousand("\0".join(["", *self._texts(column), ""]), values):
            words = f"{self.quote(column, drop.row)}, next to {self.cell(column, drop.neighbour)}"
            if drop.certain:
                raise FileFormatError(f"{words}, so its mark parts thousands. {_NO_GROUPING}")
            self.doubts.append(
                f"{words}. It was read as {values[drop.row]:g}. If its mark parts thousands, "
                "remove it."
            )

    def factor(self, column: int, wanted: str | None) -> float:
        given = self.units[column]
        if not given or not wanted or given == "-":
            return 1.0
        (ours, to_si), (theirs, from_si) = (
            in_si(as_meant(wanted, given)),
            in_si(as_meant(given, wanted)),
        )
        if ours != theirs:
            raise FileFormatError(
                f"Column {self.names[column]!r} of {self.path} is in {given}, but must be in "
                f"{wanted}."
            )
        return from_si / to_si


def _cells(text: str) -> list[str]:
    return list(map(trimmed if "'" in text else str.strip, text.split("\0")))


def _parsed(text: str) -> Array:
    try:
        return np.array(text.split("\0"), dtype=float)
    except ValueError:
        cells = _cells(text)
        return np.array(list(map(_MISSING.get, cells, cells)), dtype=float)
