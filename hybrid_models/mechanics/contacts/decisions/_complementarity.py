"""Which contacts close, stick and slide: no pull, no penetration, and friction in its cone.

The same search serves forces and accelerations, and impulses and velocities. It tries patterns of
statuses, each time changing what the last one got wrong, and then the rest.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ....core.arrays import Array
from ..laws import (
    BACKWARD,
    CLOSED,
    FORWARD,
    OPEN,
    SLIDING,
    SLIPPING,
    STRAINED,
    Grip,
    NumericLaw,
    Part,
    Status,
    safest_share,
)

MOST_TRIALS = 3000
_MOST_RIVALS = 16  # patterns, up to which all are tried for a second solution
_INCONSISTENT = 1e3  # tolerances, by which redundant rows may disagree
_DIFFERENT = 1e4  # tolerances, between two motions

Choice: TypeAlias = tuple[Status, ...]  # for the island's contacts


class Miss(NamedTuple):
    """By how many tolerances the island's contact at ``place`` is wrong; what may do better."""

    amount: float
    place: int
    better: Status


class Trial(NamedTuple):
    """λ and w = W λ + b on all rows."""

    choice: Choice
    forces: Array
    motion: Array
    misses: list[Miss]

    @property
    def worst(self) -> float:
        return max((miss.amount for miss in self.misses), default=0.0)


