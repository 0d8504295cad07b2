"""Dense quadratic programs by DAQP, with soft rows that give way only when they must."""

from __future__ import annotations

import daqp
import numpy as np

from hybrid_models.core.arrays import Array, Mask

BOUND, HARD, SOFT = 0, 1, 2  # a row's kind: the higher, the sooner it gives way
SLACK = 1e-2  # a unit of slack costs as much as 1 / SLACK units of the best-placed input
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
