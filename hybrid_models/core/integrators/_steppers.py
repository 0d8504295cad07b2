"""Adaptive integration steps. Each leaves the step's polynomial for (x, u) in ``piece``.

Time is counted from an origin, so that a clock that starts at 1e9 loses no precision.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ..checks import Array
from ..expressions import stack
from ..kernels import Kernel, Native
from ..polynomials import FIT_NODES, POWERS, TERMS, fit, restrict
from .dop853_tableau import DENSE, ERRORS, NODES, STAGES

METHODS = ("dop853", "radau")
_END_STAGE = 12
_SAFETY = 0.7  # the usual 0.9 has a third of the steps of a gait rejected, and costs more
# The dense output's basis θ, θ(1−θ), θ²(1−θ), θ²(1−θ)², … in powers θ¹ … θ⁷.
_NESTED_TO_POWERS = [
    [(-1) ** (k - a) * math.comb(b, k - a) if k >= a else 0 for a, b in
     ((1, 0), (1, 1), (2, 1), (2, 2), (3, 2), (3, 3), (4, 3))]
    for k in range(1, TERMS)
]  # fmt: skip


@dataclass(frozen=True)
class Accuracy:
    rtol: float = 1e-10
    atol: float = 1e-12
    method: str = "dop853"


class StepFailure(Exception):
    """No step, however short, meets the tolerance. ``undefined``: the flow was not finite."""

    def __init__(self, undefined: bool) -> None:
        self.undefined = undefined


def _dop853_step(
    rate: Callable[[float, Any], Any],
    combine: Callable[[Sequence[Any], Sequence[float]], Any],
    x: Any,
    h: Any,
) -> tuple[Any, list[Any], list[Any]]:
    """The new state, two error estimates and the coefficients, for symbols or for arrays."""
    slopes = [rate(0.0, x)]
    for node, weights in zip(NODES, STAGES):
        change = h * combine(slopes, weights)
        if len(slopes) == _END_STAGE:
            step = change
        slopes.append(rate(node, x + change))
    first, last = h * slopes[0], h * slopes[_END_STAGE]
    nested = [step, first - step, 2 * step - first - last]
    nested += [h * combine(slopes, weights) for weights in DENSE]
    errors = [h * combine(slopes, weights) for weights in ERRORS]
    return x + step, errors, [x, first, *(combine(nested, w) for w in _NESTED_TO_POWERS[1:])]


def _combine_symbols(vectors: Sequence[ca.SX], weights: Sequence[float]) -> ca.SX:
    return ca.mtimes(ca.horzcat(*vectors[: len(weights)]), ca.sparsify(ca.DM(weights)))


def _combine_arrays(vectors: Sequence[Array], weights: Sequence[float]) -> Array:
    return np.dot(weights, vectors[: len(weights)])


def _error_norm(fifth: Any, third: Any, size: int) -> Any:
    """DOP853's blend of two sums of squared, scaled errors."""
    return fifth / (size * (fifth + 0.01 * third) + 1e-300) ** 0.5


class Ode:
    """ẋ = f(t, x, u, p) and the kernels that integrate it."""

    def __init__(self, t: ca.SX, x: ca.SX, u: ca.SX, p: ca.SX, flow: ca.SX) -> None:
        self._arguments, self._flow = [t, x, u, p], flow
        self.nx, self.nu = x.numel(), u.numel()
        self.function = ca.Function("flow", self._arguments, [flow], {"cse": True})

    @cached_property
    def flow(self) -> Native:
        return Native(self._arguments, [self._flow])

    @cached_property
    def jacobian(self) -> Native:
        return Native(self._arguments, [ca.jacobian(self._flow, self._arguments[1])])

    @cached_property
    def step(self) -> Native:
        """One whole step, with the input a polynomial in θ."""
        clock = ca.SX.sym("clock", 4)
        t, h, rtol, atol = clock.elements()
        _, x, _, p = self._arguments
        inputs = ca.SX.sym("inputs", TERMS, self.nu)

        def rate(node: float, state: ca.SX) -> ca.SX:
            u = ca.mtimes(inputs.T, ca.sparsify(ca.DM(node**POWERS)))
            return self.function(t + node * h, state, u, p)

        end, errors, coefficients = _dop853_step(rate, _combine_symbols, x, h)
        scale = atol + rtol * ca.fmax(ca.fabs(x), ca.fabs(end))
        fifth, third = (ca.sumsqr(error / scale) for error in errors)
        norm = _error_norm(fifth, third, self.nx)
        # The dense stages enter no error estimate, but a NaN in them must still reject the step.
        status = stack([norm, ca.sum1(end + coefficients[-1])])
        piece = ca.horzcat(ca.horzcat(*coefficients).T, inputs)
        return Native([clock, x, inputs, p], [status, end, piece], cse=False)


