"""Symbolic solutions of the small linear systems of mechanics."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import casadi as ca
import numpy as np

from ...errors import ArgumentError

# A pivot d becomes d + limit⁵ / (d + rounding)⁴. Each is a share of its diagonal entry, plus one
# of the trace for a row that is itself nothing but rounding.
_LIMIT, _ROUNDING = (3e-13, 1e-22), (1e-14, 1e-28)


def refuse_empty_rows(matrix: ca.SX, what: str) -> None:
    if len(set(ca.sparsify(matrix).row())) < matrix.size1():
        raise ArgumentError(
            f"The {what} is singular: every coordinate needs kinetic energy, and every contact "
            "coordinate must move with q."
        )


class Factor(Protocol):
    """M⁻¹ is ``backward`` after ``divided`` after ``forward``. ``sizes`` are like M's diagonal."""

    sizes: ca.SX

    def forward(self, right: ca.SX) -> ca.SX: ...

    def divided(self, right: ca.SX) -> ca.SX: ...

    def backward(self, right: ca.SX) -> ca.SX: ...


class MassFactor:
    """M = L D Lᵀ, which takes far fewer operations than a general solve.

    Coordinates that are coupled to the fewest others go first. In a tree those are the leaves, and
    L is then as sparse as M.
    """

    def __init__(self, mass: ca.SX) -> None:
        matrix = ca.sparsify(ca.triu2symm(ca.triu(mass)))
        self.sizes = ca.diag(matrix)
        refuse_empty_rows(self.sizes, "mass matrix")
        self._order = np.argsort(np.diff(matrix.colind()), kind="stable").tolist()
        self._pivots, upper, _ = ca.ldl(matrix[self._order, self._order], False)
        self._down, self._up = _substitutions(upper), _substitutions(upper.T)[::-1]

    def forward(self, right: ca.SX) -> ca.SX:
        """L⁻¹ ``right``."""
        return _substituted(self._down, ca.sparsify(right[self._order, :]))

    def divided(self, right: ca.SX) -> ca.SX:
        """D⁻¹ ``right``."""
        return right / ca.repmat(self._pivots, 1, right.size2())

    def backward(self, right: ca.SX) -> ca.SX:
        """L⁻ᵀ ``right``."""
        return ca.densify(_substituted(self._up, right)[np.argsort(self._order).tolist(), :])


_Substitution = tuple[int, list[int], ca.SX]  # a row, the rows that it needs, and their factors


def _substitutions(triangle: ca.SX) -> list[_Substitution]:
    columns = enumerate(ca.horzsplit(triangle))
    return [(i, column.row(), column.nz[:].T) for i, column in columns if column.nnz()]


def _substituted(steps: list[_Substitution], right: ca.SX) -> ca.SX:
    if not steps:
        return right
    rows = ca.vertsplit(right)
    for i, needed, factors in steps:
        rows[i] -= factors @ ca.vertcat(*(rows[k] for k in needed))
    return ca.vertcat(*rows)


def solve_semidefinite(matrix: ca.SX, right: ca.SX) -> ca.SX:
    """By LDLᵀ. In a pose where a row follows from those before it, that row gives way, with no
    branch in the formula. Elsewhere nothing changes but the last digits."""
    if matrix.is_scalar():
        return right / matrix
    diagonal, trace = ca.densify(ca.diag(matrix)), ca.trace(matrix)

    def safe(pivot: ca.SX, row: int) -> ca.SX:
        limit, rounding = (
            own * diagonal[row] + whole * trace for own, whole in (_LIMIT, _ROUNDING)
        )
        return pivot + limit * (limit / (pivot + rounding)) ** 4

    return _eliminated(matrix, right, safe, symmetric=True)


def solve_in_order(matrix: ca.SX, right: ca.SX) -> ca.SX:
    """By LU with no exchange of rows, for a matrix whose symmetric part is definite."""
    return _eliminated(matrix, right, lambda pivot, _: pivot, symmetric=False)


def _eliminated(
    matrix: ca.SX, right: ca.SX, pivot_of: Callable[[ca.SX, int], ca.SX], symmetric: bool
) -> ca.SX:
    count, rows = matrix.size1(), []
    rest = ca.densify(ca.horzcat(matrix, right))
    for k in range(count):
        rows.append(rest[0, 1:] / pivot_of(rest[0, 0], k))
        if left := count - k - 1:
            below = rest[0, 1 : 1 + left].T if symmetric else rest[1:, 0]
            rest = rest[1:, 1:] - below @ rows[-1]
    solution = rows.pop()
    for row in reversed(rows):
        known = solution.size1()
        solution = ca.vertcat(row[:, known:] - row[:, :known] @ solution, solution)
    return solution
