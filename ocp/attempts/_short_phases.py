"""A phase that shrinks is a trap. With no length its inputs are free, so nothing tells the solver
that it should grow again. Phases therefore start on floors, and a short one gets a second try."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..guessing import blank_guess, find_scales
from ..transcription import IDLE, BoundPhase, Formulation
from ._attempts import NEGLIGIBLE, Attempt, Attempts
from ._rescaling import own_scales
from ._second_opinions import BRIEF, cheaper_when_let_go

_FLOOR = 1e-2  # of the guessed duration
_MOST_STEPS = 8
_NEXT_TO_NOTHING = 0.02  # of a plan on its floors
_SHORT, _STRETCHED = 0.25, 0.5  # of the phases' mean duration


def first_floor(problem: Formulation, phase: BoundPhase, guessed: float) -> float:
    low, high = problem.ranges[phase.number]
    return _FLOOR * guessed if low < min(high, _FLOOR * guessed) else 0.0


def without_floors(attempts: Attempts, attempt: Attempt) -> Attempt:
    """A phase on its floor is let down in steps, so that it can still stop on the way.

    A whole plan that shrinks gets new scales as it goes; but a period has to stay above zero.
    """
    repeats = attempts.built.problem.closure is not None
    length, steps = attempt.motion.durations.sum(), 2 if repeats else _MOST_STEPS
    for step in range(steps):
        if not (pressed := attempt.on_floors):
            break
        lower, durations = list(attempt.refinements), attempt.motion.durations
        for k in pressed:
            vanishes = step == steps - 1 or (step and durations[k] < 1e-3 * durations.sum())
            lower[k] = replace(lower[k], floor=0.0 if vanishes else _FLOOR * lower[k].floor)
        scales = own_scales(attempt) if len(pressed) == len(lower) and not repeats else None
        if not (lowered := attempts.following(attempt, lower, scales)).converged:
            break
        attempt = lowered
    shrank = attempt.motion.durations.sum() < _NEXT_TO_NOTHING * length
    return _with_no_length_tried(attempts, attempt) if shrank and not repeats else attempt


def _with_no_length_tried(attempts: Attempts, attempt: Attempt) -> Attempt:
    """A plan that keeps shrinking may have nothing to do, and so no scales of its own."""
    scales = attempt.transcription.scales
    instant = [replace(own, floor=0.0, vanishes=True) for own in attempt.refinements]
    other = attempts.afresh(instant, scales, attempt.motion, BRIEF)
    moves = [np.ptp(part.states.nodes(), axis=0) for part in other.motion.phases]
    stays = all((a <= IDLE * own.arguments[: len(a)]).all() for a, own in zip(moves, scales.phases))
    cheaper = other.cost <= attempt.cost + NEGLIGIBLE * max(abs(attempt.cost), scales.cost)
    return other if other.converged and stays and cheaper else attempt


def with_short_phases_tried_longer(attempts: Attempts, attempt: Attempt) -> Attempt:
    """The cheaper of ``attempt``, and what it becomes when its short phases are first stretched.

    A phase that the user guessed to be about that short is left alone.
    """
    problem, request, durations = attempts.built.problem, attempts.request, attempt.motion.durations
    stretched, mean = list(attempt.refinements), float(durations.mean())
    for k, (phase, (low, high)) in enumerate(zip(problem.phases, problem.ranges)):
        foreseen = request.guesses_durations or phase.phase.duration_guess is not None
        foreseen = foreseen and durations[k] > _SHORT * request.guess.phases[k].duration
        if low < high and durations[k] < _SHORT * min(mean, high) and not foreseen:
            stretched[k] = replace(stretched[k], floor=_STRETCHED * min(mean, high))
    if stretched == list(attempt.refinements):
        return attempt
    scales = attempt.transcription.scales
    other = attempts.afresh(stretched, scales, attempt.motion, BRIEF)
    return cheaper_when_let_go(attempts, attempt, other)


def with_a_collapsed_plan_tried_longer(attempts: Attempts, attempt: Attempt) -> Attempt:
    """Doing nothing is a local optimum wherever time costs more than a short push gains.

    The guess may have been too short to show that, so the problem's own estimate counts as well.
    """
    floored = [k for k, own in enumerate(attempt.refinements) if own.floor]
    if not floored or attempt.on_floors != floored:
        return attempt
    problem, guess, x0 = attempts.built.problem, attempts.request.guess, attempts.request.x0
    blank = blank_guess(problem, guess, x0)
    guess = max(guess, blank, key=lambda motion: motion.durations.sum())
    stretched = list(attempt.refinements)
    for k in floored:
        stretched[k] = replace(stretched[k], floor=guess.phases[k].duration)
    other = attempts.afresh(stretched, find_scales(problem, guess, x0), guess, BRIEF)
    return cheaper_when_let_go(attempts, attempt, other)
