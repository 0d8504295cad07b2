"""One arc of the reference as a tracker sees it: on the plant's clock, and with its gains.

    earliest ╌╌╌╌ start ─────── end ╌╌ halt ╌╌╌╌ latest

A late plant is compared with the extension until ``halt``, and from then on with where that was.
"""

from __future__ import annotations

import math

import numpy as np

from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.polynomials import clock_rounding
from hybrid_models.reference import extended_arcs
from ocp import Gains
from ocp.gains import NEAREST_STAGE, gain_schedule

from ._feedforward import INSTANT, feedforward_of

PATIENCE = 0.05  # of the extension's reach; mathematics.md says why the law follows it no further
# What a move costs once a reference has ended in motion. Its extension is no plan, so a run should
# not leave the plan to follow that better.
AFTER_THE_END = 1e-2


class Track:
    """Arc number ``arc``, with the reference's clock set back by ``offset``: all that a step
    looks up. ``index`` is its place in the first period, which began ``delay`` seconds earlier."""

    def __init__(self, gains: Gains, arc: int, offset: float) -> None:
        reference = gains.reference
        _, extended, delay, self.shift = extended_arcs(reference).place(arc)
        schedules, standstill = gain_schedule(gains)
        self.arc, self.index, self.offset, self.delay = arc, extended.index, offset, delay + offset
        self.mode, self.path, self.event = extended.mode, extended.path, extended.event
        self.command = extended.command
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
        self.reaches, self.halt = self.path.end + self.delay, math.inf
        if self.event is not None and not self.event.timed and reference.extension is None:
            self.halt = self.end + PATIENCE * extended.reach[1]
        # Between these times there is nothing to flag.
        self.earliest, self.latest = self.path.start + self.delay, self.reaches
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

    def from_extension(self, t: float, z: Array) -> Array:
        """The error from the extension at ``t``, given that from the reference which halts."""
        if t <= self.halt:
            return z.copy()
        return z + (self.signals(self.halt) - self.signals(t))[: self.nx]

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
