"""How long a phase needs for what it has to do, with the inputs that it may use."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.scales import climb, extents, fastest_rates

from ..transcription import BoundPhase, Condition, Formulation, Motion, Role

_SAMPLES = np.array([0.0, 0.5, 1.0])
_MOST_TURNS = 30
_SETTLED = 1e-3
_FAR_LONGER = 3.0


def time_needed(problem: Formulation, phase: BoundPhase, shapes: Motion) -> float | None:
    """``shapes`` is the guess with no durations yet. None if the phase suggests no time at all.

    A budget allows less input the longer it has to last, so the two are found in turns.
    """
    reach = _Reach(problem, phase, shapes)
    usable = reach.usable_inputs()
    unsparing = reach.time_with(usable)
    time = unsparing or 1.0
    for _ in range(_MOST_TURNS):
        affordable = reach.affordable_inputs(time)
        if unsparing and (affordable >= usable).all():
            break
        time, before = reach.time_with(np.minimum(usable, affordable)), time
        if not time or abs(time / before - 1) < _SETTLED:
            if time > _FAR_LONGER * unsparing:
                return time
            break
    return unsparing or reach.time_constant(usable)


class _Reach:
    """An input that is given as inf has no limit, and so says nothing about the time."""

    def __init__(self, problem: Formulation, phase: BoundPhase, shapes: Motion) -> None:
        self._problem, self._phase = problem, phase
        self._points = points = shapes.arguments(phase.number, _SAMPLES)
        self._parameters = shapes.shared[: problem.parameter_count]
        self._inputs = np.r_[phase.of_u]

        asked = [i for i, c in enumerate(phase.final) if c.role in (Role.CONSTRAINT, Role.EVENT)]
        rows = phase.ends.parts[1].start + np.array(asked, dtype=int)
        values = phase.ends(points[-1:])[0, rows]
        misses = np.where([phase.final[i].equality for i in asked], np.abs(values), values)
        ladder = phase.ends.ladder(points[-1:], np.r_[phase.of_x, phase.of_duration])
        # For each state, and last for the duration: the step that meets each final condition.
        self._steps = ladder.of(rows).over_points().step_for(misses)

    def time_with(self, inputs: Array) -> float:
        """Until the slowest of the guess's moves and of the final conditions is within reach.

        With b the rates that the inputs can give, a state moves by |A|ᵏ b Tᵏ⁺¹ / (k + 1)!, for the
        first k at which that is not zero.
        """
        nx, pushes = self._phase.mode.nx, np.nan_to_num(inputs, posinf=0.0)
        flows, jacobians = self._pushed(pushes)
        rates, slopes = (np.nan_to_num(abs(a), posinf=0).max(axis=0) for a in (flows, jacobians))
        term = np.maximum(rates, slopes[:, nx:] @ pushes)
        orders, coefficients = np.ones(nx), np.zeros(nx)
        for order in range(1, min(nx, 6) + 1):
            first = coefficients == 0
            orders[first], coefficients[first] = order, term[first]
            term = slopes[:, :nx] @ term / (order + 1)
        by_state = ((self._steps[:nx].T / coefficients) ** (1 / orders)).T
        by_guess = (extents(self._points[:, :nx]) / coefficients) ** (1 / orders)
        times = np.r_[np.vstack([by_state, self._steps[nx:]]).min(axis=0), by_guess]
        return float(times[np.isfinite(times)].max(initial=0.0))

    def time_constant(self, inputs: Array) -> float | None:
        jacobians = self._pushed(np.nan_to_num(inputs, posinf=0.0))[1]
        fastest = fastest_rates(jacobians[:, :, self._phase.of_x])[1]
        return 1 / fastest if fastest else None

    def _pushed(self, pushes: Array) -> tuple[Array, Array]:
        """The flow with and without most of these inputs, and [A, B] with them."""
        phase, pushed = self._phase, self._points.copy()
        pushed[:, phase.of_u] += 0.7 * pushes
        flows = phase.along(np.vstack([self._points, pushed]))[:, phase.of_x]
        x, u, t0 = pushed[:, phase.of_x], pushed[:, phase.of_u], self._problem.t0
        jacobians = phase.model.jacobians.batch(len(x), t0, x, u, self._parameters)[0]
        return flows, jacobians.reshape(len(x), phase.mode.nx, -1)

    def usable_inputs(self) -> Array:
        """How far each can go before it meets a bound or a constraint, doubles the cost, or does
        no more to the flow."""
        phase, start = self._phase, self._points[:1]
        if not (nu := phase.mode.nu):
            return np.zeros(0)
        constraints = [condition.role is Role.CONSTRAINT for condition in phase.path]
        rows = np.r_[phase.along.parts[1], np.r_[phase.along.parts[2]][constraints]]
        ladder = phase.along.ladder(start, self._inputs).over_points()
        steps = ladder.of(rows).step_for(np.abs(phase.along(start)[0, rows])).min(axis=1)
        room = np.abs(np.array([phase.low[:nu], phase.high[:nu]]) - start[0, phase.of_u])
        bounded = np.where(np.isfinite(room), room, 0.0).max(axis=0)
        steps = np.minimum(steps, np.where(bounded > 0, bounded, np.inf))
        return np.minimum(steps, ladder.of(phase.of_x).useful_steps())

    def affordable_inputs(self, time: float) -> Array:
        """How far each can be held for that time, in the better direction, until a state or an
        integral meets a limit, or the running cost is as much as the final cost charges for it."""
        phase, start = self._phase, self._points[:1]
        ends, along, count = phase.ends, phase.along, len(phase.state_names)
        final, path = _limits(phase.final, ends.parts[1]), _limits(phase.path, along.parts[2])
        links = phase.of_duration + 2 + self._problem.parameter_count + np.array(phase.integrals)
        gaining = np.r_[:count, links].astype(int)
        rates, end = along(start)[0], self._points[-1].copy()
        end[phase.of_duration] = time

        def spent(points: Array) -> Array:
            gains, after = time * (along(points) - rates), np.tile(end, (len(points), 1))
            after[:, gaining] += gains[:, np.r_[:count, phase.mode.nx : count]]
            costs = gains[:, along.parts[1]]
            return np.hstack([ends(after)[:, final], along(after)[:, path], costs])

        charge = np.diff(ends(np.array([self._points[-1], end]))[:, ends.parts[2]], axis=0)
        room = np.r_[-spent(start)[0, :-1], charge[0]]
        if not (phase.mode.nu and (room > 0).any()):
            return np.full(phase.mode.nu, np.inf)
        ladders = (climb(spent, start, self._inputs, phase.input_periods, s) for s in (1.0, -1.0))
        steps = [a.step_for(room * (a.changes > room).any(axis=0))[0].min(axis=1) for a in ladders]
        return np.maximum(*steps)


def _limits(conditions: Sequence[Condition], part: slice) -> Indices:
    """The rows of the user's inequalities."""
    return np.r_[part][[c.role is Role.CONSTRAINT and not c.equality for c in conditions]]
