"""The planner's loop. Each step takes values and returns one.

request ─▶ attempt ─▶ findings ─▶ faults ─▶ plan
              ▲                     │
              └──── refinements ◀───┘
"""

from __future__ import annotations

from dataclasses import replace

from ..plan import Plan
from ..solvers import Options
from ._attempts import Attempt, Request, Solvers
from ._outcome import as_plan, solve_error
from ._refining import first_refinements, refined, without_guards_behind
from ._verification import examine, faults_of

_STUCK = ("Infeasible_Problem_Detected", "Restoration_Failed", "Error_In_Step_Computation")
# Exact bounds keep a vanishing phase from a slightly negative length, where its inputs turn round.
# The adaptive barrier gets out of other corners, but strays further from the guess.
_FALLBACKS: list[Options] = [
    {"bound_relax_factor": 0, "barrier_tol_factor": 10},
    {"mu_strategy": "adaptive"},
]


def find_plan(solvers: Solvers, request: Request) -> Plan:
    """The plan may have faults. ``SolveError`` means that the solver never converged."""
    transcription = solvers.transcription
    attempt = _first_attempt(solvers, request)
    if not attempt.solution.converged:
        raise solve_error(transcription, request, attempt)
    for round_ in range(request.refinements + 1):
        w = transcription.layout.aligned(attempt.solution.w)
        findings = examine(transcription, w, attempt.refinements)
        faults = [
            fault
            for phase, found in zip(transcription.phases, findings)
            for fault in faults_of(phase, found, request.tolerance, request.constraint_tolerance)
        ]
        plan = as_plan(transcription, request, attempt, w, findings, [f.words for f in faults])
        if not faults or round_ == request.refinements:
            break
        finer = refined(transcription, attempt.refinements, findings, faults, request.tolerance)
        if finer == attempt.refinements:
            break
        attempt = solvers.attempt(request, finer, w, attempt.solution).after(attempt)
        if not attempt.solution.converged:
            attempt = solvers.attempt(request, finer, w).after(attempt)
        if not attempt.solution.converged:
            refusal = f"the solver failed on the refined problem ({attempt.solution.status})"
            return replace(plan, faults=(*plan.faults, refusal))
    return plan


def _first_attempt(solvers: Solvers, request: Request) -> Attempt:
    """If the solver gets stuck, it starts again with fewer guards, then with other options."""
    transcription, guess = solvers.transcription, request.guess
    refinements = first_refinements(transcription, guess, fixed_start=request.x0 is not None)
    first = solvers.attempt(request, refinements, guess)
    if first.solution.status not in _STUCK:
        return first
    released = without_guards_behind(transcription, refinements, first.solution.w)
    retries = [(request, released)] if released != refinements else []
    for fallback in _FALLBACKS:
        if not fallback.keys() & request.options.keys():
            retries.append((replace(request, options={**request.options, **fallback}), refinements))
    for changed, tried in retries:
        retry = solvers.attempt(changed, tried, guess)
        if retry.solution.converged:
            return retry.after(first)
        first = first.after(retry)
    return first
