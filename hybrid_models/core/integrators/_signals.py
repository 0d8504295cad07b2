"""A function of time as a piecewise polynomial, with its steps located, in any units."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..polynomials import FIT_NODES, PolynomialPath, fit

_MOST_ROUGH = 20_000  # pieces that need halving at once
_RESOLVED = 1e-3  # a misfit above this share of a piece's own range means that it holds a step


class TooRough(Exception):
    """A function has no polynomial pieces near the time ``t``, however short."""

    def __init__(self, t: float) -> None:
        self.t = t


def fit_signal(
    read: Callable[[Array], Array], start: float, end: float, longest: float, rtol: float
) -> PolynomialPath:
    """``read`` gives a row per time, and is asked at least five times in any ``longest`` seconds.

    Pieces are halved until the integral over each is right to ``rtol`` of the column's magnitude
    times the duration, or as right as the clock can tell.
    """
    edges = np.linspace(start, end, math.ceil((end - start) / longest) + 1 if end > start else 2)
    tick = math.ulp(max(abs(start), abs(end)))
    # A step at either end belongs to the neighbour.
    inner = (start + tick, end - tick) if end - start > 2 * tick else (start, start)
    lefts, rights, magnitudes = edges[:-1], edges[1:], np.zeros(1)
    starts, pieces = [], []
    while len(lefts):
        widths = (rights - lefts)[:, None]
        times = np.clip(lefts[:, None] + widths * FIT_NODES, *inner)
        values = read(times.ravel()).reshape(*times.shape, -1)
        (coefficients, misfits), ranges = fit(values), np.ptp(values, axis=1)
        magnitudes = np.maximum(magnitudes, np.abs(values).max(axis=(0, 1)))
        allowed = rtol * magnitudes * (end - start) + 2 * tick * ranges
        rough = (misfits * widths > allowed).any(axis=1)
        # The polynomial through a step has slopes that mean nothing.
        at, column = np.nonzero(misfits > _RESOLVED * ranges)
        coefficients[at, :, column] = 0.0
        coefficients[at, 0, column] = values[at, len(FIT_NODES) // 2, column]
        starts.append(lefts[~rough])
        pieces.append(coefficients[~rough])
        if rough.sum() > _MOST_ROUGH:
            raise TooRough(float(lefts[rough][0]))
        middles = (lefts[rough] + rights[rough]) / 2
        lefts, rights = np.r_[lefts[rough], middles], np.r_[middles, rights[rough]]
    order = np.argsort(np.concatenate(starts))
    return _merged(np.concatenate(starts)[order], np.concatenate(pieces)[order], end)


def _merged(starts: Array, pieces: Array, end: float) -> PolynomialPath:
    """With each run of equal constant pieces as one."""
    repeats = (pieces[1:] == pieces[:-1]).all(axis=(1, 2)) & ~pieces[1:, 1:].any(axis=(1, 2))
    kept = np.r_[True, ~repeats]
    return PolynomialPath(np.r_[starts[kept], end], pieces[kept])
