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
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices
from ocp import Gains

from ..tracker import AFTER_THE_END, INSTANT, POINTS, SHARES, Sample, Track
from ._arc_model import ArcModel


class Moves(NamedTuple):
    """y for the holds of one leg, of which the first lies in that ``sample``."""

    sample: int
    y: Array


@dataclass
class Leg:
    """The holds on one arc, from the horizon's ``sample`` on. Times count from the present step.

    ``x`` has a row per point, in the coordinates of the reference's first period. ``maps`` take
    (x, u) at a hold's start to x at its points. ``between``: the first hold begins between samples.
    ``jumps``: the last ends with the event, whose time the state moves if that is ``free``.
    """

    track: Track
    model: ArcModel
    sample: int
    between: bool
    starts: Array
    lengths: Array
    cells: Indices
    since: Array
    K: Array
    W: Array
    feedforward: Array
    target: Array
    y: Array
    maps: Array
    x: Array
    u: Array
    jumps: bool = False
    free: bool = False

    @property
    def times(self) -> Array:
        return self.starts[:, None] + self.lengths[:, None] * SHARES

    @property
    def states(self) -> Array:
        """``x`` in the plant's own coordinates."""
        return self.x if self.track.shift is None else self.x + self.track.shift

    def flows(self, hold: int) -> Array:
        """ẋ at each point of that hold."""
        signals = np.ones((POINTS, self.model.size))
        signals[:, : self.model.nx], signals[:, self.model.nx : -2] = self.x[hold], self.u[hold]
        signals[:, -1] = self.since[hold] + self.lengths[hold] * SHARES
        return signals @ self.model.generators[self.cells[hold]].T


