"""How a prediction answers to its moves y, to first order, with the events moving too.

    δτ = −(D_x g δx + D_u g δu) / ġ,        δx⁺ = D_x R δx + D_u R δu + Ṙ δτ

A hold that an event begins or ends changes its length, and its points move in time with that.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hybrid_models.core.arrays import Array

from ._leg import Leg


def responses(legs: Sequence[Leg]) -> list[Array]:
    """For each leg, shape (holds, nx + nu + 2, moves). The rows are x at the hold's start, as the
    flow has it at the unmoved time; its input; and the delays of its start and of its end."""
    size = sum(leg.y.size for leg in legs)
    found: list[Array] = []
    column, state, delay = 0, np.zeros((legs[0].model.nx, size)), np.zeros(size)
    for leg in legs:
        (count, nu), nx = leg.y.shape, leg.model.nx
        response = np.zeros((count, nx + nu + 2, size))
        x, u = response[:, :nx], response[:, nx:-2]
        holds = np.arange(count)[:, None, None]
        u[holds, np.arange(nu)[:, None], column + nu * holds + np.arange(nu)] = leg.W
        x[0], response[0, -2] = state, delay
        if found and delay.any():
            x[0] -= np.outer(leg.flows(0)[0], delay)
            # The law reads the error at the event's own time, by when that has moved on.
            error = np.concatenate([leg.x[0, 0] - leg.target[0], leg.u[0] - leg.feedforward[0]])
            rate = leg.flows(0)[0] if leg.waits else leg.generator(0)[:, :-2] @ error
            u[0] -= np.outer(leg.K[0] @ rate, delay)
        A, B = leg.maps[:-1, -1, :, :nx], leg.maps[:-1, -1, :, nx:]
        x[1:] = B @ u[:-1]
        for step, now, then in zip(A - B @ leg.K[:-1], x, x[1:]):
            then += step.dot(now)
        u -= leg.K @ x
        found.append(response)
        column += leg.y.size
        if leg.jumps:
            state, delay = _across_event(leg, response[-1, :-2])
            response[-1, -1] = delay
    return found


def _across_event(leg: Leg, last: Array) -> tuple[Array, Array]:
    """δx⁺ at the event's own time, and δτ, from the response of the ``last`` hold's (x, u)."""
    assert leg.model.event is not None
    rules, nx = leg.model.event.rules, leg.model.nx
    moved = rules[:, :nx] @ (leg.maps[-1, -1] @ last) + rules[:, nx:-2] @ last[nx:]
    if not leg.free:
        return moved[1:], np.zeros(last.shape[1])
    rates = rules[:, :nx] @ leg.flows(-1)[-1] + rules[:, -1]
    delay = -moved[0] / rates[0]
    return moved[1:] + np.outer(rates[1:], delay), delay
