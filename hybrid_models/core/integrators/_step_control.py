"""Explicit steps of order 8 and the control of their size, under a held or a polynomial input.

Time is counted from an origin, so that a clock that starts at 1e9 loses no precision.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..polynomials import TERMS
from ..portable import Call, portable
from ._ode import Ode

TICKS = 4.0  # of the clock: what an input changes by in this many is noise, not an error
_SAFETY = 0.7  # the usual 0.9 has a third of the steps of a gait rejected, and costs more


@dataclass(frozen=True)
class Accuracy:
    rtol: float = 1e-10
    atol: float = 1e-12
    method: str = "dop853"


@portable
class StepControl:
    """Set ``x``, take a ``step``, and ``accept`` it to move on. A step leaves its start and length
    in ``clock``, and its polynomial for (x, u) in ``piece``.

    ``sizes`` holds a typical magnitude of each state, and may be overwritten in place at any time:
    the absolute tolerance of state i is ``atol * sizes[i]``.
    """

    origin: float
    rtol: float
    atol: float
    h: float  # the size that the next step will try
    attempts: int
    undefined: bool  # the last attempt found the flow not finite
    _reads_time: bool
    x: Array
    x_next: Array
    u: Array
    sizes: Array
    clock: Array
    coefficients: Array  # ``piece``, flat
    _inputs: Array  # their polynomial over the step
    _status: Array
    _widened: Array  # the sizes, with room for the clock's noise
    _decay: Array  # how fast each state forgets that noise
    _polynomial: Array  # that the input follows, flat
    _window: Array  # its start and its width, which is zero while the input follows none
    _time: Array
    _share: Array
    _slope: Array
    _slopes: Array  # at three ticks of the clock
    _step: Call
    _flow: Call
    _restrict: Call
    _shorten: Call

    def __init__(self, ode: Ode, p: Array, accuracy: Accuracy, origin: float) -> None:
        self.ode, self.p, self.accuracy, self.origin = ode, p, accuracy, origin
        self.rtol, self.atol, self.h, self.attempts = accuracy.rtol, accuracy.atol, 0.0, 0
        self.undefined, self._reads_time = False, ode.reads_time
        nx, nu = ode.nx, ode.nu
        self.x, self.x_next, self.u = np.zeros(nx), np.zeros(nx), np.zeros(nu)
        self.sizes, self._widened, self._decay = np.full(nx, 1.0), np.zeros(nx), np.zeros(nx)
        self.clock = np.array([0.0, 0.0, accuracy.rtol, accuracy.atol])
        self.piece, self._inputs = np.zeros((TERMS, nx + nu)), np.zeros((TERMS, nu))
        self.coefficients, self._status = self.piece.ravel(), np.zeros(2)
        self._polynomial, self._window = np.zeros(TERMS * nu), np.zeros(2)
        self._time, self._slope, self._slopes = np.zeros(1), np.zeros(nx), np.zeros(3 * nx)
        sizes = self._widened if self._reads_time else self.sizes
        self._step = Call(
            lambda: ode.step,
            [self.clock, self.x, self._inputs, p, sizes],
            [self._status, self.x_next, self.piece],
        )
        self._flow = Call(lambda: ode.flow, [self._time, self.x, self.u, p], [self._slope])
        polynomial = [self.clock, self._polynomial, self._window]
        self._restrict = Call(lambda: ode.input_over_step, polynomial, [self._inputs])
        self._share = np.zeros(1)
        self._shorten = Call(lambda: ode.shortened, [self.piece, self._share], [self.piece])

    @property
    def input_varies(self) -> bool:
        return self._window.item(1) != 0

    def update_input(self, t: float) -> None:
        """Make ``u`` the input at this time and the present state."""
        if self._window.item(1):
            theta, nu = (t - self._window.item(0)) / self._window.item(1), len(self.u)
            for i in range(nu):
                value = 0.0
                for k in range(TERMS):
                    value = value * theta + self._polynomial.item((TERMS - 1 - k) * nu + i)
                self.u[i] = value

    def accept(self) -> None:
        self.x[:] = self.x_next

    def round_away(self) -> None:
        """Move each state whose change in the step was lost in rounding on to the next number."""
        for i in range(len(self.x)):
            x, change = self.x.item(i), self.coefficients.item(len(self.x) + len(self.u) + i)
            if change and self.x_next.item(i) == x:
                self.x_next[i] = x + math.copysign(math.ulp(x), change)

    def shorten(self, share: float) -> None:
        """Make ``piece`` the polynomial of that first part of the step."""
        self._share[0] = share
        self._shorten.run()

    def step(self, elapsed: float, reach: float) -> float:
        """Take one step of at most ``reach``, backwards if that is negative, and return its size.
        That is zero if no step, however short, meets the tolerance."""
        t, length = self.origin + elapsed, abs(reach)
        wanted = self.h if self.h else self._first_step(t, length)
        most = math.inf
        while True:
            h = length if wanted * 1.05 >= length else wanted
            error = self._attempt(t, h if reach > 0 else -h)
            if error <= 1.0:
                factor = self._growth(h, error)
                proposal = h * (factor if factor < most else most)
                if proposal <= h <= 4 * math.ulp(elapsed) < length:  # time stands still
                    self.undefined = False
                    return 0.0
                # A step cut short by a sample says nothing against the longer one wanted.
                self.h = wanted if h < wanted and proposal < wanted and factor > 1 else proposal
                return h if reach > 0 else -h
            self.undefined = math.isnan(error)
            wanted, most = h * (0.4 if self.undefined else max(0.2, _SAFETY * error**-0.125)), 1.0
            if wanted <= 4 * math.ulp(elapsed) or wanted < 1e-30 * length:
                return 0.0

    def force_step(self, elapsed: float, reach: float) -> float:
        """A step so short that time could not place a switch any better, whatever its error."""
        h = min(32 * math.ulp(elapsed), reach)
        if math.isnan(self._attempt_explicit(self.origin + elapsed, h)):
            return 0.0
        self.h = 100 * h
        return h

    def _growth(self, h: float, error: float) -> float:
        """How many times longer the next step should be than the one just accepted."""
        factor = _SAFETY * error**-0.125 if error > 1e-9 else 10.0
        return factor if factor < 10.0 else 10.0

    def _first_step(self, t: float, length: float) -> float:
        self._read_slope(t)
        speed, size = 0.0, 0.0
        for i in range(len(self.x)):
            speed = max(speed, abs(self._slope.item(i) / self.sizes.item(i)))
            size = max(size, abs(self.x.item(i) / self.sizes.item(i)))
        if not speed:
            return 0.01 * length
        return min(length, max(0.05 * (size if size else 1.0) / speed, 1e-6 * length))

    def _attempt(self, t: float, h: float) -> float:
        """The step's error over the tolerance, or NaN."""
        return self._attempt_explicit(t, h)

    def _attempt_explicit(self, t: float, h: float) -> float:
        self.clock[0] = t
        self.clock[1] = h
        self.attempts += 1
        if self._window.item(1):
            self._restrict.run()
        if self._reads_time:
            self._allow_for_the_clock(t, h)
        self._step.run()
        error, total = self._status.tolist()
        return math.nan if total - total else error

    def _read_slope(self, t: float) -> None:
        self._time[0] = t
        self.update_input(t)
        self._flow.run()

    def _allow_for_the_clock(self, t: float, h: float) -> None:
        """Widen the sizes by what a flow or a feedback that reads a late clock leaves in each
        state: no step can beat its ticks."""
        self._widened[:] = self.sizes
        tick, nx = math.ulp(t), len(self.x)
        if tick <= self.rtol * abs(h):
            return
        for k in range(3):
            self._read_slope(t + 2 * k * math.copysign(tick, h))
            self._slopes[k * nx : (k + 1) * nx] = self._slope
        noisy = False
        for i in range(nx):
            noisy = noisy or self._change_in_a_tick(i) > 0
        for i in range(nx if noisy else 0):
            own = TICKS * abs(h) * self._change_in_a_tick(i) / (1 + abs(h * self._decay.item(i)))
            passed_on = tick * abs(self._slopes.item(i))
            if math.isfinite(own + passed_on):
                self._widened[i] = self.sizes.item(i) + (own + passed_on) / self.atol

    def _change_in_a_tick(self, i: int) -> float:
        """Of two in a row the quieter counts, so that a real step in time is no excuse."""
        slopes, nx = self._slopes, len(self.x)
        first = abs(slopes.item(nx + i) - slopes.item(i))
        second = abs(slopes.item(2 * nx + i) - slopes.item(nx + i))
        return min(first, second) / 2 if math.isfinite(first + second) else 0.0
