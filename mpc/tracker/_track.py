"""One arc of the reference as a tracker sees it: on the plant's clock, and with its gains.

    earliest ╌╌╌╌ departure ╌╌ start ─────── end ╌╌ halt ╌╌╌╌ latest

The plant is compared with the extension from ``departure`` until ``halt``. Before and after, the
reference waits where it is at those times.
"""

from __future__ import annotations

import math

import numpy as np

from hybrid_models import Event, Reference
from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.polynomials import clock_rounding
from hybrid_models.groups import groups_of
from hybrid_models.reference import extended_arcs
from ocp import Gains
from ocp.gains import NEAREST_STAGE, gain_schedule

from ._feedforward import INSTANT, feedforward_of

# Of the extension's reach, before and after; mathematics.md says why the law follows it no further.
HEAD_START, PATIENCE = 0.15, 0.05
# What a move costs once a reference has ended in motion. Its extension is no plan, so a run should
# not leave the plan to follow that better.
AFTER_THE_END = 1e-2
_ECHO_SHARE = 0.1  # of the new arc's duration


def _may_move(event: Event | None) -> bool:
    return event is not None and not event.timed


class Track:
    """Arc number ``arc``, with the reference's clock set back by ``offset``: all that a step
    looks up. ``index`` is its place in the first period, which began ``delay`` seconds earlier.
    The next arc to follow is ``leap`` further on, which is more than 1 past a group's events."""

    def __init__(self, gains: Gains, arc: int, offset: float) -> None:
        reference = gains.reference
        arcs = extended_arcs(reference)
        _, extended, delay, self.shift = arcs.place(arc)
        schedules, standstill = gain_schedule(gains)
        self.arc, self.index, self.offset, self.delay = arc, extended.index, offset, delay + offset
        self.mode, self.event = extended.mode, extended.event
        group = groups_of(reference).get(self.index)
        self.leap = 1 if group is None else group.count
        self.path = extended.tame_path if reference.extension is None else extended.path
        self.command, self._extended = extended.command, extended
        self.nx, self.shape = self.mode.nx, (self.mode.nx,)
        self.schedule, self.dt = schedules[self.index], gains.dt or 0.0
        start, end = self.schedule.times[[0, -1]].tolist()
        self.start, self.end = start + self.delay, end + self.delay
        self.stages = len(self.schedule.K)
        self.width = (end - start) / self.stages
        self.rounding = clock_rounding(self.end)
        self.standstill = standstill if self.event is None else None
        self.stays = extended.standstill_input is not None or self.standstill is not None
        self._feedforward = feedforward_of(self.path, self.nx)
        self.reaches, self.departure, self.halt = self.path.end + self.delay, -math.inf, math.inf
        if reference.extension is None:
            if arcs.has(arc - 1) and _may_move(arcs[self.index - 1].event):
                soonest = self.start - HEAD_START * extended.reach[0]
                self.departure = max(soonest, self.path.start + self.delay)
            if _may_move(self.event):
                self.halt = self.end + PATIENCE * extended.reach[1]
        # Between these times there is nothing to flag.
        self.earliest, self.latest = self.path.start + self.delay, self.reaches
        if self.path is not extended.path:
            self.earliest = self.start - extended.reach[0]
        if self.event is None:
            held = self.standstill is not None or (self.stays and self.schedule.weights is None)
            self.latest = math.inf if held else self.end + self.dt / 2
        elif not reference.periodic:
            over = reference.trajectory.t_span[1] + self.delay
            self.latest = min(self.latest, over + self.dt / 2)
        self.earliest -= self.rounding + INSTANT * self.dt
        self.latest += self.rounding + INSTANT * self.dt

    def signals(self, t: float) -> Array:
        """The extended arc's states, then its inputs."""
        values = self.path.at(t - self.delay)
        if self.shift is not None:
            values[: self.nx] += self.shift
        return values

    def sample(self, times: Array) -> Array:
        """``signals`` at many times."""
        values = self.path.sample(times - self.delay)
        if self.shift is not None:
            values[..., : self.nx] += self.shift
        return values

    def clock(self, t: float) -> float:
        """The time at which the law reads the reference."""
        return self.departure if t < self.departure else t if t < self.halt else self.halt

    def from_extension(self, t: float, z: Array) -> Array:
        """The error from the extension at ``t``, given that from the reference which waits."""
        if (read_at := self.clock(t)) == t:
            return z.copy()
        return z + (self.signals(read_at) - self.signals(t))[: self.nx]

    def is_pushed(self, t: float, seconds: float) -> bool:
        """Whether the reference's state steps within that long after ``t``."""
        return any(0 < push + self.delay - t < seconds for push in self._extended.pushes)

    def feedforward(self, t: float, hold: float) -> Array:
        """The mean input from ``t`` for ``hold`` seconds, or until the event if that is sooner.
        For continuous feedback, the input at ``t``."""
        if not self.dt:
            return self._feedforward.inputs.at(t - self.delay + 2 * math.ulp(t))
        left, instant = self.end - t, INSTANT * self.dt + 4 * self.rounding
        if instant < left < hold and self.event is not None:
            hold = left
        return self._feedforward.mean(t - self.delay, max(hold, instant), self.rounding)

    def feedforwards(self, times: Array, holds: Array) -> Array:
        """``feedforward`` at many times."""
        left, instant = self.end - times, INSTANT * self.dt + 4 * self.rounding
        if self.event is not None:
            holds = np.where((instant < left) & (left < holds), left, holds)
        return self._feedforward.means(times - self.delay, np.maximum(holds, instant))

    def stage(self, t: float) -> int:
        """The nearest stage. One past the last stands for the standstill at a reference's end."""
        t += self.rounding
        if t >= self.end:
            return self.stages - (self.standstill is None)
        if t <= self.start:
            return 0
        stage = int((t - self.start) / self.width + NEAREST_STAGE)
        return stage if stage < self.stages else stage - 1

    def stages_at(self, times: Array) -> Indices:
        """``stage`` at many times."""
        times = times + self.rounding
        nearest = (times - self.start) / (self.width or self.dt) + NEAREST_STAGE
        stages = np.minimum(np.maximum(nearest, 0), self.stages - 1).astype(np.intp)
        if self.standstill is not None:
            stages[times >= self.end] = self.stages
        return stages

    def gain(self, t: float) -> Array:
        schedule = self.schedule
        if self.standstill is not None and t + self.rounding >= self.end:
            return self.standstill.K[0]
        if schedule.path is None:
            return schedule.K[self.stage(t)]
        flat = schedule.path.at(t - self.delay)
        return flat[len(flat) - self.mode.nu * self.nx :].reshape(self.mode.nu, self.nx)


