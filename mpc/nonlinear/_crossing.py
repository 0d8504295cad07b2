"""A plan that runs through its guard before its event, where the plant would have jumped."""

from __future__ import annotations

import numpy as np

from ._steps import Steps


def unplanned_crossing(steps: Steps) -> float | None:
    """How long after its start the stretch first does so, if it does."""
    stretch, event = steps.stretch, steps.stretch.track.event
    if event is None or event.timed:
        return None
    points = np.concatenate([steps.times[..., None], steps.x, steps.u], axis=2)
    kernel = steps.kernels.guard(stretch.track)
    guard, enabled = kernel.at_points(points.reshape(steps.times.size, -1)).reshape(-1, 2).T
    falls = np.flatnonzero((guard[:-1] > 0) & (guard[1:] <= 0) & (enabled[:-1] * enabled[1:] > 0))
    if not len(falls):
        return None
    k, offsets = falls[0], stretch.at_points(stretch.edges).ravel()
    crossing = float(np.interp(0.0, -guard[k : k + 2], offsets[k : k + 2]))
    is_planned = stretch.jumps and crossing > stretch.duration - stretch.track.dt
    return None if is_planned else crossing
