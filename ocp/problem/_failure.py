"""The error for a solve that did not converge: what was violated most, or what was not finite."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack

from ..attempts import FEASIBLE, Attempt, Attempts
from ..checking import examine
from ..errors import SolveError
from ..plan import Violation
from ..solvers import row_numbers
from ..transcription import BoundPhase, Role, Table
from ._outcome import Outcome, as_plan

_UNDEFINED, _EXHAUSTED = "Invalid_Number_Detected", "Maximum_Iterations_Exceeded"
_KINKS = {
    ca.OP_FABS,
    ca.OP_FMIN,
    ca.OP_FMAX,
    ca.OP_SIGN,
    ca.OP_IF_ELSE_ZERO,
    ca.OP_FLOOR,
    ca.OP_CEIL,
}
_ADVICE = {
    "Infeasible_Problem_Detected": "the constraints cannot all be met near this guess",
    _EXHAUSTED: "the solver ran out of iterations (options={'max_iter': ...})",
    _UNDEFINED: "an expression or its derivative is not finite; give a guess "
    "at which the model is defined, and smooth any norm or square root at zero",
    "Not_Enough_Degrees_Of_Freedom": "there are more equalities than unknowns; free a duration "
    "or drop an end condition",
    "Diverging_Iterates": "the cost has no minimum; bound the inputs or the durations",
}
_MOST_VIOLATIONS_LISTED = 8
_LARGEST_DIFFERENTIATED = 3000  # nodes; entry by entry, a robot's flow would take many minutes


def solve_error(attempts: Attempts, attempt: Attempt) -> SolveError:
    status, request = attempt.solution.status, attempts.request
    reason = _ADVICE.get(status, "the solver stopped without converging")
    words = f"No plan was found: {reason} ({status})."
    with np.errstate(all="ignore"):
        violations, listing = _culprits(attempt)
    if status not in _ADVICE or status == _EXHAUSTED:
        kinked = (text for text, _, expression, _ in _expressions(attempt) if _has_kink(expression))
        if names := ", ".join(dict.fromkeys(kinked)):
            listing += (
                f"\nThe solver needs smooth expressions, but there is a kink or a step in {names}."
            )
    parts = attempt.transcription, request.system, attempt.solution.w, attempt.transcription.scales
    examined = examine(*parts, request.tolerances, converged=False)
    plan = as_plan(attempts, Outcome(attempt, examined, []), words)
    return SolveError(
        f"{words}{listing}\nThe last iterate is this error's .plan.", plan, violations
    )


def _culprits(attempt: Attempt) -> tuple[list[Violation], str]:
    """With words for them."""
    undefined = list(_not_finite(attempt)) if attempt.solution.status == _UNDEFINED else []
    if undefined := undefined[:_MOST_VIOLATIONS_LISTED]:
        lines = (
            f"\n  {v.name}: {what} is not finite in phase {v.phase} at t = {v.time:.6g}"
            for v, what in undefined
        )
        return [v for v, _ in undefined], f" At fault at the last iterate:{''.join(lines)}"
    violations = _worst_violations(attempt)
    listing = "".join(f"\n  {violation}" for violation in violations)
    return violations, listing and f" Most violated at the last iterate:{listing}"


def _time(attempt: Attempt, number: int, sigma: float) -> float:
    start = attempt.transcription.problem.t0 + attempt.motion.start(number)
    return float(start + attempt.motion.phases[number].duration * sigma)


def _worst_violations(attempt: Attempt) -> list[Violation]:
    """Each in its own units, but ranked by its share of the row's size."""
    blocks, found = attempt.transcription.blocks, []
    for block, numbers in zip(blocks, row_numbers(blocks)):
        excess = attempt.excess[numbers]
        for text, amounts, shares in zip(block.texts, excess.T, (excess / block.sizes).T):
            if shares[worst := shares.argmax()] > FEASIBLE:
                t = _time(attempt, block.phase, block.fractions[worst])
                found.append(
                    (shares[worst], Violation(text, block.phase, t, float(amounts[worst])))
                )
    found.sort(key=lambda pair: -pair[0])
    return [violation for _, violation in found[:_MOST_VIOLATIONS_LISTED]]


def _expressions(attempt: Attempt) -> Iterator[tuple[str, BoundPhase, ca.SX, Array]]:
    """Each that the solver evaluates: its name, its phase, and the σ at which it is looked at."""
    for phase, refinement in zip(attempt.transcription.problem.phases, attempt.refinements):
        nodes = refinement.mesh.nodes
        along = np.sort(np.r_[refinement.mesh.points, (nodes[1:] + nodes[:-1]) / 2])
        for name, rate in zip(phase.state_names, phase.flow.elements()):
            yield f"the flow of {name}", phase, rate, along
        yield "the cost", phase, phase.cost, along
        for number, condition in enumerate(phase.path):
            if condition.role is Role.CONSTRAINT or number in refinement.windows:
                yield condition.text, phase, condition.residual, along
        for conditions, sigma in ((phase.initial, along[:1]), (phase.final, along[-1:])):
            yield from ((c.text, phase, c.residual, sigma) for c in conditions)
        yield "the final cost", phase, phase.final_cost, along[-1:]
        if phase.until is not None:
            yield f"the reset of {phase.until.jump.name!r}", phase, phase.reset, along[-1:]


def _has_kink(expression: ca.SX) -> bool:
    function = ca.Function("graph", ca.symvar(expression), [expression])
    return not _KINKS.isdisjoint(map(function.instruction_id, range(function.n_instructions())))


def _not_finite(attempt: Attempt) -> Iterator[tuple[Violation, str]]:
    """Each expression on its own, since in a sum or a Hessian one NaN spoils its neighbours."""
    for text, phase, expression, sigma in _expressions(attempt):
        points = attempt.motion.arguments(phase.number, sigma)
        if (fault := _first_undefined(phase, expression, points)) is not None:
            t = _time(attempt, phase.number, fault[0])
            yield Violation(text, phase.number, t, np.inf), fault[1]


def _first_undefined(
    phase: BoundPhase, expression: ca.SX, points: Array
) -> tuple[float, str] | None:
    """The σ at which it, or the lowest of its derivatives, is not finite."""
    for what in ("its value", "its derivative", "its second derivative"):
        if not expression.numel():
            break
        if (bad := ~np.isfinite(Table(phase.arguments, expression)(points)).all(axis=1)).any():
            return float(points[bad.argmax(), -2]), what
        if ca.n_nodes(expression) > _LARGEST_DIFFERENTIATED:
            break
        expression = stack(
            ca.jacobian(expression, phase.arguments[: phase.of_duration + 1]).nonzeros()
        )
    return None
