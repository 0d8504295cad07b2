"""Signs that a point or a comma parts thousands, so that 1,234 is not about one.

A text here is a column's cells, each between two NULs.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array

_SIGN = r"\s*'?[+\N{MINUS SIGN}-]?"
MAYBE_GROUPED = re.compile(rf"\0{_SIGN}[1-9]\d{{0,2}}[.,]\d{{3}}\s*\0")
DECIMAL_COMMA = re.compile(r",(?!\d{3}(?!\d))|(?<!\d)0,")
_DECIMAL_MARK = re.compile(r"[.,](?!\d{3}\s*\0)")
_BARE = re.compile(rf"{_SIGN}\d{{1,3}}\s*")


class Drop(NamedTuple):
    """A ``row`` with a mark, beside a whole number that is far greater than it reads."""

    row: int
    neighbour: int
    certain: bool  # as thousands, the rows would follow each other more closely


def could_hide_thousands(values: Array) -> bool:
    """A quick test on the numbers as they were read, which spares most columns a search."""
    sizes = np.abs(values)
    if (sizes >= 1000).any() or ((sizes > 0) & (sizes < 1)).any():
        return False
    return bool((sizes > np.sqrt(1000)).any())


def drop_at_a_thousand(text: str, values: Array) -> Drop | None:
    """As from 987 to 1,234, in a column whose marks all have three digits after them."""
    if _DECIMAL_MARK.search(text) or not MAYBE_GROUPED.search(text):
        return None
    cells = text.split("\0")[1:-1]
    bare = np.fromiter(map(bool, map(_BARE.fullmatch, cells)), bool, len(cells))
    rows = np.flatnonzero(np.abs(values) > 0)
    borders = np.flatnonzero(np.diff(bare[rows]))
    before, after = rows[borders], rows[borders + 1]
    wholes, marked = np.where(bare[before], [before, after], [after, before])
    whole, small = np.abs(values[wholes]), np.abs(values[marked])
    nearer_in_ratio = whole > np.sqrt(1000) * small
    if 2 * nearer_in_ratio.sum() < max(len(borders), 1):
        return None
    first = nearer_in_ratio.argmax()
    certain = np.abs(whole - 1000 * small).sum() < np.abs(whole - small).sum()
    return Drop(int(marked[first]), int(wholes[first]), bool(certain))
