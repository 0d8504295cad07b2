"""A reference's arc and a change of its input as one path, which the jets are integrated along."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from ..core.polynomials import PolynomialPath, restrict


def side_by_side(paths: list[PolynomialPath], start: float, end: float) -> PolynomialPath:
    """The columns of all the paths from ``start`` to ``end``, with the breaks of each."""
    breaks = np.concatenate([path.times for path in paths])
    times = np.concatenate([[start], np.unique(breaks[(start < breaks) & (breaks < end)]), [end]])
    return PolynomialPath(times, np.concatenate([_cut_at(times, path) for path in paths], axis=2))


def _cut_at(times: Array, path: PolynomialPath) -> Array:
    """A piece for each interval of ``times``, which has all the path's breaks in its span."""
    index = np.searchsorted(path.times[1:-1], times[:-1], "right")
    left, width = path.times[index], np.maximum(np.diff(path.times)[index], 1e-300)
    # Beyond its ends the path is constant.
    first, last = (np.clip(edge - left, 0.0, width) / width for edge in (times[:-1], times[1:]))
    pieces = path.pieces[index]
    for k in np.flatnonzero(((first > 0) | (last < 1)) & pieces[:, 1:].any(axis=(1, 2))).tolist():
        pieces[k] = restrict(pieces[k], first[k], last[k])
    return pieces
