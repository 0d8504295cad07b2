"""Where each node, duration and parameter of a problem lives in the program's vector w."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError
from hybrid_models.core.arrays import Array, Indices

from ._binding import BoundPhase

MOST_POINTS_BETWEEN_NODES = 24
Nodes: TypeAlias = Indices | list[int]  # numbers of a phase's nodes, or of its intervals


@dataclass(frozen=True)
class Slots:
    """Indices into w for one phase. ``u`` and ``rates`` have a last row for the phase's end."""

    x: Indices
    u: Indices
    rates: Indices
    duration: int
    start: int
    end: int
    parameters: Indices
    scales: Indices
    sigma: Indices
    step: int

    def arguments(self, nodes: Nodes, intervals: Nodes) -> Indices:
        """A phase's arguments at these nodes, under the inputs of these intervals."""
        shared = np.r_[self.duration, self.start, self.parameters, self.scales]
        parts = self.x[nodes], self.u[intervals], self.rates[intervals]
        return np.column_stack(
            [*parts, np.tile(shared, (len(nodes), 1)), self.sigma[nodes], [self.step] * len(nodes)]
        ).astype(np.intp)


class Layout:
    """w holds variables and constants alike; ``is_free`` tells them apart. A layout has no w."""

    def __init__(
        self,
        phases: Sequence[BoundPhase],
        t0: float,
        total: tuple[float, float],
        free_parameters: Mapping[int, tuple[float, float]],
    ) -> None:
        self._low: list[float] = []
        self._high: list[float] = []
        self.total, self.ranges = total, _durations(phases, total)
        ranges = [free_parameters.get(i, (0.0, 0.0)) for i in range(phases[0].model.p.numel())]
        self.parameters = self._add([r[0] for r in ranges], [r[1] for r in ranges])
        self.fractions = self._constants(
            np.arange(MOST_POINTS_BETWEEN_NODES) / MOST_POINTS_BETWEEN_NODES
        )
        self.slots: list[Slots] = []
        start, known = int(self._constants([t0])[0]), t0
        for phase, (low, high) in zip(phases, self.ranges):
            known = known + low if low == high else math.nan
            window = (t0 + total[0], t0 + total[1]) if phase is phases[-1] else (t0, math.inf)
            window = (-math.inf, math.inf) if window == (t0, math.inf) else window
            window = window if math.isnan(known) else (known, known)
            duration, end = self._add([low, window[0]], [high, window[1]]).tolist()
            self.slots.append(self._phase_slots(phase, duration, start, end))
            start = end
        self.low, self.high = np.array(self._low), np.array(self._high)
        self.is_free = self.low < self.high
        for slots in self.slots:  # so that every input has a column of derivatives
            self.is_free[slots.u] = True
        self.times = [index for slots in self.slots for index in (slots.duration, slots.end)]
        self.free = np.flatnonzero(self.is_free)

    def blank(self) -> Array:
        """A new w with the constants in place."""
        return np.where(self.is_free, 0.0, self.low)

    def aligned(self, w: Array) -> Array:
        """A copy of w in which each phase starts exactly where the one before ends."""
        w = w.copy()
        for slots in self.slots:
            if not self.is_free[slots.end] and self.is_free[slots.duration]:
                w[slots.duration] = w[slots.end] - w[slots.start]
            w[slots.duration] = max(w[slots.duration], 0.0)
            if self.is_free[slots.end]:
                w[slots.end] = w[slots.start] + w[slots.duration]
        return w

    def _add(self, low: ArrayLike, high: ArrayLike) -> Indices:
        first = len(self._low)
        self._low += np.ravel(low).tolist()
        self._high += np.ravel(high).tolist()
        return np.arange(first, len(self._low)).reshape(np.shape(low))

    def _constants(self, values: ArrayLike) -> Indices:
        return self._add(values, values)

    def _phase_slots(self, phase: BoundPhase, duration: int, start: int, end: int) -> Slots:
        n, nx, nu = phase.intervals, phase.mode.nx, phase.mode.nu
        x = self._add(np.full((n + 1, nx), -np.inf), np.full((n + 1, nx), np.inf))
        rows = n + phase.timed_event
        u = self._add(np.tile(phase.low[:nu], (rows, 1)), np.tile(phase.high[:nu], (rows, 1)))
        changes = (n - 1) * phase.uses_rates
        rates = self._add(*(np.tile(side[nu:], (changes, 1)) for side in (phase.low, phase.high)))
        rates = np.vstack([rates, np.tile(self._constants(np.zeros(nu)), (n + 1 - changes, 1))])
        scales = self._constants(np.ones(len(phase.model.jumps)))
        sigma, step = self._constants(np.linspace(0, 1, n + 1)), int(self._constants([1 / n])[0])
        u = np.vstack([u[:n], u[-1:]])
        return Slots(x, u, rates, duration, start, end, self.parameters, scales, sigma, step)


def _durations(
    phases: Sequence[BoundPhase], total: tuple[float, float]
) -> list[tuple[float, float]]:
    """Each phase's range. A lone free duration in a fixed total is thereby fixed."""
    ranges = [phase.duration_range for phase in phases]
    least, most = (math.fsum(side) for side in zip(*ranges))
    if least > total[1] * (1 + 1e-12) or most < total[0] * (1 - 1e-12):
        raise ArgumentError(
            f"The phases last between {least:g} and {most:g} s together, which does not fit the "
            f"problem's duration of {total[0]:g} to {total[1]:g} s."
        )
    free = [k for k, (low, high) in enumerate(ranges) if low < high]
    if len(free) == 1 and total[0] == total[1]:
        others = math.fsum(low for k, (low, _) in enumerate(ranges) if k != free[0])
        remainder = max(total[0] - others, 0.0)
        ranges[free[0]] = remainder, remainder
    return ranges
