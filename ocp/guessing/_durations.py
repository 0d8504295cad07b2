"""A first value for each duration: from what the user says, or else from what has to be done."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hybrid_models.core.scales import extents

from ..transcription import BoundPhase, Formulation, Motion
from ._reach import time_needed, time_to_matter

_WIDE, _LOOSE = 20.0, 100.0
_FAR_SHORTER = 2 / 3
_AGREEING = 0.7  # the cosine between a state's guessed moves and its flow


def guessed_durations(
    problem: Formulation, shapes: Motion, guesses: Sequence[float | None], heeds_ranges: bool
) -> list[float]:
    """``shapes`` is the guess with no durations yet; ``guesses`` has those that the user gave.

    Without ``heeds_ranges`` an upper bound is kept, but not taken as a hint.
    """
    hints: list[float | None] = []
    for phase, (low, high), given in zip(problem.phases, problem.ranges, guesses):
        hint = low if low == high else given
        if hint is None and heeds_ranges and math.isfinite(high):
            hint = _unless_loose((low + high) / 2, low, problem, phase, shapes)
            # The middle of a range can be far too long, but never less than half of what is needed.
            paced = _time_of_waypoints(phase, shapes)
            hint = paced if paced and paced < _FAR_SHORTER * hint else hint
        hints.append(hint)
    (least, most), unknown = problem.total, [k for k, hint in enumerate(hints) if hint is None]
    if unknown and math.isfinite(most) and (heeds_ranges or least == most):
        left = (least + most) / 2 - sum(hint or 0.0 for hint in hints)
        share = max(left, 0.05 * most) / len(unknown)
        share = max(
            _unless_loose(share, least, problem, problem.phases[k], shapes) for k in unknown
        )
    else:
        for k in unknown:
            phase = problem.phases[k]
            hints[k] = _time_of_waypoints(phase, shapes) or time_needed(problem, phase, shapes)
        known = [hint for hint in hints if hint] or [least for least, _ in problem.ranges if least]
        share = float(np.mean(known)) if known else least / len(hints)
        if unknown and not share:
            share = max(time_to_matter(problem, phase, shapes) for phase in problem.phases) or 1.0
    ranges = problem.ranges
    return [min(max(share if h is None else h, low), high) for h, (low, high) in zip(hints, ranges)]


def _unless_loose(
    middle: float, low: float, problem: Formulation, phase: BoundPhase, shapes: Motion
) -> float:
    """The middle of a range, unless its upper bound is too far out to say much, or anything."""
    needed = time_needed(problem, phase, shapes) if _WIDE * low < middle else None
    if not needed or middle < _WIDE * needed:
        return middle
    return max(needed if _LOOSE * needed < middle else math.sqrt(needed * middle), low)


def _time_of_waypoints(phase: BoundPhase, shapes: Motion) -> float | None:
    """Waypoints with positions and speeds imply one. It counts if the guess goes with the flow."""
    nx, points = phase.mode.nx, shapes.arguments(phase.number, np.linspace(0, 1, 25))
    moves, flows = np.diff(points[::2, :nx], axis=0), phase.along(points[1::2])[:, :nx]
    steered = phase.along.reads[:nx, phase.of_u].any(axis=1)
    agreement = (moves * flows).sum(axis=0) / np.linalg.norm(moves, axis=0)
    telling = ~steered & (agreement > _AGREEING * np.linalg.norm(flows, axis=0))
    times = np.abs(moves).sum(axis=0) / np.abs(flows).mean(axis=0)
    telling &= np.isfinite(times) & (extents(points[:, :nx]) > 0)
    return float(np.exp(np.median(np.log(times[telling])))) if telling.any() else None
