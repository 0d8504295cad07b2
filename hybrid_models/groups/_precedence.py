"""Which of the guards that are due together a small change can bring first.

Guard i comes first for the change c if (τ_j − τ_i) · c > 0 for all others. There is no such c for
the middle of a rod, nor for a jump that stands for both of its ends at once. The impacts so far
narrow c down further: once two legs of a table have struck, which is next is no longer open.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..system import JumpModel
from ._instant import Due, Instant
from ._stops import Stop

_TIED = 1e-6  # of the arcs' duration, for a change by the states' whole sizes
_PROBE = 1e-3  # of those sizes


class Way(NamedTuple):
    """How a stop was reached: by the jumps ``names``.

    For each change before the group of one size, ``reach`` has a column with the change of
    (x, u, p) here. Only the changes c with ``cone`` c > 0 come this way. ``behind`` are the guards
    that their own jumps have left falling, which as in a run do not fire again.
    """

    names: tuple[str, ...]
    reach: Array
    cone: Array
    behind: frozenset[JumpModel]


class Contender(NamedTuple):
    """Guards that are met together, in the order declared. The changes c that bring them first, by
    the way that was taken, have ``cone`` c > 0."""

    tied: list[Due]
    cone: Array


def contenders(
    instant: Instant, stop: Stop, due: Sequence[Due], way: Way
) -> tuple[list[Contender], bool]:
    """The ways to go on, and whether another way to this stop might have more."""
    reach, cone = way.reach, way.cone
    together = [Contender(tied, cone)] if (tied := [each for each in due if each.enabled]) else []
    if len(due) < 2:
        return together, False
    times = np.array([each.time for each in due]) @ reach / instant.sizes.duration
    tolerance = _TIED * max(1.0, np.abs(times).max())
    ties: dict[int, list[Due]] = {}
    for each, row in zip(due, times):
        like = int(np.argmax(np.abs(times - row).max(axis=1) <= tolerance))
        ties.setdefault(like, []).append(each)
    found, narrowed = [], False
    for k, tied in ties.items() if len(ties) > 1 else ():
        leads = times[[other for other in ties if other != k]] - times[k]
        narrower = np.vstack([cone, leads])
        if (change := _bringing_first(narrower)) is None:
            narrowed = narrowed or _bringing_first(leads) is not None
            continue
        lead = float((leads @ change).min()) * instant.sizes.duration
        if met := _met(instant, stop, tied, reach @ change, lead):
            found.append(Contender(met, narrower))
    return found or together, narrowed


def _bringing_first(leads: Array) -> Array | None:
    """A small change for which all ``leads`` are positive: the nearest point of their hull."""
    from scipy.optimize import nnls

    rows = leads / np.linalg.norm(leads, axis=1)[:, None]
    weights = nnls(np.vstack([rows.T, np.ones(len(rows))]), np.eye(rows.shape[1] + 1)[-1])[0]
    nearest = rows.T @ weights
    return _PROBE * nearest / np.abs(nearest).max() if np.linalg.norm(nearest) > _TIED else None


def _met(instant: Instant, stop: Stop, tied: list[Due], change: Array, lead: float) -> list[Due]:
    """Those that do fire after a real ``change``, ``lead`` seconds ahead of all others. A jump
    for several impacts at once is then disabled, or its guard waits for the last of them."""
    delay, signals = float(tied[0].time @ change), np.r_[stop.x, stop.u, instant.bound.p]
    signals += change
    signals[: len(stop.velocity) - 1] += delay * stop.velocity[1:]
    x, u, p = np.split(signals, np.cumsum([stop.mode.nx, stop.mode.nu]))
    waits = {}
    for k, each in enumerate(tied):
        # A late clock could not hold the delay, so a guard that reads it is moved on by its slope.
        value, _, enabled = each.trigger.read_guard(instant.time, x, u, p)
        if enabled:
            waits[k] = (value - each.value + each.gradient[0] * delay) / -each.rate
    return [tied[k] for k, wait in waits.items() if wait <= min(waits.values()) + lead / 4]
