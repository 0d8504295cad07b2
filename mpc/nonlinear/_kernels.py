"""A mode's kernels for the nonlinear MPC."""

from __future__ import annotations

import casadi as ca
import numpy as np

from hybrid_models import Event, Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native
from hybrid_models.core.overflow import without_overflow
from hybrid_models.groups import groups_of
from hybrid_models.mechanics import Precision, umpire_of
from hybrid_models.reference import extended_arcs
from hybrid_models.system import bound_model

from ..tracker import ModeConstraints, ModeLimits, Track


class ModeKernels:
    """``flow`` and its ``jacobians`` [A B], and the rules of the events that end the reference's
    arcs in the mode. All take (t, x, u) as one array."""

    def __init__(
        self, reference: Reference, mode: Mode, limits: ModeLimits, constraints: ModeConstraints
    ) -> None:
        bound = bound_model(reference.system)
        model = bound.mode(mode)
        self.limits, self.constraints = limits, constraints
        signals = stack([model.x, model.u])
        point, values = stack([model.t, signals]), ca.SX(ca.DM(bound.p))

        def kernel(output: ca.SX) -> Native:
            return Native([point], [ca.substitute(output, model.p, values)], realtime=True)

        self.flow = kernel(model.flow)
        self.jacobians = kernel(ca.jacobian(model.ode.capped_flow, signals))
        self.is_linear, self.reads_time = model.is_linear, model.ode.reads_time
        self.may_grow = not self.is_linear or _grows(self.jacobians(0.0)[0], mode.nx)
        self._groups, self._arcs = groups_of(reference), extended_arcs(reference)
        self.least_sizes = _least_sizes(reference, mode)
        # By the name of a jump, or by the index of the arc that a group ends.
        self._guards: dict[str | int, Native] = {}
        self._events: dict[str | int, Native] = {}
        for arc in self._arcs:
            if arc.event is None or arc.mode.name != mode.name:
                continue
            if (key := self._key(arc.index, arc.event)) in self._events:
                continue
            jump = bound.jump(arc.event.jump)
            rules, capped, enabled = (
                stack([jump.guard, jump.reset]),
                jump.capped_rules,
                jump.enabled,
            )
            if (group := self._groups.get(arc.index)) is not None:
                rules, capped, enabled = group.rules, without_overflow(group.rules), ca.SX(1)
            self._guards[key] = kernel(stack([rules[0], enabled]))
            self._events[key] = kernel(ca.horzcat(rules, ca.jacobian(capped, point)))

    def _key(self, index: int, event: Event | None) -> str | int:
        return index if event is None or index in self._groups else event.jump.name

    def guard(self, track: Track) -> Native:
        """The value of the guard that ends this arc, and whether its jump is enabled."""
        return self._guards[self._key(track.index, track.event)]

    def event(self, track: Track, point: Array) -> Array:
        """A table of that guard and the reset: their values, then their slopes in t, x and u."""
        kernel = self._events[self._key(track.index, track.event)]
        if track.index not in self._groups:
            return kernel(point)[0]
        # A group's rules are written about the first period's own instant.
        point, periods = point.copy(), track.arc // len(self._arcs)
        point[0] -= track.delay
        if track.shift is not None:
            point[1 : 1 + track.nx] -= track.shift
        table = kernel(point)[0].copy()
        if (
            advance := self._arcs[(track.index + track.leap) % len(self._arcs)].advance
        ) is not None:
            table[1:, 0] += periods * advance
        return table


def _least_sizes(reference: Reference, mode: Mode) -> Array:
    """A state that a contact holds still has no motion of its own to compare rounding with."""
    if (umpire := umpire_of(reference.system)) is None:
        return np.zeros(mode.nx)
    arcs = [arc for arc in reference.trajectory.arcs if arc.mode.name == mode.name]
    arc = max(arcs, key=lambda arc: arc.duration)
    return umpire.instant(arc.t[0], arc.x[0], arc.u[0], Precision()).sizes(arc.duration)


def _grows(jacobians: Array, nx: int) -> bool:
    return bool((np.linalg.eigvals(jacobians.reshape(nx, -1)[:, :nx]).real > 0).any())
