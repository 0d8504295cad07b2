"""Feedback gains along a reference, and the gain schedule that trackers read them through."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, Linearization, Reference, linearize
from hybrid_models.core.arrays import Array, Indices, Multipliers
from hybrid_models.core.polynomials import PolynomialPath
from hybrid_models.reference import Placed, extended_arcs

from .stages import Stages

NEAREST_STAGE = 0.5 + 1e-9  # a time halfway between two nodes takes the later, despite rounding
_FAINT = 1e-6  # of a gain's largest value


def _rounding(t: Array, start: float) -> Array:
    """How far a sample's time ``t``, measured from ``start``, can be off on their clock."""
    return 2 * np.spacing(np.maximum(np.abs(t), abs(start)))


@dataclass(frozen=True, eq=False)
class Schedule:
    """K and P over one arc: a table by stage, or for a continuous design a ``path``.

    ``P`` has a last entry for the arc's end, before the jump. ``stages`` is the sampled model,
    and ``weights`` is diag(Q, R): its mean over each stage and then its value at the end, or for a
    continuous design its value at each of ``times``. Gains that were given have only K.
    """

    times: Array
    K: Array
    P: Array | None = None
    stages: Stages | None = None
    path: PolynomialPath | None = None
    weights: Array | None = None

    @property
    def costs(self) -> Array:
        """``P``, for those who cannot do without."""
        if self.P is None:
            raise ArgumentError("These gains were given, not designed, so they have no P.")
        return self.P

    @cached_property
    def turns(self) -> Array:
        """The times at which a continuous gain steps or peaks. A simulation that stops at those
        cannot pass over a pulse."""
        if self.path is None or not self.K.size:
            return np.zeros(0)
        pieces = self.path.pieces[:, :, -self.K[0].size :]
        ends = np.stack([pieces[:, 0], pieces.sum(axis=1)], axis=1)
        least, rises = _FAINT * np.abs(ends).max(axis=(0, 1)), ends[:, 1] - ends[:, 0]
        signs = np.sign(rises) * (np.abs(rises) > least)
        steps = np.abs(ends[1:, 0] - ends[:-1, 1]) > least
        return self.path.times[1:-1][(steps | (signs[1:] != signs[:-1])).any(axis=1)]

    def node(self, t: Array) -> Indices:
        """The nearest node, from 0 to the number of stages."""
        width = (self.times[-1] - self.times[0]) / len(self.K) or 1.0
        rounding = np.minimum(_rounding(t, self.times[0]) / width, 0.25)
        place = (t - self.times[0]) / width + NEAREST_STAGE + rounding
        return np.clip(np.floor(place), 0, len(self.K)).astype(np.intp)

    def gain(self, t: Array) -> Array:
        if self.path is None:
            return self.K[np.minimum(self.node(t), len(self.K) - 1)]
        flat = self.path.sample(t)
        return flat[:, flat.shape[1] - self.K[0].size :].reshape(len(t), *self.K.shape[1:])

    def cost(self, t: Array) -> Array:
        P = self.costs
        if self.path is None:
            return P[self.node(t)]
        fitted = self.path.sample(t)[:, : P[0].size].reshape(len(t), *P.shape[1:])
        return np.where((t >= self.times[-1])[:, None, None], P[-1], fitted)


class GainSchedule(NamedTuple):
    """A ``Schedule`` for each of the reference's extended ``arcs``, by its index.

    ``standstill`` is one stage that repeats for ever after a reference that ends standing still.
    """

    arcs: Sequence[Schedule]
    standstill: Schedule | None = None

    @property
    def designed(self) -> bool:
        """Whether the gains come from weights, and so have P."""
        return self.arcs[0].weights is not None


class Spectrum(NamedTuple):
    """A closed loop's ``multipliers``. If ``averaged``, they are only the mean growth per period
    of each direction. ``spoiled_by_dt`` says that only the timing of the samples makes it grow."""

    multipliers: Multipliers
    averaged: bool = False
    spoiled_by_dt: bool = False


