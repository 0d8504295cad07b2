"""Every column of numbers in a table, for a picture that needs no model."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections import Counter

import numpy as np

from ...core.arrays import Array
from ...core.checks import FilePath, unknown_name
from ...errors import FileFormatError, HybridWarning
from ._header import TIME_NAMES
from ._rows import modes_of
from ._table import Table
from ._time_column import read_clock

_DRESSED_NUMBER = re.compile(r"[+-]?\d+[.,][\d.,]*\d\s*[^\d\s:]{1,6}|[+-]?\d+ [^\d\s:]{1,3}")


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
    if not signals:
        _warn_of_dressed_numbers(table, sorted(set(spare) - set(numeric)))
    words, codes = modes_of(table, mode)
    spellings = [unicodedata.normalize("NFKC", word).casefold() for word in words]
    changes = np.diff(np.unique([*spellings, ""], return_inverse=True)[1][codes]) != 0
    cuts = np.flatnonzero((np.diff(t) == 0) | changes) + 1
    curves = {
        name: np.insert(np.column_stack([t, table.numbers(columns[name])]), cuts, np.nan, axis=0)
        for name in signals or columns
    }
    for doubt in table.doubts:
        warnings.warn(doubt, HybridWarning, stacklevel=4)
    if jump is not None and jump not in numeric:  # the rest are steps of an input
        cuts = cuts[(table.labels(jump).codes[cuts] >= 0) | changes[cuts - 1]]
    return curves, dict(zip(table.names, table.units)), t[cuts].tolist()


def _warn_of_dressed_numbers(table: Table, text_columns: list[int]) -> None:
    """A column of 1.5 mm, 1.6 mm and so on was meant to be seen, unlike one of words."""
    for column in text_columns:
        if _DRESSED_NUMBER.fullmatch(table.cell(column, 0)):
            words = "which is not a plain number, so it is not drawn. Put units in the header."
            warnings.warn(f"{table.quote(column, 0)}, {words}", HybridWarning, stacklevel=5)
