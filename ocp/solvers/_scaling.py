"""A program with its times in another unit. IPOPT's tolerances and its pushes off bounds are
absolute, and would swamp a phase of microseconds."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hybrid_models.core.arrays import Array

from ._program import Evaluation, Pattern, Program, Structure

_SECONDS_SUIT = (0.02, 100.0)


def time_unit(durations: Sequence[float]) -> float:
    longest = max(durations)
    usual = not longest > 0 or _SECONDS_SUIT[0] <= longest <= _SECONDS_SUIT[1]
    return 1.0 if usual else 10.0 ** round(math.log10(longest))


class Scaled:
    """The entries ``times`` of w, the rows in those alone, and the cost are in ``unit``."""

    def __init__(self, program: Program, times: Sequence[int], unit: float) -> None:
        self.program, is_time = program, np.isin(program.free, times)
        self.units = np.where(is_time, unit, 1.0)
        rows, columns = _entries(program.jacobian.structure)
        self.row_units = np.append(np.where(np.isin(range(program.rows), rows), unit, 1.0), unit)
        self.row_units[rows[~is_time[columns]]] = 1.0
        self._of_jacobian = self.units[columns] / self.row_units[rows]
        self._of_hessian = np.prod(
            self.units[np.array(_entries(program.hessian.structure))], axis=0
        )

    def at(self, w: Array, point: Array) -> Evaluation:
        """The program with the constants of w, at a ``point`` in these units."""
        return Evaluation(self.program, self.placed(w, point))

    def placed(self, w: Array, point: Array) -> Array:
        moved = w.copy()
        moved[self.program.free] = point * self.units
        return moved

    def values(self, evaluation: Evaluation) -> Array:
        return evaluation.values / self.row_units

    def gradient(self, evaluation: Evaluation) -> Array:
        return evaluation.gradient() * self.units / self.row_units[-1]

    def jacobian(self, evaluation: Evaluation) -> Array:
        return evaluation.jacobian() * self._of_jacobian

    def hessian(self, evaluation: Evaluation, weights: Array) -> Array:
        return evaluation.hessian(weights / self.row_units) * self._of_hessian


def _entries(structure: Structure) -> Pattern:
    """The row and the column of each nonzero."""
    _, width, starts, rows = structure
    return np.array(rows, dtype=np.intp), np.repeat(np.arange(width), np.diff(starts))