class Gains:
    """The law v = −K(t, arc) z about ``reference``, with cost-to-go zᵀ P z.

    Outside its own arc a gain is held at the arc's end value. ``dt`` is the sample time, or None
    for continuous feedback. For an infinite horizon, ``multipliers`` are those of the closed
    loop over one period (at rest: one sample, or one second), largest first, and ``neutral``
    counts those left on the unit circle because Q does not see them or a contact holds them. Made
    by ``jump_lqr`` and ``fixed_gains``.

    The multipliers are those of the loop as a tracker runs it, with samples every ``dt`` from the
    trajectory's start and one more at each event. If ``dt`` does not divide the period, they are
    moduli only: the mean growth per period of each direction.
    """

    def __init__(
        self,
        reference: Reference,
        dt: float | None,
        schedule: GainSchedule,
        restart_clock: bool,
        spectrum: Spectrum | Callable[[], Spectrum] | None,
        neutral: int = 0,
    ) -> None:
        self.reference, self.dt, self.restart_clock = reference, dt, restart_clock
        self.neutral, self._schedule, self._given_spectrum = neutral, schedule, spectrum

    @cached_property
    def _spectrum(self) -> Spectrum | None:
        """It may cost more than the design, so it waits until it is asked for."""
        return self._given_spectrum() if callable(self._given_spectrum) else self._given_spectrum

    @cached_property
    def multipliers(self) -> Multipliers | None:
        """Of the closed loop, largest first; None unless the horizon is infinite."""
        return None if self._spectrum is None else self._spectrum.multipliers

    @cached_property
    def linearization(self) -> Linearization:
        """The linear model about the reference."""
        return linearize(self.reference)

    def K(self, t: ArrayLike, arc: int | None = None) -> Array:
        """The gain: shape (nu, nx), or (n, nu, nx) at many times."""
        return self._look_up(t, arc, Schedule.gain)

    def P(self, t: ArrayLike, arc: int | None = None) -> Array:
        """The cost-to-go: shape (nx, nx), or (n, nx, nx) at many times."""
        return self._look_up(t, arc, Schedule.cost)

    def _look_up(
        self, t: ArrayLike, arc: int | None, read: Callable[[Schedule, Array], Array]
    ) -> Array:
        schedules, standstill = self._schedule

        def values(placed: Placed, times: Array) -> Array:
            schedule = schedules[placed.extended.index]
            end, rounding = schedule.times[-1], _rounding(times, schedule.times[0])
            # A later period's clock is coarser than the schedule's own.
            nudge = rounding if placed.delay and schedule.path is None else 0.0
            found = read(schedule, times - placed.delay + nudge)
            if standstill is not None and schedule is schedules[-1]:
                # The end itself belongs to Qf, if that was given.
                after = times > end + rounding if self.multipliers is None else times >= end
                found[after] = read(standstill, standstill.times[:1])
            return found

        return extended_arcs(self.reference).gather(t, arc, values)

    def __repr__(self) -> str:
        kind = "continuous" if self.dt is None else f"dt = {self.dt:g}"
        lines = [f"Gains ({kind}) about {self.reference!r}"]
        if (spectrum := self._spectrum) is not None:
            sizes = ", ".join(f"{abs(value):.3g}" for value in spectrum.multipliers)
            unseen = (
                f" ({self.neutral} neutral: unseen by Q, or held by a contact)"
                if self.neutral
                else ""
            )
            of = "one period" if self.reference.periodic else "the final rest alone"
            lines.append(f"  closed-loop multipliers of {of}: {sizes}{unseen}")
            if spectrum.averaged:
                lines.append(
                    "  (moduli, the mean over many periods: dt does not divide the period)"
                )
            if spectrum.spoiled_by_dt:
                lines.append(
                    "  unstable because of dt, by where its samples fall: shorten it, or choose "
                    "one that divides the arcs if no jump reads the input"
                )
        return "\n".join(lines)


def gain_schedule(gains: Gains) -> GainSchedule:
    """How other modules read gains."""
    return gains._schedule  # noqa: SLF001


def spectrum_of(gains: Gains) -> Spectrum | None:
    return gains._spectrum  # noqa: SLF001
