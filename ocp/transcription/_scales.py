"""The size of every variable, row and cost of a problem, near one motion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Mask
from hybrid_models.core.scales import (
    RESOLUTION,
    extents,
    fastest_rates,
    first_positive,
    respond,
    rounding_of,
    typical,
)

from ._binding import BoundPhase
from ._conditions import Role
from ._formulation import Formulation
from ._inertia import inertia_of
from ._motion import Motion

IDLE = 1e-3  # of the size that it was solved with: a signal that moves less counts as this large
NOISE = 1e-8  # of a size: what the solver's own tolerance can leave
_FAINTEST = 1e-7  # of a mechanism's largest motion
_LINK_SLACK = 10.0
_SAMPLES = np.array([0.0, 0.13, 0.31, 0.52, 0.69, 0.88, 1.0])


@dataclass(frozen=True, eq=False)
class PhaseScales:
    """Sizes of a phase's ``arguments``, of its ``flow``, and of its conditions.

    ``end_slopes`` has a row for each final and then each path condition: what
    moving each state by its size does to it at the end. ``decay`` and ``speed`` are those of the
    flow's fastest eigenvalues, per unit of σ.
    """

    arguments: Array
    duration: float
    flow: Array
    path: Array
    initial: Array
    final: Array
    end_slopes: Array
    decay: float
    speed: float


@dataclass(frozen=True, eq=False)
class Scales:
    """``sizes`` goes by the problem's numbers for its quantities."""

    sizes: Array
    phases: Sequence[PhaseScales]
    cost: float


class Movement(NamedTuple):
    """By quantity: how far a motion takes it, and the largest that it gets."""

    extents: Array
    magnitudes: Array


def movement(problem: Formulation, motion: Motion, x0: Array | None = None) -> Movement:
    """A state counts from where it is; an input, a parameter or an integral from zero."""
    low, high = np.full(problem.quantities, np.inf), np.full(problem.quantities, -np.inf)
    from_zero = np.zeros(problem.quantities, dtype=bool)
    from_zero[list(problem.free_parameters)] = True
    for phase, numbers, part in zip(problem.phases, problem.numbers, motion.phases):
        breaks = np.concatenate([part.states.times, part.inputs.times, _SAMPLES]).clip(0, 1)
        values = motion.arguments(phase.number, breaks)
        if x0 is not None and phase.number == 0:
            values[0, phase.of_x] = x0
        np.minimum.at(low, numbers, values.min(axis=0))
        np.maximum.at(high, numbers, values.max(axis=0))
        from_zero[numbers[phase.mode.nx : phase.of_u.stop]] = True
    magnitudes = np.nan_to_num(np.maximum(-low, high), posinf=0.0)
    return Movement(np.where(from_zero, magnitudes, extents(np.array([low, high]))), magnitudes)


def driven(problem: Formulation, motion: Motion, sizes: Array, asked: Mask) -> Mask:
    """The ``asked`` states and integrals whose flow is more than noise in ``sizes`` explains."""
    found = ~asked
    for phase, numbers in zip(problem.phases, problem.numbers):
        if found.all():
            break
        count, points = len(phase.state_names), motion.arguments(phase.number, _SAMPLES)
        response = respond(phase.along, points, NOISE * (sizes * problem.is_signal)[numbers])
        noise = response.changes.sum(axis=1).max(axis=0) + rounding_of(phase.along, points)
        found[numbers[:count]] |= (np.abs(response.values).max(axis=0) > 10 * noise)[:count]
    return found & asked


def faintest_sizes(problem: Formulation, motion: Motion, moved: Movement) -> Array:
    """On contacts, a signal that moves less may do so by the rounding of their forces."""
    return _FAINTEST * inertia_of(problem, motion).alike(moved.extents)


def measured_scales(
    problem: Formulation, motion: Motion, moved: Movement, solved_with: Array
) -> Scales:
    """Those of a solution. What it does not move at all is only known to the solver's accuracy."""
    with np.errstate(all="ignore"):
        sizes = np.maximum.reduce(
            [moved.extents, IDLE * solved_with, RESOLUTION * moved.magnitudes]
        )
        sizes = np.maximum(sizes, faintest_sizes(problem, motion, moved))
        constants = np.flatnonzero(~problem.is_signal[: len(motion.shared)])
        sizes[constants] = np.maximum(sizes[constants], solved_with[constants])
        return scales_for(problem, motion, _with_links_bounded(problem, motion, sizes), moved)


