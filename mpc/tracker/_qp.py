"""Dense quadratic programs by DAQP, with soft rows that give way only when they must."""

from __future__ import annotations

from collections.abc import Callable

import daqp
import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

SLACK = 1e-2  # a unit of slack costs as much as 1 / SLACK units of the best-placed input
NEAR = 0.5  # of the worst breach: a row with less room than this may well become active
TOLERANCE = 1e-9
MOST_ITERATIONS = 2000


def solve_qp(
    rows: Array, low: Array, high: Array, H: Array | None = None, f: Array | None = None
) -> Array | None:
    """The least ½ yᵀH y + fᵀy with ``low <= rows @ y <= high``; by default, the shortest y."""
    y, _, code, _ = daqp.solve(
        H, f, rows, high, low, primal_tol=TOLERANCE, iter_limit=MOST_ITERATIONS
    )
    return y if code > 0 else None


def solve_qp_softly(
    rows: Array,
    low: Array,
    high: Array,
    gives: Mask,
    H: Array | None = None,
    f: Array | None = None,
) -> Array | None:
    """The same, with a penalised slack on each row in ``gives``, whose length should be near 1."""
    size, chosen = rows.shape[1], np.flatnonzero(gives)
    widened = np.zeros((len(rows), size + len(chosen)))
    widened[:, :size] = rows
    widened[chosen, size + np.arange(len(chosen))] = SLACK
    if H is not None and f is not None:
        whole = np.eye(widened.shape[1])
        whole[:size, :size] = H
        H, f = whole, np.r_[f, np.zeros(len(chosen))]
    y = solve_qp(widened, low, high, H, f)
    return None if y is None else y[:size]


def shortest(
    low: Array,
    high: Array,
    rows: Callable[[Indices], Array],
    response: Callable[[Array], Array],
    gives: Mask | None = None,
) -> Array | None:
    """The shortest y with ``low <= response(y) <= high``, where some row is broken at y = 0.

    It is solved with the ``rows`` that are broken or nearly so; the others are checked, and added
    to them. Rows may leave out zeros at their end, and so then does y. All is measured against the
    worst breach, so that the solver's tolerance does not depend on units.
    """
    broken = np.maximum(low, -high)
    scale = broken[broken.argmax()]
    if not scale > 0:
        return np.zeros(0) if scale <= 0 else None
    low, high, chosen = low / scale, high / scale, broken > -NEAR * scale
    while True:
        picked = chosen.nonzero()[0]
        problem = rows(picked), low[picked], high[picked]
        y = solve_qp(*problem) if gives is None else solve_qp_softly(*problem, gives[picked])
        if y is None:
            return None
        if len(picked) == len(chosen):
            return y * scale
        moved = response(y)
        broken = np.maximum(low - moved, moved - high)
        broken[picked] = 0.0
        worst = broken[broken.argmax()]
        if not worst > TOLERANCE:
            return y * scale if worst <= TOLERANCE else None
        chosen |= broken > -NEAR * worst
