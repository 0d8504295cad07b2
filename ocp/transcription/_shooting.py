"""The element of a shooting interval: steps of RK4, and the chain rule over their stages."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array, Indices

from ..solvers import Curvature, Pattern, Reuse
from ._derivatives import differentiated

_RK4_NODES = (0.0, 0.5, 0.5, 1.0)
_RK4_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class Flow:
    """A rate dx/dσ with the cost's rate below it. y begins with x; d ends with σ and a step."""

    def __init__(self, y: ca.SX, d: ca.SX, rates: ca.SX) -> None:
        self.nx, self.size = rates.numel() - 1, y.numel()
        self.rates = differentiated(y, d, rates)

    def step(self, y: Array, d: Array, points: Array, clocks: Array) -> Array:
        """The change of x and of the cost. Its stages' arguments go into the last two."""
        h, nx = d[:, -1:], self.nx
        points[:], clocks[:] = y, d
        clocks[:, :, -2] += np.outer(_RK4_NODES, h)
        change, slope = np.zeros((2, len(y), nx + 1))
        for point, clock, node, weight in zip(points, clocks, _RK4_NODES, _RK4_WEIGHTS):
            point[:, :nx] += node * h * slope[:, :nx]
            slope = self.rates.values(point, clock)[0]
            change += weight * h * slope
        return change


class Shooting:
    """x(end of interval) − x_next and the interval's cost, by ``substeps`` steps of RK4.

    Only the flow is differentiated symbolically; the chain rule over the stages is dense linear
    algebra. Differentiating the whole step instead gives a Hessian ten times the size.
    y is the flow's variables followed by x_next.
    """

    def __init__(self, flow: Flow, substeps: int) -> None:
        self.flow, self.substeps, self.rows = flow, substeps, flow.nx
        nx, size = flow.nx, flow.size
        reach = np.eye(size, dtype=int)  # which variables each stage's arguments depend on
        direct = np.zeros((nx + 1, size), dtype=int)
        direct[flow.rates.jacobian_pattern] = 1
        for _ in range(min(nx, 4 * substeps)):
            reach[:nx] = np.minimum(reach[:nx] + direct[:nx] @ reach, 1)
        self._reach = reach
        rows, columns = np.nonzero(np.vstack([reach[:nx], direct[nx:] @ reach]))
        self._places = rows * size + columns
        self.jacobian_pattern = np.r_[rows, :nx], np.r_[columns, size : size + nx]

    def values(self, y: Array, d: Array) -> tuple[Array, Reuse]:
        return self._stepped(y, d, self.substeps)

    def errors(self, y: Array, d: Array) -> tuple[Array, Array]:
        """By halving the steps: the error of each of these intervals, and what it adds up to when
        they follow one another."""
        nx, (values, reuse) = self.flow.nx, self.values(y, d)
        local = (self._stepped(y, d, 2 * self.substeps)[0] - values)[:, :nx] * 16 / 15
        slopes, (rows, columns) = np.zeros((len(y), nx + 1, y.shape[1])), self.jacobian_pattern
        slopes[:, rows, columns] = self.jacobian(y, d, reuse)[0]
        total = local.copy()
        for k in range(1, len(y)):
            total[k] += slopes[k, :nx, :nx] @ total[k - 1]
        return local, total

    def _stepped(self, y: Array, d: Array, substeps: int) -> tuple[Array, Reuse]:
        nx, size, count = self.flow.nx, self.flow.size, len(y)
        point, clock = y[:, :size].copy(), d.copy()
        clock[:, -1] /= substeps
        points = np.empty((substeps, 4, count, size))
        clocks = np.empty((substeps, 4, *d.shape))
        cost = np.zeros(count)
        for step in range(substeps):
            change = self.flow.step(point, clock, points[step], clocks[step])
            point[:, :nx] += change[:, :nx]
            cost += change[:, nx]
            clock[:, -2] += clock[:, -1]
        stages = points.reshape(-1, size), clocks.reshape(-1, d.shape[1])
        return np.column_stack([point[:, :nx] - y[:, size:], cost]), stages

    def jacobian(self, y: Array, d: Array, reuse: Reuse) -> tuple[Array, Reuse]:
        nx, size, count = self.flow.nx, self.flow.size, len(y)
        h = d[:, -1, None, None] / self.substeps
        points, clocks = reuse
        local, of_rates = self.flow.rates.dense_jacobian(points, clocks)
        local = local.reshape(-1, count, nx + 1, size)
        local *= h
        chains = np.empty((len(local), count, size, size))  # ∂(stage arguments)/∂y
        chains[:, :, nx:] = np.eye(size)[nx:]
        total = np.zeros((count, nx + 1, size))
        total[:, :nx, :nx] = np.eye(nx)
        for step in range(self.substeps):
            start, slope = total[:, :nx].copy(), total
            for stage, (node, weight) in enumerate(zip(_RK4_NODES, _RK4_WEIGHTS), 4 * step):
                np.add(start, node * slope[:, :nx] if node else 0.0, out=chains[stage, :, :nx])
                slope = local[stage] @ chains[stage] if stage else local[0]
                total += weight * slope
        nonzeros = np.full((count, len(self._places) + nx), -1.0)
        nonzeros[:, :-nx] = total.reshape(count, -1).take(self._places, axis=1)
        return nonzeros, (points, clocks, local, chains, *of_rates)

    @property
    def hessian_pattern(self) -> Pattern:
        return self._exact.hessian_pattern

    def hessian(self, y: Array, d: Array, weights: Array, reuse: Reuse) -> Array:
        return self._exact.hessian(y, d, weights, reuse)

    @cached_property
    def _exact(self) -> _Chained:
        return _Chained(self.flow.rates, self._reach, self.flow.nx, self.substeps)

    @cached_property
    def gauss_newton(self) -> Curvature:
        rates = self.flow.rates
        if rates.gauss_newton is rates:
            return self
        return _Chained(rates.gauss_newton, self._reach, self.flow.nx, self.substeps)


