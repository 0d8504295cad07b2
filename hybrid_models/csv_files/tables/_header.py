"""Which row of a file names its columns, and what parts the cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

from ...core.checks import FilePath
from ...errors import FileFormatError
from ._text import NUMBER, Reader, trimmed
from ._units import in_si, is_length_or_angle, is_time_unit, name_and_unit

TITLE_ROWS = 50
_DELIMITERS = ",;\t| "
TIME_NAMES = ("t", "time", "tout", "timestamp", "seconds")
_OTHER_TIME_NAME = re.compile(
    r"_*(?:(?:field\.)?header[._/]|(?:elapsed|unix|epoch|utc|ros|sim|rel|relative)_?)?"
    r"(?:(?:time_?stamp|stamp|date[_/]?time|time|elapsed|epoch)[._/]?|t_)(?P<unit>\w*)"
    r"|(?P<counter>millis|micros|milliseconds|microseconds|nanosecs?|nanoseconds|nsecs?)"
)


class _Header(NamedTuple):
    """Of several rows that could be the header, the greatest is."""

    delimited: bool  # by more than spaces
    names: int
    rows_above: int
    delimiter: str
    line: int
    plain_time: bool


def find_header(text: bytes, path: FilePath) -> tuple[str, int]:
    """The delimiter, and how many rows come before the header."""
    found, errors = [], []
    for delimiter in _DELIMITERS:
        try:
            found += _headers(text, delimiter)
        except csv.Error as error:  # with the wrong delimiter, a wide row is too long a cell
            errors.append(error)
    if not found and len(errors) == len(_DELIMITERS):
        raise errors[0]
    if not found:
        raise FileFormatError(
            f"{path} has no header: one of its first {TITLE_ROWS} rows must name the "
            "columns, with t or time among them, and be followed by the numbers."
        )
    # Above a header with a plain time, words such as "datetime" belong to a title.
    titles_end = max((header.line for header in found if header.plain_time), default=0)
    best = max(header for header in found if header.plain_time or header.line >= titles_end)
    return best.delimiter, best.rows_above


def _headers(text: bytes, delimiter: str) -> list[_Header]:
    top, found = list(islice(Reader(text, delimiter).rows(), TITLE_ROWS)), []
    for number, (line, cells) in enumerate(top):
        if len(cells) < 2 or _has_number(cells):
            continue
        titles = filter(None, map(trimmed, cells))
        names = [loose(name_and_unit(title.lstrip("#% "))[0]) for title in titles]
        below = [row for _, row in top[number + 1 : number + 3] if not is_units_row(row)]
        plain = any(name.rstrip("_") in TIME_NAMES for name in names)
        timed = plain or any(time_suffix(name) is not None for name in names)
        if len(names) > 1 and timed and (not below or _has_number(below[0])):
            found.append(_Header(delimiter != " ", len(names), number, delimiter, line, plain))
    return found


def time_suffix(name: str) -> str | None:
    """For a loose name of a time, such as ``time_ms`` or ``stamp``, its unit or ""."""
    match = _OTHER_TIME_NAME.fullmatch(name)
    if match is None:
        return None
    unit = match["unit"] or match["counter"] or ""
    return "" if unit in ("", "utc", "iso", "local") else unit if is_time_unit(unit) else None


def is_units_row(cells: list[str]) -> bool:
    if _has_number(cells):
        return False
    units = {in_si(trimmed(cell).strip("()[] "))[0] for cell in cells}
    if "s" in units or units == {""} or any(map(is_stamp_format, units)):
        return True
    # Under dates the time has no unit; but m can also be a signal's name in the header.
    timed = any(unit in TIME_NAMES or time_suffix(unit) is not None for unit in units)
    return not timed and any(map(is_length_or_angle, units))


def is_stamp_format(unit: str) -> bool:
    return "mm:ss" in unit.lower()


def unused_name(word: str, names: Collection[str]) -> str:
    return unused_name(f"{word}_", names) if word in names else word


def loose(name: str) -> str:
    """A name without its letter case and its way of joining words."""
    return re.sub(r"[\s_-]+", "_", name.casefold())


def _has_number(cells: list[str]) -> bool:
    return any(map(NUMBER.fullmatch, map(trimmed, cells)))
