"""A run from start to end. It gives the loop what that cannot get by itself: inputs, modes that
are met for the first time, room, and words for a failure."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.integrators import Accuracy, Stepper
from ..errors import HybridError
from ..mechanics import umpire_of
from ..system import HybridSystem, JumpModel, Mode, bound_model, carried_states
from ..trajectory import Bookmark, Provenance, Trajectory, packed_trajectory
from . import _failures as failures
from ._contact_events import ContactEvents, Next, Start
from ._input_sources import InputSource
from ._wrong_way import settled_ways, wrong_ways
from .loop import Engine, Loop, ModeTools, Outcome, Record, borrow

_EFFORT_CHECK_EVERY = 20_000  # steps
_STALLED = 1e-6  # of the time so far: less progress than this between two checks is none
_MOST_NUMBERS = 2**29  # in a trajectory, unless max_steps is raised
_NEVER = 2**62  # as a count


@dataclass(frozen=True)
class Budget:
    events: int = 100_000
    steps: int = 1_000_000
    stop_after: int | None = None
    step: float | None = None


class AccumulatedName(str):
    """A jump's name, as ``on_jump`` gets it when the plant has entered that jump's rest mode.

    Being the name itself, it also reaches a controller that a user has wrapped in another.
    """


class Run:
    guarded = True
    renews = True  # the input, wherever the loop stops for that
    trusted: frozenset[str] = frozenset()  # as in the bookmark of a run that this one resumes
    start = Start.TRUSTED  # on contacts, like the next
    finds_sizes = True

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
        longest_step = budget.step or source.longest_step * (end - start or 1.0)
        self.loop = Loop(start, end, longest_step, min(budget.events, _NEVER))
        self.loop.pause_at = min(budget.steps, _EFFORT_CHECK_EVERY - 1)
        self.engine = Engine(self.loop)
        self._checked_at = 0.0  # the elapsed time when the effort was last checked
        self._first_arc = source.arc
        self._tools: dict[Mode, ModeTools] = {}
        self._first_tools, umpire = 0, umpire_of(system)
        self._contacts = (
            None if umpire is None else ContactEvents(umpire, self.loop, self.finds_sizes)
        )
        # The loop jumps by itself unless the input may change with each event.
        constant = type(source) is InputSource
        self._attended = not constant or (
            source.control is not None and len({m.input_names for m in system.modes} - {()}) > 1
        )

    @property
    def tools(self) -> ModeTools:
        return self.loop.modes[self.loop.current]

    @property
    def mode(self) -> Mode:
        return self.tools.model.mode

    @property
    def stepper(self) -> Stepper:
        return self.tools.stepper

    @property
    def firing(self) -> JumpModel:
        return self.tools.model.jumps[self.loop.firing]

    def complete(self, mode: Mode, x: Array) -> Trajectory:
        self.loop.enter(self._prepared(mode), x)
        try:
            self._follow()
        except HybridError as error:
            error.trajectory = self._trajectory(failed=True)  # type: ignore[attr-defined]
            if doubts := self.doubts():
                error.args = (" ".join([str(error), *doubts]),)
            raise
        return self._trajectory(failed=False)

    def doubts(self) -> list[str]:
        """About the signs of guards, and about motions that are not unique."""
        return (
            self._contacts.doubts if self._contacts else wrong_ways(self.loop.modes, self.trusted)
        )

    def close(self) -> None:
        """Leave the tools to the next run. Nothing can be asked of this one afterwards."""
        for loan in self.engine.loans:
            loan.give_back(self.bound)

    def _follow(self) -> None:
        loop, last_event = self.loop, min(self.budget.stop_after or _NEVER, _NEVER)
        self._begin_arc()
        if contacts := self._contacts if self.guarded else None:
            self._start_on(contacts)
        while loop.events < last_event:
            loop.halt_at = loop.events + 1 if self._attended else last_event
            outcome = self.engine.run(self._renew if self.renews else None)
            if outcome == Outcome.NEEDS_TARGET and contacts:
                self._make(contacts, contacts.at_firing())
                continue
            if outcome == Outcome.NEEDS_TARGET:
                self._prepared(self.firing.jump.target)
                loop.halt_at = loop.events + 1  # its input is still to be set
                outcome = self.engine.run()
            if outcome == Outcome.STOPPED:
                if not self._go_on():
                    break
            elif outcome == Outcome.JUMPED:
                self._after_jump(loop.modes[loop.source].model.jumps[loop.firing].jump.name)
            elif outcome == Outcome.ACCUMULATED:
                self._come_to_rest()
            else:
                self._attend(outcome)
        self.engine.settle()

    def _start_on(self, contacts: ContactEvents) -> None:
        if self.start is Start.TRUSTED:
            contacts.arm()
            return
        following = contacts.at_start(self.start is Start.GUESSED)
        if following.number is not None:
            self._make(contacts, following)
            return
        guessed, tools = self.tools, self._prepared(following.mode)
        if tools is not guessed:
            tools.stepper.take_input(guessed.stepper)
        self.loop.tape.rewind()
        self.loop.enter(tools, following.x)
        self._first_tools, self._renewed = tools.number, (tools.stepper, following.mode)
        contacts.arm(guessed.u.copy())

    def _make(self, contacts: ContactEvents, following: Next) -> None:
        mode, x, number, accumulated = following
        if number is None:
            contacts.go_on(x)
        else:
            u = self.tools.u.copy()
            self._record(number, mode, x, accumulated)
            contacts.arm(u)

    def _prepared(self, mode: Mode) -> ModeTools:
        if (tools := self._tools.get(mode)) is None:
            loan = borrow(self.bound, mode, self.accuracy, self.guarded)
            self._tools[mode] = tools = loan.tools
            self.engine.add(loan)
            self._connect()
        return tools

    def _connect(self) -> None:
        """Let the loop make the jumps whose modes are ready."""
        for tools in () if self._contacts else self.loop.modes:
            for guard, jump in zip(tools.watch.guards, tools.model.jumps):
                if jump.jump.target in self._tools:
                    guard.target = self._tools[jump.jump.target].number

    def _begin_arc(self) -> None:
        self._renewed = self.stepper, self.mode
        self.loop.stop = self._as_stop(self.source.renew(*self._renewed, self.loop.elapsed))

    def _renew(self, elapsed: float) -> float:
        until = self.source.renew(*self._renewed, elapsed)
        return self._as_stop(until if until > elapsed else math.nextafter(elapsed, math.inf))

    def _as_stop(self, elapsed: float) -> float:
        length = self.loop.length
        return length if elapsed > length * (1 - 1e-12) else elapsed

    def _go_on(self) -> bool:
        """Whether there is more to do, once the loop has stopped."""
        return False

    def _after_jump(self, name: str) -> None:
        self.source.on_jump(self.loop.t, name)
        self._begin_arc()

    def _record(self, number: int, target: Mode, x: Array, accumulated: bool = False) -> None:
        """An event that the loop does not make by itself, of the jump with that number."""
        loop, jump = self.loop, self.tools.model.fired(number)
        if loop.events >= self.budget.events:
            raise failures.too_many_events(jump, loop)
        self.engine.make_room()
        loop.record(number, self._prepared(target), x, accumulated)
        self._after_jump(AccumulatedName(jump.name) if accumulated else jump.name)

    def _come_to_rest(self) -> None:
        """At the limit of the bounces: between before and after, where the guard's rate is zero.

        x = x⁻ + ġ⁻ / (ġ⁻ − ġ⁺) · (x⁺ − x⁻)
        """
        loop, tools, jump = self.loop, self.tools, self.firing.jump
        if jump.rest is None:
            raise failures.accumulation(jump, loop)
        x, guard = tools.x.copy(), tools.watch.guards[loop.firing]
        if sorted(jump.target.state_names) == sorted(jump.source.state_names):
            x_after = guard.x_after[carried_states(jump.target, jump.source)]
            tools.read(loop.t, loop.blur)
            before = guard.rate
            tools.watch.read(x_after)
            if before < 0 <= guard.rate:
                x += before / (before - guard.rate) * (x_after - x)
        self._record(loop.firing, jump.rest, x[carried_states(jump.source, jump.rest)], True)

    def _attend(self, outcome: Outcome) -> None:
        """To a pause, or to a failure."""
        if outcome != Outcome.PAUSED:
            raise failures.of_outcome(outcome, self.loop)
        self._check_effort()
        self.loop.pause_at = min(self.budget.steps, self.loop.steps + _EFFORT_CHECK_EVERY)

    def _check_effort(self) -> None:
        loop, stepper, most = self.loop, self.stepper, self.budget.steps
        point = loop.t, stepper.x, stepper.input_at(loop.t), stepper.p
        jacobian = stepper.ode.jacobian(*point)[0].reshape(stepper.ode.nx, -1)
        decay = -np.linalg.eigvals(np.nan_to_num(jacobian)).real.min()
        stiff = self.accuracy.method == "dop853" and decay * stepper.h > 1
        hopeless = stiff and (loop.length - loop.elapsed) / stepper.h > most
        progress, self._checked_at = loop.elapsed - self._checked_at, loop.elapsed
        if loop.steps >= most or hopeless or progress < _STALLED * loop.elapsed:
            raise failures.too_many_steps(most, stiff, loop)
        if loop.tape.piece_count > _MOST_NUMBERS * max(most / Budget.steps, 1):
            raise failures.too_large(loop)

    def _finished(self, u: Array) -> Record:
        """End the last arc, whose input is ``u`` if it has no length."""
        self.engine.make_room()
        tape = self.loop.tape.finish(np.concatenate([self.stepper.x, u]))
        models = [tools.model for tools in self.loop.modes]
        functions = {mode: self.source.function(mode) for mode in self._tools}
        return Record(tape, models, self._first_tools, self.mode, self.source.held, functions)

    def _bookmark(self, u: Array) -> Bookmark:
        trusted = self.trusted | settled_ways(self.loop.modes)
        return replace(self.source.bookmark(u), trusted=trusted)

    def _trajectory(self, failed: bool) -> Trajectory:
        # After a failure the input may be the very thing that cannot be had.
        u = np.zeros(self.mode.nu) if failed else self.stepper.input_at(self.loop.t)
        control = self.source.control
        provenance = Provenance(
            self.accuracy,
            self._first_arc,
            getattr(control, "input_limits", {}),
            getattr(control, "restarts_clock", False),
            None if failed else self._bookmark(u),
        )
        return packed_trajectory(self.system, self._finished(u), provenance)
