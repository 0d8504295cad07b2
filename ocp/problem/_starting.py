"""The first solution of a problem: from its guess, and what is tried if the solver sticks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..attempts import (
    RETRY,
    Attempt,
    Attempts,
    Built,
    Request,
    has_other_sizes,
    holds_in_own_sizes,
    is_misled,
    own_scales,
    sweeps,
    unwound,
    well_scaled,
    without_floors,
)
from ..solvers import MOST_ITERATIONS
from ..transcription import (
    Formulation,
    Mesh,
    Motion,
    Refinement,
    Role,
    equal_edges,
    scales_with,
)
from ._first_try import Try, from_guess
from ._meshing import finer_at_the_ends
from ._other_guesses import nudged, rolled_out
from ._releasing import without_guards

_HOPELESS = ("Diverging_Iterates", "Not_Enough_Degrees_Of_Freedom")
_STOPPED = ("User_Requested_Stop", "Maximum_WallTime_Exceeded", "Maximum_CpuTime_Exceeded")
_OUT_OF_ITERATIONS = "Maximum_Iterations_Exceeded"
_ASTRAY = 150  # iterations
_FAR_OFF = 30.0  # times the duration that the problem itself suggests
_KEPT = 0.5  # of a stretched duration
_MOST_GROWTH = 1e6  # of a size; an iterate that is further out has diverged


def first_attempt(attempts: Attempts) -> Attempt:
    """One that has converged, or else the first, which is the problem as the user gave it."""
    built, request = attempts.built, attempts.request
    plain = from_guess(built, request, request.guess)
    first = attempts.afresh(plain.refinements, plain.scales, plain.guess)
    if first.solution.status in _HOPELESS or was_stopped(request, first):
        return first
    if not first.converged or first.solution.iterations >= _ASTRAY or sweeps(first):
        first = _by_way_of_held_inputs(attempts, plain) or first
    if first.converged:
        first = unwound(attempts, first)
        if first.on_floors or not has_other_sizes(first):
            return first
        if holds_in_own_sizes(attempts, first):
            return first
        if not has_other_sizes(first := well_scaled(attempts, first)):
            return first
        # In sizes that are far too large, the solver may have stopped where nothing is solved.
        plain = plain._replace(scales=own_scales(first))
    stuck = []  # on floors that could not be lowered
    for other in _other_ways(built, request, plain, first):
        if not attempts.relay.can_afford_ipopt and any(
            r.mesh.collocated for r in other.refinements
        ):
            continue
        if not (retry := attempts.afresh(*other)).converged:
            continue
        if sweeps(retry):
            retry = _by_way_of_held_inputs(attempts, other) or retry
        if not (retry := without_floors(attempts, unwound(attempts, retry))).on_floors:
            return retry
        stuck.append(retry)
    return min(stuck, key=lambda attempt: attempt.cost, default=first)


def was_stopped(request: Request, attempt: Attempt) -> bool:
    """By a limit of the user's, which further tries would defeat."""
    status = attempt.solution.status
    is_brief = float(request.options.get("max_iter", MOST_ITERATIONS)) < MOST_ITERATIONS
    return status in _STOPPED or (is_brief and status == _OUT_OF_ITERATIONS)


def _by_way_of_held_inputs(attempts: Attempts, plain: Try) -> Attempt | None:
    """From a poor guess, polynomial inputs can swing wildly between the collocation points."""
    held = [
        replace(r, mesh=Mesh(equal_edges(4 * r.mesh.intervals), collocated=True))
        if r.mesh.degree
        else r
        for r in plain.refinements
    ]
    if held == list(plain.refinements):
        return None
    moved = nudged(attempts.built.problem, plain.guess, plain.scales)
    if not (coarse := attempts.afresh(held, plain.scales, moved, RETRY)).converged:
        return None
    smooth = [
        replace(h, mesh=replace(h.mesh, degree=r.mesh.degree))
        for h, r in zip(held, plain.refinements)
    ]
    attempt = attempts.following(unwound(attempts, coarse), smooth)
    return attempt if attempt.converged else None


