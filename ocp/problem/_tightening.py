"""An inequality that is violated between nodes gets more nodes there, or else a margin."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hybrid_models.core.arrays import Array

from ..checking import Findings
from ..transcription import BoundPhase, Mesh, Refinement

_MOST_PARTS = 8  # of one violated stretch
_MOST_CUTS = 2000


def tightened(
    phase: BoundPhase,
    refinement: Refinement,
    found: Findings,
    number: int,
    allowed: float,
    clearance: float = 0.0,
) -> Refinement:
    """For path condition ``number``. Any margin adds ``clearance``."""
    sigma, mesh = found.survey.sigma, refinement.mesh
    if number in refinement.implied:  # it only seemed so near the guess
        return replace(refinement, implied=refinement.implied - {number})
    refinement = replace(
        refinement, local_sizes={**refinement.local_sizes, number: found.local_sizes[number]}
    )
    imposed = refinement.imposed(number, phase.path[number], sigma)
    values = np.where(imposed, found.survey.residuals[:, number], -np.inf)
    excess, margin = max(float(values.max()), 0.0), refinement.margins.get(number, 0.0)
    if excess > allowed:
        cuts = (
            *mesh.cuts,
            *_cuts(mesh, sigma, values, allowed, 1 if phase.is_large else 12).tolist(),
        )
        finer = replace(mesh, cuts=cuts)
        if len(cuts) <= _MOST_CUTS + 4 * mesh.intervals and len(finer.nodes) > len(mesh.nodes):
            margins = {**refinement.margins, number: max(margin, clearance)}
            return replace(refinement, mesh=finer, margins=margins)
    if not excess < 1e100:
        return refinement
    margin = 2 * margin + (1.5 if clearance else 1.0) * excess + clearance
    return replace(refinement, margins={**refinement.margins, number: margin})


def _cuts(mesh: Mesh, sigma: Array, values: Array, allowed: float, most_aside: int) -> Array:
    """Across each violated stretch, so closely that a parabola cannot bulge out by ``allowed``.

    The solver can dodge a lone node by a change of timing, so they go on to both sides, ever wider.
    """
    changes = np.flatnonzero(np.diff(np.r_[False, values > 0, False]))
    cuts = [np.zeros(0)]
    for first, after in zip(changes[::2].tolist(), changes[1::2].tolist()):
        if (excess := values[first:after].max()) <= allowed / 2:
            continue
        start, end = _zero(sigma, values, first, first - 1), _zero(sigma, values, after - 1, after)
        parts = min(math.ceil(math.sqrt(min(2 * excess / allowed, 1e6))), _MOST_PARTS)
        step = (end - start) / parts
        gap = float(np.diff(mesh.points)[np.searchsorted(mesh.points[1:-1], (start + end) / 2)])
        beyond = step * np.cumsum(1.4 ** np.arange(30))
        beyond = beyond[np.diff(beyond, prepend=0.0) < gap / 2][:most_aside]
        cuts += [start + step * np.arange(parts + 1), start - beyond, end + beyond]
        cuts[-3:] = [_apart(part, mesh.points, step / 3) for part in cuts[-3:]]
    merged = np.sort(np.concatenate(cuts))
    return merged[(merged > 0) & (merged < 1)]


def _zero(sigma: Array, values: Array, inside: int, outside: int) -> float:
    """Where the residual changes sign between these two samples."""
    if not 0 <= outside < len(sigma) or not -np.inf < values[outside] <= 0 < values[inside] < 1e100:
        return float(sigma[inside])
    share = values[inside] / (values[inside] - values[outside])
    return float(sigma[inside] + share * (sigma[outside] - sigma[inside]))


def _apart(cuts: Array, points: Array, least: float) -> Array:
    """Those that are not next to one of the ``points``."""
    after = np.searchsorted(points, cuts).clip(1, len(points) - 1)
    return cuts[np.minimum(points[after] - cuts, cuts - points[after - 1]) > least]
