"""A guess can mislead the scales. A solution that is far from them is given its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hybrid_models.core.scales import local_sizes

from ..solvers import row_numbers
from ..transcription import IDLE, NOISE, Scales, faintest_sizes, slowest_approach
from ._attempts import Attempt, Attempts
from ._second_opinions import approach_rate

_MOST_RESCALINGS, _MOST_FOR_THE_COST = 8, 2
_LEFT_OVER = 0.03  # of the tolerance on the flow
_OUTGROWN = 100.0  # times its size: the solver's tolerance on this signal's gradient is too loose


def well_scaled(attempts: Attempts, attempt: Attempt) -> Attempt:
    """Solved again in its own scales, if the others may have cost it digits."""
    if attempt.is_instant or holds_in_own_sizes(attempts, attempt):
        return attempt
    for count in range(_MOST_RESCALINGS):
        size = max(attempt.measured.cost, attempt.least_cost_size)
        shrunk = size < IDLE * attempt.transcription.scales.cost
        for_the_cost = count < _MOST_FOR_THE_COST and (shrunk or _is_cheap(attempt))
        if not (for_the_cost or has_other_sizes(attempt)):
            break
        again = attempts.following(attempt, attempt.refinements, own_scales(attempt))
        if not again.converged:
            break
        attempt = again
    return attempt


def holds_in_own_sizes(attempts: Attempts, attempt: Attempt) -> bool:
    """The stage-wise solver stops on a costly program by the cost that is left to gain, which no
    scales of the signals change. So only its residuals need a second look."""
    if attempt.solution.solver != "stagewise" or not attempt.program.is_costly:
        return False
    if _is_cheap(attempt):
        return False
    blocks, tolerance = attempt.transcription.blocks, attempts.request.tolerances.flow
    return all(
        (attempt.excess[rows] <= _LEFT_OVER * tolerance * own.arguments[: rows.shape[1]]).all()
        for rows, own in zip(row_numbers(blocks), attempt.measured.phases)
    )


def with_guards_sized_at_events(attempts: Attempts, attempt: Attempt) -> Attempt:
    """Solved again, if an event is slow by a size that its guard does not have there."""
    transcription, refinements = attempt.transcription, list(attempt.refinements)
    for phase, scales in zip(transcription.problem.phases, transcription.scales.phases):
        own, rate = refinements[phase.number], approach_rate(attempt, phase)
        if rate is None or rate > 1.1 * slowest_approach(replace(own, guard_size=0.0), scales):
            continue
        point = attempt.solution.w[transcription.end_arguments[phase.number][1:]]
        guard = phase.ends.parts[1].start
        slope = float(local_sizes(phase.ends, point, scales.arguments)[0][0, guard])
        if slope > 0 and not 0.1 < slope / (own.guard_size or scales.final[0]) < 10:
            refinements[phase.number] = replace(own, guard_size=slope)
    if refinements == list(attempt.refinements):
        return attempt
    again = attempts.following(attempt, refinements)
    return again if again.converged else attempt


def is_misled(attempt: Attempt) -> bool:
    return has_other_sizes(attempt) or _is_cheap(attempt)


def _is_cheap(attempt: Attempt) -> bool:
    size = max(10 * abs(attempt.cost), attempt.least_cost_size)
    return attempt.cost != 0 and size < IDLE * attempt.transcription.scales.cost


def has_other_sizes(attempt: Attempt) -> bool:
    problem, used = attempt.transcription.problem, attempt.transcription.scales
    with np.errstate(all="ignore"):
        ratios = attempt.moved.extents / used.sizes
        can_shrink = ~(used.sizes <= 10 * faintest_sizes(problem, attempt.motion, attempt.moved))
    shrunk = problem.is_state & can_shrink & (ratios > NOISE) & (ratios < IDLE)
    outgrown = ratios[problem.is_signal] > _OUTGROWN
    inflated = can_shrink & (attempt.credible_sizes < used.sizes)
    prolonged = attempt.motion.durations.sum() > _OUTGROWN * sum(p.duration for p in used.phases)
    return bool(shrunk.any() or outgrown.any() or inflated.any() or prolonged)


def own_scales(attempt: Attempt) -> Scales:
    """A cost that accrues in a thin layer is far smaller than the signals' sizes suggest."""
    measured, used = attempt.measured, attempt.transcription.scales
    least = IDLE * min(measured.cost, used.cost)
    size = min(measured.cost, max(10 * abs(attempt.cost), least))
    return replace(measured, cost=max(size, attempt.least_cost_size))
