"""Find the first guard crossing within a step, without missing any.

A step is split until each part is proved to keep the guard on one side of its level, or to be
monotone. Only signs are compared, so a guard's scale does not matter.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from ...core.arrays import Array
from ...core.integrators import Stepper
from ...core.portable import portable
from ...system import ModeModel
from ._guards import Guard, GuardWatch
from ._watch import NARROWEST

_MOST_PARTS = 500
_COARSE_PART, _IDLE_PART = 1 / 32, 1 / 4
_NEAR_ZERO = 1e7  # rounding bands: about a millionth of the terms of the guard


class Found(IntEnum):
    NOTHING = 0
    CROSSING = 1
    UNDEFINED = 2  # the guard is NaN from there on
    INTRICATE = 3  # the guard varies too much within this step; take a shorter one


NOTHING, CROSSING, UNDEFINED, INTRICATE = Found


@portable
class GuardSearch(GuardWatch):
    theta: float  # where the search found something,
    index: int  # and in which guard
    _place: float  # the same for one guard
    _ends: Array  # of the parts that are still to be looked at, the nearest last

    def __init__(
        self, model: ModeModel, stepper: Stepper, point: list[Array], guarded: bool = True
    ) -> None:
        super().__init__(model, stepper, point, guarded)
        self.theta, self.index, self._place, self._ends = 0.0, 0, 0.0, np.zeros(64)

    def search(self) -> Found:
        """What comes first in the step. Ties go to the first declared."""
        if not len(self.guards):
            return NOTHING
        self._whole.run()
        for guard in self.guards:
            if not self._is_clear(guard):
                return self._search_closely()
        return NOTHING

    def may_be_due(self, width: float) -> bool:
        """Whether a guard could reach zero within ``width`` (in θ) after the last step."""
        for guard in self.guards:  # noqa: SIM110 - C has no any()
            if 0 < guard.whole.item(5) <= -guard.whole.item(2) * width:
                return True
        return False

    def _is_clear(self, guard: Guard) -> bool:
        low, high, _, _, _, end = guard.whole.tolist()
        if guard.armed:
            return low > guard.floor and end > guard.floor and guard.level == guard.floor
        below = guard.level if guard.level < 0 else 0.0
        return high < below and end < below

    def _search_closely(self) -> Found:
        first, self.theta = NOTHING, math.inf
        self.remember()
        for guard in self.guards:
            found = NOTHING if self._is_clear(guard) else self._isolate(guard, NARROWEST)
            if found == INTRICATE:
                self.revert()
                self.index = guard.index
                return found
            wins_a_tie = found == CROSSING and first == UNDEFINED
            if found and (self._place <= self.theta if wins_a_tie else self._place < self.theta):
                first, self.theta, self.index = found, self._place, guard.index
        return first

    def _isolate(self, guard: Guard, narrowest: float) -> Found:
        a, b, waiting = 0.0, 1.0, 0
        low, high, least, most, left, right = guard.whole.tolist()
        least_seen, most_seen = min(left, right), max(left, right)
        for _ in range(_MOST_PARTS):
            self._place = a
            if math.isnan(left):
                return UNDEFINED
            # A guard like sign(z) rises no further than its band.
            if left > guard.release or left == guard.release > 0:
                guard.level, guard.release = guard.floor, math.inf
            level = guard.level
            if guard.armed and left <= level and self._is_enabled(guard, a):
                return CROSSING  # the input stepped across, or rounding put it on the break
            guard.armed = left > level
            # A hop that begins and ends touching must be looked into, or it would pass for none.
            may_hop = right <= guard.release < high and b - a > _COARSE_PART
            settled = (low > level and not may_hop) or high <= level or least >= 0 or most <= 0
            # On contacts, less than a margin is noise, and no bound proves a guard held at zero.
            settled = settled or high - low <= guard.margin + guard.floor / 10
            if guard.may_idle and b - a <= _IDLE_PART and guard.touching:
                settled = settled or level < min(left, right) <= max(left, right) <= guard.release
            if not math.isnan(right) and (settled or b - a <= narrowest):
                if guard.armed and right <= level:
                    self._place = self.root(guard.point, level, a, b, left - level, right - level)
                    if self._is_enabled(guard, self._place):
                        return CROSSING
                elif guard.behind and guard.rose_at == math.inf and left <= 0 < right:
                    self._note_rise(guard, self.root(guard.point, 0.0, a, b, left, right))
                guard.armed = right > level
                least_seen, most_seen = min(least_seen, right), max(most_seen, right)
                if not waiting:
                    return NOTHING
                waiting -= 1
                a, b = b, self._ends.item(waiting)
            elif b - a <= narrowest:
                return UNDEFINED
            else:
                self._ends[waiting] = b
                b, waiting = (a + b) / 2, waiting + 1
            self.bound(a, b)
            low, high, least, most, left, right = guard.part.tolist()
        if narrowest == NARROWEST and self._is_held(guard, least_seen, most_seen):
            guard.revert()
            return self._isolate(guard, _COARSE_PART)
        return INTRICATE

    def _is_held(self, guard: Guard, least_seen: float, most_seen: float) -> bool:
        """Whether the motion keeps it at zero or at infinity, which no bound can prove. Samples
        will do then."""
        if least_seen == most_seen and not math.isfinite(most_seen):
            return True
        width = guard.whole.item(1) - guard.whole.item(0)
        band = guard.reading.item(4) - guard.reading.item(3)
        near_zero = max(most_seen, -least_seen) <= _NEAR_ZERO * band
        return near_zero and most_seen - least_seen <= 1e-6 * width < 1e100

    def _is_enabled(self, guard: Guard, theta: float) -> bool:
        self.evaluate(theta)
        return guard.point.item(2) != 0

    def _note_rise(self, guard: Guard, theta: float) -> None:
        """Coming out from behind a guard is suspect, unless ``when`` says that it is meant."""
        guard.behind = self._is_enabled(guard, theta)
        guard.rose_at = self._clock.item(0) + theta * self._clock.item(1)
