"""One Gauss-Newton iteration of the nonlinear MPC: linearise, condense, solve, move.

The unknowns d are the changes of all inputs, then of the free durations. Every quantity below is
affine in d, and is kept as a matrix whose last column is the constant term.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array
from ocp import Gains

from ..tracker import POINTS, RELAXED, Curves, Sample, Watched, tangents
from ._cost import cost_to_go, running_cost
from ._feedback import stabilising_gains
from ._horizon import VANISHED
from ._steps import Steps
from ._stretch import Stretch
from ._subproblem import Rows, Subproblem
from ._watching import input_rates

_TRUST = 0.4  # of an arc's duration: the most that one iteration moves its event
_LEAST_CURVATURE = 1e-9  # of what a shift along the flow would cost state by state


class Move(NamedTuple):
    """``shift``: the largest move of an event, in seconds. ``reachable``: all can still be met.
    ``solvable``: no linearised constraint had to give way."""

    shift: float
    reachable: bool
    solvable: bool


class _Condensed(NamedTuple):
    """A stretch's ``errors`` and the ``delays`` of its points, and by interval its ``inputs`` and
    their ``changes`` from the guess."""

    errors: Array
    inputs: Array
    changes: Array
    delays: Array


class Iteration:
    """``z`` is the present error from the extended reference. A ``cold`` plan is still the
    reference itself, which may lie across an obstacle or a step from the plant. So it keeps only
    the constraints that are flat, or that read the input."""

    def __init__(
        self,
        gains: Gains,
        plan: Sequence[Steps],
        watched: Sequence[Watched | None],
        sample: Sample,
        z: Array,
        cold: bool,
    ) -> None:
        self._plan, self._restarts, self._sample = plan, gains.restart_clock, sample
        self._dt, self._cold = gains.dt or 0.0, cold
        self._inputs = sum(steps.stretch.v.size for steps in plan)
        self._size = size = self._inputs + sum(steps.stretch.free for steps in plan)
        self._problem = Subproblem(
            np.zeros((size + 1, size + 1)), np.eye(size, size + 1), *np.empty((2, size))
        )
        self._condensed: list[_Condensed] = []
        error = np.zeros((len(z), size + 1))
        error[:, -1] = z
        start_delay = np.zeros(size + 1)
        next_input, next_duration = 0, self._inputs
        for steps, following in zip(plan, [*plan[1:], None]):
            stretch, longer = steps.stretch, np.zeros(size + 1)
            longer[next_duration] = stretch.free
            if stretch.commanded and stretch.duration > VANISHED * self._dt:
                longer = -start_delay
            self._condense(steps, error, next_input, start_delay, longer)
            error, start_delay = self._condensed[-1].errors[-1, -1], start_delay + longer
            if following is not None and stretch.jumps:
                error = self._event(steps, following, start_delay)
                start_delay = start_delay * (not self._restarts)
                if stretch.free:
                    self._trust(steps, following.stretch, next_duration)
            elif not stretch.ended:
                self._problem.cost += error.T @ cost_to_go(steps, following is None) @ error
            next_input, next_duration = next_input + stretch.v.size, next_duration + stretch.free
        if any(watched):
            self._constrain(watched)

    def _condense(
        self, steps: Steps, error: Array, column: int, delay: Array, longer: Array
    ) -> None:
        """From the ``error`` at its start; the stretch comes ``delay`` later, and is ``longer``."""
        stretch, owners, columns = steps.stretch, steps.owners, self._size + 1
        count, nu = stretch.v.shape
        maps, end_rates = steps.model()
        fractions = stretch.at_points(stretch.fractions)
        changes = np.eye(count * nu, columns, column).reshape(count, nu, columns)
        errors = np.zeros((*maps.shape[:3], columns))
        errors[..., -1] = maps[..., -1]
        for unknown in longer.nonzero()[0]:
            lengthening = longer[unknown] * (fractions - fractions[:, :1])
            errors[..., unknown] += lengthening[:, :, None] * end_rates[:, None]
        ends, starts = maps[:, -1, :, :-1], [error]
        K = stabilising_gains(steps, ends) if steps.kernels.may_grow else None
        opens = dict(zip(stretch.firsts.tolist(), range(count))) if K is not None else {}
        for step, (owner, onward, forced) in enumerate(zip(owners.tolist(), ends, errors[:, -1])):
            if K is not None and step in opens:
                changes[owner] -= K[owner] @ starts[-1]
                changes[owner, :, -1] += K[owner] @ steps.z[step, 0]
            starts.append(onward.dot(np.concatenate([starts[-1], changes[owner]])) + forced)
        errors += maps[..., :-1] @ np.concatenate([starts[:-1], changes[owners]], axis=1)[:, None]
        inputs = changes.copy()
        inputs[:, :, -1] += stretch.v
        delays = delay + fractions[:, :, None] * longer
        self._condensed.append(_Condensed(errors, inputs, changes, delays))
        self._problem.cost += running_cost(steps, errors, inputs[owners])
        self._problem.bounded[column : column + count * nu] = changes.reshape(-1, columns)

        limits, firsts = steps.kernels.limits, stretch.firsts
        low = limits.low - np.minimum.reduceat(steps.u.min(axis=1), firsts)
        high = limits.high - np.maximum.reduceat(steps.u.max(axis=1), firsts)
        self._problem.low[column : column + count * nu] = np.minimum(low, high).ravel()
        self._problem.high[column : column + count * nu] = high.ravel()

    def _constrain(self, watched: Sequence[Watched | None]) -> None:
        changes = [own.changes for own in self._condensed]
        rates: Sequence[Array | None] = [None] * len(changes)
        if self._sample.previous is not None:
            starts = [0 * change[0] for change in changes]
            rates = input_rates(
                self._plan, self._sample, changes, np.array([starts[0]] * 2), starts
            )
        for steps, own, found, change, rate in zip(
            self._plan, self._condensed, watched, changes, rates
        ):
            if found is not None:
                inputs = change[steps.owners]
                if steps.kernels.constraints.rated and rate is not None:
                    inputs = np.concatenate([inputs, *rate.swapaxes(0, 1)], axis=1)
                self._add_rows(steps, own, found, inputs)

    def _add_rows(self, steps: Steps, own: _Condensed, found: Watched, inputs: Array) -> None:
        """``inputs`` has the change of each step's input, and then of its rates."""
        kept, nx = steps.kernels.constraints, steps.x.shape[2]
        if self._cold:
            found = found._replace(counted=found.counted & (kept.flat | kept.reads_input))
        anchors = (
            kept.points(steps.times, steps.target, steps.planned) if kept.curved.any() else None
        )
        gradients, values, margins = tangents(kept, found, anchors)
        by_state, by_input = gradients[..., 1 : 1 + nx], gradients[..., 1 + nx :]
        states = own.errors.copy()
        states[..., -1] -= steps.z
        rows = by_state @ states + by_input @ inputs[:, None]
        # A point that moves in time takes the reference along; z's own motion is in ``errors``.
        drift = gradients[..., 0] + (by_state @ steps.nominal[..., None])[..., 0]
        rows += drift[..., None] * own.delays[:, :, None]
        room = -values
        if steps is self._plan[0]:
            room[0] = kept.forgiving(room[0], found)
        rows[..., -1] -= room
        length = self._plan[-1].times[-1, -1] - self._sample.t + self._dt
        share = RELAXED * (1 - (steps.times[:, :1, None] - self._sample.t) / length)
        relaxed = margins + share * found.tolerances
        usable = found.counted & np.isfinite(rows.sum(axis=3))
        number = usable.nonzero()[2]
        self._problem.rows.append(
            Rows(rows[usable], kept.groups[number], kept.kinds[number], relaxed[usable])
        )
        if anchors is not None:
            coming = int(steps.stretch.splits[0]) if steps is self._plan[0] else 0
            signals = np.concatenate([states, inputs[:, None].repeat(POINTS, axis=1)], axis=2)
            by_unknown = signals[..., :-1]
            self._problem.curves.append(
                Curves(
                    kept,
                    found,
                    anchors,
                    coming,
                    change=lambda d: by_unknown @ d + signals[..., -1],
                    slopes=lambda step, point, by: (by[:, None] @ by_unknown[step, point])[:, 0],
                )
            )

    def _event(self, steps: Steps, following: Steps, delay: Array) -> Array:
        """Add the guard's row; return the error after the jump."""
        stretch, own, kernels = steps.stretch, self._condensed[-1], steps.kernels
        point = np.concatenate([steps.times[-1, -1:], steps.x[-1, -1], steps.u[-1, -1]])
        table, nx = kernels.event(stretch.track, point), stretch.track.nx
        by_state, by_input = table[:, 2 : 2 + nx], table[:, 2 + nx :]
        rates = table[:, 1] + by_state @ steps.nominal[-1, -1]
        rows = by_state @ own.errors[-1, -1] + by_input @ own.inputs[-1] + rates[:, None] * delay
        rows[:, -1] += table[:, 0] - by_state @ stretch.z[-1, -1] - by_input @ stretch.v[-1]
        if stretch.free:
            self._problem.guards.append(rows[0])
        rows[1:, -1] -= following.target[0, 0]
        if not self._restarts:
            rows[1:] -= following.nominal[0, 0, :, None] * delay
        return rows[1:]

    def _trust(self, steps: Steps, following: Stretch, index: int) -> None:
        """Keep the event near its guess, in the future, and where both arcs are extended."""
        stretch, end, problem = steps.stretch, steps.times[-1, -1], self._problem
        track = stretch.track
        reach = _TRUST * (track.end - track.start) + self._dt
        earliest = -np.inf if self._restarts else following.track.earliest - end
        shortest = -0.9 * (stretch.duration - stretch.fixed[-1])
        problem.low[index] = max(-reach, shortest, min(earliest, 0.0))
        latest = min(track.reaches + stretch.slip - end, stretch.longest - stretch.duration)
        problem.high[index] = min(reach, max(latest, 0.0))
        by_state = track.schedule.costs.diagonal(0, 1, 2).max(axis=0) @ steps.flow[-1, -1] ** 2
        problem.cost[index, index] += _LEAST_CURVATURE * (by_state or 1 / self._dt**2)

    def advance(self, mending: bool) -> Move | None:
        """Solve, and move the stretches' errors, inputs and durations to the solution. That is the
        cheapest plan, or when ``mending`` the nearest that keeps the constraints."""
        unfelt = None
        if mending:
            self._problem.cost[:, -1] = self._problem.cost[-1] = 0.0
        elif (faded := self._sample.faded) is not None:
            unfelt = self._plan[0].stretch.track.gain(self._sample.t) @ faded
        exact, found = self._problem.solve(unfelt)
        if found is None:
            return None
        d, next_duration, start = np.append(found, 1.0), self._inputs, 0.0
        for steps, own in zip(self._plan, self._condensed):
            stretch = steps.stretch
            stretch.z, stretch.v = own.errors @ d, own.inputs @ d
            stretch.duration += d[next_duration] * stretch.free
            if stretch.commanded and not self._restarts:
                due = stretch.track.end - self._sample.t - start
                stretch.duration = max(due, stretch.fixed[-1] + VANISHED * self._dt)
            start, next_duration = start + stretch.duration, next_duration + stretch.free
        shift = float(np.abs(found[self._inputs :]).max(initial=0))
        if exact or shift >= self._dt:
            return Move(shift, True, exact)
        guards = np.reshape(self._problem.guards, (-1, self._size + 1))
        missed = np.abs(guards @ d) > self._dt * np.abs(guards[:, self._inputs : -1]).sum(axis=1)
        return Move(shift, not missed.any(), exact)
