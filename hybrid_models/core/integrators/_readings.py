"""Where a matrix is read within a Gauss step, and what those readings may have missed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ._gauss_steps import NODES, STAGES

# Where M is read in each step: the nodes of the whole, those of its halves, and just inside its
# ends. A step of M near an end or near the middle looks alike to the whole and to the halves, but
# then the halves' polynomial misses the ends.
_INSET = 1e-6
PLACES = np.r_[NODES, NODES / 2, (1 + NODES) / 2, _INSET, 1 - _INSET]
WHOLE, HALVES, ENDS = slice(0, STAGES), slice(STAGES, -2), slice(-2, None)
_basis = np.polynomial.legendre.legvander(2 * PLACES - 1, 2 * STAGES - 1)
_TO_ENDS = _basis[ENDS] @ np.linalg.inv(_basis[HALVES])
_MARGIN = NODES[0] / 2  # the share of a step before the halves' first node

MatrixFunction = Callable[[Array], Array]  # times (n,) to matrices (n, rows, columns)


def read(function: MatrixFunction, times: Array) -> Array:
    values = function(times.ravel())
    return values.reshape(*times.shape, *values.shape[1:])


def at_ends(values: Array) -> Array:
    """What the polynomial through the halves' nodes gives at the ends of each step."""
    first = values[:, STAGES : STAGES + 1]  # so that a constant comes out exact
    changes = (values[:, HALVES] - first).reshape(len(values), 2 * STAGES, -1)
    return first + (_TO_ENDS @ changes).reshape(len(values), 2, *values.shape[2:])


def sampling_errors(values: Array, widths: Array, tick: float, noise: float) -> tuple[Array, Array]:
    """Of the integral over each step: what its nodes may have missed, and what rounding the times
    to a ``tick`` can change. The share ``noise`` of an entry is not counted as missed."""
    missed = np.abs(values[:, ENDS] - at_ends(values)).max(axis=1)
    if noise:
        missed = np.maximum(missed - noise * np.abs(values).min(axis=1), 0.0)
    return _MARGIN * widths[:, None, None] * missed, 8 * tick * np.ptp(values, axis=1)
