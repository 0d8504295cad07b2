"""The sources of a run's input: nothing, a constant, a function, a reference or a controller."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..core.checks import Array, as_positive, as_vector
from ..core.integrators import Stepper, follow_input
from ..core.polynomials import BREAK_TOLERANCE
from ..errors import ArgumentError, ArgumentTypeError, SimulationError
from ..reference import Reference
from ..system import HybridSystem, Mode


@runtime_checkable
class Controller(Protocol):
    """What ``simulate``, or a real machine, needs of a controller.

    ``dt`` is the sample time. ``None`` means continuous feedback: ``step`` is then called at any
    time and must have no side effects.
    """

    @property
    def dt(self) -> float | None:
        """The sample time, or None."""

    def reset(self, t: float, arc: int | None = None) -> None:
        """Start afresh at time ``t``, by default on the nominal arc there."""

    def step(self, t: float, x: Array) -> Array:
        """The input, shape (nu,), to hold until the next call."""

    def on_jump(self, t: float, name: str) -> None:
        """The plant has just made that jump."""


@dataclass(frozen=True)
class Bookmark:
    """Where a run left its input, so that another can resume there."""

    control: Any
    grid_origin: float
    arc: int | None
    u: Array
    memory: Any


def as_input(value: Any, mode: Mode, source: str, t: float) -> Array:
    if isinstance(value, np.ndarray) and value.shape == (mode.nu,) and value.dtype == float:
        total = sum(value.tolist())
        if total - total == 0:
            return value.copy()
    return as_vector(value, mode.input_names, f"{source} at t = {t:.6g} in mode {mode.name!r}")


class Drive:
    """Zero input, or a constant one."""

    held = True
    longest_step = math.inf  # as a share of the run
    arc: int | None = None  # of the reference being followed

    def __init__(self, control: Any, start: float, resumed: Bookmark | None) -> None:
        self.control, self.start = control, start
        self.grid_origin = start if resumed is None else resumed.grid_origin

    def renew(self, stepper: Stepper, mode: Mode, elapsed: float) -> float:
        """Set the stepper's input from now on; return the elapsed time of the next renewal."""
        if self.control is None or not mode.nu:
            stepper.hold(np.zeros(mode.nu))
        else:
            stepper.hold(as_input(self.control, mode, "control", self.start + elapsed))
        return math.inf

    def on_jump(self, t: float, name: str) -> None:
        if self.arc is not None:
            self.arc += 1

    def function(self, mode: Mode) -> Callable[[float], Array] | None:
        """The input as a function of time, where it is one."""
        return None

    def bookmark(self, u: Array) -> Bookmark:
        memory = getattr(self.control, "memory", None)
        return Bookmark(self.control, self.grid_origin, self.arc, u, memory)


@dataclass(frozen=True)
class _CheckedSignal:
    function: Callable[[float], Any]
    mode: Mode

    def __call__(self, t: float) -> Array:
        return as_input(self.function(t), self.mode, "control(t)", t)


class SignalDrive(Drive):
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


class ReferenceDrive(Drive):
    arc: int

    def __init__(self, control: Reference, start: float, resumed: Bookmark | None) -> None:
        super().__init__(control, start, resumed)
        self.held = all(arc._held for arc in control._arcs)
        self.arc = control.arc_at(start) if resumed is None or resumed.arc is None else resumed.arc

    def renew(self, stepper: Stepper, mode: Mode, elapsed: float) -> float:
        reference, t = self.control, self.start + elapsed
        base, delay, _ = reference._place(self.arc)
        planned = reference._arcs[base].mode if base < len(reference._arcs) else None
        if planned is None or (planned.name, planned.nu) != (mode.name, mode.nu):
            has = "has no such arc" if planned is None else f"is in mode {planned.name!r} there"
            raise SimulationError(
                f"At t = {t:.6g} the run is on arc {self.arc} in mode {mode.name!r}, but the "
                f"reference that gives its input {has}. Check mode=, or end the run sooner."
            )
        path = reference._path(base, np.array([t - delay]))
        return follow_input(stepper, path, slice(planned.nx, None), t - delay) + delay - self.start


