"""A mode's flow, guards and resets at many points at once.

A point is a row of signals: the states, then the inputs.
"""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...core.kernels import Native
from ...core.scales import finite_magnitudes
from ...system import HybridSystem, JumpModel, Mode, bound_model

_CHUNK = 4096
_SUBSTEPS = 4
_NEARLY_STRAIGHT = 1e-4  # a bend of the slopes at which one step errs by some 1e-11
_MOST_SECANTS = 40
_LOCATED = 1e-12  # of an interval


def chunks(count: int) -> Iterator[slice]:
    """So that the memory for intermediate results does not grow with the file."""
    return (slice(first, min(first + _CHUNK, count)) for first in range(0, count, _CHUNK))


def gaps(a: Array, b: Array) -> Array:
    """By row, the largest difference relative to 1 + |b|; infinite if either is not finite."""
    relative = (np.abs(a - b) / (1 + np.abs(b))).max(axis=-1, initial=0)
    return np.where(np.isnan(relative), np.inf, relative)


class Dynamics:
    """``guarded`` and ``commanded`` are the jumps that leave the ``mode``."""

    def __init__(self, system: HybridSystem, mode: Mode) -> None:
        bound = bound_model(system)
        self.mode, self.nx, self._model, self._p = mode, mode.nx, bound.mode(mode), bound.p
        self.guarded, self.commanded = self._model.jumps, self._model.commands
        self._guards: dict[JumpModel, Native] = {}

    def _at(self, native: Native, t: Array, x: Array, u: Array, *more: float) -> Array:
        values = np.empty((len(t), *native.shapes[0]), order="F")
        for part in chunks(len(t)):
            count = part.stop - part.start
            padded = 1 << (count - 1).bit_length()  # each count needs a kernel of its own
            rows = part if padded == count else part.start + np.arange(padded) % count
            (batch,) = native.batch(padded, t[rows, None], x[rows], u[rows], self._p, *more)
            values[part] = batch[:count]
        return values

    def _at_points(self, native: Native, t: Array, points: Array, *more: float) -> Array:
        return self._at(native, t, points[:, : self.nx], points[:, self.nx :], *more)

    def rates(self, t: Array, x: Array, u: Array) -> Array:
        return self._at(self._model.ode.flow, t, x, u)

    def reset(self, jump: JumpModel, t: Array, points: Array) -> Array:
        return self._at_points(jump.apply, t, points)

    def guard(self, jump: JumpModel, t: Array, points: Array) -> tuple[Array, Mask]:
        """The guard's values, NaN where not finite, and whether the jump is enabled."""
        if jump not in self._guards:
            self._guards[jump] = self._model.native(ca.vertcat(jump.guard, jump.enabled))
        values, enabled = self._at_points(self._guards[jump], t, points).T
        return np.where(np.isfinite(values), values, np.nan), enabled > 0

    def reading(self, jump: JumpModel, t: Array, points: Array) -> Array:
        """Three rows: the guard's values, its rates, and whether the jump is enabled."""
        if jump.commanded:
            return np.tile([[1.0], [0.0], [1.0]], len(t))
        table = self._at_points(self._model.guard_kernels.reading, t, points, 0.0)
        return table[:, self.guarded.index(jump), :3].T

    def ahead(self, t: Array, h: Array, points: Array, u_end: Array | None = None) -> Array:
        """Each point after ``h`` seconds. Its input is held, or goes linearly to ``u_end``."""
        ends = points.copy(order="F")
        for part in chunks(len(t)):
            x, u = points[part, : self.nx], points[part, self.nx :]
            arguments = t[part], h[part], x, u, u if u_end is None else u_end[part]
            moved, bends, slopes = self._runge_kutta(1, *arguments)
            usual = finite_magnitudes(slopes).mean(axis=0)
            if (bent := (bends > _NEARLY_STRAIGHT * usual).any(axis=1)).any():
                moved[bent] = self._runge_kutta(_SUBSTEPS, *(a[bent] for a in arguments))[0]
            ends[part, : self.nx] = moved
        return ends

    def _runge_kutta(
        self, steps: int, t: Array, h: Array, x: Array, u: Array, u_end: Array
    ) -> tuple[Array, Array, Array]:
        """The end; and of the last step, how far its slopes are from a line, and the first."""
        step, climb = h[:, None] / steps, (u_end - u) / steps

        def rate(done: float, state: Array) -> Array:
            return self.rates(t + done * step[:, 0], state, u + done * climb)

        for k in range(steps):
            a = rate(k, x)
            b = rate(k + 0.5, x + step / 2 * a)
            c = rate(k + 0.5, x + step / 2 * b)
            d = rate(k + 1, x + step * c)
            x = x + step / 6 * (a + 2 * (b + c) + d)
        return x, np.abs(a - b - c + d) + np.abs(b - c), a

    def lapse_to_guard(
        self, jump: JumpModel, t: Array, h: Array, points: Array, parts: int = 1
    ) -> Array:
        """How long after each point the guard falls to zero; 0 or ``h`` if not in between.

        It is sought in the first of so many equal ``parts`` to end behind the guard.
        """

        def value(rows: Indices | slice, lapse: Array) -> Array:
            moved = self.ahead(t[rows], lapse, points[rows])
            return self.guard(jump, t[rows] + lapse, moved)[0]

        low, high = np.zeros(len(t)), h / parts
        above, below = self.guard(jump, t, points)[0], value(slice(None), high)
        for part in range(2, parts + 1):
            rows = np.flatnonzero(below > 0)
            low[rows], above[rows], high[rows] = high[rows], below[rows], h[rows] * part / parts
            below[rows] = value(rows, high[rows])
        lapses = np.where(above > 0, high, low)
        rows = np.flatnonzero((above > 0) & (below < 0))
        a, b, at_a, at_b = low[rows], high[rows], above[rows], below[rows]
        for _ in range(_MOST_SECANTS):  # the Illinois method
            if not len(rows):
                break
            lapses[rows] = c = b - at_b * (b - a) / (at_b - at_a)
            at_c = value(rows, c)
            across = at_c * at_b < 0
            a, at_a = np.where(across, b, a), np.where(across, at_b, at_a / 2)
            going = np.abs(at_c) > _LOCATED * (above - below)[rows]
            rows, a, b, at_a, at_b = rows[going], a[going], c[going], at_a[going], at_c[going]
        return lapses
