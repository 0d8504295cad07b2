"""What the user is told about a plan that fails its check, or that passes but needs a word."""

from __future__ import annotations

from collections.abc import Iterator

from hybrid_models import LinearizationError, Reference
from hybrid_models.groups import OrderError, groups_of, has_contacts
from hybrid_models.linearization import left_out_of_plan

from ..checking import Kind
from ..plan import Plan
from ..transcription import Role, slowest_approach
from ._outcome import Outcome

_MORE_INTERVALS = 'Use more intervals, or intervals="auto".'
_ADVICE = {
    Kind.FLOW: _MORE_INTERVALS,
    Kind.SUMS: _MORE_INTERVALS,
    Kind.CONSTRAINT: _MORE_INTERVALS,
    Kind.UNDEFINED: "Bound the motion to where that is defined.",
    Kind.END: "Write it so that it has a slope where it holds: x == 1, not (x - 1)**2 == 0.",
    Kind.DRIFT: "Track it with feedback, such as ocp.jump_lqr gives.",
    Kind.TIMING: "Ask for a faster approach with Phase(approach_rate=).",
    Kind.OUTCOME: "Plan the modes of that jump, give its name as until=, or guess another motion.",
    Kind.SINGULAR: "A plan can slide in space only from and to a speed; keep a small one.",
    Kind.FIRES: "Give that firing a phase of its own, or guess a motion that avoids it.",
}


def verdict(plan: Plan, outcome: Outcome) -> str:
    if outcome.reasons and not outcome.faults:
        return (
            f"The simulator follows this plan, but {'; '.join(plan.faults)}. Take it as it is with "
            "strict=False, or give a number of intervals."
        )
    advice = dict.fromkeys(_ADVICE[fault.kind] for fault in outcome.faults)
    if _MORE_INTERVALS in advice and plan.cost_error is not None:
        del advice[_MORE_INTERVALS]
        advice["Bound the inputs, give a guess, or allow more refinements=."] = None
    return " ".join(
        [f"The simulator would not follow this plan: {'; '.join(plan.faults)}.", *advice]
    )


def fault_of_order(plan: Plan) -> str:
    """The simulator lands contacts together only where they touch together to the last digits."""
    if not has_contacts(plan.trajectory.system):
        return ""
    try:
        groups_of(Reference(plan.trajectory))
    except OrderError as error:
        return f"{error.finding} So no run will follow it. Plan the landings one after the other."
    except LinearizationError:  # they could not be tried in every order
        pass
    return ""


def cautions(plan: Plan, outcome: Outcome) -> Iterator[str]:
    transcription, rates = outcome.attempt.transcription, iter(plan.approach_rates)
    pressed, length = outcome.attempt.on_floors, plan.durations.sum()
    problem = transcription.problem
    changing = "xu" + "t" * any(low < high for low, high in problem.ranges)
    changing += "p" * bool(problem.free_parameters)
    if words := left_out_of_plan(plan.trajectory, "The planner", changing):
        yield f"This plan may not be the cheapest. {words}"
    for phase, scales in zip(transcription.problem.phases, transcription.scales.phases):
        rate, duration = 0.0 if phase.until is None else next(rates), plan.durations[phase.number]
        approaches = any(condition.role is Role.APPROACH for condition in phase.final)
        if phase.number in pressed and duration > 1e-3 * length:
            yield (
                f"The solver would make {phase.name} shorter than {duration:.2g} s, but failed to. "
                "Guess a shorter duration, bound it from below, or leave the phase out."
                + " If its event is too soft, raise Phase(approach_rate=)."
                * approaches
            )
        elif phase.until is not None and approaches and duration >= 1e-4 * length:
            slowest = slowest_approach(transcription.refinements[phase.number], scales)
            if -rate < 1.1 * slowest:
                low, high = transcription.problem.ranges[phase.number]
                yield (
                    f"The plan meets the guard of {phase.until.jump.name!r} in {phase.name} as "
                    f"slowly as it may (rate {rate:.2g}), so the least error would miss the event. "
                    "Ask for a faster one with Phase(approach_rate=)"
                    + (", or fix the duration." if low < high else ".")
                )
