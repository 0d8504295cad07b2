"""The solver's starting point: from waypoints, a simulation, an earlier plan, or nothing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import Arc, ArgumentError, Mode, Trajectory
from hybrid_models.core.arrays import Array
from hybrid_models.core.polynomials import PolynomialPath
from hybrid_models.system import match
from hybrid_models.trajectory import dense

from ..phase import as_waypoints
from ..transcription import BoundPhase, Formulation, Motion, PhaseMotion, Role, straight_through
from ._confinement import before_impact
from ._durations import guessed_durations

Guess: TypeAlias = Trajectory | ArrayLike | Sequence[ArrayLike | None] | None

_SAMPLES = np.linspace(0, 1, 33)  # of a guessed integrand


class _Copied(NamedTuple):
    """The part of an earlier arc that a phase starts from: states and inputs over σ."""

    duration: float
    signals: PolynomialPath


_Source: TypeAlias = _Copied | Array | None  # an array has waypoints


@np.errstate(all="ignore")
def initial_guess(
    problem: Formulation,
    guess: Guess,
    lasted: Array | None,
    x0: Array | None,
    p: Array,
    heeds_ranges: bool = True,
) -> Motion:
    """``lasted`` has the durations of the phases of a plan that is the guess."""
    sources = _sources(problem, guess, lasted)
    hints = [
        (source.duration if isinstance(source, _Copied) else None) or phase.phase.duration_guess
        for phase, source in zip(problem.phases, sources)
    ]
    return _timed(problem, partial(_motion, problem, sources, x0), hints, p, heeds_ranges)


@np.errstate(all="ignore")
def blank_guess(problem: Formulation, guess: Motion, x0: Array | None) -> Motion:
    """No guess but for the parameters of this one, and no upper bound as a hint of a duration."""
    nothing, p = [None] * len(problem.phases), guess.shared[: problem.parameter_count]
    lasting = partial(_motion, problem, nothing, x0, heeds_input_guesses=False)
    return _timed(problem, lasting, nothing, p, heeds_ranges=False)


def _timed(
    problem: Formulation,
    lasting: Callable[[Sequence[float], Array], Motion],
    hints: Sequence[float | None],
    p: Array,
    heeds_ranges: bool,
) -> Motion:
    shared = np.concatenate([p, np.zeros(len(problem.links))])
    shapes = lasting([0.0] * len(hints), shared)
    motion = lasting(guessed_durations(problem, shapes, hints, heeds_ranges), shared)
    for _ in problem.links[:3]:  # a pass for each depth to which links are likely to be nested
        motion = _with_links(problem, motion)
    return motion


@np.errstate(all="ignore")
def standing_still(problem: Formulation, guess: Motion, x0: Array | None) -> Motion:
    """No guess at all, but for the durations and the parameters of this one."""
    shared = guess.shared * (np.arange(len(guess.shared)) < problem.parameter_count)
    nothing, durations = [None] * len(guess.phases), guess.durations.tolist()
    return _motion(problem, nothing, x0, durations, shared, heeds_input_guesses=False)


def _motion(
    problem: Formulation,
    sources: Sequence[_Source],
    x0: Array | None,
    durations: Sequence[float],
    shared: Array,
    heeds_input_guesses: bool = True,
) -> Motion:
    """A phase with no guess stays at the state that it begins with."""
    motion, carried = Motion([], shared), x0
    for phase, source, duration in zip(problem.phases, sources, durations):
        mode, given = phase.mode, phase.phase.input_guess if heeds_input_guesses else None
        rows = np.zeros((1, mode.nu)) if given is None else as_waypoints(given, mode, True)
        inputs = straight_through(np.clip(rows, phase.low[: mode.nu], phase.high[: mode.nu]))
        if isinstance(source, _Copied):
            states, inputs = (
                PolynomialPath(source.signals.times, pieces)
                for pieces in np.split(source.signals.pieces, [mode.nx], axis=2)
            )
        elif source is not None:
            states = straight_through(source)
        else:
            usable = carried is not None and np.isfinite(carried).all()
            x = carried if carried is not None and usable else np.zeros(mode.nx)
            point = problem.t0 + motion.start(phase.number), x, inputs.pieces[-1].sum(axis=0)
            p = shared[: problem.parameter_count]
            states = straight_through(np.array([x, *before_impact(phase, (*point, p), duration)]))
        room = np.zeros((*states.pieces.shape[:2], len(phase.integrals)))
        states = PolynomialPath(states.times, np.concatenate([states.pieces, room], axis=2))
        part = PhaseMotion(duration, states, inputs, inputs.pieces[-1].sum(axis=0))
        motion = Motion([*motion.phases, part], shared)
        carried, p = states.pieces[-1, :, : mode.nx].sum(axis=0), shared[: problem.parameter_count]
        if phase.until is not None:
            t = problem.t0 + motion.start(phase.number + 1)
            carried = phase.until.apply(t, carried, part.last_input, p)[0]
    return motion


def _with_links(problem: Formulation, motion: Motion) -> Motion:
    """With each link, and each running integral, at the value that the motion gives it."""
    shared, phases = motion.shared.copy(), []
    links = shared[problem.parameter_count :]
    links[[link.link.kind == "integral" for link in problem.links]] = 0.0
    for phase, part in zip(problem.phases, motion.phases):
        arguments, nx = motion.arguments(phase.number, _SAMPLES), phase.mode.nx
        if phase.integrals:
            rates = np.nan_to_num(phase.along(arguments)[:, nx : len(phase.state_names)], posinf=0)
            steps = (rates[1:] + rates[:-1]) / 2 * part.duration * _SAMPLES[1]
            running = np.vstack([0 * steps[0], np.cumsum(steps, axis=0)])
            part = replace(part, states=straight_through(np.hstack([arguments[:, :nx], running])))
            links[phase.integrals] += running[-1]
        start, end = phase.ends(arguments[[0, -1]])
        for kind, conditions, values in (
            ("at_start", phase.initial, start[phase.ends.parts[0]]),
            ("at_end", phase.final, end[phase.ends.parts[1]]),
        ):
            defined = [b.link.kind == kind and phase.number in b.phases for b in problem.links]
            misses = values[[condition.role is Role.LINK for condition in conditions]]
            links[defined] += np.where(np.isfinite(misses), misses, 0.0)
        phases.append(part)
    return Motion(phases, shared)


def _sources(problem: Formulation, guess: Guess, lasted: Array | None) -> list[_Source]:
    phases = problem.phases
    given: list[object] = [phase.phase.guess for phase in phases]
    if isinstance(guess, Trajectory):
        for number, (members, arc) in enumerate(zip(problem.arcs(), guess.arcs)):
            mode = members[0].mode
            if arc.mode.name != mode.name:
                raise ArgumentError(
                    f"Arc {number} of the guess is in {arc.mode!r}, but {members[0].name} is "
                    f"in {mode!r}."
                )
            for phase, part in zip(members, _divided(problem, members, _in(mode, arc), lasted)):
                if arc.duration > 0 or given[phase.number] is None:
                    given[phase.number] = part
    elif guess is not None:
        if len(phases) == 1:
            given = [guess]
        elif isinstance(guess, (list, tuple)) and len(guess) == len(phases):
            given = list(guess)
        else:
            raise ArgumentError(
                f"guess must be a plan, a trajectory, or {len(phases)} lists of states, one for "
                "each phase."
            )
    return [
        item if item is None or isinstance(item, _Copied) else as_waypoints(item, phase.mode)
        for phase, item in zip(phases, given)
    ]


def _in(mode: Mode, arc: Arc) -> Arc:
    """An arc, which may be another system's, with the signals of ``mode``."""
    given, path = arc.mode, dense(arc).path
    problem = f"The guess has other signals in mode {mode.name!r} than the problem"
    states = match(given.state_names, mode.state_names, problem)
    inputs = match(given.input_names, mode.input_names, problem)
    columns = [*states, *(given.nx + place for place in inputs)]
    return Arc(mode, PolynomialPath(path.times, path.pieces[:, :, columns]))


def _divided(
    problem: Formulation, members: Sequence[BoundPhase], arc: Arc, lasted: Array | None
) -> list[_Copied]:
    """The arc, shared out among phases that meet in knots."""
    path, numbers = dense(arc).path, [phase.number for phase in members]
    if not arc.duration:
        return [_Copied(0.0, straight_through(path.nodes()[:1]))] * len(members)
    if lasted is not None and len(lasted) == len(problem.phases):
        shares = lasted[numbers]
    else:
        ranges = [problem.ranges[k] for k in numbers]
        hints = [a if a == b else p.phase.duration_guess for p, (a, b) in zip(members, ranges)]
        left = max(arc.duration - sum(hint or 0.0 for hint in hints), 0.05 * arc.duration)
        shares = np.array([hint or left / sum(not other for other in hints) for hint in hints])
    shares = np.maximum(shares, 1e-9 * arc.duration)
    ends = arc.duration * np.r_[0.0, np.cumsum(shares)] / shares.sum()
    return [
        _Copied(b - a, PolynomialPath((path.times - path.start - a) / (b - a), path.pieces))
        for a, b in pairwise(ends)
    ]
