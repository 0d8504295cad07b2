"""Elements of a nonlinear program with their first and second derivatives, many points at a time.

An element maps variables y and constants d to ``rows`` constraint values and, last, a cost. Its
derivatives are the nonzeros at ``jacobian_pattern`` and, upper triangle only, ``hessian_pattern``.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native, plus, times

from ..solvers import Pattern, Reuse

_RK4_NODES = (0.0, 0.5, 0.5, 1.0)
_RK4_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


def _pattern(matrix: ca.SX) -> Pattern:
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)


def _nonzeros(matrix: ca.SX) -> ca.SX:
    return matrix.nz[:].reshape((matrix.nnz(), 1))


class Algebraic:
    """An element differentiated by CasADi as it stands.

    Merging common subexpressions takes as long as a thousand evaluations, so only an element that
    is evaluated ``often`` has it done to its derivatives.
    """

    def __init__(self, y: ca.SX, d: ca.SX, outputs: ca.SX, often: bool = True) -> None:
        self.rows = outputs.numel() - 1
        outputs = ca.cse(outputs)
        self._values = Native([y, d], [outputs], cse=False)
        jacobian = ca.jacobian(outputs, y)
        self.jacobian_pattern, self._slopes = _pattern(jacobian), None
        if jacobian.is_constant():  # as most conditions are
            self._slopes = np.array([float(entry) for entry in jacobian.nonzeros()])
            self.hessian_pattern = _pattern(ca.SX(0, 0))
            return
        weights = ca.SX.sym("weights", outputs.numel())
        hessian = ca.triu(ca.hessian(ca.dot(weights, outputs), y)[0])
        self.hessian_pattern = _pattern(hessian)
        self._jacobian = Native([y, d], [_nonzeros(jacobian)], cse=often)
        self._hessian = Native([y, d, weights], [_nonzeros(hessian)], cse=often)

    def values(self, y: Array, d: Array) -> tuple[Array, Reuse]:
        return self._values.batch(len(y), y, d)[0], ()

    def jacobian(self, y: Array, d: Array, reuse: Reuse = ()) -> tuple[Array, Reuse]:
        if self._slopes is not None:
            return self._slopes[None].repeat(len(y), axis=0), ()
        return self._jacobian.batch(len(y), y, d)[0], ()

    def hessian(self, y: Array, d: Array, weights: Array, reuse: Reuse = ()) -> Array:
        return self._hessian.batch(len(y), y, d, weights)[0]


class Flow:
    """A rate dx/dσ with the cost's rate below it. y begins with x; d ends with σ and a step."""

    def __init__(self, y: ca.SX, d: ca.SX, rates: ca.SX) -> None:
        self.nx, self.size = rates.numel() - 1, y.numel()
        self.rates = Algebraic(y, d, rates)
        function = ca.Function("rates", [y, d], [rates], {"cse": True})
        x, sigma, h = y[: self.nx], d[-2], d[-1]
        others, constants = y[self.nx :, 0], d[:-2, 0]
        states, change, slope = [], ca.SX.zeros(rates.numel()), ca.SX.zeros(rates.numel())
        for node, weight in zip(_RK4_NODES, _RK4_WEIGHTS):
            ahead = times(ca.SX(node), h)
            states.append(plus(x, times(ahead, slope[:-1])))
            slope = function(stack([states[-1], others]), stack([constants, plus(sigma, ahead), h]))
            change = plus(change, times(times(ca.SX(weight), h), slope))
        self.step = Native([y, d], [stack(states), change], cse=False)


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
        curvature = np.zeros((size, size), dtype=int)
        curvature[flow.rates.hessian_pattern] = 1
        self._dense = np.nonzero(np.vstack([reach[:nx], direct[nx:] @ reach]))
        rows, columns = self._dense
        self.jacobian_pattern = np.r_[rows, :nx], np.r_[columns, size : size + nx]
        rows, columns = np.nonzero(np.triu(reach.T @ (curvature + curvature.T) @ reach))
        self.hessian_pattern = rows, columns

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
            states, change = self.flow.step.batch(count, point, clock)
            points[step], clocks[step] = point, clock
            points[step, :, :, :nx] = states.reshape(count, 4, nx).transpose(1, 0, 2)
            clocks[step, :, :, -2] += np.outer(_RK4_NODES, clock[:, -1])
            point[:, :nx] += change[:, :nx]
            cost += change[:, nx]
            clock[:, -2] += clock[:, -1]
        stages = points.reshape(-1, size), clocks.reshape(-1, d.shape[1])
        return np.column_stack([point[:, :nx] - y[:, size:], cost]), stages

    def jacobian(self, y: Array, d: Array, reuse: Reuse) -> tuple[Array, Reuse]:
        nx, size, count = self.flow.nx, self.flow.size, len(y)
        h = d[:, -1, None, None] / self.substeps
        rows, columns = self.flow.rates.jacobian_pattern
        local = np.zeros((4 * self.substeps * count, nx + 1, size))
        points, clocks = reuse
        local[:, rows, columns] = self.flow.rates.jacobian(points, clocks)[0]
        local = local.reshape(-1, count, nx + 1, size) * h
        chains = np.empty((len(local), count, size, size))  # ∂(stage arguments)/∂y
        chains[:, :, nx:] = np.eye(size)[nx:]
        total = np.zeros((count, nx + 1, size))
        total[:, :nx, :nx] = np.eye(nx)
        for step in range(self.substeps):
            start, slope = total[:, :nx].copy(), total
            for stage, (node, weight) in enumerate(zip(_RK4_NODES, _RK4_WEIGHTS), 4 * step):
                chains[stage, :, :nx] = start + node * slope[:, :nx]
                slope = local[stage] @ chains[stage]
                total += weight * slope
        nonzeros = total[:, self._dense[0], self._dense[1]]
        return np.hstack([nonzeros, np.full((count, nx), -1.0)]), (*reuse, local, chains)

    def hessian(self, y: Array, d: Array, weights: Array, reuse: Reuse) -> Array:
        points, clocks, local, chains = reuse
        nx, size, count = self.flow.nx, self.flow.size, len(y)
        adjoints = np.empty((len(local), count, nx + 1))  # of each stage's slope
        weights = weights.copy()
        for step in reversed(range(self.substeps)):
            carried, gathered = np.zeros((count, nx)), np.zeros((count, nx))
            for i in reversed(range(4)):
                adjoint = adjoints[4 * step + i]
                adjoint[:] = _RK4_WEIGHTS[i] * weights
                adjoint[:, :nx] += carried
                pulled = (adjoint[:, None, :] @ local[4 * step + i, :, :, :nx])[:, 0]
                carried = _RK4_NODES[i] * pulled
                gathered += pulled
            weights[:, :nx] += gathered
        adjoints *= d[:, -1, None] / self.substeps
        nonzeros = self.flow.rates.hessian(points, clocks, adjoints.reshape(-1, nx + 1))
        rows, columns = self.flow.rates.hessian_pattern
        curvature = np.zeros((len(points), size, size))
        curvature[:, rows, columns] = curvature[:, columns, rows] = nonzeros
        total = (chains.swapaxes(2, 3) @ curvature.reshape(chains.shape) @ chains).sum(axis=0)
        return total[:, self.hessian_pattern[0], self.hessian_pattern[1]]
