"""Which rows of a file give its columns' names and units, and what parts the cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection
from itertools import islice, pairwise, takewhile
from typing import NamedTuple

from ...core.checks import FilePath
from ...errors import FileFormatError
from ._text import NUMBER, Reader, Row, trimmed
from ._unit_rows import is_all_units, is_mostly_units, is_stamp_format, unit_cells, units_above
from ._units import in_si, is_length_or_angle, is_time_unit, name_and_unit

TITLE_ROWS = 50
_DELIMITERS = ",;\t| "
TIME_NAMES = ("t", "time", "tout", "timestamp", "seconds")
_OTHER_TIME_NAME = re.compile(
    r"_*(?:(?:field\.|.*/)?header[._/]|(?:elapsed|unix|epoch|utc|ros|sim|rel|relative|up)_?)?"
    r"(?:(?:time_?stamp|stamp|date[_/]?time|time(?:_(?:since_)?(?:boot|start|unix))?|elapsed|epoch)"
    r"[._/]?|t[_/])(?P<unit>\w*)"
    r"|(?P<counter>millis|micros|milliseconds|microseconds|nanosecs?|nanoseconds|nsecs?)"
)
_MOST_TEXT_ROWS = 4  # between the names and the numbers
ROS_TIME = "%time"
_OPEN_BRACKET = re.compile(r"[(\[][^()\[\]]{0,20}$")
_BEGINS_AS_DATA = re.compile(r"[+-]?\d+[^\d]\d")


class Layout(NamedTuple):
    delimiter: str
    titles: list[str]
    units: list[str | None]  # of a row of their own
    rows_above_data: int
    time_title: str | None  # of the first column, if that is the time by another name


class _Header(NamedTuple):
    """Of several rows that could be the header, the greatest is."""

    direct: bool  # with nothing but units before the numbers
    delimited: bool  # by more than spaces
    names: int
    rows_above: int
    delimiter: str
    line: int
    plain_time: bool
    layout: Layout


_TopRow = tuple[int, list[str] | None]  # its line, and its cells unless they hold a number


def find_layout(text: bytes, path: FilePath) -> Layout:
    found, untimed, errors = [], [], []
    for delimiter in _DELIMITERS:
        try:
            rows = islice(Reader(text, delimiter).rows(), TITLE_ROWS)
            top = [(line, None if _has_number(cells) else cells) for line, cells in rows]
        except csv.Error as error:  # with the wrong delimiter, a wide row is too long a cell
            errors.append(error)
            continue
        found += _headers(top, delimiter)
        untimed += _first_text_over_numbers(top)
    if not found and len(errors) == len(_DELIMITERS):
        raise errors[0]
    if not found:
        raise _no_header(path, untimed)
    # Above a header with a plain time, words such as "datetime" belong to a title.
    titles_end = max((h.line for h in found if h.plain_time and h.direct), default=0)
    return max(header for header in found if header.plain_time or header.line >= titles_end).layout


def _headers(top: list[_TopRow], delimiter: str) -> list[_Header]:
    found: list[_Header] = []
    for number, (line, cells) in enumerate(top):
        if cells is None or len(cells) < 2:
            continue
        cells = _with_their_units(cells) if delimiter == " " else cells
        above = [row for _, row in top[:number]]
        time_title = _time_title(cells, above)
        titles = list(filter(None, map(trimmed, cells)))
        plain = timed = bool(time_title)
        for name in (loose(name_and_unit(title.lstrip("#% "))[0]) for title in titles):
            plain = plain or name.rstrip("_") in TIME_NAMES
            timed = plain or timed or time_suffix(name) is not None
        follows_names = bool(found) and found[-1].rows_above == number - 1
        if len(titles) < 2 or not timed or (follows_names and is_all_units(cells)):
            continue
        if (below := _text_below(top[number + 1 :])) is None:
            continue
        units = _units(below, units_above(above, len(cells)))
        layout = Layout(delimiter, cells, units, number + 1 + len(below), time_title)
        rank = all(map(_is_units_row, below)), delimiter != " ", len(titles), number
        found.append(_Header(*rank, delimiter, line, plain, layout))
    return found


def _text_below(rows: list[_TopRow]) -> list[list[str]] | None:
    """The rows before the numbers, if they are comments, or units and a logger's remarks."""
    below = list(takewhile(bool, (cells or [] for _, cells in rows)))
    remarks = [cells for cells in below if not trimmed(cells[0]).startswith("#")]
    if len(remarks) > _MOST_TEXT_ROWS or (remarks and not any(map(_is_units_row, below))):
        return None
    stamped = any(_BEGINS_AS_DATA.match(trimmed(cell)) for cells in remarks for cell in cells)
    return None if stamped else below


