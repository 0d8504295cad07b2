"""A mode and its outgoing jumps, bound to one set of symbols (t, x, u, p), with derivatives.

Every variant of a system made by ``with_parameters`` shares these objects and their kernels.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca

from ..core.expressions import Formula, column, refuse_repeats, stack
from ..core.integrators import Ode
from ..core.kernels import Native
from ..errors import ArgumentError
from ._guard_kernels import GuardKernels

if TYPE_CHECKING:
    from ._system import HybridSystem, Jump, Mode


class ModeModel:
    def __init__(self, system: HybridSystem, mode: Mode) -> None:
        self.mode = mode
        self.t = ca.SX.sym("t")
        self.x, self.u = column(mode.state_names), column(mode.input_names)
        self.p = column(system._parameter_names)
        self.arguments = [self.t, self.x, self.u, self.p]
        names = mode.state_names + mode.input_names + system._parameter_names
        refuse_repeats(
            names + system._time_names + mode.output_names,
            f"mode {mode.name!r}, the parameters and the time",
        )
        self.scope = dict(zip(names, stack([self.x, self.u, self.p]).elements()))
        self.scope.update(dict.fromkeys(system._time_names, self.t))
        for name, output in mode._outputs.items():
            entries = self.bind(output).elements()
            labels = [f"{name}_{i}" for i in range(len(entries))] if len(entries) > 1 else [name]
            self.scope = {**dict(zip(labels, entries)), **self.scope}
        self.flow = self.bind(mode._flow)
        self.drawing = [self.bind(line) for line in mode._drawing]
        self.jumps = [JumpModel(self, jump) for jump in system.jumps if jump.source is mode]

    def bind(self, formula: Formula, **extra: ca.SX) -> ca.SX:
        return formula.bind({**self.scope, **extra}, f"mode {self.mode.name!r}")

    def native(self, *outputs: Any) -> Native:
        """A function of (t, x, u, p)."""
        return Native(self.arguments, outputs)

    def rate(self, expression: ca.SX) -> ca.SX:
        """The time derivative along the flow, with the input held."""
        return ca.jtimes(expression, stack([self.t, self.x]), stack([1, self.flow]))

    def jump(self, name: str) -> JumpModel:
        return next(model for model in self.jumps if model.jump.name == name)

    @cached_property
    def ode(self) -> Ode:
        return Ode(self.t, self.x, self.u, self.p, self.flow)

    @cached_property
    def jacobians(self) -> Native:
        """A = ∂f/∂x and B = ∂f/∂u, side by side."""
        return self.native(ca.jacobian(self.flow, stack([self.x, self.u])))

    @cached_property
    def parameter_jacobians(self) -> Native:
        """∂f/∂x and ∂f/∂p, side by side."""
        return self.native(ca.jacobian(self.flow, stack([self.x, self.p])))

    @cached_property
    def guard_kernels(self) -> GuardKernels:
        return GuardKernels(self)

    @cached_property
    def time_varying(self) -> bool:
        parts = [self.flow] + [e for j in self.jumps for e in (j.guard, j.reset, j.conditions)]
        return bool(ca.depends_on(stack(parts), self.t))


class JumpModel:
    def __init__(self, source: ModeModel, jump: Jump) -> None:
        self.jump, self.source = jump, source
        self.guard = source.bind(jump._guard)
        self.reset = source.bind(jump._reset)
        self.origin = source.bind(jump._origin)
        if self.guard.is_constant():
            raise ArgumentError(f"The guard of jump {jump.name!r} is a constant: it never fires.")
        # The jump is enabled where all of these are at most zero.
        self.conditions = stack([source.bind(relation.residual) for relation in jump._when])
        self.enabled = ca.SX(1)
        for relation, residual in zip(jump._when, self.conditions.elements()):
            self.enabled = ca.logic_and(
                self.enabled, residual < 0 if relation.strict else residual <= 0
            )
        self.guard_reads_input = self._reads_input(self.guard)
        self.reads_input = self.guard_reads_input or self._reads_input(self.reset)

    def _reads_input(self, expression: ca.SX) -> bool:
        return bool(self.source.u.numel() and ca.depends_on(expression, self.source.u))

    @cached_property
    def apply(self) -> Native:
        return self.source.native(self.reset)

    @cached_property
    def derivatives(self) -> Native:
        """The guard's and the reset's Jacobians with respect to (t, x, u, p), stacked."""
        variables = stack(self.source.arguments)
        return self.source.native(ca.jacobian(stack([self.guard, self.reset]), variables))
