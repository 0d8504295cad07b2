"""The sampled linear model: each arc in equal stages of about dt, so that jumps fall on nodes.

    z⁺ = A z + B v,    cost = [z; v]ᵀ W [z; v]

A, B and W are the exact integrals over a stage with v held.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hybrid_models import ArgumentError, Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_choice, as_positive, check_size
from hybrid_models.core.integrators import MatrixFunction, transitions
from hybrid_models.core.polynomials import FIT_NODES
from hybrid_models.groups import JumpLinearization, groups_of
from hybrid_models.reference import ExtendedArc, extended_arcs
from hybrid_models.system import bound_model, carried_states

from .varying import tick_of
from .weights import ArcWeights

MOST_STAGES = 1_000_000
JUMP_MAPS = ("saltation", "reset", "identity")
_INSTANT = 1e-9  # of a sample, or of an arc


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


def stage_count(duration: float, dt: float, tick: float = 0.0) -> int:
    """Half a sample over goes to the even count, on whichever side the clock's ``tick`` left it."""
    halves = round(2 * duration / dt)
    tie = tick > 1e-12 * dt and abs(duration - halves * dt / 2) <= 2 * tick
    return max(1, round(halves / 2 if tie else duration / dt))


def stage_times(arc: ExtendedArc, dt: float) -> Array:
    start, end = arc.nominal_path.start, arc.nominal_path.end
    return np.linspace(start, end, stage_count(end - start, dt, tick_of(arc)) + 1)


def checked_sample_time(reference: Reference, dt: float | None) -> float | None:
    if dt is None:
        return None
    dt = as_positive(dt, "dt")
    if reference.period is not None and dt > 1.5 * reference.period:
        raise ArgumentError(f"dt = {dt:g} is longer than the period, {reference.period:.6g} s.")
    check_stages(reference, dt, lambda _: 1, MOST_STAGES, "The number of stages")
    return dt


def check_stages(
    reference: Reference, dt: float, size: Callable[[Mode], int], most: int, what: str
) -> None:
    """Refuse a design whose stages, each of a ``size`` that depends on its mode, are too much."""
    total = sum(
        max(round(arc.nominal.duration / dt, 0), 1) * size(arc.mode)
        for arc in extended_arcs(reference)
    )
    check_size(total, most, f"{what} at dt = {dt:g}", "Lengthen dt, or shorten the reference.")


def jump_matrices(
    reference: Reference,
    events: Sequence[JumpLinearization],
    dt: float | None,
    restart_clock: bool,
    jump_map: str,
) -> list[Array | None]:
    """For each arc, [S S_u] of the event that ends it, or None. Simultaneous events share the
    mean of their maps over the orders, since a small error is as likely to bring one as another."""
    as_choice(jump_map, JUMP_MAPS, "jump_map")
    matrices: list[Array | None] = [None] * len(extended_arcs(reference))
    for index, (linear, event) in enumerate(zip(events, reference.trajectory.events)):
        model, name = bound_model(reference.system).jump(event.jump), repr(event.jump.name)
        if restart_clock and model.source.time_varying:
            raise ArgumentError(
                f"restart_clock needs an autonomous system, but mode {event.jump.source.name!r} "
                "or one of its jumps depends on time."
            )
        # A contact's force does too, but the flow is continuous where it fails, or the event timed.
        if dt is None and model.reads_input and not model.trigger.undecided:
            raise _ill_posed(name)
        size = linear.nx + linear.nu
        exact = linear.restarted if restart_clock else linear.saltation
        if jump_map != "identity":
            matrices[index] = (exact if jump_map == "saltation" else linear.reset)[:, :size]
        elif len(linear.reset) == linear.nx:
            source, target = event.jump.source, event.jump.target
            kept = carried_states(source, target, f"Jump {name} cannot be ignored")
            matrices[index] = np.eye(linear.nx, size)[kept]
        else:
            raise ArgumentError(f"Jump {name} changes the state's size, so it cannot be ignored.")
    for group in groups_of(reference).values() if jump_map == "saltation" else ():
        if dt is None and (
            reading := [j for own in group.impacts for j in own if j.jump.reads_input]
        ):
            raise _ill_posed(repr(reading[0].jump.jump.name))
        parts = group.by_event(group.restarted if restart_clock else group.saltation)
        for arc, part in zip(group.instant.arcs, parts or ()):
            matrices[arc.index] = part[:, : arc.mode.nx + arc.mode.nu]
    return matrices


def _ill_posed(name: str) -> ArgumentError:
    return ArgumentError(
        f"Jump {name} reads the input, so an impulse just before it would cost nothing "
        "and the continuous-time design is ill-posed. Give dt."
    )


def _same_time(arc: ExtendedArc) -> float:
    """Times along ``arc`` that are this close count as one."""
    return max(_INSTANT * (arc.nominal_path.end - arc.nominal_path.start), 2 * tick_of(arc))


