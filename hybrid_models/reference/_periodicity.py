"""Check that a trajectory repeats, and find the cyclic coordinates in which it advances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..errors import ArgumentError
from ..system import bound_model
from ..trajectory import Trajectory, dense

_TOLERANCE = 1e-4


@dataclass(frozen=True)
class NotPeriodic:
    """Why a trajectory does not repeat, and what to do about it."""

    reason: str
    advice: str = ""

    def __str__(self) -> str:
        return f"This trajectory is not periodic: {self.reason}." + f" {self.advice}" * bool(
            self.advice
        )


def advances_per_period(trajectory: Trajectory) -> list[Array | None] | NotPeriodic:
    """For each arc, how far its states move on in one period; None where they do not.

    A state may advance only if the system cannot tell: flows and guards must be the same one
    period later, and each reset must hand the advance on to the next arc.
    """
    first, last = trajectory.arcs[0], trajectory.arcs[-1]
    start, end = trajectory.t_span
    if not trajectory.events or end == start:
        raise ArgumentError(
            "A periodic reference needs a duration and at least one jump. For a smooth orbit, "
            "declare a jump with no reset at a section that it crosses."
        )
    if first.mode.name != last.mode.name:
        return NotPeriodic(f"it starts in mode {first.mode.name!r} and ends in {last.mode.name!r}")
    gap = trajectory.x_final - first.x[0]
    gap[np.abs(gap) <= _TOLERANCE * np.maximum(1, np.ptp(first.x, axis=0))] = 0
    advances = [gap]
    for number in range(len(trajectory.events)):
        advance = _handed_on(trajectory, number, advances[-1], end - start)
        if advance is None:
            break
        advances.append(advance)
    else:
        if _same(advances[-1], gap):
            return [advance if advance.any() else None for advance in advances[:-1]]
    if moved := [f"{n} by {d:.3g}" for n, d in zip(first.mode.state_names, gap) if d]:
        return NotPeriodic(
            f"its end differs from its start in {', '.join(moved)}",
            "Plan with periodic=True, use periodic_orbit, or make a finite Reference.",
        )
    return NotPeriodic(
        f"the system's time dependence does not repeat after {end - start:.6g} s",
        "Give it a duration after which that does.",
    )


def _handed_on(trajectory: Trajectory, number: int, advance: Array, period: float) -> Array | None:
    """R(t + T, x + advance) − R(t, x) at the arc's event; None if flow or guard differ there."""
    arc, event = trajectory.arcs[number], trajectory.events[number]
    bound = bound_model(trajectory.system)
    model, p = bound.mode(arc.mode), bound.p
    times = np.linspace(arc.t[0], arc.t[-1], 5)
    x, u = np.hsplit(dense(arc).path.sample(times), [arc.mode.nx])
    jump = model.jump(event.jump.name)
    parts = model.native(model.flow, jump.guard)
    now = parts.batch(5, times[:, None], x, u, p)
    later = parts.batch(5, times[:, None] + period, x + advance, u, p)
    if not all(map(_same, now, later)):
        return None
    after = jump.apply(event.time + period, event.x_before + advance, event.u, p)[0]
    change = after - jump.apply(event.time, event.x_before, event.u, p)[0]
    return np.where(np.abs(change) > 1e-6 * (1 + np.abs(after)), change, 0.0)


def _same(a: Array, b: Array) -> bool:
    return bool(np.abs(a - b).max() <= _TOLERANCE * max(np.abs(a).max(), 1e-9))
