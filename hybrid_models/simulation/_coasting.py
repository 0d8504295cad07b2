"""A run under a held input that needs no settings: it finds its own sizes and its method."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.integrators import FUNCTION_STEP, Accuracy, Stepper, make_stepper
from ..core.kernels import Native
from ..core.polynomials import FIT_NODES, POWERS, PolynomialPath, constant_piece, fit
from ..core.scales import fastest_rates, finite_magnitudes, first_positive
from ..system import HybridSystem, JumpModel, Mode, ModeModel
from ..trajectory import Event
from ._event_loop import Budget, Run
from ._guard_search import GuardWatch
from ._input_sources import InputSource

_ACCURACY = Accuracy(1e-8, 1e-13)
_STIFFNESS_CHECK_EVERY = 16  # steps
_LEAST_SIZE = 1e-200  # so that a state that dies away does not take its tolerance into underflow
_PROBES = np.array([0.0, 0.17, 0.41, 0.73, 1.0])  # shares of the run, at no simple period
_LOOKS = np.linspace(0, 1, 503)[1:-1]  # likewise, for pulses
_LOOK_POWERS = _LOOKS[:, None] ** POWERS
_SMOOTH, _ROUNDING = 1e-3, 1e-12  # of a rate's range, and of its magnitude


class Leg(NamedTuple):
    """An arc under the input ``u``, from the time ``start`` to its ``event`` if it has one.

    The times of ``path`` count from ``start``, so a late clock costs them no digits.
    """

    mode: Mode
    start: float
    path: PolynomialPath
    u: Array
    event: Event | None


class Coasted(NamedTuple):
    """The ``legs``, the last state, and the guards that rounding has left it just behind."""

    legs: list[Leg]
    x: Array
    grazed: list[JumpModel]


def coast(
    system: HybridSystem,
    mode: Mode,
    x: Array,
    u: Array,
    span: tuple[float, float],
    least_sizes: Array,
    guarded: bool,
) -> Coasted:
    """No jump fires unless ``guarded``. The input is zero once a mode has other inputs."""
    try:
        return _Coasting(system, u, span, guarded, _ACCURACY).follow(mode, x, least_sizes)
    except _Stiff:
        implicit = replace(_ACCURACY, method="radau")
        return _Coasting(system, u, span, guarded, implicit).follow(mode, x, least_sizes)


class _Stiff(Exception):
    """Stability, not accuracy, keeps the explicit steps short."""


class _NoWatch(GuardWatch):
    def __init__(self) -> None:
        self.count, self._ends = 0, []


class _Coasting(Run):
    def __init__(
        self,
        system: HybridSystem,
        u: Array,
        span: tuple[float, float],
        guarded: bool,
        accuracy: Accuracy,
    ) -> None:
        super().__init__(system, InputSource(None, span[0], None), accuracy, Budget(), *span)
        self._u, self._guarded = u, guarded
        self._paths: list[tuple[Mode, float, PolynomialPath, Array]] = []

    def follow(self, mode: Mode, x: Array, least_sizes: Array) -> Coasted:
        self.mode, self._least_sizes = mode, {mode.name: least_sizes}
        while True:
            self._enter(mode, x)
            firing = self._event_at_start() or self._flow(math.inf)
            if firing is None:
                break
            mode, x = self._jump(firing)
        self._close_arc(self._u)
        x = self.stepper.x.copy()
        grazed = [
            jump
            for k, jump in enumerate(self.model.jumps[: self.watch.count])
            if self.watch.armed(k) and self.watch.touching(k)
        ]
        legs = [Leg(*path, event) for path, event in zip(self._paths, [*self.events, None])]
        return Coasted(legs, x, grazed)

    def _enter(self, mode: Mode, x: Array) -> None:
        if mode.input_names != self.mode.input_names:
            self._u = np.zeros(mode.nu)
        first_visit = mode.name not in self._tools
        if first_visit and not self._guarded:
            stepper = make_stepper(
                self.bound.mode(mode).ode, self.bound.p, self.accuracy, self.start
            )
            self._tools[mode.name] = stepper, _NoWatch()
        super()._enter(mode, x)
        self.stepper.hold(self._u)
        self._breaks = [0.0]
        probes = _PROBES
        if self.model.ode.reads_time and self._may_hide_a_pulse():
            self.longest_step, probes = FUNCTION_STEP * self.length, _LOOKS
        if first_visit:
            least = self._least_sizes.get(mode.name, 0.0)
            left = self.length - self.elapsed
            self.stepper.sizes[:] = _sizes(self.model, self.stepper, self.t, left, least, probes)

    def _may_hide_a_pulse(self) -> bool:
        """A pulse that leaves this state alone may still move its neighbours."""
        ode = self.model.ode
        return self._is_rough(ode.flow) or (
            ode.jacobian_reads_time and self._is_rough(ode.jacobian)
        )

    def _is_rough(self, kernel: Native) -> bool:
        """Whether at the present state it is anything but one polynomial in time."""
        x, shares = self.stepper.x, np.r_[FIT_NODES, _LOOKS]
        times = self.start + self.length * shares[:, None]
        rates = kernel.batch(len(times), times, x, self._u, self.bound.p)[0].reshape(len(times), -1)
        if not np.isfinite(rates).all():
            return True
        misfits = np.abs(_LOOK_POWERS @ fit(rates[: len(FIT_NODES)])[0] - rates[len(FIT_NODES) :])
        share = _SMOOTH + 100 * math.ulp(self.end) / (self.length or math.inf)
        return bool((misfits > share * np.ptp(rates, axis=0) + _ROUNDING * np.abs(rates[0])).any())

    def _end_step(self) -> None:
        self._breaks.append(self.elapsed - self._arc_start)
        stepper = self.stepper
        if self.accuracy.method != "radau" and not self.steps % _STIFFNESS_CHECK_EVERY:
            A = self.model.ode.jacobian(self.t, stepper.x, self._u, stepper.p)[0]
            decay, rate = fastest_rates(A.reshape(self.mode.nx, self.mode.nx))
            steps_left = (self.length - self.elapsed) / stepper.h
            # An oscillation that mattered would get steps of less than a radian.
            if max(decay, rate / 3) * stepper.h > 1 and steps_left > 10 * _STIFFNESS_CHECK_EVERY:
                raise _Stiff

    def _close_arc(self, u: Array) -> None:
        if self._pieces:
            path = PolynomialPath(self._breaks, self._pieces)
        else:
            path = PolynomialPath([0.0, 0.0], [constant_piece(np.r_[self.stepper.x, u])])
        self._paths.append((self.mode, self._times[0], path, self._u))

    def _warn_behind(self, jump: JumpModel) -> None:
        """The run is one of many in a row, and may well begin behind a guard."""


def _sizes(
    model: ModeModel,
    stepper: Stepper,
    t: float,
    duration: float,
    least: Array | float,
    probes: Array,
) -> Array:
    """Each state's magnitude, and how far its rate's terms at the ``probes`` could move it."""
    x, u, p, flow = stepper.x, stepper.input_at(t), stepper.p, model.ode.flow

    def speeds(state: Array) -> Array:
        if not model.time_varying:
            return finite_magnitudes(flow(t, state, u, p)[0])
        times = t + duration * probes[:, None]
        return finite_magnitudes(flow.batch(len(times), times, state, u, p)[0]).max(axis=0)

    A = finite_magnitudes(model.ode.jacobian(t, x, u, p)[0]).reshape(len(x), len(x))
    horizons = duration / (1 + duration * A.diagonal())
    sizes = np.abs(x) + least + horizons * (speeds(x) + A @ np.abs(x))
    for _ in range(len(x)):  # a state that starts still takes its size from those that drive it
        if sizes.all():
            break
        sizes = np.where(sizes > 0, sizes, horizons * (A @ sizes + speeds(x + sizes)))
    return np.maximum(first_positive(sizes), _LEAST_SIZE)
