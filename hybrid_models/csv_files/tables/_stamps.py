"""Clock times and dates, as seconds since the first row.

A stamp is cut into its seconds and the text around them. That text changes once a minute, so it is
read once a minute, into a whole number. Whole numbers are subtracted first, so no digit is lost.
"""

from __future__ import annotations

import re
from collections import defaultdict
from datetime import date
from itertools import count
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Indices
from ...errors import FileFormatError
from ._table import Table

_HOUR, _DAY = 3600, 86_400
_AROUND_SECONDS = re.compile(
    r"^([^:\n]*(?::\d\d?)?):([0-5]?\d(?:\.\d+|:\d{3})?)(?![\d:.])(.*)$", re.MULTILINE | re.ASCII
)
_MINUTE = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4})(?:T|\.?\s+|_)|(?P<days>\d+) days?\.? )?"
    r"(?:(?P<hour>\d{1,4}):)?(?P<minute>[0-5]?\d)\|\s*(?P<half>[AP]M)?\s*"
    r"(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?(?P<east>[+-]\d\d):?(?P<east_minutes>\d\d)?)?",
    re.IGNORECASE,
)
_FIX = "Write times as seconds, as 14:07:59.8 or as 2024-03-05T14:07:59.8."


class _Minute(NamedTuple):
    seconds: int  # from midnight to its start, less the zone's offset
    date: str | None
    zoned: bool
    period: int  # after which a clock with no date starts again


def read_stamps(table: Table, column: int, dates: int | None) -> Array:
    """``dates`` is a column that holds the day, for stamps that do not."""
    texts, codes, seconds = _cut(table, column)
    first_rows = np.unique(codes, return_index=True)[1]
    minutes = []
    for text, row in zip(texts, first_rows):
        if (minute := _read_minute(text)) is None:
            raise FileFormatError(f"{table.quote(column, row)}, which is not a time. {_FIX}")
        minutes.append(minute)
        first = minutes[0]
        if (minute.date is None, *minute[2:]) != (first.date is None, *first[2:]):
            raise FileFormatError(
                f"{table.quote(column, row)}, but the first row has {table.cell(column, 0)!r}. "
                "Give every row the same parts: date, hour and time zone."
            )
    whole, period = np.array([minute.seconds for minute in minutes])[codes], minutes[0].period
    if period == _HOUR and (minutes[0].date or not (seconds % 1).any()):
        raise FileFormatError(
            f"{table.quote(column, 0)}, which could be hours and minutes, or minutes and seconds. "
            f"{_FIX}"
        )
    if minutes[0].date:
        whole += _DAY * _days(table, column, [minute.date or "" for minute in minutes], codes)
    elif dates is not None and period == _DAY and (days := table.labels(dates)).codes.min() >= 0:
        whole += _DAY * _days(table, dates, days.words, days.codes)
    else:  # a step far back is midnight; a smaller one is left, to be refused
        if period == _DAY and _is_twelve_hour_clock(whole):
            period = _DAY // 2
        whole += period * np.cumsum(np.diff(whole, prepend=whole[0]) < -0.75 * period)
    return np.round((whole - whole[0]) + (seconds - seconds[0]), 12)


def _is_twelve_hour_clock(minutes: Indices) -> bool:
    """Whether, with no AM or PM, it shows only hours from 1 to 12, and 1:00 follows 12:59."""
    turns = (minutes[:-1] >= 13 * _HOUR - 300) & (minutes[1:] <= _HOUR + 300)
    return bool(turns.any() and minutes.min() >= _HOUR and minutes.max() < 13 * _HOUR)


def _cut(table: Table, column: int) -> tuple[list[str], Indices, Array]:
    """The different texts around the seconds; and each row's text, by number, and seconds."""
    numbers: dict[tuple[str, str], int] = defaultdict(count().__next__)
    codes, seconds, row = np.empty(len(table.lines), np.intp), np.empty(len(table.lines)), 0
    for cells in table.blocks(column):
        text = "\n".join(cells).replace(",", ".")
        parts = _AROUND_SECONDS.findall(text)
        if not len(parts) == len(cells) == text.count("\n") + 1:
            fits = [_AROUND_SECONDS.fullmatch(cell.replace(",", ".")) for cell in cells]
            stray = table.quote(column, row + fits.index(None))
            raise FileFormatError(f"{stray}, which is not a time. {_FIX}")
        heads, middles, tails = zip(*parts)
        rows = slice(row, row := row + len(cells))
        codes[rows] = list(map(numbers.__getitem__, zip(heads, tails)))
        seconds[rows] = np.array(" ".join(middles).replace(":", ".").split(), dtype=float)
    return list(map("|".join, numbers)), codes, seconds


def _read_minute(text: str) -> _Minute | None:
    if (parts := _MINUTE.fullmatch(text)) is None:
        return None
    hour, east = int(parts["hour"] or 0), parts["east"] or "+0"
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    offset = 60 * int(east) + int(east[0] + (parts["east_minutes"] or "0"))
    seconds = _DAY * int(parts["days"] or 0) + _HOUR * hour + 60 * (int(parts["minute"]) - offset)
    return _Minute(seconds, parts["date"], bool(parts["zone"]), _DAY if parts["hour"] else _HOUR)


def _days(table: Table, column: int, dates: list[str], codes: Indices) -> Indices:
    """Days since the first row. The order of day and month may be unknown, if it has no effect."""
    if len(set(dates)) == 1:
        return np.zeros_like(codes)
    readings = np.array([[_ordinal(text, order) for text in dates] for order in ("dmy", "mdy")])
    valid = readings[readings.all(axis=1)]
    if not len(valid):
        row = int(np.argmax(codes == readings.argmin(axis=1).max()))
        raise FileFormatError(f"{table.quote(column, row)}, which is not a date. {_FIX}")
    days = valid - valid[:, codes[:1]]
    forwards = days[(np.diff(days[:, codes]) >= 0).all(axis=1)]
    if len(forwards) == 2 and (differs := forwards[0] != forwards[1]).any():
        raise FileFormatError(
            f"{table.quote(column, int(np.argmax(differs[codes])))}, where either the day or the "
            "month could come first. Write dates as 2024-03-05."
        )
    return (forwards if len(forwards) else days)[0, codes]


def _ordinal(text: str, order: str) -> int:
    """The day's number in the calendar, or 0 if there is no such day."""
    fields = re.split(r"[-/.]", text)
    try:
        parts = dict(zip("ymd" if len(fields[0]) == 4 else order, map(int, fields), strict=True))
        return date(parts["y"] + 2000 * (parts["y"] < 100), parts["m"], parts["d"]).toordinal()
    except ValueError:
        return 0
