"""What an unstable stretch needs: feedback to be condensed under, and a guess that stays near.

Without feedback the response to an early input grows like the flow, and the cost like its square,
until the QP has no digits left. With v = −K z + d the problem is the same, and its numbers stay
small.
"""

from __future__ import annotations

import numpy as np

from hybrid_models.core.arrays import Array, Mask
from hybrid_models.core.integrators import product
from ocp.riccati import solve_definite

from ._cost import mean_weights
from ._steps import Steps

_HARMLESS_GROWTH = 5.0  # over one stretch
_RUNAWAY = 2.0  # times the present cost to go


def stabilising_gains(steps: Steps, ends: Array) -> Array | None:
    """K of each interval, from the Riccati recursion; None where the flow does not grow. ``ends``
    has [A B] of each step."""
    stretch, (_, nx, size) = steps.stretch, ends.shape
    whole = product(ends[:, :, :nx])
    if size == nx or (
        np.isfinite(whole).all() and np.abs(np.linalg.eigvals(whole)).max() < _HARMLESS_GROWTH
    ):
        return None
    track = stretch.track
    weights = mean_weights(steps) * np.maximum(steps.lengths, track.dt)[:, None, None]
    P = (track.standstill or track.schedule).costs[0]
    gains = np.empty((len(stretch.v), size - nx, nx))
    for k, (first, count) in reversed(list(enumerate(zip(stretch.firsts, stretch.splits)))):
        step = ends[first]
        for later in ends[first + 1 : first + count]:
            step = later @ np.vstack([step, np.eye(size)[nx:]])
        total = weights[first : first + count].sum(axis=0) + step.T @ P @ step
        gains[k] = solve_definite(total[nx:, nx:], total[nx:, :nx])
        closed = np.vstack([np.eye(nx), -gains[k]])
        onward = step @ closed
        P = closed.T @ weights[first : first + count].sum(axis=0) @ closed + onward.T @ P @ onward
    return gains


def call_back(steps: Steps, before: Steps) -> bool:
    """If the plan has just begun to run away, put it back on the reference from there on.

    A linear model gives up on a plant that full input can still just hold. Linearised along that
    fall, the plan would settle on falling. Returns whether it was put back.
    """
    if not steps.kernels.may_grow or not (lost := _lost(steps))[-1] or _lost(before)[-1]:
        return False
    stretch = steps.stretch
    stretch.z = np.where(lost[:, None, None], 0.0, stretch.z)
    stretch.v = np.where(lost[stretch.firsts, None], 0.0, stretch.v)
    return True


def _lost(steps: Steps) -> Mask:
    """The steps from the first one on that starts much further from the reference."""
    track, z = steps.stretch.track, steps.z[:, 0]
    costs = np.einsum("ki,kij,kj->k", z, track.schedule.cost(steps.times[:, 0] - track.delay), z)
    return np.logical_or.accumulate(costs > _RUNAWAY * costs[0])
