"""Piecewise polynomials of degree 7: the dense form of every arc, extension and gain.

value(t) = Σ_k coefficients[i, k] θ^k,    θ = (t − times[i]) / widths[i] in [0, 1]
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from .arrays import Array, Indices
from .checks import MOST_NUMBERS, check_size

TERMS = 8
POWERS = np.arange(float(TERMS))
_CHUNK = 500_000  # values that are sampled at once; each needs a copy of its coefficients

# A time this close before a break counts as on it. Sample times such as 0.4 + 2 · 0.01 miss the
# break that they mean by rounding, and would otherwise get the input of the interval before.
BREAK_TOLERANCE = 1e-12
_BRIEF = 1e-3  # seconds: for a shorter motion the tolerance shrinks in proportion

FIT_NODES = (1 - np.cos(np.pi * np.arange(TERMS + 1) / TERMS)) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * FIT_NODES - 1, TERMS))
_CHEBYSHEV_TO_POWERS = np.array(
    [
        [
            (-1) ** (n - k) * 4**k * n * math.comb(n + k, 2 * k) / (n + k) if n else float(k == 0)
            for n in range(TERMS)
        ]
        for k in range(TERMS)
    ]
)
_BINOMIALS = np.array([[math.comb(n, k) for n in range(TERMS)] for k in range(TERMS)], dtype=float)
_SHIFT_POWERS = np.maximum(POWERS[None] - POWERS[:, None], 0)


def clock_rounding(t: float, duration: float = math.inf) -> float:
    """How far ``t`` may miss the time that it means, once a period or an origin is taken off, in a
    motion of that ``duration``."""
    return BREAK_TOLERANCE * (min(duration / _BRIEF, 1.0) + min(abs(t), 1e3)) + 2 * math.ulp(t)


def fit(values: Array) -> tuple[Array, Array]:
    """Coefficients through ``values[..., node, :]`` at ``FIT_NODES``, and an error estimate."""
    first = values[..., :1, :]
    series = _TO_CHEBYSHEV @ (values - first)  # so that a constant comes out exact
    coefficients = _CHEBYSHEV_TO_POWERS @ series[..., :TERMS, :]
    coefficients[..., :1, :] += first
    return coefficients, np.abs(series[..., -2:, :]).sum(axis=-2)


def restrict(coefficients: Array, start: float, end: float) -> Array:
    """The piece between θ = ``start`` and ``end``, which may run backwards, as a piece itself."""
    if start:
        coefficients = (_BINOMIALS * start**_SHIFT_POWERS) @ coefficients
    return coefficients * ((end - start) ** POWERS)[:, None]


def constant_piece(value: Array) -> Array:
    piece = np.zeros((TERMS, len(value)))
    piece[0] = value
    return piece


class PolynomialPath:
    """Right-continuous at its breaks, and constant beyond its ends."""

    def __init__(self, times: Sequence[float] | Array, pieces: Sequence[Array] | Array) -> None:
        self.times: Array = np.asarray(times, dtype=float)
        self.pieces: Array = np.asarray(pieces, dtype=float)
        self.start, self.end = float(times[0]), float(times[-1])

    @cached_property
    def _breaks(self) -> list[float]:
        return self.times.tolist()

    @cached_property
    def _least_slack(self) -> float:
        return BREAK_TOLERANCE * min((self.end - self.start) / _BRIEF, 1.0)

    def slack(self, t: Array | float) -> Array:
        """How far before a break each time may be, and count as on it."""
        return BREAK_TOLERANCE * np.minimum(np.abs(t), 1e3) + self._least_slack

    def at(self, t: float) -> Array:
        breaks = self._breaks
        slack = BREAK_TOLERANCE * (abs(t) if -1e3 < t < 1e3 else 1e3) + self._least_slack
        index = bisect_right(breaks, t + slack, 1, len(breaks) - 1) - 1
        left, right = breaks[index], breaks[index + 1]
        theta = 0.0 if t <= left else 1.0 if t >= right else (t - left) / (right - left)
        return (theta**POWERS).dot(self.pieces[index])

    def index(self, t: Array, side: str = "right") -> Indices:
        slack = self.slack(t)
        if side == "right":  # on a clock at 1e9 s the slack is lost in rounding
            return np.searchsorted(self.times[1:-1], t + slack, "right")
        return np.searchsorted(self.times[1:-1], t - slack)

    def sample(self, t: Array, index: Indices | None = None) -> Array:
        """Values at many times. ``index`` picks the pieces, and so the side of a break."""
        index = self.index(t) if index is None else index
        columns = self.pieces.shape[-1]
        if (count := np.size(t)) * columns <= _CHUNK:
            return self._sample(t, index)
        what = f"The number of values at {count:,} times"
        check_size(count * columns, MOST_NUMBERS, what, "Ask for fewer times at once.")
        times, pieces = (each.ravel() for each in np.broadcast_arrays(t, index))
        values, rows = np.empty((len(times), columns)), max(_CHUNK // columns, 1)
        for chunk in (slice(k, k + rows) for k in range(0, len(times), rows)):
            values[chunk] = self._sample(times[chunk], pieces[chunk])
        return values.reshape(*np.broadcast(t, index).shape, columns)

    def sample_exactly(self, t: Array) -> Array:
        """With no slack, for integrals: the pieces in a steep layer may be shorter than that."""
        return self.sample(t, np.searchsorted(self.times[1:-1], t, "right"))

    def _sample(self, t: Array, index: Indices) -> Array:
        left = self.times[index]
        width = self.times[index + 1] - left
        theta = np.minimum(np.maximum(t - left, 0.0), width) / np.maximum(width, 1e-300)
        return (theta[..., None, None] ** POWERS @ self.pieces[index])[..., 0, :]

    def derivatives(self, end: bool) -> Array:
        """The value and its first two time derivatives, as rows, at the start or the end."""
        index = -1 if end else 0
        width = float(np.diff(self.times)[index]) or math.inf
        piece = self.pieces[index]
        piece = restrict(piece, 1.0, 2.0) if end else piece
        return piece[:3] * np.array([[1], [1 / width], [2 / width**2]])

    def since(self, t: float) -> PolynomialPath:
        """The same path, beginning at ``t``."""
        first = int(np.searchsorted(self.times[1:-1], t, "right"))
        times, pieces = self.times[first:].copy(), self.pieces[first:].copy()
        pieces[0] = restrict(pieces[0], (t - times[0]) / (times[1] - times[0] or 1.0), 1.0)
        times[0] = t
        return PolynomialPath(times, pieces)

    def nodes(self) -> Array:
        """The values at ``times``."""
        return np.vstack([self.pieces[:, 0], self.pieces[-1].sum(axis=0)])


def join(paths: Sequence[PolynomialPath]) -> PolynomialPath:
    """Paths that follow one another, as one. Those of zero length are dropped."""
    paths = [path for path in paths if path.end > path.start] or paths[:1]
    times = np.concatenate([path.times[:-1] for path in paths] + [paths[-1].times[-1:]])
    return PolynomialPath(times, np.concatenate([path.pieces for path in paths]))
