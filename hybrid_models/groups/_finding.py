"""Find the groups of a reference.

A trajectory shows one as several events with arcs of no length between them, or as one event at
which other guards are at zero and falling too.
"""

from __future__ import annotations

from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import LinearizationError
from ..reference import Reference, extended_arcs, instant_between
from ..system import is_commanded
from ._contacts import has_contacts
from ._group import Group
from ._instant import Due, Instant
from ._orders import Orders

# Of the arcs' duration. An event that does the work of a guard so near, as a plan's may, has it.
_TAKEN_ALONG = 1e-6
_TIED = 1e-9  # of a derivative

_known: WeakKeyDictionary[object, dict[int, Group]] = WeakKeyDictionary()


def groups_of(reference: Reference) -> Mapping[int, Group]:
    """By the index of the arc that each ends. Raises ``LinearizationError`` for one in whose order
    the motion is not continuous, or that has a timed event among guarded ones."""
    arcs = extended_arcs(reference)
    if arcs not in _known:
        _refuse_commands_at_events(reference)
        ends = (arc.index for arc in arcs if arc.event is not None and arcs.leap(arc.index))
        found = (_group(reference, index) for index in ends)
        _known[arcs] = {group.index: group for group in found if group is not None}
    return _known[arcs]


def _group(reference: Reference, index: int) -> Group | None:
    instant = Instant(reference, index)
    events, model = instant.events, instant.bound.mode(instant.arcs[0].mode)
    alone = len(events) == 1 and len(model.jumps) <= (not is_commanded(events[0].jump))
    if alone or any(event.accumulated for event in events):
        return None
    wide = max(_TAKEN_ALONG * instant.duration, instant.width)
    if len(events) == 1 and len(instant.near(instant.first, wide)) <= (not events[0].timed):
        return None
    strict = instant.width * len(events)
    if _leaves_a_guard(instant, wide):
        return _within(instant, strict)
    try:
        return _within(instant, wide)
    except LinearizationError:
        if has_contacts(reference.system):
            raise
        return _within(instant, strict)  # the event may just have forestalled the other


def _within(instant: Instant, width: float) -> Group | None:
    """Of the guards that are met within ``width`` seconds."""
    events = instant.events
    due = instant.due(instant.first, width)
    if has_contacts(instant.system):
        # Such a system settles by itself what else changes as a contact closes.
        if events[0].timed or len(due) < 2:
            return None
    elif any(event.timed for event in events):
        _refuse_timed(instant, due)
        return None
    own = instant.bound.jump(events[0].jump).trigger
    if len(events) == 1 and all(_ties(each, due[0]) for each in due):
        return None
    if own not in (each.trigger for each in due):
        raise LinearizationError(
            f"Jump {events[0].jump.name!r} {instant} is simultaneous with another, and does not "
            "fall through its own guard, so it has no linearisation. Part the two events in time."
        )
    orders = Orders(instant, width)
    firsts = [each.jump.jump.name for each in orders.impacts[0]]
    if len(events) == len(orders.stops) == 1 and firsts == [events[0].jump.name]:
        return None
    if instant.arcs[0].switching().inner("end") or instant.arcs[-1].switching().inner("start"):
        raise LinearizationError(
            f"Jump {events[0].jump.name!r} {instant} is simultaneous with another, and with a "
            "switch inside a flow, so it has no linearisation. Declare the switch as a jump."
        )
    return Group(instant, orders)


def _leaves_a_guard(instant: Instant, width: float) -> bool:
    """Whether the reference leaves one that is so near to a later event."""
    own = {instant.bound.jump(event.jump).trigger for event in instant.events}
    return any(
        each.enabled and each.trigger not in own for each in instant.due(instant.last, width)
    )


def _ties(one: Due, other: Due) -> bool:
    """Whether no change parts them, as for two jumps on one guard."""
    return bool(np.allclose(one.time, other.time, rtol=_TIED, atol=0))


def _refuse_timed(instant: Instant, due: list[Due]) -> None:
    """The order of timed events stands, since no change of the state moves them."""
    timed = [event.jump.name for event in instant.events if event.timed]
    rivals = [event.jump.name for event in instant.events if not event.timed]
    rivals += [each.trigger.jump.name for each in due if each.enabled]
    for rival in (name for name in rivals if name not in timed):
        raise _with_timed(timed[0], rival, instant.time)


def _refuse_commands_at_events(reference: Reference) -> None:
    arcs = extended_arcs(reference)
    for arc in arcs if arcs.has_commands else ():
        one, other = arc.event, arcs[arc.index - 1].event
        if one is None or other is None or is_commanded(one.jump) == is_commanded(other.jump):
            continue
        following = arcs[(arc.index + 1) % len(arcs)].nominal
        if arc.nominal.duration <= instant_between(arc.nominal, following):
            timed, rival = (one, other) if is_commanded(one.jump) else (other, one)
            raise _with_timed(timed.jump.name, rival.jump.name, one.time)


def _with_timed(timed: str, rival: str, t: float) -> LinearizationError:
    return LinearizationError(
        f"Jump {timed!r} at t = {t:.6g}, whose time is set, is simultaneous with jump {rival!r}, "
        "whose time the state moves. The smallest change decides which fires first, so there is no "
        "single linearisation. Part the two events in time, or declare them as one jump."
    )
