"""The solver's starting point: from waypoints, a simulation, an earlier plan, or nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import Arc, ArgumentError, Trajectory
from hybrid_models.core.arrays import Array
from hybrid_models.trajectory import dense

from ..phase import as_waypoints
from ._binding import BoundPhase
from ._layout import Layout

Guess: TypeAlias = Trajectory | ArrayLike | Sequence[ArrayLike | None] | None
_Source: TypeAlias = Arc | Array | None  # of one phase: an arc to copy, or waypoints


def initial_guess(
    phases: Sequence[BoundPhase], layout: Layout, guess: Guess, x0: Array | None, p: Array
) -> Array:
    """A whole w, with the parameters ``p``, and each guard's scale taken at its phase's end."""
    w = layout.blank()
    w[layout.parameters] = p
    sources = _sources(phases, guess)
    durations = _durations(phases, layout.ranges, sources, layout.total)
    carried = x0
    for phase, slots, source, duration in zip(phases, layout.slots, sources, durations):
        nx, sigma = phase.mode.nx, np.linspace(0, 1, phase.intervals + 1)
        w[slots.duration] = duration
        if layout.is_free[slots.end]:
            w[slots.end] = w[slots.start] + duration
        w[slots.u], w[slots.rates] = 0.0, 0.0
        if isinstance(source, Arc):
            times = source.t[0] + source.duration * sigma
            w[slots.x] = dense(source).path.sample(times)[:, :nx]
            w[slots.u[:-1]] = dense(source).path.sample((times[:-1] + times[1:]) / 2)[:, nx:]
        elif source is not None:
            knots = np.linspace(0, 1, len(source))
            w[slots.x] = np.column_stack([np.interp(sigma, knots, signal) for signal in source.T])
        else:
            w[slots.x] = 0.0 if carried is None or not np.isfinite(carried).all() else carried
        if phase.number == 0 and x0 is not None:
            w[slots.x[0]] = x0
        w[slots.u] = np.clip(w[slots.u], layout.low[slots.u], layout.high[slots.u])
        end = w[slots.end], w[slots.x[-1]], w[slots.u[-1]], p
        carried = None if phase.until is None else phase.until.apply(*end)[0]
        slopes = phase.guard_slopes(*end)[0]
        w[slots.scales] = 1 / np.where(np.isfinite(slopes) & (slopes > 1e-100), slopes, 1.0)
    return w


def _sources(phases: Sequence[BoundPhase], guess: Guess) -> list[_Source]:
    given: list[object] = [phase.phase.guess for phase in phases]
    if isinstance(guess, Trajectory):
        for phase, arc in zip(phases, guess.arcs):
            if (arc.mode.name, arc.mode.nx, arc.mode.nu) != (
                phase.mode.name,
                phase.mode.nx,
                phase.mode.nu,
            ):
                raise ArgumentError(
                    f"Arc {phase.number} of the guess is in {arc.mode!r}, but {phase.name} is "
                    f"in {phase.mode!r}."
                )
            if arc.duration > 0 or given[phase.number] is None:
                given[phase.number] = arc
    elif guess is not None:
        if len(phases) == 1:
            given = [guess]
        elif isinstance(guess, (list, tuple)) and len(guess) == len(phases):
            given = list(guess)
        else:
            raise ArgumentError(
                f"guess must be a plan, a trajectory, or {len(phases)} lists of states, one for "
                "each phase."
            )
    return [
        source if source is None or isinstance(source, Arc) else as_waypoints(source, phase.mode)
        for phase, source in zip(phases, given)
    ]


def _durations(
    phases: Sequence[BoundPhase],
    ranges: Sequence[tuple[float, float]],
    sources: Sequence[_Source],
    total: tuple[float, float],
) -> list[float]:
    hints: list[float | None] = []
    for phase, (low, high), source in zip(phases, ranges, sources):
        copied = source.duration if isinstance(source, Arc) else None
        middle = (low + high) / 2 if math.isfinite(high) else None
        hints.append(low if low == high else copied or phase.phase.duration_guess or middle)
    share = 1.0
    if math.isfinite(total[1]) and None in hints:
        left = sum(total) / 2 - sum(hint or 0.0 for hint in hints)
        share = max(left, 0.05 * total[1]) / hints.count(None)
    return [min(max(share if h is None else h, low), high) for h, (low, high) in zip(hints, ranges)]
