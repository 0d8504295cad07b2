"""A mode's kernels for the nonlinear MPC."""

from __future__ import annotations

import casadi as ca

from hybrid_models import Mode, Reference
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native
from hybrid_models.system import bound_model

from ..tracker import ModeConstraints, ModeLimits


class ModeKernels:
    """``flow`` and its ``jacobians`` [A B]. ``events`` has, for each jump, a table of its guard and
    reset: their values, then their slopes in t, x and u. All take (t, x, u, ``p``)."""

    def __init__(
        self, reference: Reference, mode: Mode, limits: ModeLimits, constraints: ModeConstraints
    ) -> None:
        bound = bound_model(reference.system)
        model, self.p = bound.mode(mode), bound.p
        self.limits, self.constraints = limits, constraints
        signals = stack([model.x, model.u])
        self.flow = Native(model.arguments, [model.flow], realtime=True)
        self.jacobians = Native(model.arguments, [ca.jacobian(model.flow, signals)], realtime=True)
        self.events = {}
        for jump in model.jumps + model.commands:
            rules = stack([jump.guard, jump.reset])
            table = ca.horzcat(rules, ca.jacobian(rules, stack([model.t, signals])))
            self.events[jump.jump.name] = Native(model.arguments, [table], realtime=True)
