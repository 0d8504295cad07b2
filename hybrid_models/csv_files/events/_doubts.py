"""Signs that rows do not mean what they were taken to mean."""

from __future__ import annotations

import numpy as np

from ..tables import Doubt
from ._course import QUIET, Course, Found, Suspicion

_STEP = 0.2  # of a state's size
_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_SAMPLES = 2000


def unexplained_steps(course: Course, events: list[Found]) -> list[Suspicion]:
    """Where one row is far from the flow, and those around it are not."""
    k = np.setdiff1d(np.flatnonzero(course.jolts > _STEP), [event.row for event in events])
    found = []
    k = k[np.diff(k, prepend=-QUIET) >= QUIET]
    for row, surprise in zip(k.tolist(), course.surprises(k)):
        state = int(np.argmax(np.abs(surprise)))
        step = surprise[state] * course.sizes[state]
        words = (
            f"{course.mode.state_names[state]} steps by {step:.3g} from "
            "the flow, and no jump explains it. Look for a glitch, for missing rows, or for an "
            "event that the model lacks."
        )
        found.append(Suspicion(row + 1 - QUIET, row + 1 + QUIET, words))
    return found


def wrong_time_unit(course: Course, title: str, seconds: float) -> list[Doubt]:
    """If the states follow their flow once the time has another unit than so many ``seconds``."""
    stride = 1 + len(course.t) // _SAMPLES
    t, points = course.t[::stride], course.points[::stride]
    x, u = np.hsplit(points, [course.nx])
    rates = course.rates(t, x, u)
    expected, seen = (rates[1:] + rates[:-1]) / 2 * np.diff(t)[:, None], np.diff(x, axis=0)
    ratios = []
    for state, shares in enumerate((seen / expected).T):
        shares = shares[
            np.isfinite(shares) & (np.abs(expected[:, state]) > course.sizes[state] / 1e6)
        ]
        if len(shares) >= 10:
            ratios.append(np.median(shares))
    for unit, factor in _UNITS.items():
        if ratios and all(0.7 < ratio * seconds / factor < 1.4 for ratio in ratios):
            words = (
                f"Column {title!r} was read in units of {seconds:g} s, but the states move as if "
                f"it were in {unit}. If so, name it 'time ({unit})'."
            )
            return [] if 0.1 < factor / seconds < 10 else [Doubt(0, words)]
    return []
