"""The bound model: each mode and its outgoing jumps in one set of symbols (t, x, u, p).

The simulator, the linearisation, the planner and the trackers all read a system through this.
Every variant made by ``with_parameters`` shares the modes and their kernels, and has its own ``p``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from ..core.arrays import Array
from ..core.expressions import Formula, column, refuse_repeats, stack
from ..core.implicit import Jacobian, jacobian_kernel
from ..core.integrators import Ode
from ..core.kernels import Native
from ..core.opaque import failure_of
from ..core.overflow import without_overflow
from ..core.steps import Switch, find_switches, has_steps
from ..errors import ArgumentError
from ._declaration import formulas_of
from ._guard_kernels import GuardKernels
from ._jump import Jump
from ._mode import Mode


@dataclass(frozen=True, eq=False)
class BoundModel:
    """The ``modes`` by name, and the values ``p`` of the parameters."""

    modes: Mapping[str, ModeModel]
    p: Array

    def mode(self, mode: Mode) -> ModeModel:
        return self.modes[mode.name]

    def jump(self, jump: Jump) -> JumpModel:
        return self.modes[jump.source.name].jump(jump.name)


class ModeModel:
    """ẋ = ``flow``, in the symbols ``arguments``. ``scope`` has all that a name can stand for.

    Of the jumps that leave the mode, ``jumps`` has the guarded and ``commands`` the commanded.
    ``held`` has what the mode is known to keep at zero, and ``projection`` puts a state there.
    """

    projection: Native | None = None  # of (t, x, p)
    stiff = False  # whatever method a run asks for

    def __init__(
        self,
        mode: Mode,
        jumps: Sequence[Jump],
        parameter_names: tuple[str, ...],
        time_names: tuple[str, ...],
        arguments: Sequence[ca.SX] | None = None,
    ) -> None:
        """Formulas that are written in the given ``arguments`` go on sharing their parts."""
        self.mode, formulas = mode, formulas_of(mode)
        listed = ["t"], mode.state_names, mode.input_names, parameter_names
        self.t, self.x, self.u, self.p = self.arguments = list(arguments or map(column, listed))
        self.held = ca.SX(0, 1)
        names = mode.state_names + mode.input_names + parameter_names
        refuse_repeats(
            names + time_names + mode.output_names,
            f"mode {mode.name!r}, the parameters and the time",
        )
        self.scope = dict(zip(names, stack([self.x, self.u, self.p]).elements()))
        self.scope.update(dict.fromkeys(time_names, self.t))
        for name, output in formulas.outputs.items():
            entries = self.bind(output).elements()
            labels = [f"{name}_{i}" for i in range(len(entries))] if len(entries) > 1 else [name]
            self.scope = {**dict(zip(labels, entries)), **self.scope}
        self.flow = self.bind(formulas.flow)
        self.drawing = [self.bind(line) for line in formulas.drawing.lines]
        leaving = [JumpModel(self, jump) for jump in jumps if jump.source is mode]
        self.jumps = [model for model in leaving if not model.commanded]
        self.commands = [model for model in leaving if model.commanded]
        self.leaving = self.jumps + self.commands

    def bind(self, formula: Formula, **extra: ca.SX) -> ca.SX:
        return formula.bind({**self.scope, **extra}, f"mode {self.mode.name!r}")

    def native(self, *outputs: ca.SX) -> Native:
        """A function of (t, x, u, p)."""
        return Native(self.arguments, outputs)

    def jacobian(self, column: ca.SX, *variables: ca.SX) -> Jacobian:
        """Likewise, for a derivative."""
        return jacobian_kernel(self.arguments, column, stack(variables))

    def rate(self, expression: ca.SX) -> ca.SX:
        """The time derivative along the flow, with the input held."""
        return ca.jtimes(expression, stack([self.t, self.x]), stack([1, self.flow]))

    def watching(self, functions: ca.SX) -> GuardKernels:
        """For a column of functions other than the guards."""
        return GuardKernels(self.arguments, self.flow, functions, ca.SX.ones(functions.numel()))

    def jump(self, name: str) -> JumpModel:
        return next(model for model in self.leaving if model.jump.name == name)

    def origin(self, jump: Jump) -> ca.SX:
        """The point of the drawing that this jump makes the origin."""
        return self.jump(jump.name).origin

    def fired(self, number: int) -> Jump:
        """The jump that a run records by this number."""
        return self.leaving[number].jump

    @cached_property
    def ode(self) -> Ode:
        return Ode(self.t, self.x, self.u, self.p, self.flow, self.stiff)

    @cached_property
    def jacobians(self) -> Jacobian:
        """A = ∂f/∂x and B = ∂f/∂u, side by side."""
        return self.jacobian(self.ode.capped_flow, self.x, self.u)

    @cached_property
    def held_slopes(self) -> Native:
        """∂held/∂x."""
        return self.native(ca.jacobian(self.held, self.x))

    @cached_property
    def parameter_jacobians(self) -> Jacobian:
        """∂f/∂x and ∂f/∂p, side by side."""
        return self.jacobian(self.ode.capped_flow, self.x, self.p)

    @cached_property
    def guard_kernels(self) -> GuardKernels:
        guards = stack([jump.guard for jump in self.jumps])
        enabled = stack([jump.enabled for jump in self.jumps])
        return GuardKernels(self.arguments, self.flow, guards, enabled)

    @cached_property
    def steps_and_kinks(self) -> list[Switch]:
        return find_switches(self.flow, stack([self.t, self.x, self.u]), self.p)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the flow is A x + B u + d, with all three constant."""
        smooth = not (self.ode.reads_time or has_steps(self.flow))
        return smooth and bool(ca.is_linear(self.flow, stack([self.x, self.u])))

    @cached_property
    def time_varying(self) -> bool:
        parts = [self.flow] + [e for j in self.jumps for e in (j.guard, j.reset, j.conditions)]
        parts += [self.held, *(command.reset for command in self.commands)]
        return bool(ca.depends_on(stack(parts), self.t))


