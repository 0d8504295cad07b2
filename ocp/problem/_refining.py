"""How finely to transcribe each phase: at first, and in answer to the faults of a plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from hybrid_models.core.arrays import Array

from ..transcription import MOST_POINTS_BETWEEN_NODES, BoundPhase, Refinement, Transcription
from ._attempts import FEASIBLE
from ._verification import DRIFT_FACTOR, Fault, Findings

_MOST_SUBSTEPS = 256


def first_refinements(
    transcription: Transcription, guess: Array, fixed_start: bool
) -> list[Refinement]:
    """Guards with no ``when`` are kept clear from the start; the others once they fire."""
    refinements = []
    for phase in transcription.phases:
        guards = [(number, c.guard) for number, c in enumerate(phase.path) if c.guard is not None]
        windows = {number: [(0.0, 1.0)] for number, guard in guards if not guard.conditions.numel()}
        refinements.append(Refinement(windows=windows))
    if fixed_start:
        refinements[:1] = without_guards_behind(transcription, refinements[:1], guess)
    return refinements


def without_guards_behind(
    transcription: Transcription, refinements: Sequence[Refinement], w: Array
) -> list[Refinement]:
    """A phase may begin behind a guard; it then only has to avoid crossing it."""
    released = []
    for phase, slots, refinement in zip(
        transcription.phases, transcription.layout.slots, refinements
    ):
        values, kept = phase.path_values(w[slots.arguments([0], [0])[0]])[0], {}
        for number, windows in refinement.windows.items():
            guard = phase.path[number].guard
            if not (values[number] > FEASIBLE and guard and not guard.guard_reads_input):
                kept[number] = windows
        released.append(replace(refinement, windows=kept))
    return released


def refined(
    transcription: Transcription,
    refinements: Sequence[Refinement],
    findings: Sequence[Findings],
    faults: Sequence[Fault],
    tolerance: float,
) -> list[Refinement]:
    """With an answer to each fault; unchanged where nothing more can be done."""
    finer = list(refinements)
    for k, condition, _ in faults:
        if condition is None:
            finer[k] = _with_more_substeps(finer[k], findings[k], tolerance)
        else:
            finer[k] = _with_tighter(condition, transcription.phases[k], finer[k], findings[k])
    return finer


def _with_more_substeps(refinement: Refinement, found: Findings, tolerance: float) -> Refinement:
    """RK4's error falls as substeps⁻⁴, and the aim is half the tolerance."""
    worst = max(found.defect, min(found.drift / DRIFT_FACTOR, 1e3 * found.defect))
    factor = (2 * worst / tolerance) ** 0.25 if math.isfinite(worst) else 4
    substeps = math.ceil(refinement.substeps * min(max(factor, 1.5), 8))
    return replace(refinement, substeps=min(substeps, _MOST_SUBSTEPS))


def _with_tighter(
    number: int, phase: BoundPhase, refinement: Refinement, found: Findings
) -> Refinement:
    """Impose a path condition over more of the phase, at more points, or with a margin."""
    condition, excess = phase.path[number], found.excess[number]
    if condition.equality or not excess < 1e100:
        return refinement
    if number in found.enabled:
        (low, high), windows = found.enabled[number], refinement.windows.get(number, [])
        if not any(a <= low and high <= b for a, b in windows):
            widened = {**refinement.windows, number: [*windows, (low, high)]}
            refinement, excess = replace(refinement, windows=widened), 0.0
    # Constraints on the input are costly to differentiate once more, so they get a margin first.
    threshold = 0.05 if phase.reads(condition.residual, phase.model.u) else 1e-3
    parts = refinement.parts.get(number, 1)
    if excess > threshold * found.size[number] and parts < MOST_POINTS_BETWEEN_NODES:
        more = 6 if parts == 1 else MOST_POINTS_BETWEEN_NODES
        return replace(refinement, parts={**refinement.parts, number: more})
    clear = 0.0 if condition.guard is None else 1e-5 * found.size[number] + 1e-7
    margin = 2 * refinement.margins.get(number, 0.0) + 1.5 * excess + clear
    return replace(refinement, margins={**refinement.margins, number: margin})
