"""The conditions for an optimum under a barrier μ, and Newton's step towards them.

    ∇f + Jᵀ y + Aᵀ z = 0        c = 0        g + s = 0        s z = μ

c has the equalities and g ≤ 0 the inequalities, bounds included, with the Jacobians J and A. The
step eliminates s and z. An equality that defines no variable is eliminated too, as J d + c = δ Δy
for a small δ. That changes the step a little and the optimum not at all, and equalities may then
imply each other.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array

from ._evaluation import Evaluation
from ._program import Bounds, Fidelity, summed
from ._riccati import Riccati
from ._scaling import Scaled
from ._solution import RELAXATION
from ._stages import Stages

_FAR_OFF = 1e3


class Direction(NamedTuple):
    v: Array
    y: Array
    s: Array
    z: Array


@dataclass(frozen=True, eq=False)
class Iterate:
    """The variables ``v``. ``y`` and ``c`` go by row, and are zero for all but the equalities."""

    v: Array
    y: Array
    s: Array
    z: Array
    evaluation: Evaluation
    f: float
    c: Array
    g: Array

    @property
    def mu(self) -> float:
        return float(self.s @ self.z) / max(len(self.s), 1)

    @property
    def cost_unit(self) -> float:
        """The cost is scaled to be about 1, but by a guess that may be far off."""
        return min(max(abs(self.f), 1 / _FAR_OFF), _FAR_OFF)

    @property
    def misses(self) -> Array:
        return np.abs(np.concatenate([self.c, self.g + self.s]))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.f + self.misses.sum()))


class Barrier:
    """Of a ``scaled`` program with these bounds on its ``rows``, which are scaled too."""

    def __init__(self, scaled: Scaled, rows: Bounds, stages: Stages) -> None:
        self.scaled, self._riccati = scaled, Riccati(stages)
        low, high = rows.low.copy(), rows.high.copy()
        left_out = stages.defining[low[stages.defining] != high[stages.defining]]
        low[left_out] = high[left_out] = 0.0  # the recursion cannot do without them
        self._is_equality, self._levels = low == high, np.where(low == high, low, 0.0)
        self._is_penalised = self._is_equality.copy()
        self._is_penalised[stages.defining] = False
        # The inequalities are limits on these entries of (rows, variables).
        counts = np.r_[~self._is_equality, stages.moving]
        low, high = np.r_[low, scaled.bounds.low], np.r_[high, scaled.bounds.high]
        below, above = (np.flatnonzero(counts & np.isfinite(side)) for side in (low, high))
        self._entries, self._signs = (
            np.r_[below, above],
            np.repeat([-1.0, 1.0], [len(below), len(above)]),
        )
        self._limits = np.r_[low[below], high[above]]
        self._limits += self._signs * RELAXATION * np.maximum(np.abs(self._limits), 1)
        self._rows, self._size = len(rows.low), len(counts)
        self._leverages: Array | None = None
        self.is_bound = self._entries >= self._rows
        self._penalties, self._stiffness = np.zeros(self._rows), np.zeros(len(self._entries))

    def at(self, v: Array, y: Array, s: Array, z: Array) -> Iterate:
        evaluation = Evaluation(self.scaled.program, self.scaled.placed(v))
        values = self.scaled.values(evaluation)
        c = np.where(self._is_equality, values[:-1] - self._levels, 0.0)
        g = self._signs * (np.concatenate([values[:-1], v])[self._entries] - self._limits)
        return Iterate(v, y, s, z, evaluation, float(values[-1]), c, g)

    def multipliers(self, y: Array, z: Array) -> tuple[Array, Array]:
        """Of the rows and of the variables."""
        both = summed(self._entries, self._signs * z, self._size)
        return both[: self._rows] + y, both[self._rows :]

    def split(self, of_rows: Array, of_bounds: Array) -> tuple[Array, Array]:
        """Those as y and z."""
        z = self._signs * np.r_[of_rows, of_bounds][self._entries]
        return of_rows * self._is_equality, np.where(z > 0, z, 0.0)

    def inside(self, v: Array, slacks: Array) -> Array:
        """Within its bounds by these ``slacks``, or by that share of the room if it is below 1."""
        (low, high), own = self.scaled.bounds, self._entries[self.is_bound] - self._rows
        margins = np.zeros((2, len(v)))
        margins[(self._signs[self.is_bound] > 0).astype(int), own] = slacks[self.is_bound]
        margins *= np.minimum(1, high - low)
        return np.clip(v, low + margins[0], high - margins[1])

    def stationarity(self, point: Iterate) -> Array:
        """The gradient of the Lagrangian. Later steps are taken from this ``point``."""
        self._riccati.linearise(self.scaled.jacobian(point.evaluation))
        return self.scaled.gradient(point.evaluation) + self._pulled(point.y, point.z)

    def _pulled(self, y: Array, z: Array) -> Array:
        of_rows, of_bounds = self.multipliers(y, z)
        return self._riccati.transposed_times(of_rows) + of_bounds

    def curvature(self, point: Iterate) -> Array:
        """The nonzeros of the Lagrangian's Hessian, or of the cost's alone."""
        of_rows = self.multipliers(point.y, point.z)[0] * (
            point.evaluation.fidelity is Fidelity.EXACT
        )
        return self.scaled.hessian(point.evaluation, np.append(of_rows, 1.0))

    def weigh(self, point: Iterate, nonzeros: Array, delta: float) -> None:
        """Set up the Newton system. Bounds get no δ, so that the variables never leave them."""
        hessian = point.evaluation.hessian_structure
        # The recursion subtracts penalties from each other, so none may dwarf the cost by 1e16.
        if self._leverages is None:
            self._leverages = self._riccati.leverages()
        deltas = delta * np.maximum(self._leverages, 1.0)
        self._penalties = self._is_penalised / deltas
        deltas = np.r_[deltas, np.zeros(len(point.v))][self._entries]
        self._stiffness = 1 / (point.s / point.z + deltas)
        both = summed(self._entries, self._stiffness, self._size)
        self._riccati.curve(
            hessian, nonzeros, both[: self._rows] + self._penalties, both[self._rows :]
        )

    def factorise(self, shift: float) -> bool:
        return self._riccati.factorise(shift)

    def direction(self, point: Iterate, stationarity: Array, products: Array | float) -> Direction:
        """The step after which s z = ``products``, and the other conditions hold."""
        c, gaps = point.c, point.g + point.s
        surplus = point.s - products / point.z
        dy, dz = self._penalties * c, self._stiffness * (gaps - surplus)
        step = self._riccati.solve(stationarity + self._pulled(dy, dz), c)
        moves = self._riccati.plain_times(step)
        dy = dy + self._penalties * moves + step.multipliers
        dz += self._stiffness * self._signs * np.concatenate([moves, step.change])[self._entries]
        return Direction(step.change, dy, -surplus - point.s / point.z * dz, dz)
