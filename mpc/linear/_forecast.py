"""From the solution of a step to what the user sees: the input, and the motion that it predicts."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.linearization import JumpLinearization, linearize_events
from ocp import Gains

from ..report import PredictedArc
from ..tracker import Account, ModeLimits, Track
from ._response_band import ResponseBand

_ACTIVE = 1e-7  # a row with less room than this is at its limit


class _Motion(NamedTuple):
    arcs: tuple[PredictedArc, ...]
    tracks: list[Track]  # of each stage
    event_time: float | None


class Forecaster:
    """A solution is the ``rows`` under the plain LQR and the moves ``y``, None where all are 0."""

    def __init__(self, gains: Gains, limits: dict[str, ModeLimits], band: ResponseBand) -> None:
        self._gains, self._limits, self._band = gains, limits, band

    def input(self, track: Track, k: int, rows: Array, y: Array | None) -> Array:
        """u = ū − K z + W y₀ at stage ``k``; the first rows are all of that but the last term."""
        table, nu = self._band.table, track.mode.nu
        u = rows[:nu] + table.inputs[k, :nu]
        if y is not None and len(y):
            u += table.W[k, :nu].dot(y[: table.nu])
        return self._limits[track.mode.name].clip(u)

    def account(
        self, track: Track, t: float, z: Array, status: str, rows: Array, y: Array | None
    ) -> Account:
        band, table, stage = self._band, self._band.table, track.stage(t)
        k = table.first[track.index] + stage
        moves = np.zeros((band.horizon, table.nu))
        if y is not None:
            moves.flat[: len(y)] = y
        values = (rows + band.response(k, moves.ravel())).reshape(-1, table.rows)
        order = band.order[k : k + band.horizon]
        above, below = values - table.high[order], table.low[order] - values
        excess = np.maximum(above, below)
        motion = self._motion(track, stage, t, z, moves)
        active = tuple(
            (self._limits[mode.name].describe(mode, row, above[i, row] > below[i, row]), i)
            for i, mode in enumerate(each.mode for each in motion.tracks)
            for row in np.flatnonzero(excess[i] > -_ACTIVE).tolist()
        )
        slack = 0.0 if status == "ok" else max(float((excess * table.units[order]).max()), 0.0)
        u = self.input(track, k, rows, y)
        return Account(u, status, active, slack, motion.event_time, motion.arcs)

    @cached_property
    def _events(self) -> list[JumpLinearization]:
        return linearize_events(self._gains.reference)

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
        event_time, table, horizon = None, self._band.table, self._band.horizon
        for i, (track, index) in enumerate(self._stages_ahead(first, stage)):
            if i >= horizon and (track is not first or first.event is None):
                break
            k, nx, nu = table.first[track.index] + index, track.nx, track.mode.nu
            schedule, row = (
                (track.schedule, index) if index < track.stages else (track.standstill, 0)
            )
            assert schedule is not None and schedule.stages is not None
            correction = table.W[k] @ moves[i] if i < horizon else np.zeros(nu)
            v = -schedule.K[row] @ z + correction[:nu]
            both = np.concatenate([z, v])
            before_jump = schedule.stages.flow[row] @ both
            width = schedule.times[row + 1] - schedule.times[row]
            if i < horizon:
                now, then = track.signals(t), track.signals(t + width)
                times, states, inputs = parts.setdefault(track, ([t], [now[:nx] + z], []))
                times.append(t + width)
                states.append(then[:nx] + before_jump)
                inputs.append(now[nx:] + v)
                tracks.append(track)
            z, t = schedule.stages.step(row) @ both, t + width
            if track.event is not None and index == track.stages - 1:
                if track is first:
                    delay = self._events[track.index].time[: nx + nu]
                    event_time = track.end + float(delay @ np.concatenate([before_jump, v]))
                t = track.end if self._gains.restart_clock else t
        arcs = (PredictedArc(track.arc, *map(np.array, part)) for track, part in parts.items())
        return _Motion(tuple(arcs), tracks, event_time)
