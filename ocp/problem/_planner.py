"""The planner's loop. Each step takes values and returns one.

request ─▶ attempt ─▶ optimum ─▶ findings ─▶ faults ─▶ plan
              ▲          │                     │
              └──────────┴──── refinements ◀───┘
"""

from __future__ import annotations

from dataclasses import replace

from hybrid_models.core.polynomials import PolynomialPath

from ..attempts import (
    Attempt,
    Attempts,
    is_misled,
    on_the_side_of_the_guess,
    own_scales,
    unwound,
    well_scaled,
    with_a_collapsed_plan_tried_longer,
    with_a_direct_way_tried,
    with_caught_inputs_freed,
    with_guards_sized_at_events,
    with_short_phases_tried_longer,
    with_soft_events_tried_firm,
    without_floors,
)
from ..checking import Examined, Fault, examine, faults_of
from ..guessing import blank_guess
from ..transcription import Motion, Refinement
from ._failure import solve_error
from ._first_try import from_guess
from ._meshing import Estimates, goal, total, unknown_estimates, updated, with_finer_meshes
from ._outcome import Outcome
from ._refining import refined, with_foreseen_steps
from ._releasing import released
from ._starting import first_attempt, was_stopped

_MOST_MESHES, _MOST_CHECKS = 6, 5  # the meshes between two checks; the checks for meshes alone


def find_plan(attempts: Attempts) -> Outcome:
    """The outcome may have faults. ``SolveError`` means that the solver never converged."""
    first, request = first_attempt(attempts), attempts.request
    outcome = _improved(attempts, first) if first.converged else None
    if outcome is not None and _is_sound(outcome):
        return outcome
    if request.is_guessed and request.refinements and not was_stopped(request, first):
        outcome = _without_guesses(attempts, outcome)
    if outcome is None:
        raise solve_error(attempts, first)
    return outcome


def _is_sound(outcome: Outcome) -> bool:
    return (outcome.only_unstable or not outcome.reasons) and not outcome.attempt.on_floors


def _without_guesses(attempts: Attempts, outcome: Outcome | None) -> Outcome | None:
    """A guess can be worse than none, so a failure gets one try without any."""
    problem, request = attempts.built.problem, attempts.request
    guess = blank_guess(problem, request.guess, request.x0)
    blank = Attempts(attempts.built, replace(request, guess=guess, guesses_durations=False))
    blank.relay = attempts.relay
    attempt = blank.afresh(*from_guess(attempts.built, blank.request, guess))
    other = _improved(blank, unwound(blank, attempt)) if attempt.converged else None
    attempts.iterations += blank.iterations
    attempts.solves += blank.solves
    if other is None or other.reasons:
        return outcome
    return other if outcome is None else _better(outcome, other)


def _improved(attempts: Attempts, first: Attempt) -> Outcome:
    best = with_a_direct_way_tried(attempts, first)
    best = with_caught_inputs_freed(attempts, best)
    best = with_soft_events_tried_firm(attempts, best)
    best = with_short_phases_tried_longer(attempts, best)
    best = with_a_collapsed_plan_tried_longer(attempts, best)
    outcome = _completed(attempts, best)
    # A second opinion may have owed its lower cost to coarse steps.
    if best is not first and (outcome.reasons or outcome.examined.cost > first.cost):
        return _better(outcome, _completed(attempts, first))
    return outcome


def _better(outcome: Outcome, other: Outcome) -> Outcome:
    cheaper = other.examined.cost < outcome.examined.cost
    return other if not other.reasons and (cheaper or outcome.reasons) else outcome


def _completed(attempts: Attempts, attempt: Attempt) -> Outcome:
    """Freed of what only the first solve needed, in its own scales, and checked."""
    let_down = without_floors(attempts, attempt)
    attempt = well_scaled(attempts, let_down)
    # The barrier alone may have kept a phase off its floor. A period would only shrink for ever.
    if attempt.on_floors != let_down.on_floors and attempts.built.problem.closure is None:
        attempt = well_scaled(attempts, without_floors(attempts, attempt))
    outcome = _checked(attempts, with_guards_sized_at_events(attempts, attempt))
    freed = released(outcome.attempt, attempts.request.x0 is not None)
    if freed == list(outcome.attempt.refinements):
        return outcome
    trial = attempts.following(outcome.attempt, freed)
    gain = outcome.attempt.cost - trial.cost
    if not trial.converged or not (outcome.faults or gain > 1e-6 * abs(outcome.attempt.cost)):
        return outcome
    return _better(outcome, _checked(attempts, trial))


