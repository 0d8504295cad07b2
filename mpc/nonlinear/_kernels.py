"""A mode's kernels for the nonlinear MPC."""

from __future__ import annotations

import casadi as ca
import numpy as np

from hybrid_models import Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native
from hybrid_models.system import bound_model

from ..tracker import ModeConstraints, ModeLimits


class ModeKernels:
    """``flow`` and its ``jacobians`` [A B]. ``events`` has, for each jump, a table of its guard and
    reset: their values, then their slopes in t, x and u. ``guards`` has the guard's value, and
    whether the jump is enabled. All take (t, x, u) as one array."""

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
        self.guards = {j.jump.name: kernel(stack([j.guard, j.enabled])) for j in model.jumps}
        self.events = {}
        for jump in model.jumps + model.commands:
            rules = stack([jump.guard, jump.reset])
            table = ca.horzcat(rules, ca.jacobian(jump.capped_rules, point))
            self.events[jump.jump.name] = kernel(table)


def _grows(jacobians: Array, nx: int) -> bool:
    return bool((np.linalg.eigvals(jacobians.reshape(nx, -1)[:, :nx]).real > 0).any())
