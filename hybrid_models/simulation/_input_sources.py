"""The sources of a run's input: nothing, a constant, a function, a reference or a controller."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, Indices
from ..core.checks import as_positive
from ..core.integrators import Stepper, follow_input
from ..core.polynomials import PolynomialPath, clock_rounding
from ..errors import SimulationError
from ..groups import Progress, has_contacts
from ..reference import Reference, extended_arcs
from ..system import HybridSystem, Mode, Unmatched, Wiring, as_input, wire_inputs
from ..trajectory import Bookmark, dense
from ..wiring import Step, counterpart, wired_step
from ._bare_inputs import CheckedSignal, NamedConstant, warn_of_moved_inputs
from ._controller import Controller


class InputSource:
    """Zero input, or a constant one."""

    held = True
    longest_step = math.inf  # as a share of the run
    arc: int | None = None  # of the reference being followed
    may_command = False  # whether next_command can ever return one

    def __init__(self, control: object, start: float, resumed: Bookmark | None) -> None:
        self.control, self.start = control, start
        self.grid_origin = start if resumed is None else resumed.grid_origin
        self._constant = control if isinstance(control, NamedConstant) else NamedConstant(control)

    def renew(self, stepper: Stepper, mode: Mode, elapsed: float) -> float:
        """Set the stepper's input from now on; return the elapsed time of the next renewal."""
        if self.control is None or not mode.nu:
            stepper.hold(np.zeros(mode.nu))
        else:
            self._constant = constant = self._constant.entering(mode, self.start + elapsed)
            stepper.hold(np.array([constant.values[name] for name in mode.input_names]))
        return math.inf

    def begin(self, mode: Mode, x: Array) -> None:
        """Learn how a fresh run starts, which at the time of an event says on which side it is."""

    def on_jump(self, t: float, name: str) -> None:
        if self.arc is not None:
            self.arc += 1

    def next_command(self) -> tuple[float, str] | None:
        """The time and the name of the jump that the control wants next."""
        return None

    def function(self, mode: Mode) -> Callable[[float], Array] | None:
        """The input as a function of time, where it is one."""
        return None

    def bookmark(self, u: Array) -> Bookmark:
        control = self._constant if self._constant.values else self.control
        return Bookmark(control, self.grid_origin, self.arc, u, getattr(control, "memory", None))


class FunctionSource(InputSource):
    control: Callable[[float], ArrayLike]
    held = False
    longest_step = 1 / 50  # a function can only be sampled, so a pulse could hide in a long step

    def __init__(
        self, control: object, start: float, resumed: Bookmark | None, system: HybridSystem
    ) -> None:
        super().__init__(control, start, resumed)
        self._system = self._written_for = system
        if resumed is not None and resumed.control is control:
            self._written_for = cast(HybridSystem, resumed.memory)
        self._signals: dict[Mode, CheckedSignal] = {}
        self._last: Mode | None = None  # with inputs
        self._warned = False

    def renew(self, stepper: Stepper, mode: Mode, elapsed: float) -> float:
        if (function := self.function(mode)) is None:
            stepper.hold(np.zeros(0))
            return math.inf
        stepper.signal(function)
        if self._last not in (None, mode) and not self._warned:
            self._warned = warn_of_moved_inputs(cast(Mode, self._last), mode, self.start + elapsed)
        self._last = mode
        return math.inf

    def function(self, mode: Mode) -> Callable[[float], Array] | None:
        if mode.nu and mode not in self._signals:
            meant = counterpart(self._system, mode, self._written_for)
            meant = meant if meant is not None and meant.nu == mode.nu else mode
            wiring = Wiring(inputs=wire_inputs(mode, meant, "the resumed run"))
            self._signals[mode] = CheckedSignal(self.control, meant, wiring)
        return self._signals.get(mode)

    def bookmark(self, u: Array) -> Bookmark:
        return replace(super().bookmark(u), memory=self._written_for)


