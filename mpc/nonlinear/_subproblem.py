"""The quadratic program of one iteration.

    least (d, 1)ᵀ cost (d, 1)   with   low ≤ d ≤ high,   guards (d, 1) = 0,   rows (d, 1) ≤ 0

With the cost's Cholesky factor it becomes the search for a shortest vector, as in the linear MPC.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

from ..laws import FAINT
from ..tracker import BOUND, HARD, SOFT, shortest

_GUARD_STIFFNESS = 100.0  # an event's guard gives way later than a soft constraint
_DAMPING = 1e-11  # of each unknown's own cost


class Rows(NamedTuple):
    """Constraints of one mode. ``numbers`` says which each row is of; ``room`` is what it gains
    when it is relaxed."""

    mode: str
    matrix: Array
    numbers: Indices
    kinds: Indices
    room: Array


@dataclass
class Subproblem:
    cost: Array
    low: Array
    high: Array
    guards: list[Array] = field(default_factory=list)
    rows: list[Rows] = field(default_factory=list)

    def solve(self) -> tuple[bool, Array | None]:
        """Whether no row had to give way, and d."""
        from scipy.linalg.lapack import dpotrf, dtrtri

        size, events = len(self.low), len(self.guards)
        if not size:
            return True, np.zeros(0)
        general = np.vstack([np.empty((0, size + 1)), *self.guards, *(r.matrix for r in self.rows)])
        if not (np.isfinite(self.cost).all() and np.isfinite(general).all()):
            return False, None
        units = self.cost.diagonal()[:size] ** -0.5
        hessian = self.cost[:size, :size] * units * units[:, None] + _DAMPING * np.eye(size)
        factor, trouble = dpotrf(hessian)
        if trouble:
            return False, None
        by_move = units[:, None] * dtrtri(factor)[0]  # d = unconstrained + by_move y
        unconstrained = -by_move @ (self.cost[:size, -1] @ by_move)
        matrix = np.vstack([by_move, general[:, :size] @ by_move])
        values = general[:, :size] @ unconstrained + general[:, -1]
        low = np.concatenate([self.low - unconstrained, -values])
        high = np.concatenate([self.high - unconstrained, -values])
        low[size + events :] = -np.inf
        lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
        scales = self._scales(lengths)
        high[size + events :][~(lengths > FAINT * scales)[size + events :]] = np.inf
        matrix, low, high = matrix / scales[:, None], low / scales, high / scales
        room = np.concatenate([np.zeros(size + events), *(r.room for r in self.rows)]) / scales
        kinds = np.concatenate([[BOUND] * size + [SOFT] * events, *(r.kinds for r in self.rows)])
        tries: list[tuple[Array, Mask | None]] = [(high, None)] + [(high + room, None)] * bool(
            self.rows
        )
        tries += [(high, kinds >= kind) for kind in (SOFT, HARD) if (kinds == kind).any()]
        for most, gives in tries:
            y = shortest(low, most, matrix.__getitem__, matrix.dot, gives)
            if y is not None:
                return gives is None, unconstrained + by_move[:, : len(y)] @ y
        return False, None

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
