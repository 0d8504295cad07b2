"""A differential equation, and the kernels that evaluate and step it."""

from __future__ import annotations

from functools import cache, cached_property

import casadi as ca

from ..implicit import Jacobian, jacobian_kernel
from ..kernels import Native, plus, times
from ..overflow import without_overflow
from ..polynomials import POWERS, TERMS
from ._dop853 import STAGE_TIMES, dop853_step, error_norm, symbols

_MOST_INLINED = 250  # instructions


class Ode:
    """ẋ = f(t, x, u, p) and its kernels. One known to be ``stiff`` always gets implicit steps."""

    def __init__(
        self, t: ca.SX, x: ca.SX, u: ca.SX, p: ca.SX, flow: ca.SX, stiff: bool = False
    ) -> None:
        self._arguments, self._flow, self.stiff = [t, x, u, p], flow, stiff
        self.nx, self.nu = x.numel(), u.numel()
        self.function = ca.Function("flow", self._arguments, [flow], {"cse": True})

    @cached_property
    def reads_time(self) -> bool:
        return self._has_time(self._flow)

    @cached_property
    def jacobian_reads_time(self) -> bool:
        return self.reads_time and self._has_time(ca.jacobian(self._flow, self._arguments[1]))

    def _has_time(self, expression: ca.SX) -> bool:
        """By its symbols, since a derivative would miss the time under a step."""
        return any(ca.is_equal(symbol, self._arguments[0]) for symbol in ca.symvar(expression))

    @cached_property
    def flow(self) -> Native:
        return Native(self._arguments, [self._flow])

    @cached_property
    def capped_flow(self) -> ca.SX:
        """The flow to differentiate; see ``without_overflow``."""
        return without_overflow(self._flow)

    @cached_property
    def capped_function(self) -> ca.Function:
        if self.capped_flow is self._flow:
            return self.function
        return ca.Function("flow", self._arguments, [self.capped_flow], {"cse": True})

    @cached_property
    def jacobian(self) -> Jacobian:
        return jacobian_kernel(self._arguments, self.capped_flow, self._arguments[1])

    @cached_property
    def step(self) -> Native:
        """One whole step, with the input a polynomial in θ."""
        clock = ca.SX.sym("clock", 4)
        t, h, rtol, atol = clock.elements()
        _, x, _, p = self._arguments
        inputs, sizes = ca.SX.sym("inputs", TERMS, self.nu), ca.SX.sym("sizes", self.nx)
        nodes = ca.SX(STAGE_TIMES)
        stage_times = plus(t, times(nodes, h)).elements()
        at_nodes = ca.SX.zeros(len(STAGE_TIMES), self.nu)
        for row in ca.vertsplit(inputs)[::-1] if self.nu else ():  # Horner's rule
            at_nodes = at_nodes * ca.repmat(nodes, 1, self.nu) + ca.repmat(row, len(STAGE_TIMES), 1)
        stage_inputs = ca.horzsplit(at_nodes.T)

        # A copy of a large flow in each stage would take long to build, and longer to compile.
        called = self.function.n_instructions() > _MOST_INLINED

        def rate(stage: int, state: ca.SX) -> ca.SX:
            point = [stage_times[stage], state, stage_inputs[stage], p]
            return self.function.call(point, False, called)[0]

        end, errors, coefficients = dop853_step(rate, symbols(), x, h)
        scale = plus(times(atol, sizes), times(rtol, ca.fmax(ca.fabs(x), ca.fabs(end))))
        fifth, third = ca.sum1((errors / scale) ** 2).elements()
        norm = error_norm(fifth, third, self.nx)
        # The dense stages enter no error estimate, but a NaN in them must still reject the step.
        status = ca.vertcat(norm, ca.sum1(plus(end, coefficients[:, -1])))
        piece = ca.horzcat(coefficients.T, inputs)
        return Native(
            [clock, x, inputs, p, sizes], [status, end, piece], cse=False, cost=self.step_cost
        )

    @cached_property
    def step_cost(self) -> int:
        """About how many instructions a step runs."""
        return len(STAGE_TIMES) * self.function.n_instructions() + 350 * self.nx

    @property
    def input_over_step(self) -> Native:
        return _input_over_step(self.nu)

    @property
    def shortened(self) -> Native:
        return _shortened(self.nx + self.nu)


@cache
def _shortened(width: int) -> Native:
    """A piece up to some θ, as a piece itself. No entry reads another, so it works in place."""
    piece, share = ca.SX.sym("piece", TERMS, width), ca.SX.sym("share")
    return Native([piece, share], [ca.diag(share ** ca.DM(POWERS)) @ piece])


@cache
def _input_over_step(nu: int) -> Native:
    """A polynomial over a window of time, its start and width, as one in the θ of a step."""
    clock, window = ca.SX.sym("clock", 4), ca.SX.sym("window", 2)
    given = ca.SX.sym("polynomial", TERMS, nu)
    start, share = (clock[0] - window[0]) / window[1], clock[1] / window[1]
    rows = ca.vertsplit(given)
    for i in range(TERMS - 1):
        for k in range(TERMS - 2, i - 1, -1):
            rows[k] = plus(rows[k], times(start, rows[k + 1]))
    restricted = ca.vcat([times(row, share**k) for k, row in enumerate(rows)])
    return Native([clock, given, window], [restricted])
