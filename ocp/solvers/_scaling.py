"""A program in units in which everything is about 1. IPOPT's tolerances are absolute."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array

from ._evaluation import Evaluation
from ._program import Bounds, Program, Sparse
from ._solution import Solution


class Units(NamedTuple):
    """An entry of w is ``centre + size * v`` for the solver's v. ``rows`` ends with the cost."""

    centres: Array
    sizes: Array
    rows: Array


class Scaled:
    """``program`` with the constants of w, and with ``bounds`` on all of w."""

    def __init__(self, program: Program, w: Array, bounds: Bounds, units: Units) -> None:
        self.program, self.row_units, free = program, units.rows, program.free
        self._centres, self.sizes = units.centres[free], units.sizes[free]
        self.bounds = Bounds(self.point(bounds.low), self.point(bounds.high))
        pinned = bounds.low[free] == bounds.high[free]
        self._w, self._moving = w.copy(), ~pinned
        self._w[free[pinned]] = bounds.low[free[pinned]]
        self._moves = moves = self.sizes * ~pinned
        jacobian = program.jacobian
        self._of_gradient = moves / units.rows[-1]
        self._of_jacobian = moves[jacobian.columns] / units.rows[jacobian.rows]
        self._of_hessians: dict[Sparse, Array] = {}

    def point(self, w: Array) -> Array:
        return (w[self.program.free] - self._centres) / self.sizes

    def placed(self, point: Array) -> Array:
        """The whole w for the solver's ``point``."""
        w = self._w.copy()
        w[self.program.free[self._moving]] = (self._centres + self.sizes * point)[self._moving]
        self.program.combinations.fill(w)
        return w

    def row_bounds(self, rows: Bounds) -> Bounds:
        return Bounds(rows.low / self.row_units[:-1], rows.high / self.row_units[:-1])

    def multipliers(self, solution: Solution) -> tuple[Array, Array]:
        """Of the rows and of the bounds, in the solver's units."""
        per_bound, per_row = self.own_multipliers(1.0, 1.0)
        return solution.row_multipliers / per_row, solution.bound_multipliers / per_bound

    def own_multipliers(
        self, of_rows: Array | float, of_bounds: Array | float
    ) -> tuple[Array, Array]:
        """The other way, and in the order of a ``Solution``."""
        of_cost = self.row_units[-1]
        return of_bounds * (of_cost / self.sizes), of_rows * (of_cost / self.row_units[:-1])

    def values(self, evaluation: Evaluation) -> Array:
        return evaluation.values / self.row_units

    def gradient(self, evaluation: Evaluation) -> Array:
        return _times(evaluation.gradient(), self._of_gradient)

    def jacobian(self, evaluation: Evaluation) -> Array:
        return _times(evaluation.jacobian(), self._of_jacobian)

    def hessian(self, evaluation: Evaluation, weights: Array) -> Array:
        hessian = evaluation.hessian_structure
        if hessian not in self._of_hessians:
            self._of_hessians[hessian] = self._moves[hessian.rows] * self._moves[hessian.columns]
        nonzeros = evaluation.hessian(weights / self.row_units)
        return _times(nonzeros, self._of_hessians[hessian])


def _times(derivatives: Array, factors: Array) -> Array:
    """A pinned variable needs no derivative, so one that is NaN there does no harm."""
    products = derivatives * factors
    return products if np.isfinite(products.sum()) else np.where(factors, products, 0.0)
