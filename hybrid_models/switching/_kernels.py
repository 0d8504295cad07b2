"""A mode's switches and its flow as functions of one point y = (t, x, u, p)."""

from __future__ import annotations

from functools import cached_property
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from ..core.arrays import Array
from ..core.expressions import differentiable, stack
from ..core.kernels import Native
from ..core.steps import Switch, may_hide_switches
from ..system import ModeModel
from ._factors import with_simple_zeros

_known: WeakKeyDictionary[ModeModel, dict[int, SwitchKernels]] = WeakKeyDictionary()
_LONGEST_NAME = 60
_GENTLE = {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_MUL}
_GENTLE |= {ca.OP_TWICE, ca.OP_SQ, ca.OP_SIN, ca.OP_COS}


def switch_kernels(model: ModeModel, order: int) -> SwitchKernels:
    """Of the switches that derivatives of that ``order`` feel: kinks only matter to the second."""
    by_order = _known.setdefault(model, {})
    if order not in by_order:
        switches = [each for each in model.steps_and_kinks if each.may_step or order > 1]
        hides = may_hide_switches(model.ode.function, kinks=order > 1)
        by_order[order] = SwitchKernels(model, switches, hides)
    return by_order[order]


class SwitchKernels:
    """``hides``: the flow calls a function that may have more switches inside."""

    def __init__(self, model: ModeModel, switches: list[Switch], hides: bool) -> None:
        self.mode, self.count, self.hides = model.mode, len(switches), hides
        self._ode = model.ode
        self._switches, self._flow, self._y = switches, model.flow, stack(model.arguments)
        self._functions = stack([with_simple_zeros(switch.function) for switch in switches])
        self._watched = model.watching(self._functions) if switches else None
        self._curvatures: dict[int, Native] = {}
        # The states that only a jump can change, such as a gear's number.
        self.held = np.array([rate.is_zero() for rate in model.flow.elements()])

    def levels(self, points: Array) -> tuple[Array, Array]:
        """Each switch's value (n, count) and gradient (n, count, y); zero where it has none."""
        if not self.count:
            return np.zeros((len(points), 0)), np.zeros((len(points), 0, points.shape[1]))
        gradients, values = in_batches(self._levels, points)
        gradients = gradients.reshape(len(points), self.count, -1)
        return values, np.where(np.isfinite(gradients), gradients, 0.0)

    def hessian(self, switch: int, point: Array) -> Array:
        if switch not in self._curvatures:
            gradient = differentiable(ca.gradient(self._functions[switch], self._y))
            hessian = ca.jacobian(gradient, self._y)
            self._curvatures[switch] = Native([self._y], [hessian])
        return self._curvatures[switch](point)[0].reshape(len(point), -1)

    @cached_property
    def _levels(self) -> Native:
        return Native([self._y], [ca.jacobian(self._functions, self._y), self._functions])

    @property
    def bounds(self) -> Native:
        assert self._watched is not None
        return self._watched.bounds

    @property
    def reads_time(self) -> bool:
        return self._ode.reads_time

    @cached_property
    def may_be_steep(self) -> bool:
        """Whether the flow is more than sums and products of the signals and of their sines."""
        graph = ca.Function("flow", [self._y], [self._flow])
        return any(graph.instruction_id(k) not in _GENTLE for k in range(graph.n_instructions()))

    @cached_property
    def rates(self) -> Native:
        return Native([self._y], [self._flow])

    @cached_property
    def flow(self) -> Native:
        """f and ∂f/∂y."""
        return Native([self._y], [self._flow, ca.jacobian(self._ode.capped_flow, self._y)])

    @cached_property
    def bend(self) -> Native:
        """The second derivative of f in a direction."""
        direction = ca.SX.sym("direction", self._y.numel())
        slope = differentiable(ca.jtimes(self._ode.capped_flow, self._y, direction))
        return Native([self._y, direction], [ca.jtimes(slope, self._y, direction)])

    def name(self, switch: int) -> str:
        """As the user wrote it, if that is short."""
        operation = self._switches[switch].operation
        if ca.n_nodes(operation) < _LONGEST_NAME and len(text := str(operation)) < _LONGEST_NAME:
            return f"the switch {text}"
        return f"a switch on {', '.join(symbol.name() for symbol in ca.symvar(operation))}"


def in_batches(kernel: Native, *arguments: Array) -> list[Array]:
    """``batch`` for a row per point in every argument. Few counts are used, as each is built."""
    count, most = len(arguments[0]), 4096
    parts = []
    for first in range(0, count, most):
        size = min(count - first, most)
        padded = 1 << (size - 1).bit_length()
        rows = first + np.arange(padded) % size
        outputs = kernel.batch(padded, *(argument[rows] for argument in arguments))
        parts.append([output[:size] for output in outputs])
    return parts[0] if len(parts) == 1 else [np.concatenate(part) for part in zip(*parts)]
