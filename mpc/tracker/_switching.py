"""Which extended arc the plant is compared with.

reference   ──── arc j ────────┊╌╌╌╌╌╌▶        ᾱ^a, kept by a late plant
                       ◀╌╌╌╌╌╌╌┊──── arc j + 1 ────
                ᾱ^p, taken by an early one      nominal event

Under every rule, only ``on_jump`` leads across a commanded event: its time is known, not guessed.
"""

from __future__ import annotations

import math
import warnings
from collections import Counter
from typing import NamedTuple

from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, HybridWarning, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_choice, as_positive
from hybrid_models.core.polynomials import clock_rounding
from hybrid_models.reference import BEFORE_EVENT, extended_arcs
from hybrid_models.system import is_commanded
from ocp import Gains

from ..errors import TrackingError
from ._metric import read_metric
from ._track import Track

RULES = ("event", "nearest", "clock")
_ECHO_SHARE = 0.1  # of the new arc's duration


class Place(NamedTuple):
    """All that a follower remembers: its arc, the last jump, and the incidents so far."""

    arc: int
    offset: float
    last_time: float
    last_name: str
    incidents: Counter[str]
    at_event: bool


class Follower:
    """The plant's place on the reference, and the ``incidents`` on the way.

    ``at_event``: it was reset at the time of a guarded event, and takes that event to be past
    unless the first state, or a report of the jump, shows otherwise.
    """

    def __init__(
        self, gains: Gains, rule: str, metric: ArrayLike | None, debounce: float | None
    ) -> None:
        self.gains, self.rule = gains, as_choice(rule, RULES, "switching")
        self.reference = reference = gains.reference
        self.debounce = None if debounce is None else as_positive(debounce, "debounce", True)
        self._arcs = extended_arcs(reference)
        self._arcs.extend_all()  # now, so that no step waits for an integration
        if rule != "event":
            _refuse_without_detection(gains, rule)
        if metric is not None and rule != "nearest":
            raise ArgumentError('metric= only has a meaning with switching="nearest".')
        self.metric = read_metric(gains, metric) if rule == "nearest" else None
        self.reset(reference.trajectory.t_span[0], None)

    def reset(self, t: float, arc: int | None) -> None:
        number = self._arcs.number_to_start(t) if arc is None else self._arcs.checked(arc)
        self.track = Track(self.gains, number, 0.0)
        self.last_time, self.last_name = -math.inf, ""
        self.incidents: Counter[str] = Counter()
        self.at_event = arc is None and self._arcs.begins_by_guard(number, t)

    def take_side(self, t: float, x: Array) -> Track:
        """After a reset at an event, go back to the arc before it if ``x`` is still on that."""
        track = self.track
        if self._just_begun(t):
            share = self._arcs.way_back(track.arc).dot(x - track.signals(t)[: track.nx])
            if not BEFORE_EVENT[0] < share < BEFORE_EVENT[1]:
                return track
            self.track = Track(self.gains, track.arc - 1, 0.0)
        self.at_event = False
        return self.track

    def _just_begun(self, t: float) -> bool:
        return t <= self.track.start + echo_time(self.track, self.reference) + self.track.rounding

    @property
    def place(self) -> Place:
        track, incidents = self.track, Counter(self.incidents)
        return Place(
            track.arc, track.offset, self.last_time, self.last_name, incidents, self.at_event
        )

    @place.setter
    def place(self, place: Place) -> None:
        arc, offset, self.last_time, self.last_name, incidents, self.at_event = place
        self.track, self.incidents = Track(self.gains, arc, offset), Counter(incidents)

    def flag(self, kind: str, words: str) -> str:
        """Count an incident, and warn of the first of its kind since the reset."""
        self.incidents[kind] += 1
        if self.incidents[kind] == 1:
            message = f"{words} The tracker's .incidents counts this as {kind!r}."
            warnings.warn(message, HybridWarning, stacklevel=4)
        return kind

    def locate(self, t: float, x: Array) -> Track:
        """The arc to use under the rules that need no detection."""
        if self.rule == "clock":
            if (arc := self.nominal_arc(t)) != self.track.arc:
                self.track = Track(self.gains, arc, 0.0)
        elif self.gains.dt is None:
            return self._nearest(t, x)
        else:
            track = self.track
            # Switching is one-way and waits for the arc's second half, so it cannot chatter.
            if track.event and track.command is None and t >= (track.start + track.end) / 2:
                following = Track(self.gains, track.arc + 1, self.track.offset)
                if self._distance(following, t, x) < self._distance(track, t, x):
                    self._move(t, track.arc + 1, track.event.jump.name)
        return self.track

    def nominal_arc(self, t: float) -> int:
        """The arc that the clock points to, as far as the commands so far allow."""
        return self._arcs.without_command(self.track.arc, self.reference.arc_at(t))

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

    def _nearest(self, t: float, x: Array) -> Track:
        """Without memory: of the two arcs that meet at the nearest nominal event."""
        track = Track(self.gains, self.nominal_arc(t), 0.0)
        other = track.arc + (1 if t >= (track.start + track.end) / 2 else -1)
        if not self._arcs.has(other) or self._arcs.without_command(track.arc, other) != other:
            return track
        return min(track, Track(self.gains, other, 0.0), key=lambda arc: self._distance(arc, t, x))

    def _distance(self, track: Track, t: float, x: Array) -> float:
        """zᵀ metric z."""
        assert self.metric is not None
        z = x - track.signals(t)[: track.nx]
        return float(z.dot(self.metric).dot(z))

    def on_jump(self, t: float, name: str) -> None:
        jump, track = self.reference.system.jump(name), self.track
        commanded = is_commanded(jump)
        if self.rule != "event" and not commanded:
            return
        if self.at_event and self._just_begun(t):
            passed = self._arcs.place(track.arc - 1).extended.event
            if passed is not None and passed.jump.name == jump.name:
                self._move(t, track.arc, jump.name)
                return
        window = self.debounce
        if window is None:
            window = echo_time(track, self.reference) * (jump.name == self.last_name)
        ending = self._awaiting_command() if commanded else track
        planned = ending.event is not None and ending.event.jump.name == jump.name
        doubled = abs(t - self.last_time) < window
        if planned and commanded:  # only a repeat of the last, well before its time, is an echo
            early = t < ending.end - window - clock_rounding(t)
            doubled = doubled and early and jump.name == self.last_name
        if doubled:
            self.incidents["doubled"] += 1
        elif planned:
            self._move(t, ending.arc + 1, jump.name)
        else:
            words = f"Jump {jump.name!r} at t = {t:.6g} is not the next of the reference"
            if jump.target.name != track.mode.name:
                self._move(t, self._closest_arc(t, jump.target.name, words), jump.name)
            self.flag("unplanned", f"{words}; tracking goes on along arc {self.track.arc}.")

    def _move(self, t: float, arc: int, name: str) -> None:
        offset = t - self.reference.span(arc)[0] if self.gains.restart_clock else 0.0
        self.track, self.last_time, self.last_name = Track(self.gains, arc, offset), t, name
        self.at_event = False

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

    def outside(self, track: Track, t: float) -> str:
        """Flag a time at which the arc's extension, or the reference, has run out."""
        if t < track.earliest:
            return self.flag(
                "premature",
                f"Arc {track.arc} is extended back to t = {track.earliest:.6g} only, and the "
                "plant is on it sooner, so the reference waits. Reference(extension=) sets how far "
                "arcs go.",
            )
        if track.event is None:
            goes_on = (
                "no gain can hold its rest, so the tracker keeps the last one"
                if track.stays
                else "the tracker follows its extension with the last gain, then holds that"
            )
            return self.flag("ended", f"The reference ended at t = {track.end:.6g}; {goes_on}.")
        return self.flag(
            "overdue",
            f"Jump {track.event.jump.name!r} was due at t = {track.end:.6g} and has not come by "
            f"t = {track.latest:.6g}, where the reference or arc {track.arc}'s extension ends. "
            "The tracker goes on waiting for it.",
        )


def echo_time(track: Track, reference: Reference) -> float:
    """For how long a repeat of the jump that began this arc is taken for a bounce of the sensor.
    A reference may stop right after its last jump, so the arc before that counts too."""
    duration = track.end - track.start
    if track.event is None and track.arc:
        duration = max(duration, extended_arcs(reference)[-2].nominal.duration)
    return _ECHO_SHARE * duration


def _refuse_without_detection(gains: Gains, rule: str) -> None:
    modes = [arc.mode for arc in extended_arcs(gains.reference)]
    for mode in modes:
        if (mode.state_names, mode.input_names) != (modes[0].state_names, modes[0].input_names):
            raise ArgumentError(
                f"switching={rule!r} compares one measurement with several arcs, but modes "
                f"{modes[0].name!r} and {mode.name!r} have different signals. Use "
                'switching="event".'
            )
    if gains.restart_clock and (rule == "clock" or gains.dt is None):
        raise ArgumentError(
            f"These gains restart the clock at each event, whose time switching={rule!r} does not "
            'know here. Use switching="event", or design without restart_clock.'
        )
