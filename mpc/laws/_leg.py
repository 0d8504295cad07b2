"""The predicted holds on one arc, and the event that ends them."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from hybrid_models.core.arrays import Array, Indices

from ..tracker import INSTANT, POINTS, SHARES, Track
from ._arc_model import ArcModel


@dataclass
class Leg:
    """The holds on one arc, from the horizon's ``sample`` on. Times count from the present step.

    ``x`` has a row per point, in the coordinates of the reference's first period. ``maps`` take
    (x, u) at a hold's start to x at its points. ``between``: the first hold begins between samples.
    ``waits``: it begins before the reference's departure. ``jumps``: the last hold ends with the
    event, whose time the state moves if that is ``free``.
    """

    track: Track
    model: ArcModel
    sample: int
    between: bool
    waits: bool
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

    def generator(self, hold: int) -> Array:
        return self.model.generators_of(self.cells[[hold]])[0]

    def flows(self, hold: int) -> Array:
        """ẋ at each point of that hold."""
        signals = np.ones((POINTS, self.model.size))
        signals[:, : self.model.nx], signals[:, self.model.nx : -2] = self.x[hold], self.u[hold]
        signals[:, -1] = self.since[hold] + self.lengths[hold] * SHARES
        return signals @ self.generator(hold).T

    @property
    def end(self) -> float:
        return float(self.starts[-1] + self.lengths[-1])

    def end_at_event(self, t: float, is_first: bool) -> bool:
        """Cut the holds short where the event comes, if it does. The present step is at ``t``."""
        track = self.track
        if track.event is not None and track.event.timed:
            self._end_on_time(track.end - t)
        elif track.event is not None:
            self._end_on_guard(t - track.end, is_first)
        return self.jumps

    def state_after(self, t: float) -> Array:
        """Just after the event."""
        return self._rules(
            slice(1, None), self.x[-1, -1], self.u[-1], t - self.track.end + self.end
        )

    def _rules(self, rows: int | slice, x: Array, u: Array, late: Array | float) -> Array:
        """The guard, or the state after the reset, that long after the nominal event."""
        assert self.model.event is not None
        rules, nx = self.model.event.rules[rows].T, self.model.nx
        return x @ rules[:nx] + u @ rules[nx:-2] + rules[-2] + late * rules[-1]

    def _end_on_time(self, due: float) -> None:
        slack = self.track.rounding + INSTANT * self.track.dt
        hold = int((self.starts + self.lengths).searchsorted(due - slack))
        if hold < len(self.starts):
            self._shorten(hold, min(max(due - self.starts[hold], 0.0), self.lengths[hold]))

    def _end_on_guard(self, late: float, is_first: bool) -> None:
        """The present step is ``late`` seconds after the nominal event."""
        assert self.model.event is not None
        track, times = self.track, late + self.times
        guard = self._rules(0, self.x, self.u[:, None], times).ravel()
        watched = times.ravel() >= self.model.event.watched_from - (track.end - track.delay)
        falls = (guard[1:] <= 0) & (guard[:-1] > 0) & watched[1:]
        if is_first and guard[1] < guard[0] <= 0 and times[0, 0] > (track.start - track.end) / 2:
            self._shorten(0, self.lengths[0])  # overdue by the model, so it may come at any moment
        elif falls.any():
            before = int(falls.argmax())
            hold, point = divmod(before + 1, POINTS)
            if not point:  # a step of the input crossed the guard
                self._shorten(hold, 0.0)
                return
            share = guard[before] / (guard[before] - guard[before + 1])
            self._shorten(hold, self.lengths[hold] * (point - 1 + share) / (POINTS - 1))
            self._land(late)

    def _land(self, late: float) -> None:
        """One Newton step puts the last point on the guard."""
        assert self.model.event is not None
        guard, flow = self.model.event.rules[0], self.flows(-1)[-1]
        rate = guard[: self.model.nx].dot(flow) + guard[-1]
        if rate < 0:
            wait = float(self._rules(0, self.x[-1, -1], self.u[-1], late + self.end) / -rate)
            wait = min(max(wait, -self.lengths[-1]), self.track.dt / (POINTS - 1))
            self.x[-1, -1] += wait * flow
            self.lengths[-1] += wait
            self.free = True

    def _shorten(self, hold: int, length: float) -> None:
        """Make that hold the last, with this ``length``. Every array has a row per hold."""
        for each in fields(self):
            if isinstance(rows := getattr(self, each.name), np.ndarray):
                setattr(self, each.name, rows[: hold + 1])
        self.lengths[-1], self.jumps = length, True
        maps = self.model.hold_maps(self.cells[-1:], self.lengths[-1:])[0]
        self.x[-1] = maps @ np.concatenate([self.x[-1, 0], self.u[-1], [1.0, self.since[-1]]])
        self.maps[-1] = maps[..., :-2]
