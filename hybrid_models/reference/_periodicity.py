"""Check that a trajectory repeats, and find the cyclic coordinates in which it advances."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.expressions import stack
from ..core.scales import finite_magnitudes
from ..errors import ArgumentError
from ..system import Mode, bound_model, carried_states
from ..trajectory import Trajectory, dense
from ._motion_sizes import ROUNDING, flow_terms, motion_sizes

TOLERANCE = 1e-4  # of each signal's motion
_WHOLE_STRIDE = 1e-2  # likewise
_PART = 0.381966  # of an advance, and no whole number of turns
_CANCELLED = 0.1  # of what such a part does
_SHARES = np.r_[0.0, np.sort(np.arange(1, 8) * 0.618034 % 1), 1.0]  # out of step with any forcing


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
    return advances_with(trajectory, gap_of(trajectory))


def gap_of(trajectory: Trajectory) -> Array:
    """From the start to the end, in each state where that is more than an error."""
    first = trajectory.arcs[0]
    gap = trajectory.x_final - first.x[0]
    return np.where(np.abs(gap) <= _slack(trajectory, first.mode)[: len(gap)], 0.0, gap)


def listed(mode: Mode, gap: Array) -> str:
    return ", ".join(f"{name} by {size:.3g}" for name, size in zip(mode.state_names, gap) if size)


def advances_with(trajectory: Trajectory, gap: Array) -> list[Array | None] | NotPeriodic:
    """If the first arc's states move on by ``gap``."""
    first, (start, end) = trajectory.arcs[0], trajectory.t_span
    slack, advances = _slack(trajectory, first.mode)[: len(gap)], [gap]
    for number in range(len(trajectory.events)):
        advance = _handed_on(trajectory, number, advances[-1], end - start)
        if advance is None:
            break
        advances.append(advance)
    else:
        if (np.abs(advances[-1] - gap) <= slack * _share(trajectory, first.mode, gap)).all():
            return [advance if advance.any() else None for advance in advances[:-1]]
    if gap.any():
        return NotPeriodic(
            f"its end differs from its start in {listed(first.mode, gap)}",
            "Plan with periodic=True, use periodic_orbit, or make a finite Reference.",
        )
    return NotPeriodic(
        f"the system's time dependence does not repeat after {end - start:.6g} s",
        "Give it a duration after which that does.",
    )


def _slack(trajectory: Trajectory, mode: Mode) -> Array:
    """By how much each state and input may differ one period later."""
    sizes = motion_sizes(trajectory, mode)
    return TOLERANCE * sizes.moves + sizes.errors


def _share(trajectory: Trajectory, mode: Mode, advance: Array) -> float:
    """Of the slack. Less is left to a small advance, or a gap just over it would pass for one."""
    strides = np.abs(advance) / motion_sizes(trajectory, mode).scales[: mode.nx]
    return min(1.0, strides.max() / _WHOLE_STRIDE) or 1.0


def _handed_on(trajectory: Trajectory, number: int, advance: Array, period: float) -> Array | None:
    """R(t + T, x + advance) − R(t, x) at the arc's event; None if flow or guard differ there."""
    arc, event = trajectory.arcs[number], trajectory.events[number]
    bound, target = bound_model(trajectory.system), trajectory.arcs[number + 1].mode
    model, p = bound.mode(arc.mode), bound.p
    if not (advance.any() or model.time_varying):
        return np.zeros(target.nx)
    times = arc.t[0] + arc.duration * _SHARES
    signals = dense(arc).path.sample(times)
    x, u = np.hsplit(signals, [arc.mode.nx])
    jump = model.jump(event.jump.name)
    parts = model.native(stack([model.flow, jump.guard]))

    def read(delay: float, shift: Array | float) -> tuple[Array, Array]:
        along = parts.batch(len(times), times[:, None] + delay, x + shift, u, p)[0]
        return along, jump.apply(event.time + delay, event.x_before + shift, event.u, p)[0]

    now, later = read(0.0, 0.0), read(period, advance)
    # The period is known only as well as the clock can tell two times apart.
    next_tick = read(4 * math.ulp(max(abs(times[0]), abs(times[-1] + period))), 0.0)
    slopes, terms = flow_terms(model, times, signals, p)
    guard_slopes = jump.derivatives(event.time, event.x_before, event.u, p)[0][0, 1:]
    slopes = np.vstack([slopes, finite_magnitudes(guard_slopes[: signals.shape[1]])])
    share = _share(trajectory, arc.mode, advance)
    allowed = share * (
        TOLERANCE * np.abs(now[0]).max(axis=0) + slopes @ _slack(trajectory, arc.mode)
    )
    # An advance adds up for ever. However little a flow or a guard reads of it must cancel.
    felt = np.zeros(len(allowed))
    for part in np.diag(_PART * advance)[advance != 0]:
        felt += finite_magnitudes(read(0.0, part)[0] - now[0]).max(axis=0)
    rounding = ROUNDING * np.r_[terms, slopes[-1] @ np.abs(signals).max(axis=0)]
    allowed = np.where(felt > rounding, np.minimum(allowed, _CANCELLED * felt), allowed)
    allowed += rounding + np.abs(next_tick[0] - now[0]).max(axis=0)
    if not (np.abs(later[0] - now[0]) <= allowed).all():
        return None
    if event.accumulated:  # the state goes on in the mode of rest, not through the reset
        return advance[carried_states(arc.mode, target)]
    change = later[1] - now[1]
    noise = share * _slack(trajectory, target)[: target.nx] + np.abs(next_tick[1] - now[1])
    return np.where(np.abs(change) > noise, change, 0.0)
