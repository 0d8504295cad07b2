"""How long a phase needs for what it has to do, with the inputs that it may use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.scales import Reader, climb, extents, fastest_rates, rounding_of

from ..transcription import BoundPhase, Condition, Formulation, Motion, Role
from ._allowed_inputs import affordable_inputs, usable_inputs

_SAMPLES = np.array([0.0, 0.5, 1.0])
_MOST_TURNS = 10
_SETTLED = 1e-3
_FAR = 3.0  # times longer or shorter


def time_needed(problem: Formulation, phase: BoundPhase, shapes: Motion) -> float | None:
    """``shapes`` is the guess with no durations yet. None if the phase suggests no time at all."""
    reach = _Reach(problem, phase, shapes)
    usable = usable_inputs(phase, reach.points)
    affordable = partial(affordable_inputs, phase, reach.points)
    time = reach.time_with(usable)
    if not time or (affordable(time) < usable).any():
        # What a budget allows depends on how long it has to last.
        sparing = _fixed_point(lambda t: reach.time_with(np.minimum(usable, affordable(t))), time)
        if sparing and not 1 / _FAR < time / sparing < _FAR:
            return sparing
    return time or reach.time_constant(usable)


def time_to_matter(problem: Formulation, phase: BoundPhase, shapes: Motion) -> float:
    """For a phase with no aim: until it meets a limit, or doubles its cost or a state; or zero."""
    reach = _Reach(problem, phase, shapes)
    growth = reach.growth(usable_inputs(phase, reach.points))
    for times in reach.times_of_rows(growth), growth.time_for(abs(reach.points[0, phase.of_x])):
        if (telling := np.isfinite(times) & (times > 0)).any():
            return float(times[telling].min())
    return 0.0


def _fixed_point(needed: Callable[[float], float], time: float) -> float:
    """By secants through logarithms, which are exact for a power; zero if there is none."""
    time, before = time or 1.0, None
    for _ in range(_MOST_TURNS):
        if not np.isfinite(miss := np.log(needed(time) / time)):
            break
        if abs(miss) < _SETTLED:
            return time
        slope = -1.0 if before is None else (miss - before[1]) / np.log(time / before[0])
        before, time = (time, miss), float(time * np.exp(-miss / min(slope, -0.1)))
    return 0.0


class _Growth(NamedTuple):
    """Under ``pushes`` on the inputs, each state moves by its coefficient times T to its order."""

    pushes: Array
    coefficients: Array
    orders: Array

    def time_for(self, moves: Array) -> Array:
        return (moves / self.coefficients) ** (1 / self.orders)


class _Reach:
    """An input that is given as inf has no limit, and so says nothing about the time."""

    def __init__(self, problem: Formulation, phase: BoundPhase, shapes: Motion) -> None:
        self._problem, self._phase = problem, phase
        self.points = points = shapes.arguments(phase.number, _SAMPLES)
        self._parameters = shapes.shared[: problem.parameter_count]
        self._ends = phase.ends(points[-1:])[0]
        rows, misses = self._misses(phase.final, phase.ends.parts[1])
        ladder = phase.ends.ladder(points[-1:], np.r_[phase.of_x, phase.of_duration])
        # For each final condition: the step that meets it, of each state and of the duration.
        self._steps = ladder.of(rows).over_points().step_for(misses).T

    def _misses(self, conditions: Sequence[Condition], part: slice) -> tuple[Indices, Array]:
        asked = [i for i, c in enumerate(conditions) if c.role in (Role.CONSTRAINT, Role.EVENT)]
        rows = part.start + np.array(asked, dtype=int)
        values = self._ends[rows]
        return rows, np.where([conditions[i].equality for i in asked], np.abs(values), values)

    def time_with(self, inputs: Array) -> float:
        """Until the slowest of the guess's moves and of the final conditions is within reach.

        Failing those, the same for a condition on the start or on a link, and then the final cost.
        """
        phase, growth = self._phase, self.growth(inputs)
        by_state = growth.time_for(self._steps[:, :-1]).min(axis=1, initial=np.inf)
        by_guess = growth.time_for(extents(self.points[:, phase.of_x]))
        if time := _longest(np.r_[np.minimum(by_state, self._steps[:, -1]), by_guess]):
            return time
        times, (initial, final, cost, _) = self.times_of_rows(growth), phase.ends.parts
        parts = self._misses(phase.initial, initial), self._misses(phase.final, final)
        missed = np.concatenate([rows[misses > 0] for rows, misses in parts])
        return _longest(times[missed]) or _longest(times[cost])

    def growth(self, inputs: Array) -> _Growth:
        """With b the rates that the inputs can give, a state moves by |A|ᵏ b Tᵏ⁺¹ / (k + 1)!, for
        the first k at which that is not zero."""
        nx, pushes = self._phase.mode.nx, np.nan_to_num(inputs, posinf=0.0)
        flows, jacobians = self._pushed(pushes)
        rates, slopes = (np.nan_to_num(abs(a), posinf=0).max(axis=0) for a in (flows, jacobians))
        term = np.maximum(rates, slopes[:, nx:] @ pushes)
        orders, coefficients = np.ones(nx), np.zeros(nx)
        for order in range(1, min(nx, 6) + 1):
            first = coefficients == 0
            orders[first], coefficients[first] = order, term[first]
            term = slopes[:, :nx] @ term / (order + 1)
        return _Growth(pushes, coefficients, orders)

    def times_of_rows(self, growth: _Growth) -> Array:
        """For each row of the ends, then the running cost and the path: when it has changed by as
        much as it is. Each is found again in the unit of the first answer."""

        def found(unit: float) -> Array:
            def read(times: Array) -> Array:
                return self._rows_after(growth, unit * times[:, 0])

            zero = np.zeros((1, 1))
            ladder = climb(read, zero, np.array([0]), np.array([np.inf]))
            return unit * ladder.step_for(np.abs(read(zero)[0]))[0, 0]

        times = found(1.0)
        return found(least) if np.isfinite(least := times.min()) else times

    def _rows_after(self, growth: _Growth, times: Array) -> Array:
        phase, moved = self._phase, np.tile(self.points[-1], (len(times), 1))
        moved[:, phase.of_x] += growth.coefficients * times[:, None] ** growth.orders
        moved[:, phase.of_duration], pushed = times, moved.copy()
        pushed[:, phase.of_u] += growth.pushes
        integrands = phase.along(pushed)[:, phase.mode.nx : len(phase.state_names)]
        moved[:, phase.of_links[phase.integrals]] += times[:, None] * integrands
        defining = [condition.role is Role.LINK for condition in phase.final]
        at_end = [b.link.kind == "at_end" and phase.number in b.phases for b in self._problem.links]
        moved[:, phase.of_links[at_end]] += phase.ends(moved)[:, phase.ends.parts[1]][:, defining]
        return np.hstack([phase.ends(moved), phase.along(moved)[:, phase.along.parts[1].start :]])

    def time_constant(self, inputs: Array) -> float | None:
        jacobians = self._pushed(np.nan_to_num(inputs, posinf=0.0))[1]
        fastest = fastest_rates(jacobians[:, :, self._phase.of_x])[1]
        return 1 / fastest if fastest else None

    def _pushed(self, pushes: Array) -> tuple[Array, Array]:
        """The flow with and without most of these inputs, and [A, B] with them."""
        phase, pushed = self._phase, self.points.copy()
        pushed[:, phase.of_u] += 0.7 * pushes

        def jacobians(points: Array) -> Array:
            at = self._problem.t0, points[:, phase.of_x], points[:, phase.of_u], self._parameters
            return phase.model.jacobians.batch(len(points), *at)[0].reshape(len(points), -1)

        flows = _beyond_rounding(phase.along, np.vstack([self.points, pushed]))[:, phase.of_x]
        return flows, _beyond_rounding(jacobians, pushed).reshape(len(pushed), phase.mode.nx, -1)


def _beyond_rounding(read: Reader, points: Array) -> Array:
    """With zero for a value such as cos(π / 2), at which a move would take for ever."""
    values = read(points)
    return np.where(np.abs(values) > rounding_of(read, points), values, 0.0)


def _longest(times: Array) -> float:
    return float(times[np.isfinite(times)].max(initial=0.0))
