"""Which of its two forms the loop runs in, and the change from one to the other.

A mode's kernels are compiled in the background once Python has spent some time in it. A run takes
them up at its next pause. Both forms give the same numbers, so it does not matter when that is.
"""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable
from functools import cache

from ...core.kernels import compile_policy
from ...core.portable import CompiledCalls, Link, Program, calls_of
from ...system import ModeModel
from ._loop import Loop
from ._mode_tools import ModeTools
from ._outcomes import STOPPED, Outcome
from ._spares import Loan

# From the elapsed time: sets the stepper's input, of the kind that it had, and says until when.
Renew = Callable[[float], float]

# Work is in interpreted instructions, of which some 4e8 take a second.
_PYTHONS_SHARE = 2500  # of one turn of the loop
_WORTH_A_LOOK = 1.5e6  # into the cache
_WORTH_COMPILING = 6e6
# Both take longer for a larger flow, so a robot's waits for this many steps' worth of work.
_STEPS_TO_LOOK, _STEPS_TO_COMPILE = 1000, 2000
_OF_CONTACTS = 10  # times as much for each of their modes, which are many and keep events in Python
_TURNS_IN_PYTHON = 256  # between pauses
_WORK_IN_C = 2e6  # before the first pause
_MOST_TURNS_IN_C = 4096
_SECONDS_IN_C = 0.02  # between later ones, which is where Ctrl-C is heard


class _Kernels:
    """Those of one mode, over all its runs."""

    def __init__(self) -> None:
        self.work = 0.0
        self.compiled: CompiledCalls | None = None

    def ready(self, tools: ModeTools, at_once: bool) -> CompiledCalls | None:
        """Once they and the loop itself are compiled."""
        step = tools.model.ode.step_cost
        if (compiled := self.compiled) is None:
            worth = self.work >= max(_WORTH_A_LOOK, _STEPS_TO_LOOK * step)
            if not ((at_once or worth) and _program().possible):
                return None
            self.compiled = compiled = CompiledCalls(calls_of(tools))
        if not compiled.possible:
            return None
        start = at_once or self.work >= max(_WORTH_COMPILING, _STEPS_TO_COMPILE * step)
        _program().function(start, wait=False)  # so that the two compile side by side
        if compiled.ready(start, at_once) and _program().function(start, at_once) is not None:
            return compiled
        return None


_KERNELS: weakref.WeakKeyDictionary[ModeModel, dict[int, _Kernels]] = weakref.WeakKeyDictionary()


@cache
def _program() -> Program:
    return Program(Loop, "run")


def _kernels(tools: ModeTools) -> _Kernels:
    """A run that ignores the guards has fewer."""
    return _KERNELS.setdefault(tools.model, {}).setdefault(len(tools.watch.guards), _Kernels())


class Engine:
    """Runs one ``loop``, and keeps room on its tape."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._policy = loop, compile_policy()
        self._link: Link | None = None
        self._entry: Callable[[int], int] | None = None  # while every mode is compiled
        self._address = self._turns_in_c = 0
        self._shared = [loop, loop.tape, loop.zeno]
        self.loans: list[Loan] = []  # of each mode's tools
        self._undecided = False
        loop.allowance = _TURNS_IN_PYTHON

    def add(self, loan: Loan) -> None:
        tools = loan.tools
        tools.number, tools.stepper.origin = len(self.loans), self._loop.start
        self._loop.modes.append(tools)
        self._loop.tape.make_room(len(tools.signals))
        self.loans.append(loan)
        self._entry, self._undecided = None, self._policy != "never"

    def make_room(self) -> None:
        if self._loop.tape.make_room() and self._link and self._entry:
            self._link.attach(self._loop.tape)

    def run(self, renew: Renew | None = None) -> Outcome:
        """As ``Loop.run``, but ``PAUSED`` only at the loop's ``pause_at``, and with ``renew``
        ``STOPPED`` only at the end."""
        loop = self._loop
        while True:
            stepper = loop.modes[loop.current].stepper
            if self._undecided and not stepper.needs_python:
                self._try_compiled()
            if self._entry is None or stepper.needs_python:
                outcome = loop.run()
                while renew and outcome == STOPPED and loop.elapsed < loop.length:
                    loop.stop = renew(loop.elapsed)
                    outcome = loop.run()
            else:
                outcome = self._run_compiled(self._entry, renew)
            if outcome != Outcome.PAUSED:
                return outcome
            self.make_room()
            if loop.allowance < 0:
                self.settle()
            elif loop.steps >= loop.pause_at:
                return outcome

    def settle(self) -> None:
        """Charge the modes with the work that Python has done."""
        loop = self._loop
        turns, loop.allowance = _TURNS_IN_PYTHON - loop.allowance, _TURNS_IN_PYTHON
        if self._entry is None and self._policy != "never" and turns > 0:
            self._undecided = True
            for tools in loop.modes:
                if tools.stepper.attempts and not tools.stepper.needs_python:
                    work: float = turns * (_PYTHONS_SHARE + tools.model.ode.step_cost)
                    if any(guard.binding for guard in tools.watch.guards[:1]):
                        work /= _OF_CONTACTS * len(loop.modes)
                    _kernels(tools).work += work

    def _try_compiled(self) -> None:
        self._undecided, modes = False, self._loop.modes
        ready = [_kernels(tools).ready(tools, self._policy == "always") for tools in modes]
        if len(compiled := [calls for calls in ready if calls]) == len(modes):
            self._link = link = self._link or Link({})
            for loan, calls in zip(self.loans, compiled):
                if loan.link is None:
                    loan.link = Link(dict(zip(calls_of(loan.tools), calls.entries)))
                    loan.link.attach(loan.tools)
                link.include(loan.link)
                link.push(loan.parts)
            link.attach(self._loop.tape)
            self._address = link.attach(self._loop)
            self._turns_in_c = 1 + int(_WORK_IN_C / max(calls.largest for calls in compiled))
            self._entry = _program().function(start=False, wait=False)

    def _run_compiled(self, entry: Callable[[int], int], renew: Renew | None) -> Outcome:
        loop, link, address = self._loop, self._link, self._address
        assert link is not None
        one_arc = loop.halt_at <= loop.events + 1
        loans = [self.loans[loop.current]] if one_arc else self.loans
        objects = self._shared + [part for loan in loans for part in loan.parts]
        loop.allowance, began = self._turns_in_c, time.perf_counter()
        link.push(objects)
        try:
            outcome = entry(address)
            if renew:  # from sample to sample, these two numbers are all that has to cross
                elapsed, stop = link.number(loop, "elapsed"), link.number(loop, "stop")
                while outcome == STOPPED and elapsed.value < loop.length:
                    stop.value = renew(elapsed.value)
                    outcome = entry(address)
        finally:
            link.pull(objects)
        if loop.allowance >= 0:
            loop.allowance = _TURNS_IN_PYTHON
        elif time.perf_counter() - began < _SECONDS_IN_C:
            self._turns_in_c = min(2 * self._turns_in_c, _MOST_TURNS_IN_C)
        else:
            self._turns_in_c = (self._turns_in_c + 1) // 2
        return Outcome(outcome)
