"""Two rows at one time: an event, a step of the input, a doubled row, or a clock that stuck."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...errors import FileFormatError
from ...system import JumpModel
from ..tables import Doubt, Rows
from ._course import Course, Courses, Found, Suspicion
from ._dynamics import gaps
from ._marked import allowed_jumps

_SAME = 1e-9
_DUE = 0.01  # of an interval, before the guard
_NEAR = 0.05  # of a guard's range
_NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])
_MOST_STUCK = 0.2  # of the rows


def without_stuck_stamps(courses: Courses) -> tuple[Rows, list[Doubt]]:
    """Leaves out each row that moved on as rows do, while its stamp stayed that of a neighbour."""
    rows = courses.rows
    k = np.flatnonzero(np.diff(rows.t) == 0)
    k = k[~_is_marked(rows, k)]
    if not len(k):
        return rows, []
    every = [courses[mode] for mode in courses.system.modes]
    k = k[np.any([_has_moved(course, k) & course.known[k] for course in every], axis=0)]
    k = k[np.any([_is_ordinary_step(course, k) for course in every], axis=0)]
    for course in every:
        for jump in course.guarded + course.commanded:
            k = k[~_explains(courses, course, jump, k)]
    if len(k) > max(2, _MOST_STUCK * len(rows.t)):
        raise FileFormatError(
            f"Lines {rows.lines[k[0]]} and {rows.lines[k[0] + 1]} of {rows.path} both have the "
            f"time {rows.t[k[0]]:.13g} although the motion goes on, and so do {len(k) - 1} more "
            "pairs. The clock is coarser than the rows: write the time with more digits."
        )
    # A stamp that came too early leaves a long interval after it, and one too late before it.
    since = rows.t[k] - rows.t[np.maximum(np.searchsorted(rows.t, rows.t[k]) - 1, 0)]
    later = np.searchsorted(rows.t, rows.t[k], "right")
    until = rows.t[np.minimum(later, len(rows.t) - 1)] - rows.t[k]
    wrong = np.where((since > until) & (since > 1.5 * rows.usual_interval()), k, k + 1)
    kept = np.ones(len(rows.t), dtype=bool)
    kept[wrong] = False
    doubts = [
        rows.doubt(
            row,
            f"line {rows.lines[2 * first + 1 - row]} has the same time, but the state moves on and "
            "no jump explains it. The row is left out; correct its time to keep it.",
        )
        for first, row in zip(k, wrong)
    ]
    return rows.only(kept) if doubts else rows, doubts


def events_at_repeats(courses: Courses, course: Course) -> tuple[list[Found], list[Suspicion]]:
    """Each with the jump that fits best; and the steps of the state that no jump fits."""
    rows = course.rows
    k = np.flatnonzero((np.diff(rows.t) == 0) & course.known[:-1])
    marked, moved = _is_marked(rows, k), _has_moved(course, k)
    best = np.full(len(k), np.nan)
    found: dict[int, Found] = {}
    for jump, target, allowed in allowed_jumps(course, k):
        value, rate, enabled = course.reading(jump, rows.t[k], course.points[k])
        after, miss = course.reset(jump, rows.t[k], course.points[k]), np.zeros(len(k))
        if after.shape[1] == target.nx:
            miss = gaps(after, courses[target].points[k + 1, : target.nx])
        due = (enabled > 0) & _is_due(rows, value, rate) & (miss < 1e-3)
        # Where jumps are named, a repeat that names none and moves nothing is an input's step.
        fires = marked | (due & ~(rows.jumps.codes >= 0).any())
        if jump.commanded:  # it fits at any time, but less well than a guard that is due
            fires, away = fires | moved, np.full(len(k), _DUE * _interval(rows))
        else:
            if (moved & ~fires).any():
                plausible = _is_near(course, jump, k) | _reset_fits(courses, course, jump, k)
                fires = fires | (moved & plausible)
            away = np.abs(value) / (np.abs(rate) + 1e-9)
        score = np.nan_to_num(miss + away, nan=np.inf, posinf=np.inf)
        better = allowed & fires & ~(score >= best)
        best[better] = score[better]
        found |= {row: Found(row, float(rows.t[row]), jump, target) for row in k[better].tolist()}
    return list(found.values()), list(_unexplained(course, k[moved & ~marked & np.isnan(best)]))


def _unexplained(course: Course, k: Indices) -> Iterator[Suspicion]:
    rows, name = course.rows, course.mode.name
    why = f"no jump of mode {name!r} is near its guard or has such a reset"
    for row in k[course.known[k + 1]].tolist():
        words = (
            f"The state jumps on line {rows.lines[row + 1]} of {rows.path}, at the time of the row "
            f"before, but {why if course.guarded else f'no jump leaves mode {name!r}'}. Correct "
            "the time, or name the jump in a column called jump."
        )
        yield Suspicion(row, row, words)


def _interval(rows: Rows) -> float:
    return float((rows.t[-1] - rows.t[0]) / len(rows.t))


def _is_marked(rows: Rows, k: Indices) -> Mask:
    return (rows.modes.codes[k] != rows.modes.codes[k + 1]) | (rows.jumps.codes[k + 1] >= 0)


def _has_moved(course: Course, k: Indices) -> Mask:
    return gaps(course.points[k, : course.nx], course.points[k + 1, : course.nx]) > _SAME


def _is_due(rows: Rows, value: Array, rate: Array) -> Mask:
    return (rate < 0) & (np.abs(value) <= _DUE * _interval(rows) * -rate)


def _is_ordinary_step(course: Course, k: Indices) -> Mask:
    """Whether the states move, and none by much more than between the rows around."""
    x = course.points[:, : course.nx]
    around = np.clip(k[:, None] + _NEIGHBOURS, 0, len(x) - 2)
    steps = np.where((around == k[:, None])[..., None], 0, np.abs(x[around + 1] - x[around]))
    usual = 3 * np.nan_to_num(steps).max(axis=1) + 0.01 * course.sizes
    return _has_moved(course, k) & (np.abs(x[k + 1] - x[k]) <= usual).all(axis=1)


def _explains(courses: Courses, course: Course, jump: JumpModel, k: Indices) -> Mask:
    fits = _reset_fits(courses, course, jump, k)
    if jump.commanded:
        return fits
    value, rate, _ = course.reading(jump, course.t[k], course.points[k])
    return _is_due(course.rows, value, rate) | (fits & _is_near(course, jump, k))


def _is_near(course: Course, jump: JumpModel, k: Indices) -> Mask:
    value, rate, _ = course.reading(jump, course.t[k], course.points[k])
    values = course.guard(jump, course.t, course.points)[0]
    values = values[np.isfinite(values)]
    extent = np.ptp(values) if len(values) else 0.0
    return np.abs(value) <= _NEAR * extent + np.abs(rate) * _interval(course.rows)


def _reset_fits(courses: Courses, course: Course, jump: JumpModel, k: Indices) -> Mask:
    """Whether the reset comes clearly closer to the next row than staying put does."""
    target = courses[jump.jump.target]
    before, after = course.points[k], target.points[k + 1, : target.nx]
    miss = np.abs((course.reset(jump, course.t[k], before) - after) / target.sizes).max(axis=1)
    move = np.abs((course.points[k + 1] - before)[:, : course.nx] / course.sizes).max(axis=1)
    return np.asarray(miss < 0.5 * np.nan_to_num(move, nan=1.0))
