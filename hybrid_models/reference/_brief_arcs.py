"""Arcs of almost no length: between simultaneous events, and beside commanded ones."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..trajectory import Arc, dense

_SIMULTANEOUS = 1e-9  # seconds between events, over the duration of the arcs around them
_BRIEF = 1e-3  # of the longest arc


def instant_between(before: Arc, after: Arc) -> float:
    """Events between these arcs count as simultaneous if they are no more seconds apart."""
    return _SIMULTANEOUS * max(before.duration, after.duration) + math.ulp(dense(before).path.end)


def leaps(arcs: Sequence[Arc], commanded: Sequence[bool], periodic: bool) -> list[int]:
    """For each arc, the number of guarded events that end it at one instant; 0 for an arc that lies
    between two of those. ``commanded`` goes by the event at each arc's end."""
    count, longest = len(arcs), max(arcs, key=lambda arc: arc.duration)
    brief = [
        (periodic or 0 < k < count - 1)
        and not (commanded[k] or commanded[k - 1] or arc is longest)
        and arc.duration <= instant_between(arc, longest)
        for k, arc in enumerate(arcs)
    ]
    found = [1] * count
    for first in (k for k in range(count) if not brief[k]):
        inner: list[int] = []
        while brief[following := (first + len(inner) + 1) % count]:
            inner.append(following)
        if all(arcs[k].duration <= instant_between(arcs[first], arcs[following]) for k in inner):
            found[first] += len(inner)
            for k in inner:
                found[k] = 0
    return found


def lengths_to_extend_by(
    arcs: Sequence[Arc], commanded: Sequence[bool], leaps: Sequence[int]
) -> list[float]:
    """The arcs' durations. One that commands squeeze to almost nothing counts as the longest,
    since a plant may still spend a sample on it. One between simultaneous events counts as the
    longer of the arcs around them, which are each other's real neighbours."""
    longest = max(arc.duration for arc in arcs)
    lengths = [
        longest
        if arc.duration < _BRIEF * longest and (commanded[k] or commanded[k - 1])
        else arc.duration
        for k, arc in enumerate(arcs)
    ]
    for first, leap in enumerate(leaps):
        for k in range(first + 1, first + leap):
            lengths[k % len(arcs)] = max(lengths[first], lengths[(first + leap) % len(arcs)])
    return lengths
