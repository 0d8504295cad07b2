"""The tracker that re-plans the coming phases with free event times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_count
from hybrid_models.core.expressions import Expression
from hybrid_models.core.relations import Relations
from hybrid_models.reference import extended_arcs
from ocp import Gains

from ..laws import ConstrainedLaw
from ..linear import MPC
from ..report import Account, Explain, PredictedArc
from ..tracker import ModeConstraints, Place, Recollection, Sample, Track
from ._crossing import unplanned_crossing
from ._horizon import VANISHED, Due, Horizon, Plan, lay_out
from ._kernels import ModeKernels
from ._replanning import Outcome, Replanner
from ._stretch import Stretch

_MOST_INTERVALS = 200
_MOST_LAYOUTS = 3  # the event as expected; where that plan crossed its guard; and no later
_ACTIVE = 1e-7  # of an input's magnitude: with less room than this, it is at its bound


class NMPC(MPC):
    """Re-plans the next ``horizon`` stages on the nonlinear model, with free event times.

    The cost is that of ``gains``, and ends with their Riccati matrix against the extended
    reference. Each step takes at most ``iterations`` Gauss-Newton iterations on about
    ``intervals`` intervals, starting from the last step's plan. It takes up to six more while
    its input would break a constraint, or its plan one with steps. An interval is split into as
    many steps as its flow needs. If the iterations fail, or the prediction's error stays too large,
    the step returns the linear MPC's input with status ``"fallback"``. ``MPC`` describes the other
    arguments.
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
        self._plan: Plan = {}
        self._planned_at = 0.0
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

    def _predicts_by_stages(self) -> bool:
        return False

    def _build(self, compiled: bool = False) -> None:
        super()._build(compiled)  # a fallback is too rare to wait for a compiler
        reference, linear = self.reference, self._linear
        shared = linear.constraints if isinstance(linear, ConstrainedLaw) else {}
        self._kernels = {}
        for name, mode in {arc.mode.name: arc.mode for arc in extended_arcs(reference)}.items():
            limits = self._limits[name]
            constraints = shared.get(name) or ModeConstraints(
                reference, mode, limits, self.dt or 0.0
            )
            self._kernels[name] = ModeKernels(reference, mode, limits, constraints)
        self._replan = Replanner(self.gains, self._kernels, self.iterations)
        self._horizon = Horizon(self.horizon * (self.dt or 0.0), self.intervals, bool(shared))
        self._fears_early_events = any(kept.needs_foresight for kept in shared.values())

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_kernels": None, "_replan": None}

    def reset(self, t: float, arc: int | None = None) -> None:
        """Start afresh at time ``t``, by default on the nominal arc there."""
        super().reset(t, arc)
        self._plan = {}

    @property
    def memory(self) -> object:
        """A snapshot of all that steps and jumps have changed. Assign it to go back there."""
        return self._follower.place, self._sampler.recollection, self._plan, self._planned_at

    @memory.setter
    def memory(self, memory: object) -> None:
        parts = cast(tuple[Place, Recollection, Plan, float], memory)
        self._follower.place, self._sampler.recollection, self._plan, self._planned_at = parts
        self._last = None

    def _law(self, track: Track, sample: Sample) -> tuple[Array, str, Explain]:
        stretches, outcome = self._improved(track, sample)
        kept = stretches if outcome.failure is None or outcome.promise else []
        self._plan, self._planned_at = {(s.track.arc, s.ended): s for s in kept}, sample.t
        if outcome.failure is not None:
            words = (
                f"At t = {sample.t:.6g} the NMPC {outcome.failure}; the input is the linear MPC's."
            )
            self._follower.flag("fallback", words)
            u, _, explain = super()._law(track, sample)
            return u, "fallback", explain
        self._note(outcome.breach.status, sample.t)
        limits, wanted = self._limits[track.mode.name], sample.feedforward + stretches[0].v[0]
        for bound in (limits.low, limits.high):  # the solver may stop just short of an active one
            wanted = np.where(np.abs(wanted - bound) <= _ACTIVE * np.abs(wanted), bound, wanted)
        u = limits.clip(wanted, sample.previous)
        return u, outcome.breach.status, partial(_account, outcome)

    def _improved(self, track: Track, sample: Sample) -> tuple[list[Stretch], Outcome]:
        t = sample.t
        if track.event is not None and not track.earliest <= t <= track.reaches + track.rounding:
            return [], Outcome(failure="cannot reach its event")
        z, since = track.from_extension(t, sample.z), t - self._planned_at
        if not self._horizon.constrained:
            sample = sample._replace(faded=None)
        elif sample.faded is not None:
            z = z + sample.faded
        with np.errstate(all="ignore"):
            due = Due(self._time_to_guard(track, t, z))
            for _ in range(_MOST_LAYOUTS):
                stretches = lay_out(
                    self.gains, track, sample, self._horizon, self._plan, since, due
                )
                try:
                    outcome = self._replan(stretches, sample, z, warm=bool(self._plan))
                except np.linalg.LinAlgError:  # an iterate so far off that its model has no digits
                    return [], Outcome(failure="found no finite solution")
                watch = self._fears_early_events and outcome.failure is None
                if not watch or (crossing := unplanned_crossing(outcome.plan[0])) is None:
                    return stretches, outcome
                due = Due(due.by_rate, crossing, math.inf if due.by_plan is None else crossing)
        return [], Outcome(failure="meets its guard before the event that it plans")

    def _time_to_guard(self, track: Track, t: float, z: Array) -> float:
        """At its present rate. A guard already crossed, as when the ground is lower than the
        model's, is due at once."""
        if track.event is None or track.event.timed or t < (track.start + track.end) / 2:
            return math.inf
        kernels, signals = self._kernels[track.mode.name], track.signals(t)
        point = np.concatenate([[t], signals[: track.nx] + z, signals[track.nx :]])
        guard = kernels.event(track, point)[0]
        rate = guard[1] + guard[2 : 2 + track.nx] @ kernels.flow(point)[0]
        return max(guard[0] / -rate, VANISHED * track.dt) if rate < 0 else math.inf


