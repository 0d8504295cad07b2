"""Decide when events accumulate.

No threshold on time is involved. Events accumulate once the motion between them is too small
for double precision to tell from none, whatever the system's scale.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from ..core.arrays import Array

# A row of touching balls passes an impact along in many events at one instant, and that ends.
MOST_FIRINGS_AT_AN_INSTANT = 100


class Firing(NamedTuple):
    """Guard ``index`` fires at (x, u).

    ``resolved``: the guard was clearly positive during the arc. ``immediate``: no time passed.
    """

    index: int  # type: ignore[assignment]
    x: Array
    u: Array
    resolved: bool
    immediate: bool = False
    timed: bool = False


class AccumulatedName(str):
    """A jump's name, as ``on_jump`` gets it when the plant has entered that jump's rest mode.

    Being the name itself, it also reaches a controller that a user has wrapped in another.
    """


class ZenoDetector:
    def __init__(self) -> None:
        self._since_resolved: Counter[str] = Counter()

    def accumulates(self, name: str, firing: Firing) -> bool:
        if firing.resolved and not firing.immediate:
            self._since_resolved.clear()
        self._since_resolved[name] += 1
        allowed = MOST_FIRINGS_AT_AN_INSTANT if firing.immediate else 1
        return self._since_resolved[name] > allowed