class _Chained:
    """The Hessian of an interval, from the ``curvature`` of the flow at each stage."""

    def __init__(self, curvature: Curvature, reach: Indices, nx: int, substeps: int) -> None:
        self._curvature, self._substeps = curvature, substeps
        bent = np.zeros(reach.shape)
        bent[curvature.hessian_pattern] = 1
        rows, columns = np.nonzero(np.triu(reach.T @ (bent + bent.T) @ reach))
        self.hessian_pattern: Pattern = rows, columns
        # Only what is bent goes through the chain rule, and most of that by its square alone.
        own_rows, own_columns = curvature.hessian_pattern
        is_mixed = np.zeros(len(reach), dtype=bool)
        for side in (own_rows, own_columns):
            is_mixed[side[own_rows != own_columns]] = True
        self._of_mixed = np.flatnonzero(is_mixed[own_rows])
        self._of_squares = np.flatnonzero(~is_mixed[own_rows] & (own_rows < nx))
        self._of_direct = np.flatnonzero(~is_mixed[own_rows] & (own_rows >= nx))
        self._chained = np.r_[np.flatnonzero(is_mixed), own_rows[self._of_squares]]
        among_mixed = np.cumsum(is_mixed) - 1
        self._mixed = (
            among_mixed[own_rows[self._of_mixed]],
            among_mixed[own_columns[self._of_mixed]],
        )

    def hessian(self, y: Array, d: Array, weights: Array, reuse: Reuse) -> Array:
        points, clocks, local, chains, *of_rates = reuse
        stages, count, _, size = chains.shape
        adjoints = self._adjoints(local, weights) * (d[:, -1, None] / self._substeps)
        adjoints = adjoints.reshape(stages * count, -1)
        nonzeros = self._curvature.hessian(points, clocks, adjoints, tuple(of_rates))
        nonzeros = nonzeros.reshape(stages, count, -1).swapaxes(0, 1)
        mixed, (rows, columns) = len(self._chained) - len(self._of_squares), self._mixed
        left = chains.swapaxes(0, 1)[:, :, self._chained]
        right, block = np.empty(left.shape), np.zeros((count, stages, mixed, mixed))
        block[:, :, rows, columns] = block[:, :, columns, rows] = nonzeros[:, :, self._of_mixed]
        np.matmul(block, left[:, :, :mixed], out=right[:, :, :mixed])
        np.multiply(
            nonzeros[:, :, self._of_squares, None], left[:, :, mixed:], out=right[:, :, mixed:]
        )
        shape = count, stages * len(self._chained), size
        total = left.reshape(shape).swapaxes(1, 2) @ right.reshape(shape)
        direct = self._curvature.hessian_pattern[0][self._of_direct]
        total[:, direct, direct] += nonzeros[:, :, self._of_direct].sum(axis=1)
        rows, columns = self.hessian_pattern
        return total.reshape(count, -1).take(rows * size + columns, axis=1)

    def _adjoints(self, local: Array, weights: Array) -> Array:
        """Of each stage's slope."""
        count, nx = len(weights), weights.shape[1] - 1
        adjoints, weights = np.empty((len(local), count, nx + 1)), weights.copy()
        for step in reversed(range(self._substeps)):
            carried, gathered = np.zeros((count, nx)), np.zeros((count, nx))
            for i in reversed(range(4)):
                adjoint = adjoints[4 * step + i]
                adjoint[:] = _RK4_WEIGHTS[i] * weights
                adjoint[:, :nx] += carried
                pulled = (adjoint[:, None, :] @ local[4 * step + i, :, :, :nx])[:, 0]
                carried = _RK4_NODES[i] * pulled
                gathered += pulled
            weights[:, :nx] += gathered
        return adjoints
