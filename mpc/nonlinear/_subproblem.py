"""The quadratic program of one iteration.

    least (d, 1)ᵀ cost (d, 1)   with   low ≤ bounded (d, 1) ≤ high,
                                       guards (d, 1) = 0,   rows (d, 1) ≤ 0

With the cost's Cholesky factor it becomes the search for a shortest vector, as in the linear MPC.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

from ..laws import FAINT
from ..tracker import BOUND, HARD, SOFT, shortest

_GUARD_STIFFNESS = 100.0  # an event's guard gives way later than a soft constraint
_ACTIVE = 1e-7  # of the solution's length: a row with less room is at its limit
_DAMPING = 1e-11  # of each unknown's own cost


class Rows(NamedTuple):
    """Constraints of one mode. ``numbers`` says which each row is of; ``room`` is what it gains
    when it is relaxed. ``curvature`` gives, from their multipliers, the cost of their bends."""

    mode: str
    matrix: Array
    numbers: Indices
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
            parts = np.split(
                found.multipliers,
                np.cumsum([len(r.matrix) for r in self.rows[:-1]]).astype(np.intp),
            )
            bends = [
                r.curvature(own) for r, own in zip(self.rows, parts) if r.curvature and own.any()
            ]
            found = self._solve(self.cost + sum(bends)) or found if bends else found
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
        lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
        scales = self._scales(lengths)
        low[first:], high[first:][~(lengths > FAINT * scales)[first:]] = -np.inf, np.inf
        matrix, low, high = matrix / scales[:, None], low / scales, high / scales
        for most, gives in self._tries(high, scales):
            if (y := shortest(low, most, matrix.__getitem__, matrix.dot, gives)) is None:
                continue
            multipliers = None
            if gives is None and len(y) and any(rows.curvature for rows in self.rows):
                multipliers = (_multipliers(matrix, low, most, y) / scales)[first:]
            return _Solution(unconstrained + by_move[:, : len(y)] @ y, gives is None, multipliers)
        return None

    def _tries(self, high: Array, scales: Array) -> Iterator[tuple[Array, Mask | None]]:
        """Upper limits, and the rows that may give way: exact, relaxed, softened, infeasible."""
        yield high, None
        size, events = len(self.low), len(self.guards)
        if self.rows:
            room = np.concatenate([np.zeros(size + events), *(r.room for r in self.rows)])
            yield high + room / scales, None
        kinds = np.concatenate([[BOUND] * size + [SOFT] * events, *(r.kinds for r in self.rows)])
        yield from ((high, kinds >= kind) for kind in (SOFT, HARD) if kind in kinds)

    def _scales(self, lengths: Array) -> Array:
        """A constraint's rows are measured by the longest of them, and other rows by their own."""
        first = len(self.low) + len(self.guards)
        scales = lengths.copy()
        scales[len(self.low) : first] /= _GUARD_STIFFNESS
        if self.rows:
            modes = [rows.mode for rows in self.rows]
            groups = np.concatenate(
                [r.numbers * len(modes) + modes.index(r.mode) for r in self.rows]
            )
            longest = np.zeros(groups.max(initial=0) + 1)
            np.maximum.at(longest, groups, lengths[first:])
            scales[first:] = longest[groups]
        return np.where(scales > 0, scales, 1.0)


def _multipliers(matrix: Array, low: Array, high: Array, y: Array) -> Array:
    """m in 2 y = −Mᵀ m, for the rows that are at their upper limit; zero for the others."""
    values, found = matrix @ y, np.zeros(len(matrix))
    active = np.minimum(high - values, values - low) <= _ACTIVE * np.linalg.norm(y)
    found[active] = np.linalg.lstsq(matrix[active].T, -2 * y, rcond=1e-6)[0]
    return np.maximum(found, 0.0)
