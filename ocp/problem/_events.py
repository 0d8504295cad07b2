"""Keeping jumps from firing unplanned. The simulator says which fire; this says what to impose.

A jump fires when its guard falls through zero while its ``when`` holds. So there are three ways to
avoid it: keep the guard positive, keep it negative, or cross it while the ``when`` is false.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hybrid_models.core.arrays import Array

from ..checking import Crossing, Findings
from ..transcription import BoundPhase, PhaseScales, Refinement, Role, Window
from ._tightening import tightened

ON_GUARD = 1e-6  # of the guard's size
_SHALLOW = 2e-5  # a dip behind a guard that is answered by a margin, and not by more nodes
_LEAST_MARGIN = 2e-6
_GATE = 0.05  # of the guard's size: this far from zero, its `when` is free again


def vanishing(refinement: Refinement) -> Refinement:
    """For a phase whose jump fires as soon as it begins."""
    return replace(refinement, floor=0.0, windows={}, vanishes=True)


def avoiding(
    phase: BoundPhase,
    refinement: Refinement,
    found: Findings,
    scales: PhaseScales,
    crossing: Crossing,
    tolerance: float,
    other_way: bool,
) -> Refinement:
    """With an answer to ``crossing``. By default the guard is kept positive."""
    clear, leaves, behind = (
        phase.numbers(crossing.jump, role)[0] for role in (Role.CLEAR, Role.LEAVES, Role.BEHIND)
    )
    sigma, size = found.survey.sigma, found.local_sizes[clear]
    depths = found.survey.residuals[:, clear] / size
    share = _margin_share(found, crossing, tolerance)
    margin = share * size
    if (
        crossing.jump is not phase.until
        and not crossing.jump.guard_reads_input
        and _only_touches_at_end(crossing, sigma, depths, tolerance)
    ):
        return _at_the_end(phase, refinement, found, scales, crossing, share, tolerance)
    if other_way and crossing.jump is phase.until and crossing.sigma < ON_GUARD:
        return vanishing(refinement)
    if behind in refinement.windows:
        return tightened(phase, refinement, found, behind, _SHALLOW * size, margin)
    # A dip behind the guard is best lifted out; a motion that goes through for good needs a gate.
    gated = not refinement.gates.keys().isdisjoint(phase.numbers(crossing.jump, Role.DISABLED))
    if crossing.jump.when and (gated or other_way != (depths[-1] > 1e-3)):
        return _through_a_gate(phase, refinement, found, scales, crossing, share)
    if other_way and depths[0] > -ON_GUARD:
        return _imposing(refinement, behind, (0.0, 1.0), margin)
    if depths[sigma <= crossing.sigma].min() > -ON_GUARD and depths[0] > -ON_GUARD:
        refinement = _imposing(refinement, leaves, (0.0, 0.0), share * scales.path[leaves])
    wider = refinement
    for each in found.crossings:
        if each.jump is crossing.jump:
            wider = _imposing(wider, clear, _armed_around(phase, found, each, depths, refinement))
    if wider.windows.get(clear) != refinement.windows.get(clear) and _shows_at_nodes(
        wider, found, clear, size
    ):
        return replace(wider, margins={clear: margin, **wider.margins})
    return tightened(phase, wider, found, clear, _SHALLOW * size, margin)


def keeping_contact(
    phase: BoundPhase,
    refinement: Refinement,
    found: Findings,
    scales: PhaseScales,
    crossing: Crossing,
    tolerance: float,
    remeshed: bool,
) -> Refinement:
    """Likewise for a contact's guard, which can only be kept positive.

    A force and its cones fail together. Once the phase is ``remeshed`` for one, that may mend all.
    """
    jump, (clear,) = crossing.jump, phase.numbers(crossing.jump, Role.CLEAR)
    size, share = found.local_sizes[clear], _margin_share(found, crossing, tolerance)
    depths = found.survey.residuals[:, clear] / size
    is_free = jump not in phase.ending.zeros and not jump.guard_reads_input
    if is_free and _only_touches_at_end(crossing, found.survey.sigma, depths, tolerance):
        return _at_the_end(phase, refinement, found, scales, crossing, share, tolerance)
    everywhere = _imposing(refinement, clear, (0.0, 1.0))
    if everywhere.windows != refinement.windows:
        return everywhere
    tighter = tightened(phase, refinement, found, clear, _SHALLOW * size, share * size)
    if remeshed and tighter.mesh == refinement.mesh and depths.max() > _SHALLOW:
        return replace(tighter, margins={clear: share * size, **refinement.margins})
    return tighter


def _margin_share(found: Findings, crossing: Crossing, tolerance: float) -> float:
    return _LEAST_MARGIN + 3 * min(found.drift, tolerance) * crossing.by_drift


def _only_touches_at_end(crossing: Crossing, sigma: Array, depths: Array, tolerance: float) -> bool:
    after = depths[sigma >= min(crossing.sigma, sigma[-1])]
    return (
        crossing.sigma > 0.9
        and bool(np.abs(after).max() < 10 * tolerance)
        and int(after.argmax()) >= len(after) - 3
    )


def _shows_at_nodes(refinement: Refinement, found: Findings, clear: int, size: float) -> bool:
    """Whether the guard is crossed at a node, so that imposing it there will change the plan."""
    points = refinement.mesh.points
    inside = np.logical_or.reduce(
        [(a <= points) & (points <= b) for a, b in refinement.windows[clear]]
    )
    depths = np.interp(points[inside], found.survey.sigma, found.survey.residuals[:, clear])
    return bool(depths.max(initial=0.0) > ON_GUARD * size)


def _imposing(
    refinement: Refinement, number: int, window: Window, margin: float = 0.0
) -> Refinement:
    """Also in that window; and with a ``margin``, which doubles each time."""
    windows, margins = tuple(refinement.windows.get(number, ())), dict(refinement.margins)
    if not any(low <= window[0] and window[1] <= high for low, high in windows):
        windows = (*windows, window)
    if margin:
        margins[number] = 2 * margins.get(number, 0.0) + margin
    return replace(refinement, windows={**refinement.windows, number: windows}, margins=margins)


def _armed_around(
    phase: BoundPhase, found: Findings, crossing: Crossing, depths: Array, refinement: Refinement
) -> Window:
    """The stretch around the crossing in which the ``when`` holds.

    If the motion has been behind the guard, it is taken from where it was furthest in front since.
    """
    sigma, at = found.survey.sigma, crossing.sigma
    relations = found.survey.residuals[:, phase.numbers(crossing.jump, Role.DISABLED)]
    off = sigma[(relations < 0).any(axis=1)]
    low, high = float(off[off < at].max(initial=0.0)), float(off[off > at].min(initial=1.0))
    before = np.flatnonzero((sigma >= low) & (sigma <= at))
    clear = phase.numbers(crossing.jump, Role.CLEAR)[0]
    if refinement.imposed(clear, phase.path[clear], np.array([at]))[0]:
        return at, at
    if len(behind := before[:-1][depths[before[:-1]] > ON_GUARD]):
        since = before[before > behind[-1]]
        low = float(sigma[since[depths[since].argmin()]])
        if high == 1 and clear not in refinement.windows and depths[-1] > ON_GUARD:
            return 1.0, 1.0  # it may do just to end sooner, and then no earlier σ stays in front
    return low, high


def _nearest_to_false(
    phase: BoundPhase, found: Findings, scales: PhaseScales, crossing: Crossing
) -> tuple[int, float]:
    """The relation of the ``when`` that barely holds: its number, and by how much it holds."""
    numbers, table = phase.numbers(crossing.jump, Role.DISABLED), found.survey.residuals
    values = np.array([np.interp(crossing.sigma, found.survey.sigma, table[:, i]) for i in numbers])
    nearest = int((values / scales.path[numbers]).argmin())
    return numbers[nearest], max(float(values[nearest]), 0.0)


def _through_a_gate(
    phase: BoundPhase,
    refinement: Refinement,
    found: Findings,
    scales: PhaseScales,
    crossing: Crossing,
    share: float,
) -> Refinement:
    """Make the ``when`` false wherever the guard is near zero, so the crossing is free to move."""
    number, excess = _nearest_to_false(phase, found, scales, crossing)
    clear, size = phase.numbers(crossing.jump, Role.CLEAR)[0], max(scales.path[number], 2 * excess)
    steepness = refinement.gates.get(number, size / (_GATE * scales.path[clear]) ** 2)
    mesh, at = refinement.mesh, crossing.sigma
    cuts = at + _GATE / 2 * np.linspace(-1, 1, 17) * abs(np.linspace(-1, 1, 17))
    opened = replace(
        refinement,
        mesh=replace(mesh, cuts=(*mesh.cuts, *cuts[(cuts > 0) & (cuts < 1)].tolist())),
        windows={i: spans for i, spans in refinement.windows.items() if i != clear},
        gates={**refinement.gates, number: steepness},
    )
    near = number in refinement.gates and excess < 1e-3 * size
    return _imposing(
        opened, number, (max(at - 0.3, at / 10), at + 0.3), share * size + excess * near
    )


def _at_the_end(
    phase: BoundPhase,
    refinement: Refinement,
    found: Findings,
    scales: PhaseScales,
    crossing: Crossing,
    share: float,
    tolerance: float,
) -> Refinement:
    """The phase has to end a little in front of the guard.

    If the planned event has the same guard, it cannot, and only a ``when`` can tell the two apart.
    If the user's final conditions put it on the guard, they are moved, by less than the tolerance.
    """
    clear = phase.numbers(crossing.jump, Role.CLEAR)[0]
    normal, rows = (
        scales.end_slopes[len(phase.final) + clear],
        scales.end_slopes[: len(phase.final)],
    )
    event = [i for i, condition in enumerate(phase.final) if condition.role is Role.EVENT]
    given = [i for i, c in enumerate(phase.final) if c.equality and c.role is Role.CONSTRAINT]
    if event and _combination(rows[event], normal) is not None:
        if not crossing.jump.when:
            return refinement
        number, _ = _nearest_to_false(phase, found, scales, crossing)
        return _imposing(refinement, number, (1.0, 1.0), share * scales.path[number])
    margin = share * scales.path[clear] + 2 * refinement.end_margins.get(clear, 0.0)
    lengths = np.linalg.norm(rows, axis=1) + 1e-300
    weights = _combination((rows / lengths[:, None])[event + given], normal)
    if weights is None:
        refinement = _imposing(refinement, clear, (1.0, 1.0))
        return replace(refinement, end_margins={**refinement.end_margins, clear: margin})
    weights = weights[len(event) :]
    moves = -min(margin, tolerance * scales.path[clear]) * weights / (weights @ weights)
    shifts = dict(zip(given, (moves * lengths[given]).tolist()))
    return replace(refinement, shifts={**refinement.shifts, **shifts})


def _combination(rows: Array, vector: Array) -> Array | None:
    """The weights that make ``vector`` of ``rows``, if any do."""
    if not len(rows) or not vector.any():
        return None
    weights = np.linalg.lstsq(rows.T, vector, rcond=1e-9)[0].astype(float)
    return (
        weights if np.linalg.norm(weights @ rows - vector) < 1e-3 * np.linalg.norm(vector) else None
    )
