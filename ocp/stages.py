"""The sampled linear model: each arc in equal stages of about dt, so that jumps fall on nodes.

    z⁺ = A z + B v,    cost = [z; v]ᵀ W [z; v]

A, B and W are the exact integrals over a stage with v held.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybrid_models import ArgumentError, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_choice, as_count, as_positive
from hybrid_models.core.integrators import MatrixFunction, transitions
from hybrid_models.linearization import JumpLinearization
from hybrid_models.reference import ExtendedArc, extended_arcs
from hybrid_models.system import bound_model

MOST_STAGES = 1_000_000
JUMP_MAPS = ("saltation", "reset", "identity")


@dataclass(frozen=True, eq=False)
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


def checked_sample_time(reference: Reference, dt: float | None) -> float | None:
    if dt is None:
        return None
    dt = as_positive(dt, "dt")
    if reference.period is not None and dt > 1.5 * reference.period:
        raise ArgumentError(f"dt = {dt:g} is longer than the period, {reference.period:.6g} s.")
    count = sum(stage_count(arc.nominal.duration, dt) for arc in extended_arcs(reference))
    as_count(count, f"The number of stages at dt = {dt:g}", 1, MOST_STAGES)
    return dt


def jump_matrices(
    reference: Reference,
    events: Sequence[JumpLinearization],
    dt: float | None,
    restart_clock: bool,
    jump_map: str,
) -> list[Array | None]:
    """For each arc, [S S_u] of the event that ends it, or None."""
    as_choice(jump_map, JUMP_MAPS, "jump_map")
    matrices: list[Array | None] = [None] * len(extended_arcs(reference))
    for index, (linear, event) in enumerate(zip(events, reference.trajectory.events)):
        model, name = bound_model(reference.system).jump(event.jump), repr(event.jump.name)
        if restart_clock and model.source.time_varying:
            raise ArgumentError(
                f"restart_clock needs an autonomous system, but mode {event.jump.source.name!r} "
                "or one of its jumps depends on time."
            )
        if dt is None and model.reads_input:
            raise ArgumentError(
                f"Jump {name} reads the input, so an impulse just before it would cost nothing "
                "and the continuous-time design is ill-posed. Give dt."
            )
        size = linear.nx + linear.nu
        if jump_map == "identity" and len(linear.reset) != linear.nx:
            raise ArgumentError(f"Jump {name} changes the state's size, so it cannot be ignored.")
        exact = linear.restarted if restart_clock else linear.saltation
        choices = {"saltation": exact, "reset": linear.reset, "identity": np.eye(linear.nx, size)}
        matrices[index] = choices[jump_map][:, :size]
    return matrices


def smooth_grid(arc: ExtendedArc, nodes: Array) -> Array:
    """``nodes`` together with the breaks of the arc between them."""
    breaks = arc.nominal_path.times
    nearest = np.clip(np.searchsorted(nodes, breaks), 1, len(nodes) - 1)
    distance = np.minimum(nodes[nearest] - breaks, breaks - nodes[nearest - 1])
    return np.union1d(nodes, breaks[distance > 1e-9 * (nodes[-1] - nodes[0])])


def sample_arc(arc: ExtendedArc, dt: float, weight: MatrixFunction, jump: Array | None) -> Stages:
    duration = arc.nominal.duration
    nx, size, count = arc.mode.nx, arc.mode.nx + arc.mode.nu, stage_count(duration, dt)
    times = np.linspace(arc.nominal_path.start, arc.nominal_path.end, count + 1)
    if duration < 1e-9 * dt:  # the limit of a very short stage, so that it has a gain
        h = 1e-9 * dt
        flow = np.eye(nx, size) + h * arc.jacobians(times[:1])
        return Stages(times, flow, h * weight(times[:1]), jump)
    grid = smooth_grid(arc, times)
    phi, cost = transitions(arc.jacobians, grid, f"mode {arc.mode.name!r}", weight)
    # A stage that spans several parts of the grid: W ← W + Φᵀ W_part Φ, then Φ ← Φ_part Φ.
    edges = np.searchsorted(grid, times)
    first, lengths = edges[:-1], np.diff(edges)
    total, weights = phi[first], cost[first]
    for offset in range(1, lengths.max()):
        longer = np.flatnonzero(lengths > offset)
        so_far, part = total[longer], first[longer] + offset
        weights[longer] += so_far.transpose(0, 2, 1) @ cost[part] @ so_far
        total[longer] = phi[part] @ so_far
    return Stages(times, total[:, :nx].copy(), weights, jump)
