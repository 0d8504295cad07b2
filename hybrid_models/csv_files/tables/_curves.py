"""Every column of numbers in a table, for a picture that needs no model."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ...core.arrays import Array
from ...core.checks import FilePath, unknown_name
from ...errors import FileFormatError
from ._header import TIME_NAMES
from ._rows import modes_of
from ._table import Table
from ._times import read_clock


def read_curves(
    path: FilePath, signals: list[str] | None
) -> tuple[dict[str, Array], dict[str, str | None], list[float]]:
    """By signal, (time, value) rows with NaN at each break; the units; and the events' times."""
    table = Table(path)
    plain_names = [word + "_" for word in TIME_NAMES] + list(TIME_NAMES)
    t, time_columns, *_ = read_clock(table, plain_names, ())
    mode, jump = (table.find([word + "_" * table.is_saved, word]) for word in ("mode", "jump"))
    spare = [k for k, name in enumerate(table.names) if name and k not in (*time_columns, mode)]
    numeric = list(filter(table.is_numeric, spare))
    columns = {table.names[k]: k for k in numeric}
    if not columns:
        raise FileFormatError(f"{path} has no column of numbers besides the time.")
    counts = Counter(table.names[k] for k in numeric)
    for name in signals or columns:
        if name not in columns:
            raise unknown_name("signal", name, columns)
        if counts[name] > 1:
            raise FileFormatError(f"{path} has {counts[name]} columns for {name!r}.")
    changes = np.diff(modes_of(table, mode).codes) != 0
    cuts = np.flatnonzero((np.diff(t) == 0) | changes) + 1
    curves = {
        name: np.insert(np.column_stack([t, table.numbers(columns[name])]), cuts, np.nan, axis=0)
        for name in signals or columns
    }
    if jump is not None and jump not in numeric:  # the rest are steps of an input
        cuts = cuts[(table.labels(jump).codes[cuts] >= 0) | changes[cuts - 1]]
    return curves, dict(zip(table.names, table.units)), t[cuts].tolist()
