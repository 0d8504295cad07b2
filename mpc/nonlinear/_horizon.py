"""The phases that the nonlinear MPC plans over, and their first guess.

    now ── this arc's remainder ──▶ event ── whole arcs … ──▶ event ── tail ──▶ zᵀ P z
           free duration                     free durations             fixed

The grid is laid anew at each step, so phases shrink, vanish and enter with nothing to rebuild.
A commanded event keeps its time, so its phase gives up what the phases before it gain. Where the
design's cost ends within the horizon, one more phase carries the constraints on beyond it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from hybrid_models.core.arrays import Array
from ocp import Gains
from ocp.weights import weight_sizes

from ..tracker import Sample, Track
from ._stretch import Stretch

VANISHED = 1e-9  # of dt: the duration of a phase whose command is due as soon as it begins
_IMMINENT = 0.005  # of dt: an event that is nearer is no longer moved

Plan: TypeAlias = Mapping[tuple[int, bool], Stretch]  # by arc, and whether that has ended


class Horizon(NamedTuple):
    """``constrained``: there is more to keep than the inputs' bounds."""

    seconds: float
    intervals: int
    constrained: bool


class Due(NamedTuple):
    """The time until the next event: ``by_rate`` at its guard's present rate, and ``by_plan`` if a
    plan has been seen to cross that guard. It may be put off no further than ``at_most``."""

    by_rate: float
    by_plan: float | None = None
    at_most: float = math.inf


class _Part(NamedTuple):
    track: Track
    jumps: bool
    ended: bool
    duration: float


def lay_out(
    gains: Gains,
    track: Track,
    sample: Sample,
    horizon: Horizon,
    last: Plan,
    since: float,
    due: Due,
) -> list[Stretch]:
    """The phases from now on, started from the ``last`` plan, made ``since`` seconds ago."""
    parts = _parts(gains, track, sample, horizon, last, since, due)
    total = sum(part.duration for part in parts)
    stretches: list[Stretch] = []
    for part in parts:
        share = max(round(horizon.intervals * part.duration / total), 2)
        fixed, fractions = _grid(part.duration, share, track.dt, 0.0 if stretches else sample.hold)
        count, mode = len(fixed) - 1, part.track.mode
        splits, v = np.ones(count, dtype=np.intp), np.zeros((count, mode.nu))
        stretch = Stretch(*part, fixed, fractions, splits, np.empty(0), v)
        known = last.get((part.track.arc, part.ended))
        stretch.start_from(known, 0.0 if stretches or known is None else since - known.start)
        stretches.append(stretch)
    stretches[0].imminent, stretches[0].longest = due.by_rate < _IMMINENT * track.dt, due.at_most
    return stretches


def _parts(
    gains: Gains,
    track: Track,
    sample: Sample,
    horizon: Horizon,
    last: Plan,
    since: float,
    due: Due,
) -> list[_Part]:
    t, dt, wait = sample.t, track.dt, due.by_rate
    begins = max(t, track.start) if track.event is None else min(max(t, track.start), track.end)
    reach = begins + horizon.seconds
    if wait < horizon.seconds:  # an early event is planned for, wherever the reference has it
        reach = max(reach, track.end)
    if due.by_plan is not None:
        reach = max(reach, track.end + max(horizon.seconds - due.by_plan, 0.0))
    parts: list[_Part] = []
    elapsed = 0.0
    while (
        track.event is not None
        and track.end <= reach + dt / 2
        and len(parts) < horizon.intervals // 2
    ):
        known = last.get((track.arc, False))
        if known is not None and known.free:
            duration = known.duration + (0.0 if parts else known.start - since)
        elif parts and gains.restart_clock:
            duration = track.end - track.start
        else:
            duration = track.end - t - elapsed
        least = dt / 10 if known is not None else (track.end - begins) / 4 + dt / 10
        duration = max(duration, least if track.command is None else VANISHED * dt)
        if not parts and due.by_plan is not None:
            duration = max(due.by_plan, VANISHED * dt)
        if (
            not parts
            and wait < 2 * dt
            and (wait < _IMMINENT * dt or abs(duration - wait) > wait / 2)
        ):
            duration = wait
        parts.append(_Part(track, True, False, duration))
        elapsed, begins = elapsed + duration, track.end
        track = Track(gains, track.arc + track.leap, track.offset)
        if track.end > reach - dt / 2:
            break
    least = dt if parts else sample.hold
    if track.event is None:
        begins, length = begins if gains.restart_clock and parts else t + elapsed, reach - begins
        return parts + _last_arc(track, begins, max(length, least), least, horizon.constrained)
    tail = min(reach, track.end) - begins
    if parts:  # keep clear of an event that is not being planned
        tail = min(tail, 0.75 * (track.end - track.start))
    return [*parts, _Part(track, False, False, max(tail, least))]


def _last_arc(track: Track, begins: float, length: float, least: float, go_on: bool) -> list[_Part]:
    """The cost ends with the reference, unless it is that of standing still for ever."""
    left, standstill = track.end - begins, track.standstill
    past = left <= track.rounding
    if standstill is not None and (past or _same(standstill.costs[0], track.schedule.costs[-1])):
        return [_Part(track, False, False, length)]
    if past and go_on:
        return [_Part(track, False, True, length)]
    tail = max(min(left, length), least)
    beyond = [_Part(track, False, True, length - tail)] * bool(
        go_on and length - tail > track.dt / 2
    )
    return [_Part(track, False, False, tail), *beyond]


def _same(P: Array, other: Array) -> bool:
    return bool((np.abs(P - other) <= 1e-6 * weight_sizes(P)).all())


def _grid(duration: float, most: int, dt: float, hold: float) -> tuple[Array, Array]:
    """Equal intervals, none much shorter than dt. After a coming ``hold`` they grow from dt."""
    count = min(most - bool(hold), math.floor((duration - hold) / dt + 0.5))
    if count < 1:
        return np.zeros(2), np.array([0.0, 1.0])
    steps = np.arange(count + 1) / count
    if not hold:
        return np.zeros(count + 1), steps
    growth = max(1 - dt * count / (duration - hold), 0.0) * count / (count + 1)
    fixed, fractions = np.full(count + 2, hold), np.zeros(count + 2)
    fixed[0], fractions[1:] = 0.0, steps * (1 - growth + growth * steps)
    return fixed, fractions