class Problem:
    """``options`` has what each of the ``contacts`` may do, the tightest first. Forces times √W
    and motions over √W have one unit, and less than ``tolerance`` of that is none."""

    def __init__(
        self, law: NumericLaw, contacts: Sequence[int], options: Sequence[Choice], tolerance: float
    ) -> None:
        self.law, self.contacts, self.options = law, contacts, options
        self._places = [law.layout.places[i] for i in contacts]
        self._roots = [math.sqrt(law.coupling[p.normal, p.normal]) or 1e-150 for p in self._places]
        self._tolerance = tolerance or 1e-300
        self._trials: dict[Choice, Trial] = {}

    def part(self, choice: Choice) -> Part:
        return tuple(pair for pair in zip(self.contacts, choice) if pair[1] is not OPEN)

    def solutions(self, guess: Choice) -> Iterator[Trial]:
        """The first has as many contacts closed and stuck as the search finds possible."""
        tightest = tuple(options[0] for options in self.options)
        allowed = tuple(s if s in o else o[0] for s, o in zip(guess, self.options))
        waiting = [(-2, 0.0, 0, tightest), (-1, 0.0, 1, allowed)]
        seen: set[Choice] = set()
        order = itertools.count(2)
        while waiting and len(seen) < MOST_TRIALS:
            if (choice := heapq.heappop(waiting)[-1]) in seen:
                continue
            seen.add(choice)
            trial = self.trial(choice)
            if not trial.misses:
                yield self._sliding_instead(trial) or trial
            for tier, other in self._neighbours(trial):
                if other not in seen:
                    heapq.heappush(waiting, (tier, float(len(trial.misses)), next(order), other))

    def _sliding_instead(self, trial: Trial) -> Trial | None:
        """A search may hold a load by a preload that nothing has caused, as across a groove."""
        if STRAINED not in trial.choice:
            return None
        sliding = self.trial(tuple(SLIDING if s is STRAINED else s for s in trial.choice))
        return None if sliding.misses else sliding

    def _neighbours(self, trial: Trial) -> Iterator[tuple[int, Choice]]:
        choice = unstrained(trial.choice)
        misses = [m for m in sorted(trial.misses, key=lambda m: -m.amount) if self._is_option(m)]
        yield 0, _with(choice, {miss.place: miss.better for miss in reversed(misses)})
        for miss in misses:
            yield 0, _with(choice, {miss.place: miss.better})
        for k, options in enumerate(self.options):
            for status in options:
                yield 1, _with(choice, {k: status})

    def _is_option(self, miss: Miss) -> bool:
        return miss.better in self.options[miss.place]

    def rivalled(self, found: Trial) -> list[int]:
        """The places of the contacts that lift or slip in another solution, and not in this one, or
        the other way round. Among many contacts, only near solutions are looked for.

        How redundant contacts share a load does not count."""
        others: list[Choice]
        if math.prod(map(len, self.options)) <= _MOST_RIVALS:
            others = list(itertools.product(*self.options))
        else:
            others = [other for tier, other in self._neighbours(found) if tier]
            others.append((OPEN,) * len(self.contacts))
        for trial in map(self.trial, others):
            if not trial.misses and trial is not found and STRAINED not in trial.choice:
                pairs = list(zip(self._moves(trial), self._moves(found)))
                idle = any(
                    (ours is OPEN) != (theirs is OPEN) and max(one[0], other[0]) <= 1
                    for ours, theirs, (one, other) in zip(trial.choice, found.choice, pairs)
                )
                differing = [k for k, pair in enumerate(pairs) if _are_opposed(*pair)]
                if differing and not idle:
                    return differing
        return []

    def _moves(self, trial: Trial) -> Iterator[Array]:
        """For each contact, in tolerances: how it lifts, and how it slips if it could stick."""
        for place, root, options in zip(self._places, self._roots, self.options):
            slips = trial.motion[place.tangents] * (CLOSED in options)
            yield (
                np.array([trial.motion[place.normal], np.linalg.norm(slips)])
                / root
                / self._tolerance
            )

    def trial(self, choice: Choice) -> Trial:
        if choice not in self._trials:
            with np.errstate(all="ignore"):
                self._trials[choice] = self._tried(choice)
        return self._trials[choice]

    def _tried(self, choice: Choice) -> Trial:
        law, part = self.law, self.part(choice)
        law.room = {}
        try:
            smallest = law.forces(part) if part else 0 * law.unheld
            forces = law.shared(part, smallest)[:, 0]
        except np.linalg.LinAlgError:
            smallest, forces = np.nan * law.unheld, np.nan * law.unheld[:, 0]
        motion = (law.coupling @ smallest + law.unheld)[:, 0]
        if not math.isfinite(motion.sum() + forces.sum()):
            return Trial(choice, forces, motion, [Miss(math.inf, 0, OPEN)] * len(choice))
        trial = Trial(choice, smallest[:, 0], motion, self._misses(choice, forces, motion))
        return self._strained(trial) or trial

    def _strained(self, trial: Trial) -> Trial | None:
        """The same motion with the load shared by search, if that mends it."""
        slips = any(m.better is SLIDING and trial.choice[m.place] is CLOSED for m in trial.misses)
        if not slips or any(status in SLIPPING for status in trial.choice):
            return None
        law, part = self.law, self.part(trial.choice)
        rows, forces = law.layout.held_rows(part), trial.forces.copy()
        if (basis := law.basis(part, rows)) is None or forces[rows[: len(part)]].sum() < 0:
            return None
        friction = np.array(law.friction)
        forces[rows] = safest_share(law.layout, part, forces[rows], basis, friction)[:-1]
        if self._misses(trial.choice, forces, trial.motion):
            return None
        spatial = [k for k, place in enumerate(self._places) if place.grip is Grip.SPATIAL]
        strained = {k: STRAINED for k in spatial if trial.choice[k] is CLOSED}
        return trial._replace(choice=_with(trial.choice, strained), misses=[])

    def _misses(self, choice: Choice, forces: Array, motion: Array) -> list[Miss]:
        misses, force, move = [], forces.tolist(), motion.tolist()
        for k, (i, status, place) in enumerate(zip(self.contacts, choice, self._places)):
            per_force, per_move = (
                self._roots[k] / self._tolerance,
                1 / self._roots[k] / self._tolerance,
            )
            normal, slips = force[place.normal], [move[row] for row in place.tangents]
            if status is OPEN:
                found = [
                    (
                        -move[place.normal] * per_move,
                        next(s for s in self.options[k] if s is not OPEN),
                    )
                ]
            else:
                disagreement = abs(move[place.normal]) * per_move / _INCONSISTENT
                found = [(max(-normal * per_force, disagreement), OPEN)]
            if status is CLOSED and slips:
                friction = [force[row] for row in place.tangents]
                excess = math.hypot(*friction) - self.law.friction[i] * normal
                creep = math.hypot(*slips) * per_move / _INCONSISTENT
                way = slips[0] if creep > 1 else -friction[0]
                better = SLIDING if place.grip is Grip.SPATIAL else FORWARD if way > 0 else BACKWARD
                found.append((max(excess * per_force * place.has_cone, creep), better))
            elif status in (FORWARD, BACKWARD) and CLOSED in self.options[k]:
                found.append((slips[0] * per_move * (1 if status is BACKWARD else -1), CLOSED))
            elif room := self.law.room.get(i, 0.0):
                found.append((2 + abs(room), CLOSED if normal > 0 else OPEN))
            misses += [Miss(amount, k, better) for amount, better in found if amount > 1][:1]
        return misses


def unstrained(choice: Choice) -> Choice:
    """As the search tries it. It finds out by itself whether a load has to be shared with care."""
    return tuple(CLOSED if status is STRAINED else status for status in choice)


def _are_opposed(one: Array, other: Array) -> bool:
    """Whether one lifts or slips clearly, and the other not at all."""
    if min(one[0], other[0]) > 1:
        return False
    return bool(((np.minimum(one, other) <= 1) & (np.maximum(one, other) > _DIFFERENT)).any())


def _with(choice: Choice, statuses: Mapping[int, Status]) -> Choice:
    return tuple(statuses.get(k, status) for k, status in enumerate(choice))
