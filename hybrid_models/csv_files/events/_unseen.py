"""Where the rows cannot show what happened: in a gap, within one interval, and at the very end."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...system import Mode
from ..tables import Doubt
from ._course import QUIET, Course, Courses, Found
from ._valleys import CLEAR, Profile

_GAP = 4.0  # usual intervals
_PARTS = 32  # of an interval, at whose ends a guard is read
_STRIDE = 0.25  # of a guard's range: in a longer step, the flow could pass the guard and return
_DEEP = 0.1  # likewise: no noise takes the flow this far behind it
_SHARP = 0.01  # of a state's size
_LAST_ROWS = 8


class Unseen:
    """The doubts about a motion with these ``events``, besides those that are ``raised``."""

    def __init__(
        self, courses: Courses, first: Mode, events: list[Found], raised: list[Doubt]
    ) -> None:
        self._courses, self._events = courses, events
        self._rows = rows = courses.rows
        self._modes = [first, *(event.target for event in events)]
        self._event_rows = np.array([event.row for event in events], dtype=np.intp)
        sharp = [_sharp_rows(courses[mode], events) for mode in set(self._modes)]
        self._blurred = np.setdiff1d(self._event_rows, np.concatenate(sharp))
        self._raised = np.sort(np.searchsorted(rows.lines, [doubt.line for doubt in raised]))
        self._usual = rows.usual_interval()
        self._gaps = np.flatnonzero(np.diff(rows.t) > _GAP * self._usual)

    def doubts(self) -> list[Doubt]:
        found: dict[int, str] = {}  # one guard is enough for an interval
        steps: list[tuple[int, str]] = []
        for course in (self._courses[mode] for mode in dict.fromkeys(self._modes)):
            for jump in course.guarded:
                profile = Profile(course, jump)
                found = dict(self._at_the_end(profile)) | found | dict(self._between(profile))
            steps += self._at_clock_steps(course)
        return [self._rows.doubt(row + 1, words) for row, words in [*found.items(), *steps]]

    def _eventless(self, mode: Mode, k: Indices) -> Indices:
        """Those of the intervals that the motion spends in the ``mode``."""
        own = np.array([each is mode for each in self._modes])
        return k[own[np.searchsorted(self._event_rows, k)] & ~np.isin(k, self._event_rows)]

    def _is_marked(self, profile: Profile) -> bool:
        """Whether a column of modes would show the jump."""
        return bool(self._rows.modes.words) and profile.jump.jump.target is not profile.course.mode

    def _at_clock_steps(self, course: Course) -> Iterator[tuple[int, str]]:
        for row in _clock_steps(course, self._eventless(course.mode, self._gaps), self._usual):
            words = (
                f"the time steps by {course.t[row + 1] - course.t[row]:.3g} s, but the states move "
                f"as in the usual {self._usual:.3g} s. If the clock was set, correct the times."
            )
            yield int(row), words

    def _between(self, profile: Profile) -> Iterator[tuple[int, str]]:
        mode, k = profile.course.mode, _suspects(profile, self._is_marked(profile))
        # Next to an event, a differenced speed or an offset sends the flow through the guard.
        k = self._eventless(mode, np.union1d(k[~_is_near(k, self._blurred)], self._gaps))
        last_of_row = {event.row: event for event in self._events}.values()
        entries = [event for event in last_of_row if event.target is mode and event.sides]
        k = _passed(profile, k, entries)
        for row in k[np.isin(k, self._gaps) | ~_is_near(k, self._raised)].tolist():
            words = (
                f"the flow meets the guard of jump {profile.jump.jump.name!r} between line "
                f"{self._rows.lines[row]} and this one, but the rows are too far apart to show "
                "what happens. Events may be missing there."
            )
            yield row, words

    def _at_the_end(self, profile: Profile) -> Iterator[tuple[int, str]]:
        if profile.course.mode is not self._modes[-1] or self._is_marked(profile):
            return
        for row in _reached_at_end(profile, self._events):
            if not (self._raised >= row - QUIET).any():
                words = (
                    f"the flow meets the guard of jump {profile.jump.jump.name!r}, and the file "
                    "ends too soon to show whether it fires. It is taken not to."
                )
                yield row, words


def _sharp_rows(course: Course, events: list[Found]) -> Indices:
    """Of the exact events into the mode whose next row obeys the model in every state."""
    exact = [event for event in events if event.exact and event.target is course.mode]
    k, t = np.array([e.row for e in exact], dtype=np.intp), np.array([e.time for e in exact])
    after = np.vstack([course.points[:0], *(event.sides[1] for event in exact if event.sides)])
    misses = (course.ahead(t, course.t[k + 1] - t, after) - course.points[k + 1])[:, : course.nx]
    return np.asarray(k[(np.abs(misses) < _SHARP * course.sizes).all(axis=1)])


def _is_near(k: Indices, rows: Indices) -> Mask:
    return np.searchsorted(rows, k + QUIET, "right") > np.searchsorted(rows, k - QUIET)


def _clear(profile: Profile) -> float:
    """Where most intervals hold an event, these pass for noise; hence the bound."""
    return min(CLEAR * profile.noise + 1e-3 * profile.extent, _DEEP * profile.extent)


def _clock_steps(course: Course, k: Indices, usual: float) -> Indices:
    """The gaps across which the states move no further than from any row to the next."""
    t, x = course.t, course.points[:, : course.nx]
    scale = CLEAR * course.noise + 0.01 * course.sizes

    def distance(a: Array, b: Array) -> Array:
        return np.asarray((np.abs(a - b)[:, : course.nx] / scale).max(axis=1, initial=0))

    as_stamped = distance(x[k + 1], course.predicted[k, : course.nx])
    brief = course.ahead(t[k], np.full(len(k), usual), course.points[k])[:, : course.nx]
    # A state that stands still beside the gap as well says nothing about the clock.
    h = t[k + 1] - t[k]
    earlier, later = np.minimum(np.searchsorted(t, [t[k] - h, t[k + 1] + h]), len(t) - 1)
    moves = np.fmax(distance(x[k], x[earlier]), distance(x[later], x[k + 1]))
    stepped = (as_stamped > 1) & (distance(x[k + 1], brief) < as_stamped / 5)
    return k[stepped & (moves > as_stamped / 3)]


def _suspects(profile: Profile, marked: bool) -> Indices:
    """Rows from which the flow or the rows go far, or the flow alone ends behind the guard.

    A mark may come some rows late, so for a jump that is ``marked`` only the former count.
    """
    g, travel, clear = profile.unmasked, profile.travel, _clear(profile)
    stride = _STRIDE * profile.extent + clear
    far = np.flatnonzero((np.abs(travel) > stride) | (g[:-1] > g[1:] + stride))
    k = np.flatnonzero(g[:-1] < travel)
    return far if marked else np.union1d(k[g[k + 1] - g[k] + travel[k] > clear], far)


def _passed(profile: Profile, k: Indices, entries: list[Found]) -> Indices:
    """The intervals in which the flow clearly passes the guard: from rows ``k``, or from one of the
    ``entries`` into its mode."""
    course, jump, clear = profile.course, profile.jump, _clear(profile)
    t = np.r_[course.t[k], [event.time for event in entries]]
    points = np.vstack([course.points[k], *(event.sides[1] for event in entries if event.sides)])
    # An event leaves the state on some guards. It has to get clear of them to meet them again.
    margins = [clear if event.exact else _DEEP * profile.extent for event in entries]
    margin = np.r_[np.zeros(len(k)), margins]
    k = np.r_[k, [event.row for event in entries]].astype(np.intp)
    h, start = (course.t[k + 1] - t) / _PARTS, course.guard(jump, t, points)[0]
    zero, above = np.minimum(start, 0), start > margin
    lowest, crossed = np.full(len(k), np.inf), np.zeros(len(k), dtype=bool)
    for part in range(_PARTS if len(k) else 0):
        points = course.ahead(t + part * h, h, points)
        value, enabled = course.guard(jump, t + (part + 1) * h, points)
        crossed |= above & (value < zero) & enabled
        above = (above & (value >= zero)) | (value > start)
        lowest[crossed] = np.fmin(lowest, value)[crossed]
    return k[lowest < zero - clear]


def _reached_at_end(profile: Profile, events: list[Found]) -> Iterator[int]:
    """The row, if any, from which the flow comes within the noise of the guard, near the end."""
    course, jump, g = profile.course, profile.jump, profile.unmasked
    zero = 0.0  # as the sensor has it
    if fired := [event for event in events if event.jump is jump and event.sides][-_LAST_ROWS:]:
        before = np.array([event.sides[0] for event in fired if event.sides])
        zero = float(np.median(course.guard(jump, np.array([e.time for e in fired]), before)[0]))
    start = events[-1].row + 1 if events else 0
    above = g[start:] > zero + CLEAR * profile.noise
    if not above.any():
        return
    descent = len(g) - 1 - int(above[::-1].argmax())
    k = np.arange(max(min(descent, len(g) - _LAST_ROWS), start + int(above.argmax())), len(g) - 1)
    reaches = (profile.travel[k] > 0) & (g[k] - profile.travel[k] < zero + profile.noise)
    for row in k[reaches & np.isfinite(profile.values[k])][:1].tolist():
        if not (g[row:] < zero - _STRIDE * profile.extent).any():  # else they show that it did not
            yield row
