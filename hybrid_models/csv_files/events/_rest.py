"""Rows that lie on a guard, where the flow would not leave them: the events have died away."""

from __future__ import annotations

import copy

import numpy as np

from ...core.arrays import Array, Indices
from ...system import carried_states
from ._course import QUIET, Course, Courses, Found, Suspicion
from ._valleys import CLEAR, Profile, Valleys
from ._verdicts import ON_GUARD

_SLIGHT = 1e-4  # of a state's size
_LEAST_FALL = 1e-3  # of a guard's range
_BETTER = 5.0
_AROUND = np.arange(-2, 3)  # rows


def rests(
    courses: Courses, profile: Profile, valleys: Valleys, marked: list[Found]
) -> tuple[list[tuple[Found, int]], list[Suspicion]]:
    """The events into the jump's mode of rest, each with the last row on the guard; and a doubt
    for each other stay there."""
    course, jump = profile.course, profile.jump.jump
    if jump.rest is not None and profile.values is not profile.unmasked:
        profile = copy.copy(profile)  # at rest, a condition such as v < 0 holds only by chance
        profile.values = profile.unmasked
        valleys = profile.valleys()
    near = ON_GUARD * profile.extent
    wide = valleys.last - valleys.first > 2 * _AROUND.max()
    wide &= np.abs(profile.values[(valleys.first + valleys.last) // 2]) < near
    first, last, lingers = valleys.first[wide], valleys.last[wide], profile.lingers(valleys)[wide]
    middle = (first + last) // 2
    ends = _unhindered(profile, middle, last)
    falls = profile.values[middle] - ends - _LEAST_FALL * profile.extent
    held = falls > np.where(lingers, 2, 6) * CLEAR * profile.noise
    words = f"the rows stay at the guard of jump {jump.name!r}, and may hide more events."
    if jump.rest is not None:
        words += (
            f" If the motion is at rest from here, name mode {jump.rest.name!r} in a column called "
            "mode."
        )
    events, suspicions = [], []
    deep = (ends < -near) & (lingers | held)
    for j in np.flatnonzero(held | deep).tolist():
        event, start, row = None, int(first[j]), int(middle[j])
        if held[j] and jump.rest is not None and not course.rows.modes.words:
            after = max([start, *(e.row + 1 for e in marked if e.row <= last[j])])
            event = _entry(profile, courses[jump.rest], after, row) if after < row else None
        if event:
            events.append((event, int(last[j])))
        elif deep[j]:
            suspicions.append(Suspicion(row, row, words, start))
    return events, suspicions


def _unhindered(profile: Profile, middle: Indices, last: Indices) -> Array:
    """The guard at rows ``last``, had the flow gone on from the ``middle``. Of a few starts the
    highest counts, so that noise in a speed makes no fall."""
    course, k = profile.course, (middle[:, None] + _AROUND).ravel()
    t, later = profile.t[k], profile.t[last].repeat(len(_AROUND))
    ends = course.guard(profile.jump, later, course.ahead(t, later - t, course.points[k]))[0]
    return np.asarray(ends.reshape(-1, len(_AROUND)).max(axis=1))


def _entry(profile: Profile, rest: Course, first: int, middle: int) -> Found | None:
    """At the row from which the flow of ``rest`` holds, if it clearly does up to the ``middle``."""
    source, k = profile.course, np.arange(first, middle)
    # A speed can still show bounces that are too low for the guard to.
    surprises = np.abs(rest.surprises(k))
    calm = (surprises <= CLEAR * rest.noise / rest.sizes + _SLIGHT).all(axis=1)
    stays = np.convolve(calm, np.ones(QUIET))[QUIET - 1 :] == QUIET
    if not stays.any():
        return None
    k = k[stays.argmax() :]
    resting, moving = (np.abs(course.surprises(k).sum(axis=0)).max() for course in (rest, source))
    if not moving > _BETTER * resting:
        return None
    row = int(k[0])
    before = source.points[row]
    after = np.r_[before[carried_states(source.mode, rest.mode)], rest.points[row, rest.nx :]]
    return Found(row, float(source.t[row]), profile.jump, rest.mode, (before, after))
