"""Whether the rows around a time speak for a jump there, or for none.

The mean of some rows before that time is carried across it twice, with the jump and without, and
both are compared with the mean of some rows after it. At level 0 these are the two nearest rows.
Each further level doubles the rows, which averages noise away, and the gap between them, which
steps over what differencing or a filter has smeared.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...system import JumpModel
from ._course import Course
from ._valleys import CLEAR, Profile

_CONVINCING = 2.0  # the miss without the jump, over that with it
_DECISIVE = 10.0
_EXACT = 100.0
_MOST_MISS = 0.5  # of a state's size: a jump that misses by more explains nothing


class Evidence(NamedTuple):
    """An entry for each proposed event."""

    level: Array  # the first that convinces; inf if none does
    odds: Array  # the miss without the jump over that with it, at the level where that is most
    before: Array  # the point before the event, as that level has it
    effect: Array  # what the jump changes there, in sizes of the states
    visible: Mask  # at some level, the jump makes more of a difference than noise does
    held_back: Mask  # the guard stops falling where the flow would take it further

    @property
    def convinces(self) -> Mask:
        return self.odds > _CONVINCING

    @property
    def reach(self) -> Indices:
        """How many rows on either side it took to convince."""
        return 2 ** np.nan_to_num(self.level, posinf=0).astype(np.intp)

    @property
    def exact(self) -> Mask:
        return (self.level == 0) & (self.odds > _EXACT)


class _Comparison(NamedTuple):
    odds: Array
    before: Array
    effect: Array
    visible: Mask
    plain_guard: Array  # at the later rows, had there been no jump
    seen_guard: Array


def weigh(
    profile: Profile,
    target: Course,
    k: Indices,
    times: Array,
    room: Indices,
    groups: Indices,
) -> Evidence:
    """For events at ``times``, after rows ``k``, from at most ``room`` rows on either side.

    Proposals of one group are rivals: a level after one is decisive, the others are let go.
    """
    source, count = profile.course, len(k)
    room = np.minimum(np.maximum(room, 1), np.minimum(k + 1, len(source.t) - 1 - k))
    found = Evidence(
        np.full(count, np.inf),
        np.zeros(count),
        np.full((count, source.points.shape[1]), np.nan),
        np.zeros((count, target.nx)),
        *np.zeros((2, count), dtype=bool),
    )
    moved_on = np.zeros(count, dtype=bool)
    settled = np.zeros(groups.max(initial=0) + 1, dtype=bool)
    open_, level = np.arange(count), 0
    while len(open_ := open_[room[open_] >= 2**level]):
        seen = _compare(source, target, profile.jump, k[open_], times[open_], level)
        better = seen.odds > found.odds[open_] * (1 + found.convinces[open_])  # near rows first
        for kept, new in zip(found[1:4], seen):
            kept[open_[better]] = new[better]
        found.level[open_[(seen.odds > _CONVINCING) & np.isinf(found.level[open_])]] = level
        found.visible[open_] |= seen.visible

        floor = profile.unmasked[k[open_]]
        if level:
            floor = np.fmin(floor, profile.unmasked[k[open_] + 1])
        clear = CLEAR * profile.noise + 1e-3 * profile.extent
        fell, rose = floor - seen.plain_guard, seen.seen_guard - floor
        missed = (fell > clear) & (rose > -fell / 2)
        found.held_back[open_] |= missed & ~moved_on[open_]
        moved_on[open_] |= (np.abs(rose) > clear) & (level > 0)

        done = settled[groups[open_]] | (found.odds[open_] > _DECISIVE)
        settled[groups[open_[done]]] = True
        open_, level = open_[~done], level + 1
    return found


def _compare(
    source: Course, target: Course, jump: JumpModel, k: Indices, times: Array, level: int
) -> _Comparison:
    gap = 2**level // 2
    offsets = np.arange(gap, 2**level)
    earlier, later = k[:, None] - offsets, k[:, None] + 1 + offsets
    start, end = ((source.t[rows] - times[:, None]).mean(axis=1) for rows in (earlier, later))
    between = np.arange(gap + (len(offsets) + 1) // 2)  # the rows whose inputs act on the way

    anchor = source.points[earlier].mean(axis=1)
    anchor[:, source.nx :] = source.points[k[:, None] - between, source.nx :].mean(axis=1)
    before = source.ahead(times + start, -start, anchor)
    plain = before.copy()
    if level:
        plain[:, source.nx :] = source.points[k[:, None] + 1 + between, source.nx :].mean(axis=1)
    plain = source.ahead(times, end, plain)
    before[:, source.nx :] = source.points[k, source.nx :]
    inputs = target.points[k[:, None] + 1 + between, target.nx :].mean(axis=1)
    if not level and target.mode.input_names == source.mode.input_names:
        inputs = source.points[k, source.nx :]
    jumped = target.ahead(times, end, np.hstack([source.reset(jump, times, before), inputs]))

    seen = source.points[later].mean(axis=1)
    without = (seen - plain)[:, : source.nx] / source.sizes
    with_jump = (target.points[later].mean(axis=1) - jumped)[:, : target.nx] / target.sizes
    noise = 3 * np.sqrt(2 / len(offsets)) * target.noise / target.sizes + 1e-10
    if set(source.mode.state_names) == set(target.mode.state_names):
        order = [source.mode.state_names.index(name) for name in target.mode.state_names]
        without = (without * source.sizes)[:, order] / target.sizes
        effect = without - with_jump
        visible = (np.abs(effect) > noise).any(axis=1)
        # A state counts as far as the jump bears on it, and less if it is noisy.
        weights = np.abs(effect) / (noise + 0.02) ** 2
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        misses = [(np.abs(miss) * weights).sum(axis=1) for miss in (without, with_jump)]
        floor = (noise * weights).sum(axis=1) + 1e-10
    else:
        effect, visible = np.ones_like(with_jump), np.ones(len(k), dtype=bool)
        misses = [np.abs(miss).max(axis=1) for miss in (without, with_jump)]
        floor = noise.max()
    if not level:  # no noise comes this close, whatever its estimate says
        floor = np.where(misses[1] < misses[0] / _EXACT**1.5, 1e-10, floor)
    fits = misses[1] < _MOST_MISS + floor
    odds = np.where(fits, np.nan_to_num((misses[0] + floor) / (misses[1] + floor)), 0.0)
    plain_guard, seen_guard = (source.guard(jump, times + end, at)[0] for at in (plain, seen))
    # Where the flow itself turns the guard round, the bend of the rows is no sign of a jump.
    value, rate, _ = source.reading(jump, times, before)
    rises = plain_guard > value if level else (rate > 0) & (plain_guard > value)
    odds = np.where(rises, np.minimum(odds, 1), odds)
    return _Comparison(odds, before, effect, visible, plain_guard, seen_guard)