def _checked(attempts: Attempts, attempt: Attempt) -> Outcome:
    """Refined until the check finds no fault, or nothing more can be done."""
    request, problem = attempts.request, attempts.built.problem
    estimates, tolerance = unknown_estimates(attempt), request.tolerances.flow
    rounds = request.refinements
    if rounds and not estimates and (finer := _on_finer_steps(attempts, attempt)) is not None:
        attempt, rounds = finer, rounds - 1
    for _ in range(rounds + _MOST_CHECKS):
        finest, estimates = _on_a_fine_mesh(attempts, attempt, estimates)
        meshing = finest is not attempt and total(estimates) > goal(finest)
        attempt = attempt if finest is attempt else well_scaled(attempts, finest)
        parts = attempt.transcription, request.system, attempt.solution.w, attempt.measured
        examined = examine(*parts, request.tolerances)
        faults = faults_of(problem, examined, tolerance)
        outcome = Outcome(attempt, examined, faults, total(estimates) if estimates else None)
        if meshing and not faults:
            continue
        if (
            not (faults and rounds)
            or (finer := _answered(attempts, attempt, examined, faults)) is None
        ):
            break
        if not finer.converged:
            return replace(outcome, refusal=finer.solution.status)
        attempt, estimates = without_floors(attempts, finer), updated(estimates, attempt, finer)
        # A motion that the simulator cannot even run is seldom saved by finer steps.
        rounds = min(rounds, 2) - 1 if any(f.failure for f in examined.findings) else rounds - 1
    return outcome


def _on_finer_steps(attempts: Attempts, attempt: Attempt) -> Attempt | None:
    refinements = with_foreseen_steps(attempt, attempts.request.tolerances.flow)
    if refinements == list(attempt.refinements):
        return None
    finer = attempts.following(attempt, refinements)
    return without_floors(attempts, finer) if finer.converged else None


def _on_a_fine_mesh(
    attempts: Attempts, attempt: Attempt, estimates: Estimates
) -> tuple[Attempt, Estimates]:
    for _ in range(_MOST_MESHES):
        if total(estimates) <= goal(attempt):
            break
        refinements = with_finer_meshes(attempt, estimates)
        if refinements == list(attempt.refinements):
            break
        scales = own_scales(attempt) if is_misled(attempt) else None
        if not (finer := attempts.following(attempt, refinements, scales)).converged:
            break
        finer = with_caught_inputs_freed(attempts, finer)
        attempt, estimates = without_floors(attempts, finer), updated(estimates, attempt, finer)
    return attempt, estimates


def _answered(
    attempts: Attempts, attempt: Attempt, examined: Examined, faults: list[Fault]
) -> Attempt | None:
    """The next attempt; None if the faults have no answer."""
    problem, tolerance = attempts.built.problem, attempts.request.tolerances.flow
    tried: list[list[Refinement]] = [list(attempt.refinements)]
    finer = None
    for other_way in (False, True):
        refinements = refined(problem, tried[0], examined, faults, tolerance, other_way)
        if refinements not in tried:
            tried.append(refinements)
            finer = attempts.following(attempt, refinements, motion=_simulated(examined, attempt))
            if finer.converged:
                return on_the_side_of_the_guess(attempts, finer, examined)
    return finer


def _simulated(examined: Examined, attempt: Attempt) -> Motion:
    """Shooting knows no states between its nodes, so a new node takes the simulator's."""
    phases = list(attempt.motion.phases)
    for k, (part, found) in enumerate(zip(phases, examined.findings)):
        mesh, nx = attempt.refinements[k].mesh, found.path.pieces.shape[2] - len(part.last_input)
        if not mesh.collocated and nx == part.states.pieces.shape[2]:
            phases[k] = replace(
                part, states=PolynomialPath(found.path.times, found.path.pieces[:, :, :nx])
            )
    return Motion(phases, attempt.motion.shared)
