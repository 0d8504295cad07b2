"""The element of a shooting interval: steps of RK4, and the chain rule over their stages."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hybrid_models.core.arrays import Array

from ...solvers import Derivatives, Fidelity, Pattern, Reuse
from ._derivatives import Implicit
from ._flow import RK4_NODES, RK4_WEIGHTS, Flow

_Jacobian = Callable[[Array, Array, Reuse], tuple[Array, Reuse]]  # as dense matrices

_SHORT_STEPS = 3  # to an interval: so many are short enough for one Jacobian each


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
        self.reach = reach
        self._cheaper: dict[Fidelity, Derivatives] = {}
        rows, columns = np.nonzero(np.vstack([reach[:nx], direct[nx:] @ reach]))
        self._places = rows * size + columns
        self.jacobian_pattern = np.r_[rows, :nx], np.r_[columns, size : size + nx]

    def values(self, y: Array, d: Array) -> tuple[Array, Reuse]:
        return self._stepped(y, d, self.substeps)

    def errors(self, y: Array, d: Array, slight: Array | float = 0.0) -> tuple[Array, Array]:
        """By halving the steps: the error of each of these intervals, and what it adds up to when
        they follow one another. Errors whose plain sum is ``slight`` are only summed."""
        nx, (values, reuse) = self.flow.nx, self.values(y, d)
        local = (self._stepped(y, d, 2 * self.substeps)[0] - values)[:, :nx] * 16 / 15
        if (np.abs(local).sum(axis=0) < slight).all():
            return local, local.cumsum(axis=0)
        slopes, (rows, columns) = np.zeros((len(y), nx + 1, y.shape[1])), self.jacobian_pattern
        slopes[:, rows, columns] = self.derivatives(Fidelity.SKETCH).jacobian(y, d, reuse)[0]
        total = local.copy()
        for k in range(1, len(y)):
            total[k] += slopes[k, :nx, :nx] @ total[k - 1]
        return local, total

    def _stepped(self, y: Array, d: Array, substeps: int) -> tuple[Array, Reuse]:
        """What is left for the derivatives goes by stage, then by step, then by interval."""
        nx, size, count = self.flow.nx, self.flow.size, len(y)
        point, clock = y[:, :size].copy(), d.copy()
        clock[:, -1] /= substeps
        points, clocks = np.empty((4, substeps, count, size)), np.empty((4, substeps, *d.shape))
        cost, left = np.zeros(count), []
        for step in range(substeps):
            change, by_stage = self.flow.step(point, clock, points[:, step], clocks[:, step])
            point[:, :nx] += change[:, :nx]
            cost += change[:, nx]
            clock[:, -2] += clock[:, -1]
            left.append(by_stage)
        of_rates = map(np.concatenate, zip(*(own for stage in zip(*left) for own in stage)))
        stages = points.reshape(-1, size), clocks.reshape(-1, d.shape[1]), *of_rates
        return np.column_stack([point[:, :nx] - y[:, size:], cost]), stages

    def jacobian(self, y: Array, d: Array, reuse: Reuse) -> tuple[Array, Reuse]:
        return self.chained(self.flow.rates.dense_jacobian, d, reuse)

    def chained(self, of_flow: _Jacobian, d: Array, reuse: Reuse) -> tuple[Array, Reuse]:
        """The Jacobian, from that of the flow at each stage."""
        nx, size, count = self.flow.nx, self.flow.size, len(d)
        points, clocks, *left = reuse
        local, of_rates = of_flow(points, clocks, tuple(left))
        local = local.reshape(4, self.substeps, count, nx + 1, size)
        h = d[:, -1, None, None] / self.substeps
        chains = np.empty((4, self.substeps, count, nx, size))  # ∂(a stage's state)/∂y
        total = np.zeros((count, nx + 1, size))
        total[:, :nx, :nx] = np.eye(nx)
        for step in range(self.substeps):
            chain, slopes = chains[:, step], np.empty((4, count, nx + 1, size))
            chain[0] = total[:, :nx]
            for stage, (node, own) in enumerate(zip(RK4_NODES, local[:, step])):
                if stage:
                    np.multiply(slopes[stage - 1, :, :nx], node * h, out=chain[stage])
                    chain[stage] += chain[0]
                if stage or step:
                    np.matmul(own[:, :, :nx], chain[stage], out=slopes[stage])
                    slopes[stage, :, :, nx:] += own[:, :, nx:]
                else:
                    slopes[0] = own
            total += h * (RK4_WEIGHTS @ slopes.reshape(4, -1)).reshape(total.shape)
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
        return _Chained(self, self.flow.rates, self.flow.rates.dense_jacobian)

    def derivatives(self, fidelity: Fidelity) -> Derivatives:
        if fidelity is Fidelity.EXACT or not isinstance(rates := self.flow.rates, Implicit):
            return self
        if fidelity not in self._cheaper:
            by_steps = fidelity is Fidelity.SKETCH or self.substeps >= _SHORT_STEPS
            of_flow = rates.jacobian_by_steps if by_steps else rates.dense_jacobian
            self._cheaper[fidelity] = _Chained(self, rates.derivatives(fidelity), of_flow)
        return self._cheaper[fidelity]


class _Chained:
    """The derivatives of an interval, from the ``curvature`` and the Jacobian of the flow."""

    def __init__(self, shooting: Shooting, curvature: Derivatives, of_flow: _Jacobian) -> None:
        self._shooting, self._curvature, self._of_flow = shooting, curvature, of_flow
        self._is_exact = curvature is shooting.flow.rates
        reach, (own_rows, own_columns) = shooting.reach, curvature.hessian_pattern
        bent = np.zeros(reach.shape)
        bent[own_rows, own_columns] = 1
        rows, columns = np.nonzero(np.triu(reach.T @ (bent + bent.T) @ reach))
        self.hessian_pattern: Pattern = rows, columns
        # Only the states that are bent at all go through the chain rule.
        is_read, nx = (bent + bent.T).sum(axis=0) > 0, shooting.flow.nx
        self._states = np.flatnonzero(is_read[:nx])
        is_read[nx:] = True
        among = np.cumsum(is_read) - 1
        self._places = among[own_rows], among[own_columns]
        self._is_separate = not bent[:nx, nx:].any()

    def jacobian(self, y: Array, d: Array, reuse: Reuse) -> tuple[Array, Reuse]:
        return self._shooting.chained(self._of_flow, d, reuse)

    def hessian(self, y: Array, d: Array, weights: Array, reuse: Reuse) -> Array:
        """Σ Cᵀ W C over the stages, where C = [chain; 0 I] and W is the flow's Hessian."""
        points, clocks, local, chains, *of_rates = reuse
        _, substeps, count, nx, size = chains.shape
        if self._is_exact:
            adjoints = _adjoints(local, weights, d[:, -1, None] / substeps)
        else:
            adjoints = np.multiply.outer(np.repeat(RK4_WEIGHTS, substeps), weights)
        adjoints *= d[:, -1, None] / substeps
        adjoints = adjoints.reshape(len(points), nx + 1)
        nonzeros = self._curvature.hessian(points, clocks, adjoints, tuple(of_rates))
        n, (rows, columns) = len(self._states), self._places
        nonzeros = nonzeros.reshape(4 * substeps, count, -1).swapaxes(0, 1)
        W = np.zeros((count, 4 * substeps, n + size - nx, n + size - nx))
        W[:, :, rows, columns] = W[:, :, columns, rows] = nonzeros
        chains = chains.reshape(-1, count, nx, size).swapaxes(0, 1).take(self._states, axis=2)
        stacked = count, 4 * substeps * n, -1
        left = chains.reshape(*stacked[:2], size).swapaxes(1, 2)
        total = left @ (W[:, :, :n, :n] @ chains).reshape(*stacked[:2], size)
        total[:, nx:, nx:] += W[:, :, n:, n:].sum(axis=1)
        if not self._is_separate:
            mixed = left @ W[:, :, :n, n:].reshape(stacked)
            total[:, :, nx:] += mixed
            total[:, nx:] += mixed.swapaxes(1, 2)
        rows, columns = self.hessian_pattern
        return total.reshape(count, -1).take(rows * size + columns, axis=1)


def _adjoints(local: Array, weights: Array, h: Array) -> Array:
    """Of each stage's slope."""
    count, nx = len(weights), weights.shape[1] - 1
    adjoints, weights = np.empty(local.shape[:-1]), weights.copy()
    for step in reversed(range(local.shape[1])):
        carried, gathered = np.zeros((count, nx)), np.zeros((count, nx))
        for stage in reversed(range(4)):
            adjoint = adjoints[stage, step]
            adjoint[:] = RK4_WEIGHTS[stage] * weights
            adjoint[:, :nx] += carried
            pulled = h * (adjoint[:, None, :] @ local[stage, step, :, :, :nx])[:, 0]
            carried = RK4_NODES[stage] * pulled
            gathered += pulled
        weights[:, :nx] += gathered
    return adjoints
