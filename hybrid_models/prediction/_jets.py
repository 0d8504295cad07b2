"""Taylor coefficients of a perturbed motion, x(ε) = x + ε z + ε² w, along flows and across jumps.

A jet is the column (x, z) or (x, z, w). Its input is (u, v) and its parameters are (p, δp).
"""

from __future__ import annotations

import math
from functools import cached_property
from weakref import WeakKeyDictionary

import casadi as ca

from ..core.expressions import differentiable, stack
from ..core.integrators import Ode
from ..core.kernels import Native
from ..system import JumpModel, ModeModel

_known: WeakKeyDictionary[ModeModel, dict[int, Jets]] = WeakKeyDictionary()


def jets(model: ModeModel, order: int) -> Jets:
    by_order = _known.setdefault(model, {})
    if order not in by_order:
        by_order[order] = Jets(model, order)
    return by_order[order]


class Jets:
    def __init__(self, model: ModeModel, order: int) -> None:
        self.order, self.nu = order, model.mode.nu
        self._flow = model.ode.capped_function
        self._epsilon = ca.SX.sym("epsilon")
        self._jet = ca.SX.sym("jet", model.mode.nx, order + 1)
        self._parameters = ca.SX.sym("parameters", model.p.numel(), 2)
        self._crossings: dict[tuple[str, str, bool], Native] = {}

    def _series(self, columns: ca.SX) -> ca.SX:
        return ca.mtimes(columns, stack([self._epsilon**k for k in range(columns.shape[1])]))

    def _coefficients(self, expression: ca.SX) -> ca.SX:
        terms = [expression, ca.jacobian(expression, self._epsilon)]
        if self.order == 2:
            terms.append(ca.jacobian(differentiable(terms[1]), self._epsilon))
        scaled = stack([term / math.factorial(k) for k, term in enumerate(terms)])
        return ca.substitute(ca.densify(scaled), self._epsilon, ca.SX(0))

    @cached_property
    def ode(self) -> Ode:
        t, inputs = ca.SX.sym("t"), ca.SX.sym("inputs", self.nu, 2)
        arguments = map(self._series, (self._jet, inputs, self._parameters))
        rate = self._coefficients(self._flow(t, *arguments))
        return Ode(t, ca.vec(self._jet), ca.vec(inputs), ca.vec(self._parameters), rate)

    def crossing(self, jump: JumpModel, target: ModeModel, timed: bool) -> Native:
        """(t, jet, input before, input after, parameters, push, nudges) to the jet after, and δτ's.

        Each input is (u, v), then its rate, then its second derivative. The perturbed state
        flows on to its own event, jumps, is pushed, and flows back to the nominal time. Each
        flow is read at (t, x, u, p) plus its nudge, which picks the side of a switch.
        """
        key = jump.jump.name, target.mode.name, timed
        if key in self._crossings:
            return self._crossings[key]
        t, delay = ca.SX.sym("t"), ca.SX.sym("delay")
        ante, post = ca.SX.sym("ante", 2 * self.nu, 3), ca.SX.sym("post", 2 * target.mode.nu, 3)
        p = self._series(self._parameters)

        def input_at(rows: ca.SX, s: ca.SX) -> ca.SX:
            both = ca.mtimes(rows, stack([1, s, s**2 / 2]))
            return self._series(ca.reshape(both, both.numel() // 2, 2))

        nudges: list[ca.SX] = []

        def midpoint(model: ModeModel, rows: ca.SX, x: ca.SX, s: ca.SX, h: ca.SX) -> ca.SX:
            by = [ca.SX.sym("nudge", argument.numel()) for argument in model.arguments]
            nudges.append(stack(by))

            def flow(s: ca.SX, x: ca.SX) -> ca.SX:
                point = t + s, x, input_at(rows, s), p
                return model.ode.capped_function(
                    *(value + nudge for value, nudge in zip(point, by))
                )

            return x + h * flow(s + h / 2, x + h / 2 * flow(s, x))

        before = midpoint(jump.source, ante, self._series(self._jet), ca.SX(0), delay)
        rules = ca.Function(
            "rules",
            jump.source.arguments,
            ca.vertsplit(jump.capped_rules, [0, 1, jump.capped_rules.numel()]),
        )
        guard, reset = rules(t + delay, before, input_at(ante, delay), p)
        push = ca.SX.sym("push", target.mode.nx)
        after = midpoint(target, post, reset + push, delay, -delay)

        shift = ca.SX(0)
        if not timed:
            unperturbed = stack([self._epsilon, delay]), ca.SX.zeros(2)
            level, slope = ca.substitute(
                stack([guard, ca.jacobian(guard, delay)]), *unperturbed
            ).elements()
            for _ in range(self.order):  # each pass gains one order in ε
                shift = shift - (ca.substitute(guard, delay, shift) - level) / slope
        outputs = [
            self._coefficients(ca.substitute(after, delay, shift)),
            self._coefficients(shift),
        ]
        inputs = [t, *map(ca.vec, (self._jet, ante, post, self._parameters)), push, *nudges]
        self._crossings[key] = Native(inputs, outputs)
        return self._crossings[key]
