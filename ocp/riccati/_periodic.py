"""The cost-to-go that repeats from period to period."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Mask, Multipliers

from ..errors import RiccatiError
from ..loop import multipliers_of
from ..weights import weight_sizes
from ._continuous import ContinuousArc
from ._held_motions import Mechanical
from ._infinite_horizon import stationary
from ._maps import RiccatiMap
from ._sampled import SampledArc

_SUBJECT = "This periodic reference"
_VAST = 1e4  # a growth in one period beside which the period's map loses the other motions
_MOST_PERIODS = 100
_SETTLED = 1e-10

Arcs = Sequence[ContinuousArc | SampledArc]


class Periodic(NamedTuple):
    """``P`` at the period's start. The ``multipliers`` are None if they were not found with it."""

    P: Array
    multipliers: Multipliers | None
    neutral: int


def periodic_cost(arcs: Arcs, weighted: Mask, closable: Mechanical) -> Periodic:
    """``weighted`` marks the states that Q weighs at the start."""
    growth = np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        with suppress(np.linalg.LinAlgError):
            whole = reduce(RiccatiMap.then, (step for arc in arcs for step in arc.maps()))
            growth = abs(multipliers_of(whole.A)[0])
        if growth > _VAST and (P := _iterated(arcs, len(weighted))) is not None:
            return Periodic(P, None, 0)
        if np.isinf(growth):
            raise RiccatiError(
                f"{_SUBJECT} cannot be stabilised: a motion grows until it overflows."
            )
        try:
            P, multipliers, neutral, _ = stationary(whole, weighted, closable, _SUBJECT)
        except np.linalg.LinAlgError:
            raise RiccatiError(
                f"{_SUBJECT} has a motion that grows {growth:.3g} times in a period, too much for "
                "the digits there are. If an input moves it, give it a weight in Q."
            ) from None
        return Periodic(_period_before(arcs, P), multipliers, neutral)  # which polishes it


def _period_before(arcs: Arcs, P: Array) -> Array:
    for arc in reversed(arcs):
        P = arc.before(P)
    return P


def _iterated(arcs: Arcs, nx: int) -> Array | None:
    """The limit of the recursion, which is the stabilising solution if it starts from a definite P.
    None if it does not settle soon."""
    with suppress(np.linalg.LinAlgError):
        first = P = _period_before(arcs, np.eye(nx))
        for _ in range(_MOST_PERIODS):
            last, P = P, _period_before(arcs, P)
            if not np.isfinite(P).all():
                break
            if (
                np.abs(P - last) <= _SETTLED * (weight_sizes(P) + _SETTLED * weight_sizes(first))
            ).all():
                return P
    return None
