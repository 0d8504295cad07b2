"""The intervals of ``intervals="auto"``: split where splitting has been seen to pay.

After a solve on a finer mesh, the change of the cost is shared out among the intervals. What
splitting an interval gained is taken as a bound on what is still to be gained within it, which
holds for any order of convergence from the first upwards.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from hybrid_models.core.arrays import Array, Indices

from ..attempts import NEGLIGIBLE, Attempt, missed_switches
from ..transcription import STAGES, BoundPhase, Mesh, PhaseScales, Refinement, equal_edges
from ._cost_shares import cost_shares

COST_ACCURACY = 1e-4
MOST_AUTOMATIC_INTERVALS = 2000  # of one phase
STIFF = 6.0  # time constants in an interval; RK4 then needs more steps for stability than accuracy
_DEGREE, _FIRST_INTERVALS, _FREE_VARIABLES, _MOST_PARTS = 2, 4, 120, 4

# By the number of each automatic phase: the cost still to be gained in each interval.
Estimates: TypeAlias = dict[int, Array]


def first_automatic_mesh(phase: BoundPhase, scales: PhaseScales) -> Mesh:
    """Enough intervals to follow a detailed guess or the turns of an oscillation, and no fewer
    than the solver handles in the time that it needs anyway."""
    waypoints = 0 if phase.phase.guess is None else len(np.asarray(phase.phase.guess))
    turns = scales.speed / 3 if scales.speed > 2 * scales.decay else 0
    free = _FREE_VARIABLES // (STAGES * len(phase.state_names) + (_DEGREE + 1) * phase.mode.nu)
    count = max(_FIRST_INTERVALS, free, min(waypoints // 2, 10), min(math.ceil(turns), 100))
    return Mesh(equal_edges(count), _DEGREE, collocated=True)


def finer_at_the_ends(mesh: Mesh) -> Mesh:
    """Four times the intervals, and ever shorter ones where a boundary layer would be."""
    edges = split(mesh, np.full(mesh.intervals, 4)).breaks
    layer = edges[1] * 3.0 ** np.arange(-5, 0)
    return replace(mesh, edges=tuple(np.sort(np.r_[edges, layer, 1 - layer]).tolist()))


def unknown_estimates(attempt: Attempt) -> Estimates:
    """A phase of no length has nothing to gain."""
    return {
        k: np.full(own.mesh.intervals, 0.0 if own.vanishes else np.inf)
        for k, own in enumerate(attempt.refinements)
        if own.mesh.degree
    }


def total(estimates: Estimates) -> float:
    return float(sum(part.sum() for part in estimates.values()))


def goal(attempt: Attempt) -> float:
    """A cost that is zero but for the solver's tolerance has no digits to get right."""
    cost, size = abs(attempt.cost), max(attempt.transcription.scales.cost, attempt.least_cost_size)
    return NEGLIGIBLE * size if cost < NEGLIGIBLE * size else max(COST_ACCURACY * cost, 1e-9 * size)


def with_finer_meshes(attempt: Attempt, estimates: Estimates) -> list[Refinement]:
    """The intervals with most to gain are split, until the others leave a third of the goal."""
    ranked = np.sort(np.concatenate(list(estimates.values())))
    left = int(np.count_nonzero(np.cumsum(ranked) <= goal(attempt) / 3))
    threshold, share = ranked[min(left, len(ranked) - 1)], goal(attempt) / len(ranked)
    finer = list(attempt.refinements)
    for number, gains in estimates.items():
        parts = np.where(np.isfinite(gains), np.ceil((gains / share) ** 0.25), 2)
        parts = np.where(gains >= threshold, parts.clip(2, _MOST_PARTS), 1).astype(np.intp)
        finer[number] = replace(finer[number], mesh=split(finer[number].mesh, parts))
    return finer


def split(mesh: Mesh, parts: Indices) -> Mesh:
    """Each interval in so many equal parts. If that is too many, those that ask most go first."""
    parts, order = np.where(mesh.widths > 1e-8, parts, 1), np.argsort(-parts, kind="stable")
    parts[order[mesh.intervals + np.cumsum(parts[order] - 1) > MOST_AUTOMATIC_INTERVALS]] = 1
    places = np.arange(parts.sum()) - (np.cumsum(parts) - parts).repeat(parts)
    edges = mesh.breaks[:-1].repeat(parts) + places * (mesh.widths / parts).repeat(parts)
    return replace(mesh, edges=(*edges.tolist(), 1.0))


def updated(estimates: Estimates, coarse: Attempt, fine: Attempt) -> Estimates:
    """Those for ``fine``, which was solved from ``coarse``.

    An interval that was not split can only gain in doubt, as when a new node shows that its input
    had been slipping past a constraint.
    """
    meshes = {k: (coarse.refinements[k].mesh, fine.refinements[k].mesh) for k in estimates}
    if not meshes:
        return estimates
    parents = {k: old.interval_at(new.breaks[:-1]) for k, (old, new) in meshes.items()}
    shares = cost_shares(coarse, fine, parents)
    # Within one coarse interval much of it cancels.
    gains = {k: np.abs(np.bincount(parents[k], shares[k])) for k in estimates}
    seen = total(gains) or 1e-300
    factor, found = max(abs(coarse.cost - fine.cost), seen / 10) / seen, {}
    for k, parent in parents.items():
        weights, parts = np.abs(shares[k]) + 1e-300, np.bincount(parent)[parent]
        gain = factor * gains[k][parent] * weights / np.bincount(parent, weights)[parent]
        kept = np.maximum(estimates[k][parent], gain)
        seen_left = np.where(parts > 1, gain / np.maximum(parts - 1, 1), kept)
        found[k] = np.maximum(seen_left, missed_switches(fine, k))
    return found
