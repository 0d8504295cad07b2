"""A sparse nonlinear program put together from pieces.

One vector w holds the variables and the constants alike, so a new parameter value or initial
state is a change of numbers, not of structure.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hybrid_models.core.checks import Array, Indices

Pattern = tuple[Indices, Indices]


class Piece(Protocol):
    rows: int
    jacobian_pattern: Pattern
    hessian_pattern: Pattern

    def values(self, y: Array, d: Array) -> tuple[Array, Any]:
        """The outputs, and whatever ``jacobian`` can reuse."""

    def jacobian(self, y: Array, d: Array, reuse: Any) -> tuple[Array, Any]:
        """The Jacobian's nonzeros, and whatever ``hessian`` can reuse."""

    def hessian(self, y: Array, d: Array, weights: Array, reuse: Any) -> Array:
        """The nonzeros of the Hessian of weights · outputs."""


@dataclass
class Block:
    """A piece applied at several points, whose arguments are entries of w, a row per point."""

    piece: Piece
    y: Indices
    d: Indices
    low: Array  # (points, rows)
    high: Array
    texts: Sequence[str]  # per row, in the user's words
    phase: int
    fractions: Array  # per point, how far through the phase
    junction: int | None = None  # for blocks at a phase's end: which meeting of two phases
    first_row: int = 0

    @property
    def row_numbers(self) -> Indices:
        return self.first_row + np.arange(self.low.size).reshape(self.low.shape)


class _Group:
    """All the blocks that share a piece, evaluated in one call."""

    def __init__(self, blocks: Sequence[Block], cost_row: int) -> None:
        self.piece = blocks[0].piece
        self.y, self.d = (np.vstack([getattr(b, part) for b in blocks]) for part in "yd")
        rows = np.vstack([block.row_numbers for block in blocks])
        self.outputs = np.column_stack([rows, np.full(len(rows), cost_row)])


class Program:
    """Constraint rows, with the cost as one more row below them."""

    def __init__(self, blocks: Sequence[Block], free: Indices, w: Array) -> None:
        self.blocks, self.free, self.w = blocks, free, w
        self.rows = 0
        by_piece: dict[int, list[Block]] = {}
        for block in blocks:
            block.first_row = self.rows
            self.rows += block.low.size
            by_piece.setdefault(id(block.piece), []).append(block)
        self._groups = groups = [_Group(members, self.rows) for members in by_piece.values()]
        self._outputs = np.concatenate([group.outputs.ravel() for group in groups])

        position = np.full(len(w), -1)
        position[free] = np.arange(size := len(free))
        rows = _flat([g.outputs[:, g.piece.jacobian_pattern[0]] for g in groups])
        columns = position[_flat([g.y[:, g.piece.jacobian_pattern[1]] for g in groups])]
        of_cost = rows == self.rows
        self._jacobian = _Sparse(rows, np.where(of_cost, -1, columns), self.rows, size)
        self._gradient = np.flatnonzero(of_cost & (columns >= 0))
        self._gradient_columns = columns[self._gradient]
        first, second = (
            position[_flat([g.y[:, g.piece.hessian_pattern[k]] for g in groups])] for k in (0, 1)
        )
        self._hessian = _Sparse(np.minimum(first, second), np.maximum(first, second), size, size)
        # Where one variable fills two places of a piece, both mixed terms land on the diagonal.
        mixed = [np.tile(np.not_equal(*g.piece.hessian_pattern), len(g.y)) for g in groups]
        self._hessian_factor = 1.0 + (_flat(mixed) & (first == second))
        self.jacobian_structure = self._jacobian.structure
        self.hessian_structure = self._hessian.structure
        self.forget()

    def forget(self) -> None:
        """Drop what was computed at the last point; needed when constants in w change."""
        self._point: Array | None = None

    def bounds(self) -> tuple[Array, Array]:
        return _flat([b.low for b in self.blocks]), _flat([b.high for b in self.blocks])

    def values(self, point: Array) -> Array:
        if self._point is None or not np.array_equal(point, self._point):
            self._point, self.w[self.free] = point.copy(), point
            self._arguments = [(self.w[g.y], self.w[g.d]) for g in self._groups]
            self._forward = [g.piece.values(*a) for g, a in zip(self._groups, self._arguments)]
            outputs = _flat([values for values, _ in self._forward])
            self._values = np.bincount(self._outputs, outputs, self.rows + 1)
            self._first: list[tuple[Array, Any]] | None = None
        return self._values

    def _first_derivatives(self, point: Array) -> list[tuple[Array, Any]]:
        self.values(point)
        if self._first is None:
            self._first = [
                group.piece.jacobian(*arguments, reuse)
                for group, arguments, (_, reuse) in zip(
                    self._groups, self._arguments, self._forward
                )
            ]
            self._nonzeros = _flat([nonzeros for nonzeros, _ in self._first])
        return self._first

    def gradient(self, point: Array) -> Array:
        self._first_derivatives(point)
        return np.bincount(self._gradient_columns, self._nonzeros[self._gradient], len(point))

    def jacobian(self, point: Array) -> Array:
        self._first_derivatives(point)
        return self._jacobian.gather(self._nonzeros)

    def hessian(self, point: Array, weights: Array) -> Array:
        first = self._first_derivatives(point)
        parts = [
            group.piece.hessian(*arguments, weights[group.outputs], reuse)
            for group, arguments, (_, reuse) in zip(self._groups, self._arguments, first)
            if len(group.piece.hessian_pattern[0])
        ]
        return self._hessian.gather(_flat([np.empty(0), *parts]) * self._hessian_factor)


class _Sparse:
    """Sums scattered entries into compressed columns. Those with a negative index are dropped."""

    def __init__(self, rows: Indices, columns: Indices, height: int, width: int) -> None:
        self._kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        keys = columns[self._kept] * (height + 1) + rows[self._kept]
        unique, self._slots = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(unique // (height + 1), np.arange(width + 1))
        self.structure = height, width, starts.tolist(), (unique % (height + 1)).tolist()
        self._count = len(unique)

    def gather(self, entries: Array) -> Array:
        return np.bincount(self._slots, entries[self._kept], self._count)


def _flat(arrays: Sequence[Any]) -> Any:
    return np.concatenate([array.ravel() for array in arrays])