class Rollouts:
    """Predictions from one ``sample``. Where the clock restarts at events, all keep the restarts of
    the first, so that the moves of one mean the same in the next."""

    def __init__(
        self, gains: Gains, models: Sequence[ArcModel], track: Track, sample: Sample, most_legs: int
    ) -> None:
        self._gains, self._models, self._sample = gains, models, sample
        self._tracks, self._most_legs = [track], most_legs
        self._x = track.path.at(min(sample.t, track.halt) - track.delay)[: track.nx] + sample.z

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
            if (
                len(legs) == self._most_legs
                or first == horizon
                or not self._cut(leg, len(legs) == 1)
            ):
                return legs
            x, start = self._after(leg), float(leg.starts[-1] + leg.lengths[-1])
            first += len(leg.starts) - 1
            between = bool(ends[first] - start > INSTANT * dt + leg.track.rounding)
            first += not between
            if len(legs) == len(self._tracks):
                self._tracks.append(self._following(leg.track, sample.t + start))

    def _following(self, track: Track, t: float) -> Track:
        gains, arc = self._gains, track.arc + 1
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
        clock = np.minimum(t + starts, track.halt)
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
        law[:, :nx], law[:, nx:-2, :nx], law[:, -2, nx], law[:, -1, nx] = (
            np.eye(nx, nx + 1),
            -K,
            1,
            since,
        )
        law[:, nx:-2, nx] = feedforward + (K @ target[:, :, None] + W @ y[:, :, None])[:, :, 0]
        loop = np.zeros((count, nx + 1, nx + 1))
        loop[:, :nx], loop[:, nx, nx] = maps[:, -1] @ law, 1.0
        states = [np.append(x, 1.0)]
        for step in loop[:-1]:
            states.append(step.dot(states[-1]))
        signals = law @ np.array(states)[:, :, None]
        x, u = (maps @ signals[:, None])[..., 0], signals[:, nx:-2, 0]
        tables = starts, lengths, cells, since, K, W, feedforward, target, y
        return Leg(track, model, first, between, *tables, maps[..., :-2], x, u)

    def _cut(self, leg: Leg, is_first: bool) -> bool:
        """End the leg at its event, if that comes within the horizon."""
        track = leg.track
        if track.event is None:
            return False
        if track.event.timed:
            due = track.end - self._sample.t
            hold = int(
                (leg.starts + leg.lengths).searchsorted(due - track.rounding - INSTANT * track.dt)
            )
            if hold < len(leg.starts):
                _shorten(leg, hold, min(max(due - leg.starts[hold], 0.0), leg.lengths[hold]))
            return leg.jumps
        assert leg.model.event is not None
        times = self._sample.t - track.end + leg.times
        guard = _rules(leg.model.event.rules[0], leg.x, leg.u[:, None], times).ravel()
        watched = times.ravel() >= leg.model.event.watched_from - (track.end - track.delay)
        falls = (guard[1:] <= 0) & (guard[:-1] > 0) & watched[1:]
        if is_first and guard[1] < guard[0] <= 0 and times[0, 0] > (track.start - track.end) / 2:
            _shorten(leg, 0, leg.lengths[0])  # overdue by the model, so it may come at any moment
        elif falls.any():
            before = int(falls.argmax())
            hold, point = divmod(before + 1, POINTS)
            share = guard[before] / (guard[before] - guard[before + 1])
            _shorten(
                leg, hold, leg.lengths[hold] * (point - 1 + share) / (POINTS - 1) * (point > 0)
            )
            if point > 0:  # otherwise a step of the input crossed the guard
                self._land(leg)
        return leg.jumps

    def _land(self, leg: Leg) -> None:
        """One Newton step puts the leg's last point on the guard."""
        assert leg.model.event is not None
        guard, flow = leg.model.event.rules[0], leg.flows(-1)[-1]
        rate = guard[: leg.model.nx].dot(flow) + guard[-1]
        if rate < 0:
            late = self._sample.t - leg.track.end + leg.starts[-1] + leg.lengths[-1]
            wait = float(_rules(guard, leg.x[-1, -1], leg.u[-1], late) / -rate)
            wait = min(max(wait, -leg.lengths[-1]), leg.track.dt / (POINTS - 1))
            leg.x[-1, -1] += wait * flow
            leg.lengths[-1] += wait
            leg.free = True

    def _after(self, leg: Leg) -> Array:
        assert leg.model.event is not None
        late = self._sample.t - leg.track.end + leg.starts[-1] + leg.lengths[-1]
        return _rules(leg.model.event.rules[1:].T, leg.x[-1, -1], leg.u[-1], late)


def most_legs(gains: Gains, models: Sequence[ArcModel], horizon: int) -> int:
    """As many as a horizon can have on the reference, and one more for a plant that is early."""
    count, period, reach = len(models), gains.reference.period, horizon * (gains.dt or 0.0)
    times = gains.reference.trajectory.event_times
    if period is not None:
        times = (times + period * np.arange(math.ceil(reach / period) + 1)[:, None]).ravel()
    within = times.searchsorted(times + reach, "right") - np.arange(len(times))
    most = int(within.max(initial=0)) + 2
    return most if period is not None else min(most, count)


def _rules(rules: Array, x: Array, u: Array, late: Array | float) -> Array:
    nx = x.shape[-1]
    return x @ rules[:nx] + u @ rules[nx:-2] + rules[-2] + late * rules[-1]


def _shorten(leg: Leg, hold: int, length: float) -> None:
    """Make that hold the leg's last, with this ``length``."""
    for name in (
        "starts",
        "lengths",
        "cells",
        "since",
        "K",
        "W",
        "feedforward",
        "target",
        "y",
        "maps",
        "x",
        "u",
    ):
        setattr(leg, name, getattr(leg, name)[: hold + 1])
    leg.lengths[-1], leg.jumps = length, True
    maps = leg.model.hold_maps(leg.cells[-1:], leg.lengths[-1:])[0]
    leg.x[-1] = maps @ np.concatenate([leg.x[-1, 0], leg.u[-1], [1.0, leg.since[-1]]])
    leg.maps[-1] = maps[..., :-2]
