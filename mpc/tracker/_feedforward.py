"""The reference's input as a sampled tracker applies it: its mean over the time that it is held.

The value of one instant would leave an error in proportion to dt wherever samples miss the plan's
nodes. The mean leaves one in proportion to dt².
"""

from __future__ import annotations

from bisect import bisect_right
from weakref import WeakKeyDictionary

import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.polynomials import POWERS, PolynomialPath

INSTANT = 1e-6  # of dt: a shorter time counts as none
_RAISED = POWERS + 1

_known: WeakKeyDictionary[PolynomialPath, Feedforward] = WeakKeyDictionary()


def feedforward_of(path: PolynomialPath, nx: int) -> Feedforward:
    if path not in _known:
        _known[path] = Feedforward(PolynomialPath(path.times, path.pieces[:, :, nx:]))
    return _known[path]


class Feedforward:
    """Means of ``inputs``, which keep their end values beyond their ends."""

    def __init__(self, inputs: PolynomialPath) -> None:
        self.inputs, pieces = inputs, inputs.pieces
        self._areas = pieces / _RAISED[:, None] * np.diff(inputs.times)[:, None, None]
        whole = self._areas.sum(axis=1)
        self._area_before = np.cumsum(whole, axis=0) - whole
        self._first, self._last = pieces[0, 0], pieces[-1].sum(axis=0)
        # Pieces with one constant value are taken together, and then need no arithmetic.
        held = np.count_nonzero(pieces[:, 1:], axis=(1, 2)) == 0
        same = held[1:] & held[:-1] & (pieces[1:, 0] == pieces[:-1, 0]).all(axis=1)
        firsts = np.flatnonzero(np.r_[True, ~same])
        self._times: list[float] = inputs.times.tolist()
        self._changes = [*inputs.times[firsts[1:]].tolist(), np.inf]
        self._values = [pieces[k, 0] if held[k] else None for k in firsts]

    def mean(self, start: float, length: float, rounding: float) -> Array:
        """Over one span. The result must not be written to."""
        run = bisect_right(self._changes, start + rounding)
        if start + length - rounding <= self._changes[run] and self._values[run] is not None:
            return self._values[run]  # type: ignore[return-value]
        end = start + length
        return (self._area_at(end) - self._area_at(start)) / (end - start)

    def _area_at(self, t: float) -> Array:
        """``_area_until`` one time, at a fifth of its cost."""
        times = self._times
        if not times[0] < t < times[-1]:
            return self._area_until(np.array([t]))[0]
        index = bisect_right(times, t) - 1
        theta = (t - times[index]) / (times[index + 1] - times[index])
        return self._area_before[index] + (theta**_RAISED).dot(self._areas[index])

    def means(self, starts: Array, lengths: Array) -> Array:
        """Over many spans, a row for each."""
        ends = starts + lengths
        areas = self._area_until(np.concatenate([starts, ends]))
        return (areas[len(starts) :] - areas[: len(starts)]) / (ends - starts)[:, None]

    def _area_until(self, t: Array) -> Array:
        inputs = self.inputs
        index = inputs.times[1:-1].searchsorted(t, "right")
        left, inside = inputs.times[index], np.minimum(np.maximum(t, inputs.start), inputs.end)
        theta = (inside - left) / np.maximum(inputs.times[index + 1] - left, 1e-300)
        within = (theta[:, None, None] ** _RAISED @ self._areas[index])[:, 0]
        beyond = (t - inside)[:, None]
        outside = beyond * np.where(beyond < 0, self._first, self._last)
        return self._area_before[index] + within + outside
