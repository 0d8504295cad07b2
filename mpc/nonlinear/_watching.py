"""The constraints along a plan of the nonlinear MPC."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hybrid_models.core.arrays import Array

from ..tracker import SHARES, Sample, Watched
from ._steps import Steps


def watch(plan: Sequence[Steps], sample: Sample, evened: bool) -> list[Watched | None]:
    """If ``evened``, each interval has its mean input. The reference's own may step within one by
    more than a constraint leaves room for, and no constant v could then keep that."""
    rates: Sequence[Array | None] = [None] * len(plan)
    if sample.previous is not None:
        planned = [_mean_planned(steps)[:, :, None] for steps in plan]
        inputs = [own + steps.stretch.v[:, :, None] for steps, own in zip(plan, planned)]
        columns = input_rates(
            plan, sample, inputs, sample.previous[:, :, None], [own[0] for own in planned]
        )
        rates = [each[..., 0] for each in columns]
    watched: list[Watched | None] = []
    for steps, own in zip(plan, rates):
        if not (kept := steps.kernels.constraints).count:
            watched.append(None)
            continue
        u = (_mean_planned(steps) + steps.stretch.v)[steps.owners, None] if evened else steps.u
        points = kept.points(steps.times, steps.x, u, own)
        if kept.stepped:  # as early as the coming hold will ask, once it is there
            later = steps.stretch.splits[0] if steps is plan[0] else 0
            kept.look_further(points[later:], SHARES[1] * steps.stretch.track.dt)
        found = kept.watch(points, twofold=steps.owners == 0)
        found.counted[:, 1:] |= kept.reads_input & ~kept.reads_rate  # ū moves within a step
        watched.append(found)
    return watched


def input_rates(
    plan: Sequence[Steps],
    sample: Sample,
    inputs: Sequence[Array],
    previous: Array,
    starts: Sequence[Array],
) -> list[Array]:
    """Both rates of each step, (steps, 2, nu, n), from the ``inputs``, (intervals, nu, n).

    After the coming hold, a rate is taken between the middles of two intervals: samples can follow
    such a ramp. The first interval after a jump counts from the sample in which that falls, since
    its mode's limits hold from there. An input that the mode before did not have begins at its
    entry in ``starts``.
    """
    dt = plan[0].stretch.track.dt
    now = sample.hold - dt / 2  # the middle of the present sample
    names = plan[0].stretch.track.mode.input_names
    # By name, the last two inputs and when each was.
    known = {name: [(own, now - dt) for own in previous[:, i]] for i, name in enumerate(names)}
    rates = []
    for steps, own, start in zip(plan, inputs, starts):
        stretch, edges = steps.stretch, steps.stretch.start + steps.stretch.edges
        middles = (edges[1:] + edges[:-1]) / 2
        begins = middles[0] if stretch.ended else now + dt * round((edges[0] - now) / dt)
        if steps is plan[0]:
            begins = middles[0] = now
        both = np.empty((len(own), 2, *own.shape[1:]))
        both[1:] = ((own[1:] - own[:-1]) / np.maximum(np.diff(middles), dt)[:, None, None])[:, None]
        onward = {}
        for i, name in enumerate(stretch.track.mode.input_names):
            last = known.get(name, [(start[i], begins)] * 2)
            both[0, :, i] = [(own[0, i] - value) / max(begins - when, dt) for value, when in last]
            onward[name] = [*zip(own[::-1, i][:2], middles[::-1]), last[1]][:2]
        rates.append(both[steps.owners])
        known = onward
    return rates


def _mean_planned(steps: Steps) -> Array:
    """The reference's input, by interval."""
    sums = np.add.reduceat(steps.planned.mean(axis=1), steps.stretch.firsts)
    return sums / steps.stretch.splits[:, None]
