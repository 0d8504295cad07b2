"""Adaptive steps under any input. Each leaves the step's polynomial for (x, u) in ``piece``."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..polynomials import FIT_NODES, POWERS, TERMS, fit
from ._dop853 import ARRAYS, STAGE_TIMES, dop853_step, error_norm
from ._ode import Ode
from ._step_control import TICKS, Accuracy, StepControl

InputLaw = Callable[[float, Array], Array]  # (t, x) to u

_CHARGE_EVERY = 256  # attempts


class StepFailure(Exception):
    """No step, however short, meets the tolerance. ``undefined``: the flow was not finite."""

    def __init__(self, undefined: bool) -> None:
        self.undefined = undefined


class Stepper(StepControl):
    """The input is held (``hold``), a stored polynomial (``follow``), a function of time
    (``signal``) or a function of time and state (``feedback``)."""

    def __init__(self, ode: Ode, p: Array, accuracy: Accuracy, origin: float) -> None:
        super().__init__(ode, p, accuracy, origin)
        self._law: InputLaw | None = None
        self._closed_loop = False

    @property
    def needs_python(self) -> bool:
        """Whether a step is more than ``StepControl`` takes by itself."""
        return self._law is not None

    @property
    def input_varies(self) -> bool:
        return self._law is not None or self._window.item(1) != 0

    def hold(self, u: Array) -> None:
        if self.input_varies:
            self._inputs[1:] = 0.0
            self._use(None)
        self._inputs[0] = self.u[:] = u

    def follow(self, coefficients: Array, start: float, width: float) -> None:
        self._use(None)
        self._polynomial[:], self._window[:] = coefficients.ravel(), (start, width)

    def signal(self, function: Callable[[float], Array]) -> None:
        self._use(lambda t, x: function(t))

    def feedback(self, law: InputLaw) -> None:
        self._use(law, closed_loop=True)

    def take_input(self, other: Stepper) -> None:
        """Go on with the input that ``other`` was given."""
        self._use(other._law, other._closed_loop)
        self._polynomial[:], self._window[:] = other._polynomial, other._window
        self._inputs[:], self.u[:] = other._inputs, other.u

    def _use(self, law: InputLaw | None, closed_loop: bool = False) -> None:
        self._law, self._closed_loop, self._window[1] = law, closed_loop, 0.0

    def update_input(self, t: float) -> None:
        if self._law is not None:
            self.u[:] = self._law(t, self.x)
        elif self._window.item(1):
            StepControl.update_input(self, t)

    def input_at(self, t: float) -> Array:
        """The input at the current state."""
        self.update_input(t)
        return self.u.copy()

    def advance(self, elapsed: float, reach: float) -> float:
        """A ``step`` that raises if there is none."""
        if not (h := self.step(elapsed, reach)):
            raise StepFailure(self.undefined)
        return h

    def force_step(self, elapsed: float, reach: float) -> float:
        if self._law is not None:
            self._inputs[0], self._inputs[1:] = self.input_at(self.origin + elapsed), 0.0
        return super().force_step(elapsed, reach)

    def _attempt(self, t: float, h: float) -> float:
        if self._closed_loop:
            return self._attempt_closed_loop(t, h)
        if not (self.attempts + 1) % _CHARGE_EVERY:
            self._step.charge(_CHARGE_EVERY)
        if self._law is None:
            return self._attempt_explicit(t, h)
        input_error = self._fit_input(self._law, t, h)
        return max(self._attempt_explicit(t, h), input_error)

    def _rate(self, t: float, x: Array) -> Array:
        """In closed loop."""
        assert self._law is not None
        if not math.isfinite(x.sum()):  # a trial stage gone astray is not the controller's fault
            return np.full_like(x, math.nan)
        return self.ode.flow(t, x, self._law(t, x), self.p)[0]

    def _attempt_closed_loop(self, t: float, h: float) -> float:
        self.clock[:2] = t, h
        self.attempts += 1
        self._allow_for_the_clock(t, h)
        with np.errstate(all="ignore"):
            end, errors, coefficients = dop853_step(
                lambda stage, x: self._rate(t + STAGE_TIMES[stage] * h, x), ARRAYS, self.x, h
            )
            scale = self.atol * self._widened + self.rtol * np.maximum(abs(self.x), abs(end))
            fifth, third = (np.sum((error / scale) ** 2) for error in errors.T)
            error = float(error_norm(fifth, third, self.ode.nx))
        if not np.isfinite(coefficients).all():
            return math.nan
        if error <= 1.0:
            self.x_next[:], self.piece[:, : self.ode.nx] = end, coefficients.T
            self._record_input(t, h)
        return error

    def _record_input(self, t: float, h: float) -> None:
        assert self._law is not None
        nx = self.ode.nx
        states = FIT_NODES[:, None] ** POWERS @ self.piece[:, :nx]
        values = [self._law(t + h * node, x) for node, x in zip(FIT_NODES.tolist(), states)]
        self.piece[:, nx:] = fit(np.array(values))[0]

    def _fit_input(self, signal: InputLaw, t: float, h: float) -> float:
        """Set the input over the step, and give its error over the tolerance."""
        values = np.array([signal(t + h * node, self.x) for node in FIT_NODES.tolist()])
        self._inputs[:], misfit = fit(values)
        if not self.ode.nu or abs(h) < 64 * math.ulp(t):  # time cannot place a step any better
            return 0.0
        scale = self.atol + self.rtol * np.abs(values).max(axis=0)
        change = TERMS * np.median(np.abs(np.diff(values, axis=0)), axis=0)
        ticks = TICKS * math.ulp(t) / abs(h) * change
        return float((np.maximum(misfit - ticks, 0) / scale).max()) * min(abs(h), 0.1)
