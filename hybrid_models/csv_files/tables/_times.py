"""A table's time: which column holds it, in what unit, and counted from when."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...errors import FileFormatError
from ._header import is_stamp_format, loose, time_suffix
from ._stamps import read_stamps
from ._table import Table
from ._units import in_si

_CENTURY = 946_684_800, 4_102_444_800  # the years 2000 and 2100, in seconds since 1970
_EPOCH_UNITS = ("ms", "us", "ns")
_FRACTIONS = ("nanosec", "nanosecs", "nanoseconds", "nsec", "nsecs", "usec", "usecs")
_WHOLES = ("sec", "secs", "seconds")


class Clock(NamedTuple):
    """Seconds ``t`` by row. If they count from the first row, ``origin`` is its stamp."""

    t: Array
    columns: tuple[int, ...]
    origin: str | None = None
    unit: float | None = None  # in seconds, of a plain number


def read_clock(table: Table, plain_names: Sequence[str], taken: Collection[int]) -> Clock:
    """From a column that is not ``taken``: by preference, one of the ``plain_names``."""
    column = _time_column(table, plain_names, taken)
    if _has_stamps(table, column):
        dates = table.find(["date"], taken)
        used = (column,) if dates is None else (column, dates)
        clock = Clock(read_stamps(table, column, dates), used, table.cell(column, 0))
    else:
        clock = _paired(table, column, taken) or _counted(table, column)
    for row in np.flatnonzero(~np.isfinite(clock.t))[:1]:
        raise FileFormatError(f"{table.quote(column, row)}: its time is missing. Remove the row.")
    for row in np.flatnonzero(np.diff(clock.t) < 0)[:1] + 1:
        later, earlier = table.cell(column, row), table.cell(column, row - 1)
        raise FileFormatError(
            f"The time on line {table.lines[row]} of {table.path} runs backwards: {later!r:.50} "
            f"after {earlier!r:.50}. Sort the rows by time, or remove that one."
        )
    return clock


def _time_column(table: Table, plain_names: Sequence[str], taken: Collection[int]) -> int:
    plain = table.find(plain_names, taken)
    free = [k for k in range(len(table.names)) if k not in taken and k != plain]
    others = [k for k in free if time_suffix(loose(table.names[k])) is not None]
    wholes = [k for k in free if _fraction_column(table, k, taken) is not None]
    found = [*wholes, *others]
    if plain is not None:  # beside a column that spells out the time, T is a temperature
        spelled = [k for k in others if table.names[plain] == "T" and _spells_time(table, k)]
        found = [*(spelled[:1] or [plain]), *found]
    if not found:
        raise FileFormatError(f"{table.path} has no time column besides its signals; name it time.")
    return min(found, key=lambda column: _has_stamps(table, column))


def _spells_time(table: Table, column: int) -> bool:
    name = loose(table.names[column])
    return name.startswith("time") and "stamp" not in name and table.cell(column, 0)[:1].isdigit()


def _has_stamps(table: Table, column: int) -> bool:
    return ":" in next(filter(None, next(table.blocks(column))), "")


def _fraction_column(table: Table, column: int, taken: Collection[int]) -> int | None:
    """The partner of a column of whole seconds: ``stamp.nanosec`` for ``stamp.sec``."""
    name = loose(table.names[column])
    stems = [name.removesuffix(word) for word in _WHOLES if name.endswith(word)]
    return table.find([stem + word for stem in stems for word in _FRACTIONS], taken)


def _paired(table: Table, column: int, taken: Collection[int]) -> Clock | None:
    if (partner := _fraction_column(table, column, taken)) is None:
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
    factor = in_si(suffix or "s")[1]
    return Clock(counts * factor, (column,), unit=factor)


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
