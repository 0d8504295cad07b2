"""The cost of a stretch, as a matrix C with cost = (d, 1)ᵀ C (d, 1)."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from hybrid_models.core.arrays import Array
from ocp.gains import Schedule

from ..tracker import AFTER_THE_END, POINTS
from ._steps import Steps

_SIMPSON = np.array([1, 4, 1]) / 6
_LEAST_LENGTH = 1e-2  # of dt: so that an input is never for free

_known_sums: WeakKeyDictionary[Schedule, Array] = WeakKeyDictionary()


def running_cost(steps: Steps, errors: Array, inputs: Array) -> Array:
    """``errors`` are those at each step's points, and ``inputs`` its v, both as functions of d."""
    track, nx, columns = steps.stretch.track, errors.shape[2], errors.shape[3]
    weights = mean_weights(steps)
    R = weights[:, nx:, nx:] * np.maximum(steps.lengths, _LEAST_LENGTH * track.dt)[:, None, None]
    if steps.stretch.ended:  # all that counts there is to stay with the law that takes over
        K = (track.standstill or track.schedule).K[-1]
        read = errors[:, POINTS // 2].copy()
        read[steps.owners == 0] = errors[0, 0]
        inputs, R = inputs + K @ read, R * (1.0 if track.standstill else AFTER_THE_END)
    cost = inputs.reshape(-1, columns).T @ (R @ inputs).reshape(-1, columns)
    if not steps.stretch.ended:
        Q = weights[:, None, :nx, :nx] * (steps.lengths[:, None] * _SIMPSON)[:, :, None, None]
        ends = errors[:, :: POINTS // 2]
        cost += ends.reshape(-1, columns).T @ (Q @ ends).reshape(-1, columns)
    return cost


def cost_to_go(steps: Steps, last: bool) -> Array:
    """P at the stretch's end. Only the ``last`` can be that of the standstill."""
    stretch, t = steps.stretch, steps.times[-1, -1] - steps.stretch.slip
    track, schedule = stretch.track, stretch.track.schedule
    begins = steps.times[0, 0] - stretch.slip + track.rounding
    if last and track.standstill is not None and (begins >= track.end or t > track.end + track.dt):
        schedule = track.standstill
    return schedule.cost(np.array([t - track.delay]))[0]


def mean_weights(steps: Steps) -> Array:
    """diag(Q, R) over the stages that each step covers, so that no pulse in them is missed."""
    track = steps.stretch.track
    schedule, standstill = track.schedule, track.standstill
    assert schedule.weights is not None
    if schedule not in _known_sums:
        after = (
            schedule.weights
            if standstill is None or standstill.weights is None
            else standstill.weights
        )
        stages = np.concatenate([0 * after[:1], schedule.weights[:-1], after[-1:]])
        _known_sums[schedule] = stages.cumsum(axis=0)
    sums = _known_sums[schedule]
    nodes = schedule.node(steps.times[:, :: POINTS - 1] - steps.stretch.slip - track.delay)
    first = np.minimum(nodes[:, 0], track.stages - (track.event is not None))
    last = np.maximum(nodes[:, 1], first + 1)
    return (sums[last] - sums[first]) / (last - first)[:, None, None]