def _other_ways(built: Built, request: Request, plain: Try, failed: Attempt) -> Iterator[Try]:
    """Each does without one of the planner's own choices."""
    problem = built.problem
    unaided = replace(request, guess=request.own_guess(), guesses_durations=False)
    ratio = float(plain.guess.durations.sum() / (unaided.guess.durations.sum() or 1.0))
    if is_far_off := not 1 / _FAR_OFF < ratio < _FAR_OFF:
        yield from_guess(built, unaided, unaided.guess)
    # A solver that crawls in sizes that it has outgrown needs new ones before anything else.
    resized = list(_in_larger_sizes(problem, plain, failed))
    if crawled := failed.solution.status == _OUT_OF_ITERATIONS:
        yield from resized
    first = list(plain.refinements)
    freed = [
        replace(without_guards(problem, phase, refinement, request.x0 is not None), floor=0.0)
        for phase, refinement in zip(problem.phases, first)
    ]
    for k, (own, scales) in enumerate(zip(freed, plain.scales.phases)):
        if any(condition.role is Role.APPROACH for condition in problem.phases[k].final):
            freed[k] = replace(own, guard_size=1e-4 * scales.final[0])
    if freed != first:
        yield plain._replace(refinements=freed)
    if any(own.mesh.degree for own in first):
        finer = [replace(r, mesh=finer_at_the_ends(r.mesh)) if r.mesh.degree else r for r in first]
        yield plain._replace(refinements=finer)
    yield from _with_longer_durations(built, request, plain.guess)
    if not crawled:
        yield from resized
    # Collocation cannot blow up within an interval, and the adaptive barrier strays further.
    moved = plain._replace(guess=nudged(problem, plain.guess, plain.scales))
    yield moved._replace(refinements=_collocated(first))
    if rolled := rolled_out(problem, moved.guess, plain.scales, request.x0):
        way = from_guess(built, replace(request, guesses_durations=True), rolled)
        yield way._replace(refinements=_collocated(way.refinements))
    if "mu_strategy" not in request.options:
        yield moved._replace(options={**RETRY, "mu_strategy": "adaptive"})
    if not is_far_off and (request.guesses_durations or ratio != 1):
        yield from_guess(built, unaided, unaided.guess)


def _in_larger_sizes(problem: Formulation, plain: Try, failed: Attempt) -> Iterator[Try]:
    if is_misled(failed) and np.isfinite(failed.solution.w).all():
        used = plain.scales.sizes
        sizes = np.clip(failed.measured.sizes, used, _MOST_GROWTH * used)
        yield plain._replace(scales=scales_with(problem, plain.guess, sizes))


def _with_longer_durations(built: Built, request: Request, guess: Motion) -> Iterator[Try]:
    """On high floors, or a cost of time would shorten them at once to where the last try stuck."""
    problem = built.problem
    length = tried = float(guess.durations.sum())
    for factor in (4, 16, 64):
        stretch = min(factor, problem.total[1] / length) if length else 0.0
        longer = [
            replace(part, duration=min(stretch * part.duration, high))
            for part, (_, high) in zip(guess.phases, problem.ranges)
        ]
        if (lasts := sum(part.duration for part in longer)) > 1.5 * tried:
            tried = lasts
            way = from_guess(built, request, Motion(longer, guess.shared))
            refinements = [
                replace(own, floor=_KEPT * part.duration) if own.floor else own
                for own, part in zip(way.refinements, longer)
            ]
            yield Try(refinements, way.scales, nudged(problem, way.guess, way.scales))


def _collocated(refinements: Sequence[Refinement]) -> list[Refinement]:
    return [replace(r, mesh=replace(r.mesh, collocated=True, substeps=1)) for r in refinements]
