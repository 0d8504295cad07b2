"""A reference's arc and a change of its input as one path, which the jets are integrated along."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from ..core.arrays import Array
from ..core.polynomials import POWERS, PolynomialPath, constant_piece, restrict

_SLIVER = 1e-9  # of a path's duration; the derivatives of a shorter piece are mostly rounding


def piece_between(path: PolynomialPath, left: float, right: float) -> Array:
    """The path's polynomial between two times that have no break between them."""
    if right <= path.start or left >= path.end:
        return constant_piece(path.pieces[0, 0] if right <= path.start else path.pieces[-1].sum(0))
    index = int(np.searchsorted(path.times, left, "right")) - 1
    start, end = path.times[index : index + 2].tolist()
    if (left, right) == (start, end):
        return path.pieces[index]
    return restrict(
        path.pieces[index], (left - start) / (end - start), (right - start) / (end - start)
    )


def side_by_side(paths: list[PolynomialPath], start: float, end: float) -> PolynomialPath:
    """The columns of all the paths from ``start`` to ``end``, with the breaks of each."""
    breaks = np.concatenate([path.times for path in paths])
    times = np.r_[start, np.unique(breaks[(start < breaks) & (breaks < end)]), end].tolist()
    pieces = [
        np.hstack([piece_between(path, left, right) for path in paths])
        for left, right in pairwise(times)
    ]
    return PolynomialPath(times, pieces)


def series_at_end(path: PolynomialPath, last: bool) -> Array:
    """The value and two time derivatives, as rows, at the path's first or last time."""
    least = max(_SLIVER * (path.end - path.start), 256 * math.ulp(path.end))
    wide = np.flatnonzero(np.diff(path.times) > least)
    if not len(wide):
        return path.derivatives(last) * (POWERS[:3, None] == 0)
    index = wide[-1 if last else 0]
    return PolynomialPath(path.times[index : index + 2], path.pieces[[index]]).derivatives(last)
