"""How far along a reference a plant has got, going by its jumps alone."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from ..errors import LinearizationError
from ..reference import Reference
from ..system import Jump
from ._contacts import has_contacts
from ._routes import Route, Turn, routes_of


class Progress:
    """The plant is on ``arc``, which it does not leave until the last of simultaneous impacts.
    ``impacts`` counts those that it has made so far."""

    def __init__(self, reference: Reference, arc: int) -> None:
        self._reference, self.arc, self.impacts, self._stop = reference, arc, 0, 0

    @cached_property
    def _routes(self) -> Sequence[Route | None]:
        try:
            return routes_of(self._reference)
        except LinearizationError:  # then no order is known to stand for another
            return routes_of(self._reference, grouped=False)

    def on_jump(self, jump: Jump) -> None:
        route = self._routes[self.arc % len(self._routes)]
        if route is None or (turn := route.turn(self._stop, jump)) is None:
            # A plant with contacts makes jumps of its own.
            stays = self._stop or has_contacts(self._reference.system)
            turn = Turn(self._stop, leap=int(not stays))
        self.arc, self._stop = self.arc + turn.leap, turn.stop
        self.impacts = self.impacts + 1 if turn.stop else 0
