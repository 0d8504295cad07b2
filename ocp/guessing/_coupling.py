"""Sizes made to agree with each other, by the flow's response on the time scale of each phase.

Next to an equilibrium the flow is faint, as sin(π) is, and a small target says nothing of the way
there. Either can leave a signal with a size far below what the others need of it or do to it. With
s near 1 / duration, (sI − A)⁻¹ B tells that for stiff, swinging and unstable flows alike.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask
from hybrid_models.core.scales import respond

from ..transcription import BoundPhase, Formulation, Movement, uneven_part
from ._confinement import movable, on_the_contacts

_FREQUENCY = 1.5 + 1.5j  # s, per duration; off both axes, where poles are likely
_FAR = 30.0  # times too small
_RESOLVED = 1e-4  # of a rate: a smaller change is lost when differences are taken


class _Response(NamedTuple):
    """How far ``states`` move: by a unit of each of ``inputs``, and by the flow at the guess.

    An input does no more beyond its ``useful`` step.
    """

    states: Indices
    inputs: Indices
    gains: Array
    drifts: Array
    useful: Array


def coupled(
    problem: Formulation,
    sampled: list[Array],
    moved: Movement,
    sizes: Array,
    widths: Array,
    is_credible: Callable[[Array], Mask],
) -> Array:
    """No size is lowered, nor raised beyond ``widths``. One that is zero stays so.

    ``sampled`` has each phase's arguments at the start of the guess, within it, and at its end.
    """
    responses = [
        _response(phase, numbers, points, sizes[numbers])
        for phase, numbers, points in zip(problem.phases, problem.numbers, sampled)
        if phase.mode.nu and points[0, phase.of_duration] > 0
    ]
    needed = _needed(responses, sizes)
    sizes = np.maximum(sizes, np.minimum(np.where(is_credible(needed), needed, 0.0), widths))
    unforeseen = sizes * (sizes > 3 * moved.extents)  # the guess shows what its own inputs do
    pushed = np.zeros(len(sizes))
    for response in responses:
        np.maximum.at(pushed, response.states, response.gains @ unforeseen[response.inputs])
    return np.where((pushed > _FAR * sizes) & (sizes > 0), pushed, sizes)


def _needed(responses: list[_Response], sizes: Array) -> Array:
    """For a state that nothing takes across its size: that of the input that has to grow least."""
    reach, needed, useful = np.zeros((3, len(sizes)))
    gains = np.zeros((len(sizes), len(sizes)))
    for response in responses:
        reach[response.states] += response.drifts
        gains[np.ix_(response.states, response.inputs)] += response.gains
        np.maximum.at(useful, response.inputs, response.useful)
    moves = gains * sizes
    for state in np.flatnonzero(moves.any(axis=1) & (sizes > _FAR * (reach + moves.sum(axis=1)))):
        cheapest = moves[state].argmax()
        needed[cheapest] = max(needed[cheapest], sizes[state] / gains[state, cheapest])
    return np.minimum(needed, useful)


def _response(phase: BoundPhase, numbers: Indices, sampled: Array, sizes: Array) -> _Response:
    nx, signals = phase.mode.nx, np.r_[phase.of_x, phase.of_u]
    duration, points = sampled[0, phase.of_duration], sampled.copy()
    rates = np.nan_to_num(phase.along(points)[:, :nx], posinf=0.0, neginf=0.0)
    # One point is moved off any line of symmetry, on which a coupling would vanish.
    points[1, signals] += uneven_part(sizes[signals])
    points = on_the_contacts(phase, points)
    ladder = phase.along.ladder(points[1:2], signals[nx:]).of(phase.of_x).over_points()
    least = ladder.step_for(_RESOLVED * np.abs(rates[1]))
    probes = np.zeros(len(sizes))
    probes[signals] = sizes[signals]
    probes[phase.of_u] = np.maximum(sizes[phase.of_u], np.nan_to_num(least, posinf=0).max(axis=1))
    slopes = respond(phase.along, points, probes).slopes[:, signals, :nx]
    units = np.where(probes > 0, probes, 1.0)[signals]
    scaled = slopes.transpose(0, 2, 1) * duration / units[:nx, None]
    forces = np.concatenate([scaled[:, :, nx:], (rates * duration / units[:nx])[..., None]], axis=2)
    moves = np.abs(np.linalg.solve(_FREQUENCY * np.eye(nx) - scaled[:, :, :nx], forces))
    moves = np.nan_to_num(moves, posinf=0.0).max(axis=0) * units[:nx, None]
    moves *= movable(phase, points)[:nx, None]
    gains, drifts = moves[:, :-1] / units[nx:], moves[:, -1]
    return _Response(numbers[phase.of_x], numbers[phase.of_u], gains, drifts, ladder.useful_steps())
