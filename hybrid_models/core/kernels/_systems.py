"""Many small linear systems of one pattern, solved in one call."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Indices
from ._lanes import batch_library

_ILL = 1e11  # a condition number at which the answer may be mostly rounding
_BALANCINGS = 8


class LinearSystems:
    """K X = B, where [K B] has ``n`` rows, ``width`` columns, and nonzeros in these places."""

    def __init__(self, n: int, width: int, rows: Indices, columns: Indices) -> None:
        # One more right side, special in no way, shows where K is singular.
        self._n, self._width, self._in_matrix = n, width + 1, np.flatnonzero(columns < n)
        rows, columns = np.r_[rows, :n], np.r_[columns, [width] * n]
        self._places = (rows * self._width + columns).astype(np.int64)
        self._probe = np.cos(1.0 + 2.7 * np.arange(n))

    def solve(self, nonzeros: Array) -> Array:
        """X at each point. Where K is singular it is the least that comes closest."""
        count = len(nonzeros)
        entries = np.empty((count, len(self._places)))
        entries[:, : -self._n], entries[:, -self._n :] = nonzeros, self._probe
        with np.errstate(all="ignore"):
            solutions = self._eliminated(entries)
            largest = np.abs(nonzeros[:, self._in_matrix]).max(axis=1)
            is_sound = np.abs(solutions[:, :, -1]).max(axis=1) * largest < _ILL
            if not is_sound.all():
                doubtful = ~is_sound & np.isfinite(nonzeros).all(axis=1)
                solutions[doubtful] = _least_squares(self._dense(entries[doubtful]))
        return solutions[:, :, :-1]

    def _dense(self, entries: Array) -> Array:
        matrices = np.zeros((len(entries), self._n * self._width))
        matrices[:, self._places] = entries
        return matrices.reshape(-1, self._n, self._width)

    def _eliminated(self, entries: Array) -> Array:
        n, width, count = self._n, self._width, len(entries)
        solutions = np.empty((count, n, width - n))
        if (library := batch_library(build=False)) is not None:
            arrays = self._places, entries, np.empty((n, width)), solutions
            library.solve(count, n, width, len(self._places), *(a.ctypes.data for a in arrays))
            return solutions
        matrices = self._dense(entries)
        try:
            return np.linalg.inv(matrices[:, :, :n]) @ matrices[:, :, n:]
        except np.linalg.LinAlgError:
            return np.full_like(solutions, np.nan)


def _least_squares(both: Array) -> Array:
    """Rows and columns are balanced first, so that units do not pass for a lack of rank."""
    n = both.shape[1]
    both, units = both.copy(), np.ones((len(both), 1, n))
    for _ in range(_BALANCINGS):
        sizes = np.abs(both[:, :, :n])
        rows, columns = (sizes.max(axis=axis, keepdims=True) for axis in (2, 1))
        both /= np.sqrt(np.where(rows > 0, rows, 1.0))
        factors = np.sqrt(np.where(columns > 0, columns, 1.0))
        both[:, :, :n] /= factors
        units *= factors
    return np.linalg.pinv(both[:, :, :n], 10 / _ILL) @ both[:, :, n:] / units.swapaxes(1, 2)
