"""Inputs that rest on a limit where they should not, found by the minimum principle.

An optimal input minimises H = L + λ·f over its whole range, but the solver only looks nearby. So an
input that the flow is not linear in, such as a heading, can rest on the wrong bound. And
a polynomial cannot leave a bound for a small part of its interval, so it can miss a switch.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.polynomials import PolynomialPath

from ..transcription import BoundPhase, Motion, Role
from ._attempts import Attempt

_TRIED = (np.arange(32) + 0.5) / 32  # of an input's range
_AT_BOUND = 1e-4  # of that range
_WORTHWHILE = 1e-4  # of the cost
_CELLS = (1 - np.cos(np.pi * np.arange(13) / 12)) / 2  # their edges within an interval
_STEPS = np.outer([-1, 1], [1 / 32, 1 / 8, 1 / 2, 1, 2]).ravel()  # of an input's size


def with_inputs_freed(attempt: Attempt) -> Motion | None:
    """The motion with each caught input where H is least. None if that promises nothing."""
    transcription, solution, motion = attempt.transcription, attempt.solution, attempt.motion
    if not (suspects := [p for p in transcription.problem.phases if p.catchable_inputs]):
        return None
    phases, gain = list(motion.phases), 0.0
    costates = transcription.costates(solution.w, solution.row_multipliers)
    for phase in suspects:
        part, mesh = phases[phase.number], attempt.refinements[phase.number].mesh
        points = motion.arguments(phase.number, mesh.breaks[:-1] + mesh.widths / 2)
        pieces = part.inputs.pieces.copy()
        for k in phase.catchable_inputs:
            low, high, u = phase.low[k], phase.high[k], points[:, phase.of_u.start + k]
            resting = np.flatnonzero(np.minimum(u - low, high - u) < _AT_BOUND * (high - low))
            if not len(resting):
                continue
            values = low + _TRIED * (high - low)
            tried = _with_values(points[resting, phase.of_u], k, values)
            drops = _drops(phase, points[resting], costates[phase.number][resting], tried)
            better = drops.max(axis=1) > 0
            pieces[resting[better], :, k] = 0.0
            pieces[resting[better], 0, k] = values[drops[better].argmax(axis=1)]
            gain += part.duration * float(mesh.widths[resting] @ drops.max(axis=1))
        phases[phase.number] = replace(part, inputs=PolynomialPath(part.inputs.times, pieces))
    return Motion(phases, motion.shared) if gain > _WORTHWHILE * abs(attempt.cost) else None


@np.errstate(all="ignore")
def missed_switches(attempt: Attempt, number: int) -> Array:
    """For each interval of an automatic phase in which an input meets a limit: what the cost would
    gain, to first order, if the input could minimise H at every instant."""
    transcription, mesh = attempt.transcription, attempt.refinements[number].mesh
    phase, gains = transcription.problem.phases[number], np.zeros(mesh.intervals)
    limits = np.array([condition.is_limit for condition in phase.path], bool)
    limiting = phase.path_reads[:, phase.of_u] & limits[:, None]
    bounded = (np.isfinite(phase.low) | np.isfinite(phase.high))[: phase.mode.nu]
    if not (suspects := np.flatnonzero((bounded | limiting.any(axis=0)) & ~phase.rated).tolist()):
        return gains
    sigma = mesh.breaks[:-1, None] + mesh.widths[:, None] * (_CELLS[1:] + _CELLS[:-1]) / 2
    solution, scales = attempt.solution, attempt.measured.phases[number]
    points = attempt.motion.arguments(number, sigma.ravel())
    costates = transcription.collocated_costates(number, solution.row_multipliers, sigma.ravel())
    active = phase.along(points)[:, phase.along.parts[2]] > -_AT_BOUND * scales.path
    inputs, met, tried = points[:, phase.of_u], np.zeros(mesh.intervals, dtype=bool), []
    for k in suspects:
        low, high, size = phase.low[k], phase.high[k], scales.arguments[phase.of_u][k]
        coefficients = solution.w[transcription.layout.slots[number].u[:, :, k]]
        met |= np.minimum(coefficients - low, high - coefficients).min(axis=1) < _AT_BOUND * size
        met |= active[:, limiting[:, k]].any(axis=1).reshape(sigma.shape).any(axis=1)
        tried.append(_with_values(inputs, k, np.clip(inputs[:, [k]] + size * _STEPS, low, high)))
    if len(suspects) > 1:
        # No one input can leave the tip of a cone, so all take the values of the next intervals.
        others = np.arange(len(inputs))[:, None] + sigma.shape[1] * np.array([-2, -1, 1, 2])
        joint = inputs[others.clip(0, len(inputs) - 1)]
        tried.append(np.where(phase.rated, inputs[:, None], joint))
    if (chosen := met.repeat(sigma.shape[1])).any():
        drops = _drops(phase, points[chosen], costates[chosen], np.hstack(tried)[chosen])
        gains[met] = drops.max(axis=1).reshape(-1, sigma.shape[1]) @ np.diff(_CELLS)
    return gains * mesh.widths * attempt.motion.phases[number].duration


def _with_values(inputs: Array, k: int, values: Array) -> Array:
    """Each row of ``inputs`` with its entry k at each of the values."""
    tried = inputs[:, None].repeat(values.shape[-1], axis=1)
    tried[..., k] = values
    return tried


@np.errstate(all="ignore")
def _drops(phase: BoundPhase, points: Array, costates: Array, inputs: Array) -> Array:
    """How far H falls at each point with each of its ``inputs``; zero where they are forbidden."""
    tried = points[:, None].repeat(1 + inputs.shape[1], axis=1)
    tried[:, 1:, phase.of_u] = inputs
    table = phase.along(tried.reshape(-1, points.shape[1])).reshape(*tried.shape[:2], -1)
    flow, cost, path = (table[..., part] for part in phase.along.parts[:3])
    hamiltonian = cost[..., 0] + (flow * costates[:, None]).sum(axis=2)
    misses = np.where([c.equality for c in phase.path], np.abs(path), np.maximum(path, 0))
    misses = misses[..., [c.role is Role.CONSTRAINT for c in phase.path]]
    drops = hamiltonian[:, :1] - hamiltonian[:, 1:]
    allowed = (misses[:, 1:] <= misses[:, :1]).all(axis=2) & np.isfinite(drops)
    return np.where(allowed, np.maximum(drops, 0), 0.0)
