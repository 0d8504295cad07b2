"""What is known of a guard between steps, and the reading of all guards at one state.

A guard that is zero to within rounding when an arc starts is *touching*. It has no sign of its
own, so until it has clearly risen it is measured against the edge of its rounding band instead
of zero. That is what tells a tiny hop from a fall through the floor.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.integrators import Stepper
from ...core.portable import UNUSED, Call, portable
from ...system import JumpModel, ModeModel
from ._watch import Curve, Watch

_TINY = 1e-300


class GuardReading(NamedTuple):
    """A guard at one state. ``low`` and ``high`` bound it over states equal within rounding."""

    value: float
    rate: float
    enabled: float
    low: float
    high: float

    @property
    def on_guard(self) -> bool:
        return self.low <= 0 <= self.high


@portable
class Guard(Curve):
    """A guarded jump, during one run."""

    index: int
    reads_input: bool
    has_edges: bool  # steps or kinks
    returns: bool  # to the same mode
    has_rest: bool  # a mode to settle in
    binding: bool  # it fires wherever it is negative, and Python then finds the jump
    margin: float  # around zero, within which it counts as touching when an arc begins
    may_idle: bool  # it has a margin, and is too smooth to hide anything between samples
    floor: float  # its level once it is clear
    target: int  # among the loop's modes; negative while that mode has not been prepared
    armed: bool  # above its level
    level: float  # that it fires at
    release: float  # above this it no longer touches
    passed: bool  # its own jump left the state on it, moving on
    firings: int  # since the motion was last resolved,
    spell: int  # which ended this spell of the Zeno detector
    fired: bool
    seen: bool  # at the start of an arc
    behind: bool  # it was negative when first seen, and has not been positive at any start since
    rose_at: float  # when it then came up through zero
    put_behind: bool  # by the input, as its mode began
    _armed_before: bool
    _level_before: float
    _release_before: float
    reading: Array  # as in GuardReading
    x_after: Array
    reset: Call

    def __init__(self, watch: GuardWatch, index: int, jump: JumpModel, point: list[Array]) -> None:
        """The reset is applied at the ``point`` (t, x, u, p)."""
        super().__init__(watch, index)
        self.index, self.reads_input, self.target = index, jump.guard_reads_input, -1
        self.binding, self.margin, self.floor = jump.undecided, 0.0, 0.0
        self.may_idle = False
        self.returns = jump.jump.target is jump.jump.source and not self.binding
        self.has_edges = not self.binding and jump.guard_has_edges
        self.has_rest = jump.jump.rest is not None
        self.armed, self.level, self.release, self.passed = False, 0.0, math.inf, False
        self.firings, self.spell, self.fired, self.seen = 0, 0, False, False
        self.behind, self.rose_at, self.put_behind = False, math.inf, False
        self.reading, self.x_after = watch.table[index], np.zeros(jump.jump.target.nx)
        self.reset = UNUSED if self.binding else Call(lambda: jump.apply, point, [self.x_after])
        self.remember()

    @property
    def touching(self) -> bool:
        """Whether it has never clearly risen since the arc began on it."""
        return self.release != math.inf

    @property
    def on_guard(self) -> bool:
        """At the last reading, like ``rate`` and ``enabled``."""
        return self.reading.item(3) - self.margin <= 0 <= self.reading.item(4) + self.margin

    @property
    def rate(self) -> float:
        return self.reading.item(1)

    @property
    def enabled(self) -> bool:
        return self.reading.item(2) != 0

    def arm(self, sunk: int) -> None:
        """Begin an arc from the last reading. Each of the ``sunk`` events just before may have
        taken the state one rounding band deeper."""
        value, _, _, low, high = self.reading.tolist()
        low, high = low - self.margin, high + self.margin
        if sunk and high < 0:
            high += sunk * (high - low)
        if low <= 0 <= high:
            self.armed, self.release = not self.passed, high
            self.level = high if self.passed else low - max(_TINY, math.ulp(low))
        else:
            self.armed, self.level, self.release = value > self.floor, self.floor, math.inf

    def remember(self) -> None:
        self._armed_before, self._level_before = self.armed, self.level
        self._release_before = self.release

    def revert(self) -> None:
        self.armed, self.level = self._armed_before, self._level_before
        self.release = self._release_before


@portable
class GuardWatch(Watch):
    """The guards of one mode, watched along the steps of one stepper."""

    guards: list[Guard]
    state: Array  # of the next reading
    _atol: float
    _sizes: Array
    blur: Array  # how well the time is known, and then each state
    _reading: Call

    def __init__(
        self, model: ModeModel, stepper: Stepper, point: list[Array], guarded: bool = True
    ) -> None:
        """``point`` is the (t, x, u, p) of a jump. Readings share its time and its input."""
        jumps, nx = model.jumps if guarded else [], model.mode.nx
        super().__init__(model.guard_kernels if jumps else None, len(jumps), stepper)
        self.table, self.state = np.zeros((len(jumps), 5)), np.zeros(nx)
        self._atol, self._sizes, self.blur = stepper.atol, stepper.sizes, np.zeros(1 + nx)
        self.reading_inputs = inputs = [point[0], self.state, *point[2:], self.blur]
        reading = Call(lambda: model.guard_kernels.reading, inputs, [self.table])
        self._reading = reading if jumps else UNUSED
        self.guards = [Guard(self, index, jump, point) for index, jump in enumerate(jumps)]

    def remember(self) -> None:
        """What is known of the guards, in case a step is taken back."""
        for guard in self.guards:
            guard.remember()

    def revert(self) -> None:
        for guard in self.guards:
            guard.revert()

    def take_sizes(self) -> None:
        """The stepper's may have changed."""
        for i in range(len(self._sizes)):
            self.blur[1 + i] = self._sizes.item(i) * self._atol

    def read(self, x: Array) -> None:
        if len(self.guards):
            self.state[:] = x
            self._reading.run()

    def readings(self) -> list[GuardReading]:
        """The last ones."""
        return list(map(GuardReading._make, self.table.tolist()))
