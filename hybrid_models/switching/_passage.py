"""What passing through one switch s(t, x, u, p) = 0 does to small changes.

It is an event whose guard is s and whose reset changes nothing:

    δτ = −(Dₓs z⁻ + Dᵤs v + Dₚs δp) / ṡ⁻,    z⁺ = z⁻ + (f⁻ − f⁺) δτ
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array


class Side(NamedTuple):
    """The motion at a ``point`` y = (t, x, u, p) just to one side of a switch."""

    point: Array
    flow: Array
    jacobian: Array  # ∂f/∂y
    velocity: Array  # ẏ
    acceleration: Array  # ÿ


class Passage(NamedTuple):
    """``gradient`` and ``hessian`` are those of s in y."""

    gradient: Array
    hessian: Array
    before: Side
    after: Side

    def backwards(self) -> Passage:
        return self._replace(before=self.after, after=self.before)

    @property
    def saltation(self) -> Array:
        """Of (x, u, p), square."""
        matrix, nx = np.eye(len(self.gradient) - 1), len(self.before.flow)
        if self.gradient[1:].any():
            delay = -self.gradient[1:] / (self.gradient @ self.before.velocity)
            matrix[:nx] += np.outer(self.before.flow - self.after.flow, delay)
        return matrix

    def carry(self, deviation: Array, change: Array, change_rate: Array) -> tuple[Array, Array]:
        """The rows z, or z and w, after the switch; and the delay, a term for each order.

        ``change`` is (v, δp) and ``change_rate`` its rate. The motions before and after, each
        expanded in ε and in time, are equal when the perturbed one meets the switch.
        """
        gradient, before, after = self.gradient, self.before, self.after
        states, rate = slice(1, 1 + len(before.flow)), gradient @ before.velocity
        step = before.flow - after.flow
        offset = np.r_[0.0, deviation[0], change]
        first = -gradient @ offset / rate
        z = deviation[0] + step * first
        if len(deviation) == 1:
            return z[None], np.array([first])
        drift = np.r_[0.0, before.jacobian @ offset, change_rate]
        bent = first * drift + first**2 / 2 * before.acceleration
        bent[states] += deviation[1]
        moved = offset + first * before.velocity
        second = -(gradient @ bent + moved @ self.hessian @ moved / 2) / rate
        bent_after = first * after.jacobian @ np.r_[0.0, z, change]
        bent_after += first**2 / 2 * after.acceleration[states]
        return np.array([z, bent[states] - bent_after + step * second]), np.array([first, second])

    def parting(self, z: Array, change: Array, delay: float) -> Array:
        """The first two derivatives, as rows, of the perturbed motion after the switch minus its
        continuation from before, at the time when they part."""
        before, after = self.before, self.after
        moved = np.r_[0.0, z, change] + delay * before.velocity
        rate = after.flow - before.flow + (after.jacobian - before.jacobian) @ moved
        return np.array([rate, (after.acceleration - before.acceleration)[1 : 1 + len(z)]])
