"""A phase's costs, constraints and guards, bound to its mode's symbols."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca

from hybrid_models import ArgumentError, HybridSystem
from hybrid_models.core.expressions import Formula, column, stack
from hybrid_models.core.kernels import Native
from hybrid_models.core.relations import Relation, simple_bound
from hybrid_models.system import JumpModel, bound_model
from hybrid_models.trajectory import PHASE_DURATION, PHASE_TIME

from ..phase import Phase, Terms, rate_name, terms_of


@dataclass(frozen=True)
class Condition:
    """``residual <= 0``, or ``== 0``. A guard that must not be crossed is one too."""

    residual: ca.SX
    equality: bool
    text: str
    guard: JumpModel | None = None


class BoundPhase:
    """Expressions in ``arguments`` = (x, u, input rates, duration, start, p, guard scales, σ, dσ).

    σ runs from 0 to 1 over the phase, and dσ is the length of an interval.
    """

    def __init__(
        self, system: HybridSystem, phase: Phase, shared: Terms, number: int, last: bool
    ) -> None:
        self.phase, self.number, self.intervals = phase, number, phase.intervals
        self.mode = mode = system.mode(phase.mode)
        self.model = model = bound_model(system).mode(mode)
        self.name = f"phase {number} ({mode.name!r})"
        self.until = self._ending(system, last)
        self.rates = column([rate_name(name) for name in mode.input_names])
        self.duration, self.start, self.sigma, self.step = column(["T", "t0", "s", "ds"]).elements()
        self.scales = ca.SX.sym("scale", len(model.jumps))
        self.arguments = stack(
            [model.x, model.u, self.rates, self.duration, self.start, model.p, self.scales]
        )
        self.arguments = stack([self.arguments, self.sigma, self.step])
        self._extra = {symbol.name(): symbol for symbol in self.rates.elements()}
        self._extra |= {PHASE_TIME: self.sigma * self.duration, PHASE_DURATION: self.duration}

        own = terms_of(phase)
        self.duration_range = own.duration
        for name in set(shared.cost.names) - set(model.scope):
            if any(name in other.scope for other in bound_model(system).modes.values()):
                raise ArgumentError(
                    f"cost uses {name!r}, which {self.name} does not have. Give each phase its "
                    "own: Phase(..., cost=)."
                )
        self.cost = self._bind(shared.cost) + self._bind(own.cost)
        self.final_cost = self._bind(own.final_cost) + (
            self._bind(shared.final_cost) if last else 0
        )
        self.initial = self._conditions(own.initial + shared.initial * (number == 0))
        self.final = self._conditions(own.final + shared.final * last)
        self.flow = self.timed(model.flow)
        self.guards = self.timed(stack([jump.guard for jump in model.jumps])) * self.scales
        self.path: list[Condition] = []
        controls = stack([model.u, self.rates])
        self.low, self.high = [-math.inf] * controls.numel(), [math.inf] * controls.numel()
        for condition in self._conditions(
            [*filter(self.knows, shared.constraints), *own.constraints]
        ):
            if bound := not condition.equality and simple_bound(condition.residual, controls):
                self._tighten(*bound, controls)
            else:
                self.path.append(condition)
        for jump, guard in zip(model.jumps, self.guards.elements()):
            text = f"the guard of {jump.jump.name!r} is not crossed early"
            self.path.append(Condition(-guard, False, text, jump))
        written = [c.residual for c in self.path + self.initial + self.final]
        self.uses_rates = any(map(math.isfinite, self.low[mode.nu :] + self.high[mode.nu :])) or (
            self.reads(stack([self.cost, self.final_cost, *written]), self.rates)
        )
        # A guard that only the input moves is crossed by a step of the input, not by the flow.
        self.timed_event = bool(
            self.until and self.until.guard_reads_input and model.rate(self.until.guard).is_zero()
        )

    def _ending(self, system: HybridSystem, last: bool) -> JumpModel | None:
        leaving = ", ".join(repr(jump.jump.name) for jump in self.model.jumps) or "none"
        if self.phase.until is None:
            if not last:
                raise ArgumentError(
                    f"Only the last phase may end without a jump, but {self.name} has no until=. "
                    f"Jumps that leave its mode: {leaving}."
                )
            return None
        jump = system.jump(self.phase.until)
        if jump.source is not self.mode:
            raise ArgumentError(
                f"Jump {jump.name!r} leaves mode {jump.source.name!r}, so it cannot end "
                f"{self.name}. Jumps that can: {leaving}."
            )
        return self.model.jump(jump.name)

    def _tighten(self, index: int, low: float, high: float, controls: ca.SX) -> None:
        self.low[index], self.high[index] = max(self.low[index], low), min(self.high[index], high)
        if self.low[index] > self.high[index]:
            raise ArgumentError(
                f"In {self.name}, {controls[index]} must be at least {self.low[index]:g} and at "
                f"most {self.high[index]:g}, which cannot both hold."
            )

    def timed(self, expression: ca.SX) -> ca.SX:
        """With the time written as start + σ · duration."""
        return ca.substitute(expression, self.model.t, self.start + self.sigma * self.duration)

    @staticmethod
    def reads(expression: ca.SX, symbols: ca.SX) -> bool:
        return bool(symbols.numel() and expression.numel() and ca.depends_on(expression, symbols))

    def knows(self, relation: Relation) -> bool:
        return relation.applies(self.mode.name, {*self.model.scope, *self._extra})

    def _bind(self, formula: Formula) -> ca.SX:
        return self.timed(self.model.bind(formula, **self._extra))

    def _conditions(self, relations: Sequence[Relation]) -> list[Condition]:
        return [Condition(self._bind(r.residual), r.equality, r.text) for r in relations]

    def slope(self, expression: ca.SX) -> ca.SX:
        """d/dσ along the flow."""
        along = stack([self.duration * self.flow, 1])
        return ca.jtimes(expression, stack([self.model.x, self.sigma]), along)

    @cached_property
    def path_values(self) -> Native:
        """The residual of each path condition, and whether each jump's ``when`` holds."""
        enabled = self.timed(stack([jump.enabled for jump in self.model.jumps]))
        return Native([self.arguments], [stack([c.residual for c in self.path]), enabled])

    @cached_property
    def guard_slopes(self) -> Native:
        """The length of each guard's gradient."""
        model = self.model
        gradients = [ca.jacobian(j.guard, stack(model.arguments[:3])) for j in model.jumps]
        return model.native(stack([ca.norm_2(ca.densify(gradient)) for gradient in gradients]))