def smooth_grid(arc: ExtendedArc, nodes: Array, breaks: Array | None = None) -> Array:
    """``nodes``, with the arc's own breaks, its switches and other ``breaks`` between them. All
    count from the arc's start, so that a large clock does not round the stages' lengths."""
    path = arc.nominal_path
    crossings = np.array([crossing.time for crossing in arc.switching().at("inside")])
    for more in (crossings - path.start, path.times - path.start, breaks):
        if more is not None:
            after = np.clip(np.searchsorted(nodes, more), 1, len(nodes) - 1)
            distance = np.minimum(nodes[after] - more, more - nodes[after - 1])
            nodes = np.union1d(nodes, more[distance > _same_time(arc)])
    return nodes


def kicks_on(arc: ExtendedArc, grid: Array) -> list[tuple[int, float, Array]]:
    """For each switch that the arc crosses: which part of a ``smooth_grid`` ends there, the time,
    and [S S_u]."""
    kicks, nx, start = [], arc.mode.nx, arc.nominal_path.start
    for crossing in arc.switching().at("inside"):
        part = int(np.abs(grid[1:] - (crossing.time - start)).argmin())
        kicks.append((part, crossing.time, crossing.saltation[:nx, : nx + arc.mode.nu]))
    return kicks


def read_in_pieces(
    function: MatrixFunction, arc: ExtendedArc, lefts: Array, rights: Array
) -> Array:
    """At the ``FIT_NODES`` of each piece. It may step at their ends, so there it is extrapolated
    from two times just inside."""
    widths = (rights - lefts)[:, None]
    inset = np.minimum(2 * _same_time(arc), widths / 2)
    offsets = np.hstack([widths * FIT_NODES, 2 * inset, widths - 2 * inset])
    offsets = np.clip(offsets, inset, widths - inset)
    values = function((arc.nominal_path.start + (lefts[:, None] + offsets)).ravel())
    values = values.reshape(*offsets.shape, *values.shape[1:])
    at_nodes, further_in = values[:, :-2].copy(), values[:, -2:]
    at_nodes[:, [0, -1]] += at_nodes[:, [0, -1]] - further_in
    return at_nodes


def held_flow(
    arc: ExtendedArc,
    nodes: Array,
    weights: ArcWeights | None = None,
    matrix: MatrixFunction | None = None,
    kick: Callable[[float, Array], Array] = lambda t, saltation: saltation,
) -> tuple[Array, Array]:
    """[A B] and W from each of ``nodes``, which count from the arc's start, to the next.

    ``matrix`` stands in for the arc's Jacobians, and then ``kick`` turns [S S_u] of a switch into
    what stands in for that.
    """
    grid = smooth_grid(arc, nodes, None if weights is None else weights.breaks)
    where, start = f"mode {arc.mode.name!r}", arc.nominal_path.start
    phi, cost = transitions(matrix or arc.jacobians, grid, where, weights, arc.tolerance, start)
    for k, t, saltation in kicks_on(arc, grid):
        rows = kick(t, saltation)
        phi[k, : len(rows)] = rows @ phi[k]
    # A stage that spans several parts of the grid: W ← W + Φᵀ W_part Φ, then Φ ← Φ_part Φ.
    edges = np.searchsorted(grid, nodes)
    first, lengths = edges[:-1], np.diff(edges)
    total, summed = phi[first], cost[first]
    for offset in range(1, lengths.max()):
        longer = np.flatnonzero(lengths > offset)
        so_far, part = total[longer], first[longer] + offset
        summed[longer] += so_far.transpose(0, 2, 1) @ cost[part] @ so_far
        total[longer] = phi[part] @ so_far
    return total[:, : arc.mode.nx].copy(), summed


def sample_arc(arc: ExtendedArc, dt: float, weights: ArcWeights, jump: Array | None) -> Stages:
    start, end = arc.nominal_path.start, arc.nominal_path.end
    nx, size = arc.mode.nx, arc.mode.nx + arc.mode.nu
    times = stage_times(arc, dt)
    if end - start < _INSTANT * dt:  # the limit of a very short stage, so that it has a gain
        h = _INSTANT * dt
        flow = np.eye(nx, size) + h * arc.jacobians(times[:1])
        return Stages(times, flow, h * weights(times[:1]), jump)
    return Stages(times, *held_flow(arc, np.linspace(0, end - start, len(times)), weights), jump)


def mean_weights(arc: ExtendedArc, times: Array, weights: ArcWeights) -> Array:
    """The mean of diag(Q, R) over each of the equal stages between ``times``, then its value at
    the end."""
    duration, count = times[-1] - times[0], len(times) - 1
    if not (weights.varies and duration > 0):
        return weights(times)

    def frozen(t: Array) -> Array:
        return np.zeros((len(t), 1, arc.mode.nx + arc.mode.nu))

    nodes = np.linspace(0, duration, count + 1)
    integrals = held_flow(arc, nodes, weights, frozen, lambda _, rows: np.eye(*rows.shape))[1]
    return np.concatenate([integrals * (count / duration), weights(times[-1:])])
