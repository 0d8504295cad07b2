"""Keep a step from passing over a stretch in which the flow is on another branch.

The control of the step size cannot see a strip that lies between two of its stages, and now and
then underrates a kink a millionfold. So wherever a switch changes sign in a step, the flow is read
beyond the change, and compared with the slope of the step's polynomial.
"""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from ...core.integrators import Stepper
from ...core.portable import UNUSED, Call, portable
from ...system import ModeModel
from ._strip_kernels import strip_kernels
from ._watch import NARROWEST, Curve, Watch

_MOST_PARTS = 200  # in looking for one change
_MOST_KINK_PARTS = 100  # the same, before a kink is given up
_FREE_CHANGES = 32  # of one switch in one step, all to no effect
_CREDIT = 5000  # changes beyond those, in a whole run
_MOST_DEFECT = 10.0  # in tolerances; the polynomial of a smooth step comes near this
_MOST_DRIFT = 1000.0  # in tolerances per step; for a moment it may leave the flow this fast
_MOST_FORCED = 4
_CHATTER = 1000.0  # in tolerances: how far steps stray from a switch that they slide along
_PASSING_STEPS = 64  # as near as that to a switch, that are needed merely to pass a narrow strip


@portable
class SwitchCurve(Curve):
    may_step: bool  # or else it is a kink
    given_up: bool  # for this run
    watched: bool  # in this step
    revived: bool
    changes: int
    hovering: int  # steps in a row that have hardly moved it

    def __init__(self, watch: Watch, index: int, may_step: bool) -> None:
        super().__init__(watch, index)
        self.may_step, self.given_up, self.hovering = may_step, False, 0
        self.watched, self.revived, self.changes = False, False, 0


@portable
class StripSearch(Watch):
    switches: list[SwitchCurve]
    _stepper: Stepper
    _credit: int
    _attempts: int  # of the stepper, after its last step
    _forced: int  # steps in a row, the last of them at
    _forced_at: float
    _resolutions: Array
    _defect: Array
    _read_resolutions: Call
    _read_defect: Call

    def __init__(self, model: ModeModel, stepper: Stepper) -> None:
        kernels = strip_kernels(model)
        may_step = kernels.may_step if kernels else []
        count = len(may_step)
        super().__init__(kernels.watched if kernels else None, count, stepper)
        self.switches = [SwitchCurve(self, k, steps) for k, steps in enumerate(may_step)]
        self._resolutions, self._defect = np.zeros(count), np.zeros(1)
        self._read_resolutions = self._read_defect = UNUSED
        self._stepper, self._credit, self._forced, self._forced_at = stepper, _CREDIT, 0, -math.inf
        self._attempts = 0
        if kernels:
            given = [stepper.clock, stepper.piece, self._span, stepper.p, stepper.sizes]
            self._read_resolutions = Call(lambda: kernels.resolution, given, [self._resolutions])
            self._read_defect = Call(lambda: kernels.defect, given, [self._defect])

    def sound_step(self, elapsed: float, h: float) -> float:
        """Take the last step again until it passes over no other branch of the flow."""
        share = self._sound_share()
        while share < 1 and share * h > 4 * math.ulp(elapsed):
            h = self._stepper.step(elapsed, share * h)
            share = self._sound_share() if h else 1.0
        retried, self._attempts = (
            self._stepper.attempts > self._attempts + 1,
            self._stepper.attempts,
        )
        if h and retried and self._is_stalled():
            self._stepper.round_away()
        return h

    def _is_stalled(self) -> bool:
        """Whether the step should have moved a switch, but was too short to. Just before a switch,
        every step that is long enough to move a large state may be refused."""
        for switch in self.switches:
            _, _, least, most, left, right = switch.whole.tolist()
            if switch.may_step and left == right and (least > 0 or most < 0):
                return True
        return False

    def forced_step(self, elapsed: float, room: float) -> float:
        """Across a switch at which the flow steps by more than the tolerance allows in one tick of
        the clock. Zero if that is not why the stepper has found no step."""
        lately = elapsed - self._forced_at < 1e4 * math.ulp(elapsed)
        self._forced, self._forced_at = self._forced + 1 if lately else 1, elapsed
        if self._stepper.undefined or not len(self.switches) or self._forced > _MOST_FORCED:
            return 0.0
        return self._stepper.force_step(elapsed, room)

    def _sound_share(self) -> float:
        """1 if the last step stands; else a share of it that ends within what it passed over."""
        if not self._may_change_branch():
            return 1.0
        entry = self._next_change(0.0)
        while entry < 1:
            leaving = min(self._next_change(entry + 16 * NARROWEST), 1.0)
            self._span[0] = (entry + leaving) / 2
            self._read_defect.run()
            allowed = max(1.0, min(_MOST_DRIFT * (leaving - entry), _MOST_DEFECT))
            if not self._defect.item(0) * (leaving - entry) <= allowed:
                return (entry + leaving) / 2
            entry = leaving
        return 1.0

    def _may_change_branch(self) -> bool:
        self._whole.run()
        changes = 0
        for switch in self.switches:
            switch.changes = 0 if switch.given_up else self._most_changes(switch.whole)
            changes += switch.changes
        if not changes:
            return False
        self._read_resolutions.run()
        for k in range(len(self.switches)):
            switch = self.switches[k]
            # The sign of a switch that stays within the error of the integration means nothing.
            width, blur = switch.whole.item(1) - switch.whole.item(0), self._resolutions.item(k)
            switch.hovering = switch.hovering + 1 if width <= _CHATTER * blur < math.inf else 0
            if switch.hovering > _PASSING_STEPS:
                changes, switch.changes = changes - switch.changes, 0
            switch.watched, switch.revived, switch.changes = switch.changes > 0, False, 0
        return changes > 0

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
                if switch.watched and self._most_changes(switch.part) > 1:
                    # The bounds on a long chain of kinks are so loose that the search would crawl.
                    if part >= _MOST_KINK_PARTS and not switch.may_step:
                        switch.given_up, switch.watched = True, False
                    else:
                        settled = False
            if not (settled or sampling or b - a <= NARROWEST):
                width = (b - a) / 2
                continue
            first = self._first_root(a, b)
            if first <= 1:
                return first
            a, width = b, 2 * width
        return math.inf

    def _first_root(self, a: float, b: float) -> float:
        first, which = math.inf, self.switches[0]
        for switch in self.switches:
            left, right = switch.part.item(4), switch.part.item(5)
            if switch.watched and (left <= 0 < right or right <= 0 < left):
                root = self.root(switch.point, 0.0, a, b, left, right)
                if root < first:
                    first, which = root, switch
        if first <= 1:
            self._count(which)
        return first

    def _count(self, changed: SwitchCurve) -> None:
        """A switch that keeps changing to no effect is dropped, until a rarer one changes: that
        may be what gives it an effect, as the gate of a burst does."""
        changed.changes += 1
        if changed.changes <= _FREE_CHANGES and not changed.revived:
            for switch in self.switches:
                if switch.changes > _FREE_CHANGES:
                    switch.watched, switch.revived, switch.changes = True, True, 0
        elif changed.changes > _FREE_CHANGES:
            self._credit -= 1
            changed.watched = self._credit > 0
