"""Which of the guards that are due together a small change can bring first.

Guard i comes first for the change c if (τ_j − τ_i) · c > 0 for all others. There is no such c for
the middle of a rod, nor for a jump that stands for both of its ends at once.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ._instant import Due, Instant
from ._stops import Stop

_TIED = 1e-6  # of the arcs' duration, for a change by the states' whole sizes
_PROBE = 1e-3  # of those sizes


def contenders(instant: Instant, stop: Stop, due: Sequence[Due], reach: Array) -> list[list[Due]]:
    """For each way to go on, the guards that are then met together, in the order declared.

    The columns of ``reach`` are the changes of (x, u, p) that can arrive here, each of one size.
    """
    times = np.array([each.time for each in due]) @ reach / instant.sizes.duration
    tolerance = _TIED * max(1.0, np.abs(times).max())
    ties: dict[int, list[Due]] = {}
    for each, row in zip(due, times):
        like = int(np.argmax(np.abs(times - row).max(axis=1) <= tolerance))
        ties.setdefault(like, []).append(each)
    found = []
    for k, tied in ties.items() if len(ties) > 1 else ():
        leads = times[[other for other in ties if other != k]] - times[k]
        if (change := _bringing_first(leads)) is not None:
            lead = float((leads @ change).min()) * instant.sizes.duration
            found.append(_met(instant, stop, tied, reach @ change, lead))
    found = [tied for tied in found if tied] or [[each for each in due if each.enabled]]
    return [tied for tied in found if tied]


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
