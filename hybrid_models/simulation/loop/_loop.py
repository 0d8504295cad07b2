"""The simulator's loop: follow an arc to its first event, jump, and begin the next.

    BEGIN ─▶ FLOW ─▶ FIRED ─▶ BEGIN ─▶ …

``run`` goes round until it needs something that only its caller has, and says what that is.
"""

from __future__ import annotations

import math

from ...core.arrays import Array
from ...core.portable import portable
from ._guard_search import CROSSING, INTRICATE, UNDEFINED, Found
from ._guards import Guard
from ._mode_tools import ModeTools
from ._outcomes import BEGIN, FIRED, FLOW, GO_ON, STOPPED, Outcome, Phase
from ._tape import Tape
from ._zeno import ZenoDetector

_SHORT = 1e-3  # of the run: a step that is not taken again for its drift
_INSTANT = 1e4  # times closer than this many roundings count as one instant


@portable
class Loop:
    """Time is ``elapsed`` since the start, and is recorded as on the clock, or with
    ``local_times`` as since the start of each arc."""

    modes: list[ModeTools]
    tape: Tape
    zeno: ZenoDetector
    current: int
    source: int  # the mode before the last event
    phase: Phase
    start: float
    end: float
    length: float
    elapsed: float
    stop: float  # when the input is next renewed
    pinned_elapsed: float  # a time whose place on the clock is known exactly, as
    pinned_time: float
    local_times: bool
    longest_step: float
    reach: float  # the longest step that the guards allow
    steps: int
    pause_at: int
    allowance: int
    events: int
    most_events: int
    halt_at: int
    after_event: bool  # the arc follows one
    firing: int  # the guard that fires, or has last fired
    resolved: bool  # the firing guard was clearly positive during the arc
    immediate: bool  # no time has passed in the arc
    timed: bool  # a step of the input crossed the guard
    _arc_start: float

    def __init__(self, start: float, end: float, longest_step: float, most_events: int) -> None:
        self.modes, self.tape, self.zeno = [], Tape(), ZenoDetector()
        self.current, self.source, self.phase, self.firing = 0, 0, BEGIN, 0
        self.start, self.end, self.length = start, end, end - start
        self.elapsed = self.stop = self.pinned_elapsed = self._arc_start = 0.0
        self.pinned_time, self.local_times = start, False
        self.longest_step = self.reach = longest_step
        self.steps = self.pause_at = self.allowance = self.events = self.halt_at = 0
        self.most_events, self.after_event = most_events, False
        self.resolved = self.immediate = self.timed = False

    @property
    def t(self) -> float:
        if self.elapsed == self.length:
            return self.end
        if self.elapsed == self.pinned_elapsed:
            return self.pinned_time
        t = self.start + self.elapsed
        return t if t > self.pinned_time else self.pinned_time

    @property
    def blur(self) -> float:
        """How well rounding lets the present time be known, in seconds."""
        return 1e-13 * (self.length if 0 < self.length < 1 else 1.0) + 2e-15 * self.elapsed

    def run(self) -> Outcome:
        outcome = GO_ON
        while not outcome:
            tools = self.modes[self.current]
            self.allowance -= 1
            if self.allowance < 0 or self.tape.spare <= 2:
                outcome = Outcome.PAUSED
            elif self.phase == FLOW:
                outcome = self._step(tools)
            elif self.phase == FIRED:
                outcome = self._jump(tools, tools.watch.guards[self.firing])
            else:
                self.begin(tools)
        return outcome

    def enter(self, tools: ModeTools, x: Array) -> None:
        tools.stepper.x[:] = x
        self.current, self.phase, self._arc_start = tools.number, BEGIN, self.elapsed
        self.tape.open_arc(0.0 if self.local_times else self.t)

    def begin(self, tools: ModeTools) -> None:
        """Arm the guards. One that the arc starts on and moves straight through fires now."""
        self.phase, self.reach = FLOW, self.longest_step
        t, blur = self.t, self.blur
        tools.stepper.update_input(t)
        tools.x[:] = tools.stepper.x
        tools.u[:] = tools.stepper.u
        tools.read(t, blur)
        for guard in tools.watch.guards:
            value, rate, enabled, low, high = guard.reading.tolist()
            if not self.after_event and low <= 0 <= high and enabled != 0 and rate < 0:
                # Its own jump would leave it like this: so it is just after, not just before.
                guard.passed = tools.passes_through(guard)
            guard.passed = guard.passed and low <= 0 <= high and rate <= 0
            guard.arm(self.zeno.sunk)
            if guard.touching:
                # The rate is that under a held input. Under another, the first step will tell.
                known = not (guard.reads_input and tools.stepper.input_varies)
                due = known and enabled != 0 and value + rate * _INSTANT * blur < low - guard.margin
                if due and not guard.passed and self.phase == FLOW:
                    self._fire(guard, False, True, False)
            elif guard.binding:
                if not guard.armed and self.phase == FLOW:
                    self._fire(guard, False, True, guard.reads_input)
            elif high < 0 and enabled != 0 and guard.reads_input:
                stayed = self.after_event and self.source == self.current
                guard.put_behind = guard.put_behind or not stayed
            if not (guard.seen or guard.binding) or (guard.armed and guard.rose_at == math.inf):
                leaving = guard.touching and rate < 0 and enabled == 0
                guard.seen, guard.behind = True, high < 0 or (leaving and not guard.seen)
        if self.phase == FIRED and self.after_event:
            guard = tools.watch.guards[self.firing]
            tools.settle(guard, guard.reading.item(0), guard.rate, t, blur)

    def _step(self, tools: ModeTools) -> Outcome:
        room = self.stop - self.elapsed
        if room <= 0:
            return STOPPED
        if self.steps >= self.pause_at:
            return Outcome.PAUSED
        self.steps += 1
        stepper, watch = tools.stepper, tools.watch
        h = stepper.step(self.elapsed, room if room < self.reach else self.reach)
        if h and len(tools.strips.switches):
            h = tools.strips.sound_step(self.elapsed, h)
            self.allowance, tools.strips.parts = self.allowance - tools.strips.parts, 0
        if not h:
            if self._fire_at_zero(tools, False):  # the flow ends at a guard
                return GO_ON
            h = tools.strips.forced_step(self.elapsed, room)
            if not h:
                return Outcome.DEAD_END
        if tools.projects and tools.project(self.t + h) and h > _SHORT * self.length:
            self.reach = h / 2
            return GO_ON
        if tools.edge.guard >= 0:
            watch.remember()
        found = watch.search()
        if watch.parts:
            self.allowance, watch.parts = self.allowance - watch.parts, 0
        if found:
            return self._after_finding(tools, found, h)
        if tools.edge.guard >= 0 and tools.edge.fell(self.t + h, self.blur):
            self._after_falling(tools, h)
            return GO_ON
        if tools.projects:
            stepper.x_next[:] = tools.placed
        stepper.accept()
        self.elapsed = self.stop if h == room else self.elapsed + h
        self._keep_step(tools)
        if h != room:
            if self.reach < self.longest_step:
                self.reach = min(1.25 * self.reach, self.longest_step)
        elif watch.may_be_due(_INSTANT * self.blur / h):
            self._fire_at_zero(tools, True)
        return GO_ON

    @property
    def _recorded_time(self) -> float:
        return self.elapsed - self._arc_start if self.local_times else self.t

    def _keep_step(self, tools: ModeTools) -> None:
        self.tape.add_step(tools.stepper.coefficients, self._recorded_time)

    def move_end(self) -> None:
        """Let the last step end now, after ``elapsed`` has been moved on by rounding."""
        self.tape.move_end(self._recorded_time)

    def _after_finding(self, tools: ModeTools, found: Found, h: float) -> Outcome:
        if found == INTRICATE:
            self.reach, self.firing = h / 8, tools.watch.index
            return GO_ON if h > self.blur else Outcome.GUARD_UNBOUNDED
        guard = tools.watch.guards[tools.watch.index]
        self._cut(tools, guard, found, h)
        if found == UNDEFINED:
            tools.read(self.t, self.blur)
            if not (guard.on_guard and guard.enabled and guard.reading.item(0) >= 0):
                return Outcome.GUARD_UNDEFINED  # or else it ends at its own zero
        return GO_ON

    def _after_falling(self, tools: ModeTools, h: float) -> None:
        """From an edge. Only a short step shows that there was no hop before the fall."""
        tools.watch.revert()
        if h > _INSTANT * self.blur:
            self.reach = h / 8
            return
        self.take_point(tools)
        self.zeno.sink(self.elapsed, 0.0)
        self._fire(tools.watch.guards[tools.edge.guard], False, False, False)

    def _cut(self, tools: ModeTools, guard: Guard, found: Found, h: float) -> None:
        """End the arc at the place in the last step where that was found."""
        stepper, watch = tools.stepper, tools.watch
        theta = watch.theta
        watch.evaluate(theta)
        tools.signals[:] = watch.signals
        if theta > 0:
            self.elapsed += theta * h
            if self.stop - self.elapsed <= self.blur:
                self.elapsed = self.stop
            stepper.shorten(theta)
            self._keep_step(tools)
        t, blur, duration = self.t, self.blur, self.elapsed - self._arc_start
        if theta > 0 and not guard.touching and found == CROSSING:
            tools.settle(guard, guard.point.item(0), guard.point.item(1) / h, t, blur)
        stepper.x[:] = tools.x
        if self.tape.arc_steps == 1:  # the next is likely as short, and long steps need splitting
            stepper.h = min(stepper.h, max(1.5 * duration, h / 16))
        for other in watch.guards:
            if other.rose_at > t:  # later in the step
                other.rose_at = math.inf
        timed, touching = False, guard.touching
        if touching or (theta == 0 and guard.reads_input):
            tools.read(t, blur)
            timed = theta == 0 and guard.reads_input and not guard.on_guard
        if touching and not timed:
            band = guard.reading.item(4) - guard.reading.item(3)
            swift = -guard.rate * duration > band
            self.zeno.sink(self.elapsed, band / -guard.rate if swift else duration)
        # Each fall through a guard's rounding sinks deeper, so it counts however quick it is.
        immediate = duration <= _INSTANT * blur and not touching
        self._fire(guard, timed or (duration > blur and not touching), immediate, timed)

    def take_point(self, tools: ModeTools) -> None:
        """Make the tools' point the present state, and the input just before now."""
        tools.x[:] = tools.stepper.x
        if self.tape.arc_steps:
            self.tape.last_input(tools.u, len(tools.signals))
        else:
            tools.stepper.update_input(self.t)
            tools.u[:] = tools.stepper.u

    def _fire_at_zero(self, tools: ModeTools, falling: bool) -> bool:
        """Fire an armed guard that is zero, to within rounding, at the end of the last step."""
        self.take_point(tools)
        tools.read(self.t, self.blur)
        for guard in tools.watch.guards:
            ready = guard.armed and not guard.touching and guard.on_guard and guard.enabled
            if ready and not (falling and guard.rate >= 0):
                self._fire(guard, True, False, False)
                return True
        return False

    def _fire(self, guard: Guard, resolved: bool, immediate: bool, timed: bool) -> None:
        self.phase, self.firing = FIRED, guard.index
        self.resolved, self.immediate, self.timed = resolved, immediate, timed

    def _jump(self, tools: ModeTools, guard: Guard) -> Outcome:
        if guard.target < 0:
            return Outcome.NEEDS_TARGET
        tools.time[0] = self.t
        guard.reset.run()
        guard.fired, total = True, 0.0
        for i in range(len(guard.x_after)):
            total += guard.x_after.item(i)
        if not math.isfinite(total):
            return Outcome.RESET_NOT_FINITE
        if self.zeno.accumulates(guard, self.elapsed, self.resolved, self.immediate):
            return Outcome.ACCUMULATED
        if self.events >= self.most_events:
            return Outcome.TOO_MANY_EVENTS
        tools.watch.blur[0] = self.blur
        falling = guard.returns and tools.still_falling(guard)
        on_edge = guard.returns and guard.has_edges and not falling and tools.stays_on_edge(guard)
        self.record(guard.index, self.modes[guard.target], guard.x_after, False)
        guard.passed = guard.passed or falling
        if on_edge:
            tools.edge.guard = guard.index
        return Outcome.JUMPED if self.events >= self.halt_at else GO_ON

    def record(self, jump: int, target: ModeTools, x: Array, accumulated: bool) -> None:
        """End the arc with that jump, at the point of the mode's tools, and go on from ``x``."""
        tools = self.modes[self.current]
        self.after_event, self.source, tools.edge.guard = True, self.current, -1
        for guard in tools.watch.guards:
            guard.passed = guard.passed and guard.touching and target.number == self.current
        self.tape.add_event(jump, target.number, self.t, self.timed, accumulated, tools.signals, x)
        self.events += 1
        self.enter(target, x)
