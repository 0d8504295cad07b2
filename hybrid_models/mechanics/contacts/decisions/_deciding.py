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

from ....core.arrays import Array
from ..laws import (
    AT_EDGE,
    BY_FORCE,
    OPEN,
    SLIDING,
    STUCK,
    Act,
    Cause,
    Change,
    Grip,
    Pattern,
    Ranks,
    Status,
    as_part,
    causes,
    changed,
    closed,
)
from . import _paradoxes as paradoxes
from ._choosing import Heading, chosen, force_problem, just_after
from ._complementarity import Choice, Trial, unstrained
from ._impacts import TOLERANCE, impact
from ._instant import Instant

TOUCHING = 2.0  # noises of a gap; also the least hop
STOPPED = 3.0  # noises of a slip in space, at which it ends
_STARTED, _CREEPING = 12.0, 30.0  # likewise: at which it begins, and up to which it may still turn


class Decision(NamedTuple):
    """The state ``x`` in the mode ``target``. There is no ``change`` if nothing happens.

    ``struck``: the velocity jumps. ``accumulated``: bounces were cut short. ``doubts`` are for a
    warning.
    """

    target: Pattern
    x: Array
    change: Change | None
    struck: bool
    accumulated: bool
    doubts: list[str]


class Deciding:
    """One decision, about the islands that the ``cause`` is in or that something lands on.

    With no cause, or if it is ``timed``, about all. If ``alone``, nothing else lands. ``_v`` is the
    velocity as it is being changed, and ``_rates`` has its ċ, with zero for what is only noise.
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
        self._now = now = now if alone else now.placed(())
        self._q, self._v = now.x.reshape(2, -1).copy()
        self._as_held = cause is not None and cause.act not in AT_EDGE  # the state suits its mode
        self._rates = self._rates_before()
        near, approaching = now.gaps <= TOUCHING * now.gap_noise, self._rates[now.normals] < 0
        near &= ~(approaching & alone)
        if cause is not None and self._as_held:
            near[[cause.contact, *closed(source)]] = True
        self._landing: list[int] = np.flatnonzero(near & approaching).tolist()
        self._touching = set(np.flatnonzero(near).tolist())
        self._target = tuple(status if touches else OPEN for status, touches in zip(source, near))
        self._struck = False
        self._impulse: dict[int, Status] = {}  # on the islands that something lands on
        self._lossless = self._accumulated = False
        self._doubts: list[str] = []
        self._starts: dict[int, Array] = {}  # how the slips in space that begin now accelerate

    def _rates_before(self) -> Array:
        now, cause = self._now, self._cause
        rates = now.rates * (np.abs(now.rates) > now.rate_noise)
        ended = 0.0  # what is left of the slip in space that stops here; others end with it
        if cause is not None and (self._source[cause.contact], cause.act) == (SLIDING, Act.STOPS):
            ended = np.hypot(*now.rates[self._places[cause.contact].tangents])
        for i, place in enumerate(self._places):
            if place.grip is Grip.SPATIAL:
                slip, noise = now.rates[place.tangents], now.rate_noise[place.tangents]
                least = _CREEPING * max(np.hypot(*noise), ended)
                rates[place.tangents] = slip * (np.hypot(*slip) > least)
            if self._as_held and self._source[i] is not OPEN:
                rates[place.normal] = 0.0
                if self._source[i] in STUCK or cause == (i, Act.STOPS):
                    rates[place.tangents] = 0.0
        return rates

    def decision(self) -> Decision:
        now, cause = self._now, self._cause
        if cause is not None and cause.act is Act.JAMS:
            raise paradoxes.jammed(now, self._source, cause.contact)
        islands, everywhere = now.layout.islands(self._touching), self._timed or not self._as_held
        for island in islands:
            if not set(island).isdisjoint(self._landing):
                self._strike(island)
        after = self._moved() if self._struck else now
        for island in islands:
            if everywhere or (cause and cause.contact in island) or island[0] in self._impulse:
                self._choose(after, island)
        x = self._started(now.projected(as_part(self._target), self._v))
        flags = self._struck, self._accumulated
        return Decision(self._target, x, self._change(), *flags, self._doubts)

    def _moved(self) -> Instant:
        return self._now.at(np.concatenate([self._q, self._v]))

    def _old(self, contacts: Sequence[int]) -> Choice:
        return tuple(self._source[i] for i in contacts)

    def _strike(self, island: list[int]) -> None:
        now, rates = self._now, self._rates
        if (found := impact(now, rates, island, unstrained(self._old(island)))) is None:
            raise paradoxes.no_solution(now, island, "impulses")
        problem, trial, lossless = found
        self._doubts += paradoxes.ambiguities(now, problem, trial, "impulses")
        self._impulse |= zip(island, unstrained(trial.choice))
        self._struck, self._lossless = True, self._lossless or lossless
        self._v += now.mobility @ trial.forces
        change = now.coupling @ trial.forces
        noise = 10 * TOLERANCE * now.largest(rates, island) * np.sqrt(now.coupling.diagonal())
        rates += change
        rates[(change != 0) & (np.abs(rates) <= noise)] = 0.0
        rates[now.layout.stuck_rows(problem.part(trial.choice))] = 0.0

    def _choose(self, now: Instant, island: list[int]) -> None:
        """The mode on one island. Each round that does not settle it stills a contact."""
        while True:
            leaving = [i for i in island if self._rates[now.normals[i]] > 0]
            statuses, accelerations = dict.fromkeys(island, OPEN), now.unheld.copy()
            for group in now.layout.islands(set(island).difference(leaving)):
                trial = self._forces(now, group)
                statuses |= zip(group, trial.choice)
                accelerations += now.coupling @ trial.forces
            hops = [i for i in leaving if self._falls_back(i, accelerations)]
            stuck = [i for i in island if statuses[i] in STUCK]
            grips = self._rates[[row for i in stuck for row in self._places[i].tangents]].any()
            if not (hops or grips):
                self._target = changed(self._target, statuses.items())
                return
            self._accumulated = self._accumulated or bool(hops and self._impulse)
            self._struck = self._struck or bool(grips)
            stuck += [i for i in hops if self._places[i].grip is Grip.FULL]
            self._still([i for i in island if i in hops or i not in leaving], stuck)
            now = self._moved()

    def _forces(self, now: Instant, contacts: list[int]) -> Trial:
        cause, heading, old = self._cause, self._heading, self._old(contacts)
        if heading and cause and cause.act in BY_FORCE and cause.contact in contacts:
            problem = just_after(now, self._rates, contacts, old, cause.contact, heading)
        else:
            problem = force_problem(now, self._rates, contacts)
        trial = chosen(self._ranks, now, problem, old)
        self._doubts += paradoxes.ambiguities(now, problem, trial, "forces")
        for i, status in zip(contacts, trial.choice):
            self._starts.pop(i, None)
            if status is SLIDING and i not in problem.law.directions:
                self._starts[i] = trial.motion[self._places[i].tangents]
        return trial

    def _falls_back(self, contact: int, accelerations: Array) -> bool:
        """Whether its hop would be lost in the noise of its gap."""
        row, now = self._now.normals[contact], self._now
        room = TOUCHING * now.gap_noise[contact] - max(now.gaps[contact], 0.0) / 2
        return bool(self._rates[row] ** 2 <= -2 * accelerations[row] * room)

    def _still(self, resting: Sequence[int], stuck: Sequence[int]) -> None:
        """Take the rates of those gaps and of those slips out of the velocity."""
        rows = [self._places[i].normal for i in resting]
        rows += [row for i in stuck for row in self._places[i].tangents]
        change = self._now.move(rows, -self._rates[rows])
        moved = self._now.jacobian @ change
        self._v += change
        self._rates += moved * (np.abs(moved) > 1e-6 * np.abs(moved).max())
        self._rates[np.abs(self._rates) <= 1e-6 * np.abs(moved)] = 0.0
        self._rates[rows] = 0.0

    def _started(self, x: Array) -> Array:
        """A slip in space has no direction until it has a size, so it is given the least."""
        if not self._starts:
            return x
        now, wanted = self._now.at(x), np.zeros(len(self._rates))
        tangents = {i: self._places[i].tangents for i in self._starts}
        sizes = np.array([np.hypot(*start) for start in self._starts.values()])
        noises = np.array([np.hypot(*now.rate_noise[rows]) for rows in tangents.values()])
        seconds = _STARTED * (noises / np.maximum(sizes, 1e-3 * sizes.max())).max()
        for i, start in self._starts.items():
            wanted[tangents[i]] = seconds * start - now.rates[tangents[i]]
        rows = [*now.layout.held_rows(as_part(self._target)), *chain(*tangents.values())]
        return x + np.concatenate([0 * self._v, now.move(rows, wanted[rows])])

    def _change(self) -> Change | None:
        source, target = self._source, self._target
        if source == target and not self._struck:
            return None
        cause = self._named_cause()
        impulse = changed(target, self._impulse.items())
        has_impulse = self._struck or cause.act is Act.LANDS
        return Change(source, target, cause, impulse if has_impulse else None, self._lossless)

    def _named_cause(self) -> Cause:
        """The one that the two modes suggest, for a short name, if its guard is at zero too."""
        source, fired = self._source, self._cause
        landings = [Cause(i, Act.LANDS) for i in self._landing if source[i] is OPEN]
        usual = causes(source, self._target)[:1]
        if fired is None:  # a state that a user gave; it may even be pushed into a closed contact
            lifts = (Cause(i, Act.LIFTS) for i in sorted(self._touching))
            return next(chain(landings, usual, lifts))
        for cause in usual * self._as_held:
            if cause in landings or (self._timed and not self._struck):
                return cause
            # A change of forces alone leaves the flow continuous, so no derivative needs its guard.
            if {cause.act, fired.act} <= {*BY_FORCE} or cause.act is fired.act is Act.STOPS:
                return cause
        return fired
