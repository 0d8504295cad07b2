"""How far a phase can move each input from its guess; inf where nothing stops it.

``points`` has the phase's arguments along the guess, from its start to its end.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.scales import climb

from ..transcription import BoundPhase, Condition, Role


def usable_inputs(phase: BoundPhase, points: Array) -> Array:
    """Until it meets a bound or a constraint, doubles the cost, or does no more to the flow."""
    if not (nu := phase.mode.nu):
        return np.zeros(0)
    constraints = [condition.role is Role.CONSTRAINT for condition in phase.path]
    rows = np.r_[phase.along.parts[1], np.r_[phase.along.parts[2]][constraints]]
    ladder = phase.along.ladder(points[:1], np.r_[phase.of_u]).over_points()
    steps = ladder.of(rows).step_for(np.abs(phase.along(points[:1])[0, rows])).min(axis=1)
    room = np.abs(np.array([phase.low[:nu], phase.high[:nu]]) - points[0, phase.of_u])
    bounded = np.where(np.isfinite(room), room, 0.0).max(axis=0)
    steps = np.minimum(steps, np.where(bounded > 0, bounded, np.inf))
    return np.minimum(steps, ladder.of(phase.of_x).useful_steps())


def affordable_inputs(phase: BoundPhase, points: Array, time: float) -> Array:
    """In that time and in the better direction: as far as its rate allows, and until a state or an
    integral meets a limit, or the running cost equals what the final cost charges for the time."""
    ends, along, nu, count = phase.ends, phase.along, phase.mode.nu, len(phase.state_names)
    final, path = _limits(phase.final, ends.parts[1]), _limits(phase.path, along.parts[2])
    gaining = np.r_[np.arange(count), phase.of_links[phase.integrals]]
    start, end = points[:1], points[-1].copy()
    rates, end[phase.of_duration] = along(start), time

    def spent(pushed: Array) -> Array:
        gains, after = time * (along(pushed) - rates), np.tile(end, (len(pushed), 1))
        after[:, gaining] += gains[:, np.r_[:count, phase.mode.nx : count]]
        return np.hstack([ends(after)[:, final], along(after)[:, path], gains[:, along.parts[1]]])

    charge = np.diff(ends(np.array([points[-1], end]))[:, ends.parts[2]], axis=0)
    room = np.r_[-spent(start)[0, :-1], charge[0]]
    ramped = time * np.maximum(-phase.low[nu:], phase.high[nu:])
    if not (nu and (room > 0).any()):
        return ramped
    ladders = (climb(spent, start, np.r_[phase.of_u], phase.input_periods, s) for s in (1.0, -1.0))
    steps = [a.step_for(room * (a.changes > room).any(axis=0))[0].min(axis=1) for a in ladders]
    return np.minimum(np.maximum(*steps), ramped)


def _limits(conditions: Sequence[Condition], part: slice) -> Indices:
    return np.r_[part][[condition.is_limit for condition in conditions]]
