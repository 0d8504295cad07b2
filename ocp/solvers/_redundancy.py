"""Find the rows at the ends of phases that other rows there already imply.

A user's clearance at the very node where the foot lands, or a guard restated in ``final``, makes
the constraints linearly dependent, and an interior-point method then crawls or stops. Such rows
are switched off for the solve; the solution is still checked against them.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, MutableMapping, Sequence

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

from ._program import Block, row_numbers


def implied_rows(
    blocks: Sequence[Block],
    w: Array,
    moves: Array,
    known: MutableMapping[Hashable, list[int]],
    given: Sequence[Block] = (),
    fair_sizes: Callable[[], Array] | None = None,
) -> list[int]:
    """``moves`` has the size of each entry of w, or zero where the solver may not change it.

    ``known`` keeps the answer for each junction, since refining seldom changes one. The equalities
    that are ``given`` are no rows of the program, but hold all the same. Beside those,
    ``fair_sizes`` decide which of several rows that imply each other stay.
    """
    junctions: dict[int, list[tuple[Block, Indices]]] = {}
    unnumbered = [np.full(block.low.size, -1) for block in given]
    for block, numbers in zip([*given, *blocks], [*unnumbered, *row_numbers(blocks)]):
        if block.junction is not None and block.low.size:
            junctions.setdefault(block.junction, []).append((block, numbers.ravel()))
    rows = []
    with np.errstate(all="ignore"):
        for junction, members in junctions.items():
            here, numbered = zip(*members)
            key = junction, *((id(block.element), np.sign(block.high).tobytes()) for block in here)
            if key not in known:
                fair = fair_sizes() if given and fair_sizes else moves
                is_given = [block in given for block in here]
                w, known[key] = _implied_at_junction(here, w, moves, fair, is_given)
            rows += np.concatenate(numbered)[known[key]].tolist()
    return [row for row in rows if row >= 0]


def _implied_at_junction(
    blocks: Sequence[Block], w: Array, moves: Array, fair: Array, is_given: Sequence[bool]
) -> tuple[Array, list[int]]:
    """A generic point near w where the junction's equalities hold, and the rows implied there.

    Beside blocks that are given, rows are dependent only where they hold, and need damped steps.
    """
    w, damped = w.copy(), any(is_given)
    entries = np.concatenate([block.y.ravel() for block in blocks])
    touched = np.flatnonzero(np.bincount(entries))  # np.unique would import numpy.ma, in 30 ms
    variables = touched[moving := moves[touched] > 0]
    sizes = moves[variables]
    limits = np.concatenate([block.high.ravel() for block in blocks])
    units = np.concatenate([block.sizes.ravel() for block in blocks])
    equality = np.concatenate([(block.low == block.high).ravel() for block in blocks])
    w[variables] += 0.03 * sizes * np.sin(1 + 2.7 * np.arange(len(variables)))
    for _ in range(30):
        values, jacobian = _evaluate(blocks, w, touched)
        if not (np.isfinite(values).all() and np.isfinite(jacobian).all()):
            return w, []
        jacobian = jacobian[:, moving] * sizes
        lengths = np.maximum(np.linalg.norm(jacobian, axis=1), units)
        values, jacobian = (values - limits) / lengths, jacobian / lengths[:, None]
        if np.abs(values[equality]).max(initial=0) < 1e-10:
            break
        matrix, misses = jacobian[equality], values[equality]
        if damped:
            matrix = np.vstack([matrix, np.abs(misses).max() * np.eye(len(variables))])
            misses = np.r_[misses, np.zeros(len(variables))]
        w[variables] -= sizes * np.linalg.lstsq(matrix, misses, rcond=1e-9)[0]
    else:
        return w, []
    # Gram-Schmidt, equalities first: a row with nothing outside their span says nothing new.
    basis, implied = np.zeros((0, len(variables))), []
    spare = np.concatenate([np.zeros(b.low.size) if b.spare is None else b.spare for b in blocks])
    order = np.lexsort([spare, ~equality])
    if damped:
        is_asked = (
            equality & ~spare.astype(bool) & ~np.repeat(is_given, [b.low.size for b in blocks])
        )
        order = _steadiest_first(jacobian * fair[variables] / sizes, order, is_asked)
    for row in order:
        outside = jacobian[row] - basis.T @ (basis @ jacobian[row])
        if (length := np.linalg.norm(outside)) < 1e-7:
            implied += [int(row)] * bool(abs(values[row]) < 1e-8)
        elif equality[row]:
            basis = np.vstack([basis, outside / length])
    return w, implied


def _steadiest_first(jacobian: Array, order: Indices, is_asked: Mask) -> Indices:
    """The rows that are asked for, reordered so that each says the most that is new.

    Of "all joints at rest" on four feet, the first few that are independent are barely so.
    """
    order, rest = order.copy(), np.nan_to_num(jacobian / np.linalg.norm(jacobian, axis=1)[:, None])
    for place in range(len(order)):
        if is_asked[order[place]]:
            rivals = place + np.flatnonzero(is_asked[order[place:]])
            best = rivals[np.linalg.norm(rest[order[rivals]], axis=1).round(3).argmax()]
            order[place : best + 1] = np.roll(order[place : best + 1], 1)
        if (length := np.linalg.norm(rest[order[place]])) > 1e-7:
            unit = rest[order[place]] / length
            rest -= np.outer(rest @ unit, unit)
    return order


def _evaluate(blocks: Sequence[Block], w: Array, touched: Indices) -> tuple[Array, Array]:
    values, jacobians = [], []
    for block in blocks:
        y, d = w[block.y], w[block.d]
        outputs, reuse = block.element.values(y, d)
        rows, columns = block.element.jacobian_pattern
        jacobian = np.zeros((block.element.rows + 1, len(touched)))
        places = rows, np.searchsorted(touched, block.y[0])[columns]
        np.add.at(jacobian, places, block.element.jacobian(y, d, reuse)[0][0])
        values.append(outputs[0, :-1])
        jacobians.append(jacobian[:-1])
    return np.concatenate(values), np.vstack(jacobians)