class JumpModel:
    """A jump's ``guard`` and ``reset``, in the symbols of its ``source``.

    A ``commanded`` jump has the constant guard 1, which never falls. An ``undecided`` one is only
    a guard: it fires wherever that is negative, and the contacts then decide which jump is made.
    """

    undecided = False

    def __init__(self, source: ModeModel, jump: Jump) -> None:
        self.jump, self.source, formulas = jump, source, formulas_of(jump)
        self.when = formulas.when
        self.commanded = formulas.guard is None
        self.guard = ca.SX(1) if formulas.guard is None else source.bind(formulas.guard)
        self.reset = source.bind(formulas.reset)
        self.origin = source.bind(formulas.origin)
        if self.guard.is_constant() and not self.commanded:
            raise ArgumentError(
                f"The guard of jump {jump.name!r} is a constant: it never fires. For a jump that "
                "fires on command, leave the guard out."
            )
        # The jump is enabled where all of these are at most zero.
        self.conditions = stack([source.bind(relation.residual) for relation in self.when])
        self.enabled = ca.SX(1)
        # A condition whose function fails must not pass for false: it holds, and spoils the reset.
        failures = failure_of(self.conditions)
        for relation, residual, failure in zip(
            self.when, self.conditions.elements(), failures.elements()
        ):
            holds = residual < 0 if relation.strict else residual <= 0
            holds = holds if failure.is_zero() else ca.logic_or(holds, failure != 0)
            self.enabled = ca.logic_and(self.enabled, holds)
        self.condition_may_fail = not failures.is_zero()
        if self.condition_may_fail:
            self.reset = self.reset + ca.if_else(self.enabled, ca.sum1(failures), 0)
        self.guard_reads_input = self._reads_input(self.guard)
        self.reads_input = self.guard_reads_input or self._reads_input(self.reset)

    @property
    def trigger(self) -> JumpModel:
        """The one among the source's jumps whose guard this has."""
        return self

    def _reads_input(self, expression: ca.SX) -> bool:
        return bool(self.source.u.numel() and ca.depends_on(expression, self.source.u))

    @cached_property
    def guard_has_edges(self) -> bool:
        """Steps or kinks."""
        source = self.source
        return bool(find_switches(self.guard, stack([source.t, source.x, source.u]), source.p))

    def read_guard(self, t: float, x: Array, u: Array, p: Array) -> Array:
        """The guard's value, its rate, and whether the jump is enabled."""
        if self.commanded:
            return np.array([1.0, 0.0, 1.0])
        table = self.source.guard_kernels.reading(t, x, u, p, 0.0)[0]
        return table[self.source.jumps.index(self.trigger), :3]

    @cached_property
    def apply(self) -> Native:
        """The state after the jump."""
        return self.source.native(self.reset)

    @cached_property
    def capped_rules(self) -> ca.SX:
        """The guard above the reset, to differentiate; see ``without_overflow``."""
        return without_overflow(stack([self.guard, self.reset]))

    @cached_property
    def derivatives(self) -> Jacobian:
        """The guard's and the reset's Jacobians with respect to (t, x, u, p), stacked."""
        return self.source.jacobian(self.capped_rules, *self.source.arguments)
