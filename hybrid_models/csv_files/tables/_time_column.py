"""Which column is the time, where several could be. Their names and their first rows decide."""

from __future__ import annotations

import copy
import re
from collections.abc import Collection, Sequence

import numpy as np

from ...errors import FileFormatError
from ._header import loose, time_suffix
from ._table import Table
from ._times import Clock, checked_clock, clock_in, fraction_column, has_stamps
from ._units import is_known, is_time_unit

_ALSO_A_TEMPERATURE = re.compile(r"T(?:out|OUT|_s|_h|_min)?")
_SENSOR_STAMP = re.compile(r"(?:^|[._/])header[._/]stamp")
_HINTS_AT_TIME = re.compile(r"time|zeit|temps|tiempo|clock|tick|^(?:ms|us|secs?)$")
_MOST_TRIED = 16
_COARSE = 1.25  # rows to a stamp
_WALL_CLOCK = 1e8  # seconds; a count that begins above this began in 1970
_ADVICE = "Name the time's column time."


def read_clock(table: Table, plain_names: Sequence[str], taken: Collection[int]) -> Clock:
    """From a column that is not ``taken``: by preference, one of the ``plain_names``."""
    return checked_clock(table, _Choice(table, plain_names, taken).column(), taken)


class _Choice:
    def __init__(self, table: Table, plain_names: Sequence[str], taken: Collection[int]) -> None:
        self._table, self._taken = table, taken
        self._plain = table.find(plain_names, taken)
        self._free = [k for k in range(len(table.names)) if k not in taken and k != self._plain]
        wholes = [k for k in self._free if fraction_column(table, k, taken) is not None]
        names = ((k, loose(table.names[k])) for k in self._free)
        others = [k for k, name in names if name in plain_names or time_suffix(name) is not None]
        found = [] if self._plain is None else [self._plain]
        found += dict.fromkeys(wholes + others)
        self._found = ([k for k in found if not self._has_other_unit(k)] or found)[:_MOST_TRIED]

    def column(self) -> int:
        table = self._table
        if not self._found:
            raise FileFormatError(
                f"{table.path} has no time column besides its signals; name it time."
            )
        sure = [k for k in self._found if not self._could_be_a_temperature(k)]
        first = self._found[0]
        if first in sure:
            return self._best(sure)
        if rivals := sure or self._found[1:]:
            return self._contest(first, self._best(rivals), bool(sure))
        self._look_for_an_unusual_name(first)
        return first

    def _best(self, columns: list[int]) -> int:
        """Numbers before clock times, which are often coarser; a sensor's stamp before both."""
        if len(columns) == 1:
            return columns[0]
        table = self._table
        running = [k for k in columns if self._running(k)]
        if self._plain in columns and (finer := self._finer(self._plain, running)):
            running = finer
        elif self._plain in columns and not has_stamps(table, self._plain):
            clock = self._opening(self._plain)
            if clock is None or clock.origin is None:
                self._look_past_a_small_t(self._plain, running)
                return self._plain
        stamps = [k for k in running if _SENSOR_STAMP.search(loose(table.names[k]))]
        return min(stamps or running or columns, key=lambda k: has_stamps(table, k))

    def _finer(self, column: int, running: list[int]) -> list[int]:
        """If it has only whole seconds, several rows to each: the columns that tell those apart."""
        own = self._opening(column)
        if own is None or (own.t % 1 != 0).any():
            return []
        most = _COARSE * len(np.unique(own.t))
        clocks = ((k, self._opening(k)) for k in running)
        return [k for k, clock in clocks if clock and len(np.unique(clock.t)) > most]

    def _contest(self, suspect: int, rival: int, rival_is_sure: bool) -> int:
        """A name such as T yields to another clock, unless its own rows are those of a time."""
        own, other = self._running(suspect), self._running(rival)
        if own is None:
            return rival
        if other is None:
            if not _starts_at_zero(own):
                self._doubt(suspect, rival)
            return suspect
        from_zero, in_step = _starts_at_zero(own), _keep_pace(own, other)
        if in_step and (from_zero or abs(own.t[0] - other.t[0]) <= np.ptp(own.t[:2])):
            return suspect
        wall_clock = other.origin is not None or other.t[0] > _WALL_CLOCK
        if (from_zero or in_step) and (suspect < rival or wall_clock):
            self._doubt(suspect, rival)
            return suspect
        if not rival_is_sure:
            self._doubt(rival, suspect)
        return rival

    def _look_past_a_small_t(self, plain: int, running: list[int]) -> None:
        """In a header all in lower case, t can be the temperature too."""
        own = self._opening(plain)
        if self._table.names[plain] != "t" or own is None or _starts_at_zero(own):
            return
        for column in running:
            other = self._opening(column)
            if column != plain and other and not _keep_pace(own, other):
                self._doubt(plain, column)

    def _look_for_an_unusual_name(self, suspect: int) -> None:
        table, own = self._table, self._running(suspect)
        if own and _starts_at_zero(own):
            return
        hinted = [
            k
            for k in self._free
            if _HINTS_AT_TIME.search(loose(table.names[k])) or is_time_unit(table.units[k] or "")
        ]
        for column in filter(self._running, hinted[:_MOST_TRIED]):
            if own is None:
                raise FileFormatError(
                    f"Column {table.header[suspect]!r} of {table.path} does not run on as a time "
                    f"does, but {table.header[column]!r} does. {_ADVICE}"
                )
            self._doubt(suspect, column)

    def _doubt(self, chosen: int, other: int) -> None:
        header = self._table.header
        self._table.doubts.append(
            f"Column {header[chosen]!r} was taken for the time, and not {header[other]!r}. "
            + _ADVICE
        )

    def _has_other_unit(self, column: int) -> bool:
        unit = self._table.units[column] or "s"
        return is_known(unit) and not is_time_unit(unit) and not has_stamps(self._table, column)

    def _could_be_a_temperature(self, column: int) -> bool:
        table = self._table
        timed = is_time_unit(table.units[column] or "") or has_stamps(table, column)
        return bool(_ALSO_A_TEMPERATURE.fullmatch(table.names[column])) and not timed

    def _opening(self, column: int) -> Clock | None:
        trial = copy.copy(self._table)
        trial.keep_opening()
        try:
            return clock_in(trial, column, self._taken)
        except FileFormatError:
            return None

    def _running(self, column: int) -> Clock | None:
        """The first rows' times, if they rise, but for events and a stray row."""
        if (clock := self._opening(column)) is None:
            return None
        steps = np.diff(clock.t)
        rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        return clock if 2 * rises >= len(steps) >= 10 * falls else None


def _starts_at_zero(clock: Clock) -> bool:
    """Or one row later."""
    return bool(abs(clock.t[0]) <= 1.5 * np.ptp(clock.t[:2]))


def _keep_pace(one: Clock, other: Clock) -> bool:
    return bool(np.isclose(np.ptp(one.t), np.ptp(other.t), rtol=0.02, atol=0))
