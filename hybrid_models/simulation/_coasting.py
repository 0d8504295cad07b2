"""A run under a held input that needs no settings: it finds its own sizes and its method."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.implicit import Jacobian
from ..core.integrators import FUNCTION_STEP, Accuracy, Stepper
from ..core.polynomials import FIT_NODES, POWERS, PolynomialPath, fit
from ..core.scales import fastest_rates, finite_magnitudes, first_positive
from ..system import HybridSystem, JumpModel, Mode, ModeModel, held_input
from ..trajectory import Event, dense
from ._input_sources import InputSource
from ._run import Budget, Run
from .loop import Outcome

_ACCURACY = Accuracy(1e-9, 1e-13)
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
    """No jump fires unless ``guarded``. In other modes the input reaches those of its names."""
    try:
        return _Coasting(system, u, span, guarded, _ACCURACY).follow(mode, x, least_sizes)
    except _Stiff:
        implicit = replace(_ACCURACY, method="radau")
        return _Coasting(system, u, span, guarded, implicit).follow(mode, x, least_sizes)


class _Stiff(Exception):
    """Stability, not accuracy, keeps the explicit steps short."""


class _Coasting(Run):
    finds_sizes = False

    def __init__(
        self,
        system: HybridSystem,
        u: Array,
        span: tuple[float, float],
        guarded: bool,
        accuracy: Accuracy,
    ) -> None:
        super().__init__(system, InputSource(None, span[0], None), accuracy, Budget(), *span)
        self._u, self.guarded, self._attended = u, guarded, True
        self._held: list[Array] = []  # on each arc
        self._visited: set[Mode] = set()
        self.loop.local_times = True
        self._next_effort_check, self.loop.pause_at = self.loop.pause_at, _STIFFNESS_CHECK_EVERY

    def follow(self, mode: Mode, x: Array, least_sizes: Array) -> Coasted:
        self._least_sizes = {mode: least_sizes}
        self.loop.enter(self._prepared(mode), x)
        self._follow()
        record, legs, start = self._finished(self._u), [], self.loop.start
        for arc, u, event in zip(record.arcs, self._held, [*record.events, None]):
            legs.append(Leg(arc.mode, start, dense(arc).path, u, event))
            start = start if event is None else event.time
        watched = zip(self.tools.watch.guards, self.tools.model.jumps)
        grazed = [jump for guard, jump in watched if guard.armed and guard.touching]
        coasted = Coasted(legs, self.stepper.x.copy(), grazed)
        self.close()
        return coasted

    def _begin_arc(self) -> None:
        loop, stepper, model = self.loop, self.stepper, self.tools.model
        self._u = held_input(loop.modes[loop.source].model.mode, self.mode, self._u)
        self._held.append(self._u)
        stepper.hold(self._u)
        loop.stop = loop.length
        probes = _PROBES
        if model.ode.reads_time and self._may_hide_a_pulse():
            loop.longest_step, probes = FUNCTION_STEP * loop.length, _LOOKS
        if self.mode not in self._visited:
            self._visited.add(self.mode)
            least, left = self._least_sizes.get(self.mode, 0.0), loop.length - loop.elapsed
            stepper.sizes[:] = _sizes(model, stepper, loop.t, left, least, probes)

    def _may_hide_a_pulse(self) -> bool:
        """A pulse that leaves this state alone may still move its neighbours."""
        ode = self.stepper.ode
        return self._is_rough(ode.flow) or (
            ode.jacobian_reads_time and self._is_rough(ode.jacobian)
        )

    def _is_rough(self, kernel: Jacobian) -> bool:
        """Whether at the present state it is anything but one polynomial in time."""
        loop, x, shares = self.loop, self.stepper.x, np.r_[FIT_NODES, _LOOKS]
        times = loop.start + loop.length * shares[:, None]
        rates = kernel.batch(len(times), times, x, self._u, self.bound.p)[0].reshape(len(times), -1)
        if not np.isfinite(rates).all():
            return True
        misfits = np.abs(_LOOK_POWERS @ fit(rates[: len(FIT_NODES)])[0] - rates[len(FIT_NODES) :])
        share = _SMOOTH + 100 * math.ulp(loop.end) / (loop.length or math.inf)
        return bool((misfits > share * np.ptp(rates, axis=0) + _ROUNDING * np.abs(rates[0])).any())

    def _attend(self, outcome: Outcome) -> None:
        loop, stepper = self.loop, self.stepper
        if outcome != Outcome.PAUSED or loop.steps >= self._next_effort_check:
            super()._attend(outcome)
            self._next_effort_check = loop.pause_at
        if self.accuracy.method != "radau":
            A = stepper.ode.jacobian(loop.t, stepper.x, self._u, stepper.p)[0]
            decay, rate = fastest_rates(A.reshape(self.mode.nx, self.mode.nx))
            far_to_go = loop.length - loop.elapsed > 10 * _STIFFNESS_CHECK_EVERY * stepper.h
            # An oscillation that mattered would get steps of less than a radian.
            if max(decay, rate / 3) * stepper.h > 1 and far_to_go:
                raise _Stiff
        loop.pause_at = loop.steps + _STIFFNESS_CHECK_EVERY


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
