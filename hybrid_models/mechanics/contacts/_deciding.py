"""What the contacts do at an event: first the impulses, then the forces that choose the mode.

touching ─▶ impact ─▶ resting ─▶ forces ─▶ mode
                         ▲          │
                         └──────────┘  a hop too small to resolve closes its contact
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...errors import SimulationError
from . import _paradoxes as paradoxes
from ._complementarity import Choice, Problem, Trial
from ._impacts import TOLERANCE, impact
from ._instant import Instant
from ._layout import (
    BACKWARD,
    CLOSED,
    FORWARD,
    OPEN,
    SLIDING,
    STRAINED,
    STUCK,
    Grip,
    Pattern,
    as_part,
    changed,
    closed,
)
from ._names import BY_FORCE, Act, Cause, Change, causes
from ._ranks import Ranks

TOUCHING = 2.0  # noises of a gap; also the least hop
STOPPED = 3.0  # noises of a slip in space, at which it ends
_CREEPING = 30.0  # likewise, up to which it has no direction yet
_CLEARLY = 1e3  # tolerances by which the old mode fails, when the next is chosen
_LOOKS = 10.0 ** np.arange(-7, 1)  # shares of the heading


class Heading(NamedTuple):
    """How far (t, x, u) would go on in the old mode, over a time that suits the motion."""

    t: float
    x: Array
    u: Array


class Decision(NamedTuple):
    """The state ``x`` in the mode ``target``. There is no ``change`` if nothing happens.
    ``struck``: there was an impact. ``accumulated``: bounces were cut short. ``doubts`` are for
    a warning."""

    target: Pattern
    x: Array
    change: Change | None
    struck: bool
    accumulated: bool
    doubts: list[str]


class Deciding:
    """One decision, about the islands that the ``cause`` is in or that something lands on.

    With no cause, or if it is ``timed``, about all. If ``alone``, nothing else lands. A ``heading``
    tells a force that is just zero from one that is about to be negative.
    """

    def __init__(
        self,
        ranks: Ranks,
        now: Instant,
        source: Pattern,
        cause: Cause | None,
        timed: bool = False,
        heading: Heading | None = None,
        alone: bool = False,
    ) -> None:
        self._ranks, self._source, self._cause, self._timed = ranks, source, cause, timed
        self._places, self._heading = now.layout.places, heading
        self._target, self._impulse = source, dict(enumerate(source))
        self._struck = self._lossless = self._accumulated = False
        self._doubts: list[str] = []
        self._starts: dict[int, Array] = {}  # how the slips in space that begin now accelerate
        landed = [cause.contact] if cause is not None and cause.act is Act.LANDS else []
        self._now = now = now if alone else now.placed(())
        self._rates = self._rates_before()
        near = now.gaps <= TOUCHING * now.gap_noise
        self._closing = near & (self._rates[now.normals] < 0) & (not alone)
        self._closing[landed] = self._rates[now.normals][landed] < 0
        near &= ~(alone & (self._rates[now.normals] < 0))
        self._touching = {*np.flatnonzero(near).tolist(), *closed(source), *landed}
        self._v = now.x[len(now.x) // 2 :].copy()

    def _rates_before(self) -> Array:
        """With zero for what is only noise."""
        now, cause = self._now, self._cause
        rates = now.rates * (np.abs(now.rates) > now.rate_noise)
        ended = 0.0  # what is left of the slip in space that stops here; others end with it
        if cause is not None and (self._source[cause.contact], cause.act) == (SLIDING, Act.STOPS):
            ended = _CREEPING * np.hypot(*now.rates[self._places[cause.contact].tangents])
        for i, place in enumerate(self._places):
            if place.grip is Grip.SPATIAL:
                slip, noise = now.rates[place.tangents], now.rate_noise[place.tangents]
                least = max(_CREEPING * np.hypot(*noise), ended)
                rates[place.tangents] = slip * (np.hypot(*slip) > least)
            if cause is not None and self._source[i] is not OPEN:
                rates[place.normal] = 0.0
                if self._source[i] in STUCK or cause == (i, Act.STOPS):
                    rates[place.tangents] = 0.0
        return rates

    def decision(self) -> Decision:
        now, cause = self._now, self._cause
        if cause is not None and cause.act is Act.JAMS:
            raise paradoxes.jammed(now, self._source, cause.contact)
        everywhere, active = cause is None or self._timed, []
        self._target = tuple(s if i in self._touching else OPEN for i, s in enumerate(self._source))
        for island in now.layout.islands(self._touching):
            if self._closing[island].any():
                self._strike(island)
            elif not (everywhere or (cause is not None and cause.contact in island)):
                continue
            active.append(island)
        after = now.at(np.concatenate([now.x[: len(self._v)], self._v])) if self._struck else now
        for island in active:
            self._choose(after, island)
        x = now.projected(as_part(self._target), self._v)
        flags = self._struck, self._accumulated
        return Decision(self._target, self._started(x), self._change(), *flags, self._doubts)

    def _strike(self, island: list[int]) -> None:
        now, rates = self._now, self._rates
        if (found := impact(now, rates, island, self._choice(island))) is None:
            raise paradoxes.no_solution(now, island, "impulses")
        problem, trial, lossless = found
        self._look_for_rivals(problem, trial, "impulses")
        choice = (CLOSED if status is STRAINED else status for status in trial.choice)
        self._impulse |= dict(zip(island, choice))
        self._struck, self._lossless = True, self._lossless or lossless
        self._v += now.mobility @ trial.forces
        change = now.coupling @ trial.forces
        noise = 10 * TOLERANCE * now.largest(rates, island) * np.sqrt(now.coupling.diagonal())
        rates += change
        rates[(change != 0) & (np.abs(rates) <= noise)] = 0.0
        rates[now.layout.stuck_rows(problem.part(trial.choice))] = 0.0

    def _choice(self, contacts: Sequence[int]) -> Choice:
        return tuple(CLOSED if (s := self._source[i]) is STRAINED else s for i in contacts)

    def _choose(self, now: Instant, island: list[int]) -> None:
        """The mode on one island, by its forces."""
        while True:
            leaving = [i for i in island if self._rates[now.normals[i]] > 0]
            resting = [i for i in island if i not in leaving]
            statuses, accelerations = dict.fromkeys(island, OPEN), now.unheld.copy()
            for group in now.layout.islands(resting):
                trial = self._forces(now, group)
                statuses |= zip(group, trial.choice)
                accelerations += now.coupling @ trial.forces
            if not (captured := [i for i in leaving if self._falls_back(i, accelerations)]):
                self._target = changed(self._target, statuses.items())
                return
            now = self._capture(now, changed(self._source, statuses.items()), island, captured)

    def _falls_back(self, contact: int, accelerations: Array) -> bool:
        row, now = self._now.normals[contact], self._now
        room = TOUCHING * now.gap_noise[contact] - max(now.gaps[contact], 0.0) / 2
        return bool(self._rates[row] ** 2 <= -2 * accelerations[row] * room)

    def _capture(
        self, now: Instant, pattern: Pattern, island: list[int], hops: list[int]
    ) -> Instant:
        """End those hops, keeping still what was."""
        still = [i for i in island if i in hops or self._rates[now.normals[i]] <= 0]
        rows = [now.normals[i] for i in still]
        for i in still:
            tangents = self._places[i].tangents
            if self._places[i].grip is Grip.FULL or pattern[i] in STUCK:
                rows += tangents
        self._v += (change := now.move(rows, -self._rates[rows]))
        moved = now.jacobian @ change
        self._rates += moved * (np.abs(moved) > 1e-6 * np.abs(moved).max())
        self._rates[np.abs(self._rates) <= 1e-6 * np.abs(moved)] = self._rates[rows] = 0.0
        self._accumulated = self._accumulated or self._struck
        return now.at(np.concatenate([now.x[: len(self._v)], self._v]))

    def _forces(self, now: Instant, contacts: list[int]) -> Trial:
        problem, old = self._problem(now, contacts), self._choice(contacts)
        cause, heading = self._cause, self._heading
        if heading and cause and cause.act in BY_FORCE and cause.contact in contacts:
            for share in _LOOKS:
                if self._fails(problem, tuple(self._source[i] for i in contacts)):
                    break
                t, x, u = (share * change for change in heading)
                problem = self._problem(now.at(now.x + x, now.t + t, now.u + u), contacts)
        if (trial := self._fitting(problem, old)) is None:
            raise paradoxes.no_solution(now, contacts, "forces")
        self._look_for_rivals(problem, trial, "forces")
        for i, status in zip(contacts, trial.choice):
            self._starts.pop(i, None)
            if status is SLIDING and i not in problem.law.directions:
                self._starts[i] = trial.motion[self._places[i].tangents]
        return trial

    def _fails(self, problem: Problem, statuses: Choice) -> bool:
        trial = problem.trial(tuple(CLOSED if s is STRAINED else s for s in statuses))
        return trial.worst > _CLEARLY or (STRAINED in trial.choice and STRAINED not in statuses)

    def _problem(self, now: Instant, contacts: list[int]) -> Problem:
        options, directions = [], {}
        for i in contacts:
            place, slip = self._places[i], self._rates[self._places[i].tangents]
            if not (place.has_cone and slip.any()):
                options.append(place.statuses)
            elif place.grip is Grip.PLANAR:
                options.append((FORWARD if slip[0] > 0 else BACKWARD, OPEN))
            else:
                options.append((SLIDING, OPEN))
                directions[i] = slip[:, None] / np.hypot(*slip)
        tolerance = TOLERANCE * now.largest(now.loads, contacts)
        return Problem(now.law(now.unheld, directions), contacts, options, tolerance)

    def _fitting(self, problem: Problem, guess: Choice) -> Trial | None:
        """The first solution whose rows are as redundant as its mode's formulas suppose. If they
        are more so in this very pose, a mode with fewer contacts does better."""
        first = None
        for trial in problem.solutions(guess):
            first, surplus = first or trial, 0
            for part in self._now.layout.parts(
                changed((OPEN,) * len(self._places), problem.part(trial.choice))
            ):
                rows = self._now.layout.held_rows(part)
                basis = problem.law.basis(part, rows)
                here = len(rows) if basis is None else basis.shape[1]
                if here > (usual := self._ranks.span(part, rows).rank):
                    names = paradoxes.listed(self._now, [i for i, _ in part])
                    raise SimulationError(
                        f"At t = {self._now.t:.9g} {names} are independent, although they are "
                        "redundant in other poses. Declare a contact for each piece of the surface."
                    )
                surplus += usual - here
            if not surplus:
                return trial
        return first

    def _look_for_rivals(self, problem: Problem, found: Trial, kind: str) -> None:
        if not any(self._places[i].has_cone for i in problem.contacts):
            return
        differing = [(problem.contacts[k], problem.options[k]) for k in problem.rivalled(found)]
        if sliding := [i for i, options in differing if CLOSED not in options]:
            raise paradoxes.several_solutions(self._now, sliding)
        if wedged := [i for i, _ in differing if self._places[i].has_cone]:
            self._doubts.append(paradoxes.wedged(self._now, wedged, kind))

    def _started(self, x: Array) -> Array:
        """A slip in space has no direction until it has a size, so it is given the least."""
        if not self._starts:
            return x
        now, wanted = self._now, np.zeros(len(self._rates))
        tangents = {i: self._places[i].tangents for i in self._starts}
        speeds = {i: np.hypot(*start) for i, start in self._starts.items()}
        least = 1e-3 * max(speeds.values())
        seconds = max(
            np.hypot(*now.rate_noise[tangents[i]]) / max(speeds[i], least) for i in speeds
        )
        for i, start in self._starts.items():
            wanted[tangents[i]] = 4 * STOPPED * seconds * start - now.rates[tangents[i]] * (
                not self._struck
            )
        rows = [*now.layout.held_rows(as_part(self._target)), *chain(*tangents.values())]
        return x + np.concatenate([0 * self._v, now.move(rows, wanted[rows])])

    def _change(self) -> Change | None:
        source, target, cause = self._source, self._target, self._cause
        if source == target and not self._struck:
            return None
        impulse = None
        if self._struck:
            near = self._now.layout.islands(self._touching)
            struck = {i for island in near if self._closing[island].any() for i in island}
            impulse = tuple(self._impulse[i] if i in struck else s for i, s in enumerate(target))
        landing = [Cause(i, Act.LANDS) for i in np.flatnonzero(self._closing).tolist()]
        if not (usual := causes(source, target)[:1]) or not self._is_due(usual[0]):
            open_before = [each for each in landing if source[each.contact] is OPEN]
            usual = (
                [cause] if cause else open_before or usual or [Cause(landing[0].contact, Act.LIFTS)]
            )
        if impulse is None and usual[0].act is Act.LANDS:
            impulse = target  # of no size
        return Change(source, target, usual[0], impulse, self._lossless)

    def _is_due(self, other: Cause) -> bool:
        """Whether the jump could as well be put down to that cause, for a shorter name."""
        cause = self._cause
        if cause is None or other == cause or (self._timed and not self._struck):
            return True
        if other.act is Act.LANDS:
            return bool(self._closing[other.contact])
        # A change of forces alone leaves the flow continuous, so no derivative needs its guard.
        return other.act is cause.act or (other.act in BY_FORCE and cause.act in BY_FORCE)
