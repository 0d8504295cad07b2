"""The sampled linear model: each arc in equal stages of about dt, so that jumps fall on nodes.

    z⁺ = A z + B v,    cost = [z; v]ᵀ W [z; v]

A, B and W are the exact integrals over a stage with v held.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_models import Linearization
from hybrid_models.core.checks import Array
from hybrid_models.core.integrators import MatrixFunction, transitions


@dataclass
class Stages:
    """One arc. ``flow`` is [A B] before any jump; ``jump`` is [S S_u] for the event at its end."""

    times: Array  # (n + 1,)
    flow: Array  # (n, nx, nx + nu)
    weights: Array  # (n, nx + nu, nx + nu)
    jump: Array | None

    def __len__(self) -> int:
        return len(self.flow)

    def step(self, k: int) -> Array:
        """[A B] of stage k, with the jump folded into the last."""
        if self.jump is None or k < len(self) - 1:
            return self.flow[k]
        nx, size = self.flow.shape[1:]
        return self.jump @ np.vstack([self.flow[k], np.eye(size)[nx:]])


def stage_count(duration: float, dt: float) -> int:
    return max(1, round(duration / dt))


def smooth_grid(linearization: Linearization, base: int, nodes: Array) -> Array:
    """``nodes`` together with the breaks of the arc between them."""
    breaks = linearization.reference._arcs[base]._path.times
    nearest = np.clip(np.searchsorted(nodes, breaks), 1, len(nodes) - 1)
    distance = np.minimum(nodes[nearest] - breaks, breaks - nodes[nearest - 1])
    return np.union1d(nodes, breaks[distance > 1e-9 * (nodes[-1] - nodes[0])])


def sample_arc(
    linearization: Linearization, base: int, dt: float, weight: MatrixFunction, jump: Array | None
) -> Stages:
    arc = linearization.reference._arcs[base]
    nx, size, count = arc.mode.nx, arc.mode.nx + arc.mode.nu, stage_count(arc.duration, dt)
    times = np.linspace(arc._path.start, arc._path.end, count + 1)
    if arc.duration < 1e-9 * dt:  # the limit of a very short stage, so that it has a gain
        h = 1e-9 * dt
        flow = np.eye(nx, size) + h * linearization._jacobians(base, times[:1])
        return Stages(times, flow, h * weight(times[:1]), jump)
    grid = smooth_grid(linearization, base, times)
    phi, cost = transitions(
        lambda t: linearization._jacobians(base, t), grid, f"mode {arc.mode.name!r}", weight
    )
    edges = np.searchsorted(grid, times)
    first, lengths = edges[:-1], np.diff(edges)
    total, weights = phi[first], cost[first]
    for offset in range(1, lengths.max()):
        longer = np.flatnonzero(lengths > offset)
        so_far, part = total[longer], first[longer] + offset
        weights[longer] += so_far.transpose(0, 2, 1) @ cost[part] @ so_far
        total[longer] = phi[part] @ so_far
    return Stages(times, total[:, :nx].copy(), weights, jump)
