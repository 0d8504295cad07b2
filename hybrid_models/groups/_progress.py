"""How far along a reference a plant has got, going by its jumps alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

from ..errors import LinearizationError
from ..reference import Reference, extended_arcs
from ..system import Jump
from ..trajectory import Event
from ._contacts import has_contacts
from ._routes import Route, Turn, routes_of

# Shares of an arc: how long a plant may rebound, and when a step of the input is near.
SCUFF, NEAR_A_STEP = 0.3, 0.9


def is_scuff(since_jump: float, since_start: float, duration: float, end: Event | None) -> bool:
    """Whether a jump that looks like the arc's ``end`` comes too soon to be it: just after the
    last, or well before the step of the input that is to cause it."""
    if end is not None and end.timed:
        return since_start < NEAR_A_STEP * duration
    return since_jump < SCUFF * duration and since_start < duration / 2


class Progress:
    """The plant is on ``arc``, which it does not leave until the last of simultaneous impacts.
    ``impacts`` counts those that it has made so far."""

    def __init__(self, reference: Reference, arc: int) -> None:
        self._reference, self.arc, self.impacts, self._stop = reference, arc, 0, 0
        self._entered = -math.inf

    @cached_property
    def _routes(self) -> Sequence[Route | None]:
        try:
            return routes_of(self._reference)
        except LinearizationError:  # then no order is known to stand for another
            return routes_of(self._reference, grouped=False)

    def on_jump(self, t: float, jump: Jump) -> None:
        index, contacts = self.arc % len(self._routes), has_contacts(self._reference.system)
        route, arcs = self._routes[index], extended_arcs(self._reference)
        if contacts and not self._stop and arcs.has(self.arc):
            arc, since_jump = arcs.place(self.arc), t - self._entered
            # Its clock may or may not have restarted with the jump.
            since_start = max(t - arc.span[0], since_jump if since_jump < math.inf else -math.inf)
            if is_scuff(since_jump, since_start, arc.extended.nominal.duration, arc.extended.event):
                return
        if route is None or (turn := route.turn(self._stop, jump)) is None:
            # A plant with contacts makes jumps of its own.
            stays = self._stop or contacts
            turn = Turn(self._stop, leap=int(not stays))
        self.arc, self._stop = self.arc + turn.leap, max(turn.stop, 0)
        self._entered = t if turn.leap else self._entered
        self.impacts = self.impacts + 1 if self._stop else 0
