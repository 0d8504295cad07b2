"""The quadratic program of one iteration.

    least (d, 1)ᵀ cost (d, 1)   with   low ≤ bounded (d, 1) ≤ high,
                                       guards (d, 1) = 0,   rows (d, 1) ≤ 0

With the cost's Cholesky factor it becomes the search for a shortest vector, as in the linear MPC.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices

from ..tracker import ALONE, BOUND, SOFT, row_units, shortest, tries

_GUARD_STIFFNESS = 100.0  # an event's guard gives way later than a soft constraint
_ACTIVE = 1e-7  # of the solution's length: a row with less room is at its limit
_DAMPING = 1e-11  # of each unknown's own cost


class Rows(NamedTuple):
    """Constraints of one mode. ``groups`` says which each row is of; ``room`` is what it gains
    when it is relaxed. ``curvature`` gives, from their multipliers, the cost of their bends."""

    matrix: Array
    groups: Indices
    kinds: Indices
    room: Array
    curvature: Callable[[Array], Array] | None


class _Solution(NamedTuple):
    d: Array
    exact: bool
    multipliers: Array | None  # of the constraints' rows, where a curvature needs them


@dataclass
class Subproblem:
    cost: Array
    bounded: Array
    low: Array
    high: Array
    guards: list[Array] = field(default_factory=list)
    rows: list[Rows] = field(default_factory=list)

    def solve(self) -> tuple[bool, Array | None]:
        """Whether no row had to give way, and d. A step along the tangent of a curved constraint
        overshoots, so a first solution only gives the multipliers for its curvature."""
        if not len(self.low):
            return True, np.zeros(0)
        found = self._solve(self.cost)
        if found is not None and found.multipliers is not None:
            edges = np.cumsum([len(rows.matrix) for rows in self.rows[:-1]], dtype=np.intp)
            parts = zip(self.rows, np.split(found.multipliers, edges))
            if bends := [r.curvature(own) for r, own in parts if r.curvature and own.any()]:
                found = self._solve(self.cost + sum(bends)) or found
        return (False, None) if found is None else (found.exact, found.d)

    def _solve(self, cost: Array) -> _Solution | None:
        from scipy.linalg.lapack import dpotrf, dtrtri

        size, first = len(self.low), len(self.low) + len(self.guards)
        general = np.vstack([self.bounded, *self.guards, *(r.matrix for r in self.rows)])
        if not math.isfinite(cost.sum() + general.sum()):
            return None
        units = cost.diagonal()[:size] ** -0.5
        factor, trouble = dpotrf(
            cost[:size, :size] * units * units[:, None] + _DAMPING * np.eye(size)
        )
        if trouble:
            return None
        by_move = units[:, None] * dtrtri(factor)[0]  # d = unconstrained + by_move y
        unconstrained = -by_move @ (cost[:size, -1] @ by_move)
        matrix = general[:, :size] @ by_move
        values = general[:, :size] @ unconstrained + general[:, -1]
        zeros = np.zeros(len(general) - size)
        low, high = (np.concatenate([limit, zeros]) - values for limit in (self.low, self.high))
        low[first:] = -np.inf
        groups, kinds, room = self._by_row()
        scales, movable = row_units(np.sqrt(np.einsum("ij,ij->i", matrix, matrix)), groups)
        scales[size:first] /= _GUARD_STIFFNESS
        high[first:][~movable[first:]] = np.inf
        matrix, low, high = matrix / scales[:, None], low / scales, high / scales
        for most, gives in tries(high, room / scales, kinds):
            if (y := shortest(low, most, matrix.__getitem__, matrix.dot, gives)) is None:
                continue
            multipliers = None
            if gives is None and len(y) and any(rows.curvature for rows in self.rows):
                multipliers = (_multipliers(matrix, low, most, y) / scales)[first:]
            return _Solution(unconstrained + by_move[:, : len(y)] @ y, gives is None, multipliers)
        return None

    def _by_row(self) -> tuple[Indices, Indices, Array]:
        """The group, the kind and the room of the bounds, the guards, and then the constraints."""
        own_kinds = np.repeat([BOUND, SOFT], [len(self.low), len(self.guards)])
        return (
            np.concatenate([np.full(len(own_kinds), ALONE), *(r.groups for r in self.rows)]),
            np.concatenate([own_kinds, *(r.kinds for r in self.rows)]),
            np.concatenate([np.zeros(len(own_kinds)), *(r.room for r in self.rows)]),
        )


def _multipliers(matrix: Array, low: Array, high: Array, y: Array) -> Array:
    """m in 2 y = −Mᵀ m, for the rows that are at their upper limit; zero for the others."""
    values, found = matrix @ y, np.zeros(len(matrix))
    active = np.minimum(high - values, values - low) <= _ACTIVE * np.linalg.norm(y)
    found[active] = np.linalg.lstsq(matrix[active].T, -2 * y, rcond=1e-6)[0]
    return np.maximum(found, 0.0)
