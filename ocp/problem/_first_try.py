"""What a guess asks of its first solve: scales, meshes, floors, and the guards to keep clear."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybrid_models import Jump, SimulationError, simulate

from ..attempts import RETRY, Built, Request, first_floor
from ..guessing import implied_conditions
from ..solvers import Options
from ..transcription import (
    BoundPhase,
    Formulation,
    Mesh,
    Motion,
    PhaseScales,
    Refinement,
    Role,
    Scales,
    equal_edges,
    straight_through,
)
from ._events import vanishing
from ._meshing import STIFF, first_automatic_mesh
from ._refining import MOST_SUBSTEPS

_INSIDE = 0.2  # of an input's size
_ON_GUARD, _JUST_AFTER = 1e-2, 1e-9  # of a guard's size; of a phase


class Try(NamedTuple):
    refinements: Sequence[Refinement]
    scales: Scales
    guess: Motion
    options: Options = RETRY


def from_guess(built: Built, request: Request, guess: Motion) -> Try:
    problem, scales = built.problem, built.scales(guess, request.x0)
    refinements = [
        replace(
            _first_refinement(problem, phase, own, request),
            implied=implied_conditions(phase, guess, own),
        )
        for phase, own in zip(problem.phases, scales.phases)
    ]
    inside = guess if request.guesses_durations else _off_the_bounds(problem, guess, scales)
    return Try(refinements, scales, inside)


def _off_the_bounds(problem: Formulation, guess: Motion, scales: Scales) -> Motion:
    """Inputs with no guess start well within their bounds. From next to one, steps are tiny."""
    phases = list(guess.phases)
    for phase, part, own in zip(problem.phases, guess.phases, scales.phases):
        if phase.phase.input_guess is None and (nu := phase.mode.nu):
            low, high = phase.low[:nu], phase.high[:nu]
            margins = _INSIDE * np.minimum(own.arguments[phase.of_u], high - low)
            u = np.clip(part.last_input, low + margins, high - margins)
            phases[phase.number] = replace(part, inputs=straight_through(u[None]), last_input=u)
    return Motion(phases, guess.shared)


def _first_refinement(
    problem: Formulation, phase: BoundPhase, scales: PhaseScales, request: Request
) -> Refinement:
    """A guard with no ``when`` is kept clear from the start, unless x0 has already left it."""
    numbers = [phase.numbers(j, Role.CLEAR)[0] for j in phase.model.jumps if not j.when]
    mesh, floor = _first_mesh(phase, scales), first_floor(problem, phase, scales.duration)
    if phase.on_contacts:
        if phase.number == 0 and _lands_at_once(problem, request, scales):
            return vanishing(Refinement(mesh))
    elif phase.number == 0 and request.x0 is not None and phase.model.jumps:
        start = request.guess.arguments(0, np.zeros(1))
        start[0, phase.of_x] = request.x0
        depths = phase.along(start)[0, phase.along.parts[2]] / scales.path
        numbers = [i for i in numbers if depths[i] <= 1e-9 or phase.path_reads[i, phase.of_u].any()]
        for jump in phase.model.jumps:
            clear, leaves = (phase.numbers(jump, role)[0] for role in (Role.CLEAR, Role.LEAVES))
            steered = phase.path_reads[[clear, leaves], phase.of_u].any()
            if abs(depths[clear]) <= 1e-9 < depths[leaves] and not steered:
                numbers = [i for i in numbers if i != clear]  # no input can keep this one clear
                if jump is phase.until and _fires_at_once(problem, request, scales) is jump.jump:
                    return vanishing(Refinement(mesh))
    windows = {i: ((_JUST_AFTER * _begins_on(phase, i, scales, request), 1.0),) for i in numbers}
    return Refinement(mesh, floor, windows)


def _begins_on(phase: BoundPhase, number: int, scales: PhaseScales, request: Request) -> bool:
    """Whether a large mechanism lifts off from this guard. The last phase held it at zero but for
    its steps' error, so a row there would all but repeat others, and the solver would crawl."""
    if phase.on_contacts or not phase.is_large:
        return False
    depth = phase.along(request.guess.arguments(phase.number, np.zeros(1)))[0, phase.along.parts[2]]
    return bool(abs(depth[number]) < _ON_GUARD * scales.path[number])


def _lands_at_once(problem: Formulation, request: Request, scales: PhaseScales) -> bool:
    """Whether x0 is on a guard of the first phase's event, and no input can keep it off."""
    phase = problem.phases[0]
    if request.x0 is None or not phase.ending.zeros or problem.ranges[0][0] > 0:
        return False
    start = request.guess.arguments(0, np.zeros(1))
    start[0, phase.of_x] = request.x0
    rows = np.r_[phase.ends.parts[1]][:2]
    guard, rate = phase.ends(start)[0, rows] / scales.final[:2]
    return bool(abs(guard) <= 1e-9 < -rate and not phase.ends.reads[rows, phase.of_u].any())


def _fires_at_once(problem: Formulation, request: Request, scales: PhaseScales) -> Jump | None:
    assert request.x0 is not None
    span, mode = (problem.t0, problem.t0 + 1e-6 * scales.duration), problem.phases[0].mode
    try:
        events = simulate(request.system, request.x0, span, mode=mode, stop_after=1).events
    except SimulationError:
        return None
    return events[0].jump if events else None


def _first_mesh(phase: BoundPhase, scales: PhaseScales) -> Mesh:
    """RK4 with enough steps to be stable, or collocation if the flow is stiff."""
    count = phase.phase.intervals
    if isinstance(count, str):
        return first_automatic_mesh(phase, scales)
    if scales.decay / count > STIFF:
        return Mesh(equal_edges(count), collocated=True, decay=scales.decay)
    substeps = min(max(math.ceil(scales.speed / count / 1.5), 1), MOST_SUBSTEPS // 16)
    return Mesh(equal_edges(count), substeps=substeps)
