"""What the user gets for an attempt: a plan, or an error that carries one."""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np

from hybrid_models import Arc, Event, HybridSystem, Trajectory
from hybrid_models.core.arrays import Array
from hybrid_models.core.polynomials import PolynomialPath, constant_piece
from hybrid_models.reference import NotPeriodic, advances_per_period
from hybrid_models.system import bound_model

from ..errors import SolveError
from ..plan import Plan, Violation
from ..solvers import row_numbers
from ..transcription import Transcription
from ._attempts import FEASIBLE, Attempt, Request
from ._verification import Findings, examine

_ADVICE = {
    "Infeasible_Problem_Detected": "the constraints cannot all be met near this guess",
    "Maximum_Iterations_Exceeded": "the solver ran out of iterations (options={'max_iter': …})",
    "Invalid_Number_Detected": "an expression or its derivative is not finite; give a guess "
    "at which the model is defined, and smooth any norm or square root at zero",
    "Not_Enough_Degrees_Of_Freedom": "there are more equalities than unknowns; free a duration "
    "or drop an end condition",
    "Diverging_Iterates": "the cost has no minimum; bound the inputs or the durations",
}
_MOST_VIOLATIONS_LISTED = 8


def as_plan(
    transcription: Transcription,
    request: Request,
    attempt: Attempt,
    w: Array,
    findings: Sequence[Findings],
    faults: Sequence[str],
) -> Plan:
    """``findings`` are those on w, the attempt's aligned solution."""
    p = np.nan_to_num(w[transcription.layout.parameters])
    system = request.system.with_parameters(**dict(zip(request.system.parameters, p)))
    trajectory = _trajectory(transcription, system, w, [found.arc for found in findings])
    bound, (cost, excess) = bound_model(system), attempt.evaluate(w)
    rates = [
        bound.jump(e.jump).read_guard(e.time, e.x_before, e.u, p)[1] for e in trajectory.events
    ]
    violations, unplanned = [], []
    for phase, found in zip(transcription.phases, findings):
        start, duration = found.arc.t[0], found.arc.duration
        for condition, amount, sigma in zip(phase.path, found.excess.tolist(), found.where):
            if amount > 1e-7:
                at = float(start + duration * sigma)
                violations.append(Violation(condition.text, phase.number, at, amount))
        for number, sigma in found.events:
            if (guard := phase.path[number].guard) is not None:
                unplanned.append((guard.jump.name, start + duration * sigma))
    return Plan(
        trajectory,
        cost,
        np.array([found.arc.duration for found in findings]),
        float(excess.max(initial=0.0)),
        max(found.defect for found in findings),
        max(found.drift for found in findings),
        max(violations, key=lambda violation: violation.amount, default=None),
        tuple(unplanned),
        np.array(rates),
        (*faults, *_faults_of_period(transcription, trajectory, sound=not faults)),
        attempt.solution.status,
        attempt.iterations,
        attempt.solves,
        time.perf_counter() - request.began,
    )


def _trajectory(
    transcription: Transcription, system: HybridSystem, w: Array, arcs: list[Arc]
) -> Trajectory:
    """The phases' arcs and events; after a jump at the very end, one more arc of no length."""
    events = []
    for phase, slots, arc in zip(transcription.phases, transcription.layout.slots, arcs):
        if (jump := phase.until) is not None:
            t, x, u = float(arc.t[-1]), w[slots.x[-1]], w[slots.u[-1]]
            after = jump.apply(t, x, u, bound_model(system).p)[0]
            events.append(Event(t, jump.jump, x, after, u, phase.timed_event))
    if len(events) < len(arcs):
        return Trajectory(system, arcs, events)
    last, repeats = events[-1], transcription.closure is not None
    u = arcs[0].u[0] if repeats else np.zeros(last.jump.target.nu)
    path = PolynomialPath([last.time, last.time], [constant_piece(np.r_[last.x_after, u])])
    return Trajectory(system, [*arcs, Arc(last.jump.target, path)], events)


def _faults_of_period(
    transcription: Transcription, trajectory: Trajectory, sound: bool
) -> list[str]:
    """The rows make the state repeat, but not the system's time dependence.

    That is only examined on a trajectory that is otherwise ``sound``.
    """
    if transcription.closure is None:
        return []
    if trajectory.arcs[-1].t[-1] - trajectory.arcs[0].t[0] < 1e-7:
        return ["the period shrank to zero; give the duration a lower bound"]
    if sound and trajectory.events and any(p.model.time_varying for p in transcription.phases):
        found = advances_per_period(trajectory)
        return [found.reason] if isinstance(found, NotPeriodic) else []
    return []


def solve_error(transcription: Transcription, request: Request, attempt: Attempt) -> SolveError:
    """For an attempt that did not converge."""
    status, violations = attempt.solution.status, _worst_violations(transcription, attempt)
    reason = _ADVICE.get(status, "the solver stopped without converging")
    words = f"No plan was found: {reason} ({status})."
    w = transcription.layout.aligned(attempt.solution.w)
    findings = examine(transcription, w, attempt.refinements)
    plan = as_plan(transcription, request, attempt, w, findings, [words])
    listing = "".join(f"\n  {violation}" for violation in violations)
    listing = listing and f" Most violated at the last iterate:{listing}"
    return SolveError(
        f"{words}{listing}\nThe last iterate is this error's .plan.", plan, violations
    )


def _worst_violations(transcription: Transcription, attempt: Attempt) -> list[Violation]:
    w, violations = attempt.solution.w, []
    _, excess = attempt.evaluate(w)
    for block, numbers in zip(attempt.blocks, row_numbers(attempt.blocks)):
        slots = transcription.layout.slots[block.phase]
        for text, amounts in zip(block.texts, excess[numbers].T):
            if amounts.max() > FEASIBLE:
                t = w[slots.start] + w[slots.duration] * block.fractions[amounts.argmax()]
                violations.append(Violation(text, block.phase, float(t), float(amounts.max())))
    return sorted(violations, key=lambda violation: -violation.amount)[:_MOST_VIOLATIONS_LISTED]
