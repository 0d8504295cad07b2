"""The constrained receding-horizon tracker on the linear model with jumps."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hybrid_models import ArgumentError, HybridWarning
from hybrid_models.core.checks import Array, as_count
from hybrid_models.core.expressions import Expression
from hybrid_models.core.relations import Relations
from ocp import Gains

from ..report import PredictedArc
from ..tracker import Track, Tracker
from ._response_band import MOST_QP_ROWS, Band

_LONGEST_DEFAULT_HORIZON = 100
_ACTIVE = 1e-7
_WARNINGS = {
    "infeasible": "At t = {t:.6g} the hard constraints cannot all be kept; the input keeps its "
    "bounds and breaks the others as little as it can.",
    "failed": "At t = {t:.6g} the QP solver gave up; the input is the clipped LQR's.",
}


class MPC(Tracker):
    """The LQR of ``gains``, corrected so that ``constraints`` hold over ``horizon`` stages.

    The horizon ends with the Riccati matrix and may hold any number of jumps; by default it is
    the longest arc, up to 100 stages. With no constraint active the input is the LQR's.

    Constant bounds on an input always hold. Other constraints are linearised along the
    reference, and hold in each mode that has their signals, or in the mode whose name is their
    key in a dict. They are soft: kept exactly where that is possible, and otherwise broken as
    little as possible. Those in ``hard``, or all with ``hard=True``, give way last, and the step
    is then flagged ``"infeasible"``. ``Tracker`` describes the other arguments.
    """

    def __init__(
        self,
        gains: Gains,
        horizon: int | None = None,
        constraints: Relations = (),
        *,
        hard: Relations | bool = False,
        switching: str = "event",
        metric: Any = None,
        debounce: float | None = None,
        fade: float = 0.0,
        faded: Sequence[Expression | str] | None = None,
    ) -> None:
        super().__init__(gains, constraints, hard, switching, metric, debounce, fade, faded)
        if gains.dt is None or gains._weights is None:
            raise ArgumentError(
                f"{type(self).__name__} needs a sampled design: ocp.jump_lqr(..., dt=0.01)."
            )
        longest = min(max(len(s.K) for s in gains._schedules), _LONGEST_DEFAULT_HORIZON)
        self.horizon = longest if horizon is None else as_count(horizon, "horizon", 1, MOST_QP_ROWS)
        self._build()
        self._check_constraints()

    def _check_constraints(self) -> None:
        table = self._band.table
        if table.unrepeated:
            raise ArgumentError(
                f"The linear MPC reuses its stages (each period, after a restart of the clock, or "
                f"at rest), but '{table.unrepeated[0]}' depends on the time or on a state that "
                "advances. Use mpc.NMPC, or a finite reference with Qf=."
            )
        if table.flat:
            warnings.warn(
                f"'{table.flat[0]}' has no slope along the reference, so the linear MPC cannot "
                "keep it there. Write a range as two relations, or use mpc.NMPC.",
                HybridWarning,
                stacklevel=3,
            )

    def _build(self) -> None:
        """Make what is derived from the arguments, and is left out of a pickle."""
        self._band = Band(self.gains, self._limits, self.horizon)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_band": None, "_last": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._build()

    def _law(self, track: Track, t: float, z: Array, feedforward: Array) -> tuple[Array, Any]:
        band, stage = self._band, track.stage(t)
        k = band.table.first[track.base] + stage
        lag = t - track.start - stage * track.width if stage < track.stages else 0.0
        if not track.earliest <= t <= track.latest:  # the reference is held, and so is the lag
            lag += min(max(t, track.earliest), track.latest) - t
        rows = band.rows(k, z, feedforward, lag, track.stages - stage)
        status, y = ("ok", None) if band.fits(k, rows) else band.solve(k, rows)
        self._note(status, t)
        return self._input(track, k, rows, y), (status, stage, rows, y)

    def _note(self, status: str, t: float) -> None:
        if status == "softened":
            self._follower.incidents[status] += 1
        elif status != "ok":
            self._follower.flag(status, _WARNINGS[status].format(t=t))

    def _input(self, track: Track, k: int, rows: Array, y: Array | None) -> Array:
        table, nu = self._band.table, track.mode.nu
        u = rows[:nu] + table.inputs[k, :nu]
        if y is not None and len(y):
            u += table.W[k, :nu].dot(y[: table.nu])
        return self._clipped(track, u)

    def _describe(self, track: Track, t: float, z: Array, feedforward: Array, outcome: Any) -> Any:
        status, stage, rows, y = outcome
        band, table, m = self._band, self._band.table, self._band.table.rows
        k = table.first[track.base] + stage
        u = self._input(track, k, rows, y)
        moves = np.zeros((self.horizon, table.nu))
        if y is not None:
            moves.flat[: len(y)] = y
        rows = (rows + band.response(k, moves.ravel())).reshape(-1, m)
        order = band.order[k : k + self.horizon]
        above, below = rows - table.high[order], table.low[order] - rows
        excess = np.maximum(above, below)
        prediction, places, event_time = self._predict(track, stage, t, z, moves)
        active = [
            (self._limits[mode.name].describe(mode, row, above[i, row] > below[i, row]), i)
            for i, mode in enumerate(place.mode for place in places)
            for row in np.flatnonzero(excess[i] > -_ACTIVE).tolist()
        ]
        slack = float((excess * table.units[order]).max())
        return {
            "u": u,
            "status": status,
            "active": tuple(active),
            "slack": 0.0 if status == "ok" else max(slack, 0.0),
            "event_time": event_time,
            "prediction": prediction,
        }

    def _stages_ahead(self, track: Track, stage: int) -> Iterator[tuple[Track, int]]:
        while True:
            yield from ((track, later) for later in range(stage, track.stages))
            while track.rest is not None:
                yield track, track.stages
            if track.event is None:
                return
            track, stage = Track(self.gains, track.arc + 1, track.offset), 0

    def _predict(
        self, first: Track, stage: int, t: float, z: Array, moves: Array
    ) -> tuple[tuple[PredictedArc, ...], list[Track], float | None]:
        """The motion over the horizon, the arc of each stage, and the time of the next event."""
        places: list[Track] = []
        parts: dict[Track, tuple[list[float], list[Array], list[Array]]] = {}
        event_time, table = None, self._band.table
        for i, (track, index) in enumerate(self._stages_ahead(first, stage)):
            if i >= self.horizon and (track is not first or first.event is None):
                break
            k, nx, nu = table.first[track.base] + index, track.nx, track.mode.nu
            schedule, row = (track.schedule, index) if index < track.stages else (track.rest, 0)
            assert schedule is not None and schedule.stages is not None
            v = (
                -schedule.K[row] @ z
                + (table.W[k] @ moves[i] if i < self.horizon else 0 * moves[0])[:nu]
            )
            both = np.concatenate([z, v])
            end, width = (
                schedule.stages.flow[row] @ both,
                schedule.times[row + 1] - schedule.times[row],
            )
            if i < self.horizon:
                times, states, inputs = parts.setdefault(track, ([t], [], []))
                now, then = track.signals(t), track.signals(t + width)
                states += [now[:nx] + z] * (not states) + [then[:nx] + end]
                times.append(t + width)
                inputs.append(now[nx:] + v)
                places.append(track)
            z, t = schedule.stages.step(row) @ both, t + width
            if track.event is not None and index == track.stages - 1:
                if track is first:
                    delay = self.gains.linearization._jumps[track.base].time[: nx + nu]
                    event_time = track.end + float(delay @ np.concatenate([end, v]))
                t = track.end if self.gains.restart_clock else t
        arcs = (PredictedArc(track.arc, *map(np.array, part)) for track, part in parts.items())
        return tuple(arcs), places, event_time
