"""The tracker that re-plans the coming phases with free event times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_count
from hybrid_models.core.expressions import Expression
from hybrid_models.core.relations import Relations
from hybrid_models.reference import extended_arcs
from hybrid_models.system import bound_model
from ocp import Gains

from ..linear import MPC
from ..report import PredictedArc
from ..tracker import Account, Explain, ModeLimits, Place, Track
from ._error_model import ErrorModel
from ._horizon import Stretch, lay_out
from ._iteration import Iteration, Outcome

_MOST_INTERVALS = 200
_SETTLED = 0.2  # an iteration that moves no event by this share of dt is the last


class NMPC(MPC):
    """Re-plans the next ``horizon`` stages on the nonlinear model, with free event times.

    The cost is that of ``gains``, and ends with their Riccati matrix against the extended
    reference. Each step takes at most ``iterations`` Gauss-Newton iterations on about
    ``intervals`` intervals, starting from the last step's plan. If they fail, the step returns
    the linear MPC's input with status ``"fallback"``. ``MPC`` describes the other arguments.
    """

    def __init__(
        self,
        gains: Gains,
        horizon: int | None = None,
        constraints: Relations = (),
        *,
        intervals: int = 16,
        iterations: int = 3,
        hard: Relations | bool = False,
        switching: str = "event",
        metric: ArrayLike | None = None,
        debounce: float | None = None,
        fade: float = 0.0,
        faded: Sequence[Expression | str] | None = None,
    ) -> None:
        self.intervals = as_count(intervals, "intervals", 2, _MOST_INTERVALS)
        self.iterations = as_count(iterations, "iterations", 1, 100)
        self._plan: dict[int, Stretch] = {}
        super().__init__(
            gains,
            horizon,
            constraints,
            hard=hard,
            switching=switching,
            metric=metric,
            debounce=debounce,
            fade=fade,
            faded=faded,
        )

    def _build(self) -> None:
        super()._build()
        modes = {arc.mode.name: arc.mode for arc in extended_arcs(self.reference)}
        system = self.reference.system
        self._models = {n: ErrorModel(system, mode, self._limits[n]) for n, mode in modes.items()}

    def _check_constraints(self) -> None:
        """All are kept as they are written; only the fallback does without some."""

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_models": None}

    def reset(self, t: float, arc: int | None = None) -> None:
        """Start afresh at time ``t``, by default on the nominal arc there."""
        super().reset(t, arc)
        self._plan = {}

    @property
    def memory(self) -> object:
        """A snapshot of all that steps and jumps have changed. Assign it to go back there."""
        return self._follower.place, {arc: replace(s) for arc, s in self._plan.items()}

    @memory.setter
    def memory(self, memory: object) -> None:
        self._follower.place, self._plan = cast(tuple[Place, dict[int, Stretch]], memory)
        self._last = None

    def _law(self, track: Track, t: float, z: Array, feedforward: Array) -> tuple[Array, Explain]:
        stretches, outcome = self._replan(track, t, z)
        if outcome.status == "failed" or not outcome.reachable:
            self._plan = {}
            cause = "found no finite solution" if outcome.reachable else "cannot reach its event"
            self._follower.flag(
                "fallback", f"At t = {t:.6g} the NMPC {cause}; the input is the linear MPC's."
            )
            u, explain = super()._law(track, t, z, feedforward)
            return u, partial(_fallback_account, explain)
        self._plan = {stretch.track.arc: stretch for stretch in stretches}
        self._note(outcome.status, t)
        u = self._limits[track.mode.name].clip(feedforward + stretches[0].v[0])
        return u, partial(_account, track, self._limits, stretches, outcome, u.copy())

    def _replan(self, track: Track, t: float, z: Array) -> tuple[list[Stretch], Outcome]:
        dt = self.dt or 0.0
        if not track.earliest <= t <= track.latest and track.event is not None:
            return [], Outcome("failed", reachable=False)
        wait = self._imminent_event(track, t, z)
        stretches = lay_out(
            self.gains, track, t, self.horizon * dt, self.intervals, self._plan, wait
        )
        with np.errstate(all="ignore"):
            for done in range(self.iterations):
                stretches[0].z[0] = z
                outcome = Iteration(
                    self.gains, self._models, self._limits, stretches, t, z
                ).advance()
                warm = done or self._plan
                if outcome.status == "failed" or (
                    warm and outcome.kept and outcome.shift < _SETTLED * dt
                ):
                    break
        return stretches, outcome

    def _imminent_event(self, track: Track, t: float, z: Array) -> float | None:
        """The time until the guard is zero, if that is under half a sample. A guard already
        crossed, as when the ground is lower than the model's, is due at once."""
        if track.event is None or track.event.timed or t < (track.start + track.end) / 2:
            return None
        model, p = self._models[track.mode.name], bound_model(self.reference.system).p
        signals = track.signals(t)
        x, u, dt = signals[: track.nx] + z, signals[track.nx :], self.dt or 0.0
        guard = model.events[track.event.jump.name](t, x, u, p)[0][0]
        rate = guard[1] + guard[2 : 2 + track.nx] @ model.flow(t, x, u, p)[0]
        return max(guard[0] / -rate, 1e-9 * dt) if rate < 0 and guard[0] < -rate * dt / 2 else None


def _fallback_account(linear: Explain) -> Account:
    return linear()._replace(status="fallback")


def _account(
    track: Track, limits: dict[str, ModeLimits], stretches: list[Stretch], solved: Outcome, u: Array
) -> Account:
    arcs, active, stage = [], list(solved.active), 0
    for stretch in stretches:
        mode, bounds = stretch.track.mode, limits[stretch.track.mode.name]
        x, inputs = np.hsplit(stretch.track.sample(stretch.times - stretch.slip), [mode.nx])
        inputs = inputs[:-1] + stretch.v
        arcs.append(PredictedArc(stretch.track.arc, stretch.times, x + stretch.z, inputs))
        for upper, room in ((True, bounds.high - inputs), (False, inputs - bounds.low)):
            reached = np.argwhere(room < 1e-7).tolist()
            active += [(bounds.describe(mode, i, upper), stage + k) for k, i in reached]
        stage += len(inputs)
    by_stage = tuple(sorted(active, key=lambda pair: pair[1]))
    nominal = None if track.event is None else track.end
    event_time = float(arcs[0].t[-1]) if stretches[0].jumps else nominal
    return Account(u.copy(), solved.status, by_stage, solved.slack, event_time, tuple(arcs))
