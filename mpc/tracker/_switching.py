"""Which extended arc the plant is compared with.

reference   ──── arc j ────────┊╌╌╌╌╌╌▶        ᾱ^a, kept by a late plant
                       ◀╌╌╌╌╌╌╌┊──── arc j + 1 ────
                ᾱ^p, taken by an early one      nominal event

Under every rule, only ``on_jump`` leads across a commanded event: its time is known, not guessed.
A plant stays on its arc until the last impact of a group, and meanwhile goes from stop to stop.
"""

from __future__ import annotations

import math
import warnings
from collections import Counter
from typing import NamedTuple

from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, HybridWarning, Jump, Mode
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_choice, as_positive
from hybrid_models.core.polynomials import clock_rounding
from hybrid_models.groups import ALOFT, Turn, has_contacts, is_scuff, routes_of
from hybrid_models.reference import BEFORE_EVENT, extended_arcs
from hybrid_models.simulation import AccumulatedName
from hybrid_models.system import is_commanded
from ocp import Gains

from ..errors import TrackingError
from ._metric import read_metric
from ._track import Track, echo_time
from ._undetected import nearness, refuse_without_detection

RULES = ("event", "nearest", "clock")


class Place(NamedTuple):
    """All that a follower remembers: its arc, the last jump, and the incidents so far."""

    arc: int
    offset: float
    last_time: float
    last_name: str
    incidents: Counter[str]
    at_event: bool
    stop: int = 0


