"""The steps of one stretch: the flow along its guess, each step's model, and that model's error.

The error z = x − ᾱ is integrated, not the state, so that on the reference any grid is exact:

    ż = f(t, ᾱ + z, ū + v) − f(t, ᾱ, ū) = A z + N(t)

A is the Jacobian in the step's middle. It goes through the matrix exponential, so no time constant
is too short, and a linear plant is exact. N is a parabola through the guess's three inner points.
The coming hold has one constant input, and beyond its window the reference is no motion at all. For
such steps ᾱ and ū in this equation are constants, and the second f is left out. A hold in which the
reference is pushed keeps it, so that the plant is expected to be pushed too, as in any later step.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.integrators import exponential, rate_bound
from hybrid_models.core.kernels import Native

from ..tracker import POINTS, SHARES, Sample
from ._kernels import ModeKernels
from ._stretch import Stretch

_PARABOLA = np.linalg.inv(np.vander(SHARES[1:-1], increasing=True))
_TRACED_BACK = np.array([4.0, -6.0, 4.0, -1.0])
# By how much each end of N misses the parabola, times about what such a miss adds up to.
_BEYOND_PARABOLA = np.array([[1.0, -3.0, 3.0, -1.0, 0.0], [0.0, -1.0, 3.0, -3.0, 1.0]]) / 10
_WORTH_DAMPING = 5e-3
_STEEPEST = 4.0  # times a state's fastest mean rate over a quarter of the step
_ROUNDING = 1e-8  # of a state, and of what its flow moves it by: a smaller error is none
_CANCELLED = 1e-12  # likewise, of the terms of its flow, which at rest add up to nothing


class Steps:
    """Arrays have the shape (steps, points, …). The ``first`` stretch has the coming hold."""

    def __init__(self, stretch: Stretch, kernels: ModeKernels, sample: Sample, first: bool) -> None:
        self.stretch, self.kernels, self.owners = stretch, kernels, stretch.owners
        self.z = stretch.z  # the stretch will move on
        track, nx = stretch.track, stretch.track.nx
        offsets = stretch.start + stretch.at_points(stretch.edges)
        self.lengths, self.times = offsets[:, -1] - offsets[:, 0], sample.t + offsets
        clock = (sample.t - track.delay - stretch.slip) + offsets
        path = track.path
        # Each end takes the piece on its own side of any step of the input.
        nudge = np.minimum(4 * track.rounding + 1e-9 * track.dt, self.lengths[:, None] / 2)
        signals = path.sample(clock, path.index(clock + nudge * (1 - 2 * SHARES)))
        self.target, self.planned = signals[..., :nx], signals[..., nx:]
        if track.shift is not None:
            self.target += track.shift
        slack = 4 * track.rounding
        last = np.inf if track.stays else path.end
        if track.stays and kernels.reads_time:  # a load may change, and the holding input does not
            last = track.end - track.delay
        self.moves = (clock >= path.start - slack) & (clock <= last + slack)
        self.follows = self.moves[:, 0] & self.moves[:, -1]
        self._own_input = self.planned
        if first:
            self.follows[: stretch.splits[0]] &= track.is_pushed(sample.t, sample.hold)
            self.planned = self.planned.copy()
            self.planned[: stretch.splits[0]] = sample.feedforward
        self.x, self.u = self.target + stretch.z, self.planned + stretch.v[self.owners, None]

    @cached_property
    def nominal(self) -> Array:
        """How the reference moves."""
        flow = self._batch(self.kernels.flow, self.times, self.target, self._own_input)
        return np.where(self.moves[..., None], flow, 0.0)

    @cached_property
    def _settled(self) -> Array:
        """``x``, with each step's first point traced back from its others. A transient that is over
        at once would otherwise count as if it lasted."""
        x, own = self.x.copy(), self.z + self.drift
        x[:, 0] = self.target[:, 0] + _TRACED_BACK @ own[:, 1:]
        return x

    @cached_property
    def flow(self) -> Array:
        flow = self._batch(self.kernels.flow, self.times, self._settled, self.u)
        flow[:, 0] = np.where(np.isfinite(flow[:, 0]), flow[:, 0], flow[:, 1])
        return flow

    @cached_property
    def drift(self) -> Array:
        """How far the reference moves within each step that does not follow it."""
        return (self.target - self.target[:, :1]) * ~self.follows[:, None, None]

    def _batch(self, kernel: Native, t: Array, x: Array, u: Array) -> Array:
        points = np.concatenate([t[..., None], x, u], axis=2).reshape(t.size, -1)
        values = kernel.at_points(points)
        return values.reshape(*t.shape, *values.shape[1:])

    @cached_property
    def jacobians(self) -> Array:
        middle = slice(POINTS // 2, POINTS // 2 + 1)
        point = self.times[:, middle], self.x[:, middle], self.u[:, middle]
        return self._batch(self.kernels.jacobians, *point).reshape(len(self.x), self.x.shape[2], -1)

    def model(self) -> tuple[Array, Array]:
        """The maps from (z, the change of v, 1) at a step's start to z at its points; and ż at its
        end, as the model has it."""
        count, nx, size = self.jacobians.shape
        A, quarter = self.jacobians[:, :, :nx], self.lengths[:, None, None] / (POINTS - 1)
        # The exponential's own states are (z, the change of v, 1, θ, θ²), with θ from 0 to 1.
        generators = np.zeros((count, size + 3, size + 3))
        generators[:, :nx, :size] = self.jacobians * quarter
        N = self.flow - self.nominal * self.follows[:, None, None]
        N -= (self.z + self.drift) @ A.swapaxes(1, 2)
        generators[:, :nx, size:] = (_PARABOLA @ N[:, 1:-1]).swapaxes(1, 2) * quarter
        generators[:, -2, -3], generators[:, -1, -2] = SHARES[1], 2 * SHARES[1]
        fastest = rate_bound(generators[:, :nx, :nx])
        onward = exponential(generators, fastest)
        maps = np.empty((count, POINTS, nx, size + 3))
        maps[:, 0], maps[:, 1] = np.eye(nx, size + 3), onward[:, :nx]
        for point in range(2, POINTS):
            maps[:, point] = maps[:, point - 1] @ onward
        maps = maps[..., : size + 1]
        maps[..., -1] -= self.drift
        # A guess that is off a fast state's slow path would give a huge rate of its own.
        z = self.z
        miss = maps[:, -1, :, :nx] @ z[:, 0, :, None] + maps[:, -1, :, -1:] - z[:, -1, :, None]
        rates = self.flow[:, -1] - self.nominal[:, -1] + (A @ miss)[:, :, 0]
        if fastest > 1:  # so would a transient that is over long before any event has moved
            reached = (maps[..., :nx] @ z[:, :1, :, None])[..., 0] + maps[..., -1]
            most = _STEEPEST * np.abs(np.diff(reached[:, 1:], axis=1)).max(axis=1)
            most /= np.maximum(quarter[:, 0], 1e-300)
            rates = np.clip(rates, -most, most)
        return maps, rates

    def unexplained(self, jacobians: Array) -> Array:
        """What [A B] leaves of the flow at each point."""
        follows = self.follows[:, None, None]
        signals = np.concatenate(
            [self._settled - follows * self.target, self.u - follows * self.planned], axis=2
        )
        return self.flow - follows * self.nominal - signals @ jacobians.swapaxes(1, 2)

    def errors(self, before: Steps) -> tuple[Array, Array]:
        """For a plan that came from the model ``before``, two errors of each interval, relative to
        each state's motion: that of the parabola, and that of the guess which it went through."""
        splits = self.stretch.splits
        if self.kernels.is_linear:
            return np.zeros(len(splits)), np.zeros(len(splits))
        nx, h = self.x.shape[2], self.lengths[:, None, None]
        A, nonlinear = before.jacobians[:, :, :nx], self.unexplained(before.jacobians)
        change = (nonlinear - before.unexplained(before.jacobians))[:, 1:-1].mean(
            axis=1, keepdims=True
        )
        change[self.follows != before.follows] = 0.0
        errors = h * np.concatenate([_BEYOND_PARABOLA @ nonlinear, change], axis=1).swapaxes(1, 2)
        motion = np.abs(np.concatenate([self.z, self.drift])).max(axis=(0, 1))
        terms = np.abs(self.x).max(axis=(0, 1)) + (h * np.abs(self.nominal)).max(axis=(0, 1))
        terms += self.kernels.least_sizes
        signals = np.abs(np.concatenate([self.x[:, 0], self.u[:, 0]], axis=1))[:, :, None]
        cancelled = (h * np.abs(before.jacobians) @ signals).max(axis=(0, 2))
        sizes = (motion + _ROUNDING * terms + _CANCELLED * cancelled + 1e-300)[:, None]
        shares = (np.abs(errors) / sizes).max(axis=1)
        if shares.max() * splits.max() > _WORTH_DAMPING:  # a fast state soon forgets an error
            half = h * splits[self.owners, None, None] / 2
            damped = np.linalg.solve(np.eye(nx) - half * A * sizes.T / sizes, errors / sizes)
            shares = np.minimum(shares, np.abs(damped).max(axis=1))
        shares = np.add.reduceat(shares, self.stretch.firsts)
        return shares[:, :2].max(axis=1), shares[:, 2]
