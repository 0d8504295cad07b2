"""Which events the estimate takes: those that it meets, is corrected into, or is told of."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hybrid_models import ArgumentError, Event, Jump, Mode
from hybrid_models.core.arrays import Array
from hybrid_models.system import JumpModel, is_commanded

from ._covariance import conditioned, spread
from ._estimate import DOUBT, Estimate, Gap
from ._floors import chatters, is_bouncing, is_floor, is_sunk, is_unreported, moved_onto, unfed
from ._jumps import jump_now, rest_now
from ._prediction import predicted

Moved: TypeAlias = tuple[Estimate, list[Event]]


@dataclass(frozen=True)
class EventRules:
    """Each method takes an estimate and returns another, with the events that it found itself.

    With a ``contact_sensor`` it waits for reports, until bounces are too small to be reported.
    """

    process_noise: Mapping[str, Array]
    by_saltation: bool
    contact_sensor: float | None

    def _unaided(self, now: Estimate) -> bool:
        return self.contact_sensor is None or now.last.unreported

    def watched(self, now: Estimate) -> list[JumpModel]:
        """The jumps out of the present mode that need no report."""
        return now.model.jumps if self._unaided(now) else []

    def advanced(self, now: Estimate, t: float) -> Moved:
        """To the time ``t``, with no report on the way."""
        end, events = self._coasted(now, t)
        if t > now.t and not self._unaided(now):
            for jump in now.model.jumps:
                if is_unreported(now, end, jump):
                    now, events = self._taken_over(now, jump)
                    end, later = self._coasted(now, t)
                    return end, events + later
        return end, events

    def _coasted(self, now: Estimate, t: float) -> Moved:
        if t <= now.t:
            return now, []
        now, events = self._started(now)
        now, later = predicted(now, t, self._unaided(now), self.process_noise, self.by_saltation)
        return now, events + later

    def _started(self, now: Estimate) -> Moved:
        """Deal with a guard that is due although no motion will cross it."""
        for jump in self.watched(now):
            if jump.guard_reads_input and now.applied is not None:
                old, new = now._replace(u=now.applied).gap(jump), now.gap(jump)
                if new.enabled and new.value <= 0 <= old.value and new.value < old.value:
                    now, event = jump_now(now, jump, self.by_saltation, late=0.0)
                    return now, [event]
            if chatters(now, jump) and now.gap(jump).value < 0:
                return moved_onto(now, jump), []
            if is_sunk(now, jump):
                return self._caught_up(now, jump)
        return now, []

    def corrected(self, now: Estimate, after: Estimate, gaps: Mapping[JumpModel, Gap]) -> Moved:
        """``after`` is ``now`` with a measurement taken in, and ``gaps`` are those of ``now``."""
        for jump, before in gaps.items():
            after = unfed(after, jump, before)
        for jump, before in gaps.items():
            in_front = before.value > 0 or (before.value == 0 and not _just_passed(now, jump))
            if in_front or is_sunk(now, jump):
                after, events = self._caught_up(after, jump)
                if events:
                    return after, events
        return after, []

    def _caught_up(self, now: Estimate, jump: JumpModel) -> Moved:
        """An estimate that has got behind a guard jumps, if it can have come from in front."""
        gap, events = now.gap(jump), []
        if gap.value > 0 or not gap.enabled:
            return now, []
        floor, mode = is_floor(now, jump), now.mode
        if gap.rate < 0 and (gap.apex > 0 or not floor):
            now, event = jump_now(now, jump, self.by_saltation)
            events = [event]
        if floor and now.mode is mode and (gap := now.gap(jump)).enabled and gap.value < 0:
            now = moved_onto(now, jump)
        return now, events

    def reported(self, now: Estimate, t: float, jump: Jump, accumulated: bool) -> Moved:
        """The plant made that jump at ``t``; if ``accumulated``, into its rest mode."""
        now, events = self.advanced(now, t) if is_commanded(jump) else self._coasted(now, t)
        if jump.source is not now.mode:
            if (settling := _settling_into(now, jump.source)) is not None:
                now, event = rest_now(now, settling, self.by_saltation)
                events = [*events, event]
            elif not is_commanded(jump) and (now.last.unreported or _has_settled(now)):
                return now, events  # the estimate is a little ahead of the plant
            else:
                raise ArgumentError(
                    f"Jump {jump.name!r} does not leave the filter's mode, {now.mode.name!r}."
                )
        model = now.model.jump(jump.name)
        if model.commanded:
            return jump_now(now, model, self.by_saltation, late=now.t - t)[0], events
        if accumulated:
            now, event = rest_now(now, model, self.by_saltation)
            return now, [*events, event]
        now, later = self._touched(now, t, model)
        return now, events + later

    def _touched(self, now: Estimate, t: float, jump: JumpModel) -> Moved:
        """The guard was zero at ``t``, which is a measurement of its own."""
        assert self.contact_sensor is not None
        gap, blur = now.gap(jump), DOUBT * (self.contact_sensor + math.ulp(t))
        near = gap.value <= DOUBT * spread(now.P, gap.gradients[0]) - gap.rate * blur
        if now.last.unreported and (not near or gap.rate >= 0 or chatters(now, jump)):
            return now, []  # the estimate has made this jump already
        if is_bouncing(now, jump.jump) and is_floor(now, jump):
            blurred = gap.apex < -gap.acceleration * blur**2 / 2
            aloft = jump.jump.rest is not None and gap.value > gap.apex / 2
            if blurred or aloft or gap.rate >= 0:  # the report cannot be matched to a hop
                return self._taken_over(now, jump)
        miss, noise = gap.rate * (now.t - t) - gap.value, abs(gap.rate) * self.contact_sensor
        change, P = conditioned(now.P, gap.gradients[:1], np.array([miss]), noise)
        now = now._replace(x=now.x + change, P=P, last=now.last._replace(unreported=False))
        now = jump_now(now, jump, self.by_saltation)[0]
        again = next((other for other in now.model.jumps if chatters(now, other)), None)
        return (now, []) if again is None else self._taken_over(now, again)

    def _taken_over(self, now: Estimate, jump: JumpModel) -> Moved:
        """From here on the filter finds the events itself, starting with that one."""
        last = now.last._replace(jump=jump.jump, unreported=True)
        return self._caught_up(now._replace(last=last), jump)


def is_in_doubt(now: Estimate, gaps: Mapping[JumpModel, Gap]) -> bool:
    """Whether the plant may be on the other side of the last event, or of the next."""
    return bool(now.t - now.last.time < DOUBT * now.last.doubt) or any(
        gap.enabled and gap.rate < 0 <= gap.value < DOUBT * spread(now.P, gap.gradients[0])
        for gap in gaps.values()
    )


def _just_passed(now: Estimate, jump: JumpModel) -> bool:
    """Whether a state on the guard is as its own jump would leave it, still falling through."""
    if jump.jump.target is not now.mode or not now.gap(jump).rate < 0:
        return False
    after = now._replace(x=jump.apply(*now.point)[0]).gap(jump)
    return after.value == 0 and after.rate < 0


def _settling_into(now: Estimate, rest: Mode) -> JumpModel | None:
    """The jump whose bounces are dying out into that mode, if there is one."""
    dying = now.last.faint or now.last.unreported
    floors = (jump for jump in now.model.jumps if jump.jump.rest is rest)
    return next((jump for jump in floors if dying and is_bouncing(now, jump.jump)), None)


def _has_settled(now: Estimate) -> bool:
    return now.last.jump is not None and now.last.jump.rest is now.mode
