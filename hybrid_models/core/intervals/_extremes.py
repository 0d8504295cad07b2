"""The least and greatest that a table and its derivatives can be within a block of its cells.

A B-spline lies between the coefficients that bear on a cell, and its derivatives are B-splines of
their differences.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import reduce

import casadi as ca
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..tables import Axis

Orders = tuple[int, ...]  # how often the table is differentiated along each axis

_MOST_STORED = 50_000  # numbers; a larger table is summed up in wider blocks
_WIDEST_BLOCK = 8  # cells


def orders_of(axes: Sequence[Axis], *along: int) -> Orders:
    return tuple(along.count(index) for index in range(len(axes)))


def derivatives(axes: Sequence[Axis]) -> list[Orders]:
    """Those of up to second order that are not zero, after the table itself."""
    choices = (itertools.combinations_with_replacement(range(len(axes)), n) for n in range(3))
    every = [orders_of(axes, *along) for along in itertools.chain(*choices)]
    return [orders for orders in every if all(n <= a.degree for n, a in zip(orders, axes))]


def stored_extremes(axes: Sequence[Axis], coefficients: Array, first: ca.SX, last: ca.SX) -> ca.SX:
    """For the cells from ``first`` to ``last``: the least of each derivative and each output, then
    the greatest.

    They are stored for blocks of cells whose side doubles from level to level. Each entry covers
    two blocks along every axis, so that one entry holds any box that is no wider than a block.
    """
    per_cell = np.concatenate([_per_cell(axes, coefficients, o) for o in derivatives(axes)])
    lows = np.concatenate([per_cell[..., 0], -per_cell[..., 1]])
    side = 1
    while lows.size > _MOST_STORED / 2 and side < _WIDEST_BLOCK:
        lows, side = _paired(lows, 2), 2 * side
    extent, index = ca.mmax(last - first), ca.SX(0)
    entries: list[Array] = []
    while True:
        strides = np.cumprod([1, *lows.shape[1:-1]])
        within = sum(map(len, entries)) + ca.dot(ca.floor(first / side), ca.DM(strides))
        index = ca.if_else(extent > side / 2, within, index) if entries else within
        entries.append(_paired(lows, 1).T.reshape(-1, len(lows)))
        if max(lows.shape[1:]) <= 2:
            break
        lows, side = _paired(lows, 2), 2 * side
    data = np.concatenate([*entries, entries[-1]])  # a grid needs two points
    grid, options = [np.arange(float(len(data)))], {"lookup_mode": ["exact"]}
    found = ca.interpolant("extremes", "linear", grid, data.ravel(), options)(index)
    least, negated = ca.vertsplit_n(found, 2)
    return ca.vertcat(least, -negated)


def searched_extremes(
    axes: Sequence[Axis], coefficients: ca.SX, first: ca.SX, last: ca.SX
) -> ca.SX:
    """The same for coefficients that are not known until the call, by a pass over all of them."""
    given = [ca.MX.sym("given", each.numel()) for each in (coefficients, first, last)]
    by_output = ca.reshape(given[0], -1, math.prod(axis.size for axis in axes)).T
    least, greatest = [], []
    for orders in derivatives(axes):
        masks = []
        for index, (axis, order) in enumerate(zip(axes, orders)):
            number = ca.DM(np.arange(axis.size - order))
            reach = given[2][index] + axis.degree - order
            masks.append(ca.logic_and(number >= given[1][index], number <= reach))
        bears = reduce(lambda inner, outer: ca.vec(inner @ outer.T), masks)
        for column in ca.horzsplit(_differentiated(axes, by_output, orders)):
            finite = ca.fabs(column) < math.inf
            low, high = (ca.if_else(finite, column, end) for end in (-math.inf, math.inf))
            least.append(ca.mmin(ca.if_else(bears, low, math.inf)))
            greatest.append(ca.mmax(ca.if_else(bears, high, -math.inf)))
    search = ca.Function("extremes", given, [ca.vcat(least + greatest)], {"never_inline": True})
    return search(coefficients, first, last)


def _differentiated(axes: Sequence[Axis], by_output: ca.MX, orders: Orders) -> ca.MX:
    """The coefficients of a derivative, from a column of the table's own for each output."""
    shape = [axis.size for axis in axes]
    for index, (axis, order) in enumerate(zip(axes, orders)):
        for scale in _scales(axis, order):
            rows = np.arange(math.prod(shape)).reshape(shape, order="F")
            earlier, later = (np.delete(rows, k, index).ravel(order="F") for k in (-1, 0))
            shape[index] -= 1
            scales = scale[np.indices(shape)[index].ravel(order="F")]
            changes = by_output[later.tolist(), :] - by_output[earlier.tolist(), :]
            by_output = changes * ca.repmat(scales, 1, by_output.size2())
    return by_output


def _per_cell(axes: Sequence[Axis], coefficients: Array, orders: Orders) -> Array:
    """By output, by cell along each axis, and last the least and the greatest."""
    values = coefficients.reshape(-1, *(axis.size for axis in axes), order="F")
    for index, (axis, order) in enumerate(zip(axes, orders), 1):
        for scale in _scales(axis, order):
            values = np.diff(values, axis=index) * scale.reshape(-1, *[1] * (len(axes) - index))
    least = greatest = values
    for index, (axis, order) in enumerate(zip(axes, orders), 1):
        least = sliding_window_view(least, axis.degree + 1 - order, index).min(axis=-1)
        greatest = sliding_window_view(greatest, axis.degree + 1 - order, index).max(axis=-1)
    return np.stack([least, greatest], axis=-1)


def _scales(axis: Axis, order: int) -> list[Array]:
    """For each derivative in turn, what the differences of the coefficients are multiplied by."""
    (knots, degree), scales = axis, []
    for n in range(1, order + 1):
        gaps = knots[degree + 1 : len(knots) - n] - knots[n : axis.size]
        scales.append(np.divide(degree + 1 - n, gaps, out=np.zeros_like(gaps), where=gaps > 0))
    return scales


def _paired(lows: Array, stride: int) -> Array:
    """The least of each ``stride``-th block and the next, along every axis."""
    for index, count in enumerate(lows.shape[1:], 1):
        starts = np.arange(0, count, stride)
        following = np.minimum(starts + 1, count - 1)
        lows = np.minimum(lows.take(starts, index), lows.take(following, index))
    return lows
