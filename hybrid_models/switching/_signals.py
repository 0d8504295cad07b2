"""A path as points y = (t, x, u, p), with the sizes that its entries are judged by."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array, Indices
from ..core.polynomials import FIT_NODES, POWERS, PolynomialPath, fit
from ..core.scales import first_positive

_NUDGE = 1e-12  # of a signal: well above rounding, and well below any tolerance
_LEAST_ERROR = 1e-9  # of a signal's motion
_WINDOWS = 0.5 ** np.arange(1, 22)  # of a path's duration
_INSET = 1e-9  # likewise
_CLEAR_STEP = 1e-3  # of an input's motion


class Signals:
    """A place on the path is a piece's index and a θ in it, since a late clock may give a piece no
    width. The path's times count from ``origin``.

    ``scales``, ``errors`` and ``nudges`` have an entry for each of y: how far it moves, how far off
    it may be, and the least change of it that rounding does not hide.
    """

    def __init__(
        self, path: PolynomialPath, origin: float, p: Array, nx: int, scales: Array, errors: Array
    ) -> None:
        """The given ``scales`` are those of (t, x, u), and the ``errors`` those of (x, u)."""
        self.origin, self.p, self.nx = origin, p, nx
        self.widths = np.diff(path.times)
        self.tick = math.ulp(max(abs(origin + path.start), abs(origin + path.end)))
        self.inputs = slice(1 + nx, len(scales))
        self.scales = np.r_[scales, first_positive(np.abs(p))]
        magnitudes = np.r_[0.0, np.abs(path.nodes()).max(axis=0), np.abs(p)]
        self.nudges = _NUDGE * (self.scales + magnitudes)
        self.nudges[0] += 4 * self.tick
        known = np.r_[0.0, errors, np.zeros(len(p))]
        self.errors = np.maximum(known, _LEAST_ERROR * self.scales + 4 * self.nudges)
        self.path = self._with_sharp_inputs(path)

    def _with_sharp_inputs(self, path: PolynomialPath) -> PolynomialPath:
        """The integrator passes a step of an input function in one tiny piece, whose polynomial
        swings through values that the input never had."""
        scales, errors = self.scales[self.inputs], self.errors[self.inputs]
        swings = np.abs(path.pieces[:, 1:, self.nx :]).sum(axis=1) > _CLEAR_STEP * scales
        instant = 100 * self.scales[0] * np.minimum(errors / scales, 1e-6) + 256 * self.tick
        if not (steps := swings & (self.widths[:, None] < instant)).any():
            return path
        pieces, (rows, columns) = path.pieces.copy(), np.nonzero(steps)
        pieces[rows, 1:, self.nx + columns] = 0.0
        return PolynomialPath(path.times, pieces)

    def points(self, index: Indices, theta: Array) -> Array:
        times = self.origin + (self.path.times[index] + theta * self.widths[index])
        values = (theta[:, None, None] ** POWERS @ self.path.pieces[index])[:, 0]
        return np.column_stack([times, values, np.tile(self.p, (len(times), 1))])

    def input_rates(self, t: float, later: bool) -> Array:
        """The first two time derivatives of y, as rows, with only the inputs' filled in."""
        rates = np.zeros((2, len(self.scales)))
        rates[:, self.inputs] = rates_of(self.path, slice(self.nx, None), t - self.origin, later)
        return rates


def rates_of(path: PolynomialPath, columns: slice, t: float, later: bool) -> Array:
    """The first two derivatives, as rows, just after or before ``t``.

    The pieces near a switch are too short to differentiate. So a polynomial is fitted to windows
    of many lengths, and for each column the one with the least error in its slope counts.
    """
    pieces, duration = path.pieces[:, :, columns], path.end - path.start
    if not (duration > 0 and pieces[:, 1:].any()):
        return np.zeros((2, pieces.shape[2]))
    tick = math.ulp(t)
    inset = _INSET * duration + 4 * tick
    room = path.end - t if later else t - path.start
    way = 1.0 if later == (room > _WINDOWS[-4] * duration + 64 * inset) else -1.0
    widths = (path.end - t if way > 0 else t - path.start) * _WINDOWS[:, None]
    values = path.sample(t + way * (inset + widths * FIT_NODES))[:, :, columns]
    coefficients, misfits = fit(values)
    rounding = np.spacing(np.abs(values).max(axis=(0, 1))) + tick * np.ptp(values[0], 0) / widths[0]
    best = ((misfits + rounding) / widths).argmin(axis=0)
    chosen, width = coefficients[best, :, np.arange(len(best))], way * widths[best, 0]
    return np.array([chosen[:, 1] / width, 2 * chosen[:, 2] / width**2])
