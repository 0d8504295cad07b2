"""The problem with bounded inputs from every stage, computed once.

    least |y|²   with   low ≤ free[k] z + M y ≤ high

M is block lower triangular, and the block that takes y at stage j to the rows of stage i does not
depend on where the horizon starts. So one band holds every M:

    band[i] = [ from y at i − N + 1 │ … │ from y at i − 1 │ from y at i ]
"""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from hybrid_models.core.arrays import Array, Indices
from ocp import Gains
from ocp.gains import gain_schedule

from ..tracker import ModeLimits, shortest, solve_qp
from ._size import refuse_too_large
from ._stage_table import StageTable, stage_table

_SMALL = 2500  # entries of M, up to which choosing rows costs more than it saves
_ROUNDING = 1e-12  # of an input: a plan that rides on a bound is not beyond it


class ResponseBand:
    """A horizon may start at each stage k of the ``table``; ``order[k + i]`` is its i-th stage."""

    def __init__(self, gains: Gains, limits: dict[str, ModeLimits], horizon: int) -> None:
        self.table = table = stage_table(gains, limits)
        self.horizon, nu = horizon, table.nu
        starts = table.count + (gain_schedule(gains).standstill is not None)
        refuse_too_large(horizon, nu, horizon * nu * (starts * table.nx + (starts + horizon) * nu))
        stages = np.arange(starts + horizon)
        periodic = gains.reference.periodic
        self.order = order = stages % table.count if periodic else np.minimum(stages, table.count)
        self.band = _forced_response(table, order, horizon)
        self.free = _free_response(table, order, horizon)
        rounding = _ROUNDING * np.abs(table.inputs) / table.units
        self.stage_low, self.stage_high = table.low - rounding, table.high + rounding
        self.low, self.high = self.stage_low[order].ravel(), self.stage_high[order].ravel()
        self._rows = horizon * nu
        self._gap = np.empty(self._rows)
        # Above the diagonal this view runs into the next row of the band; the mask hides that.
        per_stage, per_row, per_entry = self.band.strides
        self._matrices = as_strided(
            self.band[0, 0, (horizon - 1) * nu :],
            (starts, horizon, nu, horizon * nu),
            (per_stage, per_stage - nu * per_entry, per_row, per_entry),
            writeable=False,
        )
        self._mask = np.tri(horizon).repeat(nu, axis=1)
        self._whole_mask = self._mask[:, None] if nu * self._mask.size <= _SMALL else None
        self._stage_of, self._row_of = np.divmod(np.arange(self._rows), nu)
        # y with zeros before it, and for each stage the part of that which its band multiplies.
        history = np.zeros((2 * horizon - 1) * nu)
        self._moves = history[(horizon - 1) * nu :]
        self._windows = sliding_window_view(history, horizon * nu)[::nu, :, None]

    def rows(self, k: int, z: Array, feedforward: Array) -> Array:
        """The rows under the plain LQR from stage ``k``, whose feedforward is the one given."""
        table = self.table
        if len(z) < table.nx or len(feedforward) < table.nu:
            z = np.concatenate([z, np.zeros(table.nx - len(z))])
            feedforward = np.concatenate([feedforward, np.zeros(table.nu - len(feedforward))])
        rows = self.free[k].dot(z)
        first = rows[: table.nu]  # a named view spares the copy back that ``rows[:nu] +=`` makes
        first += (feedforward - table.inputs[k]) / table.units[k]
        return rows

    def fits(self, k: int, rows: Array) -> bool:
        start = k * self.table.nu
        end, gap = start + self._rows, self._gap
        return (
            np.subtract(rows, self.high[start:end], gap).item(gap.argmax()) <= 0
            and np.subtract(self.low[start:end], rows, gap).item(gap.argmax()) <= 0
        )

    def response(self, k: int, y: Array) -> Array:
        """M y."""
        self._moves[: len(y)], self._moves[len(y) :] = y, 0.0
        return np.matmul(self.band[k : k + self.horizon], self._windows).ravel()

    def solve(self, k: int, rows: Array) -> Array | None:
        """y as far as it is not zero, for rows that do not fit. None if the solver gave up."""
        window = slice(k * self.table.nu, k * self.table.nu + self._rows)
        low, high = self.low[window] - rows, self.high[window] - rows
        if self._whole_mask is None:
            return shortest(low, high, partial(self._chosen, k), partial(self.response, k))
        scale = max(low.item(low.argmax()), -high.item(high.argmin()))
        if not 0 < scale < np.inf:
            return None
        whole = (self._matrices[k] * self._whole_mask).reshape(len(low), -1)
        y = solve_qp(whole, low / scale, high / scale)
        return None if y is None else y * scale

    def _chosen(self, k: int, picked: Indices) -> Array:
        """Those rows of M, up to the last one's stage."""
        stages = self._stage_of[picked]
        width = (stages[-1] + 1) * self.table.nu
        matrix = self._matrices[k][stages, self._row_of[picked], :width]
        matrix *= self._mask[stages, :width]
        return matrix


def _forced_response(table: StageTable, order: Indices, horizon: int) -> Array:
    """The band: Dᵢ from y at stage i itself, and Cᵢ Aᵢ₋₁ ⋯ Aⱼ₊₁ Bⱼ from y at an earlier stage j."""
    band = np.zeros((len(order), table.nu, horizon, table.nu))
    A, C, response = table.A[order], table.C[order], table.B[order]
    band[:, :, -1] = table.D[order]
    for delay in range(1, horizon):
        response = response[:-1]
        band[delay:, :, -1 - delay] = C[delay:] @ response
        response = A[delay:] @ response
    return band.reshape(len(order), table.nu, -1)


def _free_response(table: StageTable, order: Indices, horizon: int) -> Array:
    """For each start k, the rows of stage k + i from z: Cₖ₊ᵢ Aₖ₊ᵢ₋₁ ⋯ Aₖ."""
    starts, A, C = len(order) - horizon, table.A[order], table.C[order]
    free = np.empty((starts, horizon, table.nu, table.nx))
    transition = np.tile(np.eye(table.nx), (starts, 1, 1))
    for i in range(horizon):
        free[:, i] = C[i : i + starts] @ transition
        transition = A[i : i + starts] @ transition
    return free.reshape(starts, -1, table.nx)
