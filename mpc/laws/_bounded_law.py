"""The linear MPC whose only constraints are bounds on the inputs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.groups import groups_of
from hybrid_models.linearization import linearize_events
from ocp import Gains

from ..report import Account, Explain, PredictedArc
from ..tracker import ModeLimits, Sample, Track
from ._response_band import ResponseBand

_ACTIVE = 1e-7  # of the largest deviation: a row with less room than this is at its limit


class _Motion(NamedTuple):
    arcs: tuple[PredictedArc, ...]
    tracks: list[Track]  # of each stage
    event_time: float | None


class BoundedLaw:
    """Clipping keeps bounds whenever the event comes, so the design's own stages can serve: a late
    plant stays on its arc's last, and an early one starts on the next arc's first."""

    def __init__(self, gains: Gains, limits: dict[str, ModeLimits], horizon: int) -> None:
        self._gains, self._limits = gains, limits
        self.band = ResponseBand(gains, limits, horizon)

    def __call__(self, track: Track, sample: Sample) -> tuple[Array, str, Explain]:
        """u = ū − K z + W y₀, its status, and how to account for it."""
        band, table, nu = self.band, self.band.table, track.mode.nu
        k = table.first[track.index] + track.stage(sample.t)
        rows = band.rows(k, sample.z, sample.feedforward)
        status, y, first = "ok", None, rows[: table.nu]
        if not band.fits(k, rows):
            if (y := band.solve(k, rows)) is None:
                status = "failed"
            else:
                first = first + table.D[k].dot(y[: table.nu])
        u = self._limits[track.mode.name].clip((first * table.units[k] + table.inputs[k])[:nu])
        return u, status, partial(self._account, track, sample, status, rows, y)

    def _account(
        self, track: Track, sample: Sample, status: str, rows: Array, y: Array | None
    ) -> Account:
        band, table, stage = self.band, self.band.table, track.stage(sample.t)
        k = table.first[track.index] + stage
        moves = np.zeros((band.horizon, table.nu))
        if y is not None:
            moves.flat[: len(y)] = y
        values = (rows + band.response(k, moves.ravel())).reshape(-1, table.nu)
        order = band.order[k : k + band.horizon]
        above, below = values - table.high[order], table.low[order] - values
        reached = np.maximum(above, below) >= -_ACTIVE * np.abs(values).max()
        motion = self._motion(track, stage, sample.t, sample.z, moves)
        active = tuple(
            (self._limits[mode.name].describe(mode, row, above[i, row] > below[i, row]), i)
            for i, mode in enumerate(each.mode for each in motion.tracks)
            for row in np.flatnonzero(reached[i]).tolist()
        )
        excess = float((np.maximum(above, below) * table.units[order]).max())
        slack = 0.0 if status == "ok" else max(excess, 0.0)
        return Account(active, slack, motion.event_time, motion.arcs)

    @cached_property
    def _delays(self) -> list[Array]:
        """The derivative of each event's time; for a group, of its last impact's."""
        reference = self._gains.reference
        groups, events = groups_of(reference), enumerate(linearize_events(reference))
        return [groups[k].delay if k in groups else event.time for k, event in events]

    def _stages_ahead(self, track: Track, stage: int) -> Iterator[tuple[Track, int]]:
        while True:
            yield from ((track, later) for later in range(stage, track.stages))
            while track.standstill is not None:
                yield track, track.stages
            if track.event is None:
                return
            track, stage = Track(self._gains, track.arc + 1, track.offset), 0

    def _motion(self, first: Track, stage: int, t: float, z: Array, moves: Array) -> _Motion:
        """v = −K z + W y and z⁺ = A z + B v over the horizon, and on to the next event if later."""
        tracks: list[Track] = []
        parts: dict[Track, tuple[list[float], list[Array], list[Array]]] = {}
        event_time, table, horizon = None, self.band.table, self.band.horizon
        for i, (track, index) in enumerate(self._stages_ahead(first, stage)):
            if i >= horizon and (track is not first or first.event is None):
                break
            k, nx, nu = table.first[track.index] + index, track.nx, track.mode.nu
            schedule, row = (
                (track.schedule, index) if index < track.stages else (track.standstill, 0)
            )
            assert schedule is not None and schedule.stages is not None
            correction = table.units[k] * (table.D[k] @ moves[i]) if i < horizon else np.zeros(nu)
            v = -schedule.K[row] @ z + correction[:nu]
            both = np.concatenate([z, v])
            before_jump = schedule.stages.flow[row] @ both
            width = schedule.times[row + 1] - schedule.times[row]
            if i < horizon:
                now, then = (track.signals(track.clock(s)) for s in (t, t + width))
                times, states, inputs = parts.setdefault(track, ([t], [now[:nx] + z], []))
                times.append(t + width)
                states.append(then[:nx] + before_jump)
                inputs.append(track.feedforward(track.clock(t), width) + v)
                tracks.append(track)
            z, t = schedule.stages.step(row) @ both, t + width
            if track.event is not None and index == track.stages - 1:
                if track is first:
                    delay = self._delays[track.index][: nx + nu]
                    error = track.from_extension(t, before_jump)
                    event_time = track.end + float(delay @ np.concatenate([error, v]))
                t = track.end if self._gains.restart_clock else t
        arcs = (PredictedArc(track.arc, *map(np.array, part)) for track, part in parts.items())
        return _Motion(tuple(arcs), tracks, event_time)