class ReferenceSource(InputSource):
    arc: int

    def __init__(
        self, control: Reference, start: float, resumed: Bookmark | None, system: HybridSystem
    ) -> None:
        super().__init__(control, start, resumed)
        self._plant = system
        # Between two contact systems, the plant may make jumps that the reference lacks.
        self._strays = has_contacts(system) and has_contacts(control.system)
        self._extended = extended_arcs(control)
        self.held = all(dense(arc.nominal).held for arc in self._extended)
        self.may_command = self._extended.has_commands
        self._columns: dict[Mode, slice | Indices] = {}  # of the reference, for the plant's inputs
        self._delayed: tuple[PolynomialPath, float, PolynomialPath] | None = None
        if resumed is None:
            self.arc = self._extended.number_to_start(start)
        else:
            self.arc = control.arc_at(start) if resumed.arc is None else resumed.arc
        self._progress = Progress(control, self.arc)

    def begin(self, mode: Mode, x: Array) -> None:
        self.arc = self._progress.arc = self._extended.number_to_start(self.start, mode, x)

    def on_jump(self, t: float, name: str) -> None:
        self._progress.on_jump(t, self._plant.jump(name))
        # Between simultaneous impacts, a reference that has them one by one has an input for each.
        self.arc = self._progress.arc
        if self._progress.impacts:
            self.arc += min(self._progress.impacts, self._extended.leap(self.arc) - 1)

    def renew(self, stepper: Stepper, mode: Mode, elapsed: float) -> float:
        t = self.start + elapsed
        arc = self._extended.place(self.arc) if self._extended.has(self.arc) else None
        strays = self._strays or self._progress.impacts
        if arc is None or (arc.mode.name != mode.name and not strays):
            has = "has no such arc" if arc is None else f"is in mode {arc.mode.name!r} there"
            raise SimulationError(
                f"At t = {t:.6g} the run is on arc {self.arc} in mode {mode.name!r}, but the "
                f"reference that gives its input {has}. Check mode=, or end the run sooner."
            )
        path = arc.extended.path_over(t - arc.delay + np.array([0.0, 4 * math.ulp(t)]))
        path = self._on_the_clock(path, arc.delay) if arc.delay else path
        if mode not in self._columns:
            try:
                inputs, nx = wire_inputs(mode, arc.mode, "the reference"), arc.mode.nx
            except Unmatched as error:
                raise SimulationError(str(error)) from None
            self._columns[mode] = slice(nx, None) if inputs is None else nx + inputs
        return follow_input(stepper, path, self._columns[mode], t) - self.start

    def _on_the_clock(self, path: PolynomialPath, delay: float) -> PolynomialPath:
        """A later period's path at its own times, which is how the stepper reads a polynomial."""
        if self._delayed is None or self._delayed[:2] != (path, delay):
            self._delayed = path, delay, PolynomialPath(path.times + delay, path.pieces)
        return self._delayed[2]

    def next_command(self) -> tuple[float, str] | None:
        arc = self._extended.place(self.arc)
        return None if arc.extended.command is None else (arc.span[1], arc.extended.command)


class ControllerSource(InputSource):
    control: Controller

    def __init__(
        self, control: Controller, start: float, resumed: Bookmark | None, system: HybridSystem
    ) -> None:
        super().__init__(control, start, resumed)
        self._system = system
        self._step: Step | None = None  # in the plant's signals, on the present arc
        self.dt = None if control.dt is None else as_positive(control.dt, "The controller's dt")
        self.held = self.dt is not None
        self._carried, self._jumped_at = None, start
        self.may_command = hasattr(control, "next_command")
        if resumed is None:
            control.reset(start)
        elif resumed.control is control:
            self._carried = resumed.u
            if resumed.memory is not None:
                control.memory = resumed.memory  # type: ignore[attr-defined]
        else:
            control.reset(start, resumed.arc)
        self.arc = getattr(control, "arc", None)

    def begin(self, mode: Mode, x: Array) -> None:
        if isinstance(reference := getattr(self.control, "reference", None), Reference):
            arcs = extended_arcs(reference)
            arc = arcs.number_to_start(self.start, mode, x)
            if arc != arcs.number_to_start(self.start):
                self.control.reset(self.start, arc)
                self.arc = getattr(self.control, "arc", None)

    def renew(self, stepper: Stepper, mode: Mode, elapsed: float) -> float:
        if (step := self._step) is None:
            step = self._step = wired_step(self.control, self._system, mode)
        t, what = self.start + elapsed, "The controller's input"
        if t < self._jumped_at:  # by rounding; but a controller's time must not run backwards
            t = self._jumped_at
        if self.dt is None:
            # A controller may say when its law next breaks, which saves finding that by trial.
            until = getattr(self.control, "next_break", lambda t: math.inf)(t)
            last = max(t, until - 4 * clock_rounding(until)) if until < math.inf else until
            stepper.feedback(lambda s, x: as_input(step(min(s, last), x.copy()), mode, what, s))
            return until - self.start
        lead = self.start - self.grid_origin
        samples = (lead + elapsed) / self.dt
        slack = 1e-12 * (1 + samples) + (2 * math.ulp(self.start) / self.dt if lead else 0)
        carried, self._carried = self._carried, None
        if carried is not None and abs(samples - round(samples)) > slack:
            stepper.hold(carried)
        else:
            stepper.hold(as_input(step(t, stepper.x.copy()), mode, what, t))
        return (math.floor(samples + slack) + 1) * self.dt - lead

    def on_jump(self, t: float, name: str) -> None:
        self.control.on_jump(t, name)
        self.arc, self._jumped_at, self._step = getattr(self.control, "arc", None), t, None

    def next_command(self) -> tuple[float, str] | None:
        return self.control.next_command()  # type: ignore[attr-defined]
