"""The closed loop over the horizon, on the plant's own samples and with its events when they come.

    samples   │       │       │       │       │       │
    legs      ├───────┼───────┼──●    ●───┼───────┼───────┤      one leg per arc
    holds         0       1     2  ╲_╱  0     1       2

Each hold applies u = ū − K (x − ᾱ) + W y, as the tracker itself will. So what one step predicts is
what the next one finds, and a plan that keeps the constraints stays possible.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array
from ocp import Gains

from ..tracker import AFTER_THE_END, INSTANT, Sample, Track
from ._arc_model import ArcModel
from ._leg import Leg


class Moves(NamedTuple):
    """y for the holds of one leg, of which the first lies in that ``sample``."""

    sample: int
    y: Array


class Rollouts:
    """Predictions from one ``sample``. Where the clock restarts at events, all keep the restarts of
    the first, so that the moves of one mean the same in the next."""

    def __init__(
        self, gains: Gains, models: Sequence[ArcModel], track: Track, sample: Sample, most_legs: int
    ) -> None:
        self._gains, self._models, self._sample = gains, models, sample
        self._tracks, self._most_legs = [track], most_legs
        self._x = track.path.at(track.clock(sample.t) - track.delay)[: track.nx] + sample.z
        self._unfelt = np.zeros(track.mode.nu)  # what fading adds to the coming input
        if sample.faded is not None:
            self._x, self._unfelt = self._x + sample.faded, track.gain(sample.t) @ sample.faded

    def __call__(self, horizon: int, moves: Sequence[Moves] = ()) -> list[Leg]:
        sample, dt = self._sample, self._tracks[0].dt
        ends = sample.hold + dt * np.arange(horizon)
        legs: list[Leg] = []
        x, start, first, between = self._x, 0.0, 0, sample.between
        while True:
            own = moves[len(legs)] if len(legs) < len(moves) else None
            lengths = np.full(max(horizon - first, 1), dt)
            starts = ends[first:] - dt if first < horizon else np.zeros(1)
            starts[0], lengths[0] = start, ends[first] - start if first < horizon else 0.0
            leg = self._follow(self._tracks[len(legs)], first, between, starts, lengths, x, own)
            legs.append(leg)
            is_last = len(legs) == self._most_legs or first == horizon
            if is_last or not leg.end_at_event(sample.t, is_first=len(legs) == 1):
                return legs
            x, start = leg.state_after(sample.t), leg.end
            first += len(leg.starts) - 1
            between = bool(ends[first] - start > INSTANT * dt + leg.track.rounding)
            first += not between
            if len(legs) == len(self._tracks):
                self._tracks.append(self._following(leg.track, sample.t + start))

    def _following(self, track: Track, t: float) -> Track:
        gains, arc = self._gains, track.arc + track.leap
        return Track(gains, arc, t - gains.reference.span(arc)[0] if gains.restart_clock else 0.0)

    def _follow(
        self,
        track: Track,
        first: int,
        between: bool,
        starts: Array,
        lengths: Array,
        x: Array,
        moves: Moves | None,
    ) -> Leg:
        """To the horizon's end, as if no event came."""
        model, count, t = self._models[track.index], len(starts), self._sample.t
        nx, nu = model.nx, model.nu
        clock = np.minimum(np.maximum(t + starts, track.departure), track.halt)
        stages = track.stages_at(t + starts)
        K, W, feedforward = model.K[stages], model.W[stages], track.feedforwards(clock, lengths)
        if track.event is None and track.standstill is None:
            W[t + starts + track.rounding >= track.end] /= math.sqrt(AFTER_THE_END)
        target = track.path.sample(clock - track.delay)[:, :nx]
        y = np.zeros((count, nu))
        if moves is not None:  # a hold that the last prediction did not have takes the nearest's
            y = moves.y.take(np.arange(count) + first - moves.sample, axis=0, mode="clip")
        cells, since = model.cells_at(t - track.delay + starts, lengths)
        maps = model.hold_maps(cells, lengths)
        # ξ = law (x, 1), and (x, 1) at the hold's end = loop (x, 1).
        law = np.zeros((count, model.size, nx + 1))
        law[:, :nx], law[:, nx:-2, :nx] = np.eye(nx, nx + 1), -K
        law[:, -2, nx], law[:, -1, nx] = 1.0, since
        law[:, nx:-2, nx] = feedforward + (K @ target[:, :, None] + W @ y[:, :, None])[:, :, 0]
        if track is self._tracks[0]:
            law[0, nx:-2, nx] += self._unfelt
        loop = np.zeros((count, nx + 1, nx + 1))
        loop[:, :nx], loop[:, nx, nx] = maps[:, -1] @ law, 1.0
        states = [np.append(x, 1.0)]
        for step in loop[:-1]:
            states.append(step.dot(states[-1]))
        signals = law @ np.array(states)[:, :, None]
        x, u = (maps @ signals[:, None])[..., 0], signals[:, nx:-2, 0]
        tables = starts, lengths, cells, since, K, W, feedforward, target, y
        return Leg(
            track,
            model,
            first,
            between,
            bool(clock[0] > t + starts[0]),
            *tables,
            maps[..., :-2],
            x,
            u,
        )


def most_legs(gains: Gains, models: Sequence[ArcModel], horizon: int) -> int:
    """As many as a horizon can have on the reference, and one more for a plant that is early."""
    count, period, reach = len(models), gains.reference.period, horizon * (gains.dt or 0.0)
    times = gains.reference.trajectory.event_times
    if period is not None:
        times = (times + period * np.arange(math.ceil(reach / period) + 1)[:, None]).ravel()
    within = times.searchsorted(times + reach, "right") - np.arange(len(times))
    most = int(within.max(initial=0)) + 2
    return most if period is not None else min(most, count)
