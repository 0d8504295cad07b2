"""Events that a file marks between two rows, and their times.

The mark is a change of mode, a command's name, or the end of one mode's columns.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...system import JumpModel, Mode, is_commanded
from ._course import Course, Courses, Found, Suspicion
from ._dynamics import chunks, gaps

_GRID = np.linspace(1, 0, 17)
_PASSES = 7  # each narrows a command's time down eight times
_FAR = 0.25  # of a guard's range


def allowed_jumps(course: Course, k: Indices) -> Iterator[tuple[JumpModel, Mode, Mask]]:
    """Each jump and target, with the rows after ``k`` that allow it. Guarded ones come first."""
    modes, jumps = course.rows.modes.only(k + 1), course.rows.jumps.only(k + 1)
    for model in course.guarded + course.commanded:
        jump = model.jump
        named = (jumps.codes < 0) | jumps.are(jump.name)
        targets = [(jump.target, (modes.codes < 0) | modes.are(jump.target.name))]
        if jump.rest is not None:
            targets.append((jump.rest, modes.are(jump.rest.name)))
        for target, fits in targets:
            if (allowed := named & fits).any():
                yield model, target, allowed


def marked_events(courses: Courses, course: Course) -> tuple[list[Found], list[Suspicion]]:
    """Each with the jump that best explains the next row; and the marks that none explains."""
    rows = course.rows
    modes, jumps, apart = rows.modes, rows.jumps, course.apart
    changes = (modes.codes[1:] != modes.codes[:-1]) & ~modes.are(course.mode.name)[1:]
    certain = changes.copy()
    for command in filter(is_commanded, courses.system.jumps):
        certain |= jumps.are(command.name)[1:]
    k = np.flatnonzero(course.known[:-1] & apart & (certain | ~course.known[1:]))
    best, found = np.full(len(k), np.inf), {}
    for jump, target, allowed in allowed_jumps(course, k):
        if not certain[k].all():
            allowed &= certain[k] | (not jump.commanded and _is_in_reach(course, jump, k))
        if jump.reset.numel() != target.nx or not allowed.any():
            continue
        places = np.flatnonzero(allowed)
        at, following = k[places], courses[target]
        if jump.commanded:
            lapses = _lapses_to_command(course, following, jump, at)
        else:
            h = rows.t[at + 1] - rows.t[at]
            lapses = course.lapse_to_guard(jump, rows.t[at], h, course.points[at], len(_GRID) - 1)
        times, before, after, miss = _through(course, following, jump, at, lapses)
        for j in np.flatnonzero(miss < best[places]).tolist():
            best[places[j]], row = miss[j], int(at[j])
            found[row] = Found(row, float(times[j]), jump, target, (before[j], after[j]))
    named = ~apart & (jumps.codes[1:] >= 0)
    return list(found.values()), _faults(course, certain | named, changes, found)


def _faults(course: Course, marks: Mask, changes: Mask, found: dict[int, Found]) -> list[Suspicion]:
    rows, faults = course.rows, []
    k = np.flatnonzero(marks & course.known[:-1])
    possible = np.zeros(len(k), dtype=bool)
    for *_, allowed in allowed_jumps(course, k):
        possible |= allowed
    for row, has_jump in zip(k.tolist(), possible.tolist()):
        if not has_jump:
            words = (
                f"Line {rows.lines[row + 1]} of {rows.path} needs a jump from mode "
                f"{course.mode.name!r} to {rows.modes.at(row + 1) or course.mode.name!r} that this "
                "system does not have."
            )
        elif row not in found and rows.t[row] < rows.t[row + 1]:
            words = (
                f"{'The mode changes' if changes[row] else 'A jump is named'} on line "
                f"{rows.lines[row + 1]} of {rows.path}, but the cells around it lack the values "
                "that the jump needs."
            )
        else:
            continue
        faults.append(Suspicion(row, row, words))
    return faults


def _is_in_reach(course: Course, jump: JumpModel, k: Indices) -> Mask:
    values = course.guard(jump, course.t, course.points)[0]
    ahead = course.guard(jump, course.t[k + 1], course.predicted[k])[0]
    return np.asarray(ahead <= _FAR * np.ptp(values[course.known]) + np.abs(values[k] - ahead))


def _through(
    source: Course, target: Course, jump: JumpModel, k: Indices, lapses: Array
) -> tuple[Array, Array, Array, Array]:
    """A jump that long after rows ``k``: its times, its two sides, and the miss at the next row."""
    t, following = source.t, target.points[k + 1]
    times = np.minimum(t[k] + lapses, t[k + 1])
    before = source.ahead(t[k], lapses, source.points[k])
    after = np.hstack([source.reset(jump, times, before), following[:, target.nx :]])
    ends = target.ahead(times, t[k + 1] - t[k] - lapses, after)
    return times, before, after, gaps(ends, following)


def _lapses_to_command(source: Course, target: Course, jump: JumpModel, k: Indices) -> Array:
    """How long after each row the jump best explains the next; of equals, the latest."""
    found = np.empty(len(k))
    for part in chunks(len(k)):
        at = k[part]
        low, high, each = np.zeros(len(at)), source.t[at + 1] - source.t[at], np.arange(len(at))
        for _ in range(_PASSES):
            lapses = low[:, None] + (high - low)[:, None] * _GRID
            misses = _through(source, target, jump, at.repeat(len(_GRID)), lapses.ravel())[3]
            misses = misses.reshape(lapses.shape)
            best = np.argmax(misses <= misses.min(axis=1, keepdims=True) + 1e-14, axis=1)
            high, low = (lapses[each, np.clip(best + way, 0, len(_GRID) - 1)] for way in (-1, 1))
        found[part] = lapses[each, best]
    return found