class Follower:
    """The plant's place on the reference, and the ``incidents`` on the way.

    ``at_event``: it was reset at the time of a guarded event, and takes that event to be past
    unless the first state, or a report of the jump, shows otherwise. ``stop`` is its place in the
    arc's entry of ``routes``, and 0 unless it is between the impacts of a group.
    """

    def __init__(
        self, gains: Gains, rule: str, metric: ArrayLike | None, debounce: float | None
    ) -> None:
        self.gains, self.rule = gains, as_choice(rule, RULES, "switching")
        self.reference = reference = gains.reference
        self.debounce = None if debounce is None else as_positive(debounce, "debounce", True)
        self._arcs = extended_arcs(reference)
        self._arcs.extend_all()  # now, so that no step waits for an integration
        self.routes = routes_of(reference)
        if rule != "event":
            refuse_without_detection(gains, rule)
        if metric is not None and rule != "nearest":
            raise ArgumentError('metric= only has a meaning with switching="nearest".')
        self.metric = read_metric(gains, metric) if rule == "nearest" else None
        self.reset(reference.trajectory.t_span[0], None)

    def reset(self, t: float, arc: int | None) -> None:
        number = self._arcs.number_to_start(t) if arc is None else self._arcs.checked(arc)
        self._enter(number, 0.0)
        self.last_time, self.last_name = -math.inf, ""
        self.incidents: Counter[str] = Counter()
        self.at_event = arc is None and self._arcs.begins_by_guard(number, t)

    def _enter(self, arc: int, offset: float) -> None:
        """An arc between the events of a group stands for the reference's own stop there."""
        first, self.stop = self._before_group(arc), 0
        if first != arc and (route := self.routes[first % len(self._arcs)]) is not None:
            self.stop = route.nominal[arc - first]
        self.track = Track(self.gains, first, offset)

    def _before_group(self, arc: int) -> int:
        first = self._arcs.lasting(arc)
        route = self.routes[first % len(self._arcs)]
        return first if route is not None and route.leap > 1 else arc

    def take_side(self, t: float, x: Array) -> Track:
        """After a reset at an event, go back to the arc before it if ``x`` is still on that."""
        track = self.track
        if self._just_begun(t):
            share = self._arcs.way_back(track.arc).dot(x - track.signals(t)[: track.nx])
            if not BEFORE_EVENT[0] < share < BEFORE_EVENT[1]:
                return track
            self._enter(self._arcs.lasting(track.arc - 1), 0.0)
        self.at_event = False
        return self.track

    def _just_begun(self, t: float) -> bool:
        return t <= self.track.start + echo_time(self.track, self.reference) + self.track.rounding

    @property
    def place(self) -> Place:
        track, last = self.track, (self.last_time, self.last_name)
        return Place(
            track.arc, track.offset, *last, Counter(self.incidents), self.at_event, self.stop
        )

    @place.setter
    def place(self, place: Place) -> None:
        arc, offset, self.last_time, self.last_name, incidents, self.at_event, self.stop = place
        self.track, self.incidents = Track(self.gains, arc, offset), Counter(incidents)

    def flag(self, kind: str, words: str, depth: int = 4) -> str:
        """Count an incident, and warn of the first of its kind since the reset."""
        self.incidents[kind] += 1
        if self.incidents[kind] == 1:
            message = f"{words} The tracker's .incidents counts this as {kind!r}."
            warnings.warn(message, HybridWarning, stacklevel=depth)
        return kind

    def locate(self, t: float, x: Array) -> tuple[Track, int]:
        """The arc and the stop to use under the rules that need no detection."""
        track = self.track
        if self.rule == "clock":
            if (arc := self.nominal_arc(t)) != track.arc:
                self._enter(arc, 0.0)
        elif self.gains.dt is None:
            return self._nearest(t, x)
        # Switching is one-way and waits for the arc's second half, so it cannot chatter.
        elif track.event and track.command is None and t >= (track.start + track.end) / 2:
            nearer, self.stop = self._nearer(track, t, x)
            if nearer is not track:
                self._move(t, nearer.arc, track.event.jump.name)
        return self.track, self.stop

    def _nearest(self, t: float, x: Array) -> tuple[Track, int]:
        """Without memory: of the two arcs that meet at the nearest nominal event."""
        track = Track(self.gains, self.nominal_arc(t), 0.0)
        if t < (track.start + track.end) / 2:
            if not self._arcs.has(track.arc - 1):
                return track, 0
            before = Track(self.gains, self._before_group(track.arc - 1), 0.0)
            return (track, 0) if before.command else self._nearer(before, t, x, later=track)
        return self._nearer(track, t, x) if track.event and track.command is None else (track, 0)

    def _nearer(
        self, track: Track, t: float, x: Array, later: Track | None = None
    ) -> tuple[Track, int]:
        """Of that arc, with the stops of its group, and the next. If given, that wins a tie."""
        assert self.metric is not None
        following = later or Track(self.gains, track.arc + track.leap, track.offset)
        both = [
            nearness(track, self.routes[track.index], self.metric, t, x),
            nearness(following, None, self.metric, t, x),
        ]
        return min(both[:: -1 if later else 1], key=lambda each: each.distance)[1:]

    def nominal_arc(self, t: float) -> int:
        """The arc that the clock points to, as far as the commands so far allow."""
        arc = self._arcs.lasting(self.reference.arc_at(t), 1)
        return self._arcs.without_command(self.track.arc, arc)

    def next_command(self) -> tuple[float, str] | None:
        # Continuous feedback without detection has no present arc, only the last command.
        track = self.track if self.rule == "event" or self.gains.dt else self._awaiting_command()
        return None if track.command is None else (track.end, track.command)

    def _awaiting_command(self) -> Track:
        """The arc whose end the next commanded jump should be. Without detection it may lie
        beyond guarded events that the rule has yet to notice."""
        arc = None if self.rule == "event" else self._arcs.next_commanded(self.track.arc)
        return self.track if arc is None else Track(self.gains, arc, self.track.offset)

    def since_event(self, track: Track, t: float) -> float:
        """The time since the last event; the nominal one, under a rule that has no memory."""
        if self.rule == "event" or (self.rule == "nearest" and self.gains.dt is not None):
            return abs(t - self.last_time)
        return abs(t - track.start) if track.arc or self.reference.periodic else math.inf

    def on_jump(self, t: float, name: str) -> None:
        jump = self.reference.system.jump(name)
        commanded = is_commanded(jump)
        if self.rule != "event" and not commanded:
            return
        if self.at_event and self._just_begun(t):  # the event may have been still to come
            before = self._before_group(self.track.arc - 1)
            if (turn := self._turn(Track(self.gains, before, 0.0), 0, jump)) and turn.planned:
                self._enter(before, 0.0)
                self.at_event = False
        ending = self._awaiting_command() if commanded else self.track
        turn = self._turn(ending, self.stop, jump)
        if self.stop and isinstance(name, AccumulatedName):  # impacts that reopened each other
            rests = (
                jump.rest and jump.rest.name == self.reference.mode(ending.arc + ending.leap).name
            )
            turn, self.last_name = (Turn(leap=ending.leap), "") if rests else (turn, self.last_name)
        if turn is not None and turn.stop == ALOFT and (route := self.routes[ending.index]):
            near = t >= ending.end - echo_time(ending, self.reference)
            turn = turn._replace(stop=(len(route.stops) - 1) * near)
        if self._is_doubled(t, jump, ending, turn):
            self.incidents["doubled"] += 1
            return
        if turn is not None and turn.leap:
            self._move(t, ending.arc + turn.leap, jump.name)
        elif turn is not None and turn.stop != self.stop:
            self.stop, self.last_time, self.last_name = turn.stop, t, jump.name
        if turn is None or not turn.planned:
            words = f"Jump {jump.name!r} at t = {t:.6g} is not the next of the reference"
            if jump.target.name != self.mode.name and not has_contacts(self.reference.system):
                self._move(t, self._closest_arc(t, jump.target.name, words), jump.name)
            self.flag("unplanned", f"{words}; tracking goes on along arc {self.track.arc}.")

    @property
    def mode(self) -> Mode:
        route = self.routes[self.track.index] if self.stop else None
        return self.track.mode if route is None else route.stops[self.stop].mode

    def _turn(self, ending: Track, stop: int, jump: Jump) -> Turn | None:
        if (route := self.routes[ending.index]) is not None:
            return route.turn(stop, jump)
        planned = ending.event is not None and ending.event.jump.name == jump.name
        return Turn(leap=1) if planned else None

    def _is_doubled(self, t: float, jump: Jump, ending: Track, turn: Turn | None) -> bool:
        """By default a repeat of the last jump is an echo, or of any in the last one's group. On
        contacts, so is whatever comes that soon: a foot that has just left can touch again."""
        window, repeats = self.debounce, jump.name == self.last_name
        planned = turn is not None and turn.planned
        if planned and self.stop and not repeats:  # the second foot is no echo of the first
            return False
        if window is None:
            arc = self.track.arc
            arc = arc if self.stop or not self._arcs.has(arc - 1) else self._before_group(arc - 1)
            route = self.routes[arc % len(self._arcs)]
            alike = route is not None and {jump.name, self.last_name} <= route.names
            window = echo_time(self.track, self.reference) * (repeats or alike)
            if has_contacts(self.reference.system) and not self.stop and turn is not None:
                track = self.track
                if is_scuff(
                    t - self.last_time, t - track.start, track.end - track.start, track.event
                ):
                    return True
        doubled = abs(t - self.last_time) < window
        if planned and is_commanded(jump):  # only a repeat, well before its time, is an echo
            return doubled and repeats and t < ending.end - window - clock_rounding(t)
        return doubled

    def _move(self, t: float, arc: int, name: str) -> None:
        self._enter(arc, t - self.reference.span(arc)[0] if self.gains.restart_clock else 0.0)
        self.last_time, self.last_name, self.at_event = t, name, False

    def _closest_arc(self, t: float, mode: str, words: str) -> int:
        reference, count, here = self.reference, len(self._arcs), self.track.arc
        near = range(here - count, here + count + 1) if reference.periodic else range(count)
        arcs = [arc for arc in near if reference.mode(arc).name == mode]
        if not arcs:
            raise TrackingError(f"{words}, and leads to mode {mode!r}, which it never visits.")

        def distance(arc: int) -> float:
            start, end = reference.span(arc)
            return max(start - (t - self.track.offset), t - self.track.offset - end)

        return min(arcs, key=distance)
