"""How far along a reference a plant has got, going by its jumps alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

from ..errors import LinearizationError
from ..reference import Reference, extended_arcs
from ..system import Jump
from ._contacts import has_contacts
from ._routes import Route, Turn, routes_of

# Of an arc on contacts. A jump that would end it sooner is a rebound or a scuff, and not its end.
SCUFF = 0.3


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
        route, duration = (
            self._routes[index],
            extended_arcs(self._reference)[index].nominal.duration,
        )
        if contacts and not self._stop and t - self._entered < SCUFF * duration:
            return
        if route is None or (turn := route.turn(self._stop, jump)) is None:
            # A plant with contacts makes jumps of its own.
            stays = self._stop or contacts
            turn = Turn(self._stop, leap=int(not stays))
        self.arc, self._stop = self.arc + turn.leap, max(turn.stop, 0)
        self._entered = t if turn.leap else self._entered
        self.impacts = self.impacts + 1 if self._stop else 0
