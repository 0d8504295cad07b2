"""Find the rows at the ends of phases that other rows there already imply.

A user's clearance at the very node where the foot lands, or a guard restated in ``final``, makes
the constraints linearly dependent, and an interior-point method then crawls or stops. Such rows
are switched off for the solve; the solution is still checked against them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

from ._program import Block, row_numbers


def implied_rows(blocks: Sequence[Block], w: Array, movable: Mask) -> list[int]:
    """``movable`` marks the entries of w that the solver may change."""
    junctions: dict[int, list[tuple[Block, Indices]]] = {}
    for block, numbers in zip(blocks, row_numbers(blocks)):
        if block.junction is not None and block.low.size:
            junctions.setdefault(block.junction, []).append((block, numbers.ravel()))
    rows = []
    with np.errstate(all="ignore"):
        for members in junctions.values():
            here, numbered = zip(*members)
            w, implied = _implied_at_junction(here, w, movable)
            rows += np.concatenate(numbered)[implied].tolist()
    return rows


def _implied_at_junction(
    blocks: Sequence[Block], w: Array, movable: Mask
) -> tuple[Array, list[int]]:
    """A generic point near w where the junction's equalities hold, and the rows implied there."""
    w = w.copy()
    touched = np.unique(np.concatenate([block.y.ravel() for block in blocks]))
    moving = movable[touched]
    variables = touched[moving]
    equality = np.concatenate([(block.low == block.high).ravel() for block in blocks])
    w[variables] += 0.03 * (1 + np.abs(w[variables])) * np.sin(1 + 2.7 * np.arange(len(variables)))
    for _ in range(30):
        values, jacobian = _evaluate(blocks, w, touched)
        if not (np.isfinite(values).all() and np.isfinite(jacobian).all()):
            return w, []
        lengths = np.linalg.norm(jacobian, axis=1) + 1e-300
        values, jacobian = values / lengths, jacobian[:, moving] / lengths[:, None]
        if np.abs(values[equality]).max(initial=0) < 1e-12:
            break
        w[variables] -= np.linalg.lstsq(jacobian[equality], values[equality], rcond=1e-9)[0]
    else:
        return w, []
    # Gram-Schmidt, equalities first: a row with nothing outside their span says nothing new.
    basis, implied = np.zeros((0, len(variables))), []
    for row in np.argsort(~equality, kind="stable"):
        outside = jacobian[row] - basis.T @ (basis @ jacobian[row])
        if (length := np.linalg.norm(outside)) < 1e-7:
            implied += [int(row)] * bool(abs(values[row]) < 1e-8)
        elif equality[row]:
            basis = np.vstack([basis, outside / length])
    return w, implied


def _evaluate(blocks: Sequence[Block], w: Array, touched: Indices) -> tuple[Array, Array]:
    values, jacobians = [], []
    for block in blocks:
        y, d = w[block.y], w[block.d]
        rows, columns = block.element.jacobian_pattern
        jacobian = np.zeros((block.element.rows + 1, len(touched)))
        places = rows, np.searchsorted(touched, block.y[0])[columns]
        np.add.at(jacobian, places, block.element.jacobian(y, d, ())[0][0])
        values.append(block.element.values(y, d)[0][0, :-1])
        jacobians.append(jacobian[:-1])
    return np.concatenate(values), np.vstack(jacobians)
