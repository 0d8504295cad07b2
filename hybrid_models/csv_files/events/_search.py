"""The events that a file does not mark, found along the guards of one mode."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Indices, Mask
from ._course import Course, Courses, Found, Suspicion
from ._evidence import Evidence, weigh
from ._proposals import Proposals, guard_times, propose
from ._rest import rests
from ._rivals import Claim, without_rivals
from ._valleys import Profile, Valleys
from ._verdicts import ON_GUARD, Verdicts

_SMEAR = 2  # rows on either side of an event that a differenced speed spoils
_JOLT_ODDS = 3.0
_PLAIN_JOLT = 0.05  # of a state's size


def search(
    courses: Courses, course: Course, marked: list[Found]
) -> tuple[list[Found], list[Suspicion]]:
    """Besides those that are ``marked``; and the places where the rows leave a doubt."""
    claims, suspicions, resting = [], [], []
    for jump in course.guarded:
        if not course.rows.modes.words or jump.jump.target is course.mode:
            profile = Profile(course, jump)
            along = _Search(profile, courses[jump.jump.target], marked)
            along.take_exact()
            along.take_valleys()
            if jump.jump.target is course.mode:  # to one mode, all rows of another are a surprise
                along.take_jolts()
                entries, stays = rests(courses, profile, along.valleys, marked)
                resting += entries
                along.suspicions += stays
            claims += along.claims
            suspicions += along.suspicions
    events = without_rivals(claims)
    for entry, last in resting:
        events = [event for event in events if not entry.row <= event.row <= last] + [entry]
    return events, suspicions


class _Search:
    """Along one guard. Each pass looks only where those before it have found nothing."""

    def __init__(self, profile: Profile, target: Course, marked: list[Found]) -> None:
        self._profile, self._target, self._jump = profile, target, profile.jump
        self._taken = np.sort(np.array([event.row for event in marked], dtype=np.intp))
        self._due, self.valleys = profile.due(), profile.valleys()
        self.claims: list[Claim] = []
        self.suspicions: list[Suspicion] = []

    def take_exact(self) -> None:
        """Rows that obey the model settle an event by two of them, however far apart they are."""
        due = self._due[self._is_free(self._due - 1, self._due + 1)]
        proposals, evidence = self._weigh_alone(due, room=1)
        enabled = self._profile.course.guard(self._jump, proposals.times, evidence.before)[1]
        chosen = np.flatnonzero(evidence.exact & enabled)
        self._claim(proposals, evidence, dict.fromkeys(chosen.tolist()), np.zeros_like(due))

    def take_valleys(self) -> None:
        profile, valleys = self._profile, self.valleys
        free = self._is_free(valleys.first - _SMEAR, valleys.last + 1)
        crossing = valleys.crossing
        free &= (crossing < 0) | self._is_free(crossing - _SMEAR, crossing + _SMEAR)
        valleys = Valleys(*(part[free] for part in valleys))
        due = self._due[self._is_free(self._due - 1, self._due + 1)]
        proposals = propose(profile, self._target, valleys, due)
        k, times, groups, room, at_tip = proposals
        evidence = weigh(profile, self._target, k, times, room, 2 * groups + at_tip)
        verdicts, doubts = Verdicts(profile, valleys, proposals, evidence, len(self.claims)), {}
        floors = np.r_[valleys.widths(), np.zeros_like(due)][groups]
        # Off its guard, a jump is more likely to be the echo of another one.
        reaches = floors + _SMEAR + np.where(verdicts.away > ON_GUARD, 2 * evidence.reach, 0)
        for j, fires, doubt in verdicts:
            if fires:
                doubts[j] = doubt
            elif doubt:
                self._suspect(int(k[j]), int(reaches[j]), doubt)
        self._claim(proposals, evidence, doubts, reaches)

    def take_jolts(self) -> None:
        """Events that leave no valley, being too close together or too small beside the noise."""
        profile, jolts = self._profile, self._profile.course.jolts
        k = np.flatnonzero(jolts)
        peaks = (jolts[k] >= jolts[np.maximum(k - 1, 0)]) & (jolts[k] > jolts[k + 1])
        near = np.abs(profile.offsets(k)) <= ON_GUARD * profile.extent
        possible = np.isfinite(profile.values[k]) & (profile.t[k] < profile.t[k + 1])
        k = k[peaks & near & possible & self._is_free(k - _SMEAR, k + _SMEAR)]
        proposals, evidence = self._weigh_alone(k, room=2)
        shown = evidence.odds > _JOLT_ODDS
        chosen = dict.fromkeys(np.flatnonzero(shown).tolist())
        self._claim(proposals, evidence, chosen, np.full(len(k), _SMEAR))
        words = f"the state steps at the guard of jump {self._jump.jump.name!r}, unlike its reset."
        k = k[~shown & (jolts[k] > _PLAIN_JOLT)]
        for row in k[~profile.course.is_smear(k, self._taken)].tolist():
            self._suspect(row, 1, words)

    def _is_free(self, firsts: Indices, lasts: Indices) -> Mask:
        return np.searchsorted(self._taken, lasts, "right") == np.searchsorted(self._taken, firsts)

    def _weigh_alone(self, k: Indices, room: int) -> tuple[Proposals, Evidence]:
        times, each = guard_times(self._profile, k), np.arange(len(k))
        proposals = Proposals(k, times, each, np.full(len(k), room), np.zeros(len(k), dtype=bool))
        return proposals, weigh(self._profile, self._target, k, times, proposals.room, each)

    def _suspect(self, row: int, reach: int, words: str) -> None:
        words += " No event is placed; to have one, give it two rows at one time."
        self.suspicions.append(Suspicion(row + 1 - reach, row + 1 + reach, words))

    def _claim(
        self,
        proposals: Proposals,
        evidence: Evidence,
        doubts: dict[int, str | None],
        reaches: Indices,
    ) -> None:
        """The proposals that ``doubts`` has an entry for. A reach of 0 is for the exact."""
        profile, target, chosen = self._profile, self._target, np.fromiter(doubts, np.intp)
        k, times, before = proposals.rows[chosen], proposals.times[chosen], evidence.before[chosen]
        states = profile.course.reset(self._jump, times, before)
        after = np.hstack([states, target.points[k + 1, target.nx :]])
        flaws = np.abs(profile.offsets(k)) / (profile.extent or 1) + 1 / (1 + evidence.odds[chosen])
        reach = reaches[chosen].tolist()
        events = [
            Found(row, time, self._jump, target.mode, sides, doubt, exact=not rows)
            for row, time, sides, doubt, rows in zip(
                k.tolist(), times.tolist(), zip(before, after), doubts.values(), reach
            )
        ]
        self.claims += map(Claim, events, flaws.tolist(), reach, evidence.effect[chosen])
        self._taken = np.union1d(self._taken, k)
