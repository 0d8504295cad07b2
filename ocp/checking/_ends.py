"""The conditions at a phase's two ends, judged by their size there.

The solver meets each to a share of its row's size. For a small target at the end of a long way,
that can be more than the target.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.scales import local_sizes

from ..transcription import IDLE, NOISE, BoundPhase, PhaseScales, Refinement, Role
from ._allowance import has_a_limit

_SOLVED_TO = 1e-9  # of a row's size


class Miss(NamedTuple):
    """``number`` counts through the initial and then the final conditions."""

    number: int
    text: str
    sigma: float
    amount: float
    size: float


def missed_at_ends(
    phase: BoundPhase,
    points: Array,
    magnitudes: Array,
    refinement: Refinement,
    scales: PhaseScales,
    tolerance: float,
) -> list[Miss]:
    """``points`` has the arguments at the start and at the end; ``magnitudes``, their largest."""
    conditions, count = [*phase.initial, *phase.final], len(phase.initial)
    numbers, sides = np.arange(len(conditions)), (np.arange(len(conditions)) >= count).astype(int)
    if not any(asked := [c.role in (Role.CONSTRAINT, Role.EVENT) for c in conditions]):
        return []
    values = phase.ends(points)[sides, numbers]
    values[count:] -= [refinement.shifts.get(i, 0.0) for i in range(len(phase.final))]
    amounts = np.where([c.equality for c in conditions], np.abs(values), values) * asked

    def missed(sizes: Array) -> dict[int, Miss]:
        slopes, reach = (part[sides, numbers] for part in local_sizes(phase.ends, points, sizes))
        return {
            i: Miss(i, conditions[i].text, float(sides[i]), float(amounts[i]), float(reach[i]))
            for i in np.flatnonzero(amounts > NOISE * slopes + tolerance * reach).tolist()
        }

    coarse = _SOLVED_TO * np.concatenate([scales.initial, scales.final])
    signals = phase.arguments[: phase.of_duration]
    found = {
        i: miss
        for i, miss in missed(scales.arguments).items()
        if miss.amount > coarse[i] or has_a_limit(conditions[i].residual, signals)
    }
    # A size that nothing in the motion comes near does not excuse missing a stated number.
    borne_out = np.minimum(scales.arguments, magnitudes / IDLE)
    if (amounts > 0).any() and (borne_out < scales.arguments).any():
        variables = phase.arguments[np.flatnonzero(scales.arguments).tolist()]
        for i, miss in missed(borne_out).items():
            if has_a_limit(conditions[i].residual, variables):
                found.setdefault(i, miss)
    return list(found.values())
