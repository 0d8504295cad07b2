"""What each contact can be doing, and which rows of the contact Jacobian are its own."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

import numpy as np

from ....core.arrays import Mask


class Status(Enum):
    """The value is the suffix in a mode's name."""

    OPEN = None
    CLOSED = ""  # and not slipping, if it has friction
    FORWARD = ":forward"
    BACKWARD = ":backward"
    SLIDING = ":sliding"  # in space
    STRAINED = ":strained"  # stuck in space, and so near slipping that the load is shared by search


OPEN, CLOSED, FORWARD, BACKWARD, SLIDING, STRAINED = Status
STUCK, SLIPPING = (CLOSED, STRAINED), (FORWARD, BACKWARD, SLIDING)

Pattern: TypeAlias = tuple[Status, ...]  # one for each contact
Part: TypeAlias = tuple[tuple[int, Status], ...]  # some contacts by number, none of them open


class Grip(Enum):
    NONE = auto()
    FULL = auto()  # it never slips
    PLANAR = auto()
    SPATIAL = auto()


_CAN_BE = {
    Grip.NONE: (CLOSED, OPEN),
    Grip.FULL: (CLOSED, OPEN),
    Grip.PLANAR: (CLOSED, FORWARD, BACKWARD, OPEN),
    Grip.SPATIAL: (CLOSED, SLIDING, OPEN),
}


class Place(NamedTuple):
    """One contact, with its row for the gap and those for the slip. It ``has_edges`` if its
    surface may step or kink, in space or in time, and is ``even`` if that is alike everywhere."""

    name: str
    grip: Grip
    normal: int
    tangents: list[int]
    has_edges: bool
    even: bool

    @property
    def statuses(self) -> tuple[Status, ...]:
        return _CAN_BE[self.grip]

    @property
    def has_cone(self) -> bool:
        return self.grip in (Grip.PLANAR, Grip.SPATIAL)


class Layout:
    """``coupled`` says which contacts' forces can move which others."""

    def __init__(self, places: Sequence[Place], coupled: Mask) -> None:
        self.places = places
        self._neighbours = [set(np.flatnonzero(row).tolist()) for row in coupled]

    def islands(self, contacts: Iterable[int]) -> list[list[int]]:
        """These contacts in groups that do not feel each other."""
        left, groups = set(contacts), []
        while left:
            group = [min(left)]
            left.remove(group[0])
            for contact in group:
                group += (near := self._neighbours[contact] & left)
                left -= near
            groups.append(sorted(group))
        return groups

    def parts(self, pattern: Pattern) -> list[Part]:
        """The islands of the closed contacts."""
        return [tuple((i, pattern[i]) for i in group) for group in self.islands(closed(pattern))]

    def stuck_rows(self, part: Part) -> list[int]:
        return [row for i, status in part if status in STUCK for row in self.places[i].tangents]

    def held_rows(self, part: Part) -> list[int]:
        """Those whose rate is zero: first the gaps, then the slips."""
        return [self.places[i].normal for i, _ in part] + self.stuck_rows(part)


def closed(pattern: Pattern) -> list[int]:
    return [i for i, status in enumerate(pattern) if status is not OPEN]


def as_part(pattern: Pattern) -> Part:
    return tuple((i, pattern[i]) for i in closed(pattern))


def changed(pattern: Pattern, statuses: Iterable[tuple[int, Status]]) -> Pattern:
    new = dict(statuses)
    return tuple(new.get(i, status) for i, status in enumerate(pattern))
