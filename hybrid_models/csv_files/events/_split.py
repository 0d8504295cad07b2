"""The way through a file's rows: from a mode to its next event, and on in the mode after that."""

from __future__ import annotations

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ...core.arrays import Indices
from ...errors import FileFormatError
from ...system import HybridSystem, Mode
from ..tables import Doubt, Log, Rows
from ._course import Courses, Found, Suspicion
from ._doubts import grouped, unexplained_steps
from ._marked import marked_events
from ._misfit import contradictions, wrong_pace
from ._repeats import events_at_repeats, without_stuck_stamps
from ._search import search
from ._start import opening_favours
from ._unseen import Unseen

_BESIDE = 2  # rows


def find_events(
    system: HybridSystem, log: Log, first: Mode, first_is_known: bool
) -> tuple[Rows, list[Found], list[Doubt]]:
    """The rows that count, their events from the mode ``first`` on, and the doubts."""
    rows, doubts = without_stuck_stamps(Courses(system, log.rows))
    courses = Courses(system, rows)
    # A file that gives its events two rows and a name has said all there is.
    seeks = len(rows.t) > 1 and not (rows.jumps.codes[1:][np.diff(rows.t) == 0] >= 0).any()
    misfit = wrong_pace(courses, log.time_unit)
    if misfit and misfit.hides_events:
        return rows, _Splitter(courses, log.saved, seeks=False).events(first), [misfit.doubt]
    splitter = _Splitter(courses, log.saved, seeks)
    events = splitter.events(first)
    doubts += splitter.doubts(first, events)
    if misfit:
        doubts.append(misfit.doubt)
    elif not first_is_known and (start := splitter.other_start(first, events)):
        doubts += start
    elif not log.saved:
        doubts += contradictions(courses, first, events, log.time_unit)
    if seeks and not log.saved:
        doubts += Unseen(courses, first, events, doubts).doubts()
    return rows, events, grouped(doubts)


class _Outlook(NamedTuple):
    """What would happen along all the rows, wherever the motion were in one mode. In order."""

    events: list[Found]
    rows: list[int]
    faults: list[Suspicion]
    suspicions: list[Suspicion]


class _Splitter:
    """Each mode is examined once, along the whole file, so that an event costs next to nothing."""

    def __init__(self, courses: Courses, saved: bool, seeks: bool) -> None:
        self._courses, self._rows, self._saved = courses, courses.rows, saved
        self._outlooks: dict[Mode, _Outlook] = {}
        self._seeks = seeks

    def events(self, mode: Mode) -> list[Found]:
        """Of a motion that starts in ``mode``."""
        events: list[Found] = []
        start, place = 0, 0
        while True:
            outlook = self._outlook(mode)
            if not events or events[-1].jump.jump.source is not mode:
                place = bisect_left(outlook.rows, start)
            event = outlook.events[place] if place < len(outlook.events) else None
            end = len(self._rows.t) if event is None else event.row
            fault = bisect_left(outlook.faults, (start,))
            if fault < len(outlook.faults) and outlook.faults[fault].first <= end:
                raise FileFormatError(outlook.faults[fault].words)
            if event is None:
                return events
            events.append(event if event.row >= start else self._following(events[-1], event))
            mode, start, place = event.target, event.row + 1, place + 1

    def doubts(self, first: Mode, events: list[Found]) -> list[Doubt]:
        rows = [event.row for event in events]
        modes = [first, *(event.target for event in events)]
        doubts = [self._rows.doubt(event.row + 1, event.doubt) for event in events if event.doubt]
        for mode, outlook in self._outlooks.items():
            for start, end, words, row in outlook.suspicions:
                arc = bisect_left(rows, start - _BESIDE)
                if modes[arc] is mode and not (arc < len(rows) and rows[arc] <= end + _BESIDE):
                    doubts.append(
                        self._rows.doubt((start + end) // 2 if row is None else row, words)
                    )
        return doubts + self._unconfirmed(np.array(rows, dtype=np.intp))

    def other_start(self, first: Mode, events: list[Found]) -> list[Doubt]:
        """If the first rows follow another mode; or, where they fit both, if they show a jump into
        the ``first`` mode before any out of it."""
        end = events[0].row - _BESIDE if events else len(self._rows.t)
        jumps = self._courses.system.jumps
        rivals: list[Mode | None] = [jump.source for jump in jumps if jump.target is first]
        rivals += [
            mode for jump in jumps if jump.source is first for mode in (jump.target, jump.rest)
        ]
        for mode in dict.fromkeys(rivals):
            if mode is None or mode is first or not self._courses[mode].known[0]:
                continue
            if events and not any(jump.source is mode for jump in jumps):  # it has no way out
                continue
            own = self._outlook(mode).events[:1]
            favoured = opening_favours(self._courses, (first, events), (mode, own))
            advice = f"If it starts in {mode.name!r}, give mode={mode.name!r}."
            where = f"mode {first.name!r}, where the motion was taken to start. {advice}"
            if favoured is mode:
                words = f"the first rows fit mode {mode.name!r} better than {where}"
                return [self._rows.doubt(0, words)]
            for event in own if favoured is None else []:
                if event.target is first and _BESIDE < event.row < end and not event.doubt:
                    words = f"the rows show jump {event.jump.jump.name!r} into {where}"
                    return [self._rows.doubt(event.row + 1, words)]
        return []

    def _unconfirmed(self, event_rows: Indices) -> list[Doubt]:
        """Where the jump column first names a jump, and no event was found."""
        jumps = self._rows.jumps
        k = 1 + np.flatnonzero((jumps.codes[1:] >= 0) & (jumps.codes[1:] != jumps.codes[:-1]))
        nearby = np.searchsorted(event_rows, [k - 1 - _BESIDE, k + _BESIDE])
        words = "is named, but the rows do not show it. Give it two rows at one time."
        return [
            self._rows.doubt(row, f"jump {jumps.at(row)!r} {words}")
            for row in k[nearby[0] == nearby[1]]
        ]

    def _outlook(self, mode: Mode) -> _Outlook:
        if mode not in self._outlooks:
            course = self._courses[mode]
            suspicions: list[Suspicion] = []
            repeated, faults = events_at_repeats(self._courses, course)
            marked, more_faults = marked_events(self._courses, course)
            events = repeated + marked
            if self._seeks and course.guarded:
                found, suspicions = search(self._courses, course, events)
                events += found
                suspicions += [] if self._saved else unexplained_steps(course, events)
            events.sort(key=lambda event: (event.row, event.time))
            rows = [event.row for event in events]
            self._outlooks[mode] = _Outlook(events, rows, sorted(faults + more_faults), suspicions)
        return self._outlooks[mode]

    def _following(self, last: Found, event: Found) -> Found:
        """A second event between the same two rows goes on from the first."""
        assert last.sides is not None and event.sides is not None
        course, t = self._courses[last.target], np.array([last.time, event.time])
        before = course.ahead(t[:1], np.diff(t), last.sides[1][None])
        after = np.r_[course.reset(event.jump, t[1:], before)[0], event.sides[1][event.target.nx :]]
        return event._replace(sides=(before[0], after))
