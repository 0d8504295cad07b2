"""The events of a contact system. The loop only finds that a guard has fired, and this decides what
follows. It also tells each guard of the next arc how much of it is noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple, cast

import numpy as np

from ..core.arrays import Array
from ..core.integrators import Accuracy
from ..core.polynomials import POWERS
from ..core.scales import first_positive
from ..errors import ZenoError
from ..mechanics import ContactModel, Decision, Heading, Instant, Precision, Trigger, Umpire
from ..system import Mode
from .loop import Loop, ModeTools, Phase

_MOST_UNRESOLVED = 500  # events in a row, with no motion between them that can be told from none
_AN_INSTANT = 1e-6  # of the run
_SOON = 0.03  # of the run
_ROUNDING = 1e-14  # of a state's size
_GIVEN = 1e2  # times the noise of a run: what a user's state may be off by


class Start(Enum):
    """What a run on contacts makes of its first mode."""

    TRUSTED = auto()
    CHECKED = auto()  # an event leaves it at once, if the state calls for another
    GUESSED = auto()  # the run begins in that other


class Next(NamedTuple):
    """The run goes on in ``mode`` from ``x``: after the jump with that ``number``, or with None
    as if nothing had happened."""

    mode: Mode
    x: Array
    number: int | None
    accumulated: bool = False


def as_given(
    umpire: Umpire, t: float, x: Array, u: Array, accuracy: Accuracy, seconds: float
) -> Instant:
    """The contacts at a state that a user gives, for a run of that length."""
    now = umpire.instant(t, x, u, Precision())
    now.check()
    sizes = np.minimum(first_positive(now.sizes(_SOON * seconds)), 1.0)
    now.precision = Precision(_GIVEN * accuracy.rtol, _GIVEN * accuracy.atol * sizes)
    return now


class ContactEvents:
    """``doubts`` are for warnings. Unless it ``finds_sizes``, the steppers keep their own."""

    def __init__(self, umpire: Umpire, loop: Loop, finds_sizes: bool = False) -> None:
        self._umpire, self._loop, self._finds_sizes = umpire, loop, finds_sizes
        self.doubts: list[str] = []
        self._unresolved = 0
        self._sizes: Array | float = 0.0  # of the states, over the run so far

    @property
    def _tools(self) -> ModeTools:
        return self._loop.modes[self._loop.current]

    @property
    def _precision(self) -> Precision:
        stepper = self._tools.stepper
        atol = np.maximum(stepper.atol * stepper.sizes, _ROUNDING * self._sizes)
        return Precision(stepper.rtol, atol, self._loop.blur)

    def _instant(self, x: Array, u: Array) -> Instant:
        return self._umpire.instant(self._loop.t, x.copy(), u.copy(), self._precision)

    def at_start(self, guessed: bool) -> Next:
        """What the first state and input call for. Only an impact is an event, if ``guessed``."""
        loop, tools = self._loop, self._tools
        loop.take_point(tools)
        point = loop.t, tools.x.copy(), tools.u.copy()
        now = as_given(self._umpire, *point, tools.stepper.accuracy, loop.length)
        decision = self._umpire.decide(now, tools.model.mode)
        loop.timed = not decision.struck
        return self._next(decision, silent=guessed and not decision.struck)

    def at_firing(self) -> Next:
        loop, tools = self._loop, self._tools
        self._count(tools)
        trigger = cast(Trigger, tools.model.jumps[loop.firing])
        if trigger.at_edge:  # right on a kink, a slope is the mean of the two sides'
            self._move_on(tools, loop.blur + 4 * math.ulp(loop.t))
        elif trigger.guard_reads_input and tools.stepper.input_varies:
            self._pass_a_step_of_the_input(tools)
        now = self._instant(tools.x, tools.u)
        if trigger.at_edge:
            now.precision = now.precision.at_an_edge()
        if self._finds_sizes:  # an estimate may be anywhere
            self._umpire.refuse_steps(now)
        heading = None if loop.timed else self._heading(tools)
        return self._next(self._umpire.decide(now, tools.model.mode, trigger, loop.timed, heading))

    def _pass_a_step_of_the_input(self, tools: ModeTools) -> None:
        """Where a function steps, the integrator's polynomial has values that it never takes."""
        loop, stepper = self._loop, tools.stepper
        start, h = stepper.clock[:2].tolist()
        if not 0 < h < _AN_INSTANT * loop.length + 1e3 * math.ulp(start):
            return
        before, middle, after = (stepper.input_at(start + share * h) for share in (0, 0.5, 1))
        change = np.abs(after - before)
        if (np.abs(2 * middle - before - after) > change / 2 + 1e-9 * np.abs(middle)).any():
            self._move_on(tools, start + h - loop.t)
            tools.u[:], loop.timed = after, True

    def _move_on(self, tools: ModeTools, moment: float) -> None:
        loop, stepper = self._loop, tools.stepper
        moment = min(moment, loop.stop - loop.elapsed)
        if loop.tape.arc_steps and moment > 0:
            tools.x += moment * stepper.ode.flow(loop.t, tools.x, tools.u, stepper.p)[0]
            loop.elapsed += moment
            loop.move_end()

    def _next(self, decision: Decision, silent: bool = False) -> Next:
        catalogue, source = self._umpire.catalogue, cast(ContactModel, self._tools.model)
        self.doubts = self.doubts or decision.doubts[:1]
        mode = catalogue.model(decision.target).mode
        if decision.change is None or silent:
            return Next(mode, decision.x, None)
        number = source.number_of(catalogue.jump(decision.change))
        return Next(mode, decision.x, number, decision.accumulated)

    def _count(self, tools: ModeTools) -> None:
        loop = self._loop
        loop.zeno.end_spell()
        self._unresolved = 0 if loop.resolved and not loop.immediate else self._unresolved + 1
        if self._unresolved > _MOST_UNRESOLVED:
            raise ZenoError(
                f"The contacts chatter at t = {loop.t:.9g}: in mode {tools.model.mode.name!r}, "
                f"{tools.model.jumps[loop.firing].jump.name!r} comes again and again with no "
                "motion between. Does the input undo each change of mode as soon as it happens?"
            )

    def _heading(self, tools: ModeTools) -> Heading:
        """Over the length of the last step."""
        loop, stepper, nx = self._loop, tools.stepper, len(tools.x)
        seconds = abs(stepper.clock.item(1)) or stepper.h or loop.length
        rate, change = stepper.ode.flow(loop.t, tools.x, tools.u, stepper.p)[0], 0 * tools.u
        if stepper.input_varies and loop.tape.arc_steps:
            times, piece = loop.tape.last_piece(len(tools.signals))
            if (width := times[1] - times[0]) > 0:
                change = POWERS @ piece[:, nx:] * (seconds / width)
        return Heading(seconds, seconds * rate, change)

    def arm(self, decided_for: Array | None = None) -> None:
        """For the arc that is about to begin. Under the input that its mode was ``decided_for``, no
        guard is to fire at once, even if it is a little negative."""
        loop, tools = self._loop, self._tools
        stepper, guards = tools.stepper, tools.watch.guards
        u = stepper.input_at(loop.t) if decided_for is None else decided_for
        now, model = self._instant(stepper.x, u), cast(ContactModel, tools.model)
        if self._finds_sizes:
            self._sizes = np.maximum(self._sizes, now.sizes(_SOON * loop.length))
            # A hop counts for none below atol, which must not depend on the unit of length.
            stepper.sizes[:] = np.minimum(first_positive(self._sizes), 1.0)
            now.precision = self._precision
        values: Sequence[float] = np.zeros(len(guards)).tolist()
        if decided_for is not None and guards:
            tools.x[:], tools.u[:] = stepper.x, u
            tools.read(loop.t, loop.blur)
            values = tools.watch.table[:, 0].tolist()
        for guard, (margin, floor), value in zip(
            guards, self._umpire.thresholds(now, model), values
        ):
            guard.margin, guard.floor = max(margin, -2 * value), floor
            guard.may_idle = bool(guard.margin) and model.smooth[guard.index]
            if floor and 0 < value < 2 * floor:
                guard.floor = value / 2

    def go_on(self, x: Array) -> None:
        """In the same arc: the guard that fired was only noise, and is given more room."""
        loop, tools = self._loop, self._tools
        guard = tools.watch.guards[loop.firing]
        width = guard.margin + guard.reading.item(4) - guard.reading.item(3)
        tools.stepper.x[:] = x
        self.arm(tools.u.copy())
        guard.margin, loop.phase = max(guard.margin, 2 * width), Phase.BEGIN
