"""Switches seen from a point on them: their two sides, and how the flow differs between those.

A branch of the flow is read a nudge away from the switch, so nested steps need no rules.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.scales import finite_magnitudes
from ._kernels import SwitchKernels
from ._passage import Passage, Side
from ._signals import Signals

_NEWTON_STEPS = 3
_WIDENINGS = 4.0 ** np.arange(10)  # of a nudge, until the function changes sign
_FARTHER = 16.0  # nudges
_NEGLIGIBLE = 1e-10  # of a state's motion: what a step of its rate may add over the whole path
_ROUNDING = 1e-13
_PARALLEL = 1e-6


class Surfaces:
    """The ``point`` nearest to a given one where the functions of some ``switches`` are zero.

    ``nudges`` has a row for each, which leads to its positive side and along the others. They are
    not ``sided`` if that fails: a function has no slope, or depends on the others.
    """

    def __init__(
        self, kernels: SwitchKernels, signals: Signals, switches: Sequence[int], near: Array
    ) -> None:
        self._kernels, self._signals, self.switches = kernels, signals, list(switches)
        self.point = near
        for step in range(_NEWTON_STEPS + 1):
            values, gradients = (
                part[0, self.switches] for part in kernels.levels(self.point[None])
            )
            least = np.abs(gradients) @ signals.nudges
            if step == _NEWTON_STEPS or not (np.abs(values) > least / 8).any():
                break
            self.point = self.point - values @ _least_moves(gradients, signals.errors)
        self.gradients, self.bands = gradients, np.abs(gradients) @ signals.errors
        self.nudges = least[:, None] * _least_moves(gradients, signals.nudges)
        self.sided = all(map(self._widen, range(len(self.switches))))

    def _widen(self, k: int) -> bool:
        for factor in _WIDENINGS:
            nudge = factor * self.nudges[k]
            values = self._kernels.levels(self.point + np.array([-nudge, nudge]))[0]
            below, above = np.sign(values[:, self.switches[k]])
            if below < above or above < below:
                way = np.sign(above - below)  # at a pole, the gradient points the other way
                self.nudges[k], self.gradients[k] = way * nudge, way * self.gradients[k]
                return True
        return False

    def is_parallel_to(self, other: Surfaces) -> bool:
        a, b = (each.gradients[0] * self._signals.scales for each in (self, other))
        a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
        return bool(np.linalg.norm(a - (a @ b) * b) < _PARALLEL)

    def lies_on(self, other: Surfaces) -> bool:
        """Whether nudges across the other also cross this."""
        values = self._kernels.levels(other.point + np.outer([-1, 1], other.nudges[0]))[0]
        below, above = np.sign(values[:, self.switches[0]])
        return bool(below != above)

    def side(self, signs: Array, later: bool) -> Side:
        return side_at(self._kernels, self._signals, self.point, signs @ self.nudges, later)

    def passage(self, k: int, signs: Array) -> Passage:
        """Through surface k, from the side ``signs`` of all."""
        flipped = np.where(np.arange(len(signs)) == k, -signs, signs)
        hessian = self._kernels.hessian(self.switches[k], self.point)
        return Passage(
            self.gradients[k], hessian, self.side(signs, False), self.side(flipped, True)
        )

    def clear_rate(self, passage: Passage, side: Side) -> float:
        """ṡ on that side; zero if the path's errors could undo it, or turn the motion back."""
        gradient, errors = passage.gradient, self._signals.errors
        rate = float(gradient @ side.velocity)
        bend = gradient @ side.acceleration + side.velocity @ passage.hessian @ side.velocity
        by_flow = np.abs(gradient[1 : 1 + len(side.flow)]) @ finite_magnitudes(side.jacobian)
        noise = by_flow @ errors + _ROUNDING * np.abs(gradient) @ np.abs(side.velocity)
        turns = rate**2 <= 4 * abs(bend) * (np.abs(gradient) @ errors)
        return rate if abs(rate) > noise and not turns else 0.0

    def breaks(
        self, derivative: int, k: int = 0, signs: Array | None = None, on: Array | None = None
    ) -> bool:
        """Whether the flow, or a derivative of it up to that one, steps at surface k.

        It does if it changes more within a nudge of the surface than over the next several.
        ``signs`` are the sides of the others. A point ``on`` it may have a branch of its own.
        """
        centre, nudge = self.point, self.nudges[k]
        if signs is not None:
            centre = centre + signs @ self.nudges - signs[k] * nudge
        points = centre + np.outer([-_FARTHER, -1, 1, _FARTHER, 1], nudge)
        if on is not None:
            points[-1] = on
        scales, nx = self._signals.scales, self._signals.nx
        across = nudge / np.abs(nudge / scales).max()
        flows, jacobians = self._kernels.flow.batch(len(points), points)
        readings = [flows, jacobians.reshape(len(points), nx, -1) @ across][: derivative + 1]
        if derivative > 1:
            readings.append(self._kernels.bend.batch(len(points), points, across)[0])
        with np.errstate(invalid="ignore"):
            far_below, below, above, far_above, own = values = np.stack(readings, axis=1)
            allowed = np.abs(far_below - below) + np.abs(far_above - above)
            allowed += _ROUNDING * np.abs(values[1]) + _NEGLIGIBLE * scales[1 : 1 + nx] / scales[0]
            special = np.abs(own - above)[:1] > allowed[:1]
            return bool((np.abs(above - below) > allowed).any() or special.any())


def side_at(
    kernels: SwitchKernels, signals: Signals, point: Array, nudge: Array, later: bool
) -> Side:
    """The branch that holds a ``nudge`` from the ``point``, with the inputs' rates just after or
    just before its time."""
    nudged, nx = point + nudge, signals.nx
    flow, jacobian = kernels.flow(nudged)
    jacobian = jacobian.reshape(nx, -1)
    slopes = np.where(np.isfinite(jacobian), jacobian, 0.0)
    flow -= slopes @ (nudged - point)  # a stiff contact feels even a nudge
    velocity, acceleration = signals.input_rates(point[0], later)
    velocity[: 1 + nx] = np.r_[1.0, flow]
    acceleration[1 : 1 + nx] = slopes @ velocity
    return Side(nudged, flow, jacobian, velocity, acceleration)


def _least_moves(gradients: Array, units: Array) -> Array:
    """A row for each function: the least move, in those units, that adds one to it alone."""
    scaled = gradients * units
    lengths = np.linalg.norm(scaled, axis=1, keepdims=True)
    lengths[lengths == 0] = np.inf
    rows = scaled / lengths
    return (rows if len(rows) == 1 else np.linalg.pinv(rows, 1e-9).T) * units / lengths
