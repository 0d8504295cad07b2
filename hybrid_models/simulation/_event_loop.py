"""The simulator's loop: follow an arc to its first event, jump, and begin the next."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.checks import non_finite
from ..core.integrators import Accuracy, StepFailure, Stepper, make_stepper
from ..core.polynomials import PolynomialPath, constant_piece, restrict
from ..errors import HybridError, HybridWarning, SimulationError, ZenoError
from ..system import HybridSystem, JumpModel, Mode, bound_model, carried_states
from ..trajectory import Arc, Bookmark, Event, Provenance, Trajectory
from ._guard_search import GuardReading, GuardWatch, TooIntricate, UndefinedGuard
from ._input_sources import InputSource
from ._zeno import AccumulatedName, Firing, ZenoDetector

_INSTANT = 1e4  # times closer than this many roundings count as one instant
_STIFFNESS_CHECK_EVERY = 20_000
_STALLED = 1e-6  # of the time so far: less progress than this between two checks is none


@dataclass(frozen=True)
class Budget:
    events: int = 100_000
    steps: int = 1_000_000
    stop_after: int | None = None
    step: float | None = None


class Run:
    def __init__(
        self,
        system: HybridSystem,
        source: InputSource,
        accuracy: Accuracy,
        budget: Budget,
        start: float,
        end: float,
    ) -> None:
        self.system, self.source, self.accuracy, self.budget = system, source, accuracy, budget
        self.bound = bound_model(system)
        self.start, self.end, self.length = start, end, end - start
        self.longest_step = budget.step or source.longest_step * (self.length or 1.0)
        self.elapsed = 0.0
        self.steps = 0
        self._checked_at = 0.0  # the elapsed time when the effort was last checked
        self.arcs: list[Arc] = []
        self.events: list[Event] = []
        self._first_arc = source.arc
        self._tools: dict[str, tuple[Stepper, GuardWatch]] = {}
        self._zeno = ZenoDetector()
        self._passed: list[int] = []  # guards whose own jump left the state on them, moving on

    @property
    def t(self) -> float:
        return self.end if self.elapsed == self.length else self.start + self.elapsed

    @property
    def blur(self) -> float:
        """How well rounding lets the present time be known, in seconds."""
        return 1e-13 * min(self.length or 1.0, 1.0) + 2e-15 * self.elapsed

    def complete(self, mode: Mode, x: Array) -> Trajectory:
        try:
            while True:
                self._enter(mode, x)
                stop = self.source.renew(self.stepper, mode, self.elapsed)
                if len(self.events) == self.budget.stop_after:
                    break
                firing = self._event_at_start() or self._flow(stop)
                if firing is None:
                    break
                mode, x = self._jump(firing)
        except HybridError as error:
            error.trajectory = self._trajectory(failed=True)  # type: ignore[attr-defined]
            raise
        return self._trajectory(failed=False)

    def _enter(self, mode: Mode, x: Array) -> None:
        self.mode, self.model = mode, self.bound.mode(mode)
        if mode.name not in self._tools:
            stepper = make_stepper(self.model.ode, self.bound.p, self.accuracy, self.start)
            self._tools[mode.name] = stepper, GuardWatch(self.model, stepper)
        self.stepper, self.watch = self._tools[mode.name]
        self.stepper.x[:] = x
        self._times: list[float] = [self.t]
        self._pieces: list[Array] = []
        self._arc_start = self.elapsed

    def _readings(self, x: Array, u: Array) -> list[GuardReading]:
        return self.watch.readings(self.t, x, u, self.blur)

    def _event_at_start(self) -> Firing | None:
        """Arm the guards. One that the arc starts on and moves straight through fires now."""
        x, u = self.stepper.x, self.stepper.input_at(self.t)
        readings = self._readings(x, u)
        due = []
        for index, reading in enumerate(readings):
            if reading.on_guard:
                exits = reading.value + reading.rate * _INSTANT * self.blur < reading.low
                if reading.enabled and reading.rate < 0 and not self.events:
                    # Its own jump would leave it like this: so it is just after, not just before.
                    self._passed += [index] * self._passes_through(index, x, u, reading)
                if exits and reading.enabled:
                    due.append(index)
            elif reading.value < 0 and reading.enabled:
                self._warn_behind(self.model.jumps[index])
        self._passed = [i for i in self._passed if readings[i].on_guard and readings[i].rate <= 0]
        self.watch.begin(readings, self._passed)
        for index in due:
            if index not in self._passed:
                return Firing(index, x.copy(), u.copy(), resolved=False, immediate=True)
        return None

    def _warn_behind(self, jump: JumpModel) -> None:
        entered = not self.events or self.events[-1].jump.source is not self.mode
        if jump.guard_reads_input and entered:
            warnings.warn(
                f"Mode {self.mode.name!r} begins with an input that puts it behind the guard of "
                f"jump {jump.jump.name!r}, which cannot fire until that guard has been positive.",
                HybridWarning,
                stacklevel=5,
            )

    def _passes_through(self, index: int, x: Array, u: Array, before: GuardReading) -> bool:
        """Whether the jump leaves the state on its guard and still crossing it."""
        jump, p = self.model.jumps[index], self.bound.p
        if jump.jump.target is not self.mode:
            return False
        x_after = jump.apply(self.t, x, u, p)[0]
        after = self._readings(x_after, u)[index]
        if before.rate < 0 or not after.on_guard:
            return after.on_guard and after.rate < 1e-6 * before.rate
        # The guard is flat here, so look a little way along the flow instead.
        ahead = [s + 1e-6 * self.model.ode.flow(self.t, s, u, p)[0] for s in (x, x_after)]
        falls = [self._readings(state, u)[index].value for state in ahead]
        return falls[1] < 1e-6 * falls[0] < 0

    def _flow(self, stop: float) -> Firing | None:
        """Step until an event or the end. ``stop`` is when the input is next renewed."""
        stepper, watch, longest = self.stepper, self.watch, self.longest_step
        while self.elapsed < self.length:
            if stop > self.length * (1 - 1e-12):
                stop = self.length
            room = stop - self.elapsed
            if room > 0:
                self.steps += 1
                if self.steps > self.budget.steps or not self.steps % _STIFFNESS_CHECK_EVERY:
                    self._check_effort()
                try:
                    h = stepper.advance(self.elapsed, room if room < longest else longest)
                    found = watch.search()
                except TooIntricate:
                    longest = stepper.clock[1] / 8
                    continue
                except StepFailure as failure:
                    return self._at_dead_end(failure)
                except UndefinedGuard as undefined:
                    return self._at_undefined_guard(undefined, stop)
                if found is not None:
                    return self._cut(*found, stop)
                self._pieces.append(stepper.piece.copy())
                stepper.accept()
                if h != room:
                    self.elapsed += h
                    self._end_step()
                    longest = min(1.25 * longest, self.longest_step)
                    continue
                self.elapsed = stop
                self._end_step()
                if watch.may_be_due(_INSTANT * self.blur / h) and (due := self._on_a_guard()):
                    return due
            if self.elapsed < self.length:
                if (until := self._renew()) is None:
                    break
                stop = max(until, math.nextafter(self.elapsed, math.inf))
        return None

    def _end_step(self) -> None:
        self._times.append(self.t)

    def _renew(self) -> float | None:
        """Set the input from now on, and say until when. None ends the flow here instead."""
        return self.source.renew(self.stepper, self.mode, self.elapsed)

    def _last_input(self) -> Array:
        """The input just before now."""
        if not self._pieces:
            return self.stepper.input_at(self.t)
        return self._pieces[-1][:, self.mode.nx :].sum(axis=0)

    def _cut(self, theta: float, index: int, stop: float) -> Firing:
        """End the arc at ``theta`` of the last step."""
        stepper, nx = self.stepper, self.mode.nx
        signals = self.watch.signals_at(theta)
        h = float(stepper.clock[1])
        if theta > 0:
            self._pieces.append(restrict(stepper.piece, 0.0, theta))
            self.elapsed += theta * h
            if stop - self.elapsed <= self.blur:
                self.elapsed = stop
            self._end_step()
        stepper.x[:] = signals[:nx]
        duration = self.elapsed - self._arc_start
        if len(self._pieces) == 1:  # the next arc is likely as short, and long steps need splitting
            stepper.h = min(stepper.h, max(1.5 * duration, h / 16))
        resolved = not self.watch.touching(index) and duration > self.blur
        timed = (
            theta == 0
            and self.model.jumps[index].guard_reads_input
            and not self._readings(signals[:nx], signals[nx:])[index].on_guard
        )
        # Each fall through a guard's rounding sinks deeper, so it counts however quick it is.
        immediate = duration <= _INSTANT * self.blur and not self.watch.touching(index)
        return Firing(index, signals[:nx], signals[nx:], resolved or timed, immediate, timed)

    def _on_a_guard(self, falling: bool = True) -> Firing | None:
        """An armed guard that is zero, to within rounding, at the end of the last step."""
        x, u = self.stepper.x.copy(), self._last_input()
        for index, reading in enumerate(self._readings(x, u)):
            ready = self.watch.armed(index) and not self.watch.touching(index)
            if (
                ready
                and reading.on_guard
                and reading.enabled
                and not (falling and reading.rate >= 0)
            ):
                return Firing(index, x, u.copy(), resolved=True)
        return None

    def _at_dead_end(self, failure: StepFailure) -> Firing:
        if firing := self._on_a_guard(falling=False):  # the flow ends at the guard
            return firing
        x, names = self.stepper.x, self.mode.state_names
        where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, x))
        rate = self.model.ode.flow(self.t, x, self.stepper.input_at(self.t), self.bound.p)[0]
        bad = non_finite(rate, [f"d{name}/dt" for name in names])
        cause = (
            f"is not finite ({bad})" if bad
            else "is not finite just ahead" if failure.undefined
            else "blows up or is discontinuous"
        )  # fmt: skip
        raise SimulationError(
            f"The flow of mode {self.mode.name!r} {cause} at t = {self.t:.9g}, where {where}. "
            "Check the flow, or declare a jump that leaves the mode before this."
        )

    def _at_undefined_guard(self, undefined: UndefinedGuard, stop: float) -> Firing:
        firing = self._cut(undefined.theta, undefined.index, stop)
        reading = self._readings(firing.x, firing.u)[undefined.index]
        if reading.on_guard and reading.enabled and reading.value >= 0:  # it ends at its own zero
            return firing
        raise SimulationError(
            f"The guard of jump {self.model.jumps[undefined.index].jump.name!r} is NaN from "
            f"t = {self.t:.9g} on. A guard must be defined wherever its mode can be."
        )

    def _check_effort(self) -> None:
        h, x = self.stepper.h, self.stepper.x
        point = self.t, x, self.stepper.input_at(self.t), self.bound.p
        jacobian = self.model.ode.jacobian(*point)[0].reshape(len(x), len(x))
        decay = -np.linalg.eigvals(np.nan_to_num(jacobian)).real.min()
        stiff = self.accuracy.method == "dop853" and decay * h > 1
        hopeless = stiff and (self.length - self.elapsed) / h > self.budget.steps
        progress, self._checked_at = self.elapsed - self._checked_at, self.elapsed
        if self.steps > self.budget.steps or hopeless or progress < _STALLED * self.elapsed:
            advice = (
                'The flow is stiff: use method="radau".'
                if stiff
                else "Shorten t_span, loosen rtol or raise max_steps. If the flow switches, as "
                "with sign(x), declare the switch as a jump."
            )
            raise SimulationError(
                f"The run needs more than max_steps = {self.budget.steps:,} steps: at t = "
                f"{self.t:.6g} in mode {self.mode.name!r} they are {h:.2g} s long. {advice}"
            )

    def _jump(self, firing: Firing) -> tuple[Mode, Array]:
        model = self.model.jumps[firing.index]
        jump, target, t = model.jump, model.jump.target, self.t
        x_after = self._reset(model, firing)
        accumulated = self._zeno.accumulates(jump.name, firing)
        if accumulated:
            if jump.rest is None:
                raise ZenoError(
                    f"Events of jump {jump.name!r} accumulate at t = {t:.9g}, after "
                    f"{len(self.events)} events (Zeno behaviour). End the run sooner, or give "
                    "the jump a mode to settle in: Jump(..., rest=mode)."
                )
            target, x_after = jump.rest, self._settled(firing, x_after, jump.target, jump.rest)
        falling = target is self.mode and self._still_falling(firing, x_after)
        event = Event(t, jump, firing.x, x_after, firing.u, firing.timed, accumulated)
        return self._record(event, target, [firing.index] * bool(falling))

    def _reset(self, model: JumpModel, firing: Firing) -> Array:
        x_after = model.apply(self.t, firing.x, firing.u, self.bound.p)[0]
        if not math.isfinite(sum(x_after.tolist())):
            raise SimulationError(
                f"The reset of jump {model.jump.name!r} at t = {self.t:.9g} is not finite: "
                f"{non_finite(x_after, model.jump.target.state_names)}."
            )
        return x_after

    def _record(self, event: Event, target: Mode, passed: Sequence[int] = ()) -> tuple[Mode, Array]:
        """End the arc with ``event``, which leaves the state moving through guards ``passed``."""
        jump, t = event.jump, event.time
        if len(self.events) >= self.budget.events:
            raise SimulationError(
                f"The run has more than max_events = {self.budget.events:,} events; the next is "
                f"jump {jump.name!r} at t = {t:.9g}. Shorten t_span or raise max_events."
            )
        self._passed = [i for i in self._passed if target is self.mode and self.watch.touching(i)]
        self._passed += passed
        self._close_arc(event.u)
        self.events.append(event)
        self._enter(target, event.x_after)  # so that a failing controller leaves a whole trajectory
        self.source.on_jump(t, AccumulatedName(jump.name) if event.accumulated else jump.name)
        return target, event.x_after

    def _still_falling(self, firing: Firing, x_after: Array) -> bool:
        after = self._readings(x_after, firing.u)[firing.index]
        if after.rate > 0 or not after.on_guard:
            return False
        before = self._readings(firing.x, firing.u)[firing.index]
        if before.rate >= 0 and self.model.jumps[firing.index].guard_reads_input:
            return True  # the input moved the guard, and a reset cannot stop that
        return self._passes_through(firing.index, firing.x, firing.u, before)

    def _settled(self, firing: Firing, x_after: Array, target: Mode, rest: Mode) -> Array:
        """The limit of the bounces: between before and after, where the guard's rate is zero.

        x = x⁻ + ġ⁻ / (ġ⁻ − ġ⁺) · (x⁺ − x⁻)
        """
        x = firing.x
        if target is self.mode:
            before, after = (self._readings(s, firing.u)[firing.index].rate for s in (x, x_after))
            if before < 0 <= after:
                x = x + before / (before - after) * (x_after - x)
        return x[carried_states(self.mode, rest)]

    def _close_arc(self, u: Array) -> None:
        if not self._pieces:
            self._times.append(self.t)
            self._pieces.append(constant_piece(np.concatenate([self.stepper.x, u])))
        path = PolynomialPath(self._times, self._pieces)
        self.arcs.append(Arc(self.mode, path, self.source.held, self.source.function(self.mode)))

    def _bookmark(self, u: Array) -> Bookmark:
        return self.source.bookmark(u)

    def _trajectory(self, failed: bool) -> Trajectory:
        # After a failure the input may be the very thing that cannot be had.
        u = np.zeros(self.mode.nu) if failed else self.stepper.input_at(self.t).copy()
        self._close_arc(u)
        control = self.source.control
        provenance = Provenance(
            self.accuracy,
            self._first_arc,
            getattr(control, "input_limits", {}),
            getattr(control, "restarts_clock", False),
            None if failed else self._bookmark(u),
        )
        return Trajectory(self.system, self.arcs, self.events, provenance)