class ControllerDrive(Drive):
    def __init__(self, control: Controller, start: float, resumed: Bookmark | None) -> None:
        super().__init__(control, start, resumed)
        self.dt = None if control.dt is None else as_positive(control.dt, "The controller's dt")
        self.held = self.dt is not None
        self._carried = None
        if resumed is None:
            control.reset(start)
        elif resumed.control is control:
            self._carried = resumed.u
            if resumed.memory is not None:
                control.memory = resumed.memory
        else:
            control.reset(start, resumed.arc)
        self.arc = getattr(control, "arc", None)

    def renew(self, stepper: Stepper, mode: Mode, elapsed: float) -> float:
        t, step, source = self.start + elapsed, self.control.step, "The controller's input"
        if self.dt is None:
            # A controller may say when its law next breaks, which saves finding that by trial.
            until = getattr(self.control, "next_break", lambda t: math.inf)(t)
            last = max(t, until - 4 * BREAK_TOLERANCE * (1 + min(abs(until), 1e3)))
            stepper.feedback(lambda s, x: as_input(step(min(s, last), x.copy()), mode, source, s))
            return until - self.start
        lead = self.start - self.grid_origin
        samples = (lead + elapsed) / self.dt
        slack = 1e-12 * (1 + samples) + (2 * math.ulp(self.start) / self.dt if lead else 0)
        carried, self._carried = self._carried, None
        if carried is not None and abs(samples - round(samples)) > slack:
            stepper.hold(carried)
        else:
            stepper.hold(as_input(step(t, stepper.x.copy()), mode, source, t))
        return (math.floor(samples + slack) + 1) * self.dt - lead

    def on_jump(self, t: float, name: str) -> None:
        self.control.on_jump(t, name)
        self.arc = getattr(self.control, "arc", None)


def make_drive(control: Any, start: float, resumed: Bookmark | None) -> Drive:
    if isinstance(control, Reference):
        return ReferenceDrive(control, start, resumed)
    members = ("dt", "reset", "step", "on_jump")
    if not (missing := [member for member in members if not hasattr(control, member)]):
        return ControllerDrive(control, start, resumed)
    if "step" not in missing:
        raise ArgumentTypeError(f"control has step but lacks {', '.join(missing)}.")
    if callable(control):
        _refuse_state_feedback(control)
        return SignalDrive(control, start, resumed)
    if not (
        isinstance(control, (list, tuple, int, float, type(None))) or hasattr(control, "shape")
    ):
        raise ArgumentTypeError(
            f"control cannot be a {type(control).__name__}. Give numbers, a function of t, "
            "hm.Reference(trajectory), or a controller such as mpc.LQR(gains)."
        )
    return Drive(control, start, resumed)


def _refuse_state_feedback(function: Any) -> None:
    try:
        inspect.signature(function).bind(0.0)
    except ValueError:  # it has no signature to check
        return
    except TypeError:
        raise ArgumentTypeError(
            "A function given as control takes the time alone. For feedback, give an object with "
            "dt, reset, step(t, x) and on_jump (see hm.Controller), or see ocp.fixed_gains."
        ) from None


def refuse_other_start(drive: Drive, system: HybridSystem) -> None:
    """The default mode is the first, which need not be the one that a tracker starts in."""
    expected, first = getattr(drive.control, "mode", None), system.modes[0].name
    if isinstance(expected, Mode) and expected.name != first and expected.name in system._models:
        raise ArgumentError(
            f"At t = {drive.start:g} the tracker's reference is in mode {expected.name!r}, but a "
            f"run starts in {first!r} unless told otherwise. Give mode=."
        )


def refuse_unused(drive: Drive, modes: tuple[Mode, ...]) -> None:
    given = type(drive) in (Drive, SignalDrive) and drive.control is not None
    if given and not any(mode.nu for mode in modes) and np.size(drive.control):
        raise ArgumentError("control is given, but no mode of this system has an input.")
