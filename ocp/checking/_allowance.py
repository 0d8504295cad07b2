"""The size that a violation between nodes is judged by: that of what is near the limit."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.scales import additive_terms

from ..solvers import RELAXATION
from ..transcription import NOISE, BoundPhase, Mesh, PhaseScales, Table
from ._survey import Survey, sizes_at

_LEAST_SHARE = 1e-2  # of the other measures, which the terms or the next intervals count as

_terms: WeakKeyDictionary[BoundPhase, dict[int, Table | None]] = WeakKeyDictionary()
_limited: WeakKeyDictionary[BoundPhase, dict[int, bool]] = WeakKeyDictionary()


def size_near_limit(
    phase: BoundPhase, number: int, mesh: Mesh, found: Survey, worst: int, scales: PhaseScales
) -> float:
    """For path condition ``number``, whose violation is greatest at sample ``worst``.

    It is the least of several measures, since each is too large for some way of writing it: what
    the signals can do to it there, its terms there, and its range. A relation with no terms, such
    as z ≥ 0, has instead the most that it gets in the next intervals.
    """
    condition, values = phase.path[number], found.residuals[:, number]
    reach = abs(values[worst]) + sizes_at(phase, found.arguments[[worst]], scales)[1][0, number]
    terms = _size_of_terms(phase, number, found.arguments, worst)
    if condition.equality:
        return float(min(terms or reach, reach))
    intervals, whole = mesh.interval_at(found.sigma), float(np.abs(values).max())
    near = float(np.abs(values[np.abs(intervals - intervals[worst]) <= 1]).max())
    # A relation that the motion rides from start to end has no range but its own violation.
    whole = max(whole, _LEAST_SHARE * reach)
    return float(min(reach, whole, max(terms or near, _LEAST_SHARE * min(reach, whole))))


def _size_of_terms(phase: BoundPhase, number: int, arguments: Array, worst: int) -> float:
    """The largest at that sample; or if all vanish there, the one that is least over the phase."""
    if number not in (tables := _terms.setdefault(phase, {})):
        terms = additive_terms(phase.path[number].residual)
        tables[number] = Table(phase.arguments, stack(terms)) if len(terms) > 1 else None
    if (table := tables[number]) is None:
        return 0.0
    samples = np.r_[worst, : len(arguments) : len(arguments) // 63 + 1]
    values = np.nan_to_num(np.abs(table(arguments[samples])))
    return float(max(values[0].max(), values.max(axis=0).min()))


def has_a_limit(residual: ca.SX, variables: ca.SX) -> bool:
    """One that has none, such as x² + y² ≤ 0, may have no size where it holds."""
    return not all(ca.depends_on(term, variables) for term in additive_terms(residual))


def _has_a_limit(phase: BoundPhase, number: int) -> bool:
    if number not in (known := _limited.setdefault(phase, {})):
        signals = phase.arguments[: phase.of_duration]
        known[number] = has_a_limit(phase.path[number].residual, signals)
    return known[number]


def noise_of(phase: BoundPhase, number: int, slope: float, size: float) -> float:
    """The violation that the solver's tolerance explains, given the slope there and the row's size.

    A cone on the inputs has no slope at its tip, where the solver still relaxes its row.
    """
    is_cone = phase.path_reads[number, phase.of_u].any() and not _has_a_limit(phase, number)
    return max(NOISE * min(slope, size), 10 * RELAXATION * size * bool(is_cone))
