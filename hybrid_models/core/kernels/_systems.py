"""Many small linear systems of one pattern, solved in one call."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Indices
from ._lanes import aligned, batch_library

_ILL = 1e11  # a condition number at which the answer may be mostly rounding
_BALANCINGS = 8


class LinearSystems:
    """K X = B, where [K B] has ``n`` rows, ``width`` columns, and nonzeros in these places."""

    def __init__(self, n: int, width: int, rows: Indices, columns: Indices) -> None:
        self._n, self._sides, self._in_matrix = n, width - n, np.flatnonzero(columns < n)
        # One more right side, special in no way, shows where K is singular.
        self._probe = np.cos(1.0 + 2.7 * np.arange(n))
        rows, columns = np.r_[rows, :n], np.r_[columns, [width] * n]
        self._right = _in_fours(n)
        self._width = self._right + _in_fours(self._sides + 1)
        columns = np.where(columns < n, columns, columns - n + self._right)
        self._places = (rows * self._width + columns).astype(np.int64)

    def solve(self, nonzeros: Array) -> Array:
        """X at each point. Where K is singular it is the least that comes closest."""
        count = len(nonzeros)
        entries = np.empty((count, len(self._places)))
        entries[:, : -self._n], entries[:, -self._n :] = nonzeros, self._probe
        with np.errstate(all="ignore"):
            solutions = self._eliminated(entries)
            largest = np.abs(nonzeros.take(self._in_matrix, axis=1)).max(axis=1)
            is_sound = np.abs(solutions[:, :, self._sides]).max(axis=1) * largest < _ILL
            if not is_sound.all():
                doubtful = ~is_sound & np.isfinite(nonzeros).all(axis=1)
                solutions[doubtful] = _least_squares(*self._dense(entries[doubtful]))
        return solutions[:, :, : self._sides]

    def _dense(self, entries: Array) -> tuple[Array, Array]:
        both = np.zeros((len(entries), self._n, self._width))
        both.reshape(len(entries), self._n * self._width)[:, self._places] = entries
        return both[:, :, : self._n], both[:, :, self._right :]

    def _eliminated(self, entries: Array) -> Array:
        n, width, count = self._n, self._width, len(entries)
        solutions = np.empty((count, n, width - self._right))
        if (library := batch_library(build=False)) is not None:
            arrays = self._places, entries, aligned(n * width), solutions
            shape = count, n, self._right, width, len(self._places)
            library.solve(*shape, *(array.ctypes.data for array in arrays))
            return solutions
        matrices, sides = self._dense(entries)
        try:
            return np.linalg.inv(matrices) @ sides
        except np.linalg.LinAlgError:
            return np.full_like(solutions, np.nan)


def _in_fours(count: int) -> int:
    return -(-count // 4) * 4


def _least_squares(matrices: Array, sides: Array) -> Array:
    """Rows and columns are balanced first, so that units do not pass for a lack of rank."""
    units = np.ones_like(matrices[:, :1])
    for _ in range(_BALANCINGS):
        largest = (np.abs(matrices).max(axis=axis, keepdims=True) for axis in (2, 1))
        rows, columns = (np.sqrt(np.where(sizes > 0, sizes, 1.0)) for sizes in largest)
        matrices, sides, units = matrices / rows / columns, sides / rows, units * columns
    return np.linalg.pinv(matrices, 10 / _ILL) @ sides / units.swapaxes(1, 2)
