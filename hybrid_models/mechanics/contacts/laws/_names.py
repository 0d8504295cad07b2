"""The names of modes and jumps. Each says all that is needed to build the thing again.

    left+right:forward
    free -> left+right
    free -> free (left lands; impulse at left:backward)

The brackets hold only what does not follow from the two modes.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from ._contact import FREE
from ._layout import (
    BACKWARD,
    FORWARD,
    OPEN,
    SLIPPING,
    STRAINED,
    STUCK,
    Grip,
    Pattern,
    Place,
    Status,
    closed,
)

_JUMP = re.compile(r"(.+) -> ([^(]+?)(?: \((.+)\))?", re.DOTALL)
_IMPULSE, _LOSSLESS = "impulse at ", "lossless"


class Act(Enum):
    LANDS = "lands"
    STOPS = "stops"
    LIFTS = "lifts"
    SLIPS_FORWARD = "slips forward"
    SLIPS_BACKWARD = "slips backward"
    SLIPS = "slips"
    JAMS = "jams"  # Painlevé's paradox, which no jump follows
    # The surface breaks off what a closed contact holds: its gap, the gap's rate, or its slip.
    STEPS = "meets a step"
    KINKS = "meets a kink"
    JERKS = "is jerked"


BY_FORCE = (Act.LIFTS, Act.SLIPS_FORWARD, Act.SLIPS_BACKWARD, Act.SLIPS)
AT_EDGE = (Act.STEPS, Act.KINKS, Act.JERKS)
_ORDER = list(Act)


class Cause(NamedTuple):
    """What a guard watches for."""

    contact: int
    act: Act


class Change(NamedTuple):
    """A jump. If it has an ``impulse``, that is how the contacts behave during the impact. It is
    ``lossless`` where restitution is cut down so as to make no energy."""

    source: Pattern
    target: Pattern
    cause: Cause
    impulse: Pattern | None = None
    lossless: bool = False


def causes(source: Pattern, target: Pattern) -> list[Cause]:
    """What each contact that changes does. The first is taken for the jump's own cause."""
    acts = [Cause(i, _act(*pair)) for i, pair in enumerate(zip(source, target)) if len({*pair}) > 1]
    return sorted(acts, key=lambda cause: _ORDER.index(cause.act))


def _act(before: Status, after: Status) -> Act:
    if before is OPEN or after is OPEN:
        return Act.LANDS if before is OPEN else Act.LIFTS
    if before in SLIPPING:
        return Act.STOPS
    return {FORWARD: Act.SLIPS_FORWARD, BACKWARD: Act.SLIPS_BACKWARD}.get(after, Act.SLIPS)


def usual_change(source: Pattern, target: Pattern, cause: Cause) -> Change:
    """A landing's impulse is taken by the contacts just as they are afterwards."""
    return Change(source, target, cause, target if cause.act is Act.LANDS else None)


def possible_causes(places: Sequence[Place], pattern: Pattern) -> list[Cause]:
    found = []
    for i, (place, status) in enumerate(zip(places, pattern)):
        acts = [Act.LANDS] if status is OPEN else [Act.LIFTS] + [Act.STOPS] * (status in SLIPPING)
        if status in STUCK and place.has_cone:
            planar = place.grip is Grip.PLANAR
            acts += [Act.SLIPS_FORWARD, Act.SLIPS_BACKWARD] if planar else [Act.SLIPS]
        if status is not OPEN and not place.even:
            acts += AT_EDGE[: 2 + (status in STUCK and bool(place.tangents))]
        found += [Cause(i, act) for act in acts]
    return found


class Names:
    def __init__(self, places: Sequence[Place]) -> None:
        self._places = places
        self._words = {
            f"{place.name}{status.value}": (i, status)
            for i, place in enumerate(places)
            for status in [*place.statuses, *[STRAINED] * (place.grip is Grip.SPATIAL)]
            if status is not OPEN
        }

    @property
    def words(self) -> list[str]:
        """All that a mode's name can be made of."""
        return [FREE, *self._words]

    def of_mode(self, pattern: Pattern) -> str:
        return (
            "+".join(f"{self._places[i].name}{pattern[i].value}" for i in closed(pattern)) or FREE
        )

    def of_cause(self, cause: Cause) -> str:
        return f"{self._places[cause.contact].name} {cause.act.value}"

    def of_jump(self, change: Change) -> str:
        source, target, cause, impulse, lossless = change
        details = [] if [cause] == causes(source, target)[:1] else [self.of_cause(cause)]
        if impulse != usual_change(source, target, cause).impulse:
            details.append(_IMPULSE + (FREE if impulse is None else self.of_mode(impulse)))
        details += [_LOSSLESS] * lossless
        brackets = f" ({'; '.join(details)})" * bool(details)
        return f"{self.of_mode(source)} -> {self.of_mode(target)}{brackets}"

    def pattern(self, name: str) -> Pattern | None:
        """Of the mode with that name, in whatever order it lists the contacts."""
        words = [] if name == FREE else name.split("+")
        statuses = dict(self._words[word] for word in words if word in self._words)
        if len(statuses) < len(words):
            return None
        return tuple(statuses.get(i, OPEN) for i in range(len(self._places)))

    def change(self, name: str) -> Change | None:
        """The jump with that name."""
        if (parts := _JUMP.fullmatch(name)) is None:
            return None
        source, target = self.pattern(parts[1]), self.pattern(parts[2])
        if source is None or target is None:
            return None
        details = parts[3].split("; ") if parts[3] else []
        known = {self.of_cause(cause): cause for cause in possible_causes(self._places, source)}
        given = [known[details.pop(0)]] if details and details[0] in known else []
        if not (candidates := given + causes(source, target)):
            return None
        change = usual_change(source, target, candidates[0])
        if details and details[0].startswith(_IMPULSE):
            if (impulse := self.pattern(details.pop(0).removeprefix(_IMPULSE))) is None:
                return None
            change = change._replace(impulse=impulse if closed(impulse) else None)
        if details not in ([], [_LOSSLESS]):
            return None
        return change._replace(lossless=bool(details))
