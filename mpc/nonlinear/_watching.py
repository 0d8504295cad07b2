"""The constraints along a plan of the nonlinear MPC."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hybrid_models.core.arrays import Array

from ..tracker import SHARES, Sample, Watched
from ._steps import Steps


def watch(plan: Sequence[Steps], sample: Sample) -> list[Watched | None]:
    rates: Sequence[Array | None] = [None] * len(plan)
    if sample.previous is not None:
        planned = [_by_interval(steps, steps.planned.mean(axis=1))[:, :, None] for steps in plan]
        inputs = [own + steps.stretch.v[:, :, None] for steps, own in zip(plan, planned)]
        columns = input_rates(
            plan, inputs, sample.previous[:, :, None], [own[0] for own in planned]
        )
        rates = [each[..., 0] for each in columns]
    watched: list[Watched | None] = []
    for steps, own in zip(plan, rates):
        if not (kept := steps.kernels.constraints).count:
            watched.append(None)
            continue
        points = kept.points(steps.times, steps.x, steps.u, own)
        if kept.stepped:  # as early as the coming hold will ask, once it is there
            later = steps.stretch.splits[0] if steps is plan[0] else 0
            kept.look_further(points[later:], SHARES[1] * steps.stretch.track.dt)
        found = kept.watch(points, twofold=(steps.owners == 0) & (steps is plan[0]))
        found.counted[:, 1:] |= kept.reads_input & ~kept.reads_rate  # ū moves within a step
        watched.append(found)
    return watched


def input_rates(
    plan: Sequence[Steps], inputs: Sequence[Array], previous: Array, starts: Sequence[Array]
) -> list[Array]:
    """Both rates of each step, (steps, 2, nu, n), from the ``inputs``, (intervals, nu, n).

    After the coming hold, a rate is taken between the middles of two intervals: samples can follow
    such a ramp. An input that the mode before did not have begins at its entry in ``starts``.
    """
    names: Sequence[str] = ()
    rates, last_width = [], 0.0
    for number, (steps, own, start) in enumerate(zip(plan, inputs, starts)):
        stretch, dt = steps.stretch, steps.stretch.track.dt
        before = np.concatenate([start[None], own[:-1]])
        for i, name in enumerate(stretch.track.mode.input_names):
            if name in names:
                before[0, i] = inputs[number - 1][-1, names.index(name)]
        widths = np.diff(stretch.edges)
        gaps = np.maximum((widths + np.r_[last_width, widths[:-1]]) / 2, dt)
        both = np.repeat(((own - before) / gaps[:, None, None])[:, None], 2, axis=1)
        if not number:
            both[0] = (own[0] - previous) / dt
        rates.append(both[steps.owners])
        names, last_width = stretch.track.mode.input_names, widths[-1]
    return rates


def _by_interval(steps: Steps, values: Array) -> Array:
    return np.add.reduceat(values, steps.stretch.firsts) / steps.stretch.splits[:, None]