def _account(outcome: Outcome) -> Account:
    arcs: list[PredictedArc] = []
    active, stage = [], 0
    for steps, found in zip(outcome.plan, outcome.watched):
        stretch, limits = steps.stretch, steps.kernels.limits
        firsts = stretch.firsts
        t = np.append(steps.times[firsts, 0], steps.times[-1, -1])
        x, inputs = np.vstack([steps.x[firsts, 0], steps.x[-1, -1]]), steps.u[firsts, 0]
        near = _ACTIVE * np.abs(steps.u).max(axis=(0, 1))
        for upper, room in ((True, limits.high - steps.u), (False, steps.u - limits.low)):
            for step, i in np.argwhere(room.min(axis=1) <= near).tolist():
                words = limits.describe(stretch.track.mode, i, upper)
                active.append((words, stage + int(steps.owners[step])))
        for step, row in [] if found is None else found.reached():
            active.append((steps.kernels.constraints.texts[row], stage + int(steps.owners[step])))
        stage += len(inputs)
        if arcs and arcs[-1].arc == stretch.track.arc:  # it goes on past the reference's end
            _, *so_far = arcs.pop()
            t, x, inputs = map(np.concatenate, zip(so_far, (t[1:], x[1:], inputs)))
        arcs.append(PredictedArc(stretch.track.arc, t, x, inputs))
    by_stage = tuple(sorted(dict.fromkeys(active), key=lambda pair: pair[1]))
    first = outcome.plan[0].stretch
    nominal = None if first.track.event is None else first.track.end
    event_time = float(arcs[0].t[-1]) if first.jumps else nominal
    return Account(by_stage, outcome.breach.slack, event_time, tuple(arcs))
