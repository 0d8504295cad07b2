"""Feedback gains along a reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hybrid_models import ArgumentError, Linearization, Reference, linearize
from hybrid_models.core.checks import Array
from hybrid_models.core.polynomials import Path

from .stages import Stages

NEAREST_STAGE = 0.5 + 1e-9  # a time halfway between two nodes takes the later, despite rounding


@dataclass
class Schedule:
    """K and P over one arc: a table by stage, or for a continuous design a ``path``.

    ``P`` has a last entry for the arc's end, before the jump. ``stages`` is the sampled model.
    """

    times: Array
    K: Array
    P: Array | None = None
    stages: Stages | None = None
    path: Path | None = None

    def node(self, t: Any) -> Any:
        """The nearest node, from 0 to the number of stages."""
        width = (self.times[-1] - self.times[0]) / len(self.K) or 1.0
        return np.clip(
            np.floor((t - self.times[0]) / width + NEAREST_STAGE), 0, len(self.K)
        ).astype(np.intp)

    def gain(self, t: Array) -> Array:
        if self.path is None:
            return self.K[np.minimum(self.node(t), len(self.K) - 1)]
        flat = self.path.sample(t)
        return flat[:, flat.shape[1] - self.K[0].size :].reshape(len(t), *self.K.shape[1:])

    def cost(self, t: Array) -> Array:
        if self.P is None:
            raise ArgumentError("These gains were given, not designed, so they have no P.")
        if self.path is None:
            return self.P[self.node(t)]
        return self.path.sample(t)[:, : self.P[0].size].reshape(len(t), *self.P.shape[1:])


class Gains:
    """The law v = −K(t, arc) z about ``reference``, with cost-to-go zᵀ P z.

    Outside its own arc a gain is held at the arc's end value. ``dt`` is the sample time, or None
    for continuous feedback. For an infinite horizon, ``multipliers`` are those of the closed
    loop over one period (at rest: one sample, or one second), largest first, and ``neutral``
    counts those left on the unit circle because Q does not see them. Made by ``jump_lqr`` and
    ``fixed_gains``.
    """

    def __init__(
        self,
        reference: Reference,
        dt: float | None,
        schedules: Sequence[Schedule],
        weights: Sequence[Array] | None,
        restart_clock: bool,
        multipliers: Array | None,
        neutral: int = 0,
        rest: Schedule | None = None,
    ) -> None:
        self.reference, self.dt, self.restart_clock = reference, dt, restart_clock
        self.multipliers, self.neutral = multipliers, neutral
        self._schedules = list(schedules)
        self._weights = weights  # per arc, diag(Q, R) at each node
        self._rest = rest  # one stage that repeats after a reference that ends at rest

    @cached_property
    def linearization(self) -> Linearization:
        """The linear model about the reference."""
        return linearize(self.reference)

    def K(self, t: Any, arc: int | None = None) -> Array:
        """The gain: shape (nu, nx), or (n, nu, nx) at many times."""
        return self._look_up(t, arc, Schedule.gain)

    def P(self, t: Any, arc: int | None = None) -> Array:
        """The cost-to-go: shape (nx, nx), or (n, nx, nx) at many times."""
        return self._look_up(t, arc, Schedule.cost)

    def _look_up(self, t: Any, arc: int | None, read: Any) -> Array:
        def values(number: int, times: Array) -> Array:
            base, delay, _ = self.reference._place(number)
            schedule = self._schedules[base]
            found = read(schedule, times - delay)
            if self._rest is not None and base == len(self._schedules) - 1:
                found[times >= schedule.times[-1]] = read(self._rest, times[:1])
            return found

        return self.reference._by_arc(t, arc, values)

    def __repr__(self) -> str:
        kind = "continuous" if self.dt is None else f"dt = {self.dt:g}"
        lines = [f"Gains ({kind}) about {self.reference!r}"]
        if self.multipliers is not None:
            sizes = ", ".join(f"{abs(value):.3g}" for value in self.multipliers)
            unseen = f" ({self.neutral} neutral, unseen by Q)" if self.neutral else ""
            of = "one period" if self.reference.periodic else "the final rest alone"
            lines.append(f"  closed-loop multipliers of {of}: {sizes}{unseen}")
        return "\n".join(lines)
