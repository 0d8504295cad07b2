"""The quadratic program of one iteration.

    least (d, 1)ᵀ cost (d, 1)   with   low ≤ bounded (d, 1) ≤ high,
                                       guards (d, 1) = 0,   rows (d, 1) ≤ 0

With the cost's Cholesky factor it becomes the search for a shortest vector, as in the linear MPC.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices
from ocp.riccati import solve_definite

from ..tracker import (
    ALONE,
    BOUND,
    HARD_ON_INPUTS,
    NO_KIND,
    SOFT,
    Curves,
    Cutter,
    LinearRows,
    row_units,
    tries,
)

# A guard gives way less than a soft constraint. So does a rate's bound: the coarse grid may miss it
# by a little, and the cost must not make that much.
_STIFFNESS = 100.0
_DAMPING = 1e-11  # of each unknown's own cost


class Rows(NamedTuple):
    """Constraints of one mode. ``groups`` says which each row is of; ``room`` is what it gains
    when it is relaxed."""

    matrix: Array
    groups: Indices
    kinds: Indices
    room: Array


@dataclass
class Subproblem:
    cost: Array
    bounded: Array
    low: Array
    high: Array
    guards: list[Array] = field(default_factory=list)
    rows: list[Rows] = field(default_factory=list)
    curves: list[Curves] = field(default_factory=list)

    def solve(self, lead: Array | None) -> tuple[bool, Array | None]:
        """Whether no row had to give way, and d. If no row binds, the first input is ``lead`` more
        than the cost asks for."""
        from scipy.linalg.lapack import dpotrf, dtrtri

        cost, size, first = self.cost, len(self.low), len(self.low) + len(self.guards)
        if not size:
            return True, np.zeros(0)
        general = np.vstack([self.bounded, *self.guards, *(r.matrix for r in self.rows)])
        if not math.isfinite(cost.sum() + general.sum()):
            return False, None
        units = cost.diagonal()[:size] ** -0.5
        factor, trouble = dpotrf(
            cost[:size, :size] * units * units[:, None] + _DAMPING * np.eye(size)
        )
        if trouble:
            return False, None
        by_move = units[:, None] * dtrtri(factor)[0]  # d = unconstrained + by_move y
        unconstrained = -by_move @ (cost[:size, -1] @ by_move)
        if lead is not None and len(lead):
            first_input = by_move[: len(lead)]
            unconstrained += by_move @ (
                solve_definite(first_input @ first_input.T, first_input).T @ lead
            )
        matrix = general[:, :size] @ by_move
        values = general[:, :size] @ unconstrained + general[:, -1]
        zeros = np.zeros(len(general) - size)
        low, high = (np.concatenate([limit, zeros]) - values for limit in (self.low, self.high))
        low[first:] = -np.inf
        groups, kinds, room = self._by_row()
        lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
        scales, movable, longest = row_units(lengths, groups)
        scales[size:first] /= _STIFFNESS
        scales[first:][kinds[first:] == HARD_ON_INPUTS] /= _STIFFNESS
        high[first:][~movable[first:]] = np.inf
        matrix, low = matrix / scales[:, None], low / scales
        cutter = Cutter(self.curves, longest, unconstrained, by_move)
        for most, yielding, relaxed in tries(high / scales, room / scales, kinds):
            rows = LinearRows(size, low, most, kinds, matrix.__getitem__, matrix.dot)
            if (y := cutter.shortest(rows, yielding, relaxed)) is not None:
                return yielding == NO_KIND, unconstrained + by_move @ y
        return False, None

    def _by_row(self) -> tuple[Indices, Indices, Array]:
        """The group, the kind and the room of the bounds, the guards, and then the constraints."""
        own_kinds = np.repeat([BOUND, SOFT], [len(self.low), len(self.guards)])
        return (
            np.concatenate([np.full(len(own_kinds), ALONE), *(r.groups for r in self.rows)]),
            np.concatenate([own_kinds, *(r.kinds for r in self.rows)]),
            np.concatenate([np.zeros(len(own_kinds)), *(r.room for r in self.rows)]),
        )
