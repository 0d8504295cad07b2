"""A jet through a group of simultaneous impacts, in the order that it implies itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..errors import LinearizationError
from ..groups import PASSED, Group, Stop, by_name
from ..system import Mode
from ._jets import jets


class Interlude(NamedTuple):
    """The predicted motion between two impacts, from ``start`` to ``end`` seconds after the nominal
    instant. ``x`` is its state extended to that instant, in the first period's coordinates."""

    start: float
    end: float
    stop: Stop
    x: Array
    u: Array


class Passage(NamedTuple):
    """The ``deviation`` after the last impact, and a row of ``delays`` for each impact in turn."""

    deviation: Array
    delays: Array
    interludes: list[Interlude]


def through_group(
    group: Group,
    deviation: Array,
    inputs: Sequence[Array],
    change: Callable[[Mode], Array],
    dp: Array,
    order: int,
) -> Passage:
    """``inputs`` has (u, v) with two derivatives, as rows, before and after the group. ``change``
    gives the same of v alone for a mode between the impacts."""
    instant, number, series = group.instant, 0, inputs[0]
    parameters, push = np.r_[instant.bound.p, dp], instant.last.x - instant.x_after(group.count)
    delays: list[Array] = []
    stays: list[tuple[Stop, Array, Array]] = []

    def inputs_at(stop: Stop) -> Array:
        first = group.stops[0].mode
        u = inputs[0][:, : first.nu] @ by_name(stop.mode.input_names, first.input_names).T
        return np.hstack([np.vstack([stop.u, u[1:]]), change(stop.mode)])

    while number != PASSED:
        stop, options = group.stops[number], []
        for impact in group.impacts[number]:
            ends = impact.target == PASSED
            target = instant.last if ends else group.stops[impact.target]
            onward = inputs[1] if ends else inputs_at(target)
            crossing = jets(stop.model, order).crossing(impact.jump, target.model, False)
            jet = np.r_[stop.x, deviation]
            given = group.time, jet, series.ravel(), onward.ravel(), parameters
            crossed, delay = crossing(*given, push if ends else 0.0, 0.0, 0.0)
            if not np.isfinite(crossed).all():
                raise LinearizationError(
                    f"Jump {impact.jump.jump.name!r} {instant} has derivatives that are not finite."
                )
            options.append((delay[1:].copy(), crossed[target.mode.nx :].copy(), impact, onward))
        if number:
            x = stop.x + deviation.reshape(order, -1).sum(axis=0)
            stays.append((stop, x, series[0].reshape(2, -1).sum(axis=0)))
        delay, deviation, impact, series = min(options, key=lambda option: option[0].sum())
        delays.append(delay)
        number = impact.target
    times = np.sum(delays, axis=1).tolist()
    interludes = [Interlude(a, b, *stay) for a, b, stay in zip(times, times[1:], stays)]
    return Passage(deviation, np.array(delays), interludes)


def state_between(interlude: Interlude, t: float, since: float, p: Array) -> Array:
    """``since`` seconds after the nominal instant ``t``, by one midpoint step."""
    flow, x, u = interlude.stop.model.ode.flow, interlude.x, interlude.u
    halfway = x + since / 2 * flow(t, x, u, p)[0]
    return x + since * flow(t + since / 2, halfway, u, p)[0]
