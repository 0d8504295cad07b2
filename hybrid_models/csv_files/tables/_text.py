"""A file's bytes as rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, islice

from ...core.checks import FilePath
from ...core.disk import read_bytes
from ...errors import FileFormatError

MOST_BYTES = 2**27
NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
_NO_DATA = re.compile(r"\0\s*(?:'\s*)?[\0#%]")
_BLOCK_ROWS = 256  # more would keep the garbage collector busy
_BLOCK_CELLS = 2**15  # while its block is read, a cell is an object of some 80 bytes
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


Row = tuple[int, list[str]]  # its line, and its cells


class Block:
    """Some rows, packed column after column: a string for each would outweigh a wide file."""

    def __init__(self, lines: Sequence[int], columns: list[str], ragged: Row | None) -> None:
        self.lines = lines
        self.ragged = ragged  # the first row that is not as wide as the header
        text = "".join(columns)
        sizes = map(len, columns if text.isascii() else map(str.encode, columns))
        self._packed, self._starts = text.encode(), array("I", accumulate(sizes, initial=0))

    def column(self, place: int) -> str:
        """With NUL between its cells."""
        return self._packed[self._starts[place] : self._starts[place + 1]].decode()


def read_as_utf8(path: FilePath) -> bytes:
    """In UTF-8, with one kind of line end. A str would take up to four times the memory."""
    raw = _as_utf8(read_bytes(path, MOST_BYTES), path)
    raw = raw.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    return raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _as_utf8(raw: bytes, path: FilePath) -> bytes:
    for magic, kind in _FOREIGN.items():
        if raw.startswith(magic):
            raise FileFormatError(f"{path} is {kind}, not text. Export it as CSV.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > 2:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        raw = _recoded(raw, encoding or "utf-8", "strict")
    except UnicodeDecodeError:
        raw = b"\0" if encoding else _recoded(raw, "cp1252", "replace")
    if b"\0" in raw:
        raise FileFormatError(f"{path} is not text in UTF-8, UTF-16 or a Windows code page.")
    return raw


def _recoded(raw: bytes, encoding: str, errors: str) -> bytes:
    source, recoded = io.TextIOWrapper(io.BytesIO(raw), encoding, errors, newline=""), io.BytesIO()
    recoded.writelines(map(str.encode, iter(lambda: source.read(2**16), "")))
    return recoded.getvalue()


def trimmed(cell: str) -> str:
    return cell.strip().removeprefix("'")


class Reader:
    """The untrimmed cells of the rows that are neither blank nor a comment."""

    def __init__(self, text: bytes, delimiter: str) -> None:
        lines = io.TextIOWrapper(io.BytesIO(text), "utf-8")
        self._reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
        self._spaced = delimiter == " "

    def rows(self) -> Iterator[Row]:
        """One at a time, each with its line."""
        return self._kept((self._reader.line_num, cells) for cells in self._reader)

    def blocks(self, width: int, last_is_optional: bool) -> Iterator[Block]:
        """The remaining rows, many at a time. Most need no look at each row."""
        count = min(_BLOCK_ROWS, max(3, _BLOCK_CELLS // width))
        while True:
            first = self._reader.line_num + 1
            if not (rows := list(islice(self._reader, count))):
                return
            if last_is_optional:
                rows = [[*cells, ""] if len(cells) == width - 1 else cells for cells in rows]
            block = self._block(rows, range(first, self._reader.line_num + 1), width)
            rows.clear()  # before the next are read
            if block is not None:
                yield block

    def _block(self, rows: list[list[str]], lines: Sequence[int], width: int) -> Block | None:
        if len(lines) > len(rows):  # a quoted cell has a line break
            spans = (1 + "".join(cells).count("\n") for cells in rows)
            lines = [lines[0] - 1 + end for end in accumulate(spans)]
        if (columns := self._regular(rows, width)) is not None:
            return Block(lines, columns, None)
        if not (kept := list(self._kept(zip(lines, rows)))):
            return None
        lines, cells = zip(*kept)
        ragged = (r for r in kept if len(r[1]) < width or any(map(trimmed, r[1][width:])))
        return Block(lines, list(map("\0".join, zip(*cells)))[:width], next(ragged, None))

    def _regular(self, rows: list[list[str]], width: int) -> list[str] | None:
        if (length := len(rows[0])) < width or len(set(map(len, rows))) > 1:
            return None
        cells = list(chain.from_iterable(rows))
        columns = ["\0".join(cells[k::length]) for k in range(length)]
        telling = columns[: width if self._spaced else 1]
        spare = any(column.strip("\0 ") for column in columns[width:])
        return None if spare or _NO_DATA.search("\0".join(["", *telling, ""])) else columns[:width]

    def _kept(self, rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            if self._spaced:
                cells = [cell for cell in cells if trimmed(cell) not in ("", "#", "%")]
            if cells and (cells[0][:1].isalnum() or _holds_data(cells)):
                yield line, cells


def _holds_data(cells: list[str]) -> bool:
    return trimmed(cells[0])[:1] not in ("", "#", "%") or any(map(trimmed, cells[1:]))
