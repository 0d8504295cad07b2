"""For each valley of a guard: an event, an event with a doubt, a doubt alone, or nothing."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Indices, Mask
from ._evidence import Evidence
from ._proposals import Proposals
from ._valleys import CLEAR, Profile, Valleys

ON_GUARD, _FAR = 0.05, 0.25  # of the guard's range
_STRAY = 0.02  # likewise, from where the other events have it
_OUTLYING = 5.0  # deviations of the noise
_ENOUGH = 3  # events, to tell where a sensor has its zero
_LEANING, _SURE = 1.2, 10.0  # odds
_PLAIN_EFFECT = 0.05  # of a state's size
_CROWDED = 3  # rows of room
_LONG = 10  # usual intervals: a gap in the rows that could hide more than one event


class Verdict(NamedTuple):
    proposal: int
    fires: bool
    doubt: str | None


class Verdicts:
    """All arrays have an entry for each proposal. So many ``exact`` events are known already."""

    def __init__(
        self,
        profile: Profile,
        valleys: Valleys,
        proposals: Proposals,
        evidence: Evidence,
        exact: int,
    ) -> None:
        self._proposals, self._evidence, self._jump = proposals, evidence, profile.jump.jump
        k, groups = proposals.rows, proposals.groups
        in_valley = groups < len(valleys.lowest)

        def by_valley(holds: Mask) -> Mask:
            return np.r_[holds, False][np.minimum(groups, len(holds))]

        depth, intervals = -profile.values[valleys.lowest], np.diff(profile.t)
        crosses = np.isin(k, valleys.crossing) & by_valley(depth > CLEAR * profile.noise)
        at_end = by_valley(valleys.last == len(profile.t) - 1)
        self._offsets = profile.offsets(k)
        self.away = np.abs(self._offsets) / (profile.extent or 1.0)
        self._noisy = by_valley(profile.is_noisy(valleys))
        self._effects = np.abs(evidence.effect).max(axis=1)
        # A jump that changes nothing to be seen has only its guard to speak for it.
        self._unseen = crosses & ~evidence.visible & (evidence.odds > 0)
        self._in_gap = (
            intervals[k] > _LONG * profile.course.rows.usual_interval()
        ) & ~evidence.exact
        self._crowded = in_valley & (proposals.room <= _CROWDED) & (evidence.odds < _SURE)
        self._lingers = by_valley(profile.lingers(valleys))

        leans = (evidence.odds > _LEANING) & (self._effects > _PLAIN_EFFECT)
        odd = (evidence.held_back | leans) & (self.away <= ON_GUARD)
        odd |= crosses & (at_end | by_valley(depth > ON_GUARD * profile.extent))
        odd |= proposals.at_tip & self._noisy & (self._offsets == 0) & ~at_end
        self._odd = np.isin(groups, groups[odd])  # not to be passed over in silence

        self._best = self._best_of_each_group()
        self._heights = np.fmin(profile.unmasked[k], profile.unmasked[k + 1])
        self._stray = self._is_stray(profile, exact)

    def _is_stray(self, profile: Profile, exact: int) -> Mask:
        """Whether the guard stays above its zero, as the other events show that for this sensor."""
        odds = self._evidence.odds
        shown = self._best[self._evidence.convinces[self._best]]
        if len(zeros := np.r_[np.zeros(exact), self._heights[shown]]) < _ENOUGH:
            return np.zeros(len(odds), dtype=bool)
        slack = max(_STRAY * profile.extent, _OUTLYING * profile.noise)
        lowest = self._heights - np.abs(profile.travel[self._proposals.rows])
        return np.asarray((lowest > np.median(zeros) + slack) & (odds < _SURE))

    def __iter__(self) -> Iterator[Verdict]:
        for j in self._best.tolist():
            fires, doubt = self._judge(j)
            if fires or doubt:
                yield Verdict(j, fires, doubt)

    def _best_of_each_group(self) -> Indices:
        """A tip is the best time, unless noise blurs it and two rows show most of the effect."""
        evidence, groups = self._evidence, self._proposals.groups
        greatest = np.zeros(groups.max(initial=0) + 1)
        np.fmax.at(greatest, groups, self._effects)
        sharp = (evidence.level == 0) & self._noisy & (self._effects > greatest[groups] / 2)
        tips = self._proposals.at_tip & evidence.convinces
        rank = np.select([sharp, tips], [-2, -1], evidence.level)
        order = np.lexsort((-evidence.odds, ~self._unseen, rank, groups))
        return order[np.diff(groups[order], prepend=-1) > 0]

    def _judge(self, j: int) -> tuple[bool, str | None]:
        jump, away = f"jump {self._jump.name!r}", self.away[j]
        convinces = np.isfinite(self._evidence.level[j])
        if self._stray[j] and self._evidence.odds[j] > _LEANING and (convinces or self._odd[j]):
            return False, (
                f"{jump} seems to fire, but its guard is {self._heights[j]:.3g} there, unlike at "
                "its other events."
            )
        if convinces and away > ON_GUARD:
            return away <= _FAR, (
                f"{jump} {'is taken' if away <= _FAR else 'seems'} to fire, but its guard is "
                f"{self._offsets[j]:.3g} there, not 0. Check the sensor's offset."
            )
        if convinces or self._unseen[j]:
            return True, self._reservation(j, jump)
        if not self._odd[j]:
            return False, None
        if self._evidence.odds[j] > _LEANING and away <= ON_GUARD:
            return True, f"{jump} is taken to fire, but the rows after it fit it poorly."
        return False, f"the rows reach the guard of {jump}, but do not show that jump."

    def _reservation(self, j: int, jump: str) -> str | None:
        if self._in_gap[j]:
            return f"rows are missing, and {jump} is taken to fire once among them."
        if self._lingers[j] and self._jump.target is self._jump.source:
            return f"the rows stay at the guard of {jump}, and may hide more events."
        if self._crowded[j]:
            return f"{jump} fires too often here for these rows to show each event."
        return None
