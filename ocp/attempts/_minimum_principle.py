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
_SAMPLES = (1 - np.cos(np.pi * np.arange(13) / 12)) / 2  # the edges of cells in an interval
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
            drops = _drops(phase, points[resting], costates[phase.number][resting], k, values)
            better = drops.max(axis=1) > 0
            pieces[resting[better], :, k] = 0.0
            pieces[resting[better], 0, k] = values[drops[better].argmax(axis=1)]
            gain += part.duration * float(mesh.widths[resting] @ drops.max(axis=1))
        phases[phase.number] = replace(part, inputs=PolynomialPath(part.inputs.times, pieces))
    return Motion(phases, motion.shared) if gain > _WORTHWHILE * abs(attempt.cost) else None


@np.errstate(all="ignore")
def missed_switches(attempt: Attempt, number: int) -> Array:
    """For each interval of an automatic phase: what its inputs would gain by leaving their limits
    for a part of it."""
    transcription, mesh = attempt.transcription, attempt.refinements[number].mesh
    phase, scales = transcription.problem.phases[number], attempt.measured.phases[number]
    limits = np.array([c.role is Role.CONSTRAINT and not c.equality for c in phase.path], bool)
    limiting = phase.path_reads[:, phase.of_u] & limits[:, None]
    bounded = (np.isfinite(phase.low) | np.isfinite(phase.high))[: phase.mode.nu]
    if not len(suspects := np.flatnonzero((bounded | limiting.any(axis=0)) & ~phase.rated)):
        return np.zeros(mesh.intervals)
    middles = (_SAMPLES[1:] + _SAMPLES[:-1]) / 2
    sigma = (mesh.breaks[:-1, None] + mesh.widths[:, None] * middles).ravel()
    points, drops = attempt.motion.arguments(number, sigma), np.zeros(len(sigma))
    costates = transcription.collocated_costates(number, attempt.solution.row_multipliers, sigma)
    active = phase.along(points)[:, phase.along.parts[2]] > -_AT_BOUND * scales.path
    for k in suspects.tolist():
        u, size = points[:, phase.of_u.start + k], scales.arguments[phase.of_u.start + k]
        at_bound = np.minimum(u - phase.low[k], phase.high[k] - u) < _AT_BOUND * size
        if (resting := at_bound | active[:, limiting[:, k]].any(axis=1)).any():
            values = np.clip(u[resting, None] + size * _STEPS, phase.low[k], phase.high[k])
            drops[resting] += _drops(phase, points[resting], costates[resting], k, values).max(
                axis=1
            )
    means = drops.reshape(mesh.intervals, -1) @ np.diff(_SAMPLES)
    return means * mesh.widths * attempt.motion.phases[number].duration


@np.errstate(all="ignore")
def _drops(phase: BoundPhase, points: Array, costates: Array, k: int, values: Array) -> Array:
    """How far H falls at each point with input k at each value; zero if a constraint forbids it."""
    tried = points[:, None].repeat(1 + values.shape[-1], axis=1)
    tried[:, 1:, phase.of_u.start + k] = values
    table = phase.along(tried.reshape(-1, points.shape[1])).reshape(*tried.shape[:2], -1)
    flow, cost, path = (table[..., part] for part in phase.along.parts[:3])
    hamiltonian = cost[..., 0] + (flow * costates[:, None]).sum(axis=2)
    misses = np.where([c.equality for c in phase.path], np.abs(path), np.maximum(path, 0))
    misses = misses[..., [c.role is Role.CONSTRAINT for c in phase.path]]
    drops = hamiltonian[:, :1] - hamiltonian[:, 1:]
    allowed = (misses[:, 1:] <= misses[:, :1]).all(axis=2) & np.isfinite(drops)
    return np.where(allowed, np.maximum(drops, 0), 0.0)
