"""A table's time: in what unit, and counted from when."""

from __future__ import annotations

import re
from collections.abc import Collection
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...errors import FileFormatError
from ._header import ROS_TIME, loose, time_suffix
from ._stamps import read_stamps
from ._table import Table
from ._unit_rows import is_stamp_format
from ._units import in_si

_CENTURY = 946_684_800, 4_102_444_800  # the years 2000 and 2100, in seconds since 1970
_EPOCH_UNITS = ("ms", "us", "ns")
_LEAST_ROS_STEP = 1e4  # ns from row to row
_FRACTIONS = ("nanosec", "nanosecs", "nanoseconds", "nsec", "nsecs", "usec", "usecs")
_WHOLES = ("sec", "secs", "seconds")
_CAUSES = (  # of a step back, by the two cells
    (r"\d{1,3}\|[1-9]\d?[.,]\d{3}", "If that mark parts thousands, remove the separators."),
    (
        r"(.*[ T])?12:\d\d:[\d.,:]+\|(.*[ T])?0?1:\d\d:[\d.,:]+",
        "A 12-hour clock needs AM and PM here; or write the hours up to 23.",
    ),
)
_SORT = "Sort the rows by time, or remove that one. If the clock was reset there, split the file."


class Clock(NamedTuple):
    """Seconds ``t`` by row. If they count from the first row, ``origin`` is its stamp."""

    t: Array
    columns: tuple[int, ...]
    origin: str | None = None
    unit: float | None = None  # in seconds, of a plain number


def clock_in(table: Table, column: int, taken: Collection[int]) -> Clock:
    """With the column of dates or of nanoseconds that goes with it, unless that is ``taken``."""
    if not has_stamps(table, column):
        return _paired(table, column, taken) or _counted(table, column)
    dates = table.find(["date"], taken)
    used = (column,) if dates is None else (column, dates)
    return Clock(read_stamps(table, column, dates), used, table.cell(column, 0))


def checked_clock(table: Table, column: int, taken: Collection[int]) -> Clock:
    """With a time in every row, and those in order."""
    clock = clock_in(table, column, taken)
    for row in np.flatnonzero(~np.isfinite(clock.t))[:1]:
        raise FileFormatError(f"{table.quote(column, row)}: its time is missing. Remove the row.")
    for row in np.flatnonzero(np.diff(clock.t) < 0)[:1] + 1:
        later, earlier = table.cell(column, row), table.cell(column, row - 1)
        causes = (words for form, words in _CAUSES if re.fullmatch(form, f"{earlier}|{later}"))
        raise FileFormatError(
            f"The time on line {table.lines[row]} of {table.path} runs backwards: {later!r:.50} "
            f"after {earlier!r:.50} in column {table.header[column]!r}. {next(causes, _SORT)}"
        )
    return clock


def has_stamps(table: Table, column: int) -> bool:
    return ":" in next(filter(None, next(table.blocks(column))), "")


def fraction_column(table: Table, column: int, taken: Collection[int]) -> int | None:
    """The partner of a column of whole seconds: ``stamp.nanosec`` for ``stamp.sec``."""
    name = loose(table.names[column])
    stems = [name.removesuffix(word) for word in _WHOLES if name.endswith(word)]
    return table.find([stem + word for stem in stems for word in _FRACTIONS], taken)


def _paired(table: Table, column: int, taken: Collection[int]) -> Clock | None:
    if (partner := fraction_column(table, column, taken)) is None:
        return None
    per_second = 1e6 if "usec" in loose(table.names[partner]) else 1e9
    whole = table.numbers(column)
    if (whole % 1 > 0).any() or ((part := table.numbers(partner)) >= per_second).any():
        return None  # each holds the whole time
    origin = f"{whole[0]:.0f} s + {part[0]:.0f} {'us' if per_second == 1e6 else 'ns'}"
    return Clock((whole - whole[0]) + (part - part[0]) / per_second, (column, partner), origin)


def _counted(table: Table, column: int) -> Clock:
    """Plain numbers. Those that count fractions of a second since 1970 start again from zero."""
    if unit := table.units[column]:
        if is_stamp_format(unit):
            raise FileFormatError(f"{table.quote(column, 0)}, which is not {unit}.")
        if unit != "-":
            return Clock(table.numbers(column, "s"), (column,), unit=table.factor(column, "s"))
    counts, suffix = table.numbers(column), time_suffix(loose(table.names[column]))
    for unit in [suffix] if suffix else () if table.is_saved else _EPOCH_UNITS:
        factor = in_si(unit)[1]
        if factor < 1 and _CENTURY[0] < counts[0] * factor < _CENTURY[1]:
            if np.isfinite(counts).all():
                counts = _since_first(table, column)
            origin = f"{table.cell(column, 0)} {unit} since 1970"
            return Clock(counts / round(1 / factor), (column,), origin)
    if not suffix and _is_ros_stamp(table.header[column], counts):
        return Clock(_since_first(table, column) / 1e9, (column,), f"{table.cell(column, 0)} ns")
    factor = in_si(suffix or "s")[1]
    return Clock(counts * factor, (column,), unit=factor)


def _is_ros_stamp(title: str, counts: Array) -> bool:
    """rostopic writes whole ns, also of a simulated time; but a user may have converted them."""
    if title not in (ROS_TIME, "field.header.stamp") or (counts % 1 != 0).any():
        return False
    return bool(np.ptp(counts) >= _LEAST_ROS_STEP * len(counts))


def _since_first(table: Table, column: int) -> Array:
    """Subtracted before they are rounded: a float holds 16 digits, and a stamp can have 19."""
    try:
        whole = np.fromiter(map(int, chain.from_iterable(table.blocks(column))), np.int64)
        return (whole - whole[0]).astype(float)
    except (ValueError, OverflowError):
        cells = chain.from_iterable(table.blocks(column))
        exact = (Decimal(cell.replace(",", ".").lower().replace("d", "e")) for cell in cells)
        first = next(exact)
        return np.fromiter(chain([0.0], (float(value - first) for value in exact)), float)
