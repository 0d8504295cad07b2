"""The closed loop and its constraints, stage by stage, padded to one size for all modes.

With v = −K z + W y and WᵀHW = I, where H = R + BᵀP⁺B, the cost is zᵀP z + Σ |y|², and

    z⁺ = A z + B y,        low ≤ C z + D y + drift · (lag, lag²) ≤ high

``lag`` is how long after its stage's node a step is taken.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices
from hybrid_models.reference import ExtendedArc, extended_arcs
from ocp import Gains
from ocp.gains import Schedule, gain_schedule

from ..tracker import ModeLimits
from ._constraint_rows import ConstraintRows, ModeConstraints, Repeat

_ARBITRARY_DELAYS = (0.37, 1.61)  # seconds; a constraint that differs after them depends on time


@dataclass(frozen=True, eq=False)
class StageTable:
    """One entry per stage of the reference, then one for what follows a finite reference.

    Arc i has the stages from ``first[i]`` on, and all arcs together have ``count``. ``inputs`` is
    the feedforward at each node, and ``direct`` is how the rows answer to a change in that.
    """

    first: list[int]
    count: int
    nx: int
    nu: int
    rows: int
    A: Array
    B: Array
    C: Array
    D: Array
    W: Array
    low: Array
    high: Array
    kinds: Indices
    drift: Array
    inputs: Array
    direct: Array
    units: Array  # a row times this is in the user's units
    unrepeated: list[str]  # constraints left out, since no one table holds them
    flat: list[str]  # those with no slope along an arc

    def rescaled(self, units: Array) -> StageTable:
        """With each row of each stage measured in ``units``."""
        by_row = units[:, :, None]
        return replace(
            self,
            C=self.C / by_row,
            D=self.D / by_row,
            drift=self.drift / by_row,
            direct=self.direct / by_row,
            low=self.low / units,
            high=self.high / units,
            units=units,
        )


class _Part(NamedTuple):
    """The stages of one arc, or of the standstill, in their own sizes."""

    A: Array
    B: Array
    C: Array
    D: Array
    W: Array
    inputs: Array
    rows: ConstraintRows


def stage_table(gains: Gains, limits: dict[str, ModeLimits]) -> StageTable:
    parts = _parts(gains, limits)
    first = np.cumsum([0] + [len(each.K) for each in gain_schedule(gains).arcs]).tolist()
    nx = max(part.C.shape[2] for part in parts)
    nu = max(1, *(part.D.shape[2] for part in parts))
    m = max(1, *(part.C.shape[1] for part in parts))
    size = first[-1] + 1
    rows = [part.rows for part in parts]
    return StageTable(
        first=first,
        count=first[-1],
        nx=nx,
        nu=nu,
        rows=m,
        A=_stacked([part.A for part in parts], (size, nx, nx)),
        B=_stacked([part.B for part in parts], (size, nx, nu)),
        C=_stacked([part.C for part in parts], (size, m, nx)),
        D=_stacked([part.D for part in parts], (size, m, nu)),
        W=_stacked([part.W for part in parts], (size, nu, nu)),
        low=_stacked([each.low for each in rows], (size, m), -np.inf),
        high=_stacked([each.high for each in rows], (size, m), np.inf),
        kinds=_stacked([each.kinds for each in rows], (size, m)).astype(np.intp),
        drift=_stacked([each.drift for each in rows], (size, m, 2)),
        inputs=_stacked([part.inputs for part in parts], (size, nu)),
        direct=_stacked([each.direct for each in rows], (size, m, nu)),
        units=np.ones((size, m)),
        unrepeated=[text for each in rows for text in each.unrepeated],
        flat=[text for each in rows for text in each.flat],
    )


def _parts(gains: Gains, limits: dict[str, ModeLimits]) -> list[_Part]:
    arcs, (schedules, standstill) = extended_arcs(gains.reference), gain_schedule(gains)
    constraints = {
        name: ModeConstraints(gains.reference.system, mode, limits[name])
        for name, mode in {arc.mode.name: arc.mode for arc in arcs}.items()
    }
    parts = []
    for arc, schedule in zip(arcs, schedules):
        following = schedules[(arc.index + 1) % len(schedules)]
        after = schedule.costs[-1] if arc.event is None else following.costs[0]
        times, path = schedule.times, arc.nominal_path
        starts = path.sample(times[:-1])
        ends = path.sample(times[1:], path.index(times[1:], "left"))
        repeats = _repeats(arc, arcs.period, gains.restart_clock)
        rows = constraints[arc.mode.name].along(schedule, starts, ends, repeats)
        parts.append(_closed_loop(schedule, after, starts, rows))
    if standstill is not None:
        last = arcs[-1]
        assert last.standstill_input is not None
        still = np.concatenate([last.nominal.x[-1], last.standstill_input])[None]
        repeats = _repeats(last, None, at_any_time=True)
        rows = constraints[last.mode.name].along(standstill, still, still, repeats)
        parts.append(_closed_loop(standstill, standstill.costs[-1], still, rows))
    return parts


def _repeats(arc: ExtendedArc, period: float | None, at_any_time: bool) -> list[Repeat]:
    """The other occasions on which this arc's stages are used."""
    repeats = [Repeat(delay, 0.0) for delay in _ARBITRARY_DELAYS if at_any_time]
    if period is not None:
        shift = 0.0 if arc.advance is None else np.r_[arc.advance, np.zeros(arc.mode.nu)]
        repeats.append(Repeat(period, shift))
    return repeats


def _closed_loop(schedule: Schedule, after: Array, starts: Array, rows: ConstraintRows) -> _Part:
    """A ← A − B K and B ← B W, and the same for the rows. ``after`` is P⁺ of the last stage."""
    stages, K = schedule.stages, schedule.K
    assert stages is not None
    count, nu, nx = K.shape
    A, B, last = stages.flow[:, :, :nx], stages.flow[:, :, nx:], stages.step(count - 1)
    H = stages.weights[:, nx:, nx:] + B.swapaxes(1, 2) @ schedule.costs[1:] @ B
    H[-1] = stages.weights[-1, nx:, nx:] + last[:, nx:].T @ after @ last[:, nx:]
    W = np.linalg.inv(np.linalg.cholesky(H)).swapaxes(1, 2)
    # The last stage ends with the jump, which may change the state's size.
    height = max(nx, len(last))
    by_error = [(A - B @ K)[:-1], (last[:, :nx] - last[:, nx:] @ K[-1])[None]]
    by_move = [(B @ W)[:-1], (last[:, nx:] @ W[-1])[None]]
    return _Part(
        A=_stacked(by_error, (count, height, nx)),
        B=_stacked(by_move, (count, height, nu)),
        C=rows.slope[:, :, :nx] - rows.slope[:, :, nx:] @ K,
        D=rows.slope[:, :, nx:] @ W,
        W=W,
        inputs=starts[:, nx:],
        rows=rows,
    )


def _stacked(parts: Sequence[Array | Indices], shape: tuple[int, ...], fill: float = 0.0) -> Array:
    """The parts one after another along the first axis, padded to ``shape`` along all."""
    whole, start = np.full(shape, fill), 0
    for part in parts:
        corner = tuple(slice(size) for size in part.shape[1:])
        whole[(slice(start, start + len(part)), *corner)] = part
        start += len(part)
    return whole
