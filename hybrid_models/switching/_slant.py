"""The gradient of a switch that has no function, from when lines beside the path come to it.

With ṡ = 1, a line that lies b along an entry of y comes b ∂s/∂y earlier.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array, Mask

_FACTOR = 4.0
_FARTHEST = 0.25  # of a signal's size
_ENOUGH = 1e-6  # what the clock's rounding may cost, as a share of a gradient in the signals' sizes

# For lines that lie so far to either side along each entry: the gradient, and which entries had
# both their lines meet the step.
Reading = Callable[[Array], tuple[Array, Mask]]


def either_side(beside: Array) -> Array:
    """The offsets of the lines: a row for each entry on one side, then each on the other."""
    return np.vstack([-np.diag(beside), np.diag(beside)])


def narrowed(read: Reading, beside: Array, nudges: Array) -> tuple[Array, Array]:
    """The gradient and the distances that gave it. Lines that miss the step are brought nearer: a
    parameter such as a date is far larger than any change that leaves the step within reach."""
    (gradient, met), tried = read(beside), beside
    while (missed := ~met & (tried > _FACTOR**2 * nudges)).any():
        tried = np.where(missed, tried / _FACTOR**2, tried)
        nearer, found = read(tried)
        better = missed & found
        gradient, beside = np.where(better, nearer, gradient), np.where(better, tried, beside)
        met = met | better
    return gradient, beside


def widened(read: Reading, gradient: Array, beside: Array, scales: Array, tick: float) -> Array:
    """A late clock rounds each arrival to a ``tick``. So the lines move apart for as long as the
    gradient changes by no more than that explains."""
    going = np.ones(len(beside), dtype=bool)
    while True:
        blur, beside = tick / beside, _FACTOR * beside
        going &= (blur * scales > _ENOUGH * scales[0]) & (beside <= _FARTHEST * scales)
        if not going.any():
            return gradient
        beside = np.where(going, beside, beside / _FACTOR)
        wider, met = read(beside)
        going &= met & (np.abs(wider - gradient) <= blur)
        gradient = np.where(going, wider, gradient)
