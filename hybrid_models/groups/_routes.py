"""Where the jumps that a plant reports take it, at the end of an arc with a group or contacts.

A plant stays on that arc from a group's first impact until its last, and goes from stop to stop.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..reference import Reference, extended_arcs
from ..system import Jump, Mode
from ._contacts import closed_in, has_contacts, rebounds_in
from ._finding import groups_of
from ._group import Group
from ._orders import PASSED

# In place of a stop: all contacts that landed have let go again. Near the arc's end the plant is
# still between the impacts then, and otherwise back before them.
ALOFT = -1


class Turn(NamedTuple):
    """To a ``stop`` on the same arc, or with a ``leap`` that many arcs on. A turn that is not
    ``planned`` is an incident, though the way on is clear."""

    stop: int = 0
    leap: int = 0
    planned: bool = True


class Waypoint(NamedTuple):
    """A stop's ``mode``, its state and its input."""

    mode: Mode
    x: Array
    u: Array


class Route:
    """The end of arc ``index``. Stop 0 is before any impact.

    With a group, ``stops`` has the others too, ``nominal`` lists those of the reference itself,
    and ``invariant`` is the group's. With contacts, the last stop stands for any that is not known.
    """

    def __init__(self, reference: Reference, index: int, group: Group | None) -> None:
        arcs = extended_arcs(reference)
        self._contacts = has_contacts(reference.system)
        self.leap = 1 if group is None else group.count
        passed = [arcs[(index + k) % len(arcs)] for k in range(max(arcs.leap(index), 1) + 1)]
        event = passed[0].event
        assert event is not None
        self._modes = [arc.mode.name for arc in passed]
        self.stops, self.nominal = [Waypoint(passed[0].mode, event.x_before, event.u)], [0]
        self.invariant = None if group is None else group.invariant
        self._links = {(0, event.jump.name): Turn(leap=1)}
        self._rebounds = {(0, name): Turn(leap=1) for name in rebounds_in(event.jump)}
        if group is not None:
            self._links, self._rebounds = {}, {}
            self.stops = [Waypoint(stop.mode, stop.x, stop.u) for stop in group.stops]
            for k, impacts in enumerate(group.impacts):
                for each in impacts:
                    turn = Turn(leap=self.leap) if each.target == PASSED else Turn(each.target)
                    self._links[k, each.jump.jump.name] = turn
                    self._rebounds[k, each.jump.trigger.jump.name] = turn
            self._add_nominal(group)
            joint = [*group.orders.joint, *[event.jump.name] * (self.leap == 1)]
            for k, name in product(range(len(self.stops)), joint):
                self._links.setdefault((k, name), Turn(leap=self.leap))
            self.stops += self.stops[:1] * self._contacts
        self.names = frozenset(name for _, name in self._links if group is not None)

    def _add_nominal(self, group: Group) -> None:
        """Its jumps may each stand for several impacts."""
        instant = group.instant
        for count, (event, arc) in enumerate(zip(instant.events, instant.arcs[1:]), 1):
            key = self.nominal[-1], event.jump.name
            if count == self.leap:
                self._links[key] = Turn(leap=self.leap)
                return
            if key not in self._links or self._links[key].leap:
                x, near = instant.x_after(count), group.orders.tolerance(arc.mode.state_names)
                same = (
                    k
                    for k, stop in enumerate(self.stops)
                    if k and stop.mode.name == arc.mode.name and (np.abs(stop.x - x) <= near).all()
                )
                self._links[key] = Turn(next(same, len(self.stops)))
                if self._links[key].stop == len(self.stops):
                    self.stops.append(Waypoint(arc.mode, x, arc.nominal.u[0]))
            self.nominal.append(self._links[key].stop)

    def turn(self, stop: int, jump: Jump) -> Turn | None:
        """Where that jump leads from ``stop``; None if it has no part in this end of the arc."""
        if (known := self._links.get((stop, jump.name))) is not None:
            return known
        target, on_the_way = jump.target.name, [each.mode.name for each in self.stops]
        if target not in on_the_way and target in self._modes[self.leap :]:
            return Turn(leap=self._modes.index(target, self.leap))
        if target != on_the_way[0] and target in on_the_way and target != on_the_way[stop]:
            return Turn(on_the_way.index(target))
        return self._by_contacts(stop, jump) if self._contacts else None

    def _by_contacts(self, stop: int, jump: Jump) -> Turn | None:
        target, (before, after) = jump.target.name, (self._modes[k] for k in (0, self.leap))
        if target == before == after:  # a bounce, whose name also tells of the other contacts
            turn = None
            for name in rebounds_in(jump):
                turn = self._rebounds.get((stop if turn is None else turn.stop, name), turn)
                if turn is not None and turn.leap:
                    break
            return turn
        closed, first, last = map(closed_in, (target, before, after))
        if closed == last != first:  # it has only to stick, or to slip
            return Turn(leap=self.leap, planned=False)
        if closed == first != last and (stop or (self.invariant is not None and rebounds_in(jump))):
            return Turn(ALOFT, planned=False)
        if closed != first and first & last <= closed <= first | last:
            unknown = len(self.stops) - 1
            return Turn(unknown, planned=":" not in target)
        return None


def routes_of(reference: Reference, grouped: bool = True) -> Sequence[Route | None]:
    """By the index of the arc. None where only the reference's own jump leads on."""
    groups, contacts = groups_of(reference) if grouped else {}, has_contacts(reference.system)
    return [
        Route(reference, arc.index, groups.get(arc.index))
        if arc.index in groups or (contacts and arc.event is not None)
        else None
        for arc in extended_arcs(reference)
    ]