class Stepper:
    """Explicit steps of order 8.

    The input is held (``hold``), a function of time (``signal``), a stored polynomial
    (``follow``) or a function of time and state (``feedback``). Set ``x``, call ``advance``, and
    ``accept`` to move on.
    """

    def __init__(self, ode: Ode, p: Array, accuracy: Accuracy, origin: float) -> None:
        self.ode, self.p, self.accuracy, self.origin = ode, p, accuracy, origin
        self.x, self.x_next = np.zeros(ode.nx), np.zeros(ode.nx)
        self.piece = np.zeros((TERMS, ode.nx + ode.nu))
        self.clock = np.array([0.0, 0.0, accuracy.rtol, accuracy.atol])
        self.h = 0.0
        self.attempts = 0
        self._inputs = np.zeros((TERMS, ode.nu))
        self._status = np.zeros(2)
        self._fill: Callable[[float, float], float] | None = None
        self._law: Callable[[float, Array], Array] = lambda t, x: self._inputs[0]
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

    def feedback(self, law: Callable[[float, Array], Array]) -> None:
        self._use(law, None, closed_loop=True)

    def _use(self, law: Any, fill: Any, closed_loop: bool = False) -> None:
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
        growth = 10.0
        while True:
            h = length if wanted * 1.05 >= length else wanted
            error = self._attempt(t, h if reach > 0 else -h)
            if error <= 1.0:
                factor = _SAFETY * error**-0.125 if error > 1e-9 else 10.0
                proposal = h * (factor if factor < growth else growth)
                if proposal <= h <= 4 * math.ulp(elapsed) < length:  # time stands still
                    raise StepFailure(undefined=False)
                # A step cut short by a sample says nothing against the longer one wanted.
                self.h = wanted if h < wanted and proposal < wanted and factor > 1 else proposal
                return h if reach > 0 else -h
            wanted, growth = h * (max(0.2, _SAFETY * error**-0.125) if error == error else 0.4), 1.0
            if wanted <= 4 * math.ulp(elapsed) or wanted < 1e-30 * length:
                raise StepFailure(undefined=error != error)

    def _first_step(self, t: float, length: float) -> float:
        speed = float(np.abs(self.ode.flow(t, self.x, self.input_at(t), self.p)[0]).max())
        size = float(np.abs(self.x).max()) or 1.0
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
        self._run()
        error, total = self._status.tolist()
        return math.nan if total - total else input_error if input_error > error else error

    def _refresh_kernel(self) -> None:
        step = self.ode.step
        step.charge(256 if self.attempts else 0)
        if self._kernel is None or self._kernel.function is not step.function:
            inputs = [self.clock, self.x, self._inputs, self.p]
            self._kernel = Kernel(step.function, inputs, [self._status, self.x_next, self.piece])
            self._run = self._kernel.run

    def _rate(self, t: float, x: Array) -> Array:
        if not math.isfinite(x.sum()):  # a trial stage gone astray is not the controller's fault
            return np.full_like(x, math.nan)
        return self.ode.flow(t, x, self._law(t, x), self.p)[0]

    def _attempt_closed_loop(self, t: float, h: float) -> float:
        with np.errstate(all="ignore"):
            end, errors, coefficients = _dop853_step(
                lambda node, x: self._rate(t + node * h, x), _combine_arrays, self.x, h
            )
            scale = self.accuracy.atol + self.accuracy.rtol * np.maximum(abs(self.x), abs(end))
            fifth, third = (np.sum((error / scale) ** 2) for error in errors)
            error = float(_error_norm(fifth, third, self.ode.nx))
        if not np.isfinite(coefficients).all():
            return math.nan
        if error <= 1.0:
            self.x_next[:], self.piece[:, : self.ode.nx] = end, coefficients
            self._record_input(t, h)
        return error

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
        return float((misfit / scale).max()) * min(abs(h), 0.1)


class ImplicitStepper(Stepper):
    """SciPy's Radau IIA of order 5, for stiff flows."""

    _solver: Any = None

    def hold(self, u: Array) -> None:
        super().hold(u)
        self._solver = None

    def _use(self, law: Any, fill: Any, closed_loop: bool = False) -> None:
        super()._use(law, fill, closed_loop)
        self._solver = None

    def advance(self, elapsed: float, reach: float) -> float:
        solver, nx = self._solver, self.ode.nx
        if solver is None or solver.t != elapsed or (solver.y != self.x).any():
            solver = self._solver = self._start(elapsed, reach)
        solver.max_step = abs(reach)
        solver.t_bound, solver.status = elapsed + reach, "running"
        try:
            with np.errstate(all="ignore"):
                solver.step()
        except ValueError as error:  # SciPy's LU refuses a Jacobian that is not finite
            if "infs or NaNs" not in str(error):
                raise
            raise StepFailure(undefined=True) from None
        if solver.status == "failed":
            raise StepFailure(undefined=False)
        h = reach if solver.status == "finished" else solver.t - elapsed
        self.h = solver.h_abs
        self.clock[:2] = self.origin + elapsed, h
        self.x_next[:] = solver.y
        cubic = solver.dense_output().Q.T
        self.piece[:] = 0.0
        self.piece[0, :nx], self.piece[1:4, :nx] = self.x, cubic
        self._record_input(self.origin + elapsed, h)
        return float(h)

    def _start(self, elapsed: float, reach: float) -> Any:
        from scipy.integrate import Radau

        def jacobian(s: float, x: Array) -> Array:
            t = self.origin + s
            matrix = self.ode.jacobian(t, x, self._law(t, x), self.p)[0]
            return matrix.reshape(len(x), len(x))

        if not np.isfinite(self._rate(self.origin + elapsed, self.x)).all():
            raise StepFailure(undefined=True)
        bound = elapsed + reach
        return Radau(
            lambda s, x: self._rate(self.origin + s, x),
            elapsed,
            self.x.copy(),
            bound,
            first_step=min(self.h, abs(bound - elapsed)) or None,
            rtol=max(self.accuracy.rtol, 3e-14),
            atol=self.accuracy.atol,
            jac=None if self._closed_loop else jacobian,
        )


def make_stepper(ode: Ode, p: Array, accuracy: Accuracy, origin: float) -> Stepper:
    return (ImplicitStepper if accuracy.method == "radau" else Stepper)(ode, p, accuracy, origin)
