"""Keep a step from passing over a stretch in which the flow is on another branch.

The control of the step size sees a switch that a step ends beyond. It cannot see a strip that lies
between two of its stages. So wherever switches change sign more than once in a step, the flow is
read between the changes, and compared with the slope of the step's polynomial.
"""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ...core.integrators import Stepper
from ...core.portable import UNUSED, Call, portable
from ...system import ModeModel
from ._watch import NARROWEST, Curve, Watch

_MOST_PARTS = 200  # in looking for one change
_MOST_CHANGES = 64  # in one step
_MOST_DEFECT = 100.0  # in tolerances; the polynomial of a smooth step comes near this


@portable
class SwitchSearch(Watch):
    switches: list[Curve]
    _defect: Array
    _read_defect: Call

    def __init__(self, model: ModeModel, stepper: Stepper) -> None:
        count = model.switches.numel()
        super().__init__(lambda: model.switch_kernels, count, stepper)
        self.switches, self._defect = [Curve(self, k) for k in range(count)], np.zeros(1)
        inputs = [stepper.clock, stepper.piece, self._span, stepper.p, stepper.sizes]
        defect = Call(lambda: model.ode.defect, inputs, [self._defect])
        self._read_defect = defect if count else UNUSED

    def sound_share(self) -> float:
        """1 if the last step stands; else a share of it that ends within what it passed over."""
        self._whole.run()
        changes = 0
        for switch in self.switches:
            changes += self._most_changes(switch.whole)
        if changes < 2:
            return 1.0
        entry = self._next_change(0.0)
        for _ in range(_MOST_CHANGES):
            leaving = self._next_change(entry + 16 * NARROWEST)
            if leaving > 1:
                return 1.0
            self._span[0] = (entry + leaving) / 2
            self._read_defect.run()
            if not self._defect.item(0) * (leaving - entry) <= _MOST_DEFECT:
                return (entry + leaving) / 2
            entry = leaving
        return entry

    def _most_changes(self, bounds: Array) -> int:
        """Of sign; 2 stands for any number."""
        low, high, least, most, left, right = bounds.tolist()
        if low >= 0 or high <= 0 or (math.isnan(left) and math.isnan(right)):
            return 0
        if least >= 0 or most <= 0:
            return 1 if left <= 0 < right or right <= 0 < left else 0
        return 2

    def _next_change(self, start: float) -> float:
        """The first θ after ``start`` at which a switch changes sign, or infinity."""
        a, width = start, 1 - start
        for part in range(_MOST_PARTS + 64):
            if a >= 1:
                break
            # A switch that the motion keeps at zero is never settled by bounds, so is sampled.
            sampling = part >= _MOST_PARTS
            b = min(a + (1 / 64 if sampling else width), 1.0)
            self.bound(a, b)
            settled = True
            for switch in self.switches:
                settled = settled and self._most_changes(switch.part) < 2
            if not (settled or sampling or b - a <= NARROWEST):
                width = (b - a) / 2
                continue
            first = math.inf
            for switch in self.switches:
                left, right = switch.part.item(4), switch.part.item(5)
                if left <= 0 < right or right <= 0 < left:
                    first = min(first, self.root(switch.point, 0.0, a, b, left, right))
            if first <= 1:
                return first
            a, width = b, 2 * width
        return math.inf