def echo_time(track: Track, reference: Reference) -> float:
    """For how long a repeat of the jump that began this arc is taken for a bounce of the sensor.
    A reference may stop right after its last jump, so the arc before that counts too."""
    duration = track.end - track.start
    if track.event is None and track.arc:
        arcs = extended_arcs(reference)
        duration = max(duration, arcs[arcs.lasting(track.arc - 1)].nominal.duration)
    return _ECHO_SHARE * duration


def run_out(track: Track, t: float) -> tuple[str, str]:
    """The flag and the words for a time at which the extension, or the reference, has run out."""
    if t < track.earliest:
        return "premature", (
            f"Arc {track.arc} is extended back to t = {track.earliest:.6g} only, and the plant is "
            "on it sooner, so the reference waits. Reference(extension=) sets how far arcs go."
        )
    if track.event is None:
        goes_on = (
            "no gain can hold its rest, so the tracker keeps the last one"
            if track.stays
            else "the tracker follows its extension with the last gain, then holds that"
        )
        return "ended", f"The reference ended at t = {track.end:.6g}; {goes_on}."
    return "overdue", (
        f"Jump {track.event.jump.name!r} was due at t = {track.end:.6g} and has not come by "
        f"t = {track.latest:.6g}, where the reference or arc {track.arc}'s extension ends. "
        "The tracker goes on waiting for it."
    )