def _units(below: list[list[str]], above: list[list[str]]) -> list[str | None]:
    found = [
        *map(unit_cells, filter(is_mostly_units, below)),
        *above,
        *map(unit_cells, filter(_is_units_row, below)),
    ]
    return [unit or None for unit in next(filter(any, found), found[0] if found else [])]


def _with_their_units(cells: list[str]) -> list[str]:
    """Between spaces, ``z [m]`` has come apart."""
    titles = cells[:1]
    for cell in cells[1:]:
        if cell.startswith(("(", "[")) or _OPEN_BRACKET.search(titles[-1]):
            titles[-1] += f" {cell}"
        else:
            titles.append(cell)
    return titles


def _time_title(cells: list[str], above: list[list[str] | None]) -> str | None:
    """The first title, where that is the time: for rostopic, and for LabVIEW if it says so."""
    first = trimmed(cells[0])
    if first == ROS_TIME and any(trimmed(cell).startswith("field") for cell in cells):
        return first
    timed = first == "X_Value" and any(row and row[:2] == ["X_Dimension", "Time"] for row in above)
    return first if timed else None


def _first_text_over_numbers(top: list[_TopRow]) -> list[Row]:
    pairs = ((line, cells) for (line, cells), (_, below) in pairwise(top) if below is None)
    return [(line, cells) for line, cells in pairs if cells and len(cells) > 1][:1]


def _no_header(path: FilePath, untimed: list[Row]) -> FileFormatError:
    if not untimed:
        return FileFormatError(
            f"{path} has no header: one of its first {TITLE_ROWS} rows must name the "
            "columns, with t or time among them, and be followed by the numbers."
        )
    line, cells = untimed[0]
    return FileFormatError(
        f"{path} has no header that names the time: above the numbers, line {line} has "
        f"{', '.join(map(trimmed, cells[:20]))!r:.80}. Name the time's column t or time, and let "
        "only units come between the names and the numbers."
    )


def time_suffix(name: str) -> str | None:
    """For a loose name of a time, such as ``time_ms`` or ``stamp``, its unit or ""."""
    match = _OTHER_TIME_NAME.fullmatch(name)
    if match is None:
        return None
    unit = match["unit"] or match["counter"] or ""
    return "" if unit in ("", "utc", "iso", "local") else unit if is_time_unit(unit) else None


def _is_units_row(cells: list[str]) -> bool:
    units = {in_si(unit)[0] for unit in unit_cells(cells)}
    if "s" in units or units == {""} or any(map(is_stamp_format, units)):
        return True
    # Under dates the time has no unit; but m can also be a signal's name in the header.
    timed = any(unit in TIME_NAMES or time_suffix(unit) is not None for unit in units)
    campbell = "ts" in units  # what those loggers write under their stamps
    return not timed and (campbell or any(map(is_length_or_angle, units)) or is_mostly_units(cells))


def ends_in_remarks(header: list[str]) -> bool:
    """Whether the last column is one that rows with nothing to say leave out."""
    return loose(header[-1]).removesuffix("s") in ("comment", "remark", "note")


def unused_name(word: str, names: Collection[str]) -> str:
    return unused_name(f"{word}_", names) if word in names else word


def loose(name: str) -> str:
    """A name without its letter case and its way of joining words."""
    return re.sub(r"[\s_-]+", "_", name.casefold())


def _has_number(cells: list[str]) -> bool:
    return any(map(NUMBER.fullmatch, map(trimmed, cells)))
