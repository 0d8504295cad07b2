"""A phase's flow as the solver sees it, and one step of RK4 on it."""

from __future__ import annotations

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native, plus, times

from ...solvers import Reuse
from ._derivatives import Algebraic, differentiated

RK4_NODES = (0.0, 0.5, 0.5, 1.0)
RK4_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_MOST_FUSED = 400  # nodes: for a smaller flow, a call per stage costs more than its arithmetic


class Flow:
    """A rate dx/dσ with the cost's rate below it. y begins with x; d ends with σ and a step."""

    def __init__(self, y: ca.SX, d: ca.SX, rates: ca.SX) -> None:
        self.nx, self.size = rates.numel() - 1, y.numel()
        self.rates = differentiated(y, d, rates)
        is_small = isinstance(self.rates, Algebraic) and ca.n_nodes(rates) <= _MOST_FUSED
        self._fused = _fused_step(y, d, rates) if is_small else None

    def step(self, y: Array, d: Array, points: Array, clocks: Array) -> tuple[Array, list[Reuse]]:
        """The change of x and of the cost, and what each stage leaves for its derivatives. Their
        arguments go into ``points`` and ``clocks``."""
        h, nx, left = d[:, -1:], self.nx, []
        points[:], clocks[:] = y, d
        clocks[:, :, -2] += np.outer(RK4_NODES, h)
        if self._fused is not None:
            states, change = self._fused.batch(len(y), y, d)
            points[:, :, :nx] = states.reshape(len(y), 4, nx).swapaxes(0, 1)
            return change, []
        change, slope = np.zeros((2, len(y), nx + 1))
        for point, clock, node, weight in zip(points, clocks, RK4_NODES, RK4_WEIGHTS):
            point[:, :nx] += node * h * slope[:, :nx]
            slope, reuse = self.rates.values(point, clock)
            change += weight * h * slope
            left.append(reuse)
        return change, left


def _fused_step(y: ca.SX, d: ca.SX, rates: ca.SX) -> Native:
    """The states at the stages, and the change."""
    function, nx = ca.Function("rates", [y, d], [rates], {"cse": True}), rates.numel() - 1
    x, others, constants, sigma, h = y[:nx], y[nx:, 0], d[:-2, 0], d[-2], d[-1]
    states, change, slope = [], ca.SX.zeros(nx + 1), ca.SX.zeros(nx + 1)
    for node, weight in zip(RK4_NODES, RK4_WEIGHTS):
        ahead = times(ca.SX(node), h)
        states.append(plus(x, times(ahead, slope[:-1])))
        slope = function(stack([states[-1], others]), stack([constants, plus(sigma, ahead), h]))
        change = plus(change, times(times(ca.SX(weight), h), slope))
    return Native([y, d], [stack(states), change], cse=False, in_batches=True)
