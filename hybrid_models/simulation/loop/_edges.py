"""A guard that steps at its zero, or is flat beyond it, as ``sign(z)`` and ``fmax(z, 0)`` are.

Its value does not show how far the state is from its edge, so it has no band to fall through. A hop
too small to get back over the edge would end behind the guard, with no event. So after such a jump
the state is followed until the guard has risen, or until no state within rounding has it positive.
"""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from ...core.integrators import Stepper
from ...core.portable import UNUSED, Call, portable
from ...system import ModeModel
from ._guard_search import GuardSearch


@portable
class EdgeWatch:
    guard: int  # that is being followed, or negative
    _watch: GuardSearch
    _time: Array
    _x_next: Array
    _highs: Array
    _read_highs: Call

    def __init__(self, model: ModeModel, stepper: Stepper, watch: GuardSearch) -> None:
        self.guard, self._watch, self._x_next = -1, watch, stepper.x_next
        self._time, self._highs = watch.reading_inputs[0], np.zeros(len(watch.guards))
        self._read_highs = UNUSED
        if any(guard.has_edges and guard.returns for guard in watch.guards):
            kernels = model.guard_kernels
            self._read_highs = Call(lambda: kernels.highs, watch.reading_inputs, [self._highs])

    def within_reach(self, index: int, x: Array) -> bool:
        """Whether that guard is positive at a state that equals ``x`` within rounding."""
        self._watch.state[:] = x
        self._read_highs.run()
        return self._highs.item(index) > 0

    def fell(self, t: float, blur: float) -> bool:
        """Whether the step that ends at ``t`` has left the edge without ever rising over it."""
        guard = self._watch.guards[self.guard]
        if guard.armed and not guard.touching:
            self.guard = -1
            return False
        self._time[0], self._watch.blur[0] = t, blur
        if self.within_reach(guard.index, self._x_next):
            return False
        self._watch.read(self._x_next)
        if not guard.enabled:
            self.guard = -1
        return guard.enabled
