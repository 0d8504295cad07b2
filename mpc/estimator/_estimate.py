"""The filter's belief as a value, and how it stands to a guard."""

from __future__ import annotations

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca

from hybrid_models import HybridSystem, Jump, Mode
from hybrid_models.core.arrays import Array
from hybrid_models.core.kernels import Native
from hybrid_models.system import JumpModel, ModeModel, bound_model, held_input

from ._covariance import spread

DOUBT = 3.0  # standard deviations, within which two things cannot be told apart

_GAP_KERNELS: WeakKeyDictionary[JumpModel, Native] = WeakKeyDictionary()


class LastEvent(NamedTuple):
    """Its ``jump``, its ``time`` and the standard deviation ``doubt`` of that.

    ``faint`` counts the bounces in a row, up to this, whose height was lost in its own doubt.
    ``unreported``: the bounces have become too small for the contact sensor.
    """

    jump: Jump | None = None
    time: float = -math.inf
    doubt: float = 0.0
    faint: int = 0
    unreported: bool = False


class Gap(NamedTuple):
    """A guard g and its time derivatives at the estimate, with the ``gradients`` of g and of ġ.

    ``value`` is exactly zero where the guard is zero to within rounding.
    """

    value: float
    rate: float
    acceleration: float
    enabled: bool
    gradients: Array

    @property
    def apex(self) -> float:
        """The height of the hop that the estimate is on; inf if nothing pulls it to the guard."""
        if not self.acceleration < 0:
            return math.inf
        return self.value - self.rate * self.rate / (2 * self.acceleration)

    def is_faint(self, P: Array, deviations: float) -> bool:
        """Whether the apex is less than so many of its standard deviations high."""
        if not self.acceleration < 0:
            return False
        gradient = self.gradients[0] - self.rate / self.acceleration * self.gradients[1]
        return self.apex < deviations * spread(P, gradient)


class Estimate(NamedTuple):
    """The mean ``x`` and the covariance ``P`` in ``mode`` at time ``t``, under the input ``u``.

    ``applied`` is the input that led here, or None just after a start or a jump.
    """

    system: HybridSystem
    t: float
    mode: Mode
    x: Array
    P: Array
    u: Array
    applied: Array | None
    last: LastEvent

    @property
    def model(self) -> ModeModel:
        return bound_model(self.system).mode(self.mode)

    @property
    def point(self) -> tuple[float, Array, Array, Array]:
        """The arguments (t, x, u, p) of a kernel."""
        return self.t, self.x, self.u, bound_model(self.system).p

    def gap(self, jump: JumpModel) -> Gap:
        model, point = jump.source, self.point
        readings = model.guard_kernels.reading(*point, 0.0)[0]
        value, rate, enabled, low, high = readings[model.jumps.index(jump.trigger)].tolist()
        table = _gap_kernel(jump)(*point)[0]
        value = 0.0 if low <= 0 <= high else value
        return Gap(value, rate, float(table[1, 0]), bool(enabled), table[:, 1:])

    def input_in(self, mode: Mode) -> Array:
        return held_input(self.mode, mode, self.u)


def _gap_kernel(jump: JumpModel) -> Native:
    """A row for g and one for ġ: the time derivative, and the gradient in the state."""
    if jump not in _GAP_KERNELS:
        model = jump.source
        both = ca.vertcat(jump.guard, model.rate(jump.guard))
        _GAP_KERNELS[jump] = model.native(ca.horzcat(model.rate(both), ca.jacobian(both, model.x)))
    return _GAP_KERNELS[jump]
