"""Which of two modes the first rows of a log speak for."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from ...system import Mode
from ._course import Courses, Found, noise_of
from ._valleys import CLEAR, LAGS, MOST_HIDDEN

_OPENING = 4096  # rows
_LEAST = 1e-3  # of a state's size: a difference between two motions that counts
_BETTER = 3.0

Motion = tuple[Mode, list[Found]]  # its first mode, and its events


def opening_favours(courses: Courses, taken: Motion, rival: Motion) -> Mode | None:
    """The first mode of the motion that is clearly nearer to the rows, as soon as one is.

    The ``rival`` counts up to its first event, and the one that was ``taken`` shows the noise.
    """
    course, (other, events) = courses[taken[0]], rival
    count = min(len(course.t) - 1, _OPENING)
    own = _surprises(courses, taken, course.mode.state_names, count)
    hidden = np.array([[noise_of(column, lag) for column in own.T] for lag in LAGS])
    hidden[hidden > MOST_HIDDEN * course.sizes] = 0
    clear = CLEAR * np.maximum(course.noise, hidden.max(axis=0)) + _LEAST * course.sizes
    count = min(count, events[0].row + 1) if events else count
    theirs = _surprises(courses, rival, course.mode.state_names, count)
    drifts = np.cumsum([own[:count], theirs], axis=1) / clear
    drifts[..., ~np.isin(course.mode.state_names, other.state_names)] = 0
    ours, others = np.abs(drifts).max(axis=2, initial=0)
    apart = np.abs(drifts[0] - drifts[1]).max(axis=1, initial=0) > 1
    for row in np.flatnonzero(apart & ((ours > _BETTER * others) | (others > _BETTER * ours)))[:1]:
        return other if others[row] < ours[row] else course.mode
    return None


def _surprises(courses: Courses, motion: Motion, names: tuple[str, ...], count: int) -> Array:
    """Of the named states, after each of the first ``count`` rows; NaN where a mode lacks one."""
    mode, events = motion
    events = [event for event in events if event.row < count]
    found, start = np.full((count, len(names)), np.nan), 0
    for opening, closing in zip([None, *events], [*events, None]):
        course, end = (
            courses[opening.target if opening else mode],
            closing.row if closing else count,
        )
        predicted = course.predicted[start:end].copy()
        if opening and start < end:  # its own interval
            t = np.array([opening.time])
            after = opening.sides[1] if opening.sides else course.points[start + 1]
            predicted[0] = course.ahead(t, course.t[start + 1] - t, after[None])[0]
        misses = course.points[start + 1 : end + 1] - predicted
        for state, name in enumerate(course.mode.state_names):
            if name in names:
                found[start:end, names.index(name)] = misses[:, state]
        start = end
    return found
