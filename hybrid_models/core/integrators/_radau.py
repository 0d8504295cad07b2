"""Implicit steps for stiff flows, and the choice of method.

SciPy's Radau is not used because, being of low order, it takes 190 steps over the transient of a
fast lag at rtol = 1e-10 where this takes 12 to 15, and some 90 times as long.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..arrays import Array
from ..kernels import Kernel
from ..polynomials import POWERS, TERMS
from ._collocation import (
    EIGENVALUES,
    FROM_POWERS,
    POINT_POWERS,
    POINTS,
    TO_NEXT_POWERS,
    TO_POWERS,
    VALUES,
    newton_iteration,
)
from ._ode import Ode
from ._step_control import Accuracy
from ._stepper import InputLaw, Stepper

METHODS = ("dop853", "radau")

_LEAST_RTOL = 3e-14
_MOST_GROWTH = (100.0,) * 4 + (3.0,) * 3 + (1.0,) * 4  # of the step, by Newton iterations needed
_EXACT = 1e-6  # a contraction so strong that neither a new Jacobian nor a guess would help
_NOISE = 1e-5  # errors below this part of the tolerance may be rounding
_CONVERGED = 0.1  # what Newton's method may have left to correct, as a part of the tolerance
_DIVERGED = 50.0  # reported as the error, which about halves the step
_FARTHEST_GUESS = 3.0  # in lengths of the last step; beyond that its polynomial is mostly noise
_SAFETY = 0.85
_DIFFERENCE = 1.5e-8  # the square root of the rounding error


class _Step(NamedTuple):
    h: float
    error: float
    series: Array


class ImplicitStepper(Stepper):
    """Radau IIA collocation of 7 stages, solved by simplified Newton iterations.

    The step size follows the error between the stages, e ≈ (λ/h − J)⁻¹ (ẋ − f) with λ ≈ 8.9: the
    integral of the defect in slow directions, and the offset that it causes in stiff ones.
    """

    def __init__(self, ode: Ode, p: Array, accuracy: Accuracy, origin: float) -> None:
        super().__init__(ode, p, accuracy, origin)
        count, nx = len(POINTS), ode.nx
        self.clock[2] = rtol = max(accuracy.rtol, _LEAST_RTOL)
        self._rounding = max(1e-4, 2e-15 / rtol)  # as a part of the tolerance
        self._shifts = EIGENVALUES[:, None, None] * np.eye(nx)
        self._jacobian = np.zeros((nx, nx))
        self._series = np.zeros((TERMS, nx))
        self._times, self._controls = np.zeros(count), np.zeros((count, ode.nu))
        self._states, self._rates = np.zeros((count, nx)), np.zeros((count, nx))
        self._parameters = np.zeros((count, len(p)))
        self._inverses = np.zeros_like(self._shifts)
        self._newton = Kernel(
            newton_iteration(nx),
            [self._series, self._rates, self._inverses.view(np.float64), self.clock, self._widened],
            [self._series, self._states, self._status],
        )
        self._mapped: ca.Function | None = None
        self._iterations = 0
        self._linear = False  # whether the flow was as good as linear over the last attempt
        self._last: _Step | None = None  # while the next step continues it
        self._opening = math.inf  # the step size that suited the start of the last transient

    @property
    def needs_python(self) -> bool:
        return True

    def hold(self, u: Array) -> None:
        before = self._inputs.tobytes()
        super().hold(u)
        if self._inputs.tobytes() != before:
            self._last = None

    def _use(self, law: InputLaw | None, closed_loop: bool = False) -> None:
        super()._use(law, closed_loop)
        self._last = None

    def step(self, elapsed: float, reach: float) -> float:
        if self.x.tobytes() != self.x_next.tobytes():
            self._last = None
        if fresh := self._last is None:  # a new input or state starts a new transient
            self.h, self._linear = min(self.h, self._opening), False
        with np.errstate(all="ignore"):
            h = super().step(elapsed, reach)
        if fresh:
            self._opening = self.h
        return h

    def _growth(self, h: float, error: float) -> float:
        """Assumes that the error at a given size goes on changing as it did since the last step."""
        error = max(error, 1e-20)
        factor, last = _SAFETY * error**-0.125, self._last
        # An error that has only just risen out of rounding shows no trend.
        if last is not None and (last.error > _NOISE or error < _NOISE):
            factor *= min(max(abs(h / last.h) * (last.error / error) ** 0.125, 0.5), 10.0)
        self._last = _Step(float(self.clock[1]), error, self._series.copy())
        return min(factor, _MOST_GROWTH[self._iterations])

    def _attempt(self, t: float, h: float) -> float:
        self.clock[0], self.clock[1] = t, h
        if not self.attempts & 255:
            self._refresh_kernel()
        self.attempts += 1
        input_error = 0.0
        if self._window.item(1):
            self._restrict.run()
        elif self._law is not None and not self._closed_loop:
            input_error = self._fit_input(self._law, t, h)
        if input_error > 1.0:
            return input_error
        np.add(t, h * POINTS, self._times)
        self._parameters[:] = self.p
        if input_error:  # a stiff state would follow the error of the fitted input in full
            self._controls[:] = [self.input_at(time) for time in self._times.tolist()]
        else:
            POINT_POWERS.dot(self._inputs, self._controls)
        if not self._linear:
            self._jacobian = self._jacobian_at(t, self.x)
        if self._closed_loop or self._reads_time:
            self._decay[:] = self._jacobian.diagonal()
            self._allow_for_the_clock(t, h)
        else:
            self._widened[:] = self.sizes
        self._guess(h)
        error = self._collocate(h)
        if not error <= 1.0:
            return error
        nx, series = self.ode.nx, self._series
        np.add(self.x, series[1], self.x_next)
        self.piece[:, :nx], self.piece[:, nx:] = TO_POWERS.dot(series), self._inputs
        if self._closed_loop:
            self._record_input(t, h)
        return max(error, input_error)

    def _refresh_kernel(self) -> None:
        flow = self.ode.flow
        flow.charge(256 * 3 * len(POINTS) if self.attempts else 0)  # about 3 iterations each
        if self._mapped is not flow.function:
            self._mapped = flow.function
            inputs = [self._times, self._states, self._controls, self._parameters]
            self._kernel = Kernel(flow.function.map(len(POINTS)), inputs, [self._rates])
            self._run = self._kernel.run

    def _jacobian_at(self, t: float, x: Array) -> Array:
        if self._closed_loop:
            steps = _DIFFERENCE * np.abs(x) + self.accuracy.atol * self.sizes
            rates = np.array([self._rate(t, moved) for moved in x + np.diag(steps)])
            jacobian = (rates - self._rate(t, x)).T / steps
        else:
            jacobian = self.ode.jacobian(t, x, self.input_at(t), self.p)[0].reshape(len(x), -1)
        # Drag v ‖v‖ is fine at rest, where its derivative is NaN, and Newton's method does without.
        return np.where(np.isfinite(jacobian), jacobian, 0.0)

    def _guess(self, h: float) -> None:
        """Carry the last polynomial on, or else stay at the present state."""
        series, last = self._series, self._last
        if last is not None and not self._linear and 0 < h / last.h <= _FARTHEST_GUESS:
            ahead = TO_NEXT_POWERS.dot(last.series)
            (FROM_POWERS * (h / last.h) ** POWERS).dot(ahead, series)
        else:
            series.fill(0.0)
        series[0] = self.x

    def _collocate(self, h: float) -> float:
        """Correct the series until the stages have no defect; the error over the tolerance."""
        self._linear = False
        try:
            self._inverses[:] = np.linalg.inv(self._shifts * (1 / h) - self._jacobian)
        except np.linalg.LinAlgError:
            return _DIVERGED
        VALUES.dot(self._series, self._states)
        previous = math.inf
        for iteration in range(1, len(_MOST_GROWTH)):
            if self._closed_loop:
                self._rates[:] = list(map(self._rate, self._times.tolist(), self._states))
            else:
                self._run()
            self._newton.run()
            correction, error = self._status.tolist()
            if correction != correction:
                return math.nan
            contraction = correction / previous
            allowed = max(self._rounding, _CONVERGED * (1 - contraction)) if iteration > 1 else 0.0
            if correction <= allowed:
                self._iterations, self._linear = iteration, iteration == 2 and contraction < _EXACT
                return error
            if contraction >= 1 and iteration > 2:
                break
            previous = correction
        return _DIVERGED


def make_stepper(ode: Ode, p: Array, accuracy: Accuracy, origin: float) -> Stepper:
    implicit = ode.stiff or accuracy.method == "radau"
    return (ImplicitStepper if implicit else Stepper)(ode, p, accuracy, origin)
