"""The Riccati recursion over the stages of one arc.

T = W + [A B]ᵀ P⁺ [A B],    K = T_vv⁻¹ T_vz,    P = T_zz − T_zv K
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array

from ..gains import Schedule
from ..stages import Stages
from ._maps import RiccatiMap, solve_definite, stage_map, symmetric


class SampledArc(NamedTuple):
    stages: Stages

    def maps(self) -> list[RiccatiMap]:
        stages, nx = self.stages, self.stages.flow.shape[1]
        last = stage_map(stages.step(len(stages) - 1), stages.weights[-1], nx)
        if len(stages) == 1:
            return [last]
        return [stage_map(stages.flow[:-1], stages.weights[:-1], nx).whole(), last]

    def before(self, P: Array) -> Array:
        """The cost-to-go at the start, given that after the jump."""
        return self.schedule(P).costs[0]

    def schedule(self, P: Array) -> Schedule:
        """Backwards from the cost-to-go ``P`` after the jump."""
        stages = self.stages
        count, nx, size = stages.flow.shape
        gains, costs = np.empty((count, size - nx, nx)), np.empty((count + 1, nx, nx))
        costs[-1] = P if stages.jump is None else stages.jump[:, :nx].T @ P @ stages.jump[:, :nx]
        for k in reversed(range(count)):
            step = stages.step(k)
            total = stages.weights[k] + step.T @ P @ step
            gains[k] = solve_definite(total[nx:, nx:], total[nx:, :nx])
            P = costs[k] = symmetric(total[:nx, :nx] - total[:nx, nx:] @ gains[k])
        return Schedule(stages.times, gains, costs, stages)
