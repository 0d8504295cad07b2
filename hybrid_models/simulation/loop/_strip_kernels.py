"""What the search for strips asks about a mode's switches along a step."""

from __future__ import annotations

import weakref
from collections.abc import Sequence

import casadi as ca

from ...core.expressions import stack
from ...core.intervals import is_sampled
from ...core.kernels import Native
from ...core.polynomials import POWERS, TERMS
from ...core.steps import Switch
from ...system import ModeModel


class StripKernels:
    """``watched`` bounds the switches. The other two take (clock, piece, span, p, sizes).

    ``resolution`` is how far an error of one tolerance in the states, or a tick of the clock,
    moves each switch at the step's start. ``defect`` is by how many tolerances the polynomial would
    leave the flow in a whole step, if it did so as fast as at the span's start.
    """

    def __init__(self, model: ModeModel, found: Sequence[Switch]) -> None:
        self.may_step = [switch.may_step for switch in found]
        switches = stack([switch.function for switch in found])
        self.watched = model.watching(switches)
        nx, nu = model.mode.nx, model.mode.nu
        clock, span, sizes = ca.SX.sym("clock", 4), ca.SX.sym("span", 2), ca.SX.sym("sizes", nx)
        piece = ca.SX.sym("piece", TERMS, nx + nu)
        given, (t, h, rtol, atol), theta = (
            [clock, piece, span, model.p, sizes],
            clock.elements(),
            span[0],
        )
        # By the ends alone: a stage of the dense output that met a strip makes the rest huge.
        ends = ca.fmax(ca.fabs(piece[0, :nx]), ca.fabs(ca.sum1(piece[:, :nx])))
        tolerances = atol * sizes + rtol * ends.T
        signals = ca.vertcat(model.t, model.x, model.u)

        slopes = ca.fabs(ca.jacobian(switches, ca.vertcat(model.t, model.x)))
        at_start = ca.substitute(slopes, signals, ca.vertcat(t, piece[0, :].T))
        self.resolution = Native(given, [at_start @ ca.vertcat(2.3e-16 * ca.fabs(t), tolerances)])

        path = piece.T @ theta ** ca.DM(POWERS)
        flow = ca.substitute(model.flow, signals, ca.vertcat(t + theta * h, path))
        miss = ca.jacobian(path[:nx], theta) - h * flow
        self.defect = Native(given, [ca.norm_2(miss / tolerances)])


_KERNELS: weakref.WeakKeyDictionary[ModeModel, StripKernels | None] = weakref.WeakKeyDictionary()


def strip_kernels(model: ModeModel) -> StripKernels | None:
    """None for a flow with nothing to watch."""
    if model not in _KERNELS:
        variables = stack(model.arguments)
        switches = [
            switch
            for switch in model.steps_and_kinks
            # Sampling a Callback for a mere kink would cost more than the step.
            if switch.may_step or not is_sampled(variables, switch.function)
        ]
        _KERNELS[model] = StripKernels(model, switches) if switches else None
    return _KERNELS[model]
