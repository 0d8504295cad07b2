"""The instant at which an arc of a reference ends: its events, and the guards that are due then."""

from __future__ import annotations

from collections.abc import Set
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.scales import finite_magnitudes
from ..reference import Reference, extended_arcs, instant_between, series_at_end
from ..system import JumpModel, Mode, bound_model
from ..trajectory import Event
from ._contacts import may_group
from ._one_jump import JumpLinearization, linearize_jump
from ._stops import StateSizes, Stop, by_name

_FALLING = 1e-7  # of a guard's usual rate; plastic impacts that reopen each other end below this


class Due(NamedTuple):
    """A guard that is at zero and falling. ``gradient`` is in (t, x, u, p)."""

    trigger: JumpModel
    value: float
    rate: float
    enabled: bool
    gradient: Array

    @property
    def time(self) -> Array:
        """The derivative of when it is met, in (x, u, p)."""
        return -self.gradient[1:] / self.rate


class Instant:
    """The end of arc ``index``. ``arcs`` are that one, those of no length, and the one after them.

    States are in the coordinates of the first period, also where the events span its seam.
    """

    def __init__(self, reference: Reference, index: int) -> None:
        arcs, self.trajectory = extended_arcs(reference), reference.trajectory
        self.system, self.bound, self.index = reference.system, bound_model(reference.system), index
        self.arcs = [arcs[(index + k) % len(arcs)] for k in range(arcs.leap(index) + 1)]
        self.events = [arc.event for arc in self.arcs[:-1] if arc.event is not None]
        self.spans_seam = index + len(self.events) > len(arcs)
        self._period, self.time = len(arcs), self.events[0].time
        before, after = self.arcs[0].nominal, self.arcs[-1].nominal
        self.duration = max(before.duration, after.duration)
        self.width = instant_between(before, after)

    def __str__(self) -> str:
        return f"at t = {self.time:.6g}"

    @cached_property
    def sizes(self) -> StateSizes:
        start, end = self.trajectory.t_span
        modes = [arc.mode for arc in self.arcs]
        return StateSizes(self.trajectory, modes, self.duration or end - start or 1.0)

    @cached_property
    def first(self) -> Stop:
        arc, event = self.arcs[0], self.events[0]
        rate = series_at_end(arc.nominal_path, last=True)[1, arc.mode.nx :]
        return self._stop(arc.mode, event.x_before, event.u, rate)

    @cached_property
    def last(self) -> Stop:
        """After all the events, and after a push that follows them."""
        arc, count = self.arcs[-1], len(self.events)
        x = self.trajectory.arcs[self.arcs[-2].index + 1].x[0] + self._advance(count)
        return self._stop(arc.mode, x, arc.nominal.u[0], np.zeros(arc.mode.nu))

    def x_after(self, count: int) -> Array:
        """The state that the first ``count`` events lead to."""
        return self.events[count - 1].x_after + self._advance(count)

    def _advance(self, count: int) -> Array | float:
        advance = self.arcs[count].advance
        return advance if advance is not None and self.index + count > self._period else 0.0

    def between(self, mode: Mode, x: Array, depth: int) -> Stop:
        """After ``depth`` impacts. Its inputs are those before the group, unless the reference has
        an arc for that depth. Any that those lack are the ones after the group."""
        names = mode.input_names
        values: dict[str, float] = {}
        for arc in (self.arcs[-1], self.arcs[0], *self.arcs[:-1][depth : depth + 1]):
            own = self.first.u if arc is self.arcs[0] else arc.nominal.u[0]
            values.update(zip(arc.mode.input_names, own.tolist()))
        u = np.array([values.get(name, 0.0) for name in names])
        rate = by_name(names, self.first.mode.input_names) @ self.first.input_rate
        return self._stop(mode, x, u, rate)

    def _stop(self, mode: Mode, x: Array, u: Array, input_rate: Array) -> Stop:
        model = self.bound.mode(mode)
        return Stop(model, x, u, input_rate, model.ode.flow(self.time, x, u, self.bound.p)[0])

    def fire(self, stop: Stop, jump: JumpModel, depth: int) -> tuple[Stop, JumpLinearization]:
        """The stop that is ``depth`` impacts into the group, and the map to it."""
        x = jump.apply(self.time, stop.x, stop.u, self.bound.p)[0]
        after = self.between(jump.jump.target, x, depth)
        event = Event(self.time, jump.jump, stop.x, x, stop.u)
        linear = linearize_jump(self.bound, jump, event, stop.input_rate, after.u)[0]
        self.sizes.widen(stop, after, linear)
        return after, linear

    def near(self, stop: Stop, width: float) -> list[tuple[JumpModel, Array]]:
        """The guards that may be met within ``width`` seconds, each with its reading."""
        model = stop.model
        if not model.jumps:
            return []
        table = model.guard_kernels.reading(self.time, stop.x, stop.u, self.bound.p, 0.0)[0].copy()
        return [
            (trigger, row)
            for trigger, row in zip(model.jumps, table)
            if trigger.guard_reads_input or _is_met(row, row[1], width)
            if may_group(trigger)
        ]

    def due(self, stop: Stop, width: float, among: Set[JumpModel] | None = None) -> list[Due]:
        """Those that are, as the input moves on too, whether or not their jumps are enabled."""
        found = []
        for trigger, row in self.near(stop, width):
            if among is not None and trigger not in among:
                continue
            gradient = trigger.derivatives(self.time, stop.x, stop.u, self.bound.p)[0][0].copy()
            rate = float(gradient[: len(stop.velocity)] @ stop.velocity)
            if _is_met(row, rate, width) and self._falls(stop, gradient, rate):
                found.append(Due(trigger, row[0], rate, bool(row[2]), gradient))
        return found

    def _falls(self, stop: Stop, gradient: Array, rate: float) -> bool:
        """By more than noise, as a contact that lies idle does not."""
        names, nx = stop.mode.state_names, stop.mode.nx
        slopes, point = np.abs(gradient[1 : 1 + nx]), (self.time, stop.x, stop.u, self.bound.p)
        terms = np.abs(gradient[: len(stop.velocity)] * stop.velocity).sum()
        usual = slopes @ self.sizes.moves(names) / self.sizes.duration
        A = finite_magnitudes(stop.model.ode.jacobian(*point)[0]).reshape(nx, nx)
        return bool(-rate > _FALLING * max(terms, usual) + slopes @ A @ self.sizes.errors(names))


def _is_met(reading: Array, rate: float, width: float) -> bool:
    low, high = reading[3:].tolist()
    return low + rate * width <= 0 <= high - rate * width
