"""The times at which a jump may have fired: where its guard is zero, and where it turns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ._course import Course
from ._valleys import Profile, Valleys


class Proposals(NamedTuple):
    """Events after ``rows``. Those of one group stand for one event, at different times."""

    rows: Indices
    times: Array
    groups: Indices  # a valley's number, or a higher one
    room: Indices
    at_tip: Mask


def guard_times(profile: Profile, k: Indices) -> Array:
    """When the flow from each row meets the guard, kept between that row and the next."""
    course, jump, t = profile.course, profile.jump, profile.t
    lapses = course.lapse_to_guard(jump, t[k], t[k + 1] - t[k], course.points[k])
    return np.minimum(t[k] + lapses, t[k + 1])


def propose(profile: Profile, target: Course, valleys: Valleys, due: Indices) -> Proposals:
    """For each valley; and for each row that is ``due``, as part of a valley or alone."""
    t = profile.t
    lowest, first, last, crossing, roughest, room = valleys
    count = len(lowest)
    turns = (crossing < 0) | (not _passes_through(profile, target, crossing[crossing >= 0]))
    owners = np.arange(count, count + len(due))
    for start, stop in ((crossing, crossing), (first, last)):
        real = np.flatnonzero(start >= 0)
        if len(real):
            nearest = real[np.maximum(np.searchsorted(start[real] - 3, due, "right") - 1, 0)]
            inside = (start[nearest] - 3 <= due) & (due <= stop[nearest] + 2)
            owners[inside] = nearest[inside]
    # On a floor that lingers, only its start is a place for an event, or a row that stands out.
    lingers = profile.lingers(valleys)
    lowest, end = np.where(lingers, first, [lowest, last])
    jolted = profile.course.jolts[roughest] > 0
    roughest = np.where(lingers & ~jolted, first, roughest)
    at_floor = [np.where(turns, rows, -1) for rows in (lowest - 1, lowest, end, roughest)]
    k = np.concatenate([due, crossing, *at_floor])
    groups = np.concatenate([owners, np.tile(np.arange(count), 5)])
    usable = (k >= 0) & (k < len(t) - 1)
    groups, k = np.divmod(np.unique(groups[usable] * len(t) + k[usable]), len(t))
    groups, k = groups[t[k] < t[k + 1]], k[t[k] < t[k + 1]]
    times = guard_times(profile, k)

    tips, noisy = profile.tips(valleys), profile.is_noisy(valleys)
    blunt = np.isnan(tips) & noisy & ~lingers
    tips[blunt] = (t[first] + t[last])[blunt] / 2
    # The guard's zero is the more exact of the two, where they agree.
    errors = np.r_[np.where(noisy, 0, profile.tip_errors(lowest)), np.zeros(len(due))]
    apart = np.abs(times - np.r_[tips, np.zeros(len(due))][groups])
    agree = (apart < errors[groups]) & np.isin(k, due)
    tips[groups[agree]] = times[agree]
    tipped = np.flatnonzero(turns & (tips > t[0]))
    groups = np.r_[groups, tipped]
    return Proposals(
        np.r_[k, np.searchsorted(t, tips[tipped]) - 1],
        np.r_[times, tips[tipped]],
        groups,
        np.r_[room, np.ones(len(due), dtype=np.intp)][groups],
        np.arange(len(groups)) >= len(k),
    )


def _passes_through(profile: Profile, target: Course, crossings: Indices) -> bool:
    """Whether the guard goes on falling after the jump, as in a soft contact.

    The valley is then no sign of the event's time.
    """
    source, jump, names = profile.course, profile.jump, target.mode.state_names
    if not set(source.mode.state_names) <= set(names):
        return True
    k = np.maximum(crossings - 1, 0)
    t, h, points = source.t[k], np.diff(source.t)[k], source.points[k]
    after = np.hstack([source.reset(jump, t, points), target.points[crossings + 1, target.nx :]])
    order = [names.index(name) for name in source.mode.state_names]
    (now, enabled), (soon, _) = (
        source.guard(jump, when, np.hstack([x[:, order], points[:, source.nx :]]))
        for when, x in ((t, after), (t + h, target.ahead(t, h, after)))
    )
    stays = now <= profile.unmasked[k] + np.abs(profile.travel[k])
    return bool(2 * np.sum(enabled & stays & (soon < now)) > len(k))
