"""The closed loop and its input bounds, stage by stage, padded to one size for all modes.

With v = −K z + W y and WᵀHW = I, where H = R + BᵀP⁺B, the cost is zᵀP z + Σ |y|², and

    z⁺ = A z + B y,        low ≤ C z + D y ≤ high

A row is an input's deviation from the feedforward, in ``units`` that give its row of D length 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybrid_models.core.arrays import Array
from ocp import Gains
from ocp.gains import Schedule, gain_schedule

from ..tracker import ModeLimits, Track


@dataclass(frozen=True, eq=False)
class _Stages:
    """Some stages, one after another. ``inputs`` is the feedforward of each."""

    A: Array
    B: Array
    C: Array
    D: Array
    low: Array
    high: Array
    inputs: Array
    units: Array


@dataclass(frozen=True, eq=False)
class StageTable(_Stages):
    """Every stage of the reference, then one for what follows a finite reference.

    Arc i has the stages from ``first[i]`` on, and all arcs together have ``count``.
    """

    first: list[int]
    count: int
    nx: int
    nu: int


def move_scales(gains: Gains, schedule: Schedule, index: int | None) -> Array:
    """W of each stage of ``schedule``: that of arc ``index``, or for None the standstill."""
    stages, schedules = schedule.stages, gain_schedule(gains).arcs
    assert stages is not None
    nx, after = schedule.K.shape[2], schedule.costs[-1]
    if index is not None and stages.jump is not None:
        after = schedules[(index + 1) % len(schedules)].costs[0]
    B, last = stages.flow[:, :, nx:], stages.step(len(stages) - 1)[:, nx:]
    H = stages.weights[:, nx:, nx:] + B.swapaxes(1, 2) @ schedule.costs[1:] @ B
    H[-1] = stages.weights[-1, nx:, nx:] + last.T @ after @ last
    sizes = np.sqrt(np.einsum("kii->ki", H))[:, :, None]  # so that units cannot steer the pivots
    factor = np.linalg.cholesky(H / sizes / sizes.swapaxes(1, 2))
    return np.linalg.inv(factor).swapaxes(1, 2) / sizes


def stage_table(gains: Gains, limits: dict[str, ModeLimits]) -> StageTable:
    schedules, standstill = gain_schedule(gains)
    parts = []
    for index, schedule in enumerate(schedules):
        track = Track(gains, index, 0.0)
        means = track.feedforwards(schedule.times[:-1], np.diff(schedule.times))
        W = move_scales(gains, schedule, index)
        parts.append(_closed_loop(schedule, W, means, limits[track.mode.name]))
    if standstill is not None:
        still, W = track.feedforward(track.end, track.dt), move_scales(gains, standstill, None)
        parts.append(_closed_loop(standstill, W, still[None], limits[track.mode.name]))
    first = np.cumsum([0] + [len(schedule.K) for schedule in schedules]).tolist()
    nx = max(part.C.shape[2] for part in parts)
    nu, size = max(1, *(part.D.shape[2] for part in parts)), first[-1] + 1
    return StageTable(
        first=first,
        count=first[-1],
        nx=nx,
        nu=nu,
        A=_stacked([part.A for part in parts], (size, nx, nx)),
        B=_stacked([part.B for part in parts], (size, nx, nu)),
        C=_stacked([part.C for part in parts], (size, nu, nx)),
        D=_stacked([part.D for part in parts], (size, nu, nu)),
        low=_stacked([part.low for part in parts], (size, nu), -np.inf),
        high=_stacked([part.high for part in parts], (size, nu), np.inf),
        inputs=_stacked([part.inputs for part in parts], (size, nu)),
        units=_stacked([part.units for part in parts], (size, nu), 1.0),
    )


def _closed_loop(schedule: Schedule, W: Array, inputs: Array, limits: ModeLimits) -> _Stages:
    """A ← A − B K and B ← B W."""
    stages, K = schedule.stages, schedule.K
    assert stages is not None
    count, nu, nx = K.shape
    A, B, last = stages.flow[:, :, :nx], stages.flow[:, :, nx:], stages.step(count - 1)
    # The last stage ends with the jump, which may change the state's size.
    height = max(nx, len(last))
    by_error = [(A - B @ K)[:-1], (last[:, :nx] - last[:, nx:] @ K[-1])[None]]
    by_move = [(B @ W)[:-1], (last[:, nx:] @ W[-1])[None]]
    units = np.linalg.norm(W, axis=2)
    return _Stages(
        A=_stacked(by_error, (count, height, nx)),
        B=_stacked(by_move, (count, height, nu)),
        C=-K / units[:, :, None],
        D=W / units[:, :, None],
        low=(limits.low - inputs) / units,
        high=(limits.high - inputs) / units,
        inputs=inputs,
        units=units,
    )


def _stacked(parts: Sequence[Array], shape: tuple[int, ...], fill: float = 0.0) -> Array:
    """The parts one after another along the first axis, padded to ``shape`` along all."""
    whole, start = np.full(shape, fill), 0
    for part in parts:
        corner = tuple(slice(size) for size in part.shape[1:])
        whole[(slice(start, start + len(part)), *corner)] = part
        start += len(part)
    return whole
