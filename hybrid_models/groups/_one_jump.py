"""What one jump does to small changes.

    δτ = −(D_x g z⁻ + D_u g v + D_p g δp) / ġ
    z⁺ = D_x R z⁻ + D_u R v + D_p R δp − (f⁺ − Ṙ) δτ

Here ġ and Ṙ are total time derivatives along the arc before the event.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..switching import Side
from ..system import BoundModel, JumpModel
from ..trajectory import Event


@dataclass(frozen=True)
class JumpLinearization:
    """Each matrix has the columns (x, u, p), taken just before the event."""

    reset: Array  # of the state after the event, at the event's own time
    time: Array  # of the event's time
    rate_before: Array  # Ṙ
    rate_after: Array  # f⁺
    guard_rate: float
    nx: int
    nu: int

    @property
    def saltation(self) -> Array:
        """Of the state after the event, at a fixed time: DR − (f⁺ − Ṙ) Dτ."""
        return self.reset - np.outer(self.rate_after - self.rate_before, self.time)

    @property
    def restarted(self) -> Array:
        """Of the state after the event, on a clock that restarts with it: DR + Ṙ Dτ."""
        return self.reset + np.outer(self.rate_before, self.time)


def linearize_jump(
    bound: BoundModel,
    jump: JumpModel,
    event: Event,
    input_rate: Array,
    u_after: Array,
    sides: tuple[Side | None, Side | None] = (None, None),
) -> tuple[JumpLinearization, Array, Array]:
    """Unchecked; with the guard's gradient in (t, x, u, p) and the velocity of (t, x, u).

    ``sides`` say which branch holds before and after, where a flow is on a switch.
    """
    mode, p = jump.source.mode, bound.p
    point = event.time, event.x_before, event.u, p
    jacobian = jump.derivatives(*point)[0]
    velocity = np.r_[1.0, jump.source.ode.flow(*point)[0], input_rate]
    flow = bound.mode(jump.jump.target).ode.flow(event.time, event.x_after, u_after, p)[0]
    if sides[0] is not None:
        velocity[1 : 1 + mode.nx] = sides[0].flow
    if sides[1] is not None:
        flow = sides[1].flow
    with np.errstate(all="ignore"):
        rates = jacobian[:, : len(velocity)] @ velocity
        time = np.zeros(jacobian.shape[1] - 1) if event.timed else -jacobian[0, 1:] / rates[0]
    found = JumpLinearization(jacobian[1:, 1:], time, rates[1:], flow, rates[0], mode.nx, mode.nu)
    return found, jacobian[0], velocity
