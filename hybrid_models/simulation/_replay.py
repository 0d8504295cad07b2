"""A planned arc under the simulator's own rules, followed to its end whatever fires on the way."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.integrators import Accuracy
from ..errors import SimulationError
from ..system import HybridSystem, JumpModel, Mode
from ..trajectory import Event
from ._input_sources import InputSource
from ._run import Budget, Run
from .loop import GuardReading, Outcome, Phase

_MOST_STEPS_PER_INTERVAL = 3000


class Script(NamedTuple):
    """An arc that begins at the time ``start``, after the event ``entered_by`` if there is one.

    It has ``states`` at ``times``, which count from its start, and between them the polynomial
    ``inputs``. For ``overrun`` seconds after its end it goes on under ``last_input``.
    """

    mode: Mode
    start: float
    entered_by: Event | None
    times: Array
    states: Array
    inputs: Array
    last_input: Array
    overrun: float


@dataclass
class Replayed:
    """For each interval: the state ``reached``, and the times and polynomials of its ``steps``.

    ``firings`` has each jump that would fire, with the time since the start. ``armed`` has the
    guards that could fire at the end, and ``passed`` those that are still being left behind.
    """

    reached: Array
    steps: list[tuple[Array, Array] | None] = field(default_factory=list)
    firings: list[tuple[JumpModel, float]] = field(default_factory=list)
    armed: list[tuple[JumpModel, GuardReading]] = field(default_factory=list)
    passed: list[int] = field(default_factory=list)
    failure: str = ""  # why the first interval with no steps has none


class Replay(Run):
    """The absolute tolerance of each state is ``accuracy.atol`` times its entry in ``sizes``."""

    finds_sizes = False

    def __init__(
        self, system: HybridSystem, script: Script, accuracy: Accuracy, sizes: Array
    ) -> None:
        source, budget = (
            InputSource(None, script.start, None),
            Budget(steps=_MOST_STEPS_PER_INTERVAL),
        )
        super().__init__(system, source, accuracy, budget, script.start, script.start)
        self._script, self._sizes = script, sizes
        self._passed: list[int] = []  # the guards that the arc begins by leaving behind

    def follow(self, passed: Sequence[int], anchored: bool) -> Replayed:
        """``anchored`` starts each interval from its planned state.

        ``passed`` comes from the arc before. An interval that cannot be integrated has no steps,
        and reaches infinity.
        """
        script, loop = self._script, self.loop
        found = Replayed(np.full_like(script.states[1:], np.inf))
        self._begin(passed, found)
        tools, stepper = self.tools, self.stepper
        for k, (start, end) in enumerate(zip(script.times.tolist(), script.times[1:].tolist())):
            if anchored:
                stepper.x[:] = self._on_contacts(script.states[k], start)
            self._apply(script.inputs[k], start, end)
            if not self._reach(start, end, found):
                found.steps.append(None)
                if not anchored:
                    return found
                loop.take_point(tools)
                tools.x[:] = script.states[k + 1]
                self._rearm(())
                continue
            found.reached[k] = stepper.x
            times, pieces = loop.tape.open_path(len(tools.signals))
            found.steps.append((times - loop.start, pieces) if len(pieces) else None)
        loop.take_point(tools)
        tools.read(loop.t, loop.blur)
        guards = tools.watch.guards
        for guard, jump, reading in zip(guards, tools.model.jumps, tools.watch.readings()):
            if reading.enabled and guard.armed and not guard.touching:
                found.armed.append((jump, reading))
        found.passed = [index for index in self._passed if guards[index].touching]
        if script.overrun:
            stepper.hold(script.last_input)
            self._reach(script.times[-1], script.times[-1] + script.overrun, found)
        self.engine.settle()
        return found

    def _connect(self) -> None:
        """No jump is made, so each firing comes back as a need for its target."""

    def _begin(self, passed: Sequence[int], found: Replayed) -> None:
        script, event, loop = self._script, self._script.entered_by, self.loop
        loop.elapsed, loop.length = 0.0, float(script.times[-1])
        loop.end, loop.after_event = loop.start + loop.length, event is not None
        tools = self._prepared(script.mode)
        loop.tape.rewind()
        loop.enter(tools, script.states[0])
        tools.stepper.sizes[:] = self._sizes
        tools.stepper.hold(script.inputs[0, 0])
        stays = event is not None and event.jump.source is script.mode
        for guard, jump in zip(tools.watch.guards, tools.model.jumps):
            guard.passed = stays and guard.index in passed
            if stays and event is not None and jump.jump.name == event.jump.name:
                tools.x[:], tools.u[:], guard.x_after[:] = event.x_before, event.u, event.x_after
                tools.read(loop.t, loop.blur)
                guard.passed |= tools.still_falling(guard)
        if self._contacts is not None:
            self._contacts.arm()
        loop.begin(tools)
        self._passed = [guard.index for guard in tools.watch.guards if guard.passed]
        if loop.phase == Phase.FIRED:
            self._pass(found)

    def _on_contacts(self, x: Array, elapsed: float) -> Array:
        """As a run keeps it. A plan's nodes drift off, and that then counts as their error."""
        if (projection := self.tools.model.projection) is None:
            return x
        return projection(self.loop.start + elapsed, x, self.bound.p)[0]

    def _apply(self, polynomial: Array, start: float, end: float) -> None:
        if end > start and polynomial[1:].any():
            self.stepper.follow(polynomial, self.loop.start + start, end - start)
        else:
            self.stepper.hold(polynomial[0])

    def _reach(self, start: float, end: float, found: Replayed) -> bool:
        loop = self.loop
        loop.elapsed, loop.length, loop.stop, loop.end = start, end, end, loop.start + end
        loop.steps, loop.phase, loop.reach = 0, Phase.FLOW, math.inf
        loop.tape.rewind()
        loop.tape.open_arc(loop.start + start)
        try:
            while (outcome := self.engine.run()) != Outcome.STOPPED:
                if outcome == Outcome.NEEDS_TARGET:
                    self._pass(found)
                else:
                    self._attend(outcome)
        except SimulationError as error:
            found.failure = found.failure or str(error)
            return False
        return True

    def _pass(self, found: Replayed) -> None:
        """Note the firing, and go on through the guard."""
        loop = self.loop
        found.firings.append((self.firing, loop.elapsed))
        guards = self.tools.watch.guards
        self._rearm([g.index for g in guards if g.index == loop.firing or not g.armed])
        loop.phase, loop.reach = Phase.FLOW, math.inf

    def _rearm(self, behind: Sequence[int]) -> None:
        """At the point of the tools. The guards ``behind`` are being left there."""
        self.tools.read(self.loop.t, self.loop.blur)
        for guard in self.tools.watch.guards:
            guard.passed = guard.index in behind
            guard.arm(0)
