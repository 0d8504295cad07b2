"""A guard's values along the rows, and the places where they come down.

A sensor's offset moves the guard's zero, but not the valley that an event leaves in its values.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...system import JumpModel
from ._course import Course, noise_of

CLEAR = 8.0  # deviations of the noise: a rise or fall that it does not make
_FLAT = 5.0  # likewise: rows this close to a valley's lowest could be the lowest
LAGS = (4, 16, 64)  # rows, over which filtered noise shows
_MOST_FILTERED = 300.0  # times the noise from row to row
MOST_HIDDEN = 0.015  # of the range; more than that over a longer lag is motion
_ON_THE_ROW = 0.01  # of an interval's travel


class Valleys(NamedTuple):
    """Rows, an entry for each valley. Its floor, ``first`` to ``last``, is flat to within noise."""

    lowest: Indices
    first: Indices
    last: Indices
    crossing: Indices  # before the values fall through zero on the way down; -1 if they do not
    roughest: Indices  # of the floor, before the next row is furthest from the flow
    room: Indices  # how many rows on either side belong to this valley

    def widths(self) -> Indices:
        """Of the floors; but a long stay does not reach back to the valley before it."""
        widths = self.last - self.first
        widths[1:] = np.minimum(widths[1:], (self.first[1:] - self.last[:-1]) // 2)
        return widths


class Profile:
    """``values`` is NaN where the jump is not enabled. ``travel`` is how far the flow would lower
    the guard by the next row."""

    def __init__(self, course: Course, jump: JumpModel) -> None:
        self.course, self.jump, self.t = course, jump, course.t
        self.unmasked, enabled = course.guard(jump, self.t, course.points)
        self.travel, enabled_ahead = course.guard(jump, self.t[1:], course.predicted)
        self._ever_enabled = enabled[:-1] | enabled_ahead
        self.values = self.unmasked if enabled.all() else np.where(enabled, self.unmasked, np.nan)
        self.extent = float(
            np.nan_to_num(np.fmax.reduce(self.unmasked) - np.fmin.reduce(self.unmasked))
        )
        surprises = (self.unmasked[1:] - self.travel)[course.apart]
        np.subtract(self.unmasked[:-1], self.travel, out=self.travel)
        plain = max(noise_of(surprises), 1e-12 * self.extent)
        filtered = [min(noise_of(surprises, lag), _MOST_FILTERED * plain) for lag in LAGS]
        hidden = [n for n in [self._inherited(), *filtered] if n < MOST_HIDDEN * self.extent]
        self.noise = max([plain, *hidden])

    def _inherited(self) -> float:
        """The noise that the states bring into the guard."""
        course = self.course
        k = np.flatnonzero(np.isfinite(self.unmasked) & course.known)
        if not len(k := k[:: 1 + len(k) // 32]):
            return 0.0
        shifts = course.noise[:, None] * np.eye(course.nx, course.points.shape[1])
        shifted = (course.points[k, None] + shifts).reshape(-1, shifts.shape[1])
        values = course.guard(self.jump, self.t[k].repeat(course.nx), shifted)[0]
        changes = values.reshape(len(k), -1) - self.unmasked[k, None]
        return float(np.median(np.linalg.norm(changes, axis=1)))

    def offsets(self, k: Indices) -> Array:
        """How far from zero the guard stays between rows ``k`` and the next; 0 within its noise."""
        g = self.unmasked
        # A differenced speed is already smeared here, so the rows' own fall counts too.
        by_rows = g[k] - 1.5 * (g[np.maximum(k - 1, 0)] - g[k])
        low = np.fmin.reduce([g[k], g[k] - self.travel[k], by_rows, g[k + 1]])
        return np.select([low > 4 * self.noise, g[k] < -4 * self.noise], [low, g[k]])

    def due(self) -> Indices:
        """The rows from which the flow reaches the guard by the next, unless they lie on it."""
        g, travel = self.unmasked, self.travel
        reaches = (g[:-1] > -_ON_THE_ROW * travel) & (g[:-1] <= (1 + _ON_THE_ROW) * travel)
        k = np.flatnonzero(reaches & (travel > 0) & self._ever_enabled)
        around = np.array([g[np.maximum(k - 1, 0)], g[k], g[k + 1]])
        return k[~(np.ptp(around, axis=0) <= _FLAT * self.noise)]

    def valleys(self) -> Valleys:
        g, count = self.values, len(self.values)
        lowest, starts = _zigzag(np.fmin(g, np.inf), CLEAR * self.noise)
        if not len(lowest):
            return Valleys(*[lowest] * 6)
        lengths = np.diff(np.r_[0, starts[1:], count])
        floor = np.flatnonzero(g <= np.repeat(g[lowest] + _FLAT * self.noise, lengths))
        owner = np.searchsorted(starts[1:], floor, "right")
        edges = np.searchsorted(owner, np.arange(len(lowest) + 1))
        first, last = floor[edges[:-1]], floor[edges[1:] - 1]
        surprises = np.nan_to_num(np.abs(self.course.surprises(np.minimum(floor, count - 2))))
        roughest = floor[np.lexsort((-surprises.max(axis=1), owner))[edges[:-1]]]
        zeros = np.flatnonzero((g[:-1] > 0) & (g[1:] <= 0))
        since, until = np.searchsorted(zeros, starts), np.searchsorted(zeros, lowest)
        crossing = np.where(until > since, np.r_[zeros, -1][(since + until - 1) // 2], -1)
        apart = np.diff(lowest) // 2
        room = np.minimum(np.r_[count, apart], np.r_[apart, count])
        # Where a jump has only just become enabled, the values have not come down.
        descended = (first == 0) | np.isfinite(g[first - 1]) | np.isnan(g[(last + 1) % count])
        found = lowest, first, last, crossing, roughest, room
        return Valleys(*(part[descended] for part in found))

    def tips(self, valleys: Valleys) -> Array:
        """When the lines through a valley's two flanks meet; NaN if they make no V."""
        _, first, last, *_ = valleys
        size, origin = (last - first) // 2 + 1, self.t[first]
        edges = np.cumsum(size) - size
        offsets = np.arange(size.sum()) - edges.repeat(size)

        def mean(start: Indices) -> tuple[Array, Array]:
            """The time and the value, over ``size`` rows from there."""
            rows = np.clip(start.repeat(size) + offsets, 0, len(self.t) - 1)
            inside = (start >= 0) & (start + size <= len(self.t))
            t = np.add.reduceat(self.t[rows] - origin.repeat(size), edges) / size
            return t, np.where(inside, np.add.reduceat(self.values[rows], edges) / size, np.nan)

        starts = first - 2 * size, first - size, last + 1, last + 1 + size
        (t0, g0), (t1, g1), (t2, g2), (t3, g3) = map(mean, starts)
        fall, rise = (g0 - g1) / (t1 - t0), (g3 - g2) / (t3 - t2)
        tip = (g1 - g2 + fall * t1 + rise * t2) / (fall + rise)
        sharp = (fall > 0) & (rise > 0) & (t1 < tip) & (tip < t2) & (size <= valleys.room)
        return np.where(sharp, origin + tip, np.nan)

    def tip_errors(self, lowest: Indices) -> Array:
        """How far a flank's bend can put a tip off, in seconds, where there is no noise."""
        around = np.clip(lowest[:, None] + np.arange(-2, 3), 0, len(self.t) - 1)
        steps, interval = np.diff(self.values[around]), np.ptp(self.t[around], axis=1) / 4
        bend = np.abs(np.diff(steps))[:, ::2].min(axis=1)  # one flank's has no kink in it
        return interval * (0.02 + 2 * bend / (steps[:, 3] - steps[:, 0]))

    def lingers(self, valleys: Valleys) -> Mask:
        """Whether a floor is much longer than noise alone would make it, after such a descent."""
        width = valleys.last - valleys.first
        height = self.values[np.maximum(valleys.first - width, 0)] - self.values[valleys.lowest]
        return (width > 4) & (height > 10 * _FLAT * self.noise)

    def is_noisy(self, valleys: Valleys) -> Mask:
        return valleys.last - valleys.first > 1


def _zigzag(values: Array, clear: float) -> tuple[Indices, Indices]:
    """The minima between rises and falls of more than ``clear``, and the peak before each."""
    moving = values[1:] != values[:-1]
    moves, rising = np.flatnonzero(moving), (values[1:] > values[:-1])[moving]
    turns = np.r_[0, moves[:-1][rising[1:] != rising[:-1]] + 1, moves[-1:] + 1]
    lows: list[int] = []
    peaks = [0]
    falling, extreme, where = True, np.inf, 0
    for row, value in zip(turns.data, values[turns].data):
        if value < extreme if falling else value > extreme:
            extreme, where = value, row
        elif abs(value - extreme) > clear:
            (lows if falling else peaks).append(where)
            falling, extreme, where = not falling, value, row
    if falling and extreme < np.inf:
        lows.append(where)
    return np.array(lows, dtype=np.intp), np.array(peaks[: len(lows)], dtype=np.intp)
