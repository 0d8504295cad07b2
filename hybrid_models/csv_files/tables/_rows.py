"""A table's columns matched to signals, as rows of numbers."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...core.checks import FilePath
from ...errors import FileFormatError, UnknownNameError
from ...mechanics import contacts_of
from ...system import HybridSystem, Jump, Mode
from ._columns import at_end_of_path, endings_of, near_titles, suffixed
from ._header import TIME_NAMES, loose, unused_name
from ._table import Labels, Table
from ._time_column import read_clock
from ._units import is_scaled, name_and_unit

_MOST_BUILT = 2000


class Doubt(NamedTuple):
    line: int
    words: str


@dataclass(frozen=True)
class Rows:
    """``values`` has a row for each of the ``names``; the ``missing`` ones have no column, and
    come with the titles that are near their names.

    A row with no mode of its own has that of the row above.
    """

    path: FilePath
    lines: Indices
    t: Array
    names: list[str]
    missing: dict[str, list[str]]
    values: Array
    modes: Labels
    jumps: Labels

    def signals(self, mode: Mode, rows: Indices | None = None) -> Array:
        """States, then inputs; NaN for one that has no column. Each is contiguous in memory."""
        places = [self.names.index(name) for name in mode.state_names + mode.input_names]
        in_order = places == list(range(places[0], places[-1] + 1))
        own = self.values[places[0] : places[-1] + 1] if in_order else self.values[places]
        return (own if rows is None else own.take(rows, axis=1)).T

    def usual_interval(self) -> float:
        intervals = np.diff(self.t)
        return float(np.median(intervals[intervals > 0])) if intervals.any() else 0.0

    def only(self, kept: Mask) -> Rows:
        lines, t, modes, jumps = self.lines[kept], self.t[kept], self.modes, self.jumps
        values = self.values.compress(kept, axis=1)
        return Rows(
            self.path,
            lines,
            t,
            self.names,
            self.missing,
            values,
            modes.only(kept),
            jumps.only(kept),
        )

    def doubt(self, row: int, words: str) -> Doubt:
        line = int(self.lines[row])
        return Doubt(line, f"Line {line} (t = {self.t[row]:.13g}): {words}")


class Log(NamedTuple):
    """All that an import needs of a table, so that the text can be let go."""

    rows: Rows
    ignored: tuple[str, ...]
    time_column: str
    origin: str | None
    time_unit: tuple[str, float] | None  # where it could be wrong: the title, and it in seconds
    saved: bool
    doubts: list[Doubt]


def read_log(table: Table, system: HybridSystem) -> Log:
    """The time, and the system's modes, jumps and signals, in its spelling and its units."""
    names = dict.fromkeys(name for m in system.modes for name in m.state_names + m.input_names)
    units = {name: unit for m in system.modes for name, unit in m.units.items()}
    columns = _named_columns(table, names)
    taken = set(columns.values())
    clock = read_clock(table, [unused_name(word, names) for word in TIME_NAMES], taken)
    mode, jump = (table.find([unused_name(word, names)], taken) for word in ("mode", "jump"))
    taken |= {*clock.columns, *(column for column in (mode, jump) if column is not None)}
    endings = endings_of(table, taken, {loose(name) for name in names if name not in columns})
    for name in [name for name in names if name not in columns]:
        found = suffixed(table, name, endings, units.get(name))
        column, unit = found or (at_end_of_path(table, name, taken), None)
        if column is None:
            continue
        table.units[column] = table.units[column] or unit
        columns[name] = column
        taken.add(column)
    values = np.full((len(names), len(clock.t)), np.nan)
    for place, name in enumerate(names):
        if name in columns:
            values[place] = table.numbers(columns[name], units.get(name))
    ignored = tuple(name for k, name in enumerate(table.header) if name and k not in taken)
    if contacts_of(system) is None:
        modes = _known(table, modes_of(table, mode), [m.name for m in system.modes], "mode")
        jumps = _known(table, table.labels(jump), [j.name for j in system.jumps], "jump")
    else:
        modes = _built(table, modes_of(table, mode), system.mode, "mode")
        jumps = _built(table, table.labels(jump), system.jump, "jump")
    rows = Rows(
        table.path,
        table.lines,
        clock.t,
        list(names),
        near_titles(table, names.keys() - columns.keys(), taken),
        values,
        modes,
        jumps,
    )
    title = table.header[clock.columns[0]]
    time_unit = (title, clock.unit) if clock.unit and not table.is_saved else None
    unitless = {name: column for name, column in columns.items() if not units.get(name)}
    doubts = [Doubt(0, words) for words in [*table.doubts, *_unconverted(table, unitless)]]
    return Log(rows, ignored, title, clock.origin, time_unit, table.is_saved, doubts)


def _unconverted(table: Table, columns: Mapping[str, int]) -> Iterator[str]:
    """Of signals with no unit in the model. Such a model is most likely in plain SI."""
    for name, column in columns.items():
        title, unit = table.header[column], table.units[column]
        if not unit or not is_scaled(unit):
            continue
        if name_and_unit(name)[1] != unit and not loose(name).endswith(f"_{loose(unit)}"):
            yield (
                f"Column {title!r} is not converted from {unit}, since the model has no unit for "
                f"{name}. Give the mode units=, or take the unit out of the file."
            )


def modes_of(table: Table, column: int | None) -> Labels:
    words, codes = table.labels(column)
    if words:
        codes = codes[np.maximum.accumulate(np.where(codes >= 0, np.arange(len(codes)), 0))]
    return Labels(words, codes)


def _named_columns(table: Table, names: Collection[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    taken: set[int] = set()
    written = set(table.names)
    for name in sorted(names, key=lambda name: name not in written):  # exact names first
        if (column := table.find([name], taken)) is not None:
            columns[name] = column
            taken.add(column)
    return columns


def _known(table: Table, labels: Labels, names: list[str], kind: str) -> Labels:
    if not labels.words:
        return labels
    places = {name.strip().casefold(): k for k, name in enumerate(names)}
    places |= {name: k for k, name in enumerate(names)}
    codes = [places.get(word, places.get(word.casefold())) for word in labels.words]
    if None in codes:
        word = labels.words[codes.index(None)]
        raise FileFormatError(
            f"Line {table.lines[labels.are(word).argmax()]} of {table.path} has the {kind} "
            f"{word!r:.40}, but this system has {', '.join(names) or 'none'}."
        )
    return Labels(names, np.array([*codes, -1])[labels.codes])


def _built(table: Table, labels: Labels, find: Callable[[str], Mode | Jump], kind: str) -> Labels:
    """Of a contact system, which has whatever a name can mean."""
    if len(labels.words) > _MOST_BUILT:
        raise FileFormatError(
            f"{table.path} has {len(labels.words):,} different {kind}s, above the limit of "
            f"{_MOST_BUILT:,} for a contact system."
        )
    names = []
    for word in labels.words:
        try:
            names.append(find(word).name)
        except UnknownNameError as error:
            line = table.lines[labels.are(word).argmax()]
            raise FileFormatError(f"Line {line} of {table.path}: {error!s:.400}") from None
    distinct = list(dict.fromkeys(names))
    return Labels(distinct, np.array([*map(distinct.index, names), -1])[labels.codes])
