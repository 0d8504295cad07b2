"""The closed loop and its constraints, stage by stage, padded to one size for all modes.

With v = −K z + W y and WᵀHW = I, where H = R + BᵀP⁺B, the cost is zᵀP z + Σ |y|², and

    z⁺ = A z + B y,        low ≤ C z + D y + drift · (lag, lag²) ≤ high

A row is an input, a constraint on the input at the stage's start, or one on the state at its end.
``lag`` is how long after its stage's node a step is taken.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError, Mode
from hybrid_models.core.checks import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native
from ocp import Gains
from ocp.gains import Schedule

from ..tracker import HARD, SOFT, ModeLimits


class StageTable:
    """One row per stage of the reference, then one for what follows a finite reference."""

    def __init__(self, gains: Gains, limits: dict[str, ModeLimits]) -> None:
        reference, schedules = gains.reference, gains._schedules
        self._gains, self._limits = gains, limits
        modes = [arc.mode for arc in reference._arcs]
        self.first: list[int] = np.cumsum([0] + [len(s.K) for s in schedules]).tolist()
        self.count = self.first[-1]
        self.nx = nx = max(mode.nx for mode in modes)
        self.nu = nu = max(1, *(mode.nu for mode in modes))
        self.rows = m = max(1, *(mode.nu + len(limits[mode.name].rows) for mode in modes))
        n = self.count + 1
        self.A, self.B = np.zeros((n, nx, nx)), np.zeros((n, nx, nu))
        self.C, self.D = np.zeros((n, m, nx)), np.zeros((n, m, nu))
        self.W = np.zeros((n, nu, nu))
        self.low, self.high = np.full((n, m), -np.inf), np.full((n, m), np.inf)
        self.kinds = np.zeros((n, m), dtype=np.int8)
        self.drift = np.zeros((n, m, 2))
        self.inputs, self.direct = np.zeros((n, nu)), np.zeros((n, m, nu))
        self.units = np.ones((n, m))  # a row times this is in the user's units
        self.unrepeated: list[str] = []  # constraints left out, since no one table holds them
        self.flat: list[str] = []  # those with no slope along an arc
        self._kernels: dict[str, Native] = {}
        for base, (arc, schedule) in enumerate(zip(reference._arcs, schedules)):
            following = schedules[(base + 1) % len(schedules)]
            last = schedule if reference._next_event(base) is None else following
            assert last.P is not None
            times, path = schedule.times, arc._path
            ends = path.sample(times[1:], path.index(times[1:], "left"))
            after = last.P[-1 if reference._next_event(base) is None else 0]
            self._fill(self.first[base], arc.mode, schedule, after, path.sample(times[:-1]), ends)
        if (rest := gains._rest) is not None:
            assert rest.P is not None and reference._rest_input is not None
            still = np.concatenate([reference._arcs[-1].x[-1], reference._rest_input])[None]
            self._fill(self.count, modes[-1], rest, rest.P[-1], still, still)
        del self._kernels

    def _fill(
        self, first: int, mode: Mode, schedule: Schedule, after: Array, starts: Array, ends: Array
    ) -> None:
        stages, K, P = schedule.stages, schedule.K, schedule.P
        assert stages is not None and P is not None
        nx, nu, count, limits = mode.nx, mode.nu, len(K), self._limits[mode.name]
        here, last = slice(first, first + count), stages.step(count - 1)
        B = stages.flow[:, :, nx:]
        H = stages.weights[:, nx:, nx:] + B.swapaxes(1, 2) @ P[1:] @ B
        H[-1] = stages.weights[-1, nx:, nx:] + last[:, nx:].T @ after @ last[:, nx:]
        W = np.linalg.inv(np.linalg.cholesky(H)).swapaxes(1, 2)
        self.W[here, :nu, :nu], self.inputs[here, :nu] = W, starts[:, nx:]
        self.A[here, :nx, :nx], self.B[here, :nx, :nu] = stages.flow[:, :, :nx] - B @ K, B @ W
        self.A[here.stop - 1], self.B[here.stop - 1] = 0.0, 0.0
        self.A[here.stop - 1, : len(last), :nx] = last[:, :nx] - last[:, nx:] @ K[-1]
        self.B[here.stop - 1, : len(last), :nu] = last[:, nx:] @ W[-1]

        m = nu + len(limits.rows)
        rows = np.zeros((count, m, nx + nu))
        rows[:, :nu, nx:] = self.direct[here, :nu, :nu] = np.eye(nu)
        self.low[here, :nu] = limits.low - starts[:, nx:]
        self.high[here, :nu] = limits.high - starts[:, nx:]
        if limits.rows:
            early = self._linearised(mode, schedule.times[:-1], starts)
            late = self._linearised(mode, schedule.times[1:], ends)
            mixed = np.array(limits.reads_input)[:, None]
            table = np.where(mixed, early, late)
            if not np.isfinite(table).all():
                stage, row, _ = np.argwhere(~np.isfinite(table))[0]
                raise ArgumentError(
                    f"The constraint '{limits.rows[row].text}' or its derivative is not finite on "
                    f"the reference at t = {schedule.times[stage]:.6g}."
                )
            slopes = np.abs(table[:, :, 3:]).max(axis=(0, 2))
            self.flat += [limits.rows[row].text for row in np.flatnonzero(slopes == 0)]
            rows[:, nu:] = np.where(mixed, table[:, :, 3:], table[:, :, 3 : 3 + nx] @ stages.flow)
            self.direct[here, nu:m, :nu] = table[:, :, 3 + nx :]
            self.high[here, nu:m], self.drift[here, nu:m] = -table[:, :, 0], table[:, :, 1:3]
            self.kinds[here, nu:m] = np.where(limits.hard, HARD, SOFT)
            for row in self._unrepeated(first, mode, schedule.times[:-1], starts, early):
                self.high[here, nu + row] = np.inf
                self.unrepeated.append(limits.rows[row].text)
        self.C[here, :m, :nx] = rows[:, :, :nx] - rows[:, :, nx:] @ K
        self.D[here, :m, :nu] = rows[:, :, nx:] @ W

    def _unrepeated(
        self, first: int, mode: Mode, times: Array, signals: Array, table: Array
    ) -> list[int]:
        """The constraints that differ when these stages come round again, or at another time."""
        gains, reference = self._gains, self._gains.reference
        delays = [0.37, 1.61] if gains.restart_clock or first == self.count else []
        changed = [self._linearised(mode, times + delay, signals) for delay in delays]
        if reference.period is not None:
            advance = reference._advances[self.first.index(first)]
            moved = signals + (0 if advance is None else np.r_[advance, np.zeros(mode.nu)])
            changed.append(self._linearised(mode, times + reference.period, moved))
        gaps = np.abs(np.array([table, *changed]) - table).max(axis=(0, 1, 3))
        return np.flatnonzero(~(gaps <= 1e-6 * np.abs(table).max(axis=(0, 2)))).tolist()

    def _linearised(self, mode: Mode, times: Array, signals: Array) -> Array:
        """Per time and constraint: its Taylor series in time to second order, and its gradient."""
        system = self._gains.reference.system
        if mode.name not in self._kernels:
            model = system._models[mode.name]
            value = self._limits[mode.name].residuals(system, mode)
            rate = model.rate(value)
            gradient = ca.jacobian(value, stack([model.x, model.u]))
            self._kernels[mode.name] = model.native(
                ca.horzcat(value, rate, model.rate(rate) / 2, gradient)
            )
        x, u = np.hsplit(signals, [mode.nx])
        return self._kernels[mode.name].batch(len(x), times[:, None], x, u, system._values)[0]

    def rescale(self, units: Array) -> None:
        """Measure each row of each stage in ``units``."""
        self.units = units
        for array in (self.C, self.D, self.drift, self.direct):
            array /= units[:, :, None]
        self.low /= units
        self.high /= units
