"""The sources of a run's input: nothing, a constant, a function, a reference or a controller."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.checks import as_positive
from ..core.integrators import Stepper, follow_input
from ..core.polynomials import PolynomialPath, clock_rounding
from ..errors import ArgumentError, ArgumentTypeError, SimulationError
from ..reference import Reference, extended_arcs
from ..system import HybridSystem, Mode, as_input, bound_model
from ..trajectory import Bookmark, dense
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

    def renew(self, stepper: Stepper, mode: Mode, elapsed: float) -> float:
        """Set the stepper's input from now on; return the elapsed time of the next renewal."""
        if self.control is None or not mode.nu:
            stepper.hold(np.zeros(mode.nu))
        else:
            stepper.hold(as_input(self.control, mode, "control", self.start + elapsed))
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
        memory = getattr(self.control, "memory", None)
        return Bookmark(self.control, self.grid_origin, self.arc, u, memory)


@dataclass(frozen=True)
class _CheckedSignal:
    function: Callable[[float], ArrayLike]
    mode: Mode

    def __call__(self, t: float) -> Array:
        return as_input(self.function(t), self.mode, "control(t)", t)


class FunctionSource(InputSource):
    control: Callable[[float], ArrayLike]
    held = False
    longest_step = 1 / 50  # a function can only be sampled, so a pulse could hide in a long step

    def renew(self, stepper: Stepper, mode: Mode, elapsed: float) -> float:
        if (function := self.function(mode)) is None:
            stepper.hold(np.zeros(0))
        else:
            stepper.signal(function)
        return math.inf

    def function(self, mode: Mode) -> Callable[[float], Array] | None:
        return _CheckedSignal(self.control, mode) if mode.nu else None


class ReferenceSource(InputSource):
    arc: int

    def __init__(self, control: Reference, start: float, resumed: Bookmark | None) -> None:
        super().__init__(control, start, resumed)
        self._extended = extended_arcs(control)
        self.held = all(dense(arc.nominal).held for arc in self._extended)
        self.may_command = self._extended.has_commands
        self._delayed: tuple[PolynomialPath, float, PolynomialPath] | None = None
        if resumed is None:
            self.arc = self._extended.number_to_start(start)
        else:
            self.arc = control.arc_at(start) if resumed.arc is None else resumed.arc

    def begin(self, mode: Mode, x: Array) -> None:
        self.arc = self._extended.number_to_start(self.start, mode, x)

    def renew(self, stepper: Stepper, mode: Mode, elapsed: float) -> float:
        t = self.start + elapsed
        arc = self._extended.place(self.arc) if self._extended.has(self.arc) else None
        if arc is None or (arc.mode.name, arc.mode.nu) != (mode.name, mode.nu):
            has = "has no such arc" if arc is None else f"is in mode {arc.mode.name!r} there"
            raise SimulationError(
                f"At t = {t:.6g} the run is on arc {self.arc} in mode {mode.name!r}, but the "
                f"reference that gives its input {has}. Check mode=, or end the run sooner."
            )
        path = arc.extended.path_over(t - arc.delay + np.array([0.0, 4 * math.ulp(t)]))
        path = self._on_the_clock(path, arc.delay) if arc.delay else path
        return follow_input(stepper, path, slice(arc.mode.nx, None), t) - self.start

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

    def __init__(self, control: Controller, start: float, resumed: Bookmark | None) -> None:
        super().__init__(control, start, resumed)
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
        t, step, what = self.start + elapsed, self.control.step, "The controller's input"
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
        self.arc, self._jumped_at = getattr(self.control, "arc", None), t

    def next_command(self) -> tuple[float, str] | None:
        return self.control.next_command()  # type: ignore[attr-defined]


def input_source(control: object, start: float, resumed: Bookmark | None) -> InputSource:
    if isinstance(control, Reference):
        return ReferenceSource(control, start, resumed)
    members = ("dt", "reset", "step", "on_jump")
    if not (missing := [member for member in members if not hasattr(control, member)]):
        return ControllerSource(cast(Controller, control), start, resumed)
    if "step" not in missing:
        raise ArgumentTypeError(f"control has step but lacks {', '.join(missing)}.")
    if callable(control):
        _refuse_state_feedback(control)
        return FunctionSource(control, start, resumed)
    if not (
        isinstance(control, (list, tuple, int, float, type(None))) or hasattr(control, "shape")
    ):
        raise ArgumentTypeError(
            f"control cannot be a {type(control).__name__}. Give numbers, a function of t, "
            "hm.Reference(trajectory), or a controller such as mpc.LQR(gains)."
        )
    return InputSource(control, start, resumed)


def _refuse_state_feedback(function: Callable[..., object]) -> None:
    try:
        inspect.signature(function).bind(0.0)
    except ValueError:  # it has no signature to check
        return
    except TypeError:
        raise ArgumentTypeError(
            "A function given as control takes the time alone. For feedback, give an object with "
            "dt, reset, step(t, x) and on_jump (see hm.Controller), or see ocp.fixed_gains."
        ) from None


def refuse_other_start(source: InputSource, system: HybridSystem) -> None:
    """The default mode is the first, which need not be the one that a tracker starts in."""
    expected, first = getattr(source.control, "mode", None), system.modes[0].name
    if isinstance(reference := getattr(source.control, "reference", None), Reference):
        arcs = extended_arcs(reference)
        if arcs.number_to_start(source.start, system.modes[0]) < arcs.number_to_start(source.start):
            return  # an event at the very start leads from the first mode to the tracker's
    if (
        isinstance(expected, Mode)
        and expected.name != first
        and expected.name in bound_model(system).modes
    ):
        raise ArgumentError(
            f"At t = {source.start:g} the tracker's reference is in mode {expected.name!r}, but a "
            f"run starts in {first!r} unless told otherwise. Give mode=."
        )


def refuse_unused(source: InputSource, modes: tuple[Mode, ...]) -> None:
    given = type(source) in (InputSource, FunctionSource) and source.control is not None
    if given and not any(mode.nu for mode in modes) and np.size(cast(ArrayLike, source.control)):
        raise ArgumentError("control is given, but no mode of this system has an input.")
