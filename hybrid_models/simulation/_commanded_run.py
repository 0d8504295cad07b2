"""A run with commands: it also stops at the next one, and fires it.

At one instant the order is: a guard that is due, then the command, then the new input.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.integrators import Accuracy
from ..errors import SimulationError
from ..system import HybridSystem
from ..trajectory import Bookmark
from ._commands import Command, as_command, rounding
from ._failures import bad_reset
from ._input_sources import InputSource
from ._run import Budget, Run
from .loop import MOST_FIRINGS_AT_AN_INSTANT


class CommandedRun(Run):
    """Fires the ``listed`` commands or, if that is None, those of the source's control."""

    renews = False  # a command may be due first

    def __init__(
        self,
        system: HybridSystem,
        source: InputSource,
        accuracy: Accuracy,
        budget: Budget,
        start: float,
        end: float,
        listed: deque[Command] | None,
        resumed: Bookmark | None,
    ) -> None:
        super().__init__(system, source, accuracy, budget, start, end)
        self._listed = listed
        self._next: Command | None = None
        self._due, self._slack = math.inf, 0.0  # the next command's elapsed time, give or take
        # Those commanded at the loop's pinned time, which is that of the last command.
        self._fired = [] if resumed is None else list(resumed.just_commanded)
        self._attended = True
        self._asked = False  # for the next command, in this arc
        self._renewal = 0.0

    def _begin_arc(self) -> None:
        self._renewal = self.source.renew(self.stepper, self.mode, self.loop.elapsed)
        self.loop.stop, self._asked = self.loop.elapsed, False  # a guard that is due goes first

    def _go_on(self) -> bool:
        loop = self.loop
        if not self._asked:
            self._asked = True
            self._look_ahead(self._renewal)
        elif not self._is_due():
            if loop.elapsed >= loop.length:
                return False
            until = self.source.renew(self.stepper, self.mode, loop.elapsed)
            self._look_ahead(max(until, math.nextafter(loop.elapsed, math.inf)))
        if self._is_due():
            self._fire_command()
        return True

    def _is_due(self) -> bool:
        return self._due <= self.loop.elapsed + self._slack

    def _look_ahead(self, stop: float) -> None:
        """Learn the next command, and stop there if that is before ``stop``."""
        loop = self.loop
        if self._listed is not None:
            self._next = self._listed[0] if self._listed else None
        elif (given := self.source.next_command()) is not None:
            advice = ", or give commands= in place of the control's own"
            self._next = as_command(given, self.system, "The control's next command", advice)
        else:
            self._next = None
        self._due = math.inf
        if self._next is not None:
            self._due = self._next.time - loop.start
            self._slack = rounding(self._next.time, loop.start, loop.end)
        # One that misses a sample or the end by rounding fires there, and leaves no sliver.
        sooner = self._due < min(stop, loop.length) - self._slack
        loop.stop = self._as_stop(self._due if sooner else stop)

    def _fire_command(self) -> None:
        assert self._next is not None
        (time, jump), loop, tools = self._next, self.loop, self.tools
        if jump.source is not self.mode:
            raise SimulationError(
                f"Jump {jump.name!r} is commanded at t = {loop.t:.9g}, but it leaves mode "
                f"{jump.source.name!r} and the plant is in {self.mode.name!r}. Check mode=, and "
                "the order and times of the commands."
            )
        t, moved = loop.t, loop.tape.arc_steps > 0
        # start + elapsed may round to the wrong side of the time at which a user will look.
        if moved and abs(time - t) <= self._slack and loop.elapsed < loop.length:
            t = loop.tape.move_end(time)
        self._fired = [*self._just_commanded(), jump.name]
        loop.pinned_elapsed, loop.pinned_time = loop.elapsed, t
        if self._listed is not None:
            self._listed.popleft()
        elif self._fired.count(jump.name) > MOST_FIRINGS_AT_AN_INSTANT:
            raise SimulationError(
                f"The controller commands jump {jump.name!r} over and over at t = {t:.9g}. Once "
                "on_jump has reported a jump, next_command must give a later one, or None."
            )
        loop.take_point(tools)
        # A function of time may well step at the very time of the command.
        if moved and (function := self.source.function(self.mode)) is not None:
            tools.u[:] = function(math.nextafter(t, -math.inf))
        model = tools.model.jump(jump.name)
        x_after = model.apply(t, tools.x, tools.u, self.bound.p)[0]
        if not np.isfinite(x_after).all():
            raise bad_reset(jump, x_after, loop)
        loop.zeno.end_spell()  # what a command sets off does not accumulate with the past
        loop.timed = True
        self._record(tools.model.leaving.index(model), jump.target, x_after)

    def _just_commanded(self) -> list[str]:
        """The jumps that have been commanded at the present instant."""
        loop = self.loop
        same = loop.elapsed - loop.pinned_elapsed <= rounding(loop.t, loop.start, loop.end)
        return self._fired if same else []

    def _bookmark(self, u: Array) -> Bookmark:
        pending = None if self._listed is None else tuple(self._listed)
        fired = tuple(self._just_commanded())
        return replace(super()._bookmark(u), commands=pending, just_commanded=fired)
