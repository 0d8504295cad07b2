"""Guards are kept clear from the first solve on. One that the simulator would not arm is let go."""

from __future__ import annotations

from dataclasses import replace

from ..attempts import Attempt
from ..solvers import row_numbers
from ..transcription import BoundPhase, Formulation, Refinement, Role
from ._events import ON_GUARD


def without_guards(
    problem: Formulation, phase: BoundPhase, refinement: Refinement, fixed_start: bool
) -> Refinement:
    """With its guards left to the check. A start that is wholly free stays in front of them."""
    if phase.number == 0 and problem.closure is None and not fixed_start:
        return refinement
    kept = {i: w for i, w in refinement.windows.items() if phase.path_reads[i, phase.of_u].any()}
    return replace(refinement, windows=kept)


def released(attempt: Attempt, fixed_start: bool) -> list[Refinement]:
    """Without the guards that hold a phase back although it starts on them.

    Such a guard is not armed if the phase starts just behind it, or passes through it.
    """
    transcription, refinements = attempt.transcription, list(attempt.refinements)
    problem, pressing = transcription.problem, _pressing_at_start(attempt, fixed_start)
    for phase, refinement, scales in zip(problem.phases, refinements, transcription.scales.phases):
        kept = without_guards(problem, phase, refinement, fixed_start).windows
        candidates = [
            i for i in refinement.windows if phase.path[i].role is Role.CLEAR and i not in kept
        ]
        if not candidates or phase.on_contacts:
            continue
        points = attempt.motion.arguments(phase.number, refinement.mesh.points[:-1])
        depths = phase.along(points)[:, phase.along.parts[2]] / scales.path
        dropped = [
            i
            for i in candidates
            if depths[0, i] > -ON_GUARD
            and (
                (phase.number, phase.path[i].text) in pressing
                or depths[1:, i].max(initial=-1)
                > -ON_GUARD - refinement.margins.get(i, 0.0) / scales.path[i]
            )
        ]
        windows = {i: spans for i, spans in refinement.windows.items() if i not in dropped}
        refinements[phase.number] = replace(refinement, windows=windows)
    return refinements


def _pressing_at_start(attempt: Attempt, fixed_start: bool) -> set[tuple[int, str]]:
    """The phase and the text of each row at a phase's start that the cost presses against."""
    blocks, least = attempt.transcription.blocks, ON_GUARD * attempt.transcription.scales.cost
    return {
        (block.phase, text)
        for block, rows in zip(blocks, row_numbers(blocks))
        if block.junction is not None
        and not block.fractions[0]
        and (block.phase or not fixed_start)
        for text, push in zip(
            block.texts, attempt.solution.row_multipliers[rows[0]] * block.sizes[0]
        )
        if push > least
    }
