"""A mode's constraints, linearised at each stage of an arc.

    low ≤ slope [z; v] + drift · (lag, lag²) ≤ high

A row is an input, a constraint on the input at the stage's start, or one on the state at its end.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError, HybridSystem, Mode
from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native
from hybrid_models.system import bound_model
from ocp.gains import Schedule

from ..tracker import BOUND, HARD, SOFT, ModeLimits

_SAME = 1e-6  # relative change up to which a constraint counts as repeating


class Repeat(NamedTuple):
    """The same stages ``delay`` seconds later, with their signals ``shift`` further on."""

    delay: float
    shift: Array | float


class ConstraintRows(NamedTuple):
    """An entry per stage and row. ``direct`` is the slope in the input at the stage's start."""

    slope: Array
    direct: Array
    low: Array
    high: Array
    drift: Array
    kinds: Indices
    unrepeated: list[str]
    flat: list[str]


class ModeConstraints:
    def __init__(self, system: HybridSystem, mode: Mode, limits: ModeLimits) -> None:
        self._system, self._mode, self._limits = system, mode, limits

    def along(
        self, schedule: Schedule, starts: Array, ends: Array, repeats: Sequence[Repeat]
    ) -> ConstraintRows:
        """``starts`` and ``ends`` are the reference's signals at both ends of each stage."""
        limits, nx, nu = self._limits, self._mode.nx, self._mode.nu
        shape = len(starts), nu + len(limits.rows)
        slope, direct = np.zeros((*shape, nx + nu)), np.zeros((*shape, nu))
        low, high = np.full(shape, -np.inf), np.full(shape, np.inf)
        drift, kinds = np.zeros((*shape, 2)), np.full(shape, BOUND)
        slope[:, :nu, nx:] = direct[:, :nu] = np.eye(nu)
        low[:, :nu], high[:, :nu] = limits.low - starts[:, nx:], limits.high - starts[:, nx:]
        if not limits.rows:
            return ConstraintRows(slope, direct, low, high, drift, kinds, [], [])

        assert schedule.stages is not None
        times, reads_input = schedule.times, np.array(limits.reads_input)[:, None]
        at_start = self._series(times[:-1], starts)
        series = np.where(reads_input, at_start, self._series(times[1:], ends))
        if not np.isfinite(series).all():
            stage, row, _ = np.argwhere(~np.isfinite(series))[0]
            raise ArgumentError(
                f"The constraint '{limits.rows[row].text}' or its derivative is not finite on "
                f"the reference at t = {times[stage]:.6g}."
            )
        value, gradient = series[:, :, 0], series[:, :, 3:]
        slope[:, nu:] = np.where(reads_input, gradient, gradient[:, :, :nx] @ schedule.stages.flow)
        direct[:, nu:], drift[:, nu:] = gradient[:, :, nx:], series[:, :, 1:3]
        high[:, nu:], kinds[:, nu:] = -value, np.where(limits.hard, HARD, SOFT)

        again = [self._series(times[:-1] + delay, starts + shift) for delay, shift in repeats]
        change = np.abs(np.array([at_start, *again]) - at_start).max(axis=(0, 1, 3))
        unrepeated = np.flatnonzero(~(change <= _SAME * np.abs(at_start).max(axis=(0, 2))))
        high[:, nu + unrepeated] = np.inf
        flat = np.flatnonzero(np.abs(gradient).max(axis=(0, 2)) == 0)
        texts = ([limits.rows[row].text for row in rows] for rows in (unrepeated, flat))
        return ConstraintRows(slope, direct, low, high, drift, kinds, *texts)

    def _series(self, times: Array, signals: Array) -> Array:
        """[c, ċ, c̈ / 2, ∂c/∂x, ∂c/∂u] for each time and each constraint c."""
        x, u = np.hsplit(signals, [self._mode.nx])
        return self._kernel.batch(len(x), times[:, None], x, u, bound_model(self._system).p)[0]

    @cached_property
    def _kernel(self) -> Native:
        model = bound_model(self._system).mode(self._mode)
        value = self._limits.residuals(self._system, self._mode)
        rate, gradient = model.rate(value), ca.jacobian(value, stack([model.x, model.u]))
        return model.native(ca.horzcat(value, rate, model.rate(rate) / 2, gradient))
