"""Functions of (t, x, u) along a step's polynomial: their bounds, their values and their zeros."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ...core.integrators import Stepper
from ...core.portable import UNUSED, Call, portable
from ...system import GuardKernels

NARROWEST = 2.0**-50  # part of a step that is still split


@portable
class Curve:
    """One function's rows in the tables of a ``Watch``.

    Bounds are its least and greatest value, its least and greatest slope, and its two ends.
    """

    whole: Array  # bounds over the step
    part: Array  # bounds over the part that was last asked for
    point: Array  # the value, the slope, and whether its jump is enabled

    def __init__(self, watch: Watch, index: int) -> None:
        self.whole, self.part, self.point = (table[index] for table in watch.tables)


@portable
class Watch:
    """Places are values of θ, which runs from 0 to 1 over the stepper's last step."""

    parts: int  # how many have been bounded, as a measure of work
    signals: Array  # states and inputs at the last point, rounded just as the functions saw them
    _clock: Array
    _span: Array
    _whole: Call
    _part: Call
    _point: Call

    def __init__(self, kernels: GuardKernels | None, count: int, stepper: Stepper) -> None:
        self.parts, self._clock, self._span = 0, stepper.clock, np.zeros(2)
        self.signals = np.zeros(stepper.piece.shape[1])
        self.tables = np.zeros((count, 6)), np.zeros((count, 6)), np.zeros((count, 3))
        whole, part, point = self.tables
        step, p = [stepper.clock, stepper.piece], stepper.p
        self._whole = self._part = self._point = UNUSED
        if kernels:
            entire, partial = [*step, np.array([0.0, 1.0]), p], [*step, self._span, p]
            self._whole = Call(lambda: kernels.bounds, entire, [whole])
            self._part = Call(lambda: kernels.bounds, partial, [part])
            self._point = Call(lambda: kernels.point, partial, [point, self.signals])

    def bound(self, a: float, b: float) -> None:
        self._span[0] = a
        self._span[1] = b
        self.parts += 1
        self._part.run()

    def evaluate(self, theta: float) -> None:
        self._span[0] = theta
        self._point.run()

    def root(
        self, point: Array, level: float, a: float, b: float, left: float, right: float
    ) -> float:
        """Where the curve with this row passes ``level``, which at the ends of [a, b] it is above
        by ``left`` and ``right``. Newton's method, with bisection wherever that is slow."""
        way = 1.0 if left > right else -1.0
        theta, previous = a + (b - a) * left / (left - right), b - a
        if not a <= theta <= b:  # an end is infinite
            theta = (a + b) / 2
        converged = False
        for _ in range(200):
            self.evaluate(theta)
            value, slope = way * (point.item(0) - level), way * point.item(1)
            if value > 0:
                a = theta
            else:
                b = theta
            step = value / slope if -math.inf < slope < 0 else math.inf
            if abs(step) <= 2e-16 * theta:
                return theta
            # What is left after a sharp fall is the curve's rounding, which no bisection removes.
            converged = converged or abs(step) < 1e-4 * previous
            if converged and abs(step) <= 1e-13 * theta:
                return min(max(theta - step, a), b)
            if not (a < theta - step < b and abs(step) < previous / 2):
                step = theta - (a + b) / 2
                if b - a <= 4e-16 * b:
                    break
            theta, previous = theta - step, abs(step)
        return b