def _with_links_bounded(problem: Formulation, motion: Motion, sizes: Array) -> Array:
    """A value at a phase's end cannot vary by much more than what it is made of."""
    sizes = sizes.copy()
    for number, bound in enumerate(problem.links, problem.parameter_count):
        if bound.link.kind != "integral":
            phase, at_end = problem.phases[bound.phases[0]], bound.link.kind == "at_end"
            numbers, side = problem.numbers[phase.number], phase.ends.parts[at_end]
            conditions = phase.final if at_end else phase.initial
            rows = np.array([condition.role is Role.LINK for condition in conditions])
            rows &= phase.ends.reads[side][:, numbers == number].any(axis=1)
            others = sizes[numbers] * (numbers != number)
            others[phase.of_duration : phase.of_duration + 2] = motion.durations.sum()
            point = motion.arguments(phase.number, np.array([float(at_end)]))
            made_of = respond(phase.ends, point, others).changes[0, :, side][:, rows].sum()
            sizes[number] = min(sizes[number], _LINK_SLACK * made_of or np.inf)
    return sizes


def scales_with(problem: Formulation, motion: Motion, sizes: Array) -> Scales:
    with np.errstate(all="ignore"):
        return scales_for(problem, motion, sizes, movement(problem, motion))


def uneven_part(sizes: Array) -> Array:
    """About a third of each size, and no two shares alike: a step off any line of symmetry."""
    return sizes * (0.3 + 0.1 * np.sin(2.7 * np.arange(len(sizes))))


def off_zero(phase: BoundPhase, points: Array, sizes: Array, magnitudes: Array) -> Array:
    """A signal that is zero throughout would hide all that it multiplies, so it is moved by a part
    of its size, except at the first and the last of these ``points``."""
    count, points = phase.of_rates.start, points.copy()
    offsets = sizes[:count] * (magnitudes[:count] == 0)
    points[1:-1, :count] += uneven_part(offsets)
    return points


def scales_for(problem: Formulation, motion: Motion, sizes: Array, moved: Movement) -> Scales:
    """From the ``sizes`` of the signals, the links and the free parameters."""
    sizes, total = sizes.copy(), float(motion.durations.sum()) or 1.0
    sizes[[i for i in range(problem.parameter_count) if i not in problem.free_parameters]] = 0.0
    for phase, numbers, part in zip(problem.phases, problem.numbers, motion.phases):
        duration = (
            max(part.duration, IDLE * total) if part.duration < 1e-9 * total else part.duration
        )
        sizes[numbers[phase.of_duration : phase.of_duration + 2]] = duration, total
        sizes[numbers[phase.of_rates]] = sizes[numbers[phase.of_u]] / total * len(motion.phases)
        sizes[numbers[-1]] = 0.0
    found = [_phase_scales(problem, motion, phase, sizes, moved) for phase in problem.phases]
    cost = float(first_positive(sum(cost for _, cost in found)))
    return Scales(sizes, [scales for scales, _ in found], cost)


def _phase_scales(
    problem: Formulation, motion: Motion, phase: BoundPhase, sizes: Array, moved: Movement
) -> tuple[PhaseScales, float]:
    """With the size of the phase's cost."""
    numbers, nx = problem.numbers[phase.number], phase.mode.nx
    own, points = sizes[numbers], motion.arguments(phase.number, _SAMPLES)
    points = off_zero(phase, points, own, moved.magnitudes[numbers])
    along, ends = respond(phase.along, points, own), respond(phase.ends, points[[0, -1, -2]], own)
    (flow, running, path), (initial, final, final_cost, _) = (
        table.parts for table in (phase.along, phase.ends)
    )
    changes, values = typical(along.changes.max(axis=1)), typical(np.abs(along.values))
    at_ends, end_values = ends.changes.max(axis=1), np.abs(ends.values)
    first, last = (first_positive(at_ends[k], at_ends[2], end_values[k]) for k in (0, 1))
    rows = first_positive(changes[path], values[path])

    duration, (low, high) = own[phase.of_duration], problem.ranges[phase.number]
    varied = np.ones(len(own), dtype=bool)
    varied[phase.of_duration : phase.of_duration + 2] = False
    rate = typical(along.changes[:, varied, running].sum(axis=1)) + values[running] * (low < high)
    cost = duration * rate + ends.changes[1, :, final_cost].sum(axis=0)

    jacobians = along.slopes[:, :nx, :nx] / own[:nx] * motion.phases[phase.number].duration
    slopes = np.hstack([ends.slopes[1, :nx, final], along.slopes[-1, :nx, path]]).T
    sized = changes[flow], rows, first[initial], last[final]
    return PhaseScales(own, duration, *sized, slopes, *fastest_rates(jacobians)), float(cost[0])
