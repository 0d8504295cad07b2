"""Adaptive integration steps. Each leaves the step's polynomial for (x, u) in ``piece``.

Time is counted from an origin, so that a clock that starts at 1e9 loses no precision.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kernels import Kernel
from ..polynomials import FIT_NODES, POWERS, TERMS, fit, restrict
from ._dop853 import ARRAYS, STAGE_TIMES, dop853_step, error_norm
from ._ode import Ode

InputLaw = Callable[[float, Array], Array]  # (t, x) to u
InputFit = Callable[[float, float], float]  # sets the input over a step (t, h); gives its error

_SAFETY = 0.7  # the usual 0.9 has a third of the steps of a gait rejected, and costs more
_TICKS = 4.0  # of the clock: what an input changes by in this many is noise, not an error


@dataclass(frozen=True)
class Accuracy:
    rtol: float = 1e-10
    atol: float = 1e-12
    method: str = "dop853"


class StepFailure(Exception):
    """No step, however short, meets the tolerance. ``undefined``: the flow was not finite."""

    def __init__(self, undefined: bool) -> None:
        self.undefined = undefined


class Stepper:
    """Explicit steps of order 8.

    The input is held (``hold``), a function of time (``signal``), a stored polynomial
    (``follow``) or a function of time and state (``feedback``). Set ``x``, call ``advance``, and
    ``accept`` to move on.

    ``sizes`` holds a typical magnitude of each state, and may be overwritten in place at any time:
    the absolute tolerance of state i is ``accuracy.atol * sizes[i]``.
    """

    def __init__(self, ode: Ode, p: Array, accuracy: Accuracy, origin: float) -> None:
        self.ode, self.p, self.accuracy, self.origin = ode, p, accuracy, origin
        self.x, self.x_next = np.zeros(ode.nx), np.zeros(ode.nx)
        self.sizes = np.ones(ode.nx)
        self._widened = np.ones(ode.nx)  # the sizes, with room for the clock's noise
        self._reads_time = ode.reads_time
        self.piece = np.zeros((TERMS, ode.nx + ode.nu))
        self.clock = np.array([0.0, 0.0, accuracy.rtol, accuracy.atol])
        self.h = 0.0
        self.attempts = 0
        self._inputs = np.zeros((TERMS, ode.nu))
        self._status = np.zeros(2)
        self._fill: InputFit | None = None
        self._law: InputLaw = lambda t, x: self._inputs[0]
        self._closed_loop = False
        self._kernel: Kernel | None = None

    def hold(self, u: Array) -> None:
        if self._fill is not None or self._closed_loop:
            self._inputs[1:] = 0.0
            self._use(lambda t, x: self._inputs[0], None)
        self._inputs[0] = u

    def signal(self, function: Callable[[float], Array]) -> None:
        def fill(t: float, h: float) -> float:
            return self._fit_input([function(t + h * node) for node in FIT_NODES.tolist()], t, h)

        self._use(lambda t, x: function(t), fill)

    def follow(self, coefficients: Array, start: float, width: float) -> None:
        def fill(t: float, h: float) -> float:
            self._inputs[:] = restrict(coefficients, (t - start) / width, (t + h - start) / width)
            return 0.0

        self._use(lambda t, x: ((t - start) / width) ** POWERS @ coefficients, fill)

    def feedback(self, law: InputLaw) -> None:
        self._use(law, None, closed_loop=True)

    def _use(self, law: InputLaw, fill: InputFit | None, closed_loop: bool = False) -> None:
        self._law, self._fill, self._closed_loop = law, fill, closed_loop

    def input_at(self, t: float) -> Array:
        """The input at the current state."""
        return self._law(t, self.x)

    def accept(self) -> None:
        self.x[:] = self.x_next

    def advance(self, elapsed: float, reach: float) -> float:
        """Take one step of at most ``reach``, backwards if that is negative; return its size."""
        t, length = self.origin + elapsed, abs(reach)
        wanted = self.h or self._first_step(t, length)
        most = math.inf
        while True:
            h = length if wanted * 1.05 >= length else wanted
            error = self._attempt(t, h if reach > 0 else -h)
            if error <= 1.0:
                factor = self._growth(h, error)
                proposal = h * (factor if factor < most else most)
                if proposal <= h <= 4 * math.ulp(elapsed) < length:  # time stands still
                    raise StepFailure(undefined=False)
                # A step cut short by a sample says nothing against the longer one wanted.
                self.h = wanted if h < wanted and proposal < wanted and factor > 1 else proposal
                return h if reach > 0 else -h
            wanted, most = h * (max(0.2, _SAFETY * error**-0.125) if error == error else 0.4), 1.0
            if wanted <= 4 * math.ulp(elapsed) or wanted < 1e-30 * length:
                raise StepFailure(undefined=error != error)

    def _growth(self, h: float, error: float) -> float:
        """How many times longer the next step should be than the one just accepted."""
        factor = _SAFETY * error**-0.125 if error > 1e-9 else 10.0
        return factor if factor < 10.0 else 10.0

    def _first_step(self, t: float, length: float) -> float:
        rate = self.ode.flow(t, self.x, self.input_at(t), self.p)[0]
        speed = float(np.abs(rate / self.sizes).max())
        size = float(np.abs(self.x / self.sizes).max()) or 1.0
        return min(length, max(0.05 * size / speed, 1e-6 * length)) if speed > 0 else 0.01 * length

    def _attempt(self, t: float, h: float) -> float:
        """The step's error over the tolerance, or NaN."""
        clock = self.clock
        clock[0] = t
        clock[1] = h
        if self._closed_loop:
            return self._attempt_closed_loop(t, h)
        input_error = 0.0 if self._fill is None else self._fill(t, h)
        if not self.attempts & 255:
            self._refresh_kernel()
        self.attempts += 1
        if self._reads_time:
            np.add(self.sizes, self._clock_noise(t, h) / self.accuracy.atol, self._widened)
        self._run()
        error, total = self._status.tolist()
        return math.nan if total - total else input_error if input_error > error else error

    def _refresh_kernel(self) -> None:
        step = self.ode.step
        step.charge(256 if self.attempts else 0)
        if self._kernel is None or self._kernel.function is not step.function:
            sizes = self._widened if self._reads_time else self.sizes
            inputs = [self.clock, self.x, self._inputs, self.p, sizes]
            self._kernel = Kernel(step.function, inputs, [self._status, self.x_next, self.piece])
            self._run = self._kernel.run

    def _rate(self, t: float, x: Array) -> Array:
        if not math.isfinite(x.sum()):  # a trial stage gone astray is not the controller's fault
            return np.full_like(x, math.nan)
        return self.ode.flow(t, x, self._law(t, x), self.p)[0]

    def _attempt_closed_loop(self, t: float, h: float) -> float:
        with np.errstate(all="ignore"):
            end, errors, coefficients = dop853_step(
                lambda stage, x: self._rate(t + STAGE_TIMES[stage] * h, x), ARRAYS, self.x, h
            )
            magnitude = np.maximum(abs(self.x), abs(end))
            scale = self.accuracy.atol * self.sizes + self.accuracy.rtol * magnitude
            scale += self._clock_noise(t, h)
            fifth, third = (np.sum((error / scale) ** 2) for error in errors.T)
            error = float(error_norm(fifth, third, self.ode.nx))
        if not np.isfinite(coefficients).all():
            return math.nan
        if error <= 1.0:
            self.x_next[:], self.piece[:, : self.ode.nx] = end, coefficients.T
            self._record_input(t, h)
        return error

    def _clock_noise(self, t: float, h: float, decay: Array | float = 0.0) -> Array | float:
        """What a flow or a feedback that reads a late clock leaves in each state: no step can beat
        its ticks. A state that decays at that rate forgets most of it."""
        if math.ulp(t) <= self.accuracy.rtol * abs(h):
            return 0.0
        rate = self._rate(t, self.x)
        # Of two ticks in a row the quieter counts, so that a real step in time is no excuse.
        one, two = (self._rate(t + k * math.copysign(math.ulp(t), h), self.x) for k in (2, 4))
        tick = np.nan_to_num(np.minimum(abs(one - rate), abs(two - one))) / 2
        passed_on = math.ulp(t) * np.nan_to_num(abs(rate)) * tick.any()
        return _TICKS * abs(h) * tick / (1 + np.abs(h * decay)) + passed_on

    def _record_input(self, t: float, h: float) -> None:
        nx = self.ode.nx
        states = FIT_NODES[:, None] ** POWERS @ self.piece[:, :nx]
        values = [self._law(t + h * node, x) for node, x in zip(FIT_NODES.tolist(), states)]
        self.piece[:, nx:] = fit(np.array(values))[0]

    def _fit_input(self, values: Sequence[Array], t: float, h: float) -> float:
        self._inputs[:], misfit = fit(np.array(values))
        if not self.ode.nu or abs(h) < 64 * math.ulp(t):  # time cannot place a step any better
            return 0.0
        scale = self.accuracy.atol + self.accuracy.rtol * np.abs(values).max(axis=0)
        ticks = (
            _TICKS
            * math.ulp(t)
            / abs(h)
            * np.median(np.abs(np.diff(values, axis=0)), axis=0)
            * TERMS
        )
        return float((np.maximum(misfit - ticks, 0) / scale).max()) * min(abs(h), 0.1)
