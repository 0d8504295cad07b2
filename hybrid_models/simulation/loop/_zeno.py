"""Decide when events accumulate.

No threshold on time is involved. Events accumulate once the motion between them is too small
for double precision to tell from none, whatever the system's scale.
"""

from __future__ import annotations

import math

from ...core.portable import portable
from ._guards import Guard

# A row of touching balls passes an impact along in many events at one instant, and that ends.
MOST_FIRINGS_AT_AN_INSTANT = 100
_LINGERING = 10.0  # in the times that a fall through a rounding band took


@portable
class ZenoDetector:
    """A *spell* is a series of events with no motion between them that can be told from none."""

    sunk: int  # falls through a guard's rounding band in this spell
    _spell: int
    _lasts_until: float

    def __init__(self) -> None:
        self.sunk, self._spell, self._lasts_until = 0, 0, -math.inf

    def end_spell(self) -> None:
        self.sunk, self._spell, self._lasts_until = 0, self._spell + 1, -math.inf

    def sink(self, elapsed: float, duration: float) -> None:
        """The state has taken ``duration`` to fall through a band. What other guards resolve in
        no longer than that, such as the apex of so small a hop, is no motion either."""
        self.sunk += 1
        self._lasts_until = elapsed + _LINGERING * duration

    def accumulates(self, guard: Guard, elapsed: float, resolved: bool, immediate: bool) -> bool:
        """``resolved``: the guard was clearly positive. ``immediate``: no time has passed."""
        if resolved and not immediate:
            guard.firings = 0
            if elapsed > self._lasts_until:
                self.end_spell()
        if guard.spell != self._spell:
            guard.spell, guard.firings = self._spell, 0
        guard.firings += 1
        if immediate:
            return guard.firings > MOST_FIRINGS_AT_AN_INSTANT
        # In a ring of jumps, one that has somewhere to settle gets its turn first.
        return guard.firings > (1 if guard.has_rest else 2)
